"""The IMU alone."""

from simlab.estimators.ekf.buffers import IMU_INPUTS
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.loop import NO_FEET
from simlab.estimators.ekf.state import RIGHT


class DeadReckoning(KinematicInertialFilter):
    """Strapdown integration with its covariance. It shows what an IMU is worth, and drifts fast."""

    needs = ("imu",)
    side, _anchoring, _reads = RIGHT, NO_FEET, IMU_INPUTS
