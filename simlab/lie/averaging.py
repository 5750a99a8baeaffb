"""Weighted means and Bayesian fusion of rotations (3×3) and of poses (4×4).

The error e_k of an element is defined on the right: X_k = X Exp(e_k).
"""

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError
from simlab.lie import se3, so3
from simlab.support.arrays import Array, as_float_array, rotate, rotate_inverse, transposed

_TOLERANCE = 1e-10
_MAX_ITERATIONS = 200


def karcher_mean(elements: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """Return the weighted Karcher mean of some rotations or poses.

    The mean is the X at which Σ w_k Log(X⁻¹ X_k) is zero. It is found by Manton's iteration with a
    step size of 1, and it is unique if all rotations lie within 90° of one rotation.

    Args:
        elements: The rotations or poses X_k, along the first axis. Rotations may have further axes,
            along which separate means are taken.
        weights: The weights w_k, which are equal by default.
    """
    stack = _as_stack(elements)
    group = so3 if stack.shape[-1] == 3 else se3
    w = np.ones(len(stack)) if weights is None else as_float_array(weights)
    if w.shape != stack.shape[:1] or not (w.min() >= 0 and 0 < w.sum() < np.inf):
        raise InputError(
            "give one weight per element. None may be negative, and not all may be zero."
        )
    mean = stack[np.argmax(w)]
    for _ in range(_MAX_ITERATIONS):
        # The step is the weighted mean of the errors over the elements.
        step = np.tensordot(w / w.sum(), _tangent_errors(mean, stack), 1)
        if np.abs(step).max() < _TOLERANCE:
            return mean.copy()
        mean = mean @ group.exp(step)
    raise InputError("the elements are too far apart to have a mean.")


def fuse(elements: ArrayLike, covariances: ArrayLike) -> tuple[Array, Array]:
    """Fuse independent estimates of a rotation or a pose into the most likely one.

    Gauss-Newton iteration minimises Σ e_kᵀ P_k⁻¹ e_k. For a step ε from the current mean X̂, the errors
    are e_k = ε_k − J_l(ε_k)⁻¹ ε, where ε_k = Log(X̂⁻¹ X_k).

    Args:
        elements: The estimates X_k, along the first axis.
        covariances: Their covariances P_k, which are 3×3 for rotations (rad) and 6×6 for poses (m,
            then rad).

    Returns:
        The fused element and its covariance.
    """
    stack = _as_stack(elements)
    P = as_float_array(covariances)
    group, size = (so3, 3) if stack.shape[-1] == 3 else (se3, 6)
    if stack.ndim != 3 or P.shape != (len(stack), size, size):
        raise InputError(f"give one {size}×{size} covariance per element, not {P.shape}.")
    if not np.linalg.eigvalsh(P).min() > 0:
        raise InputError("every covariance must be positive definite.")
    information = np.linalg.inv(P)
    mean = stack[0]
    for _ in range(_MAX_ITERATIONS):
        errors = _tangent_errors(mean, stack)
        jacobians = np.array([group.left_jacobian_inverse(error) for error in errors])
        weighted = transposed(jacobians) @ information
        # With J = J_l(ε_k)⁻¹, the normal equations are (Σ Jᵀ P_k⁻¹ J) ε = Σ Jᵀ P_k⁻¹ ε_k.
        covariance = np.linalg.inv(np.sum(weighted @ jacobians, axis=0))
        step = covariance @ rotate(weighted, errors).sum(axis=0)
        mean = mean @ group.exp(step)
        if np.abs(step).max() < _TOLERANCE:
            return mean, covariance
    raise InputError("the estimates are too far apart to be fused.")


def _as_stack(elements: ArrayLike) -> Array:
    """Return the elements as one array, after checking that they are rotations or poses."""
    stack = as_float_array(elements)
    are_poses = stack.ndim == 3 and stack.shape[1:] == (4, 4)
    are_rotations = stack.ndim >= 3 and stack.shape[-2:] == (3, 3)
    if not (are_poses or are_rotations) or not len(stack):
        raise InputError(f"expected a stack of 3×3 rotations or 4×4 poses, not {stack.shape}.")
    return stack


def _tangent_errors(mean: Array, stack: Array) -> Array:
    """Return Log(X⁻¹ X_k) for the mean X and every element X_k."""
    phi = so3.log(transposed(mean[..., :3, :3]) @ stack[..., :3, :3])
    if stack.shape[-1] == 3:
        return phi
    # This is the logarithm of SE(3), written out so that it applies to the whole stack at once.
    translation = rotate_inverse(mean[:3, :3], stack[:, :3, 3] - mean[:3, 3])
    return np.hstack([rotate(so3.left_jacobian_inverse(phi), translation), phi])
