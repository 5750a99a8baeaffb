"""The tables of a tuning that the contact detectors read."""

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from simlab.support.config import Config


class ContactThresholds(Config):
    """A Schmitt trigger on the normal force: shares of the body's weight, unless `newtons`."""

    make: PositiveFloat
    """The normal force above which a foot is in contact, as a share of the body's weight."""
    release: PositiveFloat
    """The normal force below which a foot leaves contact, in the unit of `make`."""
    newtons: bool = False
    """Whether `make` and `release` are in newtons instead."""
    make_hold_s: NonNegativeFloat
    """For how long the force must be above `make` (s)."""
    release_hold_s: NonNegativeFloat
    """For how long it must be below `release` (s)."""

    @model_validator(mode="after")
    def _ordered(self) -> "ContactThresholds":
        if self.release > self.make:
            raise ValueError("release must not be above make")
        if self.make > 2 and not self.newtons:
            raise ValueError("make is a share of the body's weight; for newtons set newtons = true")
        return self


class TorqueContactTuning(Config):
    """Contact from joint torques."""

    smoothing_s: PositiveFloat = 0.006
    """The time over which the forces from the torques are smoothed (s)."""
    contact: ContactThresholds = ContactThresholds(
        make=0.2, release=0.12, make_hold_s=0.0, release_hold_s=0.0
    )
    """The thresholds on those forces."""


class KinematicContactTuning(Config):
    """Contact from kinematics: a foot stands while its speed and height over their limits sum to 1."""

    speed: PositiveFloat = 0.02
    """The limit of a standing foot's speed, in √(g × leg length)."""
    share_of_speed: NonNegativeFloat = 0.2
    """The share of the body's own speed that adds to that limit."""
    height: PositiveFloat = 0.008
    """The limit of its height above the other foot, in leg lengths."""
