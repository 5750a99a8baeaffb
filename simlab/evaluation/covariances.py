"""Find the covariance of each quantity in an estimate's `covariance` and `covariances`."""

from collections.abc import Sequence

import numpy as np

from simlab.lie import so3
from simlab.records.conventions import ERROR_BLOCKS, Convention
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE
from simlab.support.arrays import Array, transposed


def reported_covariances(
    estimate: Trajectory, names: Sequence[str]
) -> dict[tuple[str, ...], Array]:
    """Return the covariance matrices that cover any of the named quantities.

    The key of each matrix lists the quantities that it covers jointly. An entry of `covariances`
    takes precedence over the 9×9 `covariance`. If the tilt or the body velocity has no entry, its
    covariance is derived from those of the rotation and the velocity.
    """
    single = estimate.covariances or {}
    found = {}
    joint = tuple(name for name in BASE_STATE if name in names and name not in single)
    if joint and estimate.covariance is not None:
        found[joint] = select_blocks(estimate.covariance, joint)
    for name in names:
        covariance = single.get(name)
        if covariance is None and name == "tilt":
            covariance = _tilt_covariance(estimate)
        elif covariance is None and name == "body_velocity":
            covariance = _body_velocity_covariance(estimate)
        if covariance is not None:
            found[name,] = covariance
    return found


def error_convention(estimate: Trajectory) -> Convention:
    """Return an estimate's error convention. Without one, its `covariances` are in world axes."""
    return Convention.named(estimate.convention or Convention.DECOUPLED_WORLD)


def base_state_columns(names: Sequence[str]) -> list[int]:
    """Return the columns of the 9-dimensional error that belong to the named quantities."""
    return [column for name in names for column in range(9)[ERROR_BLOCKS[name]]]


def select_blocks(matrices: Array, names: Sequence[str]) -> Array:
    """Return the rows and columns of (time, 9, 9) matrices that belong to the named quantities."""
    if tuple(names) == BASE_STATE:  # The usual case needs no copy.
        return matrices
    columns = base_state_columns(names)
    return matrices[:, columns][:, :, columns]


def complete_base_state(estimate: Trajectory, fallback: Motion | None = None) -> Motion:
    """Return an estimate's position, rotation and velocity, with placeholders for missing ones.

    They are taken from `fallback`, which by default is a frame at rest at the origin.
    """
    given = {name: getattr(estimate, name) for name in BASE_STATE}
    given = {name: values for name, values in given.items() if values is not None}
    if fallback is None:
        zeros = np.zeros((len(next(iter(given.values()))), 3))
        fallback = Motion(zeros, so3.exp(zeros), zeros, zeros)
    return Motion(**vars(fallback) | given)


def _tilt_covariance(estimate: Trajectory) -> Array | None:
    """Return the covariance of the rotation about the world's x and y axes, if it is known."""
    covariance = (estimate.covariances or {}).get("rotation")
    if covariance is None and estimate.covariance is not None:
        covariance = select_blocks(estimate.covariance, ["rotation"])
    if covariance is None:
        return None
    to_world = error_convention(estimate).to_world(complete_base_state(estimate))
    jacobian = select_blocks(to_world, ["rotation"])[:, :2]
    return np.asarray(jacobian @ covariance @ transposed(jacobian))


def _body_velocity_covariance(estimate: Trajectory) -> Array | None:
    """Return the covariance of Rᵀv, if the estimate has R, v and the 9×9 covariance."""
    if estimate.covariance is None or estimate.rotation is None or estimate.velocity is None:
        return None
    to_world = error_convention(estimate).to_world(complete_base_state(estimate))
    rotation_rows = to_world[:, ERROR_BLOCKS["rotation"]]
    velocity_rows = to_world[:, ERROR_BLOCKS["velocity"]]
    # With the errors θ and δv in world axes, the error of Rᵀv is R̂ᵀ (δv + v̂ × θ) to first order.
    in_world = velocity_rows + so3.hat(estimate.velocity) @ rotation_rows
    jacobian = transposed(estimate.rotation) @ in_world
    return np.asarray(jacobian @ estimate.covariance @ transposed(jacobian))
