"""What is known about a set of sensors. The simulator draws from it and filters tune to it."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.errors import unknown_name
from simlab.records.measurements import STREAMS, step_clock_candidates
from simlab.support.config import Config

PROFILE_VERSION = 1
MAX_RATE_HZ = 1000
RateHz = Annotated[float, Field(ge=0.1, le=MAX_RATE_HZ)]
Probability = Annotated[float, Field(ge=0, lt=1)]
PerAxis = NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]


class TriadSpec(Config):
    """Three axes of a gyroscope (unit u = rad/s) or of an accelerometer (u = m/s²)."""

    noise_density: PerAxis = 0.0
    """White noise (u/√Hz)."""
    random_walk: PerAxis = 0.0
    """The random walk of the bias (u/s/√Hz)."""
    bias_instability: PerAxis = 0.0
    """B of flicker noise, whose Allan deviation is 0.664 B (u)."""
    markov_bias: PerAxis = 0.0
    """σ of a Gauss-Markov bias (u)."""
    markov_time_s: PositiveFloat | tuple[PositiveFloat, PositiveFloat, PositiveFloat] = 100.0
    """The correlation time of `markov_bias` (s)."""
    quantisation: PerAxis = 0.0
    """Q of the integrated output, whose step is √12 Q (u·s)."""
    turn_on_bias: PerAxis = 0.0
    """σ of a constant bias, which is drawn for each run (u)."""
    scale_error: PerAxis = 0.0
    """σ of each axis's relative error, which is drawn for each run."""
    misalignment: NonNegativeFloat = 0.0
    """σ of the errors in the angles between the axes, which are drawn for each run (rad)."""
    saturation: PositiveFloat | None = None
    """The largest reading (u)."""


class Fault(Config):
    """`channel` names an array of the stream, such as `gyroscope`; a stuck stream needs none."""

    kind: Literal["dropout", "stuck", "bias-jump"]
    """What goes wrong."""
    start_s: NonNegativeFloat
    """When the fault begins (s)."""
    duration_s: PositiveFloat | None = None
    """How long the fault lasts (s). By default, to the end."""
    channel: str | None = None
    """An array of the stream, such as `gyroscope`. Only a bias jump needs one."""
    size: float | tuple[float, ...] = 0.0
    """The size of a bias jump, in the channel's unit: one value, or one for each axis or joint."""


class StreamSpec(Config):
    channels: ClassVar[tuple[str, ...]] = ()

    enabled: bool = True
    """Whether the sensor is there."""
    rate_hz: RateHz = 100.0
    """How often it samples (Hz)."""
    latency_s: NonNegativeFloat = 0.0
    """How much later a stamp is than the instant that it measures (s)."""
    jitter_s: NonNegativeFloat = 0.0
    """σ of each stamp (s)."""
    drop_probability: Probability = 0.0
    """The chance that a sample is lost."""
    repeat_probability: Probability = 0.0
    """The chance that a sample repeats the one before."""
    stall_probability: Probability = 0.0
    """The chance that the stream stalls at a sample."""
    stall_s: PositiveFloat = 0.1
    """How long a stall lasts (s). Its samples arrive, and are stamped, at its end."""
    faults: tuple[Fault, ...] = ()
    """What goes wrong at given times."""

    @model_validator(mode="after")
    def _known_channels(self) -> Self:
        for fault in self.faults:
            if fault.channel not in self.channels and (fault.channel or fault.kind == "bias-jump"):
                raise unknown_name("channel of a fault", fault.channel, self.channels)
        return self


class AttitudeSpec(Config):
    """The orientation that an IMU reports itself."""

    enabled: bool = True
    """Whether it reports one."""
    time_constant_s: Annotated[float, Field(ge=0.2)] = 5.0
    """The time in which the reported tilt follows gravity (s)."""
    heading_deg: NonNegativeFloat = 0.0
    """σ of its world's heading, which is drawn for each run (°)."""


class InertialSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("accelerometer", "gyroscope")

    gyroscope: TriadSpec = TriadSpec()
    """Its errors, with u in rad/s."""
    accelerometer: TriadSpec = TriadSpec()
    """Its errors, with u in m/s²."""
    bandwidth_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None
    """The cut-off of a second-order Butterworth filter (Hz). Without it, a sample is a mean."""


class ImuSpec(InertialSpec):
    vibration: NonNegativeFloat = 0.0
    """σ per sample in the accelerometer (m/s²), per rad²/s² of the legs' mean square speed."""
    attitude: AttitudeSpec | None = None
    """The orientation that it reports itself."""


class TorqueSpec(Config):
    """Each joint's torque as its drive reports it: the mean since the sample before."""

    noise: NonNegativeFloat = 0.0
    """σ per sample (N·m)."""
    friction: NonNegativeFloat = 0.0
    """What the motor spends on a moving joint (N·m)."""
    offset: NonNegativeFloat = 0.0
    """σ of a constant, which is drawn for each joint and run (N·m)."""
    gain_error: NonNegativeFloat = 0.0
    """σ of the relative error, which is drawn for each joint and run."""


class EncoderSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("position", "velocity", "torque")

    position_noise: NonNegativeFloat = 0.0
    """σ per sample (rad)."""
    velocity_noise: NonNegativeFloat = 0.0
    """σ per sample (rad/s)."""
    resolution: NonNegativeFloat = 0.0
    """The step of an angle (rad)."""
    offset: NonNegativeFloat = 0.0
    """σ of a constant, which is drawn for each joint and run (rad)."""
    velocity_by_differencing: bool = False
    """Whether velocities are differences of the measured angles."""
    torque: TorqueSpec | None = None
    """With this table, torques are measured too."""


class FeetSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("wrench",)

    force_noise: NonNegativeFloat = 0.0
    """σ per sample (N)."""
    torque_noise: NonNegativeFloat = 0.0
    """σ per sample (N·m)."""
    force_bias: NonNegativeFloat = 0.0
    """σ of a constant, which is drawn for each run (N)."""
    torque_bias: NonNegativeFloat = 0.0
    """σ of a constant, which is drawn for each run (N·m)."""
    force_drift: NonNegativeFloat = 0.0
    """A random walk (N/√s)."""
    torque_drift: NonNegativeFloat = 0.0
    """A random walk (N·m/√s)."""
    cross_talk: NonNegativeFloat = 0.0
    """σ of the share of each channel in every other."""


class LandmarkSpec(StreamSpec):
    rate_hz: RateHz = 10.0
    """How often it looks (Hz)."""
    range_m: PositiveFloat = 3.0
    """How far it sees (m)."""
    field_of_view_deg: Annotated[float, Field(gt=0, le=360)] = 90.0
    """How wide it sees (°)."""
    most_in_view: Annotated[int, Field(ge=1, le=8)] = 4
    """How many landmarks it sees at once."""
    position_noise: NonNegativeFloat = 0.0
    """σ per sighting (m)."""
    rotation_noise: NonNegativeFloat = 0.0
    """σ per sighting (rad)."""


class SuitSpec(InertialSpec):
    """σ per axis and IMU. The orientation's error is a Gauss-Markov process."""

    rate_hz: RateHz = 60.0
    """How often it samples (Hz)."""
    orientation_deg: NonNegativeFloat = 0.0
    """σ of the orientation's slow error about every axis (°)."""
    correlation_s: PositiveFloat = 2.0
    """The correlation time of `orientation_deg` (s)."""
    heading_deg: NonNegativeFloat = 0.0
    """σ of the heading's constant error (°)."""
    heading_drift_deg: NonNegativeFloat = 0.0
    """The random walk of the heading's error (°/√s)."""
    mounting_deg: NonNegativeFloat = 0.0
    """σ of an IMU's constant error on its segment (°)."""
    wobble_deg: NonNegativeFloat = 0.0
    """σ of an IMU's smooth turning on the skin (°)."""
    wobble_s: PositiveFloat = 0.5
    """The correlation time of `wobble_deg` (s)."""
    imus: tuple[str, ...] = ()
    """Those that are worn, by their names in the body's suit. By default all."""


class CommandSpec(StreamSpec):
    channels: ClassVar[tuple[str, ...]] = ("command",)


class InitialErrorSpec(Config):
    """σ per axis of the error in the state that an estimator is started from."""

    position_m: NonNegativeFloat = 0.0
    """σ of the initial position, per axis (m)."""
    tilt_deg: NonNegativeFloat = 0.0
    """σ of the initial roll and pitch (°)."""
    yaw_deg: NonNegativeFloat = 0.0
    """σ of the initial heading (°)."""
    velocity_mps: NonNegativeFloat = 0.0
    """σ of the initial velocity, per axis (m/s)."""


class SensorSpec(Config):
    """A sensor profile. The optional sensors that it leaves out are absent; the rest is perfect."""

    name: str = "custom"
    """What results call it. By default the file's name."""
    source: str = ""
    """Where its values come from."""
    imu: ImuSpec = ImuSpec()
    """The IMU on the body."""
    encoders: EncoderSpec = EncoderSpec()
    """The joints' sensors."""
    feet: FeetSpec = FeetSpec()
    """A force-torque sensor at each sole."""
    foot_imus: ImuSpec | None = None
    """An IMU at each sole."""
    landmarks: LandmarkSpec | None = None
    """A camera that sees the scene's landmarks."""
    suit: SuitSpec | None = None
    """An inertial suit."""
    commands: CommandSpec | None = None
    """The log of what the controller was asked for. A scene with commands has one by default."""
    initial: InitialErrorSpec = InitialErrorSpec()
    """The error of the state that an estimator starts from."""

    @property
    def streams(self) -> dict[str, StreamSpec]:
        """The sensors that are present. The first one's clock is also the truth's."""
        order = dict.fromkeys(["imu", *step_clock_candidates(STREAMS)])
        return {name: spec for name in order if (spec := getattr(self, name)) and spec.enabled}

    def with_channels(self, channels: Collection[str]) -> Self:
        """With the attitude of an IMU whose table is silent on it, if `channels` has that."""
        changes = {
            name: spec.model_copy(update={"attitude": spec.attitude or AttitudeSpec()})
            for name, spec in self
            if isinstance(spec, ImuSpec)
            and STREAMS[name].channels["attitude"].sample_field in channels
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
