"""Warnings for logs that can be read, but whose units or signs look wrong."""

import warnings

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import SimlabWarning
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

_MOST_SAMPLES = 20_000


def warn_about(recording: Recording, source: str) -> None:
    streams, body, doubts = recording.measurements, recording.body, []
    if imu := streams.imu:
        size = float(np.median(np.linalg.norm(_some(imu.accelerometer), axis=1)))
        if not 0.6 * GRAVITY < size < 1.6 * GRAVITY:
            hint = 'Its unit is probably "g".' if 0.6 < size < 1.6 else "Check its unit."
            doubts.append(
                f"the accelerometer reads about {size:.3g} m/s², where gravity is 9.81. {hint}"
            )
        if (fastest := np.quantile(np.abs(_some(imu.gyroscope)), 0.99)) > 15:
            doubts.append(
                f'the gyroscope reaches {fastest:.0f} rad/s. Its unit is probably "deg/s".'
            )
    if encoders := streams.encoders:
        positions = _some(encoders.position)
        excess = np.maximum(positions - body.upper.clip(max=7), body.lower.clip(min=-7) - positions)
        if excess.max() > 1:
            row, joint = np.unravel_index(np.argmax(excess), excess.shape)
            doubts.append(
                f"joint {body.joint_names[joint]} reads {positions[row, joint]:.1f} rad, far beyond "
                "its limits. The joints look like degrees."
            )
    if feet := streams.feet:
        load = float(np.median(_some(feet.wrench)[..., 2].sum(axis=1)))
        if not 0.5 * body.weight < load < 2 * body.weight:
            hint = (
                "Set sign = -1 under [feet]."
                if load < -0.5 * body.weight
                else "Check their unit and axes."
            )
            doubts.append(
                f"the feet carry {load:.0f} N, and {body.name} weighs {body.weight:.0f} N. {hint}"
            )
    for doubt in doubts:
        warnings.warn(f"{source}: {doubt}", SimlabWarning, stacklevel=2)


def _some(values: Array) -> Array:
    return values[:: len(values) // _MOST_SAMPLES + 1]
