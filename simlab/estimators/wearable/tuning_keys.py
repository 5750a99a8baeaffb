"""The tuning tables of `wearable-kio`. docs/wearable-kio.md describes how they are used."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.contact.tuning_keys import ContactThresholds
from simlab.estimators.tuning_table import TuningTable
from simlab.support.config import Config


class SuitNoiseTuning(TuningTable):
    """The errors that `wearable-kio` assumes for each IMU of the suit. Each value applies per axis."""

    table_name = "suit"

    accelerometer: NonNegativeFloat = 3e-3
    """The white noise density of each accelerometer (m/s²/√Hz)."""
    gyroscope: NonNegativeFloat = 5e-4
    """The white noise density of each gyroscope (rad/s/√Hz)."""
    accelerometer_bias: NonNegativeFloat = 0.02
    """The prior σ of each accelerometer's bias (m/s²)."""
    accelerometer_walk: NonNegativeFloat = 0.0
    """The random walk density of each accelerometer's bias (m/s³/√Hz)."""
    gyroscope_bias: NonNegativeFloat = 0.001
    """The prior σ of each gyroscope's bias (rad/s)."""
    gyroscope_walk: NonNegativeFloat = 0.0
    """The random walk density of each gyroscope's bias (rad/s²/√Hz)."""
    orientation_drift_deg: NonNegativeFloat = 0.3
    """The σ of the slowly varying (Gauss-Markov) error of each reported orientation (°)."""
    orientation_drift_s: PositiveFloat = 2.0
    """The correlation time of the orientation error in `orientation_drift_deg` (s)."""
    heading_deg: NonNegativeFloat = 0.2
    """The prior σ of each IMU's heading offset, which is its error about the vertical (°)."""
    heading_drift_deg: NonNegativeFloat = 0.03
    """The random walk density of each IMU's heading offset (°/√s)."""
    mounting_deg: NonNegativeFloat = 0.3
    """The σ of the constant misalignment between an IMU and its body segment (°)."""
    wobble_deg: NonNegativeFloat = 0.0
    """The σ of the soft-tissue artefact, which is the rotation of an IMU relative to the bone (°)."""
    wobble_s: PositiveFloat = 0.5
    """The correlation time of the soft-tissue artefact in `wobble_deg` (s)."""
    bandwidth_hz: NonNegativeFloat = 0.0
    """The cut-off frequency of the IMUs' low-pass filter, or 0 if they report interval means (Hz)."""
    impact_gain: NonNegativeFloat = 0.0
    """The noise from undersampled impacts, as a fraction of the change between two readings."""
    kinematics_std_m: PositiveFloat = 3e-4
    """The σ, per sample, of a foot's position relative to the base from the leg kinematics (m)."""
    zupt_std: PositiveFloat = 0.001
    """The σ, per sample, of the zero-velocity update (ZUPT) at a stance foot's contact point (m/s)."""
    zupt_rate_gain: NonNegativeFloat = 0.005
    """The ZUPT noise that is added in quadrature, per rad/s of the foot's angular velocity (m)."""
    zupt_accel_gain: NonNegativeFloat = 0.005
    """The ZUPT noise that is added in quadrature, per m/s² of the foot's acceleration (s)."""


class WearableTuning(Config):
    """The settings of `wearable-kio`: the choice of filter, and the noise of the thesis filter."""

    filter: Literal["auto", "inertial", "thesis"] = "auto"
    """The filter to run. `auto` means `inertial`, unless `rigid_feet` or `covariance_resets` is set."""
    ik: Literal["qp", "pseudo-inverse"] = "qp"
    """The solver of the inverse kinematics. Only `qp` keeps the joints within their limits."""
    ik_gain: PositiveFloat = 10.0
    """The feedback gain with which the inverse kinematics tracks the measured orientations (1/s)."""
    contact: ContactThresholds = ContactThresholds(
        make=0.06, release=0.04, make_hold_s=0.0, release_hold_s=0.0
    )
    """The contact detection thresholds for the normal force at each corner of a shoe."""
    terrain_height: NonNegativeFloat = 0.03
    """The σ of the height of a level floor (m). With 0, the floor is not assumed to be level."""
    base_linear: PositiveFloat = 1.0
    """In the thesis filter, the noise density of the base's linear acceleration (m/s²/√Hz)."""
    base_angular: PositiveFloat = 2.0
    """In the thesis filter, the noise density of the base's angular acceleration (rad/s²/√Hz)."""
    contact_linear: NonNegativeFloat = 1e-3
    """In the thesis filter, the noise density of the velocity of a sole corner in contact (m/s/√Hz)."""
    contact_angular: NonNegativeFloat = 1e-2
    """In the thesis filter, the noise density of a stance foot's angular velocity (rad/s/√Hz)."""
    gyroscope: PositiveFloat = 0.01
    """In the thesis filter, the σ of one reading of the base's gyroscope (rad/s)."""
    joint: PositiveFloat = 0.00872
    """In the thesis filter, the σ of a joint angle from the inverse kinematics (rad)."""
    zero_velocity: PositiveFloat = 0.05
    """In the thesis filter, the σ of a stance foot's linear and angular velocity (m/s and rad/s)."""
    contact_plane: NonNegativeFloat = 0.1
    """In the thesis filter, the σ of a flat foot's tilt (rad). With 0, this measurement is not used."""
    orientation: NonNegativeFloat = 0.002
    """In the thesis filter, the σ of the base's measured orientation (rad). With 0, it is not used."""
    lasting_deg: NonNegativeFloat = 0.5
    """This key has no effect. The table `[suit]` describes the slowly varying orientation errors."""
    rigid_feet: bool = False
    """In the thesis filter, whether a whole foot is assumed to be at rest once one corner touches."""
    covariance_resets: bool = False
    """In the thesis filter, whether an update transports the covariance to the new estimate."""
    terrain_form: Literal["left-invariant", "non-invariant"] = "non-invariant"
    """In the thesis filter, which covariance reset follows the update of the floor height."""

    @property
    def is_thesis(self) -> bool:
        """Whether these settings select the filter of the thesis."""
        if self.filter == "auto":
            return self.rigid_feet or self.covariance_resets
        return self.filter == "thesis"
