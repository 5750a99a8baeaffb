"""Pairing the stamps of two trajectories, and moving one onto the other."""

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import angles, so3
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest_index, rms, transposed
from simlab.support.messages import warn

ALIGNMENTS = ("none", "first", "yaw", "se3")
# Positions fix a turn if they spread this many times as far as the two trajectories differ.
_SHOWN = 5.0
_SPOT, _STRAIGHT = 0.1, 0.05  # m of spread; and its share across the path
_INSTEAD = "It is taken from the orientations, which hides a constant error in them."


def associate_timestamps(true: Array, estimated: Array, most_apart: float) -> tuple[Array, Array]:
    """Each stamp of the shorter trajectory with the closest of the other, as evo pairs them."""
    swapped = len(true) < len(estimated)
    short, long = (true, estimated) if swapped else (estimated, true)
    closest = nearest_index(long, short)
    kept = np.flatnonzero(np.abs(long[closest] - short) <= most_apart + 1e-12)
    return (kept, closest[kept]) if swapped else (closest[kept], kept)


def align_trajectory(estimate: Motion, truth: Motion, how: str, name: str) -> Motion:
    """`first` matches the first poses; `yaw` and `se3` fit the positions by least squares.

    A turn that the positions leave open is taken from the orientations, with a warning.
    """
    if how not in ALIGNMENTS:
        raise unknown_name("alignment", how, ALIGNMENTS)
    if how == "none":
        return estimate
    ours, theirs = (
        each.position[: 1 if how == "first" else None].mean(axis=0) for each in (estimate, truth)
    )
    if how == "first":
        turn = truth.rotation[0] @ estimate.rotation[0].T
    else:
        facing = np.mean(truth.rotation @ transposed(estimate.rotation), axis=0)
        turn = _fitted_turn(estimate.position - ours, truth.position - theirs, facing, how, name)
    return Motion(theirs - turn @ ours, turn, np.zeros(3), np.zeros(3))[None].carry(estimate)


def _fitted_turn(ours: Array, theirs: Array, facing: Array, how: str, name: str) -> Array:
    def closest(matrix: Array) -> Array:
        return angles.about_z(angles.heading(matrix)) if how == "yaw" else so3.nearest(matrix)

    turn, plane = closest(theirs.T @ ours), slice(2 if how == "yaw" else 3)
    miss = rms((theirs - ours @ turn.T)[:, plane])
    _, extents, axes = np.linalg.svd(theirs[:, plane] / np.sqrt(len(theirs)), full_matrices=False)
    least = max(_SHOWN * miss, 1e-6)
    if extents[0] < min(least, _SPOT):
        warn(f"{name}: a motion on the spot does not fix the alignment's turn. {_INSTEAD}")
        return closest(facing)
    if how == "se3" and extents[1] < min(least, _STRAIGHT * extents[0]):
        warn(f"{name}: a straight path does not fix the alignment's roll about it. {_INSTEAD}")
        along = so3.nearest(np.outer(axes[0], [0, 0, 1]))  # takes z to the path
        roll = angles.heading(along.T @ facing @ turn.T @ along)
        return along @ angles.about_z(roll) @ along.T @ turn
    return turn
