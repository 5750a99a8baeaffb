"""The base EKF: which measurements apply in a step, and with what noise."""

import math
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    begin,
    new_kalman,
    project,
    put,
    transform,
)
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, State
from simlab.estimators.tuning import Wearable
from simlab.estimators.wearable import observations as see
from simlab.estimators.wearable.base_state import (
    BLOCKS,
    FEET,
    GROUP_ROWS,
    KEEP,
    RESET,
    SWITCH,
    VERTICES,
    correct,
    predict,
)
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    cross,
    madd,
    mat,
    mm,
    mscale,
    mv,
    outer,
    scale,
    set_mat,
    set_vec,
    sub,
    vec,
)
from simlab.records.motion import Motion
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel


class Settings(NamedTuple):
    """The squares of the tuning's noises, and its choices."""

    base_linear: float
    base_angular: float
    contact_linear: float
    contact_angular: float
    gyroscope: float
    joint: float
    zero_velocity: float
    terrain_height: float
    contact_plane: float
    orientation: float
    rigid_feet: bool
    after_terrain: int
    after_invariant: int
    after_other: int


class Legs(NamedTuple):
    """The soles in the base's frame, their Jacobians, and the state and load of their vertices."""

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array
    jacobian: Array
    vertices: Array
    touching: Array
    forces: Array


class BaseFilter:
    """`state.anchored` says which of the eight vertices, and then which feet, are in the state."""

    def __init__(self, body: Body, tuning: Wearable, start: Motion, covariance: Array) -> None:
        noises = [getattr(tuning, name) ** 2 for name in Settings._fields[:10]]
        switch, reset = (SWITCH, RESET) if tuning.covariance_resets else (KEEP, KEEP)
        terrain = switch if tuning.terrain_form == "left-invariant" else reset
        self._body, self._settings = (
            body,
            Settings._make([*noises, tuning.rigid_feet, terrain, switch, reset]),
        )
        vectors, full = np.zeros((BLOCKS, 3)), np.zeros((3 * BLOCKS,) * 2)
        vectors[POSITION], vectors[VELOCITY] = start.position, start.velocity
        full[:9, :9], full[9:12, 9:12] = covariance, np.eye(3)
        self.state = State(vectors, np.array([start.rotation] * 3), np.zeros(10, dtype=bool))
        self.kalman, self._floor = new_kalman(full, GROUP_ROWS), np.full(1, np.nan)
        self._jacobian = np.empty((1, 2, 6, len(body.joints)))

    def step(
        self,
        dt: float,
        joints: Array,
        speeds: Array,
        rotation: Array,
        gyroscope: Array,
        touching: Array,
        forces: Array,
    ) -> None:
        """`rotation` is the base's by the inverse kinematics, and `gyroscope` in the base's axes."""
        soles = self._body.kinematics(SOLES, joints[None], speeds[None], jacobian=self._jacobian)[0]
        legs = Legs._make(
            [*vars(soles).values(), self._jacobian[0], self._body.sole_vertices, touching, forces]
        )
        _step(
            self.state,
            self.kalman,
            self._settings,
            legs,
            floats(rotation),
            gyroscope,
            self._floor,
            dt,
        )


@kernel
def kinematic_noise(R: Mat, jacobian: Array, point: Vec, variance: float) -> tuple[Mat, Mat]:
    """Covariances of a point of a sole and of its rotation; R takes the sole's axes to the world."""
    linear = angular = mscale(1e-4, EYE)  # J Jᵀ is singular at a straight knee
    for j in range(jacobian.shape[1]):
        turn = vec(jacobian[3:, j])
        shift, turn = mv(R, add(vec(jacobian[:3, j]), cross(turn, point))), mv(R, turn)
        linear, angular = madd(linear, outer(shift, shift)), madd(angular, outer(turn, turn))
    return mscale(variance, linear), mscale(variance, angular)


@kernel
def _anchor(k: Kalman, block: int, like: int, noise: Mat) -> None:
    begin(k)
    put(k, 0, like, EYE)
    project(k, 1)
    accumulate(k.S[0, 0], noise)
    transform(k, 1, block, 0)


