"""How a standing foot moves: it turns about its contact point, as freely as it is seen to turn.

examples/invariant_kio.py has the same model in plain NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.exchange import Inputs
from simlab.estimators.ekf.state import GYROSCOPE_BIAS, VELOCITY, State
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    Vec,
    add,
    cross,
    diagonal,
    dot,
    madd,
    mat,
    mm,
    mtv,
    norm,
    scale,
    set_vec,
    sub,
    transpose,
    vec,
)
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

SPIN_MEMORY = 0.02  # s, of the filter on a foot's angular velocity
_LOAD_MEMORY = 0.05  # s, of the filter that differentiates the load
_CHANCE = 5.0  # times its variance, which the square of a still foot's seen speed seldom exceeds
_FREEST = 3.0  # rad/s/√Hz: more would change nothing but the rounding errors


class StanceNoise(NamedTuple):
    """The tuning's values for a standing foot."""

    linear: float
    angular: float
    flex_linear: float
    flex_tilt: float
    flex_yaw: float
    rolling: float
    edge: float
    turning: float
    still: float
    flatness_m: float
    pivot_m: float
    landing: float
    settling_s: float
    light: float
    firm: float
    sweep: float


class Feet(NamedTuple):
    """The body's and the tuning's numbers, and what has been seen of each foot, in its sole's axes."""

    densities: StanceNoise
    weight: float
    centres: Array
    half_sizes: Array
    on_edges: Array  # for a leg without an ankle roll
    floors: Array  # what the soles' covariance has beyond the encoders' noise
    noise_ratio: float  # of the variances of a joint's velocity and position
    pivot: Array  # the contact point
    twist: Array  # its velocity, and the angular velocity
    carried: Array  # the parts of those that the IMU gives
    noise: Array  # their variances
    spin: Array  # the angular velocity, filtered
    impact: Array  # the speed with which the foot landed, as it fades
    load: Array  # filtered, in weights


def new_feet(setup: Setup) -> Feet:
    noise, stance, vertices = setup.tuning.noise, setup.tuning.stance, setup.body.sole_vertices
    own = [getattr(stance, name) for name in StanceNoise._fields[2:]]
    return Feet(
        StanceNoise._make(map(float, [noise.stance_linear, noise.stance_angular, *own])),
        setup.body.weight,
        centres=vertices.mean(axis=1),
        half_sizes=np.ptp(vertices, axis=1) / 2,
        on_edges=setup.body.rolling_soles,
        floors=np.square([noise.sole_position, noise.sole_rotation]),
        noise_ratio=(noise.encoder_velocity / noise.encoder) ** 2 if noise.encoder else 0.0,
        pivot=vertices.mean(axis=1),
        twist=np.zeros((2, 2, 3)),
        carried=np.zeros((2, 2, 3)),
        noise=np.zeros((2, 6)),
        spin=np.zeros((2, 3)),
        impact=np.zeros(2),
        load=np.full(2, np.nan),
    )


