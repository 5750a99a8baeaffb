"""The schema of a sensor profile.

The simulation draws its sensor noise from a profile, and estimators derive their noise parameters
from it. The symbol σ denotes a standard deviation.
"""

import operator
from collections.abc import Collection
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.errors import unknown_name
from simlab.records.measurements import STREAMS, step_clock_candidates
from simlab.records.noise_spec import (
    NoiseSpec,
    RateHz,
    TorqueSpec,
    TriadSpec,
    WrenchTriadSpec,
)
from simlab.support.config import Config

PROFILE_VERSION = 1
Probability = Annotated[float, Field(ge=0, lt=1)]


class Fault(Config):
    """A sensor fault that begins at a given time."""

    kind: Literal["dropout", "stuck", "bias-jump"]
    """The kind of fault."""
    start_s: NonNegativeFloat
    """The time at which the fault begins (s)."""
    duration_s: PositiveFloat | None = None
    """The duration of the fault (s). By default it lasts until the end."""
    channel: str | None = None
    """The affected channel, such as `gyroscope`. Only a bias jump needs one."""
    size: float | tuple[float, ...] = 0.0
    """The size of a bias jump, in the channel's unit: one value, or one for each axis or joint."""


class StreamSpec(Config):
    """The rate, the timing errors and the faults that every sensor can have."""

    channels: ClassVar[tuple[str, ...]] = ()

    enabled: bool = True
    """Whether the sensor is present."""
    rate_hz: RateHz = 100.0
    """The sampling rate (Hz)."""
    latency_s: NonNegativeFloat = 0.0
    """The time offset by which a timestamp is later than the instant of measurement (s)."""
    transport_delay_s: NonNegativeFloat = Field(0.0, exclude_if=operator.not_)
    """The time from a reading's timestamp to its arrival at the estimator (s)."""
    transport_jitter_s: NonNegativeFloat = Field(0.0, exclude_if=operator.not_)
    """The mean of a further, exponentially distributed delay, which can reorder the readings (s)."""
    jitter_s: NonNegativeFloat = 0.0
    """The σ of the timestamp jitter (s)."""
    drop_probability: Probability = 0.0
    """The probability that a sample is lost."""
    repeat_probability: Probability = 0.0
    """The probability that a sample repeats the previous one."""
    stall_probability: Probability = 0.0
    """The probability that the stream stalls at a sample."""
    stall_s: PositiveFloat = 0.1
    """The duration of a stall (s). The delayed samples arrive and are timestamped at its end."""
    faults: tuple[Fault, ...] = ()
    """The faults that occur at given times."""

    @model_validator(mode="after")
    def _check_fault_channels(self) -> Self:
        for fault in self.faults:
            # A bias jump must name a valid channel. Other faults may also name none.
            if fault.channel not in self.channels and (fault.channel or fault.kind == "bias-jump"):
                raise unknown_name("channel of a fault", fault.channel, self.channels)
        return self


class AttitudeSpec(Config):
    """The model of the orientation that an IMU itself reports."""

    enabled: bool = True
    """Whether the IMU reports its orientation."""
    time_constant_s: Annotated[float, Field(ge=0.2)] = 5.0
    """The time constant with which the reported tilt follows the accelerometer (s)."""
    heading_deg: NonNegativeFloat = 0.0
    """The σ of the heading of the IMU's world frame, which is drawn for each run (°)."""


class InertialSpec(StreamSpec):
    """The noise of a gyroscope and an accelerometer that share one clock."""

    channels: ClassVar[tuple[str, ...]] = ("accelerometer", "gyroscope")

    gyroscope: TriadSpec = TriadSpec()
    """The gyroscope's noise, with u = rad/s."""
    accelerometer: TriadSpec = TriadSpec()
    """The accelerometer's noise, with u = m/s²."""
    bandwidth_hz: Annotated[float, Field(ge=1, le=10_000)] | None = None
    """The cut-off of a second-order Butterworth filter (Hz). Without it, samples are averaged."""


class ImuSpec(InertialSpec):
    """The model of an IMU that is rigidly mounted on a robot."""

    vibration: NonNegativeFloat = 0.0
    """The vibration's σ per sample (m/s²), per rad²/s² of the leg joints' mean square velocity."""
    attitude: AttitudeSpec | None = None
    """The orientation that the IMU itself reports."""


class EncoderSpec(StreamSpec):
    """The model of the joint encoders."""

    channels: ClassVar[tuple[str, ...]] = ("position", "velocity", "torque")

    position_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each sample (rad)."""
    velocity_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each sample (rad/s)."""
    resolution: NonNegativeFloat = 0.0
    """The quantisation step of the angles (rad)."""
    offset: NonNegativeFloat = 0.0
    """The σ of a constant offset, which is drawn for each joint and run (rad)."""
    velocity_by_differencing: bool = False
    """Whether velocities are finite differences of the measured angles."""
    position: NoiseSpec | None = None
    """The Allan noise of the angles, with u = rad. It is added to `position_noise`."""
    velocity: NoiseSpec | None = None
    """The Allan noise of the velocities, with u = rad/s. It is added to `velocity_noise`."""
    joints: tuple[str, ...] = ()
    """The names of the joints, in the order of the noise terms that have a value for each joint."""
    torque: TorqueSpec | None = None
    """The joint torque sensors, with u = N·m. Without this table, torques are not measured."""


