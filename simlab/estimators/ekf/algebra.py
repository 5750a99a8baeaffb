"""Kalman algebra on a covariance that is stored as 3×3 blocks.

Every step is a sparse linear map T of the error: `begin` starts one, `put` adds its nonzero blocks,
and `project` forms T P and S = T P Tᵀ. After adding noise to S, `transform` makes T the new
definition of some blocks (a prediction, reset or anchoring), or `update` takes it as the H of a
measurement. Only the lower triangle of S is used.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.estimators.ekf.simd import flipped, load, mac, store, zero
from simlab.lie.fixed import (
    EYE,
    NULL,
    Mat,
    add,
    dot,
    madd,
    mat,
    mmt,
    mscale,
    mtv,
    mv,
    set_mat,
    set_vec,
    sub,
    transpose,
    vec,
    whitener,
)
from simlab.support.arrays import Array, floats
from simlab.support.compiled import inline, kernel

_MOST_TERMS = 6
_HALF = mscale(0.5, EYE)


class Kalman(NamedTuple):
    P: Array  # (block, block, 3, 3)
    T: Array  # (row, term, 3, 3)
    column: Array  # (row, term): the block that each term multiplies
    terms: Array  # (row,): how many there are
    TP: Array  # (row, block, 3, 3)
    S: Array  # (row, row, 3, 3)
    residual: Array  # (row, 3)
    correction: Array  # (block, 3)


def new_kalman(covariance: Array, rows: int) -> Kalman:
    """Storage for a dense `covariance` and maps of up to `rows` block rows."""
    blocks = len(covariance) // 3
    return Kalman(
        P=floats(covariance.reshape(blocks, 3, blocks, 3).swapaxes(1, 2).copy()),
        T=np.zeros((rows, _MOST_TERMS, 3, 3)),
        column=np.zeros((rows, _MOST_TERMS), dtype=np.uint64),
        terms=np.zeros(rows, dtype=np.int64),
        TP=np.zeros((rows, blocks, 3, 3)),
        S=np.zeros((rows, rows, 3, 3)),
        residual=np.zeros((rows, 3)),
        correction=np.zeros((blocks, 3)),
    )


@inline
def begin(k: Kalman) -> None:
    for row in range(len(k.terms)):
        k.terms[row] = 0


@kernel
def put(k: Kalman, row: int, column: int, block: Mat) -> None:
    set_mat(k.T[row, k.terms[row]], block)
    k.column[row, k.terms[row]] = column
    k.terms[row] += 1


@inline
def accumulate(block: Array, more: Mat) -> None:
    set_mat(block, madd(mat(block), more))


@kernel
def project(k: Kalman, rows: int) -> None:
    for a in range(rows):
        for j in range(len(k.P)):
            total = zero()
            for term in range(k.terms[a]):
                total = mac(total, mat(k.T[a, term]), load(k.P[k.column[a, term], j]))
            store(k.TP[a, j], total)
        for b in range(a + 1):
            total = zero()
            for term in range(k.terms[b]):
                total = mac(total, mat(k.TP[a, k.column[b, term]]), flipped(load(k.T[b, term])))
            store(k.S[a, b], total)


@kernel
def add_input_noise(k: Kalman, rows: int, column: int, variance: float, into: Array) -> None:
    """Add G σ² Gᵀ to both triangles of `into`, where G is one column of blocks of T.

    A sensor's white noise enters the state just as its bias does, so G is that bias's column.
    """
    for a in range(rows):
        for i in range(k.terms[a]):
            if k.column[a, i] == column:
                scaled = mscale(variance, mat(k.T[a, i]))
                for b in range(a + 1):
                    for j in range(k.terms[b]):
                        if k.column[b, j] == column:
                            accumulate(into[a, b], mmt(scaled, mat(k.T[b, j])))
                            if b < a:
                                set_mat(into[b, a], transpose(mat(into[a, b])))


@inline
def _set_symmetric(P: Array, i: int, j: int, block: Any) -> None:
    if i == j:
        block = mac(mac(zero(), _HALF, block), _HALF, flipped(block))
    store(P[i, j], block)
    store(P[j, i], flipped(block))


@kernel
def transform(k: Kalman, rows: int, first: int, gap: int) -> None:
    """Make the rows of T the blocks from `first` on, skipping `gap` blocks after the third."""
    for a in range(rows):
        i = first + a + (gap if a > 2 else 0)
        for j in range(len(k.P)):
            block = load(k.TP[a, j])
            store(k.P[i, j], block)
            store(k.P[j, i], flipped(block))
    for a in range(rows):
        for b in range(a + 1):
            i, j = first + a + (gap if a > 2 else 0), first + b + (gap if b > 2 else 0)
            _set_symmetric(k.P, i, j, load(k.S[a, b]))


@kernel
def whiten(k: Kalman, rows: int) -> float:
    """With S = L Lᵀ, replace T P and the residual r by L⁻¹ T P and L⁻¹ r; returns rᵀ S⁻¹ r."""
    nis = 0.0
    for a in range(rows):
        inverse = whitener(mat(k.S[a, a]))
        residual = mv(inverse, vec(k.residual[a]))
        set_vec(k.residual[a], residual)
        nis += dot(residual, residual)
        for j in range(len(k.P)):
            store(k.TP[a, j], mac(zero(), inverse, load(k.TP[a, j])))
        for b in range(a + 1, rows):
            factor = mmt(mat(k.S[b, a]), inverse)
            less = mscale(-1.0, factor)
            set_mat(k.S[b, a], factor)
            set_vec(k.residual[b], sub(vec(k.residual[b]), mv(factor, residual)))
            for c in range(a + 1, b + 1):
                store(k.S[b, c], mac(load(k.S[b, c]), less, flipped(load(k.S[c, a]))))
            for j in range(len(k.P)):
                store(k.TP[b, j], mac(load(k.TP[b, j]), less, load(k.TP[a, j])))
    return nis


@kernel
def update(k: Kalman, rows: int) -> None:
    """After `whiten`, with W = L⁻¹ H P: the correction is Wᵀ L⁻¹ r, and P becomes P − Wᵀ W."""
    for i in range(len(k.P)):
        correction = NULL
        for a in range(rows):
            correction = add(correction, mtv(mat(k.TP[a, i]), vec(k.residual[a])))
        set_vec(k.correction[i], correction)
        for j in range(i + 1):
            block = load(k.P[i, j])
            for a in range(rows):
                block = mac(block, mscale(-1.0, transpose(mat(k.TP[a, i]))), load(k.TP[a, j]))
            _set_symmetric(k.P, i, j, block)
