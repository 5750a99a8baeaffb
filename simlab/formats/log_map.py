"""The map file, which says what the variables of a log hold (docs/logs.md)."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from simlab.support.config import Config, check_version, read_toml, validate

MAP_VERSION = 1


class Channel(Config):
    """A MATLAB variable (`a.b` inside a struct), with its unit."""

    field: str
    unit: str | None = None


class StreamMap(Config):
    time: Channel | None = None  # instead of the map's own


class ImuMap(StreamMap):
    accelerometer: Channel
    gyroscope: Channel


class EncoderMap(StreamMap):
    joints: tuple[str, ...]
    position: Channel
    velocity: Channel | None = None


class FeetMap(StreamMap):
    left_normal_force: Channel | None = None
    right_normal_force: Channel | None = None
    left_force: Channel | None = None
    right_force: Channel | None = None
    left_torque: Channel | None = None
    right_torque: Channel | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = {name for name, value in self if value and name.startswith(("left", "right"))}
        forms = (["normal_force"], ["force", "torque"])
        if given not in [
            {f"{s}_{part}" for s in ("left", "right") for part in form} for form in forms
        ]:
            raise ValueError(
                "give left_normal_force and right_normal_force, or all of left_force, left_torque, "
                "right_force and right_torque"
            )
        return self


class TruthMap(StreamMap):
    position: Channel
    rpy: Channel | None = None
    quaternion_xyzw: Channel | None = None
    quaternion_wxyz: Channel | None = None
    velocity: Channel | None = None

    @model_validator(mode="after")
    def _one_orientation(self) -> Self:
        if sum(map(bool, (self.rpy, self.quaternion_xyzw, self.quaternion_wxyz))) != 1:
            raise ValueError("give exactly one of rpy, quaternion_xyzw and quaternion_wxyz")
        return self


class LogMap(Config):
    time: Channel | None = None
    imu: ImuMap | None = None
    encoders: EncoderMap | None = None
    feet: FeetMap | None = None
    truth: TruthMap | None = None


def read_map(path: Path) -> LogMap:
    table = read_toml(path)
    check_version(table.pop("format_version", 1), MAP_VERSION, path)
    return validate(LogMap, table, path)
