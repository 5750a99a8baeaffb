"""The noise of a left and a right six-axis force-torque sensor, which the feet and the wrists share."""

from dataclasses import replace
from functools import partial

import numpy as np

from simlab.records.measurements import FootWrenchStream, WristWrenchStream
from simlab.records.sensor_spec import ForceTorqueSpec
from simlab.sensors.channel_noise import ChannelNoise
from simlab.sensors.interface import RngFactory
from simlab.sensors.random_processes import random_walk
from simlab.support.arrays import rotate

WrenchStream = FootWrenchStream | WristWrenchStream
_SENSOR_SIZE_M = 0.02  # The size of a sensor converts between its forces and its torques.


class ForceTorqueNoiseModel:
    """One run's offset, noise, drift, cross-talk and saturation of the force-torque sensors."""

    def __init__(
        self, template: WrenchStream, count: int, spec: ForceTorqueSpec, rng_for: RngFactory
    ) -> None:
        shape = (count, 2, 6)
        white_sigmas = np.repeat([spec.force_noise, spec.torque_noise], 3)
        bias_sigmas = np.repeat([spec.force_bias, spec.torque_bias], 3)
        bias = rng_for("bias").standard_normal(shape[1:]) * bias_sigmas
        self._additive_error = rng_for("white").normal(bias, white_sigmas, shape)
        if spec.force_drift or spec.torque_drift:
            walk = random_walk(rng_for("drift"), shape, 1 / spec.rate_hz)
            self._additive_error += walk * np.repeat([spec.force_drift, spec.torque_drift], 3)
        # Each entry holds three columns of the wrench, their Allan noise and their saturation.
        self._triads = [
            (
                columns,
                ChannelNoise((count, 2, 3), table, spec.rate_hz, partial(rng_for, name)),
                table.saturation or np.inf,
            )
            for name, columns in (("force", slice(0, 3)), ("torque", slice(3, 6)))
            if (table := getattr(spec, name))
        ]
        self._cross_talk = None
        if spec.cross_talk:
            scale = np.repeat([1.0, _SENSOR_SIZE_M], 3)
            # Each channel receives a random fraction of every other one, and the mask excludes
            # itself. The scale converts between N and N·m where a force and a torque mix.
            shares = rng_for("cross-talk").normal(0.0, spec.cross_talk, (2, 6, 6)) * (1 - np.eye(6))
            self._cross_talk = shares * scale[:, None] / scale

    def __call__(self, ideal: WrenchStream, rows: slice) -> WrenchStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        # `rotate` is used here as a general matrix-vector product.
        cross_talk = 0.0 if self._cross_talk is None else rotate(self._cross_talk, ideal.wrench)
        wrench = ideal.wrench + cross_talk + self._additive_error[rows]
        for columns, noise, saturation in self._triads:
            readings = noise.hold(noise.add_to(wrench[..., columns], rows), rows)
            wrench[..., columns] = np.clip(readings, np.negative(saturation), saturation)
        return replace(ideal, wrench=wrench)
