"""The interface of a controller, which is a function from a `BodyState` to a `Command`."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from simlab.records.motion import Motion
from simlab.support.arrays import Array

TICK_RATE_HZ = 1000  # the rate of physics steps, which are called ticks
CONTROL_RATE_HZ = 500  # the default rate at which a controller is called


@dataclass(frozen=True)
class BodyState:
    """The state that a controller sees.

    It is the ground truth by default. With `--in-loop`, it comes from the estimator and the sensors.

    Args:
        time: The time since the start of the simulation (s).
        base: The base's position (m), rotation, velocity (m/s) and angular velocity (rad/s) in the
            world frame.
        joint_positions: The joint positions (rad), in the order of the body's joints.
        joint_velocities: The joint velocities (rad/s), in the same order.
        foot_forces: The ground reaction force (N) on the left and the right foot in world axes, shape
            (2, 3).
        is_estimate: Whether the state comes from the estimator and the sensors.
    """

    time: float
    base: Motion
    joint_positions: Array
    joint_velocities: Array
    foot_forces: Array
    is_estimate: bool = False


@dataclass(frozen=True)
class Command:
    """A controller's output, which is held until its next call.

    Arrays are in the order of the body's joints. Given alone, `positions` are tracked by stiff servos
    and `torques` are applied directly. With `kp` or `kd`, every physics step applies the torque
    `torques + kp (positions − q) + kd (velocities − q̇)`.

    Args:
        positions: The target positions (rad).
        velocities: The target velocities (rad/s). The default is zero.
        torques: The feedforward torques (N·m).
        kp: The stiffness (N·m/rad), as one number or one for each joint. Infinity selects the stiff
            servo.
        kd: The damping (N·m·s/rad), as one number or one for each joint.
        armature: The rotor inertia (kg·m²), as one number or one for each joint. PyBullet has no
            rotors, so there it is added to each moment of inertia of the link that the joint drives.
        torque_limits: Limits that replace the default ones (N·m), as one number or one for each joint.
    """

    positions: ArrayLike | None = None
    velocities: ArrayLike | None = None
    torques: ArrayLike | None = None
    kp: ArrayLike | None = None
    kd: ArrayLike | None = None
    armature: ArrayLike | None = None
    torque_limits: ArrayLike | None = None


Controller = Callable[[BodyState], Command]
