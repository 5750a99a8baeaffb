"""The map file, which says what the variables, columns or topics of a log hold (docs/maps.md)."""

import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeVar, cast, get_args

from pydantic import Field, create_model, model_validator

from simlab.formats.units import quantity_of_unit
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    EncoderStream,
    FootWrenchStream,
    ImuStream,
    StreamDefinition,
    SuitStream,
)
from simlab.support.config import Config, check_version, read_toml, reject_unknown_keys, validate

LOG_MAP_VERSION = 1
# For each key, its quantity (None if it has no unit) and how many values it has per frame.
ChannelLayout = dict[str, tuple[str | None, int]]
_ORIENTATION: ChannelLayout = {
    "rpy": ("angle", 3),
    "rotation_vector": ("angle", 3),  # the axis times the angle
    "quaternion_xyzw": (None, 4),
    "quaternion_wxyz": (None, 4),
    "matrix": (None, 9),  # row by row
}
_YAW: ChannelLayout = {"yaw": ("angle", 1)}
# An attitude may also be the direction of gravity in the IMU's axes, with the yaw.
_ATTITUDE: ChannelLayout = _ORIENTATION | {"gravity": (None, 3)} | _YAW


Triple = tuple[float, float, float]
_NONE: Triple = (0.0, 0.0, 0.0)


class _Located(Config):
    """A `field` (a variable, or a message's field: `a.b`), or `columns` by name or number from 1."""

    field: str | None = None
    """A variable or a message's field, as `a.b` or `a[0:3]`."""
    column: int | str | None = None
    """One column, by name or by number from 1."""
    columns: tuple[int | str, ...] = ()
    """Several columns, each by name or by number from 1."""
    unit: str | None = None
    """The unit of the values. It is never guessed."""

    @property
    def names(self) -> tuple[int | str, ...]:
        return self.columns or tuple(each for each in (self.field, self.column) if each is not None)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = (self.field is not None) + (self.column is not None) + bool(self.columns)
        if given > 1 or not (
            given or getattr(self, "rate_hz", None) or getattr(self, "topic", None)
        ):
            raise ValueError("give exactly one of field, column and columns")
        return self


class ClockMap(_Located):
    """Stamps in a `unit`, or a counter that rises by one at `rate_hz`: by default the row's number.

    Of two columns, the second has the nanoseconds that ROS keeps apart from the seconds.
    """

    rate_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """The rate of a counter, in place of a unit (Hz). Without a column, rows are counted."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.rate_hz and self.unit:
            raise ValueError("give a unit for stamps or rate_hz for a counter, but not both")
        if len(self.names) > (2 if self.unit == "s" else 1):
            raise ValueError('give one column, or those of seconds and nanoseconds with unit = "s"')
        return self


class ChannelMap(_Located):
    """`file`, `topic` and `time` replace its section's. A topic's standard message needs no field."""

    file: str | None = None
    """This channel's file, in place of its section's."""
    topic: str | None = None
    """This channel's topic, in place of its section's. A standard message needs no field."""
    time: ClockMap | None = None
    """This channel's clock, in place of its section's."""
    signs: tuple[Literal[1, -1], ...] = ()
    """A factor for each value."""

    def at(self, names: Sequence[int | str]) -> Self:
        """The same in other columns or fields."""
        return self.model_copy(update={"field": None, "column": None, "columns": tuple(names)})


class StreamMap(Config):
    """Either a bag's `topic` (or `topics`, one per frame), or a channel for each key of a form."""

    layout: ClassVar[ChannelLayout] = {}
    forms: ClassVar[list[set[str]]] = []

    file: str | None = None
    """A file in the log's folder to read, instead of the log itself."""
    time: ClockMap | None = None
    """This section's clock, in place of the map's own."""
    topic: str | None = None
    """The topic to read, in a bag."""
    topics: tuple[str, ...] = ()
    """The topics to read in a bag, one for each sensor."""
    time_offset_s: Annotated[float, Field(ge=-4e9, le=4e9)] = 0.0
    """Added to its stamps (s)."""

    @property
    def channels(self) -> dict[str, ChannelMap]:
        return {key: channel for key in self.layout if (channel := getattr(self, key))}

    @property
    def files(self) -> set[str]:
        """Those that it names inside the log's folder."""
        return set(filter(None, [self.file, *(each.file for each in self.channels.values())]))

    @property
    def all_topics(self) -> tuple[str, ...]:
        return (self.topic,) if self.topic else self.topics

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._check_channels()
        return self

    def _check_channels(self) -> None:
        complete = any(form <= self.channels.keys() for form in self.forms)
        if not (complete or (self.all_topics and not self.channels)):
            raise ValueError(
                "give a topic, or " + ", or ".join(" and ".join(sorted(f)) for f in self.forms)
            )
        if len(self.channels.keys() & (_ORIENTATION | _YAW)) > 1:
            known = [key for key in _ORIENTATION | _YAW if key in self.layout]
            raise ValueError(f"give only one of {', '.join(known)}")
        if "gravity" in self.layout and len(self.channels.keys() & {"gravity", "yaw"}) == 1:
            raise ValueError("an attitude takes gravity and yaw together")


