"""Running a learned policy as a controller."""

from typing import Any

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState, Command
from simlab.control.policy_file import Policy, Term
from simlab.control.setpoints import torque_limits
from simlab.errors import InputError
from simlab.motion.commands import checked_commands, command_at
from simlab.motion.dynamics import simulated_model
from simlab.support.arrays import Array
from simlab.support.notices import warn


class PolicyController:
    """A controller for one run. Stiff servos hold the joints that the policy does not name.

    Args:
        body: The robot, on which the policy's joints move.
        policy: The network, and what it sees and drives.
        commands: Rows of a start time (s), forward and leftward speed (m/s) and turning speed (rad/s).
    """

    def __init__(self, body: Body, policy: Policy, commands: ArrayLike) -> None:
        self._body, self._policy, self._commands = body, policy, checked_commands(commands)
        self._spec = spec = policy.spec
        self._network, self.rate_hz = policy.network(), spec.rate_hz
        self._order = [body.joint(name) for name in spec.joints]
        self._default, self._action = np.array(spec.default_angles), np.zeros(len(spec.joints))
        self._past: list[Array] = []
        self.start_angles = self._spread(self._default, body.posture)
        efforts = np.array([joint.effort for joint in body.joints])[self._order]
        usual = torque_limits(body)
        self._drives = {
            "kp": self._spread(spec.kp, np.inf),
            "kd": self._spread(spec.kd, 0.0),
            "armature": self._spread(spec.armature, 0.0),
            "torque_limits": self._spread(
                np.where(efforts > 0, efforts, usual[self._order]), usual
            ),
        }
        self._check()

    @property
    def recipe(self) -> tuple[Any, ...]:
        """All that decides what it does on a given body."""
        return self._policy.digest, self._commands

    def __call__(self, state: BodyState) -> Command:
        spec = self._spec
        terms = [self._term(each, state) * each.scale for each in spec.observations]
        past = self._past or [np.tile(each, spec.history) for each in terms]
        self._past = [np.append(old[len(new) :], new) for old, new in zip(past, terms, strict=True)]
        self._action = self._network(np.concatenate(self._past))
        if not np.isfinite(self._action).all():
            raise InputError(f"{self._policy}: at t = {state.time:.2f} s its action is not finite.")
        if spec.action_clip:
            self._action = self._action.clip(-spec.action_clip, spec.action_clip)
        targets = self._spread(self._default + self._action * spec.action_scale, self.start_angles)
        return Command(targets, **self._drives)

    def _term(self, term: Term, state: BodyState) -> Array:
        match term.term:
            case "command":
                return command_at(self._commands, state.time)
            case "joint_positions":
                return state.joint_positions[self._order] - self._default
            case "joint_velocities":
                return state.joint_velocities[self._order]
            case "last_action":
                return self._action
            case "phase_sin" | "phase_cos":
                phase = 2 * np.pi * (state.time / (term.period_s or 1) + np.array(term.offsets))
                return np.sin(phase) if term.term == "phase_sin" else np.cos(phase)
            case "gravity":
                return -state.base.rotation[2]
        frame = state.base
        if term.frame != "base":
            joints = state.joint_positions[None], state.joint_velocities[None]
            frame = frame.carry(self._body.kinematics([term.frame], *joints)[0, 0])
        rate = frame.velocity if term.term == "linear_velocity" else frame.angular_velocity
        return rate @ state.base.rotation

    def _spread(self, values: ArrayLike, others: ArrayLike) -> Array:
        """From the network's order of joints to the body's."""
        spread = np.full(len(self._body.joints), others, dtype=float)
        spread[self._order] = values
        return spread

    def _check(self) -> None:
        body, angles, where = self._body, self.start_angles, self._policy.path
        for term in self._spec.observations:
            try:
                body.frame(term.frame)
            except InputError as error:
                raise InputError(f"{where}: observations: {error}") from None
        for j in np.flatnonzero((angles < body.lower - 0.01) | (angles > body.upper + 0.01)):
            raise InputError(
                f"{where}: default_angles: {angles[j]:g} is outside the limits of "
                f"'{body.joint_names[j]}', {body.lower[j]:.3f} to {body.upper[j]:.3f} rad."
            )
        model, data = simulated_model(body, self._drives["armature"])
        inverse = pin.computeMinverse(model, data, np.concatenate([np.eye(7)[6], angles]))
        rates, modes = np.linalg.eig(inverse[6:, 6:] * self._drives["kd"] / TICK_RATE_HZ)
        if rates.real.max() > 2:
            name = body.joint_names[np.argmax(np.abs(modes[:, np.argmax(rates.real)]))]
            warn(
                f"{where}: kd is too high for the inertia that '{name}' moves, so that joint will "
                "chatter. Give the `armature` that the policy was trained with."
            )
