"""invariant-kio, the default estimator for robots."""

from simlab.estimators.ekf.filter import KinematicInertial
from simlab.estimators.ekf.landmarks import SLOTS
from simlab.estimators.ekf.state import (
    RIGHT,
)
from simlab.estimators.interface import DEFAULT_NEEDS


class InvariantKio(KinematicInertial):
    """A filter on SE_2(3) × SE(3)² with a right-invariant error, whose feet roll.

    It has no covariance reset, which would leak information into position and yaw. It anchors each
    foot anew at touchdown, with its correlation to the base, and lets it turn about its contact point.
    examples/invariant_kio.py is the same in plain NumPy.
    """

    side, _adaptive = RIGHT, True


class InvariantKioLandmarks(InvariantKio):
    """invariant-kio with the poses of the landmarks that it saw last in its state."""

    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = SLOTS
