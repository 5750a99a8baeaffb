"""The Python function behind each command. They take names and paths, and write the files.

The command line is made from their signatures and docstrings. So that its help is quick, they
import the stages only when they are called.
"""
