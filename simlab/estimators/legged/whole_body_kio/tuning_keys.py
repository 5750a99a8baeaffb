"""The tuning table of `whole-body-kio`. docs/whole-body-kio.md has the equations that use it."""

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.support.config import Config


class WholeBodyTuning(Config):
    """How `whole-body-kio` allows for contacts that slide or roll."""

    link_linear: PositiveFloat = 0.005
    """The noise density of the zero-velocity update of a link that lies still (m/√s)."""
    radius_error: NonNegativeFloat = 0.003
    """The noise density that is added per rad/s of the link's angular velocity (m·√s)."""
    sliding: NonNegativeFloat = 0.3
    """The noise density that is added per m/s of a contact point's estimated speed (√s)."""
    min_sliding_speed: NonNegativeFloat = 0.15
    """The speed below which a stance foot does not count as sliding (m/s)."""
    agile_acceleration: NonNegativeFloat = 5.0
    """The body's acceleration above which even a foot that stands flat may slide (m/s²)."""
    shape_std_m: NonNegativeFloat = 0.02
    """The σ of the error of the contact shapes' surfaces. Only a level floor needs it (m)."""
