"""Associate the timestamps of two trajectories, and align one trajectory to the other."""

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import angles, so3
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest_index, rms, transposed
from simlab.support.messages import warn

ALIGNMENTS = ("none", "first", "yaw", "se3")
# Positions determine a rotation if they spread this many times as far as the residual of the fit.
_MIN_SPREAD_TO_RESIDUAL = 5.0
_STATIONARY_SPREAD_M = 0.1  # A path with a smaller RMS spread may count as stationary.
_STRAIGHT_RATIO = 0.05  # A path with a smaller ratio of width to length may count as straight.
_FALLBACK = "It is taken from the orientations, which hides a constant error in them."


def associate_timestamps(
    true: Array, estimated: Array, max_difference: float
) -> tuple[Array, Array]:
    """Pair each timestamp of the shorter trajectory with the nearest of the other, as evo does.

    Pairs that are more than `max_difference` seconds apart are dropped.

    Returns:
        The indices of the pairs in `true` and in `estimated`.
    """
    true_is_shorter = len(true) < len(estimated)
    short, long = (true, estimated) if true_is_shorter else (estimated, true)
    closest = nearest_index(long, short)
    kept = np.flatnonzero(np.abs(long[closest] - short) <= max_difference + 1e-12)
    return (kept, closest[kept]) if true_is_shorter else (closest[kept], kept)


def align_trajectory(estimate: Motion, truth: Motion, how: str, name: str) -> Motion:
    """Apply the rigid transformation that aligns an estimate to the ground truth.

    If the positions do not determine the rotation, it is taken from the orientations, with a warning.

    Args:
        estimate: The estimated motion.
        truth: The true motion at the same times.
        how: `none` changes nothing, and `first` matches the first poses. `yaw` and `se3` fit the
            positions by least squares, with a rotation about the vertical or about any axis.
        name: The name of the trajectory, for warnings.
    """
    if how not in ALIGNMENTS:
        raise unknown_name("alignment", how, ALIGNMENTS)
    if how == "none":
        return estimate
    rows = slice(1) if how == "first" else slice(None)
    estimated_centre = estimate.position[rows].mean(axis=0)
    true_centre = truth.position[rows].mean(axis=0)
    if how == "first":
        rotation = truth.rotation[0] @ estimate.rotation[0].T
    else:
        from_orientations = np.mean(truth.rotation @ transposed(estimate.rotation), axis=0)
        estimated, true = estimate.position - estimated_centre, truth.position - true_centre
        rotation = _fit_rotation(estimated, true, from_orientations, how, name)
    translation = true_centre - rotation @ estimated_centre
    # `carry` composes this constant transformation with every pose of the estimate.
    return Motion(translation, rotation, np.zeros(3), np.zeros(3))[None].carry(estimate)


def _fit_rotation(
    estimated: Array, true: Array, from_orientations: Array, how: str, name: str
) -> Array:
    """Return the rotation that best maps centred estimated positions to centred true positions.

    `how` is `yaw` or `se3`. A stationary path determines no rotation, and a straight path does not
    determine the roll about it. What is undetermined comes from `from_orientations`, which is the
    mean of the true rotation times the inverse of the estimated one. A warning then names `name`.
    """

    def nearest_rotation(matrix: Array) -> Array:
        return angles.about_z(angles.heading(matrix)) if how == "yaw" else so3.nearest(matrix)

    # The least-squares rotation is the one nearest to the cross-covariance of the positions.
    rotation = nearest_rotation(true.T @ estimated)
    # A rotation about the vertical depends only on the horizontal coordinates.
    columns = slice(2 if how == "yaw" else 3)
    residual = rms((true - estimated @ rotation.T)[:, columns])
    # The singular values are the RMS spreads of the true path along its principal axes.
    _, spreads, axes = np.linalg.svd(true[:, columns] / np.sqrt(len(true)), full_matrices=False)
    min_spread = max(_MIN_SPREAD_TO_RESIDUAL * residual, 1e-6)
    if spreads[0] < min(min_spread, _STATIONARY_SPREAD_M):
        warn(f"{name}: a motion on the spot does not fix the alignment's rotation. {_FALLBACK}")
        return nearest_rotation(from_orientations)
    if how == "se3" and spreads[1] < min(min_spread, _STRAIGHT_RATIO * spreads[0]):
        warn(f"{name}: a straight path does not fix the alignment's roll about it. {_FALLBACK}")
        # In a frame whose z axis is along the path, the undetermined roll is a heading. It is taken
        # from the rotation that remains between the fit and the orientations.
        z_to_path = so3.nearest(np.outer(axes[0], [0, 0, 1]))
        roll = angles.heading(z_to_path.T @ from_orientations @ rotation.T @ z_to_path)
        return z_to_path @ angles.about_z(roll) @ z_to_path.T @ rotation
    return rotation
