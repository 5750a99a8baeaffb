"""Running a learned policy as a controller."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState, Command
from simlab.control.observation import Observation
from simlab.control.policy_file import Policy
from simlab.control.setpoints import torque_limits
from simlab.errors import InputError
from simlab.motion.commands import validate_commands
from simlab.motion.dynamics import simulated_model
from simlab.support.aliases import keeps_released_members
from simlab.support.arrays import Array
from simlab.support.messages import warn


@keeps_released_members
class PolicyController:
    """A controller for one run. Stiff servos hold the joints that the policy does not name.

    Args:
        body: The robot, on which the policy's joints move.
        policy: The network, and what it sees and drives.
        commands: Rows of a start time (s), forward and leftward speed (m/s) and turning speed (rad/s).
        observe: For a policy that is `scripted`: makes the network's input, from the body's state
            and the array that the file's `observations` give.
    """

    def __init__(
        self,
        body: Body,
        policy: Policy,
        commands: ArrayLike,
        observe: Callable[[BodyState, Array], ArrayLike] | None = None,
    ) -> None:
        self._body, self._policy, self._commands = body, policy, validate_commands(commands)
        self._spec = spec = policy.spec
        if spec.scripted and observe is None:
            raise InputError(f"{policy}: it is scripted, so run it from the script that observes.")
        self._network, self._observe = policy.network(), observe
        self._observation = Observation(body, spec, self._commands, policy.path)
        # A delay ends between two of the network's calls.
        self.rate_hz = TICK_RATE_HZ if spec.action_delay_s else spec.rate_hz
        self._order = [body.joint(name) for name in spec.joints]
        self._action, self._calls = np.zeros(len(spec.joints)), 0
        self.start_angles = self._spread(spec.start_angles or spec.default_angles, body.posture)
        self._targets = deque([(-np.inf, self.start_angles)])  # each with the time that it applies
        efforts = np.array([joint.effort for joint in body.joints])[self._order]
        usual = torque_limits(body)
        limits = np.where(efforts > 0, efforts, usual[self._order])
        self._drives = {
            "kp": self._spread(spec.kp, np.inf),
            "kd": self._spread(spec.kd, 0.0),
            "armature": self._spread(spec.armature, 0.0),
            "torque_limits": self._spread(
                limits if spec.torque_limits is None else spec.torque_limits, usual
            ),
        }
        self._check()

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """All that decides what it does on a given body."""
        return self._policy.digest, self._commands, self._observe

    def __call__(self, state: BodyState) -> Command:
        spec, now = self._spec, state.time + 1e-9
        if not spec.action_delay_s or (now + 1 / TICK_RATE_HZ) * spec.rate_hz >= self._calls:
            self._act(state)
            targets = spec.default_angles + self._action * spec.action_scale
            due = state.time + spec.action_delay_s
            self._targets.append((due, self._spread(targets, self.start_angles)))
        while len(self._targets) > 1 and self._targets[1][0] <= now:
            self._targets.popleft()
        return Command(self._targets[0][1], **self._drives)

    def _act(self, state: BodyState) -> None:
        spec, seen = self._spec, self._observation(state, self._action)
        seen = np.ravel(self._observe(state, seen)) if self._observe else seen
        if spec.observation_clip:
            seen = seen.clip(-spec.observation_clip, spec.observation_clip)
        self._action, self._calls = self._network(seen), self._calls + 1
        if not np.isfinite(self._action).all():
            raise InputError(f"{self._policy}: at t = {state.time:.2f} s its action is not finite.")
        if spec.action_clip:
            self._action = self._action.clip(-spec.action_clip, spec.action_clip)

    def _spread(self, values: ArrayLike, others: ArrayLike) -> Array:
        """From the network's order of joints to the body's."""
        spread = np.full(len(self._body.joints), others, dtype=float)
        spread[self._order] = values
        return spread

    def _check(self) -> None:
        body, angles, where = self._body, self.start_angles, self._policy.path
        key = "start_angles" if self._spec.start_angles else "default_angles"
        for j in np.flatnonzero((angles < body.lower - 0.01) | (angles > body.upper + 0.01)):
            raise InputError(
                f"{where}: {key}: {angles[j]:g} is outside the limits of "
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
