"""Means of rotations (3×3) and of poses (4×4). Errors are on the right: X_k = X Exp(e_k)."""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import se3, so3
from simlab.support.arrays import Array, as_float_array, rotate, rotate_inverse, transposed

_TOLERANCE = 1e-10
_ITERATIONS = 200


def karcher_mean(elements: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The X at which Σ w_k Log(X⁻¹ X_k) vanishes, by Manton's iteration with a step of 1.

    The mean is unique if the rotations lie within 90° of one rotation.

    Args:
        elements: The X_k, along the first axis. Rotations may have further axes, each averaged
            apart.
        weights: The w_k. By default equal.
    """
    stack = _stack(elements)
    shares = np.ones(len(stack)) if weights is None else as_float_array(weights)
    if shares.shape != stack.shape[:1] or not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
        raise InputError("give one weight per element, none negative and not all zero.")
    mean = stack[np.argmax(shares)]
    for _ in range(_ITERATIONS):
        step = np.tensordot(shares / shares.sum(), _differences(mean, stack), 1)
        if np.abs(step).max() < _TOLERANCE:
            return mean.copy()
        mean = mean @ (so3 if stack.shape[-1] == 3 else se3).exp(step)
    raise InputError("the elements are too far apart to have a mean.")


def fuse(elements: ArrayLike, covariances: ArrayLike) -> tuple[Array, Array]:
    """The most likely element, and its covariance, given independent estimates of it.

    Gauss-Newton on Σ e_kᵀ P_k⁻¹ e_k, with e_k = ε_k − J_l(ε_k)⁻¹ ε and ε_k = Log(X̂⁻¹ X_k).

    Args:
        elements: The estimates X_k, along the first axis.
        covariances: The P_k: 3×3 for rotations (rad), and 6×6 for poses (m, then rad).
    """
    stack, spreads = _stack(elements), as_float_array(covariances)
    group, size = (so3, 3) if stack.shape[-1] == 3 else (se3, 6)
    if stack.ndim != 3 or spreads.shape != (len(stack), size, size):
        raise InputError(f"give one {size}×{size} covariance per element, not {spreads.shape}.")
    if not np.linalg.eigvalsh(spreads).min() > 0:
        raise InputError("every covariance must be positive definite.")
    informations, mean = np.linalg.inv(spreads), stack[0]
    for _ in range(_ITERATIONS):
        errors = _differences(mean, stack)
        jacobians = np.array([group.left_jacobian_inverse(error) for error in errors])
        weighted = transposed(jacobians) @ informations
        covariance = np.linalg.inv(np.sum(weighted @ jacobians, axis=0))
        step = covariance @ rotate(weighted, errors).sum(axis=0)
        mean = mean @ group.exp(step)
        if np.abs(step).max() < _TOLERANCE:
            return mean, covariance
    raise InputError("the estimates are too far apart to be fused.")


def _stack(elements: ArrayLike) -> Array:
    stack = as_float_array(elements)
    poses = stack.ndim == 3 and stack.shape[1:] == (4, 4)
    if not (poses or (stack.ndim >= 3 and stack.shape[-2:] == (3, 3))) or not len(stack):
        raise InputError(f"expected a stack of 3×3 rotations or 4×4 poses, not {stack.shape}.")
    return stack


def _differences(mean: Array, stack: Array) -> Array:
    """Log(X⁻¹ X_k) for every k."""
    phi = so3.log(transposed(mean[..., :3, :3]) @ stack[..., :3, :3])
    if stack.shape[-1] == 3:
        return phi
    shift = rotate_inverse(mean[:3, :3], stack[:, :3, 3] - mean[:3, 3])
    return np.hstack([rotate(so3.left_jacobian_inverse(phi), shift), phi])
