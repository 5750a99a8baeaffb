"""What an IMU's samples leave unknown: the motion in a gap, and when within a sample a blow came."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.state import Densities
from simlab.estimators.interface import Setup
from simlab.lie.fixed import EYE, Mat, Vec, dot, mscale, set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline

_GAP = 2.5  # periods
_NOISE = 30.0  # variances of a reading, which the square of a change by noise alone seldom exceeds
_LEARNING = 0.02  # the share by which a sample moves the period


class Pace(NamedTuple):
    """The tuning's three values, the IMU's usual period, and its last specific force."""

    accelerometer: float
    gyroscope: float
    blow_timing: float
    period: Array
    force: Array


def new_pace(setup: Setup) -> Pace:
    noise = setup.tuning.noise
    values = map(float, (noise.gap_accelerometer, noise.gap_gyroscope, noise.blow_timing))
    return Pace._make([*values, np.zeros(1), np.full(3, np.nan)])


@inline
def over_gap(usual: Densities, pace: Pace, dt: float) -> Densities:
    period = pace.period[0] or max(dt, 1e-3)
    pace.period[0] = period + _LEARNING * (min(dt, _GAP * period) - period)
    unknown = max(dt - _GAP * period, 0.0) ** 2 / dt
    force = usual.accelerometer + pace.accelerometer**2 * unknown
    return Densities(force, usual.gyroscope + pace.gyroscope**2 * unknown, *usual[2:])


@inline
def within_sample(pace: Pace, usual: Densities, force: Vec, dt: float) -> Mat:
    """The covariance of the position from a blow that came at an unknown instant of the sample."""
    change = sub(force, force if np.isnan(pace.force[0]) else vec(pace.force))
    set_vec(pace.force, force)
    blow = max(dot(change, change) - _NOISE * usual.accelerometer / pace.period[0], 0.0)
    return mscale(blow * (pace.blow_timing * min(dt, pace.period[0]) ** 2) ** 2, EYE)
