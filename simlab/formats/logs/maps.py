"""The map file, which says what the variables, columns or topics of a log hold (docs/logs.md)."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from simlab.support.config import Config, check_version, read_toml, validate

MAP_VERSION = 1
# For each key, its quantity (None if it has no unit) and how many values it has per frame.
Layout = dict[str, tuple[str | None, int]]
_INERTIAL: Layout = {"accelerometer": ("acceleration", 3), "gyroscope": ("angular velocity", 3)}
_ORIENTATION: Layout = {
    "rpy": ("angle", 3),
    "quaternion_xyzw": (None, 4),
    "quaternion_wxyz": (None, 4),
}


class Channel(Config):
    """A MATLAB `field` (`a.b` inside a struct), or `columns` by name or by number from 1."""

    field: str | None = None
    column: int | str | None = None
    columns: tuple[int | str, ...] = ()
    unit: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.field is not None) + (self.column is not None) + bool(self.columns) != 1:
            raise ValueError("give exactly one of field, column and columns")
        return self

    @property
    def names(self) -> tuple[int | str, ...]:
        return self.columns or ((self.field or "") if self.column is None else self.column,)


class StreamMap(Config):
    """Either a bag's `topic` (or `topics`, one per frame), or a channel for each key of a form."""

    layout: ClassVar[Layout]
    forms: ClassVar[list[set[str]]]

    file: str | None = None  # in the log's folder, instead of the log itself
    time: Channel | None = None  # instead of the map's own
    topic: str | None = None
    topics: tuple[str, ...] = ()

    @property
    def channels(self) -> dict[str, Channel]:
        return {key: channel for key in self.layout if (channel := getattr(self, key))}

    @property
    def all_topics(self) -> tuple[str, ...]:
        return (self.topic,) if self.topic else self.topics

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.all_topics and not any(form <= self.channels.keys() for form in self.forms):
            raise ValueError(
                "give a topic, or " + ", or ".join(" and ".join(sorted(f)) for f in self.forms)
            )
        if len(self.channels.keys() & _ORIENTATION) > 1:
            raise ValueError("give only one of " + ", ".join(_ORIENTATION))
        return self


class ImuMap(StreamMap):
    layout: ClassVar[Layout] = _INERTIAL
    forms: ClassVar[list[set[str]]] = [set(_INERTIAL)]

    accelerometer: Channel | None = None
    gyroscope: Channel | None = None


class SuitMap(ImuMap):
    layout: ClassVar[Layout] = _INERTIAL | _ORIENTATION
    forms: ClassVar[list[set[str]]] = [{key, *_INERTIAL} for key in _ORIENTATION]

    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None


class EncoderMap(StreamMap):
    layout: ClassVar[Layout] = {"position": ("angle", 1), "velocity": ("angular velocity", 1)}
    forms: ClassVar[list[set[str]]] = [{"position"}]

    joints: tuple[str, ...] = ()  # the order of the values; by default, the names of the columns
    position: Channel | None = None
    velocity: Channel | None = None


class FeetMap(StreamMap):
    layout: ClassVar[Layout] = {
        f"{side}_{part}": kind
        for side in ("left", "right")
        for part, kind in (
            ("normal_force", ("force", 1)),
            ("force", ("force", 3)),
            ("torque", ("torque", 3)),
        )
    }
    forms: ClassVar[list[set[str]]] = [
        {"left_normal_force", "right_normal_force"},
        {"left_force", "left_torque", "right_force", "right_torque"},
    ]

    sign: Literal[1, -1] = 1  # −1 if the log has the foot's action on the ground
    left_normal_force: Channel | None = None
    right_normal_force: Channel | None = None
    left_force: Channel | None = None
    right_force: Channel | None = None
    left_torque: Channel | None = None
    right_torque: Channel | None = None


class TruthMap(StreamMap):
    layout: ClassVar[Layout] = _ORIENTATION | {
        "position": ("length", 3),
        "velocity": ("velocity", 3),
        "angular_velocity": ("angular velocity", 3),
    }
    forms: ClassVar[list[set[str]]] = [{"position", key} for key in _ORIENTATION]

    position: Channel | None = None
    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None
    velocity: Channel | None = None
    angular_velocity: Channel | None = None


class LogMap(Config):
    """`body` and `sensors` are files beside the map; `body` may also be a built-in's name."""

    body: str | None = None
    sensors: str | None = None
    time: Channel | None = None
    imu: ImuMap | None = None
    encoders: EncoderMap | None = None
    feet: FeetMap | None = None
    foot_imus: ImuMap | None = None
    suit: SuitMap | None = None
    truth: TruthMap | None = None  # of the base
    imu_truth: TruthMap | None = None

    @property
    def sections(self) -> dict[str, StreamMap]:
        return {name: value for name, value in self if isinstance(value, StreamMap)}


def read_map(path: Path) -> LogMap:
    table = read_toml(path)
    check_version(table.pop("format_version", 1), MAP_VERSION, path)
    return validate(LogMap, table, path)
