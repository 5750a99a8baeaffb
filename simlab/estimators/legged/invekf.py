"""The contact-aided invariant EKF of Hartley, Ghaffari, Eustice and Grizzle (IJRR 2020)."""

from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.loop import POINTS
from simlab.estimators.ekf.state import RIGHT_INVARIANT


class Invekf(KinematicInertialFilter):
    """The contact-aided invariant EKF: a point-foot filter on SE_4(3) with a right-invariant error.

    Each sole's origin is its contact point, which enters the state at touchdown. At lift-off the
    point is marginalised, which for a Gaussian only means that its rows are no longer used.
    """

    side = RIGHT_INVARIANT
    blocks_per_anchor = 1
    _foot_model = POINTS
