"""The schema of a body description, which names the base, the IMU, the soles and a posture."""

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
    """The translation from `frame`, as in a URDF's <origin> (m)."""
    rpy: Triple = (0.0, 0.0, 0.0)
    """The rotation from `frame`, as in a URDF's <origin> (rad)."""

    @property
    def has_offset(self) -> bool:
        """Whether the frame differs from the link or sensor that it names."""
        return any(self.xyz) or any(self.rpy)


class SoleSpec(FrameSpec):
    """A frame on the underside of a foot, with x forward and z up, and the sole's extent in it.

    A line foot has two equal values in `y`, and a point foot has them in `x` too. With a `radius`, that
    point is the bottom of a ball.
    """

    x: tuple[float, float]
    """The sole's rear and front end in that frame (m). Both are equal for a point foot."""
    y: tuple[float, float]
    """The sole's right and left edge (m). Both are equal for a line or a point foot."""
    radius: float = Field(0.0, ge=0, le=1, exclude_if=operator.not_)
    """The radius of a ball foot, whose bottom is the point that `x` and `y` give (m)."""

    @model_validator(mode="after")
    def _check_extent(self) -> Self:
        if self.x[0] > self.x[1] or self.y[0] > self.y[1]:
            raise ValueError("x and y must each be [lowest, highest]")
        if self.radius and (self.x[0] < self.x[1] or self.y[0] < self.y[1]):
            raise ValueError("only a point foot has a radius: give x and y two equal values each")
        return self


class FeetDescription(Config):
    """The soles of the two feet."""

    left: SoleSpec
    """The left sole."""
    right: SoleSpec
    """The right sole."""


class HandsDescription(Config):
    """The frames of the two hands, usually at the centres of the palms.

    Scenarios apply loads there, and the wrist sensors measure in these frames. The joints of the arms
    stay locked unless `joints` lists them.
    """

    left: FrameSpec
    """The left hand."""
    right: FrameSpec
    """The right hand."""


class ContactShapeSpec(Config):
    """A sphere or a capsule on a link, with which that link can touch the ground."""

    link: str
    """A link of the URDF. Its joints may be locked."""
    start: Triple
    """The centre of a sphere, or of one end of a capsule, in the link's frame (m)."""
    end: Triple | None = Field(None, exclude_if=operator.not_)
    """The centre of a capsule's other end, in the link's frame (m). A sphere has none."""
    radius: float = Field(gt=0, le=1)
    """The radius (m)."""

    @property
    def segment(self) -> tuple[Triple, Triple]:
        """The centres of both ends, which are the same point for a sphere."""
        return self.start, self.end or self.start


class BodyDescription(Config):
    """The facts about a body that its URDF does not define.

    The joints between the base, the IMU and the soles move, and so do those in `joints`. All others are
    locked at their angle in `posture`.
    """

    format_version: int = DESCRIPTION_VERSION
    """The version of this format."""
    name: str = ""
    """The name of the body in results. The default is the file's name."""
    kind: Literal["robot", "human"] = "robot"
    """The kind of body, which selects the default sensors and estimator."""
    urdf: str
    """The path of the URDF, relative to this file."""
    base: str
    """The link whose motion is scored."""
    joints: tuple[str, ...] = ()
    """The joints that move in addition to those between the base, the IMU and the soles."""
    imu: FrameSpec
    """The IMU's frame."""
    feet: FeetDescription
    """The two soles."""
    hands: HandsDescription | None = Field(None, exclude_if=operator.not_)
    """The two hands, which only loads on the hands and the wrist sensors need."""
    contacts: dict[str, ContactShapeSpec] = Field({}, exclude_if=operator.not_)
    """The shapes with which links touch the ground, by name. The soles need no entry here."""
    contacts_always_collide: bool = Field(True, exclude_if=operator.truth)
    """Whether the `contacts` collide in every scene, or only in one that continues after a fall."""
    suit: dict[str, str] = {}  # noqa: RUF012
    """The link or <sensor> of each of a suit's IMUs, by name. By default one for each long link."""
    posture: dict[str, float] = {}  # noqa: RUF012
    """The joint angles of the standing posture (rad). Locked joints stay at these angles."""
