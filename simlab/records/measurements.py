"""The sensor streams, and the single declaration of their channels.

Each stream has its own timestamps, in seconds and in increasing order. A timestamp says which instant
a reading describes, and its arrival time says from when an estimator may use it. Arrival times need
not be in order.

`STREAMS` is derived from the annotations in this module. The harness, recordings, exports, log maps
and datasets all read it, so a new channel needs to be declared only here.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, get_args

from simlab.support.arrays import Array

# A string in a shape stands for a size that varies: "joints", "suit" or "observations".
ChannelShape = tuple[int | str, ...]
ROTATION_UNIT = "rotation"  # This takes the place of the unit for rotation matrices.


@dataclass(frozen=True)
class ChannelDefinition:
    """The declaration of one array of a stream.

    Attributes:
        unit: The SI unit.
        shape: The shape of one reading of one sensor.
        dtype: The type of the values.
        sample_field: The field of `Sample` that receives the channel. The default is the stream's
            prefix followed by the channel's name.
        stale: The value that a `Sample` has between two readings. With None, it repeats the
            latest reading.
        optional: Whether a stream may lack this channel. It is derived from the field's default.
    """

    unit: str
    shape: ChannelShape = ()
    dtype: type = float
    sample_field: str = ""
    stale: float | None = None
    optional: bool = False


@dataclass(frozen=True)
class StreamDefinition:
    """The declaration of one stream.

    Attributes:
        sensor_shape: The shape of the array of sensors, which precedes each channel's shape.
        prefix: The prefix of the stream's fields in `Sample`.
        fresh: The field of `Sample` that says whether a reading is new.
        timestamp: The field of `Sample` that receives a reading's own timestamp. Readings of such a
            stream that arrive together are delivered in successive samples.
        sporadic: Whether each reading is an event of its own. No estimator waits for such a stream
            to start.
        observes: The directions among `x`, `y`, `z` and `yaw` that the stream measures in the world
            in which estimators are scored.
        own_clock: Whether an estimator that needs this stream steps at its timestamps. Other
            estimators do not receive it.
        record_type: The dataclass that holds the data. It is derived from the annotation.
        channels: The definition of each channel. It is derived from `record_type`.
    """

    sensor_shape: ChannelShape = ()
    prefix: str = ""
    fresh: str = ""
    timestamp: str = ""
    sporadic: bool = False
    observes: tuple[str, ...] = ()
    own_clock: bool = False
    record_type: Any = None
    channels: dict[str, ChannelDefinition] = field(default_factory=dict)


@dataclass(frozen=True)
class ImuStream:
    """The readings of an IMU. Each is the mean over the interval since the previous reading.

    Attributes:
        time: The timestamps (s).
        accelerometer: The specific force in the IMU's axes (m/s²).
        gyroscope: The angular velocity in the IMU's axes (rad/s).
        attitude: The orientation that the IMU itself reports, as rotation matrices. Its world
            frame has z up and an arbitrary heading.
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    accelerometer: Annotated[Array, ChannelDefinition("m/s^2", (3,))]
    gyroscope: Annotated[Array, ChannelDefinition("rad/s", (3,))]
    attitude: Annotated[Array | None, ChannelDefinition(ROTATION_UNIT, (3, 3))] = None
    arrival: Array | None = None


@dataclass(frozen=True)
class EncoderStream:
    """The readings of the joint sensors, in the order of the body's joints.

    Attributes:
        time: The timestamps (s).
        position: The joint angles (rad).
        velocity: The joint velocities (rad/s).
        torque: The joint torques (N·m).
        target: The angles that the controller commanded (rad).
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    position: Annotated[Array, ChannelDefinition("rad", sample_field="joint_positions")]
    velocity: Annotated[Array, ChannelDefinition("rad/s", sample_field="joint_velocities")]
    torque: Annotated[Array | None, ChannelDefinition("N m", sample_field="joint_torques")] = None
    target: Annotated[Array | None, ChannelDefinition("rad", sample_field="joint_targets")] = None
    arrival: Array | None = None


@dataclass(frozen=True)
class CommandStream:
    """The velocity commands that the controller received.

    Attributes:
        time: The timestamps (s).
        command: The forward speed (m/s), the leftward speed (m/s) and the yaw rate (rad/s).
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    command: Annotated[Array, ChannelDefinition("m/s, m/s, rad/s", (3,))]
    arrival: Array | None = None