@inline
def _within_one(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@inline
def _along(feet: Feet, foot: int, axis: int, pressure: float, rise: float) -> tuple[float, float]:
    """The contact point's coordinate, and how far the pressure is towards the edge, from 0 to 1.

    A rigid sole that turns does so on an edge. The pressure says on which, and else the sole's tilt.
    """
    centre, half = feet.centres[foot, axis], feet.half_sizes[foot, axis]
    by_pressure = _within_one((pressure - centre) / max(half, 1e-6))
    by_tilt = _within_one(-rise * half / feet.densities.flatness_m)
    outward = abs(by_pressure) if half > 1e-6 else 1.0
    return centre + half * _within_one(2 * by_pressure + by_tilt), outward


@routine
def watch_foot(
    feet: Feet, foot: int, state: State, inputs: Inputs, step: int, period: float
) -> PoseNoise:
    """Take in a sample, and give the covariance of the sole's motion over it, in its own axes."""
    model, wrench, dt = feet.densities, inputs.wrench[step, foot], inputs.dt[step]
    R, sole = mat(state.rotations[0]), mat(inputs.sole_rotation[step, foot])
    up, force = mm(R, sole)[6:], max(wrench[2], 1e-3 * feet.weight)
    if state.anchored[foot]:  # midway through the sample, or else the tilt's noise would add up
        up = scale(0.5, add(up, vec(state.rotations[foot + 1, 2])))
    x, pitching = _along(feet, foot, 0, -wrench[4] / force, up[0])
    y, rolling = _along(feet, foot, 1, wrench[3] / force, up[1])
    pivot = (x, y, 0.0)
    moved = norm(sub(pivot, vec(feet.pivot[foot])))
    set_vec(feet.pivot[foot], pivot)

    velocity, spin = _see_twist(feet, foot, state, inputs, step)
    filtered = add(
        vec(feet.spin[foot]), scale(dt / (SPIN_MEMORY + dt), sub(spin, vec(feet.spin[foot])))
    )
    set_vec(feet.spin[foot], filtered)
    for i in range(6):  # the joints' velocities err through the same Jacobian as their positions
        own = inputs.sole_covariance[step, 6 * foot + i, 6 * foot + i] - feet.floors[i // 3]
        feet.noise[foot, i] = max(own, 0.0) * feet.noise_ratio
    unseen = _CHANCE * period / (2 * SPIN_MEMORY + period) * sum(vec(feet.noise[foot, 3:]))
    turning = max(dot(filtered, filtered) - model.still**2 - unseen, 0.0)
    feet.impact[foot] *= math.exp(-dt / model.settling_s)
    if not state.anchored[foot]:
        feet.impact[foot] = max(feet.impact[foot], norm(velocity))
    load = wrench[2] / feet.weight
    before = load if math.isnan(feet.load[foot]) else feet.load[foot]
    loading = (load - before) / (_LOAD_MEMORY + dt)
    feet.load[foot] = before + loading * dt

    # A leg flexes, unseen by its encoders, while its load changes.
    free = model.angular**2 + min(model.turning * turning, _FREEST) ** 2
    tilt, yaw = free + (model.flex_tilt * loading) ** 2, free + (model.flex_yaw * loading) ** 2
    rolls = feet.on_edges[foot] or rolling > model.edge
    pitches = pitching > model.edge
    on_edge = model.rolling**2
    angular = (
        tilt + on_edge * rolls,
        tilt + on_edge * pitches,
        yaw + on_edge * (rolls and pitches),
    )
    linear = model.linear**2 + (model.flex_linear * loading) ** 2 + model.pivot_m**2 * turning
    linear += (model.landing * feet.impact[foot]) ** 2
    linear += (model.light * max(1 - load / model.firm, 0.0)) ** 2
    passing = vec(inputs.sole_velocity[step, foot])
    linear += (model.sweep * dot(passing, passing)) ** 2
    # When within the sample the contact point moved is not known.
    normal = linear + turning * moved**2 * dt / 12
    turns = diagonal(scale(dt, angular))
    mixed = transpose(so3.skew_times(pivot, turns))
    shifts = diagonal(scale(dt, (linear, linear, normal)))
    return madd(shifts, so3.skew_times(pivot, mixed)), mixed, turns


@inline
def _see_twist(feet: Feet, foot: int, state: State, inputs: Inputs, step: int) -> tuple[Vec, Vec]:
    sole, pivot = mat(inputs.sole_rotation[step, foot]), vec(feet.pivot[foot])
    omega = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    own = mtv(mat(state.rotations[0]), vec(state.vectors[VELOCITY]))
    carried_spin = mtv(sole, omega)
    carried = mtv(sole, add(own, cross(omega, vec(inputs.sole_position[step, foot]))))
    spin = add(carried_spin, mtv(sole, vec(inputs.sole_angular_velocity[step, foot])))
    velocity = add(
        add(carried, mtv(sole, vec(inputs.sole_velocity[step, foot]))), cross(spin, pivot)
    )
    for part, (whole, of_imu) in enumerate(((velocity, carried), (spin, carried_spin))):
        set_vec(feet.twist[foot, part], whole)
        set_vec(feet.carried[foot, part], of_imu)
    return velocity, spin
