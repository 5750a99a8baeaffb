"""The observability-constrained EKF of Rotella, Bloesch, Righetti and Schaal (IROS 2014)."""

from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.state import DECOUPLED


class Ocekf(KinematicInertialFilter):
    """The observability-constrained EKF for flat feet.

    Vectors have additive errors, and rotations have multiplicative errors. To keep yaw unobservable,
    the yaw columns of the Jacobians are evaluated at first estimates: the predicted position and
    velocity, and each foothold as it was at touchdown. The tilt columns need no such constraint. If
    they also use first estimates, the filter diverges from a large initial error.
    """

    side = DECOUPLED
