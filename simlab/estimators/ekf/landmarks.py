"""Landmarks as anchors of a flat-foot filter: added when first seen, marginalised when replaced."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import Kalman, begin, project, transform, update, whiten
from simlab.estimators.ekf.anchors import add_pose_noise, isotropic, observe, set_anchor
from simlab.estimators.ekf.state import LEFT, State, first_block, reset_covariance, retract
from simlab.estimators.interface import Samples, Setup
from simlab.lie.fixed import mat, set_mat, set_vec, vec
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel

SLOTS = 8  # landmarks in the state at once; a new one replaces the one that was seen longest ago
_FEET = 2


class Sightings(NamedTuple):
    """The samples' landmark fields, then the filter's own slots, and the sensor's variances."""

    identity: Array
    position: Array
    rotation: Array
    surveyed: Array
    world_position: Array
    world_rotation: Array
    held: Array
    unseen: Array
    variances: tuple[float, float]


class Slots:
    def __init__(self, setup: Setup, count: int) -> None:
        noise = setup.tuning.noise
        variances = (noise.landmark_position**2, noise.landmark_rotation**2)
        self._own = (np.full(count, -1), np.zeros(count, dtype=np.int64), variances)

    def sightings(self, samples: Samples) -> Sightings:
        """Without slots, there are no sightings in any sample."""

        def field(name: str, kind: type, *shape: int) -> Array:
            if not len(self._own[0]):
                return np.zeros((len(samples), 0, *shape), kind)
            values = getattr(samples, f"landmark_{name}")
            return floats(values) if kind is float else np.array(values, kind)

        return Sightings(
            field("identity", np.int64),
            field("position", float, 3),
            field("rotation", float, 3, 3),
            field("surveyed", bool),
            field("world_position", float, 3),
            field("world_rotation", float, 3, 3),
            *self._own,
        )


@kernel
def _slot_for(seen: Sightings, identity: int) -> tuple[int, bool]:
    """A landmark's slot, and whether it is new there."""
    chosen = 0
    for slot in range(len(seen.held)):
        if seen.held[slot] == identity:
            chosen = slot
            break
        if seen.unseen[slot] > seen.unseen[chosen]:
            chosen = slot
    new = seen.held[chosen] != identity
    for slot in range(len(seen.held)):
        seen.unseen[slot] += 1
    seen.held[chosen], seen.unseen[chosen] = identity, 0
    return chosen, new


@kernel
def use_landmarks(x: State, k: Kalman, seen: Sightings, step: int, side: int, reset: bool) -> None:
    """A surveyed landmark enters the state with no uncertainty, any other through its sighting."""
    noise = isotropic(seen.variances[0], seen.variances[1])
    for i, identity in enumerate(seen.identity[step]):
        if identity < 0:
            continue
        slot, new = _slot_for(seen, identity)
        anchor, position, rotation = (
            _FEET + slot,
            vec(seen.position[step, i]),
            mat(seen.rotation[step, i]),
        )
        block = first_block(anchor + 1)
        if new and not seen.surveyed[step, i]:
            set_anchor(x, k, anchor, side, position, rotation, noise)
            continue
        if new:
            set_vec(x.vectors[block], vec(seen.world_position[step, i]))
            set_mat(x.rotations[anchor + 1], mat(seen.world_rotation[step, i]))
            begin(k)
            project(k, 2)
            transform(k, 2, block, 0)
        begin(k)
        observe(x, k, 0, anchor, side, position, rotation, vec(x.vectors[block]))
        project(k, 2)
        add_pose_noise(x, anchor, LEFT, noise, k.S, 0)
        whiten(k, 2)
        update(k, 2)
        retract(x, k.correction, side)
        if reset:
            reset_covariance(k, len(x.rotations), side)
