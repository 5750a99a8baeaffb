"""Noticing that a foot slides: its sole is seen to move in its own plane.

A stamp that is late by τ makes a still sole seem to move by τ times the acceleration that the IMU gives
it. That much is no evidence, nor is the motion of a foot that is rolling or has just landed.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import Kalman, accumulate
from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.stance import Feet
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, State
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import ZERO, diagonal, mmt, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

_MEMORY = 0.06  # s over which the sole's motion is averaged
_SIGMAS = 5.0  # of its noise, beyond which it is no chance
SUSPECT = 0.3  # the share of its limit from which that motion loosens the foot
_HINT = 0.1  # and from which it loosens the velocity
_UNNOTICED = 0.3  # s for which a slide may have misled the filter before it shows


class SlipModel(NamedTuple):
    """The tuning's values, and the seconds of distrust that are left.

    For each foot, `averages` has the means of its planar twist, of the IMU's part in it, of what
    excuses it, and of the part of that which is for late stamps.
    Each is a velocity along x and y, and a turn about z.
    """

    speed: float
    spin: float
    timing: float
    hold: float
    linear: float
    yaw: float
    onset: float
    drag: float
    averages: Array
    remaining: Array


def slip_model(setup: Setup) -> SlipModel:
    slip = setup.tuning.slip
    limits = (slip.speed, slip.spin) if slip.gate else (np.inf, np.inf)
    onset = slip.onset * setup.tuning.noise.accelerometer
    values = map(
        float,
        (*limits, slip.timing_s, slip.hold_s, slip.linear, slip.yaw, onset, slip.drag),
    )
    return SlipModel._make([*values, np.zeros((2, 4, 3)), np.zeros(1)])


@routine
def evidence(
    model: SlipModel, feet: Feet, foot: int, anchored: bool, doubt: float, dt: float, period: float
) -> tuple[float, float]:
    """Take in a sample, and give the sole's motion over its limit: above 1, it slides.

    The second value hints at the same, and makes no allowance for late stamps.
    `doubt` is the σ of the filter's own horizontal velocity.
    """
    twist = model.averages[foot, 0]
    carried = model.averages[foot, 1]
    excuse = model.averages[foot, 2]
    late, share, found, hint = model.averages[foot, 3], dt / (_MEMORY + dt), 0.0, 0.0
    tilting = math.hypot(feet.spin[foot, 0], feet.spin[foot, 1])
    for i in range(3):
        part, lever = i // 2, feet.half_sizes[foot, 0] if i < 2 else 1.0
        change = feet.carried[foot, part, i] - carried[i]
        carried[i] += share * change
        unsettled = feet.impact[foot] / max(feet.half_sizes[foot, 0], 0.01)
        lag = model.timing * abs(change) / _MEMORY
        allowed = lag + lever * (tilting + unsettled)
        late[i] = anchored * (late[i] + share * (lag - late[i]))
        twist[i] = anchored * (twist[i] + share * (feet.twist[foot, part, i] - twist[i]))
        excuse[i] = anchored * (excuse[i] + share * (allowed - excuse[i]))
        noise = feet.noise[foot, 3 * part + i] * period / (2 * _MEMORY + period)
        least = model.speed**2 + _SIGMAS**2 * doubt**2 if i < 2 else model.spin**2
        limit = math.sqrt(least + _SIGMAS**2 * noise)
        found = max(found, (abs(twist[i]) - excuse[i]) / limit)
        hint = max(hint, (abs(twist[i]) - excuse[i] + late[i]) / limit)
    return found, hint


@inline
def doubt_velocity(kalman: Kalman, model: SlipModel, hint: float, dt: float) -> None:
    """A foot that seems to slide has been dragging the estimate of the velocity along with it."""
    density = (
        model.drag
        if model.remaining[0] > 0
        else model.onset * min(max(hint - _HINT, 0.0), 1.0) ** 2
    )
    variance = density**2 * dt
    accumulate(kalman.P[VELOCITY, VELOCITY], diagonal((variance, variance, 0.0)))


@inline
def sliding_noise(model: SlipModel, seen: float, dt: float) -> PoseNoise:
    """A sliding sole moves in its own plane. Before that is certain, the noise grows with `seen`."""
    suspicion = min(max(seen - SUSPECT, 0.0) / (1 - SUSPECT), 1.0)
    share = 1.0 if model.remaining[0] > 0 else suspicion**2
    linear, yaw = (share * model.linear) ** 2 * dt, (share * model.yaw) ** 2 * dt
    return diagonal((linear, linear, 0.0)), ZERO, diagonal((0.0, 0.0, yaw))


@routine
def inflate_covariance(state: State, kalman: Kalman, model: SlipModel) -> None:
    """Widen the right-invariant covariance by what an unnoticed slide may have done."""
    speed, turn = (1.5 * model.linear) ** 2, (0.1 * model.yaw) ** 2 * _UNNOTICED
    shift = speed * _UNNOTICED**2
    accumulate(kalman.P[POSITION, POSITION], diagonal((shift, shift, 0.0)))
    accumulate(kalman.P[VELOCITY, VELOCITY], diagonal((speed, speed, 0.0)))
    up = diagonal((0.0, 0.0, math.sqrt(turn)))
    for i in range(3):
        for j in range(3):
            a = up if i == ROTATION else so3.skew_times(vec(state.vectors[i]), up)
            b = up if j == ROTATION else so3.skew_times(vec(state.vectors[j]), up)
            accumulate(kalman.P[i, j], mmt(a, b))


@inline
def velocity_doubt(kalman: Kalman) -> float:
    """The σ of the horizontal velocity. The right-invariant error leaves out what yaw adds to it."""
    block = kalman.P[VELOCITY, VELOCITY]
    return math.sqrt((block[0, 0] + block[1, 1]) / 2)
