"""What a policy's network sees: its file's terms, with their past."""

from collections import deque

import numpy as np

from simlab.bodies.body import Body
from simlab.control.interface import BodyState
from simlab.control.policy_file import SPEEDS, PolicySpec, Term
from simlab.errors import InputError
from simlab.lie import angles
from simlab.motion.commands import command_at
from simlab.support.arrays import Array


class Observation:
    def __init__(self, body: Body, spec: PolicySpec, commands: Array, where: object) -> None:
        self._body, self._spec, self._commands = body, spec, commands
        try:
            for term in spec.observations:
                body.frame(term.frame)
        except InputError as error:
            raise InputError(f"{where}: observations: {error}") from None
        self._joints = {
            term: [body.joint(name) for name in term.joints or spec.joints]
            for term in spec.observations
        }
        self._defaults = np.zeros(len(body.joints))
        self._defaults[[body.joint(name) for name in spec.joints]] = spec.default_angles
        self._depth = spec.history + max((max(t.lags) for t in spec.observations), default=0)
        self._past: deque[list[Array]] = deque(maxlen=self._depth)  # the newest first

    def __call__(self, state: BodyState, action: Array) -> Array:
        spec, terms = self._spec, list(enumerate(self._spec.observations))
        now = [self._value(term, state, action) * term.scale for _, term in terms]
        if not self._past:
            self._past.extend(
                [[each * (spec.history_fill == "first") for each in now]] * self._depth
            )
        self._past.appendleft(now)
        ages = range(spec.history - 1, -1, -1)
        order = [(age, each) for each in terms for age in ages]
        if spec.history_order == "frames":
            order.sort(key=lambda pair: -pair[0])
        parts = (self._past[age + lag][i] for age, (i, term) in order for lag in term.lags)
        return np.concatenate([np.empty(0), *parts])

    def _value(self, term: Term, state: BodyState, action: Array) -> Array:
        joints = self._joints[term]
        match term.term:
            case "command":
                return command_at(self._commands, state.time)[[*map(SPEEDS.index, term.order)]]
            case "joint_positions":
                given = "offsets" in term.model_fields_set
                offsets = np.array(term.offsets) if given else self._defaults[joints]
                return state.joint_positions[joints] - offsets
            case "joint_velocities":
                return state.joint_velocities[joints]
            case "last_action":
                return action
            case "constant":
                return np.array(term.values)
            case "progress":
                return np.array([min(state.time / (term.duration_s or 1), 1.0)])
            case "phase_sin" | "phase_cos":
                phase = 2 * np.pi * (state.time / (term.period_s or 1) + np.array(term.offsets))
                return np.sin(phase) if term.term == "phase_sin" else np.cos(phase)
        frame = state.base
        if term.frame != "base":
            moving = state.joint_positions[None], state.joint_velocities[None]
            frame = frame.carry(self._body.kinematics([term.frame], *moving)[0, 0])
        match term.term:
            case "gravity":
                return -frame.rotation[2]
            case "euler":
                return angles.to_rpy(frame.rotation)
            case "linear_velocity":
                return frame.velocity @ frame.rotation
        return frame.angular_velocity @ frame.rotation
