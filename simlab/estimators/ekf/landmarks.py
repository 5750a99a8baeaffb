"""Landmarks as anchors of a flat-foot filter: added when first seen, marginalised when replaced."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    clear_jacobian,
    kalman_update,
    project_covariance,
    store_projected_covariance,
    whiten_innovation,
)
from simlab.estimators.ekf.anchors import add_pose_noise, isotropic, observe, set_anchor
from simlab.estimators.ekf.state import LEFT, FilterState, first_block, reset_covariance, retract
from simlab.estimators.interface import Setup
from simlab.lie.fixed import mat, set_mat, set_vec, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

SLOTS = 8  # landmarks in the state at once; a new one replaces the one that was seen longest ago
_FEET = 2


class Sightings(NamedTuple):
    """Fields of `Samples`."""

    landmark_identity: Array
    landmark_position: Array
    landmark_rotation: Array
    landmark_surveyed: Array
    landmark_world_position: Array
    landmark_world_rotation: Array


class Slots(NamedTuple):
    """The landmark in each slot, how long it has gone unseen, and the sensor's two variances."""

    held: Array
    unseen: Array
    variances: tuple[float, float]


def new_slots(setup: Setup, count: int) -> Slots:
    noise = setup.tuning.noise
    variances = (noise.landmark_position**2, noise.landmark_rotation**2)
    return Slots(np.full(count, -1), np.zeros(count, dtype=np.int64), variances)


@routine
def _slot_for(slots: Slots, identity: int) -> tuple[int, bool]:
    """A landmark's slot, and whether it is new there."""
    chosen = 0
    for slot in range(len(slots.held)):
        if slots.held[slot] == identity:
            chosen = slot
            break
        if slots.unseen[slot] > slots.unseen[chosen]:
            chosen = slot
    new = slots.held[chosen] != identity
    for slot in range(len(slots.held)):
        slots.unseen[slot] += 1
    slots.held[chosen], slots.unseen[chosen] = identity, 0
    return chosen, new


@routine
def use_landmarks(
    state: FilterState,
    kalman: KalmanWorkspace,
    slots: Slots,
    seen: Sightings,
    step: int,
    side: int,
    reset: bool,
) -> None:
    """A surveyed landmark enters the state with no uncertainty, any other through its sighting."""
    noise = isotropic(slots.variances[0], slots.variances[1])
    for i, identity in enumerate(seen.landmark_identity[step]):
        if identity < 0:
            continue
        slot, new = _slot_for(slots, identity)
        anchor, position = _FEET + slot, vec(seen.landmark_position[step, i])
        rotation = mat(seen.landmark_rotation[step, i])
        block = first_block(anchor + 1)
        if new and not seen.landmark_surveyed[step, i]:
            set_anchor(state, kalman, anchor, side, position, rotation, noise)
            continue
        if new:
            set_vec(state.vectors[block], vec(seen.landmark_world_position[step, i]))
            set_mat(state.rotations[anchor + 1], mat(seen.landmark_world_rotation[step, i]))
            clear_jacobian(kalman)
            project_covariance(kalman, 2)
            store_projected_covariance(kalman, 2, block, 0)
        clear_jacobian(kalman)
        observe(state, kalman, 0, anchor, side, position, rotation, vec(state.vectors[block]))
        project_covariance(kalman, 2)
        add_pose_noise(state, anchor, LEFT, noise, kalman.S, 0)
        whiten_innovation(kalman, 2)
        kalman_update(kalman, 2)
        retract(state, kalman.correction, side)
        if reset:
            reset_covariance(kalman, len(state.rotations), side)