class ForceTorqueSpec(StreamSpec):
    """The noise of a left and a right six-axis force-torque sensor."""

    channels: ClassVar[tuple[str, ...]] = ("wrench",)

    force_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each sample (N)."""
    torque_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each sample (N·m)."""
    force_bias: NonNegativeFloat = 0.0
    """The σ of a constant offset, which is drawn for each run (N)."""
    torque_bias: NonNegativeFloat = 0.0
    """The σ of a constant offset, which is drawn for each run (N·m)."""
    force_drift: NonNegativeFloat = 0.0
    """The random walk of the offset (N/√s)."""
    torque_drift: NonNegativeFloat = 0.0
    """The random walk of the offset (N·m/√s)."""
    cross_talk: NonNegativeFloat = 0.0
    """The σ of the fraction of each channel that leaks into every other channel."""
    force: WrenchTriadSpec | None = None
    """The Allan noise and the saturation of the forces, with u = N. It adds to the keys above."""
    torque: WrenchTriadSpec | None = None
    """The Allan noise and the saturation of the torques, with u = N·m. It adds to the keys above."""


class FeetSpec(ForceTorqueSpec):
    """The model of the force-torque sensors in the feet."""


class WristSpec(ForceTorqueSpec):
    """The model of the force-torque sensors at the hands."""


class LandmarkSpec(StreamSpec):
    """The model of a camera that measures the relative poses of landmarks."""

    rate_hz: RateHz = 10.0
    """The frame rate (Hz)."""
    range_m: PositiveFloat = 3.0
    """The range (m)."""
    field_of_view_deg: Annotated[float, Field(gt=0, le=360)] = 90.0
    """The field of view (°)."""
    most_in_view: Annotated[int, Field(ge=1, le=8)] = 4
    """The largest number of landmarks that are observed in one frame."""
    position_noise: NonNegativeFloat = 0.0
    """The σ of the noise in each observation (m)."""
    rotation_noise: NonNegativeFloat = 0.0
    """The σ of the noise in each observation (rad)."""


class OdometrySpec(StreamSpec):
    """The model of lidar or visual odometry. Each σ applies to each axis.

    A fault of the kind `bias-jump` in the channel `position` is a jump at a chosen time.
    """

    channels: ClassVar[tuple[str, ...]] = ("position",)

    rate_hz: RateHz = 10.0
    """The rate of the poses (Hz)."""
    frame: str = "base"
    """The link, or the role such as `base` or `imu`, whose pose is reported."""
    own_world: bool = True
    """Whether the odometry's world has a random origin and heading, which are drawn for each run."""
    position_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each position (m)."""
    rotation_noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each rotation (rad)."""
    position_drift: NonNegativeFloat = 0.0
    """The random walk of the position over the distance travelled (m/√m)."""
    yaw_drift: NonNegativeFloat = 0.0
    """The random walk of the yaw over the distance travelled (rad/√m)."""
    tilt_drift: NonNegativeFloat = 0.0
    """The random walk of roll and pitch over the distance travelled (rad/√m). An IMU prevents it."""
    turn_drift: NonNegativeFloat = 0.0
    """The random walk of the yaw over the angle by which the frame has rotated (rad/√rad)."""
    scale_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """The σ of the relative error of all distances, which is drawn for each run."""
    mounting_m: NonNegativeFloat = 0.0
    """The σ of the error in the frame's position on the robot, which is drawn for each run (m)."""
    mounting_deg: NonNegativeFloat = 0.0
    """The σ of the error in the frame's rotation on the robot, which is drawn for each run (°)."""
    outlier_probability: Probability = 0.0
    """The probability that one pose is displaced, and the next is right again."""
    jump_probability: Probability = 0.0
    """The probability that a pose and all later ones are displaced, as after a relocalisation."""
    displacement_m: NonNegativeFloat = 0.3
    """The σ of the displacement of an outlier or a jump (m)."""
    displacement_yaw_deg: NonNegativeFloat = 5.0
    """The σ of the rotation of an outlier or a jump about the vertical (°)."""
    reports_covariance: bool = True
    """Whether the odometry reports a covariance, which describes only its white noise."""
    reported_std_ratio: NonNegativeFloat = 1.0
    """The reported σ divided by the true one. Below 1, the odometry is overconfident."""


