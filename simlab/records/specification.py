"""What is known about a set of sensors. The simulator draws from it and filters tune to it."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.errors import unknown_name
from simlab.records.measurements import STREAMS, clocks_for
from simlab.support.config import Config

PROFILE_VERSION = 1
FASTEST_RATE_HZ = 1000
Rate = Annotated[float, Field(ge=0.1, le=FASTEST_RATE_HZ)]
Chance = Annotated[float, Field(ge=0, lt=1)]
PerAxis = NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class TriadSpec(Config):
    """Three axes of a gyroscope (unit u = rad/s) or of an accelerometer (u = m/s²)."""

    noise_density: PerAxis = 0.0  # u/√Hz
    random_walk: PerAxis = 0.0  # u/s/√Hz
    bias_instability: PerAxis = 0.0  # B of flicker noise, whose Allan deviation is 0.664 B, u
    markov_bias: PerAxis = 0.0  # σ of a Gauss-Markov bias, u
    markov_time_s: PositiveFloat | tuple[PositiveFloat, PositiveFloat, PositiveFloat] = 100.0
    quantisation: PerAxis = 0.0  # Q of the integrated output, whose step is √12 Q, u·s
    # σ of constants that are drawn for each run.
    turn_on_bias: PerAxis = 0.0  # u
    scale_error: PerAxis = 0.0  # relative
    misalignment: NonNegativeFloat = 0.0  # rad
    saturation: PositiveFloat | None = None  # u


class Fault(Config):
    """`channel` names an array of the stream, such as `gyroscope`; a stuck stream needs none."""

    kind: Literal["dropout", "stuck", "bias-jump"]
    start_s: NonNegativeFloat
    duration_s: PositiveFloat | None = None  # by default, to the end
    channel: str | None = None
    size: float | tuple[float, ...] = 0.0  # of a bias jump: one value, or one per axis or joint


class StreamSpec(Config):
    channels: ClassVar[tuple[str, ...]] = ()

    enabled: bool = True
    rate_hz: Rate = 100.0
    latency_s: NonNegativeFloat = 0.0  # by which stamps are later than what they measure
    jitter_s: NonNegativeFloat = 0.0  # σ of each stamp
    # The chances that a sample is lost, repeats the one before, or holds up the stream.
    drop_probability: Chance = 0.0
    repeat_probability: Chance = 0.0
    stall_probability: Chance = 0.0
    stall_s: PositiveFloat = 0.1  # the samples of a stall arrive, and are stamped, at its end
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _known_channels(self) -> Self:
        for fault in self.faults:
            if fault.channel not in self.channels and (fault.channel or fault.kind == "bias-jump"):
                raise unknown_name("channel of a fault", fault.channel, self.channels)
        return self


class AttitudeSpec(Config):
    """The orientation that an IMU reports itself."""

    enabled: bool = True
    time_constant_s: Annotated[float, Field(ge=0.2)] = 5.0  # in which its tilt follows gravity
    heading_deg: NonNegativeFloat = 0.0  # σ of its world's heading, which is drawn for each run


class InertialSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("accelerometer", "gyroscope")

    gyroscope: TriadSpec = TriadSpec()
    accelerometer: TriadSpec = TriadSpec()
    # With it, a sample is the output at that instant of a second-order Butterworth low-pass filter.
    # Without, it is the exact mean since the sample before.
    bandwidth_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None


class ImuSpec(InertialSpec):
    # Gears and blows shake an IMU faster than it samples. That looks like white noise, whose σ per
    # sample in the accelerometer (m/s²) is this times the legs' mean square joint speed (rad²/s²).
    vibration: NonNegativeFloat = 0.0
    attitude: AttitudeSpec | None = None


class TorqueSpec(Config):
    """Each joint's torque as its drive reports it: the mean since the sample before."""

    noise: NonNegativeFloat = 0.0  # σ per sample, N·m
    friction: NonNegativeFloat = 0.0  # which the motor spends on a moving joint, N·m
    # σ of constants that are drawn for each joint and run.
    offset: NonNegativeFloat = 0.0  # N·m
    gain_error: NonNegativeFloat = 0.0  # relative


class EncoderSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("position", "velocity", "torque")

    position_noise: NonNegativeFloat = 0.0  # σ per sample, rad
    velocity_noise: NonNegativeFloat = 0.0  # σ per sample, rad/s
    resolution: NonNegativeFloat = 0.0  # rad
    offset: NonNegativeFloat = 0.0  # σ of a constant drawn for each joint and run, rad
    velocity_by_differencing: bool = False  # of the measured positions
    torque: TorqueSpec | None = None


class FeetSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("wrench",)

    force_noise: NonNegativeFloat = 0.0  # σ per sample, N
    torque_noise: NonNegativeFloat = 0.0  # N·m
    force_bias: NonNegativeFloat = 0.0  # σ of a constant drawn for each run, N
    torque_bias: NonNegativeFloat = 0.0
    force_drift: NonNegativeFloat = 0.0  # of a random walk, N/√s
    torque_drift: NonNegativeFloat = 0.0
    cross_talk: NonNegativeFloat = 0.0  # σ of the share of each channel in every other


class LandmarkSpec(StreamSpec):
    rate_hz: Rate = 10.0
    range_m: PositiveFloat = 3.0
    field_of_view_deg: Annotated[float, Field(gt=0, le=360)] = 90.0
    most_in_view: Annotated[int, Field(ge=1, le=8)] = 4
    position_noise: NonNegativeFloat = 0.0  # σ per sighting, m
    rotation_noise: NonNegativeFloat = 0.0  # σ per sighting, rad


class SuitSpec(InertialSpec):
    """σ per axis and IMU. The orientation's error is a Gauss-Markov process."""

    rate_hz: Rate = 60.0
    orientation_deg: NonNegativeFloat = 0.0
    correlation_s: PositiveFloat = 2.0
    heading_deg: NonNegativeFloat = 0.0  # of a constant offset
    heading_drift_deg: NonNegativeFloat = 0.0  # of a random walk, per √s
    mounting_deg: NonNegativeFloat = 0.0
    # Skin and straps let an IMU turn on its segment: smoothly, with this correlation time.
    wobble_deg: NonNegativeFloat = 0.0
    wobble_s: PositiveFloat = 0.5
    imus: tuple[str, ...] = ()  # those that are worn, by their names in the body's suit; or all


class CommandSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("command",)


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
    commands: CommandSpec | None = None  # by default present in a scene that has some
    initial: InitialSpec = InitialSpec()

    @property
    def streams(self) -> dict[str, StreamSpec]:
        """The sensors that are present. The first one's clock is also the truth's."""
        order = dict.fromkeys(["imu", *clocks_for(STREAMS)])
        return {name: spec for name in order if (spec := getattr(self, name)) and spec.enabled}

    def serving(self, channels: Collection[str]) -> Self:
        """With the attitude of an IMU whose table is silent on it, if `channels` has that."""
        changes = {
            name: spec.model_copy(update={"attitude": spec.attitude or AttitudeSpec()})
            for name, spec in self
            if isinstance(spec, ImuSpec) and STREAMS[name].channels["attitude"].sample in channels
        }
        return self.model_copy(update=changes)

    def without_faults(self) -> Self:
        """What can be known before a run: not what will fail, nor when."""
        streams = {
            name: spec for name, spec in self if isinstance(spec, StreamSpec) and spec.faults
        }
        nominal = {name: spec.model_copy(update={"faults": ()}) for name, spec in streams.items()}
        return self.model_copy(update=nominal)

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if all(STREAMS[name].sporadic for name in self.streams):
            raise ValueError("no sensor is enabled")
        return self
