"""The Python functions behind the commands, with one module for each command.

The functions `estimator_inputs` and `load_log` have no command.

Each function takes names and paths, runs a study, and writes the requested files. The command line
is generated from these signatures and docstrings. The functions import the rest of simlab only when
they are called, which keeps `simlab --help` fast.
"""
