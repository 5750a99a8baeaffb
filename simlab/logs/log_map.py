"""The log map: a TOML file that says which columns, variables or topics hold each stream.

A log map has a section for each stream, such as `[imu]`. A section has a key for each channel, such
as `gyroscope`, which gives the place and the unit of its values. See docs/maps.md.
"""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar, cast, get_args

from pydantic import Field, create_model, field_validator, model_validator

from simlab.formats.units import parse_unit, quantity_of_unit
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    EncoderStream,
    FootWrenchStream,
    ImuStream,
    StreamDefinition,
    SuitStream,
    WristWrenchStream,
)
from simlab.records.stated_facts import StatedFacts
from simlab.support.config import Config, check_version, read_toml, reject_unknown_keys, validate

LOG_MAP_VERSION = 1
# For each channel, its quantity (None if it has no unit) and its number of values per sensor.
ChannelLayout = dict[str, tuple[str | None, int]]
_ORIENTATION: ChannelLayout = {
    "rpy": ("angle", 3),
    "rotation_vector": ("angle", 3),  # The axis times the angle.
    "quaternion_xyzw": (None, 4),
    "quaternion_wxyz": (None, 4),
    "matrix": (None, 9),  # Row by row.
}
_YAW: ChannelLayout = {"yaw": ("angle", 1)}
# An IMU's attitude may also be given as the direction of gravity in its frame, and the yaw.
_ATTITUDE: ChannelLayout = _ORIENTATION | {"gravity": (None, 3)} | _YAW
_SUIT_CHANNELS: ChannelLayout = {
    "gyroscope": ("angular velocity", 3),
    **_ORIENTATION,
    "accelerometer": ("acceleration", 3),
    "free_acceleration": ("acceleration", 3),
}

Triple = tuple[float, float, float]
_ZERO: Triple = (0.0, 0.0, 0.0)
_TimeOffset = Annotated[float, Field(ge=-4e9, le=4e9)]
_COVARIANCE_UNIT = STREAMS["odometry"].channels["covariance"].unit


class _ValueLocation(Config):
    """The place and the unit of some values in a log."""

    field: str | None = None
    """A variable or a message's field, such as `a.b` or `a[0:3]`."""
    column: int | str | None = None
    """One column, by its name or by its number from 1."""
    columns: tuple[int | str, ...] = ()
    """Several columns, each by its name or by its number from 1."""
    unit: str | None = None
    """The unit of the values. simlab never guesses it."""

    @property
    def names(self) -> tuple[int | str, ...]:
        """The columns or the field, whichever the log map gives."""
        return self.columns or tuple(name for name in (self.field, self.column) if name is not None)

    @model_validator(mode="after")
    def _check_single_source(self) -> Self:
        """Require exactly one of `field`, `column` and `columns`, unless none is needed."""
        sources = [self.field is not None, self.column is not None, bool(self.columns)]
        # Two subclasses may give none: a clock with `rate_hz` can count the rows, and a channel
        # with a `topic` can come from a standard ROS message.
        may_omit = getattr(self, "rate_hz", None) or getattr(self, "topic", None)
        if sum(sources) > 1 or not (any(sources) or may_omit):
            raise ValueError("give exactly one of field, column and columns")
        return self


class ClockMap(_ValueLocation):
    """The source of timestamps: values in a `unit`, or a counter that increments at `rate_hz`.

    If two columns are given, they hold the seconds and the nanoseconds, as in ROS.
    """

    rate_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """The rate of a counter, instead of a unit (Hz). Without a column, the rows are counted."""

    @model_validator(mode="after")
    def _check_single_scale(self) -> Self:
        """Refuse a clock that has both a unit and a rate, or that has too many columns."""
        if self.rate_hz and self.unit:
            raise ValueError("give a unit for timestamps or rate_hz for a counter, but not both")
        if len(self.names) > (2 if self.unit == "s" else 1):
            raise ValueError('give one column, or those of seconds and nanoseconds with unit = "s"')
        return self


class ArrivalMap(ClockMap):
    """The source of the times at which the readings arrived, which is written like a `time`."""

    offset_s: _TimeOffset = 0.0
    """A time that is added to the arrival times alone, to put them on the timestamps' clock (s)."""

    @model_validator(mode="after")
    def _check_has_source(self) -> Self:
        """Refuse to count the rows, which says nothing about when they arrived."""
        if not self.names:
            raise ValueError("give the field or the column that holds the arrival times")
        return self