@dataclass(frozen=True)
class FootWrenchStream:
    """The readings of the force-torque sensors of the left and the right foot.

    Attributes:
        time: The timestamps (s).
        wrench: The force (N) and the torque (N·m) in the sole frame, of shape (time, 2, 6).
        normal_only: Whether only the normal force was measured. The other components are then zero.
        contact: The contact flags of a log. If present, they replace contact detection by force.
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    wrench: Annotated[Array, ChannelDefinition("N, N m", (6,))]
    normal_only: bool = False
    contact: Annotated[Array | None, ChannelDefinition("1", dtype=bool)] = None
    arrival: Array | None = None


@dataclass(frozen=True)
class WristWrenchStream:
    """The readings of the force-torque sensors at the left and the right hand.

    Attributes:
        time: The timestamps (s).
        wrench: The force (N) and the torque (N·m) that the environment exerts on each hand, about the
            hand frame and in its axes, of shape (time, 2, 6). It includes the weight and the inertial
            force of what the hand holds, but not those of the hand itself.
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    wrench: Annotated[Array, ChannelDefinition("N, N m", (6,))]
    arrival: Array | None = None


@dataclass(frozen=True)
class LandmarkStream:
    """The observations of landmarks. The second axis counts the simultaneous observations.

    Attributes:
        time: The timestamps (s).
        identity: The number of each observed landmark, or −1 for an unused slot.
        position: The landmark's position in the IMU's frame (m).
        rotation: The landmark's orientation in the IMU's frame.
        surveyed: Whether the landmark's pose in the world is known.
        world_position: The world position of a surveyed landmark (m).
        world_rotation: The world orientation of a surveyed landmark.
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    identity: Annotated[Array, ChannelDefinition("1", dtype=int, stale=-1)]
    position: Annotated[Array, ChannelDefinition("m", (3,))]
    rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    surveyed: Annotated[Array, ChannelDefinition("1", dtype=bool)]
    world_position: Annotated[Array, ChannelDefinition("m", (3,))]
    world_rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    arrival: Array | None = None


@dataclass(frozen=True)
class MountedFrame:
    """A frame that is fixed to a link of a body.

    Attributes:
        link: The name or role of a frame of the body.
        xyz: The translation from that frame, as in a URDF's <origin> (m).
        rpy: The rotation from that frame, as in a URDF's <origin> (rad).
    """

    link: str = "base"
    xyz: tuple[float, ...] = (0.0, 0.0, 0.0)
    rpy: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class OdometryStream:
    """The poses that lidar or visual odometry reports for one frame on the robot.

    They are in the odometry's own world, which has an arbitrary origin and heading, and which drifts.

    Attributes:
        time: The timestamps (s).
        position: The frame's position in that world (m).
        rotation: The frame's orientation in that world.
        covariance: The covariance that the odometry reports for the errors of the position (m) and
            of the rotation (rad), both in the axes of its world, as in ROS. Its shape is (time, 6, 6).
        frame: The frame whose pose is reported.
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    position: Annotated[Array, ChannelDefinition("m", (3,))]
    rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    covariance: Annotated[Array | None, ChannelDefinition("m^2, m rad, rad^2", (6, 6))] = None
    frame: MountedFrame = MountedFrame()
    arrival: Array | None = None


@dataclass(frozen=True)
class SuitStream:
    """The readings of an inertial suit. The second axis follows the order of the suit's IMUs.

    Attributes:
        time: The timestamps (s).
        rotation: The orientation in the world that each IMU reports.
        accelerometer: The specific force in each IMU's axes (m/s²).
        gyroscope: The angular velocity in each IMU's axes (rad/s).
        arrival: The times at which the readings arrive (s), or None if they equal `time`.
    """

    time: Array
    rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    accelerometer: Annotated[Array, ChannelDefinition("m/s^2", (3,))]
    gyroscope: Annotated[Array, ChannelDefinition("rad/s", (3,))]
    arrival: Array | None = None


