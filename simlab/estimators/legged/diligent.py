"""DILIGENT-KIO and its variants (thesis, chapter 6): one filter with two choices."""

import numpy as np

from simlab.estimators.ekf.algebra import Kalman, update, whiten
from simlab.estimators.ekf.anchors import anchor_foot, isotropic, let_drift, observe_feet, span
from simlab.estimators.ekf.landmarks import SLOTS, Sightings, Slots, use_landmarks
from simlab.estimators.ekf.prediction import (
    predict_continuous,
    predict_discrete,
    propagate,
    unbiased,
)
from simlab.estimators.ekf.state import (
    CONVENTIONS,
    LEFT,
    RIGHT,
    Densities,
    Inputs,
    KinematicInertial,
    Outputs,
    State,
    densities,
    first_block,
    record,
    record_innovation,
    reset_covariance,
    retract,
)
from simlab.estimators.interface import DEFAULT_NEEDS, Samples, Setup
from simlab.records.motion import Motion
from simlab.support.compiled import kernel


class DiligentKio(KinematicInertial):
    """An EKF on SE_2(3) × SE(3)² × T(6) whose measurements are the soles' poses on SE(3).

    Both feet are always in the state; one that is in the air gets a large process noise.
    """

    side = LEFT
    discrete = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._setup, self._started = setup, False
        self._slots = Slots(setup, self.landmark_slots)
        if self.discrete:
            self._densities = densities(setup, setup.tuning.noise.discrete_scale)

    def _filter(self, samples: Samples, inputs: Inputs, out: Outputs) -> None:
        if not self._started:
            self._place_feet(inputs)
            # The first sample has placed the feet, and must not count as a measurement too.
            inputs = inputs._replace(
                encoders_fresh=inputs.encoders_fresh & (np.arange(len(samples)) > 0)
            )
            self._started = True
        variant, seen = (self.side, self.discrete), self._slots.sightings(samples)
        _run(self._state, self._kalman, self._densities, *variant, seen, inputs, out)

    def _place_feet(self, inputs: Inputs) -> None:
        x, P = self._state, self._kalman.P
        _anchor_both(x, self._kalman, inputs, self.side)
        for foot in range(2) if self._setup.tuning.prior.independent_feet else ():
            blocks = slice(first_block(foot + 1), first_block(foot + 2))
            pose = Motion(x.vectors[blocks.start], x.rotations[foot + 1], np.zeros(3), np.zeros(3))
            root = (CONVENTIONS[self.side].from_world(pose) * self._setup.initial.sigmas)[:6, :6]
            P[blocks], P[:, blocks] = 0.0, 0.0
            P[blocks, blocks] = (root @ root.T).reshape(2, 3, 2, 3).swapaxes(1, 2)


class DiligentKioRie(DiligentKio):
    side = RIGHT


class CodiligentKio(DiligentKio):
    discrete = False


class CodiligentKioRie(DiligentKio):
    side, discrete = RIGHT, False


class DiligentKioLandmarks(DiligentKio):
    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = SLOTS


@kernel
def _anchor_both(x: State, k: Kalman, u: Inputs, side: int) -> None:
    for foot in range(2):
        anchor_foot(x, k, u, 0, foot, side)
        x.anchored[foot] = u.contact[0, foot]


@kernel
def _run(
    x: State,
    k: Kalman,
    q: Densities,
    side: int,
    discrete: bool,
    seen: Sightings,
    u: Inputs,
    out: Outputs,
) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            if discrete:
                predict_discrete(x, k, side, omega, force, dt)
            else:
                predict_continuous(x, k, side, omega, force, dt)
            propagate(k, 3, q, dt, not discrete)
        for foot in range(2):
            if x.anchored[foot] and u.contact[step, foot]:
                let_drift(x, k, foot, side, isotropic(q.stance_linear * dt, q.stance_angular * dt))
            else:
                let_drift(x, k, foot, side, isotropic(q.swing_linear * dt, q.swing_angular * dt))
            x.anchored[foot] = u.contact[step, foot]
        first, last = span(x.anchored[0], x.anchored[1])
        if u.encoders_fresh[step] and first <= last:
            rows = observe_feet(x, k, u, step, side, first, last, x.vectors)
            record_innovation(out, step, whiten(k, rows), rows)
            update(k, rows)
            retract(x, k.correction, side)
            reset_covariance(k, len(x.rotations), side)
        use_landmarks(x, k, seen, step, side, True)
        record(x, k.P, out, step)
