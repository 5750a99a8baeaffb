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
    """A link or a <sensor> of the URDF."""
    xyz: Triple = (0.0, 0.0, 0.0)
    """The offset from `frame`, as in a URDF's <origin> (m)."""
    rpy: Triple = (0.0, 0.0, 0.0)
    """The turn from `frame`, as in a URDF's <origin> (rad)."""

    @property
    def has_offset(self) -> bool:
        return any(self.xyz) or any(self.rpy)


class SoleSpec(FrameSpec):
    """A frame on the underside of the foot, x forward and z up, and the sole's extent in it (m).

    A line foot has two equal values in `y`, and a point foot in `x` too. With a `radius`, that
    point is the bottom of a ball.
    """

    x: tuple[float, float]
    """The sole's rear and front end in that frame (m). Both are equal for a point foot."""
    y: tuple[float, float]
    """Its right and left edge (m). Both are equal for a line or a point foot."""
    radius: float = Field(0.0, ge=0, le=1, exclude_if=operator.not_)
    """The radius of a ball foot, whose bottom is the point that `x` and `y` give (m)."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.x[0] > self.x[1] or self.y[0] > self.y[1]:
            raise ValueError("x and y must each be [lowest, highest]")
        if self.radius and (self.x[0] < self.x[1] or self.y[0] < self.y[1]):
            raise ValueError("only a point foot has a radius: give x and y two equal values each")
        return self


class FeetDescription(Config):
    left: SoleSpec
    """The left sole."""
    right: SoleSpec
    """The right sole."""


class BodyDescription(Config):
    """Joints between base, IMU and soles move, as do `joints`; the rest is locked at `posture`."""

    format_version: int = DESCRIPTION_VERSION
    """The version of this format."""
    name: str = ""
    """What results call the body. By default the file's name."""
    kind: Literal["robot", "human"] = "robot"
    """It decides the default sensors and estimator."""
    urdf: str
    """The model's file, beside this one."""
    base: str
    """The link whose motion is scored."""
    joints: tuple[str, ...] = ()
    """Those that move, beside the ones between base, IMU and soles."""
    imu: FrameSpec
    """The IMU's frame."""
    feet: FeetDescription
    """The two soles."""
    suit: dict[str, str] = {}  # noqa: RUF012
    """The link or <sensor> of each of a suit's IMUs, by name. By default one for each long link."""
    posture: dict[str, float] = {}  # noqa: RUF012
    """Each joint's angle in standing, at which the others are locked (rad)."""
