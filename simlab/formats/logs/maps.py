"""The map file, which says what the variables, columns or topics of a log hold (docs/maps.md)."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from simlab.support.config import Config, check_version, read_toml, validate

MAP_VERSION = 1
# For each key, its quantity (None if it has no unit) and how many values it has per frame.
Layout = dict[str, tuple[str | None, int]]
_INERTIAL: Layout = {"gyroscope": ("angular velocity", 3), "accelerometer": ("acceleration", 3)}
_ORIENTATION: Layout = {
    "rpy": ("angle", 3),
    "quaternion_xyzw": (None, 4),
    "quaternion_wxyz": (None, 4),
    "matrix": (None, 9),  # row by row
}


Triple = tuple[float, float, float]
_NONE: Triple = (0.0, 0.0, 0.0)


class _Located(Config):
    """A `field` (a variable, or a message's field: `a.b`), or `columns` by name or number from 1."""

    field: str | None = None
    column: int | str | None = None
    columns: tuple[int | str, ...] = ()
    unit: str | None = None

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


class Clock(_Located):
    """Stamps in a `unit`, or a counter that rises by one at `rate_hz`: by default the row's number."""

    rate_hz: Annotated[float, Field(gt=0, le=1e9)] | None = None

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.rate_hz and self.unit:
            raise ValueError("give a unit for stamps or rate_hz for a counter, but not both")
        return self


class Channel(_Located):
    """`file`, `topic` and `time` replace its section's. A topic's standard message needs no field."""

    file: str | None = None
    topic: str | None = None
    time: Clock | None = None
    signs: tuple[Literal[1, -1], ...] = ()  # one for each value


class StreamMap(Config):
    """Either a bag's `topic` (or `topics`, one per frame), or a channel for each key of a form."""

    layout: ClassVar[Layout]
    forms: ClassVar[list[set[str]]]

    file: str | None = None  # in the log's folder, instead of the log itself
    time: Clock | None = None  # instead of the map's own
    topic: str | None = None
    topics: tuple[str, ...] = ()
    time_offset_s: Annotated[float, Field(ge=-4e9, le=4e9)] = 0.0  # added to its stamps

    @property
    def channels(self) -> dict[str, Channel]:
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
        complete = any(form <= self.channels.keys() for form in self.forms)
        if not (complete or (self.all_topics and not self.channels)):
            raise ValueError(
                "give a topic, or " + ", or ".join(" and ".join(sorted(f)) for f in self.forms)
            )
        if len(self.channels.keys() & _ORIENTATION) > 1:
            raise ValueError("give only one of " + ", ".join(_ORIENTATION))
        return self


class ImuMap(StreamMap):
    layout: ClassVar[Layout] = _INERTIAL
    forms: ClassVar[list[set[str]]] = [set(_INERTIAL)]

    mount_rpy_deg: Triple = _NONE  # of the log's axes, in the frame that the body has for this IMU
    accelerometer: Channel | None = None
    gyroscope: Channel | None = None


class SuitMap(ImuMap):
    layout: ClassVar[Layout] = _INERTIAL | _ORIENTATION
    forms: ClassVar[list[set[str]]] = [{key, *_INERTIAL} for key in _ORIENTATION]

    # For a file per IMU: its name in the body's suit, and its file. All have the same columns.
    imus: dict[str, str] = {}  # noqa: RUF012
    calibration: str | None = None  # a file beside the map, from `simlab calibrate`
    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None
    matrix: Channel | None = None


class SegmentMap(StreamMap):
    """The true orientation of a segment that has an IMU of the suit."""

    layout: ClassVar[Layout] = _ORIENTATION
    forms: ClassVar[list[set[str]]] = [{key} for key in _ORIENTATION]

    marker_rpy_deg: Triple = _NONE  # of the axes that the log gives, in the segment's
    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None
    matrix: Channel | None = None


class EncoderMap(StreamMap):
    layout: ClassVar[Layout] = {
        "position": ("angle", 1),
        "velocity": ("angular velocity", 1),
        "torque": ("torque", 1),
    }
    forms: ClassVar[list[set[str]]] = [{"position"}]

    joints: tuple[str, ...] = ()  # the order of the values; by default, the names of the columns
    rename: dict[str, str] = {}  # noqa: RUF012 (from the log's names to the body's)
    reversed: tuple[str, ...] = ()  # the body's joints that the log counts the other way round
    position: Channel | None = None
    velocity: Channel | None = None
    torque: Channel | None = None


class FeetMap(StreamMap):
    layout: ClassVar[Layout] = {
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

    sign: Literal[1, -1] = 1  # −1 if the log has the foot's action on the ground
    left_normal_force: Channel | None = None
    right_normal_force: Channel | None = None
    left_force: Channel | None = None
    right_force: Channel | None = None
    left_torque: Channel | None = None
    right_torque: Channel | None = None
    left_contact: Channel | None = None
    right_contact: Channel | None = None


class TruthMap(StreamMap):
    layout: ClassVar[Layout] = _ORIENTATION | {
        "position": ("length", 3),
        "velocity": ("velocity", 3),
        "angular_velocity": ("angular velocity", 3),
    }
    forms: ClassVar[list[set[str]]] = [{"position", key} for key in _ORIENTATION]

    frame: str | None = None  # on /tf, the frame whose pose is meant
    world_frame: str | None = None  # and the one that it is given in
    world_rpy_deg: Triple = _NONE  # of the log's world, in simlab's
    # The pose of the frame that the log follows, on the frame that this section is for.
    marker_xyz_m: Triple = _NONE
    marker_rpy_deg: Triple = _NONE
    position: Channel | None = None
    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None
    matrix: Channel | None = None
    velocity: Channel | None = None
    angular_velocity: Channel | None = None


class LogMap(Config):
    """`body` and `sensors` are files beside the map; `body` may also be a built-in's name."""

    body: str | None = None
    sensors: str | None = None
    time: Clock | None = None
    imu: ImuMap | None = None
    encoders: EncoderMap | None = None
    feet: FeetMap | None = None
    foot_imus: ImuMap | None = None
    suit: SuitMap | None = None
    truth: TruthMap | None = None  # of the base
    imu_truth: TruthMap | None = None
    estimate: TruthMap | None = None  # another program's, for `simlab score`
    segments: dict[str, SegmentMap] = {}  # noqa: RUF012 (for `simlab calibrate`)

    @classmethod
    def layout_of(cls, section: str) -> Layout:
        kind: type[StreamMap] = get_args(cls.model_fields[section].annotation)[0]
        return kind.layout

    @property
    def sections(self) -> dict[str, StreamMap]:
        return {name: value for name, value in self if isinstance(value, StreamMap)}


def read_map(path: Path) -> LogMap:
    table = read_toml(path)
    check_version(table.pop("format_version", 1), MAP_VERSION, path)
    return validate(LogMap, table, path)
