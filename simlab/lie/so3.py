"""The group SO(3) of rotations, as 3×3 matrices. Every function takes one element or a stack."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import kernels
from simlab.lie.fixed import mat, set_mat, set_vec, skew, vec
from simlab.support.arrays import Array, as_float_array, bracketing_indices, transposed
from simlab.support.compiled import kernel


def hat(phi: ArrayLike) -> Array:
    """Return the skew-symmetric matrix S(φ), for which S(φ) v = φ × v.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _apply_to_stack(_hat, phi, (3,), (3, 3))


def exp(phi: ArrayLike) -> Array:
    """Return the exponential map Exp(φ): the rotation about the axis of φ by the angle ‖φ‖.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _apply_to_stack(_exp, phi, (3,), (3, 3))


def log(rotation: ArrayLike) -> Array:
    """Return the logarithm Log(R): the rotation vector (rad) of R, whose length is at most π.

    Args:
        rotation: A rotation matrix R, of shape (..., 3, 3).
    """
    return _apply_to_stack(_log, rotation, (3, 3), (3,))


def inverse(rotation: ArrayLike) -> Array:
    """Return the inverse rotation Rᵀ.

    Args:
        rotation: A rotation matrix R, of shape (..., 3, 3).
    """
    return transposed(as_float_array(rotation))


def adjoint(rotation: ArrayLike) -> Array:
    """Return the adjoint Ad, for which R Exp(φ) R⁻¹ = Exp(Ad φ). On SO(3) it equals R.

    Args:
        rotation: A rotation matrix R, of shape (..., 3, 3).
    """
    return np.array(rotation, dtype=float)


def left_jacobian(phi: ArrayLike) -> Array:
    """Return the left Jacobian J, for which Exp(φ + δ) ≈ Exp(J δ) Exp(φ).

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _apply_to_stack(_left_jacobian, phi, (3,), (3, 3))


def left_jacobian_inverse(phi: ArrayLike) -> Array:
    """Return the inverse of the left Jacobian.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _apply_to_stack(_left_jacobian_inverse, phi, (3,), (3, 3))


def right_jacobian(phi: ArrayLike) -> Array:
    """Return the right Jacobian J, for which Exp(φ + δ) ≈ Exp(φ) Exp(J δ).

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return left_jacobian(-as_float_array(phi))


def right_jacobian_inverse(phi: ArrayLike) -> Array:
    """Return the inverse of the right Jacobian.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return left_jacobian_inverse(-as_float_array(phi))


def nearest(matrix: ArrayLike) -> Array:
    """Return the rotation that is closest to a matrix in the Frobenius norm.

    Args:
        matrix: Any matrix, of shape (..., 3, 3).
    """
    u, _, vt = np.linalg.svd(as_float_array(matrix))
    # If U Vᵀ is a reflection, its determinant is −1. Negating the column of U with the smallest
    # singular value then makes it a rotation.
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


def interpolate(stamps: Array, rotations: Array, times: Array) -> Array:
    """Interpolate rotations in time along geodesics, which is also known as slerp.

    The result is exact at a timestamp. Outside the timestamps, the first or last rotation is held.

    Args:
        stamps: The timestamps of the rotations (s), in increasing order.
        rotations: The rotations, of shape (time, ..., 3, 3).
        times: The times at which to interpolate (s).
    """
    before, after, fraction = bracketing_indices(stamps, times)
    start = rotations[before]
    if not fraction.any():
        return start
    step = log(transposed(start) @ rotations[after])
    # The reshape lets each time's fraction broadcast over all other axes of the step.
    return start @ exp(fraction.reshape(-1, *[1] * (step.ndim - 1)) * step)


def _apply_to_stack(
    function: Callable[[Array, Array], None],
    values: ArrayLike,
    input_shape: tuple[int, ...],
    output_shape: tuple[int, ...],
) -> Array:
    """Apply a kernel to every element of a stack. The two shapes are those of one element."""
    stack = as_float_array(values)
    if stack.shape[-len(input_shape) :] != input_shape:
        raise InputError(f"expected an array whose shape ends in {input_shape}, not {stack.shape}.")
    result = np.empty(stack.shape[: -len(input_shape)] + output_shape)
    function(stack.reshape(-1, *input_shape), result.reshape(-1, *output_shape))
    return result


@kernel
def _hat(phi: Array, out: Array) -> None:
    for k in range(len(phi)):
        set_mat(out[k], skew(vec(phi[k])))


@kernel
def _exp(phi: Array, out: Array) -> None:
    for k in range(len(phi)):
        set_mat(out[k], kernels.exp(vec(phi[k])))


@kernel
def _log(rotation: Array, out: Array) -> None:
    for k in range(len(rotation)):
        set_vec(out[k], kernels.log(mat(rotation[k])))


@kernel
def _left_jacobian(phi: Array, out: Array) -> None:
    for k in range(len(phi)):
        set_mat(out[k], kernels.left_jacobian(vec(phi[k])))


@kernel
def _left_jacobian_inverse(phi: Array, out: Array) -> None:
    for k in range(len(phi)):
        set_mat(out[k], kernels.left_jacobian_inverse(vec(phi[k])))
