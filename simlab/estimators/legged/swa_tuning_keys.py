"""The tuning table of the SWA estimators."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from simlab.support.config import Config


class SwaTuning(Config):
    """The SWA family."""

    attitude: Literal["ekf", "mahony"] = "ekf"
    """The filter that gives the IMU's attitude."""
    imu_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The weight of the IMU's attitude in the average with the legs'."""
    flat_floor: bool = False
    """Whether each foot lands at the first one's height."""
    acceleration: NonNegativeFloat = 0.3
    """The body's own acceleration, which the attitude's EKF takes for noise (m/s²/√Hz)."""
    mahony_kp: NonNegativeFloat = 0.2
    """The proportional gain of Mahony's filter (1/s)."""
    mahony_ki: NonNegativeFloat = 0.01
    """The integral gain of Mahony's filter (1/s²)."""
