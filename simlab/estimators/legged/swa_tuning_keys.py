"""The tuning table of the simple weighted averaging (SWA) estimators."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from simlab.support.config import Config


class SwaTuning(Config):
    """The settings of the SWA estimators and of their attitude filter."""

    attitude: Literal["ekf", "mahony"] = "ekf"
    """The filter that estimates the IMU's attitude."""
    imu_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The weight of the IMU's attitude when it is averaged with that of leg odometry."""
    flat_floor: bool = False
    """Whether every foothold is assumed to be at the height of the first one."""
    acceleration: NonNegativeFloat = 0.3
    """The body's acceleration, which the attitude EKF treats as measurement noise (m/s²/√Hz)."""
    mahony_kp: NonNegativeFloat = 0.2
    """The proportional gain of Mahony's filter (1/s)."""
    mahony_ki: NonNegativeFloat = 0.01
    """The integral gain of Mahony's filter (1/s²)."""
