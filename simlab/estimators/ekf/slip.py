"""Noticing that the feet slide, from innovations that keep pointing one way."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import Kalman, accumulate
from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, State, first_block
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import ZERO, diagonal, mmt, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel

_MEMORY = 0.06  # s over which innovations are averaged
_TURN_MEMORY = 0.3  # s over which a foot's turning is summed
_UNNOTICED = 0.3  # s for which a slide may have misled the filter before it shows


class SlipModel(NamedTuple):
    """The tuning's values; each foot's recent innovation and turn; and the seconds of distrust left."""

    gate: float
    hold: float
    linear: float
    yaw: float
    averages: Array
    turns: Array
    remaining: Array


def slip_model(setup: Setup) -> SlipModel:
    slip = setup.tuning.slip
    memory = np.zeros((2, 6)), np.zeros(2), np.zeros(1)
    return SlipModel(slip.gate or np.inf, slip.hold_s, slip.linear, slip.yaw, *memory)


@kernel
def slipped(model: SlipModel, whitened: Array, first: int, last: int, dt: float) -> bool:
    """While feet hold, whitened innovations are white, and each foot's average here is χ²(6)."""
    kept = math.exp(-dt / _MEMORY)
    taken, worst = math.sqrt(1.0 - kept * kept), 0.0
    for foot in range(first, last + 1):
        total = 0.0
        for i in range(6):
            new = whitened[2 * (foot - first) + i // 3, i % 3]
            model.averages[foot, i] = kept * model.averages[foot, i] + taken * new
            total += model.averages[foot, i] ** 2
        worst = max(worst, total)
    if not worst > model.gate:
        return False
    model.averages[:] = 0.0
    model.remaining[0] = model.hold
    return True


@kernel
def watch_turning(
    model: SlipModel, correction: Array, covariance: Array, first: int, last: int, dt: float
) -> None:
    """Once feet may slide, innovations show nothing. But a foot that turns is still sliding."""
    for foot in range(first, last + 1):
        turn = correction[first_block(foot + 1) + 1, 2] - correction[ROTATION, 2]
        model.turns[foot] = math.exp(-dt / _TURN_MEMORY) * model.turns[foot] + turn
        variance = covariance[6 * foot + 5, 6 * foot + 5]
        if model.remaining[0] > 0 and model.turns[foot] ** 2 > 0.5 * model.gate * variance:
            model.remaining[0] = model.hold


@inline
def sliding_noise(model: SlipModel, dt: float) -> PoseNoise:
    """A sliding sole moves in its own plane."""
    linear = model.linear**2 * dt
    return diagonal((linear, linear, 0.0)), ZERO, diagonal((0.0, 0.0, model.yaw**2 * dt))


@kernel
def inflate_covariance(state: State, kalman: Kalman, model: SlipModel) -> None:
    """Widen the right-invariant covariance by what an unnoticed slide may have done."""
    speed, turn = model.linear**2 / _UNNOTICED, (0.1 * model.yaw) ** 2 * _UNNOTICED
    shift = speed * _UNNOTICED**2
    accumulate(kalman.P[POSITION, POSITION], diagonal((shift, shift, 0.0)))
    accumulate(kalman.P[VELOCITY, VELOCITY], diagonal((speed, speed, 0.0)))
    up = diagonal((0.0, 0.0, math.sqrt(turn)))
    for i in range(3):
        for j in range(3):
            a = up if i == ROTATION else so3.skew_times(vec(state.vectors[i]), up)
            b = up if j == ROTATION else so3.skew_times(vec(state.vectors[j]), up)
            accumulate(kalman.P[i, j], mmt(a, b))
