"""The tuning table of `tilt-kf`."""

from pydantic import NonNegativeFloat

from simlab.support.config import Config


class TiltTuning(Config):
    """How `tilt-kf` turns the body's acceleration into measurement noise."""

    acceleration_time_s: NonNegativeFloat = 0.5
    """The correlation time of the acceleration (s). Raise it to trust the accelerometer less."""
