"""The TOML description that says what a URDF does not: base, IMU, soles and a standing posture."""

import operator
from typing import Literal, Self

from pydantic import Field, model_validator

from simlab.support.config import Config

DESCRIPTION_VERSION = 1
Triple = tuple[float, float, float]


class FrameSpec(Config):
    """A link or <sensor> of the URDF, with an optional offset as in a URDF <origin> (m, rad)."""

    frame: str
    xyz: Triple = (0.0, 0.0, 0.0)
    rpy: Triple = (0.0, 0.0, 0.0)

    @property
    def has_offset(self) -> bool:
        return any(self.xyz) or any(self.rpy)


class SoleSpec(FrameSpec):
    """A frame on the underside of the foot, x forward and z up, and the sole's extent in it (m).

    A line foot has two equal values in `y`, and a point foot in `x` too. With a `radius`, that
    point is the bottom of a ball.
    """

    x: tuple[float, float]
    y: tuple[float, float]
    radius: float = Field(0.0, ge=0, le=1, exclude_if=operator.not_)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.x[0] > self.x[1] or self.y[0] > self.y[1]:
            raise ValueError("x and y must each be [lowest, highest]")
        if self.radius and (self.x[0] < self.x[1] or self.y[0] < self.y[1]):
            raise ValueError("only a point foot has a radius: give x and y two equal values each")
        return self


class Soles(Config):
    left: SoleSpec
    right: SoleSpec


class Description(Config):
    """Joints between base, IMU and soles move, as do `joints`; the rest is locked at `posture`."""

    format_version: int = DESCRIPTION_VERSION
    name: str = ""
    kind: Literal["robot", "human"] = "robot"
    urdf: str
    base: str
    joints: tuple[str, ...] = ()
    imu: FrameSpec
    feet: Soles
    # The link or <sensor> of each of the suit's IMUs, by name. By default, one per long link.
    suit: dict[str, str] = {}  # noqa: RUF012
    posture: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)