Section = TypeVar("Section", bound=type[StreamMap])


def _with_channels(kind: Section) -> Section:
    """With a key for each channel of its `layout`."""
    keys: dict[str, Any] = dict.fromkeys(kind.layout, (ChannelMap | None, None))
    return cast(Section, create_model(kind.__name__, __base__=kind, __module__=__name__, **keys))


class ImuMap(StreamMap):
    mount_rpy_deg: Triple = _NONE
    """The log's axes, in the frame that the body has for this IMU (°)."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """The channels in the table `attitude` join the others. A topic alone is an Imu's."""
        if isinstance(data, dict) and "gravity" in cls.layout and "attitude" in data:
            data = dict(data)
            own = data.pop("attitude")
            if isinstance(own, dict) and own.keys() == {"topic"}:
                own = {"quaternion_xyzw": own}
            if not (isinstance(own, dict) and own and own.keys() <= _ATTITUDE.keys()):
                raise ValueError(
                    f"attitude is a table that names its form, one of {', '.join(_ORIENTATION)}, or "
                    'gravity and yaw: attitude.quaternion_wxyz = { field = "..." }'
                )
            whole = {"topic": data["topic"]} if "topic" in data else None
            data = dict.fromkeys(["gyroscope", "accelerometer"], whole) | data | own
        return reject_unknown_keys(cls, data)


_WORN: ChannelLayout = (
    {"gyroscope": ("angular velocity", 3)}
    | _ORIENTATION
    | dict.fromkeys(["accelerometer", "free_acceleration"], ("acceleration", 3))
)


class _Worn(Config):
    """One IMU of a suit: its `file`, a `prefix` for the suit's columns or fields, or its own."""

    layout: ClassVar[ChannelLayout] = _WORN

    file: str | None = None
    """This IMU's file, in the log's folder."""
    prefix: str = ""
    """What stands in front of each of the suit's columns or fields, for this IMU."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return reject_unknown_keys(cls, {"file": data} if isinstance(data, str) else data)


SuitImuMap: Any = _with_channels(cast(Any, _Worn))


class SuitMap(ImuMap):
    """Without a gyroscope, the rates follow from the orientations."""

    layout: ClassVar[ChannelLayout] = _WORN
    forms: ClassVar[list[set[str]]] = [
        {*keys} for keys in product(_ORIENTATION, ["accelerometer", "free_acceleration"])
    ]

    imus: dict[str, SuitImuMap] = {}  # noqa: RUF012
    """Each IMU's file or table, under its name in the body's suit."""
    world: Literal["z-up", "ned"] = "z-up"
    """The world that the orientations and the free acceleration are given in."""
    calibration: str | None = None
    """A file beside the map, from `simlab calibrate`."""

    def of_imu(self, name: str) -> Self:
        """The section as it would be for that IMU alone."""
        own, changes = self.imus[name], dict[str, Any](imus={})
        for key, channel in self.channels.items():
            names = [own.prefix + n if isinstance(n, str) else n for n in channel.names]
            changes[key] = channel.at(names) if own.prefix else channel
        changes |= {key: value for key, value in own if value and key != "prefix"}
        return self.model_copy(update=changes)

    def _check_channels(self) -> None:
        each = [self.of_imu(name) for name in self.imus]
        if len({frozenset(one.channels) for one in each}) > 1:
            raise ValueError("every IMU must have the same channels")
        one = each[0] if each else self
        if not (one.all_topics or any(form <= one.channels.keys() for form in self.forms)):
            raise ValueError(
                f"give an orientation, as one of {', '.join(_ORIENTATION)}, and accelerometer or "
                "free_acceleration"
            )
        ImuMap._check_channels(one)


@_with_channels
class SegmentMap(StreamMap):
    """The true orientation of a segment that has an IMU of the suit."""

    layout: ClassVar[ChannelLayout] = _ORIENTATION
    forms: ClassVar[list[set[str]]] = [{key} for key in _ORIENTATION]

    marker_rpy_deg: Triple = _NONE
    """The axes that the log gives, in the segment's (°)."""


