"""What a controller sees, and what it commands."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from simlab.records.motion import Motion
from simlab.support.arrays import Array

CONTROL_RATE_HZ = 500


@dataclass(frozen=True)
class BodyState:
    """The true state, as a controller sees it. `foot_forces` (2, 3) are in world axes."""

    time: float
    base: Motion
    joint_positions: Array
    joint_velocities: Array
    foot_forces: Array


@dataclass(frozen=True)
class Command:
    """For every joint, either a target of its position servo or a torque."""

    positions: ArrayLike | None = None
    velocities: ArrayLike | None = None
    torques: ArrayLike | None = None


Controller = Callable[[BodyState], Command]
