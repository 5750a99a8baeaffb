"""How far a foot in contact may be trusted to stand still, judged from its wrench."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import diagonal, madd, mscale, transpose
from simlab.support.arrays import Array
from simlab.support.compiled import kernel

_PIVOT_DOUBT = 0.2  # σ of the pivot's place, in half lengths of the sole
_LOAD_MEMORY = 0.05  # s, of the filter that differentiates the load


class StanceModel(NamedTuple):
    """The squares of the tuning's densities, the body's numbers, and the filtered load per foot."""

    linear: float
    angular: float
    flex_linear: float
    flex_tilt: float
    flex_yaw: float
    rolling: float
    edge: float
    weight: float
    centres: Array
    half_sizes: Array
    load: Array


def stance_model(setup: Setup) -> StanceModel:
    noise, stance, vertices = setup.tuning.noise, setup.tuning.stance, setup.body.sole_vertices
    densities = [noise.stance_linear, noise.stance_angular]
    densities += [stance.flex_linear, stance.flex_tilt, stance.flex_yaw, stance.rolling]
    sole = (vertices.mean(axis=1), np.ptp(vertices, axis=1) / 2, np.full(2, np.nan))
    return StanceModel._make([*np.square(densities), stance.edge, setup.body.weight, *sole])


@kernel
def stance_noise(model: StanceModel, foot: int, wrench: Array, dt: float) -> PoseNoise:
    """The covariance of the sole's motion over `dt`, in its own axes.

    A leg flexes, unseen by its encoders, while its load changes. A foot whose centre of pressure
    has reached an edge may roll about that point, and on a corner it may also spin.
    """
    load = wrench[2] / model.weight
    before = load if math.isnan(model.load[foot]) else model.load[foot]
    rate = (load - before) / (_LOAD_MEMORY + dt)
    model.load[foot] = before + rate * dt

    force = max(wrench[2], 1e-3 * model.weight)
    centre, half = model.centres[foot], model.half_sizes[foot]
    along = min(max((-wrench[4] / force - centre[0]) / half[0], -1.0), 1.0)
    across = min(max((wrench[3] / force - centre[1]) / half[1], -1.0), 1.0)
    pitches, rolls = abs(along) > model.edge, abs(across) > model.edge
    pivot = (
        centre[0] + half[0] * (math.copysign(1.0, along) if pitches else along),
        centre[1] + half[1] * (math.copysign(1.0, across) if rolls else across),
        0.0,
    )
    free = model.rolling * dt
    turning = diagonal((free * rolls, free * pitches, free * (rolls and pitches)))
    mixed = transpose(so3.skew_times(pivot, turning))

    linear = dt * (model.linear + model.flex_linear * rate**2)
    linear += free * (rolls or pitches) * (_PIVOT_DOUBT * half[0]) ** 2
    tilt, yaw = model.angular + model.flex_tilt * rate**2, model.angular + model.flex_yaw * rate**2
    return (
        madd(diagonal((linear, linear, linear)), so3.skew_times(pivot, mixed)),
        mixed,
        madd(mscale(dt, diagonal((tilt, tilt, yaw))), turning),
    )
