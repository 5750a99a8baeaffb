"""A force-torque sensor at each sole."""

import numpy as np

from simlab.records.measurements import FootWrenchStream
from simlab.records.sensor_spec import FeetSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.random_processes import random_walk
from simlab.support.arrays import Array, rotate

_CROSS_TALK_LEVER = 0.02  # m: the size of a sensor, which relates its torques to its forces


def ideal_measurement(sensed: SensorContext, spec: FeetSpec, time: Array) -> FootWrenchStream:
    assert sensed.truth.wrench is not None
    return FootWrenchStream(
        time, resample_interval_means(sensed.truth.time, sensed.truth.wrench, time)
    )


class FootWrenchNoiseModel:
    def __init__(
        self, like: FootWrenchStream, count: int, spec: FeetSpec, draws: RngFactory
    ) -> None:
        shape = (count, 2, 6)
        white = np.repeat([spec.force_noise, spec.torque_noise], 3)
        bias = draws("bias").standard_normal(shape[1:]) * np.repeat(
            [spec.force_bias, spec.torque_bias], 3
        )
        self._added = draws("white").normal(bias, white, shape)
        if spec.force_drift or spec.torque_drift:
            walk = random_walk(draws("drift"), shape, 1 / spec.rate_hz)
            self._added += walk * np.repeat([spec.force_drift, spec.torque_drift], 3)
        self._leaks = None
        if spec.cross_talk:
            scale = np.repeat([1.0, _CROSS_TALK_LEVER], 3)
            shares = draws("cross-talk").normal(0.0, spec.cross_talk, (2, 6, 6)) * (1 - np.eye(6))
            self._leaks = shares * scale[:, None] / scale

    def __call__(self, clean: FootWrenchStream, rows: slice) -> FootWrenchStream:
        leaked = 0.0 if self._leaks is None else rotate(self._leaks, clean.wrench)
        return FootWrenchStream(clean.time, clean.wrench + leaked + self._added[rows])


NOISE_MODEL = FootWrenchNoiseModel