class ChannelMap(_ValueLocation):
    """The place of one channel, such as a gyroscope, in a log."""

    file: str | None = None
    """This channel's file, if it differs from its section's."""
    topic: str | None = None
    """This channel's topic, if it differs from its section's. A standard message needs no field."""
    time: ClockMap | None = None
    """This channel's timestamps, if they differ from its section's."""
    signs: tuple[Literal[1, -1], ...] = ()
    """The sign that each value is multiplied by."""

    def with_names(self, names: Sequence[int | str]) -> Self:
        """Return a copy that reads other columns or fields."""
        return self.model_copy(update={"field": None, "column": None, "columns": tuple(names)})


class StreamMap(Config):
    """A section of a log map, which names either topics of standard ROS messages or channels.

    Attributes:
        layout: The channels that the section may have.
        required_channels: The alternative sets of channels, one of which must be complete.
    """

    layout: ClassVar[ChannelLayout] = {}
    required_channels: ClassVar[list[set[str]]] = []

    file: str | None = None
    """A file in the log's folder to read, instead of the log itself."""
    time: ClockMap | None = None
    """This section's timestamps, if they differ from those at the top of the log map."""
    topic: str | None = None
    """The topic to read from a ROS bag."""
    topics: tuple[str, ...] = ()
    """The topics to read from a ROS bag, one for each sensor."""
    time_offset_s: _TimeOffset = 0.0
    """The time offset that is added to this section's timestamps (s)."""

    @property
    def channels(self) -> dict[str, ChannelMap]:
        """The channels that the section gives, in the order of `layout`."""
        return {key: getattr(self, key) for key in self.layout if getattr(self, key)}

    @property
    def files(self) -> set[str]:
        """The files in the log's folder that the section or its channels name."""
        files = [self.file, *(channel.file for channel in self.channels.values())]
        return {file for file in files if file}

    @property
    def all_topics(self) -> tuple[str, ...]:
        """The section's `topic` or `topics`, whichever it gives."""
        return (self.topic,) if self.topic else self.topics

    @model_validator(mode="after")
    def _validate_channels(self) -> Self:
        self._check_channels()
        return self

    def _has_required_channels(self) -> bool:
        return any(keys <= self.channels.keys() for keys in self.required_channels)

    def _check_channels(self) -> None:
        """Refuse a section that lacks required channels or gives conflicting orientations."""
        channels = self.channels.keys()
        if not (self._has_required_channels() or (self.all_topics and not channels)):
            alternatives = [" and ".join(sorted(keys)) for keys in self.required_channels]
            raise ValueError("give a topic, or " + ", or ".join(alternatives))
        if len(channels & (_ORIENTATION | _YAW)) > 1:
            allowed = [key for key in _ORIENTATION | _YAW if key in self.layout]
            raise ValueError(f"give only one of {', '.join(allowed)}")
        if "gravity" in self.layout and len(channels & {"gravity", "yaw"}) == 1:
            raise ValueError("give gravity and yaw together to describe an attitude")


class SensorMap(StreamMap):
    """The section of a sensor, whose readings may arrive later than their timestamps."""

    arrival: ArrivalMap | Literal["receipt", "timestamp"] | None = None
    """When each reading arrived. Give a table like that of `time`, or `"receipt"` for a bag's times of
    receipt, or `"timestamp"` for no delay."""

    @field_validator("arrival", mode="plain")
    @classmethod
    def _validate_arrival(cls, value: Any) -> Any:
        """Choose between the table and the words, so that an error describes only one of them."""
        if value in (None, "receipt", "timestamp"):
            return value
        if not isinstance(value, dict | ArrivalMap):
            raise ValueError(
                'give a table such as { column = "...", unit = "s" }, or "receipt" or "timestamp"'
            )
        return ArrivalMap.model_validate(value)

    @property
    def arrival_clock(self) -> ArrivalMap | None:
        """The columns or the field of the arrival times, if the section names any."""
        return self.arrival if isinstance(self.arrival, ArrivalMap) else None


_SectionType = TypeVar("_SectionType", bound=type[StreamMap])


