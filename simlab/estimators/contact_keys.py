"""The tables of a tuning that the contact detectors read."""

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from simlab.support.config import Config


class Contact(Config):
    """A Schmitt trigger on the normal force: shares of the body's weight, unless `newtons`."""

    make: PositiveFloat
    release: PositiveFloat
    newtons: bool = False
    make_hold_s: NonNegativeFloat
    release_hold_s: NonNegativeFloat

    @model_validator(mode="after")
    def _ordered(self) -> "Contact":
        if self.release > self.make:
            raise ValueError("release must not be above make")
        if self.make > 2 and not self.newtons:
            raise ValueError("make is a share of the body's weight; for newtons set newtons = true")
        return self


class Torques(Config):
    """Contact from joint torques."""

    smoothing_s: PositiveFloat = 0.006
    contact: Contact = Contact(make=0.2, release=0.12, make_hold_s=0.0, release_hold_s=0.0)


class Kinematics(Config):
    """Contact from kinematics: a foot stands while its speed and height over their limits sum to 1."""

    speed: PositiveFloat = 0.02  # in √(g × leg length)
    share_of_speed: NonNegativeFloat = 0.2  # of the body's own, which adds to that
    height: PositiveFloat = 0.008  # above the other foot, in leg lengths
