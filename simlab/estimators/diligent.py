"""DILIGENT-KIO (thesis, chapter 6)."""

import numpy as np

from simlab.estimators.anchors import anchor_foot, isotropic, let_drift, observe_feet, span
from simlab.estimators.inertial import predict_discrete, propagate, unbiased
from simlab.estimators.interface import Incremental, Samples, Setup
from simlab.estimators.kalman import Kalman, update, whiten
from simlab.estimators.state import (
    ANCHORS,
    CONVENTIONS,
    LEFT,
    Densities,
    Inputs,
    Outputs,
    State,
    densities,
    initial_state,
    inputs_of,
    outputs_for,
    record,
    reset_covariance,
    retract,
    trajectory_of,
)
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.support.compiled import kernel


class DiligentKio(Incremental):
    """An EKF on SE_2(3) × SE(3)² × T(6) whose measurements are the soles' poses on SE(3).

    Both feet are always in the state; one that is in the air gets a large process noise.
    """

    side = LEFT

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._state, self._kalman = initial_state(setup, self.side)
        self._densities = densities(setup, setup.tuning.noise.discrete_scale)
        self._started = False

    def run(self, samples: Samples) -> Trajectory:
        inputs, out = inputs_of(samples), outputs_for(samples)
        if not self._started:
            self._place_feet(inputs)
        _run(self._state, self._kalman, self._densities, self.side, not self._started, inputs, out)
        self._started = True
        return trajectory_of(out, samples, self.side)

    def _place_feet(self, inputs: Inputs) -> None:
        x, P = self._state, self._kalman.P
        _anchor_both(x, self._kalman, inputs, self.side)
        for foot in range(2) if self._setup.tuning.prior.independent_feet else ():
            blocks = slice(ANCHORS + 2 * foot, ANCHORS + 2 * foot + 2)
            pose = Motion(x.vectors[blocks.start], x.rotations[foot + 1], np.zeros(3), np.zeros(3))
            root = (CONVENTIONS[self.side].from_world(pose) * self._setup.initial.sigmas)[:6, :6]
            P[blocks], P[:, blocks] = 0.0, 0.0
            P[blocks, blocks] = (root @ root.T).reshape(2, 3, 2, 3).swapaxes(1, 2)


@kernel
def _anchor_both(x: State, k: Kalman, u: Inputs, side: int) -> None:
    for foot in range(2):
        anchor_foot(x, k, u, 0, foot, side)
        x.anchored[foot] = u.contact[0, foot]


@kernel
def _run(
    x: State, k: Kalman, q: Densities, side: int, starting: bool, u: Inputs, out: Outputs
) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            predict_discrete(x, k, side, omega, force, dt)
            propagate(k, 3, q, dt, False)
        for foot in range(2):
            if x.anchored[foot] and u.contact[step, foot]:
                let_drift(x, k, foot, side, isotropic(q.stance_linear * dt, q.stance_angular * dt))
            else:
                let_drift(x, k, foot, side, isotropic(q.swing_linear * dt, q.swing_angular * dt))
            x.anchored[foot] = u.contact[step, foot]
        first, last = span(x.anchored[0], x.anchored[1])
        # The first sample has placed the feet already, and must not count twice.
        if u.encoders_fresh[step] and first <= last and not (starting and step == 0):
            rows = observe_feet(x, k, u, step, side, first, last, x.vectors)
            whiten(k, rows)
            update(k, rows)
            retract(x, k.correction, side)
            reset_covariance(k, len(x.rotations), side)
        record(x, k.P, out, step)
