"""The observability-constrained EKF of Rotella, Bloesch, Righetti and Schaal (IROS 2014)."""

from simlab.estimators.ekf.algebra import Kalman, update, whiten
from simlab.estimators.ekf.anchors import anchor_foot, isotropic, let_drift, observe_feet, span
from simlab.estimators.ekf.prediction import predict_decoupled, propagate, unbiased
from simlab.estimators.ekf.state import (
    DECOUPLED,
    POSITION,
    VELOCITY,
    Densities,
    Inputs,
    KinematicInertial,
    Outputs,
    State,
    first_block,
    record,
    record_innovation,
    retract,
)
from simlab.estimators.interface import Samples, Setup
from simlab.lie.fixed import set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import kernel


class Ocekf(KinematicInertial):
    """A flat-foot filter with additive vector errors and multiplicative rotation errors.

    The yaw columns of its Jacobians use first estimates: the predicted position and velocity, and
    each foothold as it was at touchdown. That keeps yaw unobservable. The tilt columns need no
    constraint, and with first estimates there too the filter diverges from a large initial error.
    """

    side = DECOUPLED

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._first_estimates = self._state.vectors.copy()

    def _filter(self, samples: Samples, inputs: Inputs, out: Outputs) -> None:
        _run(self._state, self._kalman, self._densities, self._first_estimates, inputs, out)


@kernel
def _run(
    x: State, k: Kalman, q: Densities, first_estimates: Array, u: Inputs, out: Outputs
) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            p, v = vec(first_estimates[POSITION]), vec(first_estimates[VELOCITY])
            predict_decoupled(x, k, omega, force, dt, p, v)
            propagate(k, 3, q, dt, False)
            for block in (POSITION, VELOCITY):
                set_vec(first_estimates[block], vec(x.vectors[block]))
        for foot in range(2):
            x.anchored[foot] &= u.contact[step, foot]
            if x.anchored[foot]:
                let_drift(
                    x, k, foot, DECOUPLED, isotropic(q.stance_linear * dt, q.stance_angular * dt)
                )
        if u.encoders_fresh[step]:
            first, last = span(x.anchored[0], x.anchored[1])
            if first <= last:
                rows = observe_feet(x, k, u, step, DECOUPLED, first, last, first_estimates)
                record_innovation(out, step, whiten(k, rows), rows)
                update(k, rows)
                retract(x, k.correction, DECOUPLED)
            for foot in range(2):
                if u.contact[step, foot] and not x.anchored[foot]:
                    anchor_foot(x, k, u, step, foot, DECOUPLED)
                    block = first_block(foot + 1)
                    # The foothold inherits its yaw column from the base's first estimate.
                    moved = sub(vec(x.vectors[POSITION]), vec(first_estimates[POSITION]))
                    set_vec(first_estimates[block], sub(vec(x.vectors[block]), moved))
        record(x, k.P, out, step)
