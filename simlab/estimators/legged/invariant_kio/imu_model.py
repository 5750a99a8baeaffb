"""From an IMU's readings to its means over an interval, and what that leaves unknown."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_to_block
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.prediction import unbiased
from simlab.estimators.ekf.state import VELOCITY, FilterState, NoiseDensities, adjoint_block
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import Vec, add, mat, mv, outer, scale, set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

GAP = 2.5  # periods. Jitter and one lost sample make no gap.
LEARNING = 0.02  # the share by which an interval moves the period, so that bursts average out
SHORTEST_S = 1e-3  # the least first guess of the period, in case a log begins with a burst


class ImuSamplingModel(NamedTuple):
    """The tuning's values; the IMU's usual period; and its last two readings, and their changes."""

    delay: float  # of its low-pass filter, or 0 if it reports means
    aliasing_hz: float
    gap_accelerometer: float
    gap_gyroscope: float
    period: Array
    last: Array
    change: Array


def new_sampling(setup: Setup) -> ImuSamplingModel:
    imu, noise = setup.tuning.imu, setup.tuning.noise
    delay = math.sqrt(2) / (2 * math.pi * imu.bandwidth_hz) if imu.bandwidth_hz else 0.0
    values = map(float, (delay, imu.aliasing_hz, noise.gap_accelerometer, noise.gap_gyroscope))
    return ImuSamplingModel._make([*values, np.zeros(1), np.full((2, 3), np.nan), np.zeros((2, 3))])


@inline
def take_reading(imu: ImuSamplingModel, inputs: FilterInputs, step: int, dt: float) -> None:
    """One that covers no time is passed over, unless it is the first."""
    first = np.isnan(imu.last[0, 0])
    if dt > 0 or first:
        for row, reading in enumerate(
            (vec(inputs.gyroscope[step]), vec(inputs.accelerometer[step]))
        ):
            set_vec(imu.change[row], sub(reading, reading if first else vec(imu.last[row])))
            set_vec(imu.last[row], reading)
    if dt > 0:
        period = imu.period[0] or max(dt, SHORTEST_S)
        imu.period[0] = period + LEARNING * (min(dt, GAP * period) - period)


@inline
def interval_means(
    imu: ImuSamplingModel, state: FilterState, inputs: FilterInputs, step: int, dt: float
) -> tuple[Vec, Vec]:
    """A filtered reading is that of `delay` ago. It is carried to the middle of the interval."""
    omega, force = unbiased(state, inputs, step)
    if not imu.delay:
        return omega, force
    ahead = (imu.delay - imu.period[0] / 2) / dt
    omega = add(omega, scale(ahead, vec(imu.change[0])))
    force = add(force, scale(ahead, vec(imu.change[1])))
    return omega, mv(so3.exp(scale(dt / 2, omega)), force)


@inline
def over_gap(usual: NoiseDensities, imu: ImuSamplingModel, dt: float) -> NoiseDensities:
    """The reading after a gap says little about the gap."""
    unknown = max(dt - GAP * imu.period[0], 0.0) ** 2 / dt
    force = usual.accelerometer + imu.gap_accelerometer**2 * unknown
    return NoiseDensities(force, usual.gyroscope + imu.gap_gyroscope**2 * unknown, *usual[2:])


@routine
def add_aliasing(
    imu: ImuSamplingModel, state: FilterState, kalman: KalmanWorkspace, dt: float
) -> None:
    """What happened between two readings is unknown by as much as they differ, in that direction."""
    size = math.sqrt(imu.aliasing_hz * min(dt, imu.period[0]) ** 3)
    rotation = mat(state.rotations[0])
    turn = scale(size, mv(rotation, vec(imu.change[0])))
    push = scale(size, mv(rotation, vec(imu.change[1])))
    add_to_block(kalman.P[VELOCITY, VELOCITY], outer(push, push))
    for i in range(3):
        for j in range(3):
            a, b = mv(adjoint_block(state, i), turn), mv(adjoint_block(state, j), turn)
            add_to_block(kalman.P[i, j], outer(a, b))
