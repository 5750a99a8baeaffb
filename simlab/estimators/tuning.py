"""The part of a tuning that all estimators share: noise densities and priors.

An estimator with further keys declares its table in its own package, in a module named
`tuning_keys`. `builtin_tunings.CompleteTuning` combines all the tables.
"""

from typing import TYPE_CHECKING, Any, Self

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.support.aliases import to_current_tuning
from simlab.support.config import Config, merge_tables


class RetiredNoiseKeys(Config):
    """The keys of `[noise]` that only simlab 0.1 read. Tuning files may still set them."""

    blow_timing: NonNegativeFloat = 0.7


class NoiseTuning(RetiredNoiseKeys):
    """The process and measurement noise that the filters assume.

    The IMU's noise and the feet's process noise are continuous-time densities. The noise of the
    encoders, the soles and the landmarks is a standard deviation (σ) per sample.
    """

    accelerometer: NonNegativeFloat
    """The density of the accelerometer's white noise (m/s²/√Hz)."""
    gyroscope: NonNegativeFloat
    """The density of the gyroscope's white noise (rad/s/√Hz)."""
    accelerometer_walk: NonNegativeFloat
    """The random walk of the accelerometer's bias (m/s³/√Hz)."""
    gyroscope_walk: NonNegativeFloat
    """The random walk of the gyroscope's bias (rad/s²/√Hz)."""
    stance_linear: NonNegativeFloat
    """The contact process noise on the velocity of a stance foot (m/s/√Hz)."""
    stance_angular: NonNegativeFloat
    """The contact process noise on the angular velocity of a stance foot (rad/s/√Hz)."""
    swing_linear: NonNegativeFloat
    """The process noise on a swing foot's velocity, in filters that keep its state (m/s/√Hz)."""
    swing_angular: NonNegativeFloat
    """The process noise on a swing foot's angular velocity (rad/s/√Hz)."""
    encoder: NonNegativeFloat
    """The σ of a measured joint angle (rad)."""
    sole_position: PositiveFloat
    """The σ of a sole's measured position, in addition to the effect of encoder noise (m)."""
    sole_rotation: PositiveFloat
    """The σ of a sole's measured rotation, in addition to the effect of encoder noise (rad)."""
    landmark_position: PositiveFloat
    """The σ of a landmark's position in one observation (m)."""
    landmark_rotation: PositiveFloat
    """The σ of a landmark's rotation in one observation (rad)."""
    encoder_velocity: NonNegativeFloat = 0.02
    """The σ of a measured joint velocity (rad/s). Foot rotation within this noise is ignored."""
    gap_accelerometer: NonNegativeFloat = 0.1
    """The σ of the acceleration during a gap in the IMU data, for `invariant-kio` (m/s²)."""
    gap_gyroscope: NonNegativeFloat = 0.1
    """The σ of the angular velocity during a gap in the IMU data, for `invariant-kio` (rad/s)."""
    discrete_scale: PositiveFloat = 1.0
    """A factor on the noise densities of the IMU and the feet in the discrete DILIGENT filters."""


class PriorTuning(Config):
    """The uncertainty of the initial state, as a standard deviation (σ) per axis."""

    position_m: PositiveFloat
    """The σ of the initial position, per axis (m)."""
    tilt_deg: PositiveFloat
    """The σ of the initial roll and pitch (°)."""
    yaw_deg: PositiveFloat
    """The σ of the initial heading (°)."""
    velocity_mps: PositiveFloat
    """The σ of the initial velocity, per axis (m/s)."""
    accelerometer_bias: PositiveFloat
    """The σ of the accelerometer's initial bias (m/s²)."""
    gyroscope_bias: PositiveFloat
    """The σ of the gyroscope's initial bias (rad/s)."""
    independent_feet: bool = False
    """Whether the DILIGENT filters give each foot the base's prior, uncorrelated with the base."""


class Tuning(Config):
    """The parameters of the estimators and the contact detectors, grouped in tables.

    This class declares the shared tables. The object that an estimator receives is a
    `CompleteTuning`, which also has the table of every built-in estimator and detector, such as
    `tuning.stance`, and the dict `tuning.options` for your own estimator.
    """

    name: str
    """The name of the tuning in results. It defaults to the name of the file."""
    notes: tuple[str, ...] = ()
    """How the `matched` tuning approximates the sensor errors that the filters do not model."""
    noise: NoiseTuning
    """The process and measurement noise that every filter assumes."""
    prior: PriorTuning
    """The uncertainty of every filter's initial state."""

    if TYPE_CHECKING:
        # This module cannot import the other tables, so their readers annotate them.
        def __getattr__(self, table: str) -> Any: ...

    def changed(self, tables: dict[str, Any]) -> Self:
        """Return a copy in which the values in the nested dict `tables` replace the current ones."""
        changes = to_current_tuning(tables, "tuning")
        return self.model_validate(merge_tables(self.as_tables(), changes))

    def as_tables(self) -> dict[str, Any]:
        """Return all keys and values as nested dicts, in the current spelling."""
        return to_current_tuning(self.model_dump(), self.name)
