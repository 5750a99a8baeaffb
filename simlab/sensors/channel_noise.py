"""The Allan noise model, which IMUs, force-torque sensors and joint sensors share."""

import numpy as np

from simlab.records.noise_spec import NoiseSpec, PerChannel
from simlab.sensors.interface import RngFactory
from simlab.sensors.random_processes import (
    flicker_noise,
    gauss_markov,
    low_pass,
    random_walk,
)
from simlab.support.arrays import Array


class ChannelNoise:
    """One run's bias and white noise of a sensor, and the repetition of its readings.

    Attributes:
        bias: The sum of all bias terms at each sample of the stream.
        white: The white noise at each sample of the stream, after any low-pass filter.
    """

    def __init__(
        self, shape: tuple[int, ...], spec: NoiseSpec, rate_hz: float, rng_for: RngFactory
    ) -> None:
        """Draw the noise for readings of shape (time, ...) in a stream with the rate `rate_hz`."""
        sensor_rate_hz = min(spec.update_rate_hz or rate_hz, rate_hz)
        # This is the number of the sensor's own measurement that each sample of the stream holds.
        # The 1e-9 keeps a measurement that coincides with a sample from being lost to rounding.
        self._measurement = (np.arange(shape[0]) * (sensor_rate_hz / rate_hz) + 1e-9).astype(int)
        self._is_slower = sensor_rate_hz < rate_hz
        self._previous_reading = np.zeros((1, *shape[1:]))
        drawn_shape = (self._measurement[-1] + 1, *shape[1:])
        self.bias, self.white = _draw_noise(drawn_shape, spec, sensor_rate_hz, rng_for)
        if self._is_slower:
            self.bias, self.white = self.bias[self._measurement], self.white[self._measurement]

    def add_to(self, readings: Array, rows: slice) -> Array:
        """Add the bias and the white noise of the samples `rows` to their readings."""
        return readings + self.bias[rows] + self.white[rows]

    def hold(self, readings: Array, rows: slice) -> Array:
        """Repeat each measurement of a sensor that is slower than its stream, until the next one.

        Successive calls must pass consecutive `rows`, which are the indices of `readings` in the run.
        """
        if not self._is_slower:
            return readings
        # For each of these samples, this is the first row of the run that holds its measurement.
        source_rows = np.searchsorted(self._measurement, self._measurement[rows])
        first_row = rows.start or 0
        held = readings[np.maximum(source_rows - first_row, 0)]
        held[source_rows < first_row] = self._previous_reading  # These began in the previous call.
        self._previous_reading = held[-1:]
        return held


def for_each_channel(value: PerChannel, channel_shape: tuple[int, ...]) -> Array:
    """Arrange a profile's value so that it broadcasts against one reading of `channel_shape`.

    The value is one number, one for each axis, or one for each axis of each of several sensors.
    """
    values = np.asarray(value)
    return values.reshape(channel_shape) if values.size == np.prod(channel_shape) else values


def _draw_noise(
    shape: tuple[int, ...], spec: NoiseSpec, rate_hz: float, rng_for: RngFactory
) -> tuple[Array, Array]:
    """Draw the bias and the white noise of a sensor that measures at `rate_hz`."""

    def parameter(key: str) -> Array:
        return for_each_channel(getattr(spec, key), shape[1:])

    dt = 1 / rate_hz
    bias = np.zeros(shape)
    if np.any(spec.random_walk):
        bias += random_walk(rng_for("walk"), shape, dt) * parameter("random_walk")
    if np.any(spec.bias_instability):
        bias += flicker_noise(rng_for("flicker"), shape) * parameter("bias_instability")
    if np.any(spec.markov_bias):
        unit_bias = gauss_markov(rng_for("markov"), shape, dt, parameter("markov_time_s"))
        bias += unit_bias * parameter("markov_bias")
    # A noise density becomes the σ of one sample when it is divided by √dt.
    white = rng_for("white").standard_normal(shape) * parameter("noise_density") / np.sqrt(dt)
    if np.any(spec.filter_cutoff_hz):
        response = [parameter(f"filter_{key}") for key in ("cutoff_hz", "order", "stopband_gain")]
        bias, white = low_pass(bias, rate_hz, *response), low_pass(white, rate_hz, *response)
    return bias, white
