"""The data types that pass between the stages of simlab.

Time is the first axis of every array, unless a docstring says otherwise.
"""
