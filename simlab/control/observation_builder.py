"""The observation vector of a policy, which is built from the terms that its file lists."""

from collections import deque

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState
from simlab.control.policy_file import SPEEDS, ObservationTerm, PolicySpec
from simlab.errors import InputError
from simlab.lie import angles
from simlab.motion.commands import command_at
from simlab.records.motion import Motion
from simlab.support.arrays import Array

_ZERO_COMMAND = 0.01  # A commanded speed below this magnitude (m/s or rad/s) counts as zero.


class ObservationBuilder:
    """A builder of a policy's observations, which keeps the history that they include.

    Args:
        body: The robot.
        spec: The contents of the policy file.
        commands: The schedule of velocity commands.
        where: The policy file, for error messages.
    """

    def __init__(self, body: Body, spec: PolicySpec, commands: Array, where: object) -> None:
        self._body, self._spec, self._commands = body, spec, commands
        terms = spec.observations
        try:
            for term in terms:
                body.frame(term.frame)
        except InputError as error:
            raise InputError(f"{where}: observations: {error}") from None
        # These are the columns of each list of joint names. A term without one uses all driven joints.
        self._joints = {
            term.joints: np.array([body.joint(name) for name in term.joints or spec.joints])
            for term in terms
        }
        self._scales = [np.array(term.scale) for term in terms]
        self._default_angles = np.zeros(len(body.joints))
        self._default_angles[[body.joint(name) for name in spec.joints]] = spec.default_angles

        # An entry of the history holds the values of all terms at one call. The newest comes first.
        self._depth = spec.history + max((max(term.lags) for term in terms), default=0)
        self._history: deque[list[Array]] = deque(maxlen=self._depth)
        # The observation lists the history from oldest to newest. It is grouped either by instant
        # (`frames`) or by term. A term's `lags` add further past values at each of its places.
        ages, indices = range(spec.history - 1, -1, -1), range(len(terms))
        if spec.history_order == "frames":
            order = [(age, index) for age in ages for index in indices]
        else:
            order = [(age, index) for index in indices for age in ages]
        # The history entry and the term that make up each part of the observation.
        self._layout = [(age + lag, index) for age, index in order for lag in terms[index].lags]

    def observe(self, state: BodyState, last_action: Array) -> Array:
        """Add a state to the history, and return the observation vector."""
        spec = self._spec
        values = []
        for term, scale in zip(spec.observations, self._scales, strict=True):
            value = self._evaluate(term, state, last_action)
            if term.clip:
                value = value.clip(*term.clip)
            values.append(value * scale)
        if not self._history:  # At the first call, the past is filled with copies or with zeros.
            filler = values if spec.history_fill == "first" else [0 * value for value in values]
            self._history.extend([filler] * self._depth)
        self._history.appendleft(values)
        parts = [self._history[age][index] for age, index in self._layout]
        return np.concatenate([np.empty(0), *parts])

    def _evaluate(self, term: ObservationTerm, state: BodyState, last_action: Array) -> Array:
        """Return the current, unscaled values of one term of the observation."""
        match term.term:
            case "command":
                order = [SPEEDS.index(speed) for speed in term.order]
                return command_at(self._commands, state.time).take(order)
            # Offsets that the file gives explicitly replace the default angles.
            case "joint_positions" if "offsets" in term.model_fields_set:
                return state.joint_positions[self._joints[term.joints]] - np.array(term.offsets)
            case "joint_positions":
                return (state.joint_positions - self._default_angles)[self._joints[term.joints]]
            case "joint_velocities":
                return state.joint_velocities[self._joints[term.joints]]
            case "last_action":
                return last_action
            case "constant":
                return np.array(term.values)
            case "progress":
                return np.array([min(state.time / (term.duration_s or 1), 1.0)])
            case "phase_sin" | "phase_cos":
                return self._evaluate_phase_term(term, state.time)
        return self._evaluate_frame_term(term, state)

    def _evaluate_phase_term(self, term: ObservationTerm, time: float) -> Array:
        """Return the sine or the cosine of the gait phase, for each of the term's offsets."""
        if term.at_zero_command is not None:
            speeds = command_at(self._commands, time)
            if np.abs(speeds).max() < _ZERO_COMMAND:
                return np.full(len(term.offsets), term.at_zero_command)
        phase = 2 * np.pi * (time / (term.period_s or 1) + np.array(term.offsets))
        return np.sin(phase) if term.term == "phase_sin" else np.cos(phase)

    def _evaluate_frame_term(self, term: ObservationTerm, state: BodyState) -> Array:
        """Return a term that describes the motion of a frame. Vectors are in that frame's axes."""
        frame = self._frame_motion(term.frame, state)
        match term.term:
            case "gravity":
                # The last row of R is the world's up direction in the frame's axes.
                return -frame.rotation[2]
            case "euler":
                return angles.to_rpy(frame.rotation)
            case "linear_velocity":
                return frame.velocity @ frame.rotation
        return frame.angular_velocity @ frame.rotation

    def _frame_motion(self, name: str, state: BodyState) -> Motion:
        """Return the motion of one of the body's frames in the world."""
        if name == "base":
            return state.base
        joints = state.joint_positions[None], state.joint_velocities[None]
        return state.base.carry(self._body.kinematics([name], *joints)[0, 0])
