"""Pairing the stamps of two trajectories, and moving one onto the other."""

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import angles, so3
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest

ALIGNMENTS = ("none", "first", "yaw", "se3")


def associate(true: Array, estimated: Array, most_apart: float) -> tuple[Array, Array]:
    """Each stamp of the shorter trajectory with the closest of the other, as evo pairs them."""
    swapped = len(true) < len(estimated)
    short, long = (true, estimated) if swapped else (estimated, true)
    closest = nearest(long, short)
    kept = np.flatnonzero(np.abs(long[closest] - short) <= most_apart + 1e-12)
    return (kept, closest[kept]) if swapped else (closest[kept], kept)


def aligned(estimate: Motion, truth: Motion, how: str) -> Motion:
    """`first` matches the first poses; `yaw` and `se3` fit the positions by least squares."""
    if how not in ALIGNMENTS:
        raise unknown_name("alignment", how, ALIGNMENTS)
    if how == "none":
        return estimate
    ours, theirs = (
        each.position[: 1 if how == "first" else None].mean(axis=0) for each in (estimate, truth)
    )
    spread = (truth.position - theirs).T @ (estimate.position - ours)
    if how == "first":
        turn = truth.rotation[0] @ estimate.rotation[0].T
    else:
        turn = angles.about_z(angles.heading(spread)) if how == "yaw" else so3.nearest(spread)
    return Motion(theirs - turn @ ours, turn, np.zeros(3), np.zeros(3))[None].carry(estimate)