@dataclass(frozen=True)
class Measurements:
    """All sensor streams of a recording. A stream that was not recorded is None.

    Attributes:
        imu: The IMU on the body.
        encoders: The joint sensors.
        feet: The force-torque sensors of the left and the right foot.
        foot_imus: The IMUs at the left and the right sole frame.
        landmarks: The observations of landmarks.
        suit: The inertial suit.
        commands: The velocity commands.
        wrists: The force-torque sensors at the left and the right hand.
        odometry: The poses from lidar or visual odometry.
    """

    imu: Annotated[ImuStream | None, StreamDefinition()] = None
    encoders: Annotated[
        EncoderStream | None, StreamDefinition(("joints",), fresh="encoders_fresh")
    ] = None
    feet: Annotated[FootWrenchStream | None, StreamDefinition((2,))] = None
    foot_imus: Annotated[ImuStream | None, StreamDefinition((2,), "foot_")] = None
    landmarks: Annotated[
        LandmarkStream | None,
        StreamDefinition(
            ("observations",),
            "landmark_",
            timestamp="landmark_time",
            sporadic=True,
            observes=("x", "y", "z", "yaw"),
        ),
    ] = None
    suit: Annotated[
        SuitStream | None, StreamDefinition(("suit",), "suit_", own_clock=True, observes=("yaw",))
    ] = None
    commands: Annotated[CommandStream | None, StreamDefinition()] = None
    wrists: Annotated[WristWrenchStream | None, StreamDefinition((2,), "wrist_")] = None
    # Its world is not the one in which estimators are scored, so it observes no absolute direction.
    odometry: Annotated[
        OdometryStream | None,
        StreamDefinition((), "odometry_", "odometry_fresh", "odometry_time", sporadic=True),
    ] = None

    @property
    def streams(self) -> list[str]:
        """The names of the streams that are present."""
        return [name for name, stream in vars(self).items() if stream is not None]

    @property
    def time_span(self) -> tuple[float, float]:
        """The times of the first and of the last reading of any stream (s)."""
        times = [getattr(self, name).time for name in self.streams]
        return float(min(time[0] for time in times)), float(max(time[-1] for time in times))

    def lacking(self, names: Collection[str]) -> list[str]:
        """Return those of `names` that are absent.

        Args:
            names: Names of streams, or names of channels as fields of `Sample`.
        """
        present = self.streams + [
            channel.sample_field
            for name in self.streams
            for key, channel in STREAMS[name].channels.items()
            if getattr(getattr(self, name), key) is not None
        ]
        return [name for name in names if name not in present]


def _complete_definition(annotation: Any) -> StreamDefinition:
    """Derive the record type and the channels of a stream from its annotation in `Measurements`."""
    # The annotation is `Annotated[SomeStream | None, StreamDefinition(...)]`. Likewise, a channel's
    # definition is the `__metadata__` of its field's annotation.
    optional_type, stream = get_args(annotation)
    record = get_args(optional_type)[0]
    channels = {}
    for member in fields(record):
        for channel in getattr(member.type, "__metadata__", ()):
            sample_field = channel.sample_field or stream.prefix + member.name
            optional = member.default is None
            channels[member.name] = replace(channel, sample_field=sample_field, optional=optional)
    return replace(stream, record_type=record, channels=channels)


STREAMS = {member.name: _complete_definition(member.type) for member in fields(Measurements)}


def step_clock_candidates(needs: Collection[str]) -> list[str]:
    """Return the streams whose timestamps could drive an estimator's steps, preferred one first.

    Args:
        needs: The streams that the estimator requires.
    """
    # A needed stream with a clock of its own, such as a suit, takes precedence over the IMU.
    return [*(name for name in needs if STREAMS[name].own_clock), "imu", *needs]


def arrival_times(stream: Any) -> Array:
    """Return the time at which each reading of a stream arrives (s)."""
    times: Array = stream.time if stream.arrival is None else stream.arrival
    return times


def slice_stream(stream: Any, rows: slice) -> Any:
    """Return the samples of a stream that `rows` selects."""
    # Only arrays are sliced. Flags and absent channels have no `ndim`, and stay as they are.
    arrays = {name: value for name, value in vars(stream).items() if getattr(value, "ndim", 0)}
    return replace(stream, **{name: values[rows] for name, values in arrays.items()})
