"""The numbers that all estimators are tuned with, and the named sets of them."""

from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.contact.tuning_keys import (
    ContactThresholds,
    KinematicContactTuning,
    TorqueContactTuning,
)
from simlab.estimators.legged.invariant_kio.retired_keys import RetiredNoiseKeys
from simlab.estimators.legged.invariant_kio.tuning_keys import (
    ImuSamplingTuning,
    SlipTuning,
    StanceTuning,
)
from simlab.estimators.legged.swa_tuning_keys import SwaTuning
from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning, WearableTuning
from simlab.support.aliases import to_current_tuning
from simlab.support.config import Config, merge_tables


class NoiseTuning(RetiredNoiseKeys):
    """Densities of white noise; for encoders, soles and landmarks, σ per sample."""

    accelerometer: NonNegativeFloat
    """The accelerometer's white noise (m/s²/√Hz)."""
    gyroscope: NonNegativeFloat
    """The gyroscope's white noise (rad/s/√Hz)."""
    accelerometer_walk: NonNegativeFloat
    """The random walk of the accelerometer's bias (m/s³/√Hz)."""
    gyroscope_walk: NonNegativeFloat
    """The random walk of the gyroscope's bias (rad/s²/√Hz)."""
    stance_linear: NonNegativeFloat
    """The velocity of a foot in contact (m/s/√Hz)."""
    stance_angular: NonNegativeFloat
    """The angular velocity of a foot in contact (rad/s/√Hz)."""
    swing_linear: NonNegativeFloat
    """The velocity of a foot in the air, for filters that keep its state (m/s/√Hz)."""
    swing_angular: NonNegativeFloat
    """The angular velocity of a foot in the air (rad/s/√Hz)."""
    encoder: NonNegativeFloat
    """σ of a joint's angle (rad)."""
    sole_position: PositiveFloat
    """σ of a sole's measured position, on top of what the encoders' noise gives (m)."""
    sole_rotation: PositiveFloat
    """σ of a sole's measured rotation, on top of what the encoders' noise gives (rad)."""
    landmark_position: PositiveFloat
    """σ of a landmark's position in one sighting (m)."""
    landmark_rotation: PositiveFloat
    """σ of a landmark's rotation in one sighting (rad)."""
    encoder_velocity: NonNegativeFloat = 0.02
    """σ of a joint's velocity. A foot's turning that this explains is ignored (rad/s)."""
    gap_accelerometer: NonNegativeFloat = 0.1
    """For `invariant-kio`, σ of the acceleration in a gap of the IMU's stamps (m/s²)."""
    gap_gyroscope: NonNegativeFloat = 0.1
    """For `invariant-kio`, σ of the angular velocity in a gap of the IMU's stamps (rad/s)."""
    discrete_scale: PositiveFloat = 1.0
    """A factor on the IMU's and the feet's densities, in the two discrete DILIGENT filters."""


class PriorTuning(Config):
    """σ per axis of the initial state."""

    position_m: PositiveFloat
    """σ of the initial position, per axis (m)."""
    tilt_deg: PositiveFloat
    """σ of the initial roll and pitch (°)."""
    yaw_deg: PositiveFloat
    """σ of the initial heading (°)."""
    velocity_mps: PositiveFloat
    """σ of the initial velocity, per axis (m/s)."""
    accelerometer_bias: PositiveFloat
    """σ of the accelerometer's initial bias (m/s²)."""
    gyroscope_bias: PositiveFloat
    """σ of the gyroscope's initial bias (rad/s)."""
    independent_feet: bool = False
    """Whether DILIGENT's feet get the base's prior, with no correlation to it."""


class Tuning(Config):
    """`options` is free for a user's own estimator."""

    name: str
    """What results call it. By default the file's name."""
    notes: tuple[str, ...] = ()
    """How `matched` stands in for errors that the filters do not model."""
    noise: NoiseTuning
    """What every filter takes the noises to be."""
    prior: PriorTuning
    """How sure every filter is of its start."""
    contact: ContactThresholds
    """Contact from foot sensors."""
    torques: TorqueContactTuning = TorqueContactTuning()
    """Contact from joint torques."""
    kinematics: KinematicContactTuning = KinematicContactTuning()
    """Contact from kinematics alone."""
    stance: StanceTuning = StanceTuning()
    """For `invariant-kio`: how a standing foot moves."""
    slip: SlipTuning = SlipTuning()
    """For `invariant-kio`: slides."""
    imu: ImuSamplingTuning = ImuSamplingTuning()
    """For `invariant-kio`: how the IMU samples."""
    wearable: WearableTuning = WearableTuning()
    """For `wearable-kio`: the filter."""
    suit: SuitNoiseTuning = SuitNoiseTuning()
    """For `wearable-kio`: the suit's errors."""
    swa: SwaTuning = SwaTuning()
    """For the SWA family."""
    options: dict[str, Any] = {}  # noqa: RUF012
    """Free, for your own estimator."""

    def changed(self, tables: dict[str, Any]) -> "Tuning":
        """Return a copy with the values of `tables` in place of its own."""
        changes = to_current_tuning(tables, "tuning")
        return Tuning.model_validate(merge_tables(self.as_tables(), changes))

    def as_tables(self) -> dict[str, Any]:
        """Return all keys and values as nested dicts, in the current spelling."""
        return to_current_tuning(self.model_dump(), self.name)
