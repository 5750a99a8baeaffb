"""Rotations as 3×3 matrices. Every function takes one element or a stack of them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import kernels
from simlab.lie.fixed import mat, set_mat, set_vec, skew, vec
from simlab.support.arrays import Array, as_float_array, bracketing_indices, transposed
from simlab.support.compiled import kernel


def hat(phi: ArrayLike) -> Array:
    """S(φ), with S(φ) v = φ × v.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _over_stack(_hat, phi, (3,), (3, 3))


def exp(phi: ArrayLike) -> Array:
    """The rotation about the axis of φ by its length.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _over_stack(_exp, phi, (3,), (3, 3))


def log(rotation: ArrayLike) -> Array:
    """The rotation vector (rad), of length at most π.

    Args:
        rotation: R, of shape (..., 3, 3).
    """
    return _over_stack(_log, rotation, (3, 3), (3,))


def inverse(rotation: ArrayLike) -> Array:
    """Rᵀ.

    Args:
        rotation: R, of shape (..., 3, 3).
    """
    return transposed(as_float_array(rotation))


def adjoint(rotation: ArrayLike) -> Array:
    """Ad with R Exp(φ) R⁻¹ = Exp(Ad φ), which for a rotation is R itself.

    Args:
        rotation: R, of shape (..., 3, 3).
    """
    return np.array(rotation, dtype=float)


def left_jacobian(phi: ArrayLike) -> Array:
    """J with Exp(φ + δ) ≈ Exp(J δ) Exp(φ).

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _over_stack(_left_jacobian, phi, (3,), (3, 3))


def left_jacobian_inverse(phi: ArrayLike) -> Array:
    """The inverse of `left_jacobian`.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return _over_stack(_left_jacobian_inverse, phi, (3,), (3, 3))


def right_jacobian(phi: ArrayLike) -> Array:
    """J with Exp(φ + δ) ≈ Exp(φ) Exp(J δ).

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return left_jacobian(-as_float_array(phi))


def right_jacobian_inverse(phi: ArrayLike) -> Array:
    """The inverse of `right_jacobian`.

    Args:
        phi: A rotation vector φ (rad), of shape (..., 3).
    """
    return left_jacobian_inverse(-as_float_array(phi))


def nearest(matrix: ArrayLike) -> Array:
    """The rotation that is closest to a matrix.

    Args:
        matrix: Any, of shape (..., 3, 3).
    """
    u, _, vt = np.linalg.svd(as_float_array(matrix))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


def interpolate(stamps: Array, rotations: Array, times: Array) -> Array:
    """Geodesic interpolation along the first axis, exact on a stamp and held beyond the ends.

    Args:
        stamps: The rotations' times (s), rising.
        rotations: Of shape (time, ..., 3, 3).
        times: The times wanted (s).
    """
    before, after, fraction = bracketing_indices(stamps, times)
    start = rotations[before]
    if not fraction.any():
        return start
    step = log(transposed(start) @ rotations[after])
    return start @ exp(fraction.reshape(-1, *[1] * (step.ndim - 1)) * step)


def _over_stack(
    function: Callable[[Array, Array], None],
    values: ArrayLike,
    takes: tuple[int, ...],
    gives: tuple[int, ...],
) -> Array:
    stack = as_float_array(values)
    if stack.shape[-len(takes) :] != takes:
        raise InputError(f"expected an array whose shape ends in {takes}, not {stack.shape}.")
    result = np.empty(stack.shape[: -len(takes)] + gives)
    function(stack.reshape(-1, *takes), result.reshape(-1, *gives))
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