class SuitSpec(InertialSpec):
    """The model of an inertial suit. Each σ applies to each axis of each IMU."""

    rate_hz: RateHz = 60.0
    """The sampling rate (Hz)."""
    orientation_deg: NonNegativeFloat = 0.0
    """The σ of the orientation drift about each axis, a Gauss-Markov process (°)."""
    correlation_s: PositiveFloat = 2.0
    """The correlation time of `orientation_deg` (s)."""
    heading_deg: NonNegativeFloat = 0.0
    """The σ of the heading's constant error (°)."""
    heading_drift_deg: NonNegativeFloat = 0.0
    """The random walk of the heading's error (°/√s)."""
    mounting_deg: NonNegativeFloat = 0.0
    """The σ of an IMU's constant mounting error on its segment (°)."""
    wobble_deg: NonNegativeFloat = 0.0
    """The σ of the soft-tissue artefact, a smooth rotation of the IMU on the skin (°)."""
    wobble_s: PositiveFloat = 0.5
    """The correlation time of `wobble_deg` (s)."""
    imus: tuple[str, ...] = ()
    """The names of the IMUs that are worn. By default these are all IMUs of the body's suit."""


class CommandSpec(StreamSpec):
    """The timing of the logged velocity commands."""

    channels: ClassVar[tuple[str, ...]] = ("command",)


class InitialErrorSpec(Config):
    """The σ per axis of the error in the state from which an estimator starts."""

    position_m: NonNegativeFloat = 0.0
    """The σ of the error in the initial position, per axis (m)."""
    tilt_deg: NonNegativeFloat = 0.0
    """The σ of the error in the initial roll and pitch (°)."""
    yaw_deg: NonNegativeFloat = 0.0
    """The σ of the error in the initial heading (°)."""
    velocity_mps: NonNegativeFloat = 0.0
    """The σ of the error in the initial velocity, per axis (m/s)."""


class SensorSpec(Config):
    """A sensor profile. An optional sensor that it omits is absent, and omitted noise is zero."""

    name: str = "custom"
    """The name of the profile in results. The default is the file's name."""
    source: str = ""
    """The origin of the values, such as a data sheet."""
    imu: ImuSpec = ImuSpec()
    """The IMU on the body."""
    encoders: EncoderSpec = EncoderSpec()
    """The joint sensors."""
    feet: FeetSpec = FeetSpec()
    """A force-torque sensor at each sole."""
    foot_imus: ImuSpec | None = None
    """An IMU at each sole."""
    landmarks: LandmarkSpec | None = None
    """A camera that observes the scene's landmarks."""
    suit: SuitSpec | None = None
    """An inertial suit."""
    commands: CommandSpec | None = None
    """The log of the velocity commands. It is present by default if the scene has commands."""
    wrists: WristSpec | None = None
    """A force-torque sensor at each hand. The body's description must name the hands."""
    odometry: OdometrySpec | None = Field(None, exclude_if=operator.not_)
    """Lidar or visual odometry."""
    initial: InitialErrorSpec = InitialErrorSpec()
    """The error of the state that an estimator starts from."""

    @property
    def streams(self) -> dict[str, StreamSpec]:
        """The enabled sensors. Ground truth is sampled at the rate of the first one."""
        # The IMU comes first, then the streams with their own clock, and then all others.
        # `dict.fromkeys` removes the duplicates and keeps this order.
        order = dict.fromkeys(["imu", *step_clock_candidates(STREAMS)])
        return {name: spec for name in order if (spec := getattr(self, name)) and spec.enabled}

    def with_channels(self, channels: Collection[str]) -> Self:
        """Return a profile whose IMUs report their attitude, if `channels` asks for it.

        An IMU that already has an attitude table keeps it.

        Args:
            channels: The fields of `Sample` that an estimator requires.
        """
        changes = {
            name: spec.model_copy(update={"attitude": spec.attitude or AttitudeSpec()})
            for name, spec in self
            if isinstance(spec, ImuSpec)
            and STREAMS[name].channels["attitude"].sample_field in channels
        }
        return self.model_copy(update=changes)

    def without_faults(self) -> Self:
        """Return the profile without its faults, which an estimator must not know in advance."""
        nominal = {
            name: spec.model_copy(update={"faults": ()})
            for name, spec in self
            if isinstance(spec, StreamSpec) and spec.faults
        }
        return self.model_copy(update=nominal)

    @model_validator(mode="after")
    def _check_any_sensor_is_enabled(self) -> Self:
        if all(STREAMS[name].sporadic for name in self.streams):
            raise ValueError("no sensor is enabled")
        return self

    @model_validator(mode="after")
    def _check_list_lengths(self) -> Self:
        """Refuse a noise term whose list does not have one value for each axis or joint."""
        for stream_name, stream in self.streams.items():
            if isinstance(stream, EncoderSpec):
                lengths, expected = {len(stream.joints)}, "one for each name in encoders.joints"
            elif stream_name in ("feet", "foot_imus"):
                lengths, expected = {3, 6}, "3, or 6 for the left and then the right foot"
            elif stream_name == "wrists":
                lengths, expected = {3, 6}, "3, or 6 for the left and then the right hand"
            else:
                lengths, expected = {3}, "3"
            tables = {name: table for name, table in stream if isinstance(table, NoiseSpec)}
            for table_name, table in tables.items():
                for key, value in table:
                    if isinstance(value, tuple) and len(value) not in lengths - {0}:
                        raise ValueError(
                            f"{stream_name}.{table_name}.{key} has {len(value)} values. It takes "
                            f"one number, or a list of {expected}"
                        )
        return self