class EncoderMap(StreamMap):
    forms: ClassVar[list[set[str]]] = [{"position"}]

    joints: tuple[str, ...] = ()
    """The order of the values. By default, the names of the columns."""
    rename: dict[str, str] = {}  # noqa: RUF012
    """From the log's names of joints to the body's."""
    reversed: tuple[str, ...] = ()
    """The body's joints that the log counts the other way round."""


class FeetMap(StreamMap):
    layout: ClassVar[ChannelLayout] = {
        f"{side}_{part}": kind
        for side in ("left", "right")
        for part, kind in (
            ("normal_force", ("force", 1)),
            ("force", ("force", 3)),
            ("torque", ("torque", 3)),
            ("contact", (None, 1)),
        )
    }
    forms: ClassVar[list[set[str]]] = [
        {"left_normal_force", "right_normal_force"},
        {"left_force", "left_torque", "right_force", "right_torque"},
        {"left_contact", "right_contact"},
    ]

    sign: Literal[1, -1] = 1
    """-1 if the log has the foot's action on the ground."""


@_with_channels
class TruthMap(StreamMap):
    """One that lacks the orientation or the height is partial. It may have the yaw instead."""

    layout: ClassVar[ChannelLayout] = _ORIENTATION | {
        **_YAW,
        "position": ("length", 3),
        "velocity": ("velocity", 3),
        "angular_velocity": ("angular velocity", 3),
    }
    forms: ClassVar[list[set[str]]] = [{"position"}]

    frame: str | None = None
    """On /tf, the frame whose pose is meant."""
    world_frame: str | None = None
    """On /tf, the frame that the pose is given in."""
    world_rpy_deg: Triple = _NONE
    """The log's world in simlab's, where z is up (°)."""
    marker_xyz_m: Triple = _NONE
    """The place of the frame that the log follows, on the one that this section is for (m)."""
    marker_rpy_deg: Triple = _NONE
    """The turn of the frame that the log follows, on the one that this section is for (°)."""


# The records whose sections have keys of their own, beside those of their channels.
_OWN_KEYS: dict[type, Any] = {
    ImuStream: ImuMap,
    SuitStream: SuitMap,
    EncoderStream: EncoderMap,
    FootWrenchStream: FeetMap,
}


def _section_of(stream: StreamDefinition) -> type[StreamMap]:
    """Unless its class says otherwise, it has a key for each channel, or several for a rotation."""
    base, layout, needed = _OWN_KEYS.get(stream.record_type, StreamMap), ChannelLayout(), []
    # The first channel's stamps are the stream's.
    for name, channel in sorted(stream.channels.items(), key=lambda each: each[0] != "gyroscope"):
        own = {name: (quantity_of_unit(channel.unit), math.prod(map(int, channel.shape)))}
        turns = _ATTITUDE if channel.optional else _ORIENTATION
        layout |= (keys := turns if channel.unit == ROTATION_UNIT else own)
        needed += [] if channel.optional else [keys]
    forms = base.forms or [*map(set, product(*needed))]
    return _with_channels(
        type(base.__name__, (base,), {"layout": base.layout or layout, "forms": forms})
    )


_SECTIONS: dict[str, Any] = {
    name: (_section_of(stream) | None, None)
    for name, stream in STREAMS.items()
    if not stream.sporadic
}
_Streams: Any = create_model("_Streams", __base__=Config, **_SECTIONS)


class LogMap(_Streams):
    """A section for each stream. `body` and `sensors` are files beside the map, or built-in names."""

    if TYPE_CHECKING:
        imu: ImuMap | None = None
        suit: SuitMap | None = None
    body: str | None = None
    """The robot or human, by name or by a file beside the map."""
    sensors: str | None = None
    """A sensor profile, by name or by a file beside the map."""
    time: ClockMap | None = None
    """The clock of every section that has none of its own."""
    truth: TruthMap | None = None
    """The base's true motion."""
    imu_truth: TruthMap | None = None
    """The true motion of the IMU's frame."""
    estimate: TruthMap | None = None
    """Another program's estimate, for `simlab score`."""
    segments: dict[str, SegmentMap] = {}  # noqa: RUF012
    """The true orientation of each of a suit's segments, under its name."""

    @classmethod
    def layout_of(cls, section: str) -> ChannelLayout:
        kind: type[StreamMap] = get_args(cls.model_fields[section].annotation)[0]
        return kind.layout

    @property
    def sections(self) -> dict[str, StreamMap]:
        return {name: value for name, value in self if isinstance(value, StreamMap)}


def read_log_map(path: Path) -> LogMap:
    table = read_toml(path)
    check_version(table.pop("format_version", 1), LOG_MAP_VERSION, path)
    return validate(LogMap, table, path)
