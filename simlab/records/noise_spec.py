"""The tables of a sensor profile that hold the Allan noise terms of one kind of channel.

The symbol σ denotes a standard deviation.
"""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from simlab.support.config import Config

MAX_RATE_HZ = 1000
RateHz = Annotated[float, Field(ge=0.1, le=MAX_RATE_HZ)]
PerAxis = NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
PerChannel = NonNegativeFloat | tuple[NonNegativeFloat, ...]
FilterOrder = Annotated[float, Field(ge=0.25, le=12)]
Gain = Annotated[float, Field(ge=0, le=1)]


class NoiseSpec(Config):
    """The Allan noise terms of a sensor whose readings have the unit u.

    A list in place of a number gives one value for each axis or joint.
    """

    noise_density: PerChannel = 0.0
    """The density of the white noise in the flat part of its spectrum (u/√Hz)."""
    random_walk: PerChannel = 0.0
    """The random walk of the bias (u/s/√Hz)."""
    bias_instability: PerChannel = 0.0
    """The bias instability B, a flicker noise whose Allan deviation is 0.664 B (u)."""
    markov_bias: PerChannel = 0.0
    """The σ of a Gauss-Markov bias (u)."""
    markov_time_s: PositiveFloat | tuple[PositiveFloat, ...] = 100.0
    """The correlation time of `markov_bias` (s)."""
    filter_cutoff_hz: PerChannel = 0.0
    """The cut-off of the low-pass filter through which the noise terms pass (Hz), or 0 for none."""
    filter_order: FilterOrder | tuple[FilterOrder, ...] = 2.0
    """The order of that Butterworth filter. A fractional order approximates other filters."""
    filter_stopband_gain: Gain | tuple[Gain, ...] = 0.0
    """The gain of that filter far above its cut-off, which models noise that is added after it."""
    update_rate_hz: RateHz | None = None
    """The rate of a sensor that is slower than its stream (Hz). Its readings are then repeated."""

    @property
    def has_effect(self) -> bool:
        """Whether these terms change the readings at all."""
        sizes = (self.noise_density, self.random_walk, self.bias_instability, self.markov_bias)
        return any(sizes) or self.update_rate_hz is not None


class TriadSpec(NoiseSpec):
    """The noise of a three-axis gyroscope (unit u = rad/s) or accelerometer (u = m/s²)."""

    quantisation: PerChannel = 0.0
    """The quantisation noise Q of the integrated output, whose step is √12 Q (u·s)."""
    turn_on_bias: PerAxis = 0.0
    """The σ of a constant bias, which is drawn for each run (u)."""
    scale_error: PerAxis = 0.0
    """The σ of each axis's scale factor error, which is drawn for each run."""
    misalignment: NonNegativeFloat = 0.0
    """The σ of the errors in the angles between the axes, which are drawn for each run (rad)."""
    saturation: PositiveFloat | None = None
    """The largest magnitude that the sensor can report (u)."""


class TorqueSpec(NoiseSpec):
    """The model of the joint torque sensors, which report the mean since the previous sample."""

    noise: NonNegativeFloat = 0.0
    """The σ of the white noise in each sample (N·m)."""
    friction: NonNegativeFloat = 0.0
    """The friction torque that is added to the reading of a moving joint (N·m)."""
    offset: NonNegativeFloat = 0.0
    """The σ of a constant offset, which is drawn for each joint and run (N·m)."""
    gain_error: NonNegativeFloat = 0.0
    """The σ of the scale factor error, which is drawn for each joint and run."""


class WrenchTriadSpec(NoiseSpec):
    """The noise of the three forces (u = N) or the three torques (u = N·m) of a force-torque sensor."""

    saturation: PositiveFloat | tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """The largest magnitude that the sensor can report, for all axes or for each (u)."""
