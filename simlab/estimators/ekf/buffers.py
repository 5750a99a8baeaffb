"""The arrays that go into the filter's loop and come out of it, with time as their first axis."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.state import ANCHORS, POSITION, FilterState
from simlab.lie.fixed import Vec, add, mat, mv, set_mat, set_vec, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

IMU_INPUTS = ("dt", "accelerometer", "gyroscope")


class FilterInputs(NamedTuple):
    """Fields of `Samples`. Those that a filter does not read are empty."""

    dt: Array
    accelerometer: Array
    gyroscope: Array
    encoders_fresh: Array
    sole_position: Array
    sole_rotation: Array
    sole_covariance: Array
    contact: Array
    wrench: Array
    sole_velocity: Array
    sole_angular_velocity: Array


class FilterOutputs(NamedTuple):
    vectors: Array  # the state's first five blocks, then the two soles' positions
    rotation: Array
    covariance: Array
    innovations: Array  # NIS of the feet's measurement, its dimension, and ln |S|
    slipping: Array


def allocate_outputs(count: int) -> FilterOutputs:
    shapes = ((ANCHORS + 2, 3), (3, 3), (9, 9), (3,))
    return FilterOutputs._make(
        [*(np.empty((count, *shape)) for shape in shapes), np.empty(count, bool)]
    )


@inline
def sole_in_world(state: FilterState, inputs: FilterInputs, step: int, foot: int) -> Vec:
    """Where the kinematics put a sole."""
    lever = mv(mat(state.rotations[0]), vec(inputs.sole_position[step, foot]))
    return add(vec(state.vectors[POSITION]), lever)


@routine
def write_estimate(
    state: FilterState, P: Array, inputs: FilterInputs, out: FilterOutputs, step: int, stride: int
) -> None:
    """Each foot has `stride` blocks. One that is in the air is where the kinematics put it."""
    for block in range(ANCHORS):
        set_vec(out.vectors[step, block], vec(state.vectors[block]))
    for foot in range(inputs.contact.shape[1]):
        held, touching = vec(state.vectors[ANCHORS + stride * foot]), inputs.contact[step, foot]
        sole = held if touching else sole_in_world(state, inputs, step, foot)
        set_vec(out.vectors[step, ANCHORS + foot], sole)
    set_mat(out.rotation[step], mat(state.rotations[0]))
    for i in range(3):
        for j in range(3):
            set_mat(out.covariance[step, 3 * i :, 3 * j :], mat(P[i, j]))
