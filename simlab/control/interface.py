"""What a controller sees, and what it commands."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from simlab.records.motion import Motion
from simlab.support.arrays import Array

TICK_RATE_HZ = 1000
CONTROL_RATE_HZ = 500


@dataclass(frozen=True)
class BodyState:
    """What a controller sees: the true state or, with `--in-loop`, the estimate and the sensors.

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
    """What the joints are to do until the controller's next call, in the order of the body's joints.

    `positions` alone are tracked by stiff servos, and `torques` alone are applied as they are. With
    `kp` or `kd`, every tick applies torques + kp (positions − q) + kd (velocities − q̇).

    Args:
        positions: The targets (rad).
        velocities: The targets' velocities (rad/s). By default zero.
        torques: Joint torques (N·m).
        kp: Stiffness (N·m/rad), one number or one for each joint. Infinity is the stiff servo.
        kd: Damping (N·m·s/rad), likewise.
        armature: The rotors' inertia (kg·m²), likewise. In PyBullet, which has none, it is added
            to each moment of inertia of the link that the joint drives.
        torque_limits: In place of the usual ones (N·m), likewise.
    """

    positions: ArrayLike | None = None
    velocities: ArrayLike | None = None
    torques: ArrayLike | None = None
    kp: ArrayLike | None = None
    kd: ArrayLike | None = None
    armature: ArrayLike | None = None
    torque_limits: ArrayLike | None = None


Controller = Callable[[BodyState], Command]
