"""Compute finite differences, and convert the filters' block matrices to dense ones."""

import numpy as np


def differentiate(function, size):
    return np.column_stack(
        [(function(step) - function(-step)) / 2e-6 for step in 1e-6 * np.eye(size)]
    )


def dense(blocks):
    return blocks.swapaxes(1, 2).reshape(3 * len(blocks), -1)


def linear_map(k, rows):
    T = np.zeros((rows, len(k.P), 3, 3))
    for row in range(rows):
        for term in range(k.term_count[row]):
            T[row, k.column[row, term]] += k.T[row, term]
    return dense(T)


def flat(matrix):
    return tuple(np.ravel(matrix))