def _add_channel_keys(model: _SectionType) -> _SectionType:
    """Return a subclass that has an optional key for each channel in the model's `layout`."""
    # pydantic takes each new field as a pair of its type and its default.
    keys: dict[str, Any] = dict.fromkeys(model.layout, (ChannelMap | None, None))
    subclass = create_model(model.__name__, __base__=model, __module__=__name__, **keys)
    return cast(_SectionType, subclass)


class ImuMap(SensorMap):
    """The section of one or more IMUs."""

    mount_rpy_deg: Triple = _ZERO
    """The roll, pitch and yaw of the log's IMU axes in the body model's frame for that IMU (°)."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Move the channels of the `attitude` table up into the section, then check the keys."""
        if not (isinstance(data, dict) and "gravity" in cls.layout and "attitude" in data):
            return reject_unknown_keys(cls, data)
        data = dict(data)
        attitude = data.pop("attitude")
        if isinstance(attitude, dict) and attitude.keys() == {"topic"}:  # It has Imu messages.
            attitude = {"quaternion_xyzw": attitude}
        if not (isinstance(attitude, dict) and attitude and attitude.keys() <= _ATTITUDE.keys()):
            raise ValueError(
                f"attitude must be a table with one of {', '.join(_ORIENTATION)}, or with gravity "
                'and yaw. For example: attitude.quaternion_wxyz = { field = "..." }'
            )
        # The attitude makes this a section with channels. Unless they are given too, the gyroscope
        # and the accelerometer are therefore set to come from the section's topic.
        default = {"topic": data["topic"]} if "topic" in data else None
        readings = dict.fromkeys(["gyroscope", "accelerometer"], default)
        return reject_unknown_keys(cls, readings | data | attitude)


class _SuitImuLocation(Config):
    """The place of one IMU of a suit: a file, a prefix for the suit's columns, or its channels."""

    layout: ClassVar[ChannelLayout] = _SUIT_CHANNELS

    file: str | None = None
    """This IMU's file, in the log's folder."""
    prefix: str = ""
    """The text that precedes each of the suit's column or field names for this IMU."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Treat a plain string as the IMU's file name, and refuse unknown keys."""
        return reject_unknown_keys(cls, {"file": data} if isinstance(data, str) else data)


SuitImuMap: Any = _add_channel_keys(cast(Any, _SuitImuLocation))


class SuitMap(ImuMap):
    """The section of an inertial suit. Without gyroscopes, rates are derived from orientations."""

    layout: ClassVar[ChannelLayout] = _SUIT_CHANNELS
    required_channels: ClassVar[list[set[str]]] = [
        {*keys} for keys in product(_ORIENTATION, ["accelerometer", "free_acceleration"])
    ]

    imus: dict[str, SuitImuMap] = {}  # noqa: RUF012
    """The file or the table of each IMU, under its name in the body's suit."""
    world: Literal["z-up", "ned"] = "z-up"
    """The world frame of the orientations and of the free acceleration."""
    calibration: str | None = None
    """A file from `simlab calibrate`, beside the log map."""

    def section_for_imu(self, name: str) -> Self:
        """Return the section that would describe the named IMU alone."""
        imu = self.imus[name]
        changes: dict[str, Any] = {"imus": {}}
        for key, channel in self.channels.items():
            # A column that is given by its number gets no prefix.
            names = [imu.prefix + n if isinstance(n, str) else n for n in channel.names]
            changes[key] = channel.with_names(names) if imu.prefix else channel
        # The IMU's own file and channels replace those of the suit.
        changes |= {key: value for key, value in imu if value and key != "prefix"}
        return self.model_copy(update=changes)

    def _check_channels(self) -> None:
        """Require every IMU to have the same channels, with an orientation and an acceleration."""
        sections = [self.section_for_imu(name) for name in self.imus] or [self]
        if len({frozenset(section.channels) for section in sections}) > 1:
            raise ValueError("every IMU must have the same channels")
        if not (sections[0].all_topics or sections[0]._has_required_channels()):
            raise ValueError(
                f"give an orientation, as one of {', '.join(_ORIENTATION)}, and accelerometer or "
                "free_acceleration"
            )
        # The checks of an ordinary section then apply. One IMU stands for all of them.
        ImuMap._check_channels(sections[0])


