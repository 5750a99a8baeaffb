"""A controller that runs a motion-tracking policy."""

from copy import copy
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState
from simlab.control.observation_builder import ObservationBuilder
from simlab.control.policy import PolicyController
from simlab.control.policy_file import ObservationTerm, Policy
from simlab.control.tracking_reference import (
    ReferenceFrames,
    first_pose_on_ground,
    place_reference,
    warn_of_exceeded_limits,
    warn_of_sliding_feet,
)
from simlab.control.tracking_spec import TrackingSpec, apply_defaults
from simlab.errors import unknown_name
from simlab.records.motion import Motion
from simlab.support.arrays import Array

_NO_VELOCITY_COMMANDS = np.zeros((1, 4))


class TrackingController(PolicyController):
    """A controller that runs a motion-tracking policy, as `TrackingPolicy.controller` returns it.

    The reference advances by one frame with each call of the network, and then holds its last frame.
    The controller has state, so use a new one for each simulation.

    Attributes:
        reference: The motion to track, as a `ReferenceMotion` that starts over the origin.
        start: The reference's first pose, moved vertically so that it touches level ground.
        rate_hz: The rate at which this controller must be called (Hz).
        notes: Sentences that name the settings for which defaults were chosen.
    """

    def __init__(self, body: Body, policy: Policy, frames: ReferenceFrames) -> None:
        assert isinstance(policy.spec, TrackingSpec)
        spec, choices = apply_defaults(policy.spec, body)
        if spec.anchor not in body.frames:
            raise unknown_name(
                f"link of {body.name}", spec.anchor, body.frames, f"{policy}: anchor"
            )
        self._frames, self._anchor = frames, spec.anchor
        self.reference = place_reference(frames, body, spec.joints, spec.rate_hz)
        if spec.motion:  # A reference inside the network always has the network's order of joints.
            warn_of_exceeded_limits(self.reference, body, frames.source)
        self.start = first_pose_on_ground(self.reference, body, frames.source)
        if spec.motion:
            warn_of_sliding_feet(self.reference, body, frames.source)
        self.notes = []
        if choices:
            self.notes.append(
                f"{policy.path.name} does not state some settings, so these defaults were used: "
                f"{'; '.join(choices)}. A policy file can set each of them."
            )
        # The completed settings depend on the body, so the caller's policy is left unchanged.
        completed = copy(policy)
        start_angles = tuple(self.start.joints[body.joint(name)] for name in spec.joints)
        completed.spec = spec.model_copy(update={"start_angles": start_angles})
        super().__init__(body, completed, _NO_VELOCITY_COMMANDS)

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """Everything that determines this controller's behaviour on a given body."""
        return self._policy.digest, self.reference, self._frames.joint_velocities

    def _create_observation_builder(self) -> ObservationBuilder:
        body, reference = self._body, self.reference
        at_rest = np.zeros_like(reference.base_position)
        base = Motion(reference.base_position, reference.base_rotation, at_rest, at_rest)
        anchor = base.carry(body.kinematics([self._anchor], reference.joints)[:, 0])
        return _TrackingObservationBuilder(body, self._policy, self._frames, anchor)

    def _evaluate_network(self, observation: Array) -> Array:
        last_frame = len(self.reference.time) - 1
        return self._network(observation, min(self._network_calls, last_frame))


class _TrackingObservationBuilder(ObservationBuilder):
    """A builder that adds the terms of the reference. Each observation advances it by one frame."""

    def __init__(
        self, body: Body, policy: Policy, frames: ReferenceFrames, reference_anchor: Motion
    ) -> None:
        assert isinstance(policy.spec, TrackingSpec)
        super().__init__(body, policy.spec, _NO_VELOCITY_COMMANDS, policy.path)
        self._anchor_name = policy.spec.anchor
        self._reference_joints = np.hstack([frames.joint_positions, frames.joint_velocities])
        self._reference_anchor = reference_anchor
        self._frame = 0

    def observe(self, state: BodyState, last_action: Array) -> Array:
        observation = super().observe(state, last_action)
        self._frame = min(self._frame + 1, len(self._reference_joints) - 1)
        return observation

    def _evaluate(self, term: ObservationTerm, state: BodyState, last_action: Array) -> Array:
        match term.term:
            case "reference_joints":
                return np.asarray(self._reference_joints[self._frame])
            case "anchor_position_error":
                anchor = self._frame_motion(self._anchor_name, state)
                offset = self._reference_anchor.position[self._frame] - anchor.position
                return np.asarray(anchor.rotation.T @ offset)
            case "anchor_rotation_error":
                anchor = self._frame_motion(self._anchor_name, state)
                error = anchor.rotation.T @ self._reference_anchor.rotation[self._frame]
                return np.ravel(error[:, :2])
        return super()._evaluate(term, state, last_action)
