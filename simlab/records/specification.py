"""What is known about a set of sensors. The simulator draws from it and filters tune to it."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.support.config import Config

PROFILE_VERSION = 1
Rate = Annotated[float, Field(ge=0.1, le=1000)]
PerAxis = NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class TriadSpec(Config):
    """Three axes of a gyroscope (unit u = rad/s) or of an accelerometer (u = m/s²)."""

    noise_density: PerAxis = 0.0  # u/√Hz
    random_walk: PerAxis = 0.0  # u/s/√Hz
    turn_on_bias: PerAxis = 0.0  # σ of a constant drawn for each run, u


class StreamSpec(Config):
    enabled: bool = True
    rate_hz: Rate = 100.0


class ImuSpec(StreamSpec):
    gyroscope: TriadSpec = TriadSpec()
    accelerometer: TriadSpec = TriadSpec()


class EncoderSpec(StreamSpec):
    position_noise: NonNegativeFloat = 0.0  # σ per sample, rad
    velocity_noise: NonNegativeFloat = 0.0  # σ per sample, rad/s


class FeetSpec(StreamSpec):
    force_noise: NonNegativeFloat = 0.0  # σ per sample, N
    torque_noise: NonNegativeFloat = 0.0  # σ per sample, N·m


class LandmarkSpec(StreamSpec):
    rate_hz: Rate = 10.0
    range_m: PositiveFloat = 3.0
    field_of_view_deg: Annotated[float, Field(gt=0, le=360)] = 90.0
    most_in_view: Annotated[int, Field(ge=1, le=8)] = 4
    position_noise: NonNegativeFloat = 0.0  # σ per sighting, m
    rotation_noise: NonNegativeFloat = 0.0  # σ per sighting, rad


class SuitSpec(ImuSpec):
    """σ per axis and IMU. The orientation's error is a Gauss-Markov process."""

    rate_hz: Rate = 60.0
    orientation_deg: NonNegativeFloat = 0.0
    correlation_s: PositiveFloat = 2.0
    heading_deg: NonNegativeFloat = 0.0  # of a constant offset
    heading_drift_deg: NonNegativeFloat = 0.0  # of a random walk, per √s
    mounting_deg: NonNegativeFloat = 0.0


class InitialSpec(Config):
    """σ per axis of the error in the state that an estimator is started from."""

    position_m: NonNegativeFloat = 0.0
    tilt_deg: NonNegativeFloat = 0.0
    yaw_deg: NonNegativeFloat = 0.0
    velocity_mps: NonNegativeFloat = 0.0


class SensorSpec(Config):
    """A sensor profile. The optional sensors that it leaves out are absent; the rest is perfect."""

    name: str = "custom"
    source: str = ""
    imu: ImuSpec = ImuSpec()
    encoders: EncoderSpec = EncoderSpec()
    feet: FeetSpec = FeetSpec()
    foot_imus: ImuSpec | None = None
    landmarks: LandmarkSpec | None = None
    suit: SuitSpec | None = None
    initial: InitialSpec = InitialSpec()

    @property
    def streams(self) -> dict[str, StreamSpec]:
        """The sensors that are present. The first one's clock is also the truth's."""
        order = ("imu", "suit", "encoders", "feet", "foot_imus", "landmarks")
        return {name: spec for name in order if (spec := getattr(self, name)) and spec.enabled}

    @model_validator(mode="after")
    def _not_empty(self) -> "SensorSpec":
        if not self.streams.keys() - {"landmarks"}:
            raise ValueError("no sensor is enabled")
        return self
