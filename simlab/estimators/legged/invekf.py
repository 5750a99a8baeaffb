"""The contact-aided invariant EKF of Hartley, Ghaffari, Eustice and Grizzle (IJRR 2020)."""

from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.loop import POINTS
from simlab.estimators.ekf.state import RIGHT


class Invekf(KinematicInertialFilter):
    """A point-foot filter on SE_4(3) with a right-invariant error. Each sole's origin is its point.

    A contact enters the state at touchdown. At lift-off it is marginalised, which for a Gaussian
    means that its rows are no longer used.
    """

    side, _anchoring, blocks_per_anchor = RIGHT, POINTS, 1
