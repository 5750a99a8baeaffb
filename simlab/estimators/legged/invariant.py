"""invariant-kio, the default estimator for robots."""

from simlab.estimators.ekf.algebra import Kalman, update, whiten
from simlab.estimators.ekf.anchors import anchor_foot, let_drift, observe_feet, span
from simlab.estimators.ekf.landmarks import SLOTS, Sightings, Slots, use_landmarks
from simlab.estimators.ekf.prediction import predict_right, propagate, unbiased
from simlab.estimators.ekf.slip import (
    SlipModel,
    doubt,
    sliding_noise,
    slip_model,
    slipped,
    watch_turning,
)
from simlab.estimators.ekf.stance import StanceModel, stance_model, stance_noise
from simlab.estimators.ekf.state import (
    RIGHT,
    Densities,
    Inputs,
    KinematicInertial,
    Outputs,
    State,
    record,
    record_innovation,
    retract,
)
from simlab.estimators.interface import DEFAULT_NEEDS, Samples, Setup
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel


class InvariantKio(KinematicInertial):
    """A flat-foot filter on SE_2(3) × SE(3)² with a right-invariant error.

    It has no covariance reset, which would leak information into position and yaw. It anchors each
    foot anew at touchdown, with its correlation to the base, and trusts it as its wrench allows.
    """

    side = RIGHT

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._feet = (stance_model(setup), slip_model(setup))
        self._slots = Slots(setup, self.landmark_slots)

    def _filter(self, samples: Samples, inputs: Inputs, out: Outputs) -> None:
        state, seen = (self._state, self._kalman), self._slots.sightings(samples)
        _run(*state, self._densities, *self._feet, floats(samples.wrench), seen, inputs, out)


class InvariantKioLandmarks(InvariantKio):
    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = SLOTS


@kernel
def _run(
    x: State,
    k: Kalman,
    q: Densities,
    stance: StanceModel,
    slip: SlipModel,
    wrench: Array,
    seen: Sightings,
    u: Inputs,
    out: Outputs,
) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            predict_right(x, k, omega, force, dt)
            propagate(k, 3, q, dt, False)
        slip.remaining[0] -= dt
        for foot in range(2):
            x.anchored[foot] &= u.contact[step, foot]
            noise = stance_noise(stance, foot, wrench[step, foot], dt)
            if x.anchored[foot]:
                let_drift(x, k, foot, RIGHT, noise)
                if slip.remaining[0] > 0:
                    let_drift(x, k, foot, RIGHT, sliding_noise(slip, dt))
        if u.encoders_fresh[step]:
            first, last = span(x.anchored[0], x.anchored[1])
            if first <= last:
                rows = observe_feet(x, k, u, step, RIGHT, first, last, x.vectors)
                record_innovation(out, step, whiten(k, rows), rows)
                if slipped(slip, k.residual, first, last, dt):
                    doubt(x, k, slip)
                    x.anchored[:2] = False
                else:
                    update(k, rows)
                    retract(x, k.correction, RIGHT)
                    watch_turning(slip, k.correction, u.sole_covariance[step], first, last, dt)
            for foot in range(2):
                if u.contact[step, foot] and not x.anchored[foot]:
                    anchor_foot(x, k, u, step, foot, RIGHT)
        use_landmarks(x, k, seen, step, RIGHT, False)
        record(x, k.P, out, step)
