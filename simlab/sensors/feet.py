"""The model of the force-torque sensor at each sole."""

import numpy as np

from simlab.records.measurements import FootWrenchStream
from simlab.records.sensor_spec import FeetSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.random_processes import random_walk
from simlab.support.arrays import Array, rotate

_SENSOR_SIZE_M = 0.02  # The size of a sensor converts between its forces and its torques.


def ideal_measurement(context: SensorContext, spec: FeetSpec, time: Array) -> FootWrenchStream:
    """Return the mean true wrench of each foot over each sampling interval."""
    assert context.truth.wrench is not None
    return FootWrenchStream(
        time, resample_interval_means(context.truth.time, context.truth.wrench, time)
    )


class FootWrenchNoiseModel:
    """One run's offset, white noise, drift and cross-talk of the force-torque sensors."""

    def __init__(
        self, template: FootWrenchStream, count: int, spec: FeetSpec, rng_for: RngFactory
    ) -> None:
        shape = (count, 2, 6)
        white = np.repeat([spec.force_noise, spec.torque_noise], 3)
        bias = rng_for("bias").standard_normal(shape[1:]) * np.repeat(
            [spec.force_bias, spec.torque_bias], 3
        )
        self._additive_error = rng_for("white").normal(bias, white, shape)
        if spec.force_drift or spec.torque_drift:
            walk = random_walk(rng_for("drift"), shape, 1 / spec.rate_hz)
            self._additive_error += walk * np.repeat([spec.force_drift, spec.torque_drift], 3)
        self._cross_talk = None
        if spec.cross_talk:
            scale = np.repeat([1.0, _SENSOR_SIZE_M], 3)
            # Each channel receives a random fraction of every other one, and the mask excludes
            # itself. The scale converts between N and N·m where a force and a torque mix.
            shares = rng_for("cross-talk").normal(0.0, spec.cross_talk, (2, 6, 6)) * (1 - np.eye(6))
            self._cross_talk = shares * scale[:, None] / scale

    def __call__(self, ideal: FootWrenchStream, rows: slice) -> FootWrenchStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        # `rotate` is used here as a general matrix-vector product.
        cross_talk = 0.0 if self._cross_talk is None else rotate(self._cross_talk, ideal.wrench)
        return FootWrenchStream(ideal.time, ideal.wrench + cross_talk + self._additive_error[rows])


NOISE_MODEL = FootWrenchNoiseModel
