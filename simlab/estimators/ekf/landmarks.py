"""Landmark poses in the state of a filter with flat feet.

The state has a fixed number of slots for landmarks. A landmark enters one when it is first observed,
and the landmark that has gone unobserved for longest is marginalised to make room.

In the state, the feet and the landmarks are both anchors: poses that are fixed in the world. The
feet come first. Each anchor takes two 3-row blocks of the error, for its position and its rotation.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra, anchors
from simlab.estimators.ekf.algebra import KalmanWorkspace
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    FOOT_COUNT,
    LEFT_INVARIANT,
    FilterState,
    anchor_block,
    reset_covariance,
    retract,
)
from simlab.estimators.interface import Setup
from simlab.lie.fixed import mat, set_mat, set_vec, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

LANDMARK_SLOTS = 8


class LandmarkInputs(NamedTuple):
    """The fields of `Samples` that hold the landmark observations."""

    landmark_identity: Array
    landmark_position: Array
    landmark_rotation: Array
    landmark_surveyed: Array
    landmark_world_position: Array
    landmark_world_rotation: Array


class LandmarkSlots(NamedTuple):
    """The landmarks that are in the state, and the noise of their observations.

    Attributes:
        identity: The landmark in each slot, or −1 if the slot is empty.
        age: For each slot, the number of observations since its landmark was last observed.
        position_variance: The variance of an observed position, per axis (m²).
        rotation_variance: The variance of an observed rotation, per axis (rad²).
    """

    identity: Array
    age: Array
    position_variance: float
    rotation_variance: float


def create_landmark_slots(setup: Setup, count: int) -> LandmarkSlots:
    """Create `count` empty slots."""
    noise = setup.tuning.noise
    variances = (noise.landmark_position**2, noise.landmark_rotation**2)
    return LandmarkSlots(np.full(count, -1), np.zeros(count, dtype=np.int64), *variances)


@routine
def _assign_slot(slots: LandmarkSlots, identity: int) -> tuple[int, bool]:
    """Find a landmark's slot or give it the oldest one. Return the slot, and whether it is new."""
    chosen = 0
    for slot in range(len(slots.identity)):
        if slots.identity[slot] == identity:
            chosen = slot
            break
        if slots.age[slot] > slots.age[chosen]:
            chosen = slot
    is_new = slots.identity[chosen] != identity
    for slot in range(len(slots.identity)):
        slots.age[slot] += 1
    slots.identity[chosen] = identity
    slots.age[chosen] = 0
    return chosen, is_new


@routine
def update_with_landmarks(
    state: FilterState,
    kalman: KalmanWorkspace,
    slots: LandmarkSlots,
    landmarks: LandmarkInputs,
    step: int,
    side: int,
    resets_covariance: bool,
) -> None:
    """Apply one measurement update for each landmark that is observed in this sample.

    A surveyed landmark enters the state at its known pose, with no uncertainty. Any other landmark is
    initialised from its first observation, which then gives no update. `side` is the definition of the
    error. With `resets_covariance`, each update moves the covariance to the corrected state's
    tangent space.
    """
    noise = anchors.isotropic_noise(slots.position_variance, slots.rotation_variance)
    for i, identity in enumerate(landmarks.landmark_identity[step]):
        if identity < 0:  # This entry holds no observation.
            continue
        slot, is_new = _assign_slot(slots, identity)
        anchor = FOOT_COUNT + slot
        block = anchor_block(anchor)
        position = vec(landmarks.landmark_position[step, i])
        rotation = mat(landmarks.landmark_rotation[step, i])
        if is_new and not landmarks.landmark_surveyed[step, i]:
            anchors.initialise_anchor(state, kalman, anchor, side, position, rotation, noise)
            continue
        if is_new:
            set_vec(state.vectors[block], vec(landmarks.landmark_world_position[step, i]))
            world_rotation = mat(landmarks.landmark_world_rotation[step, i])
            set_mat(state.rotations[FIRST_ANCHOR + anchor], world_rotation)
            # A zero Jacobian clears the slot's rows and columns of the covariance.
            algebra.clear_jacobian(kalman)
            algebra.project_covariance(kalman, 2)
            algebra.store_projected_covariance(kalman, 2, block, 0)
        algebra.clear_jacobian(kalman)
        estimate = vec(state.vectors[block])
        anchors.observe_anchor(state, kalman, 0, anchor, side, position, rotation, estimate)
        algebra.project_covariance(kalman, 2)
        # The residual is in the landmark's axes, like a left-invariant error.
        anchors.add_pose_noise(state, anchor, LEFT_INVARIANT, noise, kalman.S, 0)
        algebra.whiten_innovation(kalman, 2)
        algebra.kalman_update(kalman, 2)
        retract(state, kalman.correction, side)
        if resets_covariance:
            reset_covariance(kalman, len(state.rotations), side)
