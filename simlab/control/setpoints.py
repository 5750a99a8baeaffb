"""Asking a controller for its command, and checking that."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState, Command, Controller
from simlab.errors import InputError, SimlabError
from simlab.support.arrays import Array
from simlab.support.scripts import describe_exception


@dataclass(frozen=True)
class Setpoints:
    """A command with a number for every joint. Those that are `servoed` get no other torque."""

    positions: Array
    velocities: Array
    torques: Array
    kp: Array
    kd: Array
    armature: Array
    limits: Array
    servoed: Array

    def torques_at(self, positions: Array, velocities: Array) -> Array:
        pull = self.kp * (self.positions - positions) + self.kd * (self.velocities - velocities)
        return (self.torques + pull).clip(-self.limits, self.limits) * ~self.servoed


def torque_limits(body: Body) -> Array:
    """The URDF's, but at least weight × leg length, since many URDFs hold placeholders."""
    return np.maximum([joint.effort for joint in body.joints], body.weight * body.leg_length)


def ask(controller: Controller, state: BodyState, limits: Array) -> Setpoints:
    when, count = f"at t = {state.time:.3f} s the controller", len(limits)
    try:
        command = controller(state)
    except SimlabError:
        raise
    except Exception as error:
        raise InputError(f"{when} raised {describe_exception(error)}") from error

    def numbers(name: str, default: float = 0.0, gain: bool = False) -> Array:
        given = getattr(command, name)
        if given is None:
            return np.full(count, default)
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if gain and not values.ndim:
            values = np.full(count, values)
        valid = np.isfinite(values) | (name == "kp")
        if values.shape != (count,) or not (valid & (values >= 0) if gain else valid).all():
            also = ", or one for all, from 0 up" if gain else ""
            raise InputError(f"{when}'s {name} are not {count} finite numbers{also}.")
        return values

    if not isinstance(command, Command) or not _complete(command):
        raise InputError(
            "a controller must return a simlab.Command with either positions or torques. Both "
            "together take the gains kp or kd, and kp takes positions."
        )
    stiff = command.kp is None and command.kd is None and command.torques is None
    kp = numbers("kp", np.inf if stiff else 0.0, gain=True)
    return Setpoints(
        numbers("positions"),
        numbers("velocities"),
        numbers("torques"),
        np.where(np.isinf(kp), 0.0, kp),
        numbers("kd", gain=True),
        numbers("armature", gain=True),
        limits if command.torque_limits is None else numbers("torque_limits", gain=True),
        np.isinf(kp),
    )


def _complete(command: Command) -> bool:
    if command.kp is not None:
        return command.positions is not None
    return command.kd is not None or (command.positions is None) != (command.torques is None)
