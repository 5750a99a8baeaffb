"""Doubts that widen the covariance and leave the estimate alone: slip, and drift.

A foot that slides pulls the estimate of the velocity along. Letting go of it would leave the IMU to
itself, which costs more on a false alarm than it gains on a true one. So the filter only says how far
it may have been pulled.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_to_block
from simlab.estimators.ekf.state import POSITION, VELOCITY, FilterState, adjoint_block, first_block
from simlab.estimators.interface import Setup
from simlab.lie.fixed import EYE, diagonal, mmt, mscale
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

MEMORY_S = 0.2  # over which corrections add up to a pull. At 0.1 to 0.3 a slide shows soonest.
SUSPECT = 2.0  # σ of the pull. From 2.5 on, a slide's first tenth of a second goes uncovered.
CERTAIN = 4.5  # σ of the pull, which noise passes for 0.004% of the time
GAIN = 2.5  # a slide's speed over its pull. The rest is forgotten, or taken for a tilt.
HOLD_S = 1.0  # for which a slide may go on unseen, since a steady one pulls no more


class SlipMonitor(NamedTuple):
    """The tuning's two values, and arrays of one or two numbers that the filter keeps."""

    watching: bool
    drift: float
    pull: Array  # the recent corrections of the horizontal velocity
    chance: Array  # the variance that noise gives each of those two
    held: Array  # the seconds for which the last slide is still feared
    sliding: Array  # the variance of the velocity that it may cause
    slid: Array  # that of the position, from all slides so far
    drifted: Array  # the σ of the position, from errors that every step repeats


def create_slip_monitor(setup: Setup) -> SlipMonitor:
    own = bool(setup.tuning.slip.enabled), float(setup.tuning.stance.drift)
    return SlipMonitor._make([*own, np.zeros(2), *np.zeros((5, 1))])


@inline
def accumulate_correction(
    doubts: SlipMonitor, kalman: KalmanWorkspace, rows: int, dt: float
) -> None:
    """After an update by `rows` block rows, or by none."""
    decay = math.exp(-dt / MEMORY_S)
    doubts.chance[0] *= decay**2
    for axis in range(2):
        doubts.pull[axis] *= decay
        doubts.pull[axis] += kalman.correction[VELOCITY, axis] if rows and doubts.watching else 0.0
        for row in range(3 * rows):
            doubts.chance[0] += kalman.TP[row // 3, VELOCITY, row % 3, axis] ** 2 / 2


@routine
def update_inflation(
    doubts: SlipMonitor, state: FilterState, kalman: KalmanWorkspace, dt: float
) -> bool:
    """Returns whether a foot slides. Body and feet are displaced as one, which changes no gain."""
    pull, chance = doubts.pull[0] ** 2 + doubts.pull[1] ** 2, doubts.chance[0]
    slipping = pull > CERTAIN**2 * chance
    doubts.held[0] = HOLD_S if slipping else doubts.held[0] - dt
    feared = doubts.held[0] > 0
    fading = feared * doubts.sliding[0] * math.exp(-2 * dt / HOLD_S)
    doubts.sliding[0] = max(fading, GAIN**2 * (pull - SUSPECT**2 * chance))
    slide = feared * doubts.sliding[0] * HOLD_S * dt
    doubts.slid[0] += slide

    before, velocity = doubts.drifted[0], state.vectors[VELOCITY]
    doubts.drifted[0] += doubts.drift * (velocity[0] ** 2 + velocity[1] ** 2) * dt
    drift = doubts.drifted[0] ** 2 - before**2
    displaced = diagonal((drift + slide, drift + slide, drift))
    for i in range(3):
        for j in range(3):
            add_to_block(kalman.P[first_block(i), first_block(j)], displaced)
    return slipping


@routine
def inflate_covariance(doubts: SlipMonitor, state: FilterState, covariance: Array) -> None:
    """To a reported covariance. A slide's acceleration may have been taken for a tilt."""
    tilt = doubts.slid[0] / (GRAVITY * HOLD_S**2) ** 2
    for i in range(3):
        for j in range(3):
            turned = mmt(adjoint_block(state, i), adjoint_block(state, j))
            add_to_block(covariance[3 * i :, 3 * j :], mscale(tilt, turned))
    add_to_block(covariance[3 * VELOCITY :, 3 * VELOCITY :], mscale(doubts.sliding[0], EYE))
    pulled = doubts.sliding[0] * MEMORY_S**2
    add_to_block(covariance[3 * POSITION :, 3 * POSITION :], diagonal((pulled, pulled, 0.0)))
