"""The tables of a tuning that `invariant-kio` alone reads, and that of the SWA family."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from simlab.estimators.retired_keys import RetiredSlip, RetiredStance
from simlab.support.config import Config


class Stance(RetiredStance):
    """How a standing foot moves, beyond `[noise]`. docs/invariant-kio.md has the formulas."""

    turn: NonNegativeFloat = (
        0.1  # √s; the density of its turning, per rad/s that it is seen to turn
    )
    pivot_m: NonNegativeFloat = 0.0035  # m·√s; that of its contact point's motion, per the same
    creep: NonNegativeFloat = 0.001  # √s; the same, per m/s at which the body passes over it
    landing: NonNegativeFloat = 0.08  # √s; the same, per m/s at which it landed
    settling_s: PositiveFloat = 0.03  # in which a landing fades
    drift: NonNegativeFloat = 0.002  # s/m; the share of the way that is lost for good, per m/s
    give_m: NonNegativeFloat = 0.001  # σ of how far ground and leg give under the body's weight
    # Without a centre of pressure, a sole whose edge is this far below its middle stands on it.
    flatness_m: PositiveFloat = 0.003
    level_floor_m: NonNegativeFloat = 0.0  # σ of a level floor's flatness; 0 assumes no such floor


class Slip(RetiredSlip):
    gate: NonNegativeFloat = 0.0  # with any value but 0, signs of a slide widen the covariance


class ImuSampling(Config):
    """How the IMU's readings differ from exact means over their intervals."""

    bandwidth_hz: NonNegativeFloat = 0.0  # of its second-order low-pass filter; 0 for none
    aliasing_hz: NonNegativeFloat = (
        0.0  # how fast the signal may change unseen between two readings
    )
    lag_s: NonNegativeFloat = 0.0  # σ of how late it is against the encoders


class Averaging(Config):
    """The SWA family."""

    attitude: Literal["ekf", "mahony"] = "ekf"
    imu_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    flat_floor: bool = False
    acceleration: NonNegativeFloat = 0.3  # the body's own, as the EKF's noise, m/s²/√Hz
    mahony_kp: NonNegativeFloat = 0.2  # 1/s
    mahony_ki: NonNegativeFloat = 0.01  # 1/s²
