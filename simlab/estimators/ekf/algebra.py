"""Kalman algebra on a covariance that is stored as 3×3 blocks.

Every step is a sparse linear map T of the error: `new_map` starts one, `add_term` adds its nonzero
blocks, and `map_covariance` forms T P and S = T P Tᵀ. After adding noise to S, `apply_map` makes T
the new definition of some blocks (a prediction, reset or anchoring), or `update` takes it as the H
of a measurement. Only the lower triangle of S is used.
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
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import inline, kernel

_MOST_TERMS = 6
_HALF = mscale(0.5, EYE)


class KalmanWorkspace(NamedTuple):
    P: Array  # (block, block, 3, 3)
    T: Array  # (row, term, 3, 3)
    column: Array  # (row, term): the block that each term multiplies
    terms: Array  # (row,): how many there are
    TP: Array  # (row, block, 3, 3)
    S: Array  # (row, row, 3, 3)
    residual: Array  # (row, 3)
    correction: Array  # (block, 3)


def create_kalman_workspace(covariance: Array, rows: int) -> KalmanWorkspace:
    """Storage for a dense `covariance` and maps of up to `rows` block rows."""
    blocks = len(covariance) // 3
    return KalmanWorkspace(
        P=as_float_array(covariance.reshape(blocks, 3, blocks, 3).swapaxes(1, 2).copy()),
        T=np.zeros((rows, _MOST_TERMS, 3, 3)),
        column=np.zeros((rows, _MOST_TERMS), dtype=np.uint64),
        terms=np.zeros(rows, dtype=np.int64),
        TP=np.zeros((rows, blocks, 3, 3)),
        S=np.zeros((rows, rows, 3, 3)),
        residual=np.zeros((rows, 3)),
        correction=np.zeros((blocks, 3)),
    )


@inline
def clear_jacobian(kalman: KalmanWorkspace) -> None:
    for row in range(len(kalman.terms)):
        kalman.terms[row] = 0


@kernel
def add_jacobian_block(kalman: KalmanWorkspace, row: int, column: int, block: Mat) -> None:
    set_mat(kalman.T[row, kalman.terms[row]], block)
    kalman.column[row, kalman.terms[row]] = column
    kalman.terms[row] += 1


@inline
def add_to_block(block: Array, more: Mat) -> None:
    set_mat(block, madd(mat(block), more))


@kernel
def project_covariance(kalman: KalmanWorkspace, rows: int) -> None:
    for a in range(rows):
        for j in range(len(kalman.P)):
            total = zero()
            for term in range(kalman.terms[a]):
                total = mac(
                    total, mat(kalman.T[a, term]), load(kalman.P[kalman.column[a, term], j])
                )
            store(kalman.TP[a, j], total)
        for b in range(a + 1):
            total = zero()
            for term in range(kalman.terms[b]):
                total = mac(
                    total,
                    mat(kalman.TP[a, kalman.column[b, term]]),
                    flipped(load(kalman.T[b, term])),
                )
            store(kalman.S[a, b], total)


@kernel
def add_input_noise(
    kalman: KalmanWorkspace, rows: int, column: int, variance: float, into: Array
) -> None:
    """Add G σ² Gᵀ to both triangles of `into`, where G is one column of blocks of T.

    A sensor's white noise enters the state just as its bias does, so G is that bias's column.
    """
    for a in range(rows):
        for i in range(kalman.terms[a]):
            if kalman.column[a, i] == column:
                scaled = mscale(variance, mat(kalman.T[a, i]))
                for b in range(a + 1):
                    for j in range(kalman.terms[b]):
                        if kalman.column[b, j] == column:
                            add_to_block(into[a, b], mmt(scaled, mat(kalman.T[b, j])))
                            if b < a:
                                set_mat(into[b, a], transpose(mat(into[a, b])))


@inline
def _set_symmetric(P: Array, i: int, j: int, block: Any) -> None:
    if i == j:
        block = mac(mac(zero(), _HALF, block), _HALF, flipped(block))
    store(P[i, j], block)
    store(P[j, i], flipped(block))


@kernel
def store_projected_covariance(kalman: KalmanWorkspace, rows: int, first: int, gap: int) -> None:
    """Make the rows of T the blocks from `first` on, skipping `gap` blocks after the third."""
    for a in range(rows):
        i = first + a + (gap if a > 2 else 0)
        for j in range(len(kalman.P)):
            block = load(kalman.TP[a, j])
            store(kalman.P[i, j], block)
            store(kalman.P[j, i], flipped(block))
    for a in range(rows):
        for b in range(a + 1):
            i, j = first + a + (gap if a > 2 else 0), first + b + (gap if b > 2 else 0)
            _set_symmetric(kalman.P, i, j, load(kalman.S[a, b]))


@kernel
def copy_block(kalman: KalmanWorkspace, block: int, source: int, noise: Mat) -> None:
    """Make a block's error that of the block `source`, plus independent noise."""
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, source, EYE)
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], noise)
    store_projected_covariance(kalman, 1, block, 0)


@kernel
def whiten_innovation(kalman: KalmanWorkspace, rows: int) -> tuple[float, float]:
    """With S = L Lᵀ, replace T P and the residual r by L⁻¹ T P and L⁻¹ r; gives rᵀ S⁻¹ r and ln |S|."""
    nis, volume = 0.0, 1.0
    for a in range(rows):
        inverse = whitener(mat(kalman.S[a, a]))
        volume *= inverse[0] * inverse[4] * inverse[8]
        residual = mv(inverse, vec(kalman.residual[a]))
        set_vec(kalman.residual[a], residual)
        nis += dot(residual, residual)
        for j in range(len(kalman.P)):
            store(kalman.TP[a, j], mac(zero(), inverse, load(kalman.TP[a, j])))
        for b in range(a + 1, rows):
            factor = mmt(mat(kalman.S[b, a]), inverse)
            less = mscale(-1.0, factor)
            set_mat(kalman.S[b, a], factor)
            set_vec(kalman.residual[b], sub(vec(kalman.residual[b]), mv(factor, residual)))
            for c in range(a + 1, b + 1):
                store(
                    kalman.S[b, c], mac(load(kalman.S[b, c]), less, flipped(load(kalman.S[c, a])))
                )
            for j in range(len(kalman.P)):
                store(kalman.TP[b, j], mac(load(kalman.TP[b, j]), less, load(kalman.TP[a, j])))
    return nis, -2 * np.log(volume)


@kernel
def kalman_update(kalman: KalmanWorkspace, rows: int) -> None:
    """After `whiten`, with W = L⁻¹ H P: the correction is Wᵀ L⁻¹ r, and P becomes P − Wᵀ W."""
    for i in range(len(kalman.P)):
        correction = NULL
        for a in range(rows):
            correction = add(correction, mtv(mat(kalman.TP[a, i]), vec(kalman.residual[a])))
        set_vec(kalman.correction[i], correction)
        for j in range(i + 1):
            block = load(kalman.P[i, j])
            for a in range(rows):
                block = mac(
                    block, mscale(-1.0, transpose(mat(kalman.TP[a, i]))), load(kalman.TP[a, j])
                )
            _set_symmetric(kalman.P, i, j, block)
