"""A controller that runs a learned policy."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.control.interface import TICK_RATE_HZ, BodyState, Command
from simlab.control.observation_builder import ObservationBuilder
from simlab.control.policy_file import REFERENCE_TERMS, Policy
from simlab.control.setpoints import default_torque_limits
from simlab.errors import InputError
from simlab.motion.commands import validate_commands
from simlab.motion.dynamics import inflated_dynamics_model
from simlab.support.aliases import keeps_released_members
from simlab.support.arrays import Array
from simlab.support.messages import warn

_LIMIT_TOLERANCE = 0.01  # rad by which a start angle may exceed its joint's limit


@keeps_released_members
class PolicyController:
    """A controller that runs a learned policy. It has state, so use a new one for each simulation.

    An action sets the PD targets `default_angles + action_scale × action`. Stiff servos hold the
    joints that the policy does not drive.

    Args:
        body: The robot. The policy's joints must be unlocked.
        policy: The network, with the description of its observations and actions.
        commands: The velocity commands. Each row holds a start time (s), a forward and a leftward
            speed (m/s), and a yaw rate (rad/s).
        observe: For a policy that is `scripted`, a function that returns the network's input. It
            receives the body's state and the array that the file's `observations` define.

    Attributes:
        rate_hz: The rate at which this controller must be called (Hz).
        start_angles: The initial position of every joint of the body (rad).
    """

    def __init__(
        self,
        body: Body,
        policy: Policy,
        commands: ArrayLike,
        observe: Callable[[BodyState, Array], ArrayLike] | None = None,
    ) -> None:
        self._body, self._policy, self._observe = body, policy, observe
        self._commands = validate_commands(commands)
        self._spec = spec = policy.spec
        if spec.scripted and observe is None:
            raise InputError(
                f"{policy}: this policy is scripted, so it must be run from a scenario script that "
                "builds its observations."
            )
        self._network = policy.network()
        self._observations = self._create_observation_builder()
        # A delayed action takes effect between two calls of the network, so every tick is needed.
        self.rate_hz = TICK_RATE_HZ if spec.action_delay_s else spec.rate_hz
        self._driven = np.array([body.joint(name) for name in spec.joints])
        self._action = np.zeros(len(spec.joints))
        self._default_angles = np.array(spec.default_angles)
        self._action_scale = np.array(spec.action_scale)
        self._network_calls = 0
        start_angles = spec.start_angles or spec.default_angles
        self.start_angles = self._to_body_order(start_angles, body.posture)
        self._targets = self.start_angles
        # These are the joint targets that wait for the action delay, each after its due time.
        self._pending_targets: deque[tuple[float, Array]] = deque()
        # An infinite kp makes each joint that the policy does not drive a stiff servo.
        self._drives = {
            "kp": self._to_body_order(spec.kp, np.inf),
            "kd": self._to_body_order(spec.kd, 0.0),
            "armature": self._to_body_order(spec.armature, 0.0),
            "torque_limits": self._torque_limits(),
        }
        self._check_start_angles()

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """Everything that determines this controller's behaviour on a given body."""
        return self._policy.digest, self._commands, self._observe

    def __call__(self, state: BodyState) -> Command:
        """Evaluate the network if it is due, and return the command that is now in effect."""
        spec = self._spec
        # The 1e-9 s keeps rounding errors from postponing an event that is due exactly now.
        now = state.time + 1e-9
        # Call number n is due at the time n / rate. The network runs at the same tick as it does
        # without a delay, when this controller is called at the network's rate. The true state is
        # then one tick older than the due time, whereas an estimate includes that time's sample.
        lead_s = 0.0 if state.is_estimate else 1 / TICK_RATE_HZ
        network_is_due = (now + lead_s) * spec.rate_hz >= self._network_calls
        if network_is_due or not spec.action_delay_s:
            self._update_action(state)
            targets = self._default_angles + self._action * self._action_scale
            targets = self._to_body_order(targets, self.start_angles)
            self._pending_targets.append((state.time + spec.action_delay_s, targets))
        # The latest of the targets whose due time has come takes effect.
        while self._pending_targets and self._pending_targets[0][0] <= now:
            _, self._targets = self._pending_targets.popleft()
        return Command(self._targets, **self._drives)

    def _create_observation_builder(self) -> ObservationBuilder:
        if any(term.term in REFERENCE_TERMS for term in self._spec.observations):
            raise InputError(
                f"{self._policy}: this policy tracks a reference motion, so get its controller from "
                "policy.controller(body)."
            )
        return ObservationBuilder(self._body, self._spec, self._commands, self._policy.path)

    def _evaluate_network(self, observation: Array) -> Array:
        return self._network(observation)

    def _update_action(self, state: BodyState) -> None:
        """Build the observation, evaluate the network, and store the clipped action."""
        spec = self._spec
        observation = self._observations.observe(state, self._action)
        if self._observe:
            observation = np.ravel(self._observe(state, observation))
        if spec.observation_clip:
            observation = observation.clip(-spec.observation_clip, spec.observation_clip)
        self._action = self._evaluate_network(observation)
        self._network_calls += 1
        if not np.isfinite(self._action).all():
            raise InputError(f"{self._policy}: at t = {state.time:.2f} s its action is not finite.")
        if spec.action_clip:
            self._action = self._action.clip(-spec.action_clip, spec.action_clip)

    def _to_body_order(self, driven_values: ArrayLike, other_values: ArrayLike) -> Array:
        """Return one value for each joint of the body, from values in the network's joint order."""
        values = np.full(len(self._body.joints), other_values, dtype=float)
        values[self._driven] = driven_values
        return values

    def _torque_limits(self) -> Array:
        """Return the torque limit of each joint of the body (N·m).

        A joint that the policy drives gets the policy file's limit, or else the model's if it has one.
        Every other joint gets simlab's default limit.
        """
        defaults = default_torque_limits(self._body)
        if self._spec.torque_limits is not None:
            return self._to_body_order(self._spec.torque_limits, defaults)
        efforts = np.array([joint.effort for joint in self._body.joints])
        return self._to_body_order(np.where(efforts > 0, efforts, defaults)[self._driven], defaults)

    def _check_start_angles(self) -> None:
        body, angles = self._body, self.start_angles
        lower, upper = body.lower - _LIMIT_TOLERANCE, body.upper + _LIMIT_TOLERANCE
        outside = (angles < lower) | (angles > upper)
        if outside.any():
            j = np.argmax(outside)
            key = "start_angles" if self._spec.start_angles else "default_angles"
            raise InputError(
                f"{self._policy.path}: {key}: {angles[j]:g} is outside the limits of "
                f"'{body.joint_names[j]}', which are {body.lower[j]:.3f} to {body.upper[j]:.3f} rad."
            )

    def warn_if_damping_is_unstable(self) -> None:
        """Warn if the policy's kd is too high for the physics step dt, so that a joint will chatter.

        This concerns only an engine that integrates the damping torque explicitly, as PyBullet does.
        With the mass matrix M, that is unstable if an eigenvalue of dt M⁻¹ kd exceeds 2.
        """
        model, data = inflated_dynamics_model(self._body, self._drives["armature"])
        # The base is at the origin, with the identity as its xyzw quaternion.
        q = np.concatenate([[0, 0, 0, 0, 0, 0, 1], self.start_angles])
        inverse_mass = pin.computeMinverse(model, data, q)[6:, 6:]
        eigenvalues, modes = np.linalg.eig(inverse_mass * self._drives["kd"] / TICK_RATE_HZ)
        if eigenvalues.real.max() > 2:
            # The warning names the joint that moves most in the least stable mode.
            mode = modes[:, np.argmax(eigenvalues.real)]
            name = self._body.joint_names[np.argmax(np.abs(mode))]
            warn(
                f"{self._policy.path}: kd is too high for the inertia that '{name}' moves, so that "
                "joint will chatter. Give the `armature` that the policy was trained with."
            )
