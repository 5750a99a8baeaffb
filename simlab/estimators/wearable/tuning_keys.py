"""The tables of a tuning that `wearable-kio` alone reads."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.contact.tuning_keys import ContactThresholds
from simlab.estimators.tuning_table import TuningTable
from simlab.support.config import Config


class SuitNoiseTuning(TuningTable):
    """What `wearable-kio` takes each IMU's errors to be: σ per axis, as in a sensor profile."""

    table_name = "suit"

    accelerometer: NonNegativeFloat = 3e-3
    """The accelerometer's white noise (m/s²/√Hz)."""
    gyroscope: NonNegativeFloat = 5e-4
    """The gyroscope's white noise (rad/s/√Hz)."""
    accelerometer_bias: NonNegativeFloat = 0.02
    """σ of the accelerometer's initial bias (m/s²)."""
    accelerometer_walk: NonNegativeFloat = 0.0
    """The random walk of the accelerometer's bias (m/s³/√Hz)."""
    gyroscope_bias: NonNegativeFloat = 0.001
    """σ of the gyroscope's initial bias (rad/s)."""
    gyroscope_walk: NonNegativeFloat = 0.0
    """The random walk of the gyroscope's bias (rad/s²/√Hz)."""
    orientation_drift_deg: NonNegativeFloat = 0.3
    """The orientation's slow error about every axis (°)."""
    orientation_drift_s: PositiveFloat = 2.0
    """The correlation time of `orientation_drift_deg` (s)."""
    heading_deg: NonNegativeFloat = 0.2
    """The heading's constant error (°)."""
    heading_drift_deg: NonNegativeFloat = 0.03
    """The random walk of the heading's error (°/√s)."""
    mounting_deg: NonNegativeFloat = 0.3
    """The constant error of an IMU on its segment (°)."""
    wobble_deg: NonNegativeFloat = 0.0
    """How far an IMU turns on the skin (°)."""
    wobble_s: PositiveFloat = 0.5
    """The correlation time of `wobble_deg` (s)."""
    bandwidth_hz: NonNegativeFloat = 0.0
    """The cut-off of the IMUs' low-pass filter, or 0 if they report means (Hz)."""
    impact_gain: NonNegativeFloat = 0.0
    """The share of a change in its readings that a sample may miss."""
    kinematics_std_m: PositiveFloat = 3e-4
    """σ of a foot's place through the legs, per sample (m)."""
    zupt_std: PositiveFloat = 0.001
    """σ of the speed of a standing foot's pivot, per sample (m/s)."""
    zupt_rate_gain: NonNegativeFloat = 0.005
    """What adds to `zupt_std`, per rad/s at which the foot turns (m)."""
    zupt_accel_gain: NonNegativeFloat = 0.005
    """What adds to `zupt_std`, per m/s² of the foot's acceleration (s)."""


class WearableTuning(Config):
    """`wearable-kio`. A measurement whose σ is 0 is not used."""

    filter: Literal["auto", "inertial", "thesis"] = "auto"
    """`auto` is `inertial`, unless `rigid_feet` or `covariance_resets` ask for the thesis's."""
    ik: Literal["qp", "pseudo-inverse"] = "qp"
    """The inverse kinematics. Only `qp` keeps the joints within their limits."""
    ik_gain: PositiveFloat = 10.0
    """How fast the inverse kinematics follows the orientations (1/s)."""
    contact: ContactThresholds = ContactThresholds(
        make=0.06, release=0.04, make_hold_s=0.0, release_hold_s=0.0
    )
    """The thresholds on each corner of a shoe."""
    terrain_height: NonNegativeFloat = 0.03
    """σ of the floor's flatness (m)."""
    base_linear: PositiveFloat = 1.0
    """For the thesis's filter, as all below: the base's acceleration (m/s²/√Hz)."""
    base_angular: PositiveFloat = 2.0
    """The base's angular acceleration (rad/s²/√Hz)."""
    contact_linear: NonNegativeFloat = 1e-3
    """The velocity of a corner in contact (m/s/√Hz)."""
    contact_angular: NonNegativeFloat = 1e-2
    """The angular velocity of a foot in contact (rad/s/√Hz)."""
    gyroscope: PositiveFloat = 0.01
    """σ of the base's gyroscope, per sample (rad/s)."""
    joint: PositiveFloat = 0.00872
    """σ of a joint's angle (rad)."""
    zero_velocity: PositiveFloat = 0.05
    """σ of a standing foot's velocities (m/s and rad/s)."""
    contact_plane: NonNegativeFloat = 0.1
    """σ of a flat foot's tilt (rad)."""
    orientation: NonNegativeFloat = 0.002
    """σ of the base's orientation by the inverse kinematics (rad)."""
    lasting_deg: NonNegativeFloat = 0.5
    """It has no effect. Such errors are in the table `suit`."""
    rigid_feet: bool = False
    """Whether a foot is taken to be still as soon as one corner touches."""
    covariance_resets: bool = False
    """Whether the covariance is reset after each update."""
    terrain_form: Literal["left-invariant", "non-invariant"] = "non-invariant"
    """The form of the floor's update. They differ in their resets."""

    @property
    def is_thesis(self) -> bool:
        return self.filter == "thesis" or (
            self.filter == "auto" and (self.rigid_feet or self.covariance_resets)
        )
