"""invariant-kio, the default estimator for robots."""

from simlab.estimators.anchors import anchor_foot, isotropic, let_drift, observe_feet, span
from simlab.estimators.inertial import predict_right, propagate, unbiased
from simlab.estimators.interface import Incremental, Samples, Setup
from simlab.estimators.kalman import Kalman, update, whiten
from simlab.estimators.state import (
    RIGHT,
    Densities,
    Inputs,
    Outputs,
    State,
    densities,
    initial_state,
    inputs_of,
    outputs_for,
    record,
    retract,
    trajectory_of,
)
from simlab.records.estimate import Trajectory
from simlab.support.compiled import kernel


class InvariantKio(Incremental):
    """A flat-foot filter on SE_2(3) × SE(3)² with a right-invariant error.

    It has no covariance reset, which would leak information into position and yaw, and it anchors
    each foot anew at touchdown, with its correlation to the base.
    """

    def __init__(self, setup: Setup) -> None:
        self._state, self._kalman = initial_state(setup, RIGHT)
        self._densities = densities(setup)

    def run(self, samples: Samples) -> Trajectory:
        out = outputs_for(samples)
        _run(self._state, self._kalman, self._densities, inputs_of(samples), out)
        return trajectory_of(out, samples, RIGHT)


@kernel
def _run(x: State, k: Kalman, q: Densities, u: Inputs, out: Outputs) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            predict_right(x, k, omega, force, dt)
            propagate(k, 3, q, dt, False)
        for foot in range(2):
            x.anchored[foot] &= u.contact[step, foot]
            if x.anchored[foot]:
                let_drift(x, k, foot, RIGHT, isotropic(q.stance_linear * dt, q.stance_angular * dt))
        if u.encoders_fresh[step]:
            first, last = span(x.anchored[0], x.anchored[1])
            if first <= last:
                rows = observe_feet(x, k, u, step, RIGHT, first, last, x.vectors)
                whiten(k, rows)
                update(k, rows)
                retract(x, k.correction, RIGHT)
            for foot in range(2):
                if u.contact[step, foot] and not x.anchored[foot]:
                    anchor_foot(x, k, u, step, foot, RIGHT)
        record(x, k.P, out, step)
