"""Inertial dead reckoning."""

from simlab.estimators.ekf.buffers import IMU_INPUTS
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.loop import NO_FEET
from simlab.estimators.ekf.state import RIGHT_INVARIANT


class DeadReckoning(KinematicInertialFilter):
    """Strapdown integration of the IMU alone, with its covariance.

    It drifts quickly, and serves as a baseline that shows the quality of an IMU.
    """

    needs = ("imu",)
    side = RIGHT_INVARIANT
    _foot_model = NO_FEET
    _input_fields = IMU_INPUTS