@_add_channel_keys
class SegmentMap(StreamMap):
    """The section of the ground-truth orientation of a body segment that carries a suit's IMU."""

    layout: ClassVar[ChannelLayout] = _ORIENTATION
    required_channels: ClassVar[list[set[str]]] = [{key} for key in _ORIENTATION]

    marker_rpy_deg: Triple = _ZERO
    """The roll, pitch and yaw of the tracked marker frame in the segment's frame (°)."""


class EncoderMap(SensorMap):
    """The section of the joint encoders."""

    required_channels: ClassVar[list[set[str]]] = [{"position"}]

    joints: tuple[str, ...] = ()
    """The name of the joint for each value. By default, the names of the columns are used."""
    rename: dict[str, str] = {}  # noqa: RUF012
    """The body's name for each joint that has another name in the log."""
    reversed: tuple[str, ...] = ()
    """The body's joints whose sign is reversed in the log."""


class FeetMap(SensorMap):
    """The section of the feet's force sensors or contact flags."""

    layout: ClassVar[ChannelLayout] = {
        f"{side}_{channel}": quantity_and_size
        for side in ("left", "right")
        for channel, quantity_and_size in (
            ("normal_force", ("force", 1)),
            ("force", ("force", 3)),
            ("torque", ("torque", 3)),
            ("contact", (None, 1)),
        )
    }
    required_channels: ClassVar[list[set[str]]] = [
        {"left_normal_force", "right_normal_force"},
        {"left_force", "left_torque", "right_force", "right_torque"},
        {"left_contact", "right_contact"},
    ]

    sign: Literal[1, -1] = 1
    """Set this to -1 if the log has the force of the foot on the ground, and not its reaction."""
    contact_threshold: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """A foot is in contact while its `left_contact` or `right_contact` is above this value."""


class WristMap(SensorMap):
    """The section of the force-torque sensors at the hands."""

    layout: ClassVar[ChannelLayout] = {
        f"{side}_{quantity}": (quantity, 3)
        for side in ("left", "right")
        for quantity in ("force", "torque")
    }
    required_channels: ClassVar[list[set[str]]] = [set(layout)]

    sign: Literal[1, -1] = 1
    """Set this to -1 if the log has the wrench that the hand exerts, and not the one on the hand."""


class PoseMap(StreamMap):
    """The keys that all sections with the pose of a frame share."""

    frame: str | None = None
    """The frame whose pose is read from /tf."""
    world_frame: str | None = None
    """The frame on /tf in which that pose is expressed."""
    world_rpy_deg: Triple = _ZERO
    """The roll, pitch and yaw of the log's world frame in simlab's, whose z axis is up (°)."""
    marker_xyz_m: Triple = _ZERO
    """The position of the tracked frame, such as that of markers or a lidar, in the frame that this
    section describes (m)."""
    marker_rpy_deg: Triple = _ZERO
    """The roll, pitch and yaw of the tracked frame in the frame that this section describes (°)."""


@_add_channel_keys
class OdometryMap(PoseMap, SensorMap):
    """The section of the poses from lidar or visual odometry."""

    layout: ClassVar[ChannelLayout] = {
        "position": ("length", 3),
        **_ORIENTATION,
        "covariance": (None, 36),  # It may also be six variances.
    }
    required_channels: ClassVar[list[set[str]]] = [{"position", key} for key in _ORIENTATION]

    link: str | None = None
    """The link of the body, or the role such as `base` or `imu`, that this section describes. The
    default is the base. Without a marker offset, it is the link that `frame` or the messages name."""

    def _check_channels(self) -> None:
        """Also require one source for the whole pose, and a covariance in SI units."""
        super()._check_channels()
        channels = self.channels
        if len({(each.file, each.topic, each.time) for each in channels.values()}) > 1:
            raise ValueError(
                "all channels of odometry must share their file, topic and time, so give those for "
                "the whole section"
            )
        if "covariance" in channels and channels["covariance"].names:
            unit = channels["covariance"].unit
            is_in_metres = parse_unit("length", channels["position"].unit or "m") in ("m", None)
            if unit != _COVARIANCE_UNIT and (unit or not is_in_metres):
                raise ValueError(
                    "the covariance must be in metres and radians. If it is, give it "
                    f'unit = "{_COVARIANCE_UNIT}", and otherwise convert it or leave it out'
                )


