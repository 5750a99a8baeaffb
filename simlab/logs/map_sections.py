"""The schema of each section of a log map, such as `[imu]`."""

from itertools import product
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, cast

from pydantic import Field, create_model, field_validator, model_validator

from simlab.formats.units import parse_unit
from simlab.logs.map_locations import ArrivalMap, ChannelMap, ClockMap, TimeOffset
from simlab.records.measurements import STREAMS
from simlab.support.config import Config, reject_unknown_keys

# For each channel, its quantity (None if it has no unit) and its number of values per sensor.
ChannelLayout = dict[str, tuple[str | None, int]]
ORIENTATION: ChannelLayout = {
    "rpy": ("angle", 3),
    "rotation_vector": ("angle", 3),  # The axis times the angle.
    "quaternion_xyzw": (None, 4),
    "quaternion_wxyz": (None, 4),
    "matrix": (None, 9),  # Row by row.
}
_YAW: ChannelLayout = {"yaw": ("angle", 1)}
# An IMU's attitude may also be given as the direction of gravity in its frame, and the yaw.
ATTITUDE: ChannelLayout = ORIENTATION | {"gravity": (None, 3)} | _YAW
_SUIT_CHANNELS: ChannelLayout = {
    "gyroscope": ("angular velocity", 3),
    **ORIENTATION,
    "accelerometer": ("acceleration", 3),
    "free_acceleration": ("acceleration", 3),
}

Triple = tuple[float, float, float]
_ZERO: Triple = (0.0, 0.0, 0.0)
_COVARIANCE_UNIT = STREAMS["odometry"].channels["covariance"].unit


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
    time_offset_s: TimeOffset = 0.0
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
        if len(channels & (ORIENTATION | _YAW)) > 1:
            allowed = [key for key in ORIENTATION | _YAW if key in self.layout]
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


def add_channel_keys(model: _SectionType) -> _SectionType:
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
        if not (isinstance(attitude, dict) and attitude and attitude.keys() <= ATTITUDE.keys()):
            raise ValueError(
                f"attitude must be a table with one of {', '.join(ORIENTATION)}, or with gravity "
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


SuitImuMap: Any = add_channel_keys(cast(Any, _SuitImuLocation))


class SuitMap(ImuMap):
    """The section of an inertial suit. Without gyroscopes, rates are derived from orientations."""

    layout: ClassVar[ChannelLayout] = _SUIT_CHANNELS
    required_channels: ClassVar[list[set[str]]] = [
        {*keys} for keys in product(ORIENTATION, ["accelerometer", "free_acceleration"])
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
                f"give an orientation, as one of {', '.join(ORIENTATION)}, and accelerometer or "
                "free_acceleration"
            )
        # The checks of an ordinary section then apply. One IMU stands for all of them.
        ImuMap._check_channels(sections[0])


@add_channel_keys
class SegmentMap(StreamMap):
    """The section of the ground-truth orientation of a body segment that carries a suit's IMU."""

    layout: ClassVar[ChannelLayout] = ORIENTATION
    required_channels: ClassVar[list[set[str]]] = [{key} for key in ORIENTATION]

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


@add_channel_keys
class OdometryMap(PoseMap, SensorMap):
    """The section of the poses from lidar or visual odometry."""

    layout: ClassVar[ChannelLayout] = {
        "position": ("length", 3),
        **ORIENTATION,
        "covariance": (None, 36),  # It may also be six variances.
    }
    required_channels: ClassVar[list[set[str]]] = [{"position", key} for key in ORIENTATION]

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


@add_channel_keys
class TruthMap(PoseMap):
    """The section of a trajectory, which is ground truth or another program's estimate.

    Ground truth that lacks the height or the full orientation is partial. It may still have a yaw.
    """

    layout: ClassVar[ChannelLayout] = ORIENTATION | {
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
