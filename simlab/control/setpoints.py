"""Setpoints, which are a controller's command after it has been validated and completed."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState, Command, Controller
from simlab.errors import InputError, SimlabError
from simlab.support.arrays import Array
from simlab.support.scripts import describe_exception

# The fields of a command that may be one number for all joints, and that must not be negative.
_GAIN_FIELDS = ("kp", "kd", "armature", "torque_limits")


@dataclass(frozen=True)
class Setpoints:
    """A `Command` in which every field has one value for each joint.

    `limits` are the torque limits. A joint with `is_servo` is a stiff servo, and gets no other torque.
    """

    positions: Array
    velocities: Array
    torques: Array
    kp: Array
    kd: Array
    armature: Array
    limits: Array
    is_servo: Array

    def torques_at(self, positions: Array, velocities: Array) -> Array:
        """Return the limited feedforward plus PD torques (N·m), with zero for the stiff servos."""
        pd = self.kp * (self.positions - positions) + self.kd * (self.velocities - velocities)
        return (self.torques + pd).clip(-self.limits, self.limits) * ~self.is_servo


def default_torque_limits(body: Body) -> Array:
    """Return the URDF's limits, raised to weight × leg length because many are placeholders."""
    return np.maximum([joint.effort for joint in body.joints], body.weight * body.leg_length)


def query_controller(controller: Controller, state: BodyState, torque_limits: Array) -> Setpoints:
    """Call a controller and validate its command. `torque_limits` apply if it gives none."""
    where = f"at t = {state.time:.3f} s the controller"
    try:
        command = controller(state)
    except SimlabError:
        raise
    except Exception as error:
        raise InputError(f"{where} raised {describe_exception(error)}") from error
    if not isinstance(command, Command) or not _is_complete(command):
        raise InputError(
            "a controller must return a simlab.Command with either positions or torques. To give "
            "both, also give kp or kd. A command with kp needs positions."
        )
    count = len(torque_limits)

    def read(name: str, default: float = 0.0) -> Array:
        value = getattr(command, name)
        return np.full(count, default) if value is None else _to_array(value, name, count, where)

    # Positions alone are tracked by stiff servos, which an infinite kp selects.
    positions_only = command.kp is None and command.kd is None and command.torques is None
    kp = read("kp", default=np.inf if positions_only else 0.0)
    is_servo = np.isinf(kp)
    return Setpoints(
        positions=read("positions"),
        velocities=read("velocities"),
        torques=read("torques"),
        kp=np.where(is_servo, 0.0, kp),
        kd=read("kd"),
        armature=read("armature"),
        limits=torque_limits if command.torque_limits is None else read("torque_limits"),
        is_servo=is_servo,
    )


def _is_complete(command: Command) -> bool:
    """Return whether a command has a combination of fields that defines the joints' behaviour.

    A stiffness `kp` needs target positions. A damping `kd` is valid with anything. Without either
    gain, the command must give exactly one of positions and torques.
    """
    if command.kp is not None:
        return command.positions is not None
    return command.kd is not None or (command.positions is None) != (command.torques is None)


def _to_array(value: object, name: str, count: int, where: str) -> Array:
    """Convert the field `name` of a command to `count` valid numbers, or raise an error."""
    try:
        values = np.array(value, dtype=float)
    except (TypeError, ValueError):
        # An empty array fails the check of the shape below.
        values = np.empty(0)
    if name in _GAIN_FIELDS:
        if values.ndim == 0:
            values = np.full(count, values)
        valid = (values >= 0) & (np.isfinite(values) | (name == "kp"))  # kp may be infinite.
        expected = f"one or {count} finite numbers that are not negative"
    else:
        valid = np.isfinite(values)
        expected = f"{count} finite numbers"
    if values.shape != (count,) or not valid.all():
        raise InputError(f"{where}'s {name} must be {expected}.")
    return values
