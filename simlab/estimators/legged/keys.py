"""The tables of a tuning that `invariant-kio` alone reads, and that of the SWA family."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from simlab.support.config import Config


class Stance(Config):
    """What `invariant-kio` adds to a standing foot's noise densities."""

    # It turns about its contact point: by `turning` times its squared angular speed less `still`²,
    turning: NonNegativeFloat = 10.0  # rad/s/√Hz per (rad/s)²
    still: NonNegativeFloat = 0.02  # rad/s
    # and by `rolling` once the pressure is further than `edge` of the way to the sole's edge.
    rolling: NonNegativeFloat = 0.0  # rad/s/√Hz
    edge: PositiveFloat = 0.85
    flatness_m: PositiveFloat = 0.001  # a sole whose edge is this far below its middle is on it
    # The contact point moves, by these times:
    pivot_m: NonNegativeFloat = 0.002  # that angular speed; m/√Hz
    landing: NonNegativeFloat = 0.1  # the speed at touchdown, which fades over `settling_s`; 1/√Hz
    settling_s: PositiveFloat = 0.03
    light: NonNegativeFloat = 0.1  # the load's shortfall from `firm`, in weights; m/s/√Hz
    firm: PositiveFloat = 0.35
    sweep: NonNegativeFloat = 0.003  # the squared speed of the sole under the IMU; s/m/√Hz
    # The leg flexes, by these times the rate at which its load changes, in weights per second.
    flex_linear: NonNegativeFloat = 0.0  # m/√Hz
    flex_tilt: NonNegativeFloat = 0.0  # rad/√Hz
    flex_yaw: NonNegativeFloat = 0.0  # rad/√Hz
    level_floor_m: NonNegativeFloat = 0.0  # σ of a level floor's flatness; 0 assumes no such floor


class Slip(Config):
    """Once a sole moves in its plane, `invariant-kio` takes the ground to be slippery for `hold_s`."""

    gate: NonNegativeFloat = 0.0  # 0 turns it off, and any other value on
    speed: PositiveFloat = 0.01  # m/s
    spin: PositiveFloat = 0.02  # rad/s
    timing_s: NonNegativeFloat = 0.03  # by which the encoders' stamps may be off the IMU's
    hold_s: NonNegativeFloat = 2.0
    linear: NonNegativeFloat = 0.03  # m/s/√Hz
    yaw: NonNegativeFloat = 0.1  # rad/s/√Hz
    # Densities on the horizontal velocity: as a slide is first suspected, and during it.
    onset: NonNegativeFloat = 0.0  # times the accelerometer's
    drag: NonNegativeFloat = 0.0  # m/s²/√Hz


class Averaging(Config):
    """The SWA family."""

    attitude: Literal["ekf", "mahony"] = "ekf"
    imu_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    flat_floor: bool = False
    acceleration: NonNegativeFloat = 0.3  # the body's own, as the EKF's noise, m/s²/√Hz
    mahony_kp: NonNegativeFloat = 0.2  # 1/s
    mahony_ki: NonNegativeFloat = 0.01  # 1/s²
