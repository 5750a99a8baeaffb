"""The tables of a tuning that `wearable-kio` alone reads."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.contact_keys import Contact
from simlab.support.config import Config


class SuitNoise(Config):
    """What `wearable-kio` takes each IMU's errors to be: σ per axis, as in a sensor profile."""

    accelerometer: NonNegativeFloat = 3e-3  # m/s²/√Hz
    gyroscope: NonNegativeFloat = 5e-4  # rad/s/√Hz
    accelerometer_bias: NonNegativeFloat = 0.02  # m/s²
    accelerometer_walk: NonNegativeFloat = 0.0  # m/s³/√Hz
    gyroscope_bias: NonNegativeFloat = 0.001  # rad/s
    gyroscope_walk: NonNegativeFloat = 0.0  # rad/s²/√Hz
    wander_deg: NonNegativeFloat = 0.3
    wander_s: PositiveFloat = 2.0
    heading_deg: NonNegativeFloat = 0.2
    heading_drift_deg: NonNegativeFloat = 0.03  # per √s
    mounting_deg: NonNegativeFloat = 0.3
    wobble_deg: NonNegativeFloat = 0.0
    wobble_s: PositiveFloat = 0.5
    bandwidth_hz: NonNegativeFloat = 0.0  # of its low-pass filter; 0 if it reports means
    blow: NonNegativeFloat = 0.0  # the share of a change in its readings that a sample may miss
    legs_m: PositiveFloat = 3e-4  # of a foot's place through the legs, per sample
    # The pivot of a standing foot moves, per sample: by this speed (m/s), and by these times the
    # foot's angular speed and its acceleration.
    still: PositiveFloat = 0.001
    turning_m: NonNegativeFloat = 0.005
    shaking_s: NonNegativeFloat = 0.005


class Wearable(Config):
    """`wearable-kio`. A measurement whose σ is 0 is not used."""

    # By default `inertial`, unless `rigid_feet` or `covariance_resets` ask for the thesis's.
    filter: Literal["auto", "inertial", "thesis"] = "auto"
    ik: Literal["qp", "pseudo-inverse"] = "qp"
    ik_gain: PositiveFloat = 10.0  # 1/s
    contact: Contact = Contact(
        make=0.06, release=0.04, make_hold_s=0.0, release_hold_s=0.0
    )  # per vertex
    terrain_height: NonNegativeFloat = 0.03  # m
    # The rest is for the thesis's filter alone.
    # Densities of the random walks of the base's velocities, and of the feet's velocities.
    base_linear: PositiveFloat = 1.0
    base_angular: PositiveFloat = 2.0
    contact_linear: NonNegativeFloat = 1e-3
    contact_angular: NonNegativeFloat = 1e-2
    # σ per sample.
    gyroscope: PositiveFloat = 0.01  # rad/s
    joint: PositiveFloat = 0.00872  # rad
    zero_velocity: PositiveFloat = 0.05  # m/s and rad/s
    contact_plane: NonNegativeFloat = 0.1  # rad
    orientation: NonNegativeFloat = 0.002  # of the base, by the inverse kinematics, rad
    lasting_deg: NonNegativeFloat = 0.5  # has no effect: such errors are in the table `suit`
    rigid_feet: bool = False  # take a foot to be still as soon as one vertex touches
    covariance_resets: bool = False
    terrain_form: Literal["left-invariant", "non-invariant"] = (
        "non-invariant"  # differ in their resets
    )

    @property
    def is_thesis(self) -> bool:
        return self.filter == "thesis" or (
            self.filter == "auto" and (self.rigid_feet or self.covariance_resets)
        )
