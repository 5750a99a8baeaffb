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
_FIELDS = ("positions", "velocities", "torques", *_GAIN_FIELDS)
# The valid range of each field, as a column. Only kp may be infinite.
_FINITE = np.finfo(float).max
_LOWEST = np.array([[0.0 if name in _GAIN_FIELDS else -_FINITE] for name in _FIELDS])
_HIGHEST = np.array([[np.inf if name == "kp" else _FINITE] for name in _FIELDS])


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
    table = _tabulate_fields(command, len(torque_limits), where)
    positions, velocities, torques, kp, kd, armature, limits = table
    # Positions alone are tracked by stiff servos, which an infinite kp selects.
    if command.kp is None and command.kd is None and command.torques is None:
        kp[:] = np.inf
    is_servo = np.isinf(kp)
    kp[is_servo] = 0.0
    if command.torque_limits is None:
        limits = torque_limits
    return Setpoints(positions, velocities, torques, kp, kd, armature, limits, is_servo)


def _is_complete(command: Command) -> bool:
    """Return whether a command has a combination of fields that defines the joints' behaviour.

    A stiffness `kp` needs target positions. A damping `kd` is valid with anything. Without either
    gain, the command must give exactly one of positions and torques.
    """
    if command.kp is not None:
        return command.positions is not None
    return command.kd is not None or (command.positions is None) != (command.torques is None)


def _tabulate_fields(command: Command, count: int, where: str) -> Array:
    """Return `count` valid numbers for each of `_FIELDS`, or raise an error. A missing field is zero.

    The fields form one array because checking them together is several times faster.
    """
    table = np.zeros((len(_FIELDS), count))
    for row, name in enumerate(_FIELDS):
        value = getattr(command, name)
        if value is None:
            continue
        try:
            values = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)  # An empty array fails the check of the shape.
        has_valid_shape = values.shape == (count,) or (values.ndim == 0 and name in _GAIN_FIELDS)
        table[row] = values if has_valid_shape else np.nan  # NaN fails the check of the range.
    is_valid = (table >= _LOWEST) & (table <= _HIGHEST)
    if not is_valid.all():
        name = _FIELDS[np.argmin(is_valid.all(axis=1))]
        expected = f"{count} finite numbers"
        if name in _GAIN_FIELDS:
            expected = f"one or {expected} that are not negative"
        raise InputError(f"{where}'s {name} must be {expected}.")
    return table
