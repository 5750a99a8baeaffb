"""The Python functions behind the commands, with one module for each command.

`estimator_inputs` is the only function here that has no command.

Each function takes names and paths, runs a study, and writes the requested files. The command line
is generated from these signatures and docstrings. The functions import the rest of simlab only when
they are called, which keeps `simlab --help` fast.
"""
