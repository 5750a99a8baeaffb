"""The thesis's extended Kalman filter for the base: the measurements of each step and their noise.

A function of `observations` writes a measurement's residual and Jacobian, and `correct` then applies
it. Each sole has four corners, called vertices. `state.anchored` has a flag for each of the eight
vertices and then for each foot's rotation, which says whether the state currently holds it as fixed.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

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
from simlab.estimators.wearable.thesis import observations
from simlab.estimators.wearable.thesis.base_state import (
    ADJOINT_RESET,
    BASE,
    BLOCKS,
    FEET,
    FIRST_FOOT,
    GROUP_ROWS,
    JACOBIAN_RESET,
    NO_RESET,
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

_VERTEX_COUNT = 8
# This is added to the diagonal of J Jᵀ, which is singular when a knee is straight.
_REGULARIZATION = 1e-4


class BaseFilterSettings(NamedTuple):
    """The tuning in the form that the compiled functions take.

    Each float is the square of the key with the same name in `WearableTuning`.

    Attributes:
        rigid_feet: Whether a whole foot is at rest as soon as one of its vertices is in contact.
        terrain_reset: The covariance reset after a terrain height update.
        left_invariant_reset: The covariance reset after the gyroscope's left-invariant update.
        non_invariant_reset: The covariance reset after an update of a rotation.
    """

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
    terrain_reset: int
    left_invariant_reset: int
    non_invariant_reset: int


class LegMeasurements(NamedTuple):
    """The kinematics and the contact state of both soles at one step.

    Attributes:
        position: The soles' positions in the base frame (m), shape (2, 3).
        rotation: The rotations from the soles' frames to the base frame, shape (2, 3, 3).
        velocity: The soles' velocities relative to the base, in its axes (m/s), shape (2, 3).
        angular_velocity: Their angular velocities relative to the base (rad/s), shape (2, 3).
        jacobian: The soles' Jacobians in their own axes, linear rows first, shape (2, 6, joints).
        vertices: The positions of the vertices in their sole's frame (m), shape (2, 4, 3).
        in_contact: Whether each vertex is in contact, shape (2, 4).
        forces: The normal force at each vertex (N), shape (2, 4).
    """

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array
    jacobian: Array
    vertices: Array
    in_contact: Array
    forces: Array


class BaseFilter:
    """The extended Kalman filter for the base, on the state that `base_state` defines.

    Args:
        body: The body that wears the suit.
        tuning: The noise values and the options of the filter.
        start: The initial motion of the base.
        covariance: The right-invariant covariance of its position, rotation and velocity, shape (9, 9).

    Attributes:
        state: The estimate. `state.anchored` tells which of the eight vertices, and then which of the
            two feet, are currently part of the state.
        kalman: The covariance and the work arrays.
    """

    def __init__(
        self, body: Body, tuning: WearableTuning, start: Motion, covariance: Array
    ) -> None:
        # Each float setting is the square of the tuning's value with the same name.
        names = [name for name, kind in BaseFilterSettings.__annotations__.items() if kind is float]
        variances = [getattr(tuning, name) ** 2 for name in names]
        left_invariant = ADJOINT_RESET if tuning.covariance_resets else NO_RESET
        non_invariant = JACOBIAN_RESET if tuning.covariance_resets else NO_RESET
        terrain = left_invariant if tuning.terrain_form == "left-invariant" else non_invariant
        self._body = body
        self._settings = BaseFilterSettings._make(
            [*variances, tuning.rigid_feet, terrain, left_invariant, non_invariant]
        )
        vectors = np.zeros((BLOCKS, 3))
        vectors[POSITION], vectors[VELOCITY] = start.position, start.velocity
        anchored = np.zeros(_VERTEX_COUNT + 2, dtype=bool)
        self.state = FilterState(vectors, np.array([start.rotation] * 3), anchored)
        P = np.zeros((3 * BLOCKS, 3 * BLOCKS))
        P[:9, :9] = covariance
        P[9:12, 9:12] = np.eye(3)  # The angular velocity starts at zero, with a σ of 1 rad/s.
        self.kalman = create_kalman_workspace(P, GROUP_ROWS)
        self._floor = np.full(1, np.nan)
        self._jacobian = np.empty((1, 2, 6, len(body.joints)))

    def step(
        self,
        dt: float,
        joints: Array,
        speeds: Array,
        rotation: Array,
        gyroscope: Array,
        in_contact: Array,
        forces: Array,
    ) -> None:
        """Predict over one step, and apply all of its measurements.

        Args:
            dt: The duration of the step (s). With 0, there is no prediction.
            joints: The joint angles (rad).
            speeds: The joint velocities (rad/s).
            rotation: The base's rotation according to the inverse kinematics, shape (3, 3).
            gyroscope: The measured angular velocity in the base's axes (rad/s), shape (3,).
            in_contact: Whether each sole vertex is in contact, shape (2, 4).
            forces: The normal force at each sole vertex (N), shape (2, 4).
        """
        soles = self._body.kinematics(SOLES, joints[None], speeds[None], jacobian=self._jacobian)[0]
        # The four fields of a `Motion` are in the same order as the first four of
        # `LegMeasurements`.
        legs = LegMeasurements._make(
            [*vars(soles).values(), self._jacobian[0], self._body.sole_vertices, in_contact, forces]
        )
        rotation = as_float_array(rotation)
        _step(self.state, self.kalman, self._settings, legs, rotation, gyroscope, self._floor, dt)


@kernel
def kinematic_noise(R: Mat, jacobian: Array, point: Vec, variance: float) -> tuple[Mat, Mat]:
    """Propagate the joint angles' noise to a point of a sole and to the sole's rotation.

    Args:
        R: The rotation from the sole's frame to the world.
        jacobian: The sole's Jacobian in its own axes, linear rows first, shape (6, joints).
        point: The point in the sole's frame (m).
        variance: The variance of each joint angle (rad²).

    Returns:
        The covariances of the point's position (m²) and of the rotation (rad²), in world axes.
    """
    linear = angular = mscale(_REGULARIZATION, EYE)
    for j in range(jacobian.shape[1]):
        axis = vec(jacobian[3:, j])
        J_point = mv(R, add(vec(jacobian[:3, j]), cross(axis, point)))
        J_rotation = mv(R, axis)
        linear = madd(linear, outer(J_point, J_point))
        angular = madd(angular, outer(J_rotation, J_rotation))
    return mscale(variance, linear), mscale(variance, angular)


@kernel
def _update_zero_velocity(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    foot: int,
    omega: Vec,
) -> None:
    """Measure the base's velocity by assuming that a stance foot's most loaded vertex is at rest.

    `omega` is the gyroscope's reading in the base's axes. If all four vertices are in contact, the foot
    is also measured to have no angular velocity and a vertical normal. With `settings.rigid_feet`, it
    is always measured to have no angular velocity.
    """
    is_flat, most_loaded = True, 0
    for corner in range(4):
        is_flat &= legs.in_contact[foot, corner]
        if legs.forces[foot, corner] > legs.forces[foot, most_loaded]:
            most_loaded = corner
    noise = mscale(settings.zero_velocity, EYE)
    # If the foot does not rotate, the base's angular velocity is minus this relative one.
    relative_rate = vec(legs.angular_velocity[foot])
    if is_flat or settings.rigid_feet:
        observations.angular_velocity(state, kalman, scale(-1.0, relative_rate))
        correct(state, kalman, noise, NO_RESET)
    if settings.rigid_feet:
        omega = scale(-1.0, relative_rate)
    lever_arm = mv(mat(legs.rotation[foot]), vec(legs.vertices[foot, most_loaded]))
    vertex_velocity = add(vec(legs.velocity[foot]), cross(relative_rate, lever_arm))
    in_base = add(vec(legs.position[foot]), lever_arm)
    # The vertex is at rest, so Rᵀ v + ω × in_base + vertex_velocity = 0.
    observations.base_velocity(state, kalman, sub(cross(in_base, omega), vertex_velocity))
    correct(state, kalman, noise, NO_RESET)
    if is_flat and settings.contact_plane > 0 and state.anchored[_VERTEX_COUNT + foot]:
        observations.contact_plane(state, kalman, foot)
        correct(state, kalman, mscale(settings.contact_plane, EYE), settings.non_invariant_reset)


@kernel
def _update_vertex(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    foot: int,
    corner: int,
    floor: Array,
) -> None:
    """Update with a vertex in contact, or add it to the state if it has just touched down.

    `floor[0]` is the floor's height (m), or NaN if it is not known yet. If it is known, the vertex
    is also measured to be at that height.
    """
    vertex = 4 * foot + corner
    R, sole_to_base = mat(state.rotations[BASE]), mat(legs.rotation[foot])
    point = vec(legs.vertices[foot, corner])
    in_base = add(vec(legs.position[foot]), mv(sole_to_base, point))
    noise, _ = kinematic_noise(mm(R, sole_to_base), legs.jacobian[foot], point, settings.joint)
    if state.anchored[vertex]:
        observations.vertex_position(state, kalman, vertex, in_base)
        correct(state, kalman, noise, NO_RESET)
    else:
        set_vec(state.vectors[VERTICES + vertex], add(vec(state.vectors[POSITION]), mv(R, in_base)))
        copy_block(kalman, VERTICES + vertex, POSITION, noise)
        state.anchored[vertex] = True
    if settings.terrain_height > 0 and not math.isnan(floor[0]):
        observations.terrain_height(state, kalman, vertex, floor[0])
        correct(state, kalman, mscale(settings.terrain_height, EYE), settings.terrain_reset)


@kernel
def _update_foot_rotation(
    state: FilterState,
    kalman: KalmanWorkspace,
    settings: BaseFilterSettings,
    legs: LegMeasurements,
    foot: int,
) -> None:
    """Update with the rotation of a foot that is at rest, or add it to the state if it is new."""
    sole_to_world = mm(mat(state.rotations[BASE]), mat(legs.rotation[foot]))
    _, noise = kinematic_noise(sole_to_world, legs.jacobian[foot], (0.0, 0.0, 0.0), settings.joint)
    if state.anchored[_VERTEX_COUNT + foot]:
        observations.foot_rotation(state, kalman, foot, mat(legs.rotation[foot]))
        correct(state, kalman, noise, settings.non_invariant_reset)
    else:
        set_mat(state.rotations[FIRST_FOOT + foot], sole_to_world)
        copy_block(kalman, FEET + foot, ROTATION, noise)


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
    """Run one prediction and all updates.

    `rotation` is the base's rotation from the inverse kinematics, and `gyroscope` is its measured
    angular velocity. A measurement whose variance in `settings` is zero is switched off.

    `floor[0]` is the height of the level floor (m). It is NaN until the first contact, at which it
    is set to the mean height of the vertices in contact.
    """
    if dt > 0:
        predict(state, kalman, settings.base_linear, settings.base_angular, dt)
    for block in range(VERTICES, VERTICES + _VERTEX_COUNT):
        add_to_block(kalman.P[block, block], mscale(settings.contact_linear * dt, EYE))
    for block in range(FEET, FEET + 2):
        add_to_block(kalman.P[block, block], mscale(settings.contact_angular * dt, EYE))
    observations.angular_velocity(state, kalman, vec(gyroscope))
    correct(state, kalman, mscale(settings.gyroscope, EYE), settings.left_invariant_reset)
    if settings.orientation > 0:
        observations.base_rotation(state, kalman, mat(rotation))
        correct(state, kalman, mscale(settings.orientation, EYE), settings.non_invariant_reset)
    height_sum = total_count = 0.0
    for foot in range(2):
        vertices_in_contact = 0
        for corner in range(4):
            # A vertex that has lifted off leaves the state.
            state.anchored[4 * foot + corner] &= legs.in_contact[foot, corner]
            if legs.in_contact[foot, corner]:
                _update_vertex(state, kalman, settings, legs, foot, corner, floor)
                height_sum += state.vectors[VERTICES + 4 * foot + corner, 2]
                vertices_in_contact += 1
        # A foot's rotation is constant while three vertices are in contact, or one with rigid feet.
        is_fixed = vertices_in_contact >= (1 if settings.rigid_feet else 3)
        if is_fixed:
            _update_foot_rotation(state, kalman, settings, legs, foot)
        state.anchored[_VERTEX_COUNT + foot] = is_fixed
        total_count += vertices_in_contact
        if vertices_in_contact:
            _update_zero_velocity(state, kalman, settings, legs, foot, vec(gyroscope))
    if total_count and math.isnan(floor[0]):
        floor[0] = height_sum / total_count
