"""The observability-constrained EKF of Rotella, Bloesch, Righetti and Schaal (IROS 2014)."""

from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.state import (
    DECOUPLED,
)


class Ocekf(KinematicInertialFilter):
    """A flat-foot filter with additive vector errors and multiplicative rotation errors.

    The yaw columns of its Jacobians use first estimates: the predicted position and velocity, and
    each foothold as it was at touchdown. That keeps yaw unobservable. The tilt columns need no
    constraint, and with first estimates there too the filter diverges from a large initial error.
    """

    side = DECOUPLED