@_add_channel_keys
class TruthMap(PoseMap):
    """The section of a trajectory, which is ground truth or another program's estimate.

    Ground truth that lacks the height or the full orientation is partial. It may still have a yaw.
    """

    layout: ClassVar[ChannelLayout] = _ORIENTATION | {
        **_YAW,
        "position": ("length", 3),
        "velocity": ("velocity", 3),
        "angular_velocity": ("angular velocity", 3),
    }
    required_channels: ClassVar[list[set[str]]] = [{"position"}]

    derivative_window_s: Annotated[float, Field(gt=0, le=10)] | None = None
    """The window of the filter that derives missing velocities (s). By default, the data sets it."""
    filter_estimated_velocity: bool = True
    """Whether estimates pass through that filter too, if the true velocity is derived."""


# The streams whose sections have more keys than their channels.
_SECTION_BASES: dict[type, Any] = {
    ImuStream: ImuMap,
    SuitStream: SuitMap,
    EncoderStream: EncoderMap,
    FootWrenchStream: FeetMap,
    WristWrenchStream: WristMap,
}


def _build_section_model(stream: StreamDefinition) -> type[StreamMap]:
    """Create the pydantic class that validates one sensor stream's section of a log map.

    The class has a key for each of the stream's channels. A rotation gets one key for each way of
    writing it, such as `rpy` or `matrix`. If the stream's class in `_SECTION_BASES` defines its own
    `layout` and `required_channels`, those are used instead.
    """
    layout: ChannelLayout = {}
    keys_per_required_channel = []
    # A stream takes the timestamps of its first channel, which for an IMU must be the gyroscope.
    for name, channel in sorted(stream.channels.items(), key=lambda item: item[0] != "gyroscope"):
        if channel.unit == ROTATION_UNIT:
            keys = _ATTITUDE if channel.optional else _ORIENTATION
        else:
            keys = {name: (quantity_of_unit(channel.unit), math.prod(map(int, channel.shape)))}
        layout |= keys
        if not channel.optional:
            keys_per_required_channel.append(keys)
    base = _SECTION_BASES.get(stream.record_type, SensorMap)
    # A section is complete if it has one key for each required channel. The Cartesian product
    # lists every such combination.
    attributes = {
        "layout": base.layout or layout,
        "required_channels": base.required_channels
        or [*map(set, product(*keys_per_required_channel))],
    }
    return _add_channel_keys(type(base.__name__, (base,), attributes))


_STREAM_FIELDS: dict[str, Any] = {
    name: (_build_section_model(stream) | None, None)
    for name, stream in STREAMS.items()
    if not stream.sporadic
}
_StreamSections: Any = create_model("_StreamSections", __base__=Config, **_STREAM_FIELDS)


class LogMap(_StreamSections):
    """A whole log map. Beside the keys below, it has a section for each periodic sensor stream."""

    if TYPE_CHECKING:
        imu: ImuMap | None = None
        suit: SuitMap | None = None
    body: str | None = None
    """The robot or human, as a built-in name or as a file beside the log map."""
    sensors: str | None = None
    """The sensor profile, as a built-in name or as a file beside the log map."""
    time: ClockMap | None = None
    """The timestamps of every section that does not give its own."""
    odometry: OdometryMap | None = None
    """The poses from lidar or visual odometry."""
    truth: TruthMap | None = None
    """The ground-truth motion of the base."""
    imu_truth: TruthMap | None = None
    """The ground-truth motion of the IMU's frame."""
    estimate: TruthMap | None = None
    """Another program's estimate, for `simlab score`."""
    segments: dict[str, SegmentMap] = {}  # noqa: RUF012
    """The ground-truth orientation of each body segment of a suit, under its name."""
    facts: StatedFacts | None = None
    """What you know about the motion, from which estimates are scored without ground truth."""

    @classmethod
    def layout_of(cls, section: str) -> ChannelLayout:
        """Return the channels that the named section may have."""
        # The annotation is `Section | None`, whose first argument is the section's class.
        model: type[StreamMap] = get_args(cls.model_fields[section].annotation)[0]
        return model.layout

    @property
    def sections(self) -> dict[str, StreamMap]:
        """The sections that the log map gives, apart from the tables under `segments`."""
        return {name: value for name, value in self if isinstance(value, StreamMap)}


def read_log_map(path: Path) -> LogMap:
    """Read and validate a log map."""
    table = read_toml(path)
    check_version(table.pop("format_version", 1), LOG_MAP_VERSION, path)
    return validate(LogMap, table, path)
