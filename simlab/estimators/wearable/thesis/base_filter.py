"""The base EKF: which measurements apply in a step, and with what noise."""

import math
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_to_block,
    copy_block,
    create_kalman_workspace,
)
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, FilterState
from simlab.estimators.wearable.thesis import observations as see
from simlab.estimators.wearable.thesis.base_state import (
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
from simlab.estimators.wearable.tuning_keys import WearableTuning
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
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import kernel


class BaseFilterSettings(NamedTuple):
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


class LegMeasurements(NamedTuple):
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

    def __init__(
        self, body: Body, tuning: WearableTuning, start: Motion, covariance: Array
    ) -> None:
        noises = [getattr(tuning, name) ** 2 for name in BaseFilterSettings._fields[:10]]
        switch, reset = (SWITCH, RESET) if tuning.covariance_resets else (KEEP, KEEP)
        terrain = switch if tuning.terrain_form == "left-invariant" else reset
        self._body = body
        self._settings = BaseFilterSettings._make(
            [*noises, tuning.rigid_feet, terrain, switch, reset]
        )
        vectors, full = np.zeros((BLOCKS, 3)), np.zeros((3 * BLOCKS,) * 2)
        vectors[POSITION], vectors[VELOCITY] = start.position, start.velocity
        full[:9, :9], full[9:12, 9:12] = covariance, np.eye(3)
        self.state = FilterState(vectors, np.array([start.rotation] * 3), np.zeros(10, dtype=bool))
        self.kalman, self._floor = create_kalman_workspace(full, GROUP_ROWS), np.full(1, np.nan)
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
        legs = LegMeasurements._make(
            [*vars(soles).values(), self._jacobian[0], self._body.sole_vertices, touching, forces]
        )
        _step(
            self.state,
            self.kalman,
            self._settings,
            legs,
            as_float_array(rotation),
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
def _zero_velocity(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    foot: int,
    omega: Vec,
) -> None:
    """The most loaded vertex stands still, and a flat foot does not turn either."""
    flat, strongest = True, 0
    for corner in range(4):
        flat &= legs.touching[foot, corner]
        strongest = (
            corner if legs.forces[foot, corner] > legs.forces[foot, strongest] else strongest
        )
    noise, spin = mscale(settings.zero_velocity, EYE), vec(legs.angular_velocity[foot])
    if flat or settings.rigid_feet:
        see.angular_velocity(state, kalman, scale(-1.0, spin))
        correct(state, kalman, noise, KEEP)
    omega = scale(-1.0, spin) if settings.rigid_feet else omega
    lever = mv(mat(legs.rotation[foot]), vec(legs.vertices[foot, strongest]))
    moving = add(vec(legs.velocity[foot]), cross(spin, lever))
    see.base_velocity(
        state, kalman, sub(cross(add(vec(legs.position[foot]), lever), omega), moving)
    )
    correct(state, kalman, noise, KEEP)
    if flat and settings.contact_plane > 0 and state.anchored[8 + foot]:
        see.contact_plane(state, kalman, foot)
        correct(state, kalman, mscale(settings.contact_plane, EYE), settings.after_other)


@kernel
def _vertex(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    foot: int,
    corner: int,
    floor: Array,
) -> None:
    """The floor is taken to be level, at the mean height of the vertices that touch it first."""
    vertex, R, Z = 4 * foot + corner, mat(state.rotations[0]), mat(legs.rotation[foot])
    point = vec(legs.vertices[foot, corner])
    in_base = add(vec(legs.position[foot]), mv(Z, point))
    noise, _ = kinematic_noise(mm(R, Z), legs.jacobian[foot], point, settings.joint)
    if state.anchored[vertex]:
        see.vertex_position(state, kalman, vertex, in_base)
        correct(state, kalman, noise, KEEP)
    else:
        set_vec(state.vectors[VERTICES + vertex], add(vec(state.vectors[POSITION]), mv(R, in_base)))
        copy_block(kalman, VERTICES + vertex, POSITION, noise)
        state.anchored[vertex] = True
    if settings.terrain_height > 0 and not math.isnan(floor[0]):
        see.terrain_height(state, kalman, vertex, floor[0])
        correct(state, kalman, mscale(settings.terrain_height, EYE), settings.after_terrain)


@kernel
def _step(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    rotation: Array,
    gyroscope: Array,
    floor: Array,
    dt: float,
) -> None:
    if dt > 0:
        predict(state, kalman, settings.base_linear, settings.base_angular, dt)
    for i in range(10):
        block, drift = (
            (VERTICES + i, settings.contact_linear)
            if i < 8
            else (FEET + i - 8, settings.contact_angular)
        )
        add_to_block(kalman.P[block, block], mscale(drift * dt, EYE))
    see.angular_velocity(state, kalman, vec(gyroscope))
    correct(state, kalman, mscale(settings.gyroscope, EYE), settings.after_invariant)
    if settings.orientation > 0:
        see.base_rotation(state, kalman, mat(rotation))
        correct(state, kalman, mscale(settings.orientation, EYE), settings.after_other)
    heights = touching = 0.0
    for foot in range(2):
        count = 0
        for corner in range(4):
            state.anchored[4 * foot + corner] &= legs.touching[foot, corner]
            if legs.touching[foot, corner]:
                _vertex(state, kalman, settings, legs, foot, corner, floor)
                heights, count = heights + state.vectors[VERTICES + 4 * foot + corner, 2], count + 1
        # A foot keeps its rotation while at least three vertices hold it.
        held = count > (0 if settings.rigid_feet else 2)
        seen = mm(mat(state.rotations[0]), mat(legs.rotation[foot]))
        _, noise = kinematic_noise(seen, legs.jacobian[foot], (0.0, 0.0, 0.0), settings.joint)
        if held and state.anchored[8 + foot]:
            see.foot_rotation(state, kalman, foot, mat(legs.rotation[foot]))
            correct(state, kalman, noise, settings.after_other)
        elif held:
            set_mat(state.rotations[1 + foot], seen)
            copy_block(kalman, FEET + foot, ROTATION, noise)
        state.anchored[8 + foot], touching = held, touching + count
        if count:
            _zero_velocity(state, kalman, settings, legs, foot, vec(gyroscope))
    if touching and math.isnan(floor[0]):
        floor[0] = heights / touching
