"""The tuning tables of the contact detectors."""

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from simlab.support.config import Config

# A threshold above this many body weights was almost certainly meant in newtons.
_MAX_THRESHOLD_IN_WEIGHTS = 2


class ContactThresholds(Config):
    """The on and off thresholds of a Schmitt trigger on a foot's normal force."""

    make: PositiveFloat
    """The normal force above which contact switches on, as a fraction of the body's weight."""
    release: PositiveFloat
    """The normal force below which contact switches off, in the same unit as `make`."""
    newtons: bool = False
    """Whether `make` and `release` are in newtons instead."""
    make_hold_s: NonNegativeFloat
    """How long the force must stay above `make` before contact switches on (s)."""
    release_hold_s: NonNegativeFloat
    """How long the force must stay below `release` before contact switches off (s)."""

    @model_validator(mode="after")
    def _check_thresholds(self) -> "ContactThresholds":
        if self.release > self.make:
            raise ValueError("release must not be above make")
        if self.make > _MAX_THRESHOLD_IN_WEIGHTS and not self.newtons:
            raise ValueError(
                "make is a fraction of the body's weight. To give it in newtons, set newtons = true"
            )
        return self


class TorqueContactTuning(Config):
    """The settings of contact detection from joint torques."""

    smoothing_s: PositiveFloat = 0.006
    """The time over which the estimated contact forces are low-pass filtered (s)."""
    contact: ContactThresholds = ContactThresholds(
        make=0.2, release=0.12, make_hold_s=0.0, release_hold_s=0.0
    )
    """The thresholds on the estimated normal forces."""


class KinematicContactTuning(Config):
    """The settings of contact detection from kinematics.

    A foot makes contact when its speed and its height, each divided by its limit, sum to less than 1.
    """

    speed: PositiveFloat = 0.02
    """The limit on a stance foot's speed, in units of √(g × leg length)."""
    share_of_speed: NonNegativeFloat = 0.2
    """The fraction of the body's speed that is added to the limit on the foot's speed."""
    height: PositiveFloat = 0.008
    """The limit on a stance foot's height above the other foot, in leg lengths."""
