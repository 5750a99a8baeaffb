"""Kalman filter algebra on a covariance P that is stored as 3×3 blocks.

Every step of a filter applies a sparse Jacobian T to the error state:

1. `clear_jacobian` and `add_jacobian_block` build T from its nonzero blocks.
2. `project_covariance` computes T P and S = T P Tᵀ.
3. The caller adds noise to S.
4. For a prediction, a covariance reset or a state augmentation, `store_projected_covariance` writes
   the result back to P. For a measurement, T is the Jacobian H, and `whiten_innovation` followed by
   `kalman_update` applies the update.

Rows and columns are counted in blocks of three. Only the lower triangle of S is used. Row a of T is
stored as a list of `term_count[a]` blocks, where `T[a, i]` lies in the block column `column[a, i]`.

`load` and `store` move a 3×3 block between an array and SIMD registers, and `add_product(C, A, B)`
returns C + A B.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.estimators.ekf.simd import add_product, load, store, transpose_block, zero
from simlab.lie.fixed import (
    EYE,
    NULL,
    Mat,
    add,
    dot,
    inverse_cholesky,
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
)
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import inline, kernel

_MAX_TERMS_PER_ROW = 6
_HALF = mscale(0.5, EYE)


class KalmanWorkspace(NamedTuple):
    """The covariance of a filter, and the preallocated arrays that its steps work in.

    Attributes:
        P: The covariance of the error state, shape (block, block, 3, 3).
        T: The nonzero blocks ("terms") in each row of the Jacobian, shape (row, term, 3, 3).
        column: The block column of each term, shape (row, term). Terms in one column add up.
        term_count: The number of terms in each row, shape (row,).
        TP: The product T P, shape (row, block, 3, 3).
        S: The product T P Tᵀ plus noise, shape (row, row, 3, 3).
        residual: The measurement residual, shape (row, 3).
        correction: The state correction of the last update, shape (block, 3).
    """

    P: Array
    T: Array
    column: Array
    term_count: Array
    TP: Array
    S: Array
    residual: Array
    correction: Array


def create_kalman_workspace(covariance: Array, rows: int) -> KalmanWorkspace:
    """Allocate a workspace from a dense covariance, for Jacobians of up to `rows` block rows."""
    blocks = len(covariance) // 3
    # The reshape and the swap make P[i, j] the 3×3 block in block row i and block column j.
    return KalmanWorkspace(
        P=as_float_array(covariance.reshape(blocks, 3, blocks, 3).swapaxes(1, 2).copy()),
        T=np.zeros((rows, _MAX_TERMS_PER_ROW, 3, 3)),
        column=np.zeros((rows, _MAX_TERMS_PER_ROW), dtype=np.uint64),
        term_count=np.zeros(rows, dtype=np.int64),
        TP=np.zeros((rows, blocks, 3, 3)),
        S=np.zeros((rows, rows, 3, 3)),
        residual=np.zeros((rows, 3)),
        correction=np.zeros((blocks, 3)),
    )


@inline
def clear_jacobian(kalman: KalmanWorkspace) -> None:
    """Set the Jacobian T to zero."""
    for row in range(len(kalman.term_count)):
        kalman.term_count[row] = 0


@kernel
def add_jacobian_block(kalman: KalmanWorkspace, row: int, column: int, block: Mat) -> None:
    """Add a 3×3 block to the Jacobian T. A row can hold up to six, which is not checked."""
    set_mat(kalman.T[row, kalman.term_count[row]], block)
    kalman.column[row, kalman.term_count[row]] = column
    kalman.term_count[row] += 1


@inline
def add_to_block(block: Array, increment: Mat) -> None:
    """Add a 3×3 matrix in place to the top left corner of an array."""
    set_mat(block, madd(mat(block), increment))


@kernel
def project_covariance(kalman: KalmanWorkspace, rows: int) -> None:
    """Compute T P and S = T P Tᵀ for the first `rows` block rows of T."""
    for a in range(rows):
        for j in range(len(kalman.P)):
            total = zero()
            for term in range(kalman.term_count[a]):
                k = kalman.column[a, term]
                total = add_product(total, mat(kalman.T[a, term]), load(kalman.P[k, j]))
            store(kalman.TP[a, j], total)
        for b in range(a + 1):
            total = zero()
            for term in range(kalman.term_count[b]):
                left = mat(kalman.TP[a, kalman.column[b, term]])
                total = add_product(total, left, transpose_block(load(kalman.T[b, term])))
            store(kalman.S[a, b], total)


@inline
def _jacobian_block(kalman: KalmanWorkspace, row: int, column: int) -> tuple[bool, Mat]:
    """Return whether the Jacobian T has a term in a block row and column, and the block there."""
    has_term, block = False, mscale(0.0, EYE)
    for term in range(kalman.term_count[row]):
        if kalman.column[row, term] == column:
            has_term, block = True, madd(block, mat(kalman.T[row, term]))
    return has_term, block


@kernel
def add_input_noise(
    kalman: KalmanWorkspace, rows: int, bias_block: int, variance: float, covariance: Array
) -> None:
    """Add the covariance G σ² Gᵀ of a sensor's white noise to both triangles of `covariance`.

    White noise enters the state in the same way as the sensor's bias. G is therefore the first `rows`
    blocks of the Jacobian T in the block column `bias_block`, and σ² is `variance`.
    """
    for a in range(rows):
        row_a_has_noise, G_a = _jacobian_block(kalman, a, bias_block)
        if not row_a_has_noise:
            continue
        for b in range(a + 1):
            row_b_has_noise, G_b = _jacobian_block(kalman, b, bias_block)
            if row_b_has_noise:
                add_to_block(covariance[a, b], mmt(mscale(variance, G_a), G_b))
                if b < a:
                    set_mat(covariance[b, a], transpose(mat(covariance[a, b])))


@inline
def _store_symmetric(P: Array, i: int, j: int, block: Any) -> None:
    """Store a block at (i, j) and its transpose at (j, i). A diagonal block is symmetrised."""
    if i == j:
        block = add_product(add_product(zero(), _HALF, block), _HALF, transpose_block(block))
    store(P[i, j], block)
    store(P[j, i], transpose_block(block))


@kernel
def store_projected_covariance(kalman: KalmanWorkspace, rows: int, first: int, gap: int) -> None:
    """Redefine some blocks of the error as T times the error, by writing T P and S into P.

    The redefined rows and columns of P are first filled with T P and its transpose. The blocks
    where they cross are then overwritten with S.

    Args:
        kalman: The workspace, after `project_covariance`.
        rows: The number of block rows of T.
        first: The block that the first row redefines. Later rows redefine the blocks after it.
        gap: The number of blocks of P to skip after the third row of T. In a prediction, the first
            three rows are position, rotation and velocity, and later rows are feet. The two biases
            lie between these in P and have no row in T, so the gap is 2. It is usually 0 otherwise.
    """
    for a in range(rows):
        i = first + a + (gap if a > 2 else 0)
        for j in range(len(kalman.P)):
            block = load(kalman.TP[a, j])
            store(kalman.P[i, j], block)
            store(kalman.P[j, i], transpose_block(block))
    for a in range(rows):
        i = first + a + (gap if a > 2 else 0)
        for b in range(a + 1):
            j = first + b + (gap if b > 2 else 0)
            _store_symmetric(kalman.P, i, j, load(kalman.S[a, b]))


@kernel
def copy_block(kalman: KalmanWorkspace, block: int, source: int, noise: Mat) -> None:
    """Redefine the error of `block` as that of `source` plus independent noise of this covariance."""
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, source, EYE)
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], noise)
    store_projected_covariance(kalman, 1, block, 0)


@kernel
def whiten_innovation(kalman: KalmanWorkspace, rows: int) -> tuple[float, float]:
    """Whiten a measurement in place with the block Cholesky factorisation S = L Lᵀ.

    H P becomes L⁻¹ H P, and the residual r becomes L⁻¹ r. S is overwritten.

    Returns:
        The normalised innovation squared (NIS) rᵀ S⁻¹ r, and ln |S|.
    """
    nis = 0.0
    inverse_determinant = 1.0  # |L⁻¹|
    for a in range(rows):
        L_aa_inverse = inverse_cholesky(mat(kalman.S[a, a]))
        # The matrix is triangular, so its determinant is the product of its diagonal. It is stored
        # row by row, which puts the diagonal at the indices 0, 4 and 8.
        inverse_determinant *= L_aa_inverse[0] * L_aa_inverse[4] * L_aa_inverse[8]
        residual = mv(L_aa_inverse, vec(kalman.residual[a]))
        set_vec(kalman.residual[a], residual)
        nis += dot(residual, residual)
        for j in range(len(kalman.P)):
            store(kalman.TP[a, j], add_product(zero(), L_aa_inverse, load(kalman.TP[a, j])))
        # Eliminate row a from the rows below it.
        for b in range(a + 1, rows):
            L_ba = mmt(mat(kalman.S[b, a]), L_aa_inverse)
            minus_L_ba = mscale(-1.0, L_ba)
            set_mat(kalman.S[b, a], L_ba)
            set_vec(kalman.residual[b], sub(vec(kalman.residual[b]), mv(L_ba, residual)))
            for c in range(a + 1, b + 1):
                L_ca_t = transpose_block(load(kalman.S[c, a]))
                store(kalman.S[b, c], add_product(load(kalman.S[b, c]), minus_L_ba, L_ca_t))
            for j in range(len(kalman.P)):
                reduced = add_product(load(kalman.TP[b, j]), minus_L_ba, load(kalman.TP[a, j]))
                store(kalman.TP[b, j], reduced)
    # Since |S| = |L|², ln |S| = −2 ln |L⁻¹|.
    return nis, -2 * np.log(inverse_determinant)


@kernel
def kalman_update(kalman: KalmanWorkspace, rows: int) -> None:
    """Compute the state correction and update the covariance. Call `whiten_innovation` first.

    With W = L⁻¹ H P, the correction K r is Wᵀ L⁻¹ r, and P becomes P − Wᵀ W. The caller applies
    `kalman.correction` to the state.
    """
    for i in range(len(kalman.P)):
        correction = NULL
        for a in range(rows):
            correction = add(correction, mtv(mat(kalman.TP[a, i]), vec(kalman.residual[a])))
        set_vec(kalman.correction[i], correction)
        for j in range(i + 1):
            block = load(kalman.P[i, j])
            for a in range(rows):
                minus_W_t = mscale(-1.0, transpose(mat(kalman.TP[a, i])))
                block = add_product(block, minus_W_t, load(kalman.TP[a, j]))
            _store_symmetric(kalman.P, i, j, block)
