"""What the sensors reported, and the one declaration of each stream.

Each stream has its own stamps, in seconds. The feed, recordings, exports, maps and datasets all work
from the annotations here, through `STREAMS`.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, get_args

from simlab.support.arrays import Array

ChannelShape = tuple[
    int | str, ...
]  # a name stands for a size that varies: joints, suit or sightings
ROTATION_UNIT = "rotation"  # in place of a unit, for rotation matrices


@dataclass(frozen=True)
class ChannelDefinition:
    """One array of a stream, in an SI `unit`. `shape` is that of one reading of one sensor.

    `sample` is its field of `Sample`, by default its own name behind the stream's `prefix`. Between
    two readings a sample holds the latest, or else `stale`. The rest is filled in.
    """

    unit: str
    shape: ChannelShape = ()
    dtype: type = float
    sample_field: str = ""
    stale: float | None = None
    optional: bool = False


@dataclass(frozen=True)
class StreamDefinition:
    """`per` is the shape of its sensors, which stands in front of each channel's.

    `fresh` is the field of `Sample` that says whether a reading is new. `sporadic` readings are
    events, which no estimator waits for and no map describes. An estimator that needs a stream with
    its `own_clock` steps at its stamps, and no other gets it. The rest is filled in.
    """

    sensor_shape: ChannelShape = ()
    prefix: str = ""
    fresh: str = ""
    sporadic: bool = False
    own_clock: bool = False
    record_type: Any = None
    channels: dict[str, ChannelDefinition] = field(default_factory=dict)


@dataclass(frozen=True)
class ImuStream:
    """Specific force and angular velocity in the IMU's axes, over (t_{k-1}, t_k].

    `attitude` is the orientation that it reports itself, in a world with z up and its own heading.
    """

    time: Array
    accelerometer: Annotated[Array, ChannelDefinition("m/s^2", (3,))]
    gyroscope: Annotated[Array, ChannelDefinition("rad/s", (3,))]
    attitude: Annotated[Array | None, ChannelDefinition(ROTATION_UNIT, (3, 3))] = None


@dataclass(frozen=True)
class EncoderStream:
    """In the order of the body's joints."""

    time: Array
    position: Annotated[Array, ChannelDefinition("rad", sample_field="joint_positions")]
    velocity: Annotated[Array, ChannelDefinition("rad/s", sample_field="joint_velocities")]
    torque: Annotated[Array | None, ChannelDefinition("N m", sample_field="joint_torques")] = None
    target: Annotated[Array | None, ChannelDefinition("rad", sample_field="joint_targets")] = None


@dataclass(frozen=True)
class CommandStream:
    """The forward and leftward speed and the turning speed that the controller was asked for."""

    time: Array
    command: Annotated[Array, ChannelDefinition("m/s, m/s, rad/s", (3,))]


@dataclass(frozen=True)
class FootWrenchStream:
    """With `normal_only`, all of a wrench but the normal force is zero.

    `contact` holds a log's own flags, which then decide in place of the forces.
    """

    time: Array
    wrench: Annotated[Array, ChannelDefinition("N, N m", (6,))]
    normal_only: bool = False
    contact: Annotated[Array | None, ChannelDefinition("1", dtype=bool)] = None


@dataclass(frozen=True)
class LandmarkStream:
    """Poses in the IMU's frame. An `identity` of −1 is no sighting.

    Where a landmark is `surveyed`, the map gives its pose in the world.
    """

    time: Array
    identity: Annotated[Array, ChannelDefinition("1", dtype=int, stale=-1)]
    position: Annotated[Array, ChannelDefinition("m", (3,))]
    rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    surveyed: Annotated[Array, ChannelDefinition("1", dtype=bool)]
    world_position: Annotated[Array, ChannelDefinition("m", (3,))]
    world_rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]


@dataclass(frozen=True)
class SuitStream:
    """In the order of the body's suit. `rotation` is in the world."""

    time: Array
    rotation: Annotated[Array, ChannelDefinition(ROTATION_UNIT, (3, 3))]
    accelerometer: Annotated[Array, ChannelDefinition("m/s^2", (3,))]
    gyroscope: Annotated[Array, ChannelDefinition("rad/s", (3,))]


@dataclass(frozen=True)
class Measurements:
    """Feet are ordered left, right, and their IMUs are at the sole frames."""

    imu: Annotated[ImuStream | None, StreamDefinition()] = None
    encoders: Annotated[
        EncoderStream | None, StreamDefinition(("joints",), fresh="encoders_fresh")
    ] = None
    feet: Annotated[FootWrenchStream | None, StreamDefinition((2,))] = None
    foot_imus: Annotated[ImuStream | None, StreamDefinition((2,), "foot_")] = None
    landmarks: Annotated[
        LandmarkStream | None, StreamDefinition(("sightings",), "landmark_", sporadic=True)
    ] = None
    suit: Annotated[SuitStream | None, StreamDefinition(("suit",), "suit_", own_clock=True)] = None
    commands: Annotated[CommandStream | None, StreamDefinition()] = None

    @property
    def streams(self) -> list[str]:
        """The names of the streams that are present."""
        return [name for name, stream in vars(self).items() if stream is not None]

    def lacking(self, names: Collection[str]) -> list[str]:
        """Those of some streams, or channels by their names in `Sample`, that are not present."""
        present = self.streams + [
            channel.sample_field
            for name in self.streams
            for key, channel in STREAMS[name].channels.items()
            if getattr(getattr(self, name), key) is not None
        ]
        return [name for name in names if name not in present]


def _filled_in(annotation: Any) -> StreamDefinition:
    either, stream = get_args(annotation)
    record, channels = get_args(either)[0], {}
    for each in fields(record):
        for channel in getattr(each.type, "__metadata__", ()):
            sample = channel.sample_field or stream.prefix + each.name
            channels[each.name] = replace(
                channel, sample_field=sample, optional=each.default is None
            )
    return replace(stream, record_type=record, channels=channels)


STREAMS = {each.name: _filled_in(each.type) for each in fields(Measurements)}


def step_clock_candidates(needs: Collection[str]) -> list[str]:
    """The streams at whose stamps an estimator with these needs would step, best first."""
    return [*(name for name in needs if STREAMS[name].own_clock), "imu", *needs]


def slice_stream(stream: Any, rows: slice) -> Any:
    """Some samples of any stream."""
    return replace(stream, **{k: v[rows] for k, v in vars(stream).items() if getattr(v, "ndim", 0)})
