"""How a standing foot moves: it turns about its contact point, and sinks under its load."""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.anchors import PoseNoise
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import GYROSCOPE_BIAS, VELOCITY, FilterState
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

EDGE = 0.5  # of the way from a sole's middle to its edge. Under a pressure beyond, it may tip.
CENTRAL = 1e-6  # of that way. A pressure so central was assumed, and not measured.
SPIN_S = 0.01  # over which a foot's angular velocity is smoothed
CHANCE = 3.0  # times its variance, which the square of a still foot's seen spin seldom exceeds
SINKING_S = 0.02  # in which ground that gives by a millimetre, critically damped, follows its load
UNLOADED = 1e-3  # weights, under which a force has no centre of pressure


class StanceNoise(NamedTuple):
    """The tuning's values for a standing foot."""

    linear: float
    angular: float
    free: float
    encoder_velocity: float  # over the encoders' own σ
    turn: float
    pivot_m: float
    creep: float
    landing: float
    settling_s: float
    flatness_m: float


class ContactModel(NamedTuple):
    """The body's and the tuning's numbers, and what has been seen of each foot, in its sole's axes.

    A twist has two rows, the linear and the angular one.
    """

    model: StanceNoise
    weight: float
    centres: Array
    half_sizes: Array
    radii: Array  # of ball feet
    on_edges: Array  # for a leg without an ankle roll
    floor: float  # what the variance of a sole's rotation has beyond the encoders' noise
    pivot: Array  # the contact point
    spin: Array  # the angular velocity, smoothed
    impact: Array  # the speed with which the foot landed, as it fades
    pressing: Array  # the load in weights, and the two tilts per metre of give; smoothed
    carried: Array  # the twist that the IMU's motion alone would give the sole
    lift: Array  # the twist that takes the sole out of ground that gives by a metre


def create_contact_model(setup: Setup) -> ContactModel:
    noise, body, vertices = setup.tuning.noise, setup.body, setup.body.sole_vertices
    ratio = noise.encoder_velocity / noise.encoder if noise.encoder else 0.0
    shared = noise.stance_linear, noise.stance_angular, noise.swing_angular, ratio
    own = [getattr(setup.tuning.stance, name) for name in StanceNoise._fields[len(shared) :]]
    return ContactModel(
        StanceNoise._make(map(float, [*shared, *own])),
        body.weight,
        centres=vertices.mean(axis=1),
        half_sizes=np.ptp(vertices, axis=1) / 2,
        radii=body.sole_radii,
        on_edges=body.rolling_soles,
        floor=noise.sole_rotation**2,
        pivot=vertices.mean(axis=1),
        spin=np.zeros((2, 3)),
        impact=np.zeros(2),
        pressing=np.full((2, 3), np.nan),
        carried=np.zeros((2, 2, 3)),
        lift=np.zeros((2, 2, 3)),
    )


@routine
def contact_process_noise(
    feet: ContactModel,
    foot: int,
    state: FilterState,
    inputs: FilterInputs,
    step: int,
    period: float,
) -> PoseNoise:
    """Take in a sample, and give the covariance of the sole's motion over it, in its own axes."""
    model, dt, sole = feet.model, inputs.dt[step], mat(inputs.sole_rotation[step, foot])
    R, passing = mat(state.rotations[0]), vec(inputs.sole_velocity[step, foot])
    up = mm(R, sole)[6:]
    if state.anchored[foot]:  # midway through the sample, or else the tilt's noise would add up
        up = scale(0.5, add(up, vec(state.rotations[foot + 1, 2])))
    pitches, rolls = _press(feet, foot, inputs.wrench[step, foot], up, dt)
    pivot = vec(feet.pivot[foot])

    omega = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    swung = cross(omega, vec(inputs.sole_position[step, foot]))
    carried = mtv(sole, add(mtv(R, vec(state.vectors[VELOCITY])), swung))
    set_vec(feet.carried[foot, 0], carried)
    set_vec(feet.carried[foot, 1], mtv(sole, omega))
    spin = mtv(sole, add(omega, vec(inputs.sole_angular_velocity[step, foot])))
    _smooth(feet.spin[foot], spin, dt / (SPIN_S + dt))
    feet.impact[foot] *= math.exp(-dt / model.settling_s)
    if not state.anchored[foot]:
        speed = norm(add(add(carried, mtv(sole, passing)), cross(spin, pivot)))
        feet.impact[foot] = max(feet.impact[foot], speed)

    noise = 0.0  # the joints' velocities err through the same Jacobian as their positions
    for i in range(6 * foot + 3, 6 * foot + 6):
        noise += max(inputs.sole_covariance[step, i, i] - feet.floor, 0.0)
    noise *= model.encoder_velocity**2 * period / (2 * SPIN_S + period)
    turning = max(dot(vec(feet.spin[foot]), vec(feet.spin[foot])) - CHANCE * noise, 0.0)

    held, free = model.angular**2 + model.turn**2 * turning, model.free**2
    angular = (held + free * rolls, held + free * pitches, held + free * (rolls and pitches))
    linear = model.linear**2 + model.pivot_m**2 * turning
    linear += (model.landing * feet.impact[foot]) ** 2 + model.creep**2 * dot(passing, passing)
    turns = diagonal(scale(dt, angular))
    mixed = transpose(so3.skew_times(pivot, turns))
    shifts = diagonal(scale(dt, (linear, linear, linear)))
    return madd(shifts, so3.skew_times(pivot, mixed)), mixed, turns


@inline
def _press(feet: ContactModel, foot: int, wrench: Array, up: Vec, dt: float) -> tuple[bool, bool]:
    """Find the contact point and the lift. Returns whether the sole may pitch, and may roll."""
    force, load = max(wrench[2], UNLOADED * feet.weight), wrench[2] / feet.weight
    x, forward, pitches = _along(feet, foot, 0, -wrench[4] / force, up[0])
    y, leftward, rolls = _along(feet, foot, 1, wrench[3] / force, up[1])
    radius = feet.radii[foot]
    set_vec(feet.pivot[foot], sub((x, y, radius), scale(radius, up)))

    pressing = feet.pressing[foot]
    if np.isnan(pressing[0]):
        set_vec(pressing, (load, load * leftward, -load * forward))
    _smooth(pressing, (load, load * leftward, -load * forward), dt / (SINKING_S + dt))
    tilt = (pressing[1], pressing[2], 0.0)
    set_vec(feet.lift[foot, 0], add(scale(pressing[0], up), cross(vec(feet.centres[foot]), tilt)))
    set_vec(feet.lift[foot, 1], tilt)
    return pitches, rolls or feet.on_edges[foot]


@inline
def _along(
    feet: ContactModel, foot: int, axis: int, pressure: float, rise: float
) -> tuple[float, float, bool]:
    """The contact point's coordinate, the slope per unit of sinking, and whether the sole may tip.

    A rigid sole that turns does so on an edge. The pressure says on which, or else the sole's tilt.
    """
    centre, half = feet.centres[foot, axis], feet.half_sizes[foot, axis]
    if not half:
        return centre, 0.0, True
    outward = _within_one((pressure - centre) / half)
    towards = outward / EDGE if abs(outward) > CENTRAL else -rise * half / feet.model.flatness_m
    return centre + half * _within_one(towards), outward / half, abs(outward) > EDGE


@inline
def _within_one(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@inline
def _smooth(mean: Array, value: Vec, share: float) -> None:
    set_vec(mean, add(vec(mean), scale(share, sub(value, vec(mean)))))
