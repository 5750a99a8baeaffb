"""What a controller sees, and what it commands."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from simlab.records.motion import Motion
from simlab.support.arrays import Array

CONTROL_RATE_HZ = 500


@dataclass(frozen=True)
class BodyState:
    """The true state, as a controller sees it.

    Args:
        time: Since the start (s).
        base: The base's position (m), rotation, velocity (m/s) and angular velocity (rad/s) in the
            world.
        joint_positions: In the order of the body's joints (rad).
        joint_velocities: In the same order (rad/s).
        foot_forces: The ground's force (N) on the left and right foot in world axes, of shape (2,
            3).
    """

    time: float
    base: Motion
    joint_positions: Array
    joint_velocities: Array
    foot_forces: Array


@dataclass(frozen=True)
class Command:
    """For every joint, either a target of its position servo or a torque.

    Args:
        positions: The servos' targets (rad), in the order of the body's joints.
        velocities: The targets' velocities (rad/s). By default zero.
        torques: Joint torques (N·m), in place of the targets.
    """

    positions: ArrayLike | None = None
    velocities: ArrayLike | None = None
    torques: ArrayLike | None = None


Controller = Callable[[BodyState], Command]
