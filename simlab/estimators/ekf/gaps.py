"""A reading that comes after a gap covers only its own period. The rest of the motion is unknown."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.state import Densities
from simlab.estimators.interface import Setup
from simlab.support.arrays import Array
from simlab.support.compiled import inline

_GAP = 2.5  # periods
_LEARNING = 0.02  # the share by which a sample moves the period


class Pace(NamedTuple):
    """The σ of the unknown specific force and angular velocity, and the IMU's usual period."""

    accelerometer: float
    gyroscope: float
    period: Array


def new_pace(setup: Setup) -> Pace:
    noise = setup.tuning.noise
    return Pace(float(noise.gap_accelerometer), float(noise.gap_gyroscope), np.zeros(1))


@inline
def over_gap(usual: Densities, pace: Pace, dt: float) -> Densities:
    period = pace.period[0] or max(dt, 1e-3)
    pace.period[0] = period + _LEARNING * (min(dt, _GAP * period) - period)
    unknown = max(dt - _GAP * period, 0.0) ** 2 / dt
    force = usual.accelerometer + pace.accelerometer**2 * unknown
    return Densities(force, usual.gyroscope + pace.gyroscope**2 * unknown, *usual[2:])