@kernel
def _zero_velocity(x: State, k: Kalman, q: Settings, legs: Legs, foot: int, omega: Vec) -> None:
    """The most loaded vertex stands still, and a flat foot does not turn either."""
    flat, strongest = True, 0
    for corner in range(4):
        flat &= legs.touching[foot, corner]
        strongest = (
            corner if legs.forces[foot, corner] > legs.forces[foot, strongest] else strongest
        )
    noise, spin = mscale(q.zero_velocity, EYE), vec(legs.angular_velocity[foot])
    if flat or q.rigid_feet:
        see.angular_velocity(x, k, scale(-1.0, spin))
        correct(x, k, noise, KEEP)
    omega = scale(-1.0, spin) if q.rigid_feet else omega
    lever = mv(mat(legs.rotation[foot]), vec(legs.vertices[foot, strongest]))
    moving = add(vec(legs.velocity[foot]), cross(spin, lever))
    see.base_velocity(x, k, sub(cross(add(vec(legs.position[foot]), lever), omega), moving))
    correct(x, k, noise, KEEP)
    if flat and q.contact_plane > 0 and x.anchored[8 + foot]:
        see.contact_plane(x, k, foot)
        correct(x, k, mscale(q.contact_plane, EYE), q.after_other)


@kernel
def _vertex(
    x: State, k: Kalman, q: Settings, legs: Legs, foot: int, corner: int, floor: Array
) -> None:
    """The floor is taken to be level, at the mean height of the vertices that touch it first."""
    vertex, R, Z = 4 * foot + corner, mat(x.rotations[0]), mat(legs.rotation[foot])
    point = vec(legs.vertices[foot, corner])
    in_base = add(vec(legs.position[foot]), mv(Z, point))
    noise, _ = kinematic_noise(mm(R, Z), legs.jacobian[foot], point, q.joint)
    if x.anchored[vertex]:
        see.vertex_position(x, k, vertex, in_base)
        correct(x, k, noise, KEEP)
    else:
        set_vec(x.vectors[VERTICES + vertex], add(vec(x.vectors[POSITION]), mv(R, in_base)))
        _anchor(k, VERTICES + vertex, POSITION, noise)
        x.anchored[vertex] = True
    if q.terrain_height > 0 and not math.isnan(floor[0]):
        see.terrain_height(x, k, vertex, floor[0])
        correct(x, k, mscale(q.terrain_height, EYE), q.after_terrain)


@kernel
def _step(
    x: State,
    k: Kalman,
    q: Settings,
    legs: Legs,
    rotation: Array,
    gyroscope: Array,
    floor: Array,
    dt: float,
) -> None:
    if dt > 0:
        predict(x, k, q.base_linear, q.base_angular, dt)
    for i in range(10):
        block, drift = (
            (VERTICES + i, q.contact_linear) if i < 8 else (FEET + i - 8, q.contact_angular)
        )
        accumulate(k.P[block, block], mscale(drift * dt, EYE))
    see.angular_velocity(x, k, vec(gyroscope))
    correct(x, k, mscale(q.gyroscope, EYE), q.after_invariant)
    if q.orientation > 0:
        see.base_rotation(x, k, mat(rotation))
        correct(x, k, mscale(q.orientation, EYE), q.after_other)
    heights = touching = 0.0
    for foot in range(2):
        count = 0
        for corner in range(4):
            x.anchored[4 * foot + corner] &= legs.touching[foot, corner]
            if legs.touching[foot, corner]:
                _vertex(x, k, q, legs, foot, corner, floor)
                heights, count = heights + x.vectors[VERTICES + 4 * foot + corner, 2], count + 1
        # A foot keeps its rotation while at least three vertices hold it.
        held, seen = (
            count > (0 if q.rigid_feet else 2),
            mm(mat(x.rotations[0]), mat(legs.rotation[foot])),
        )
        _, noise = kinematic_noise(seen, legs.jacobian[foot], (0.0, 0.0, 0.0), q.joint)
        if held and x.anchored[8 + foot]:
            see.foot_rotation(x, k, foot, mat(legs.rotation[foot]))
            correct(x, k, noise, q.after_other)
        elif held:
            set_mat(x.rotations[1 + foot], seen)
            _anchor(k, FEET + foot, ROTATION, noise)
        x.anchored[8 + foot], touching = held, touching + count
        if count:
            _zero_velocity(x, k, q, legs, foot, vec(gyroscope))
    if touching and math.isnan(floor[0]):
        floor[0] = heights / touching
