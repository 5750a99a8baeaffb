"""Find when a body fell and when it stood again, in a simulation that continues after a fall."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.poses import standing_pose
from simlab.records.timestamps import find_true_ranges
from simlab.records.truth import Truth
from simlab.simulation.fall_detection import FallDetector
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

# A body stands if no link but its feet touches the ground, and its base is within this tilt (rad)
# and this drop (leg lengths) of the standing pose. It has got up once it has stood for `_STANDING_S`.
_MAX_STANDING_TILT, _MAX_STANDING_DROP = np.radians(30.0), 0.25
_STANDING_S = 1.0
_MAX_LISTED_FALLS = 3


class FallInterval(NamedTuple):
    """The time at which a body fell (s), and that from which it stood again, or None if it did not."""

    time: float
    recovery_time: float | None


def to_metadata(falls: Sequence[FallInterval]) -> list[dict[str, float | None]]:
    """Return falls as the plain data that recordings and results store under `falls`."""
    return [fall._asdict() for fall in falls]


def find_falls(body: Body, scene: Scene, truth: Truth) -> list[FallInterval]:
    """Return the falls in order of time. A fall is what would have ended an ordinary simulation."""
    detector, time = FallDetector(body, scene), truth.time
    recoveries = _recovery_rows(body, scene, truth)
    falls: list[FallInterval] = []
    first_row = 0
    while True:
        fall_time = detector.find_fall(time[first_row:], truth.base[first_row:])
        if fall_time is None:
            return falls
        # A body may stand and yet be far from its plan. It has recovered only if it is near it again.
        for row in recoveries[time[recoveries] > fall_time]:
            window = slice(row, int(np.searchsorted(time, time[row] + _STANDING_S)))
            if detector.find_fall(time[window], truth.base[window]) is None:
                falls.append(FallInterval(fall_time, float(time[row])))
                first_row = row
                break
        else:
            return [*falls, FallInterval(fall_time, None)]


def _recovery_rows(body: Body, scene: Scene, truth: Truth) -> Array:
    """Return the first sample of each stretch in which the body stands for `_STANDING_S` or longer."""
    standing, base = standing_pose(body), truth.base
    cos_tilt = (base.rotation @ standing.rotation.T)[:, 2, 2]
    drop = standing.position[2] - scene.terrain.clearance(base.position)
    max_drop = _MAX_STANDING_DROP * body.leg_length
    is_upright = (cos_tilt > np.cos(_MAX_STANDING_TILT)) & (drop < max_drop)
    time, stretches = truth.time, find_true_ranges(is_upright & ~truth.on_other_links)
    starts = [start for start, stop in stretches if time[stop - 1] - time[start] >= _STANDING_S]
    return np.array(starts, int)


def find_additional_fall(
    falls: Sequence[FallInterval], expected: Sequence[FallInterval]
) -> FallInterval | None:
    """Return the fall that makes a run worse than one with the `expected` falls, or None.

    A run is worse if the body falls more often, or if it stays down although it was expected to get up.
    """
    if len(falls) > len(expected):
        return falls[len(expected)]
    if falls and falls[-1].recovery_time is None and expected[-1].recovery_time is not None:
        return falls[-1]
    return None


def describe_fall_history(name: str, falls: Sequence[FallInterval]) -> str:
    """Return sentences that say when the body called `name` fell, and whether it got up."""
    if not falls:
        return f"{name} did not fall."
    sentences = []
    for number, fall in enumerate(falls, start=1):
        if number >= _MAX_LISTED_FALLS and number < len(falls):
            continue
        subject = f"{name} fell" if number == 1 else "It fell again"
        if number > _MAX_LISTED_FALLS:
            subject = f"It fell for the last of {len(falls)} times"
        outcome = "had not got up when the run ended"
        if fall.recovery_time is not None:
            outcome = f"stood again at t = {fall.recovery_time:.2f} s"
        sentences.append(f"{subject} at t = {fall.time:.2f} s and {outcome}.")
    return " ".join(sentences)
