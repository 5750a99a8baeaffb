"""The input and output arrays of a compiled filter loop. Time is the first axis of every array.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.

The state is divided into 3-row blocks. The first `ANCHORS` blocks are the IMU's position, rotation
and velocity and its two biases. The blocks of the feet follow.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.state import ANCHORS, FOOT_COUNT, IMU, POSITION, FilterState
from simlab.lie.fixed import Vec, add, mat, mv, set_mat, set_vec, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

IMU_INPUTS = ("dt", "accelerometer", "gyroscope")


class FilterInputs(NamedTuple):
    """The fields of `Samples` that a loop can read. Those that a filter does not use are empty."""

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
    """The estimates that a loop writes, one for each sample.

    Attributes:
        vectors: The state's first five blocks and then the two soles' positions, shape (N, 7, 3).
        rotation: The IMU's rotation, shape (N, 3, 3).
        covariance: The covariance of position, rotation and velocity, shape (N, 9, 9).
        innovations: The NIS of the kinematic measurement, its dimension, and ln |S|, shape (N, 3).
            All three are zero for a sample without that measurement.
        slipping: Whether slip is detected, shape (N,). Only `invariant-kio` writes it.
    """

    vectors: Array
    rotation: Array
    covariance: Array
    innovations: Array
    slipping: Array


def allocate_outputs(count: int) -> FilterOutputs:
    """Allocate uninitialised outputs for `count` samples."""
    return FilterOutputs(
        vectors=np.empty((count, ANCHORS + FOOT_COUNT, 3)),
        rotation=np.empty((count, 3, 3)),
        covariance=np.empty((count, 9, 9)),
        innovations=np.empty((count, 3)),
        slipping=np.empty(count, bool),
    )


@inline
def sole_in_world(state: FilterState, inputs: FilterInputs, step: int, foot: int) -> Vec:
    """Return a sole's position in the world, from the estimated IMU pose and the leg kinematics."""
    lever_arm = mv(mat(state.rotations[IMU]), vec(inputs.sole_position[step, foot]))
    return add(vec(state.vectors[POSITION]), lever_arm)


@routine
def write_estimate(
    state: FilterState,
    P: Array,
    inputs: FilterInputs,
    out: FilterOutputs,
    step: int,
    blocks_per_foot: int,
) -> None:
    """Copy the current estimate to row `step` of the outputs.

    A stance foot's position comes from the state, and a swing foot's from the leg kinematics. `P` is
    the covariance in 3×3 blocks. `blocks_per_foot` is 1 for point feet, and 2 for feet with a pose.
    """
    for block in range(ANCHORS):
        set_vec(out.vectors[step, block], vec(state.vectors[block]))
    for foot in range(inputs.contact.shape[1]):  # There are none if the filter reads no contact.
        if inputs.contact[step, foot]:
            sole = vec(state.vectors[ANCHORS + blocks_per_foot * foot])
        else:
            sole = sole_in_world(state, inputs, step, foot)
        set_vec(out.vectors[step, ANCHORS + foot], sole)
    set_mat(out.rotation[step], mat(state.rotations[IMU]))
    # Copy the covariance of position, rotation and velocity into one 9×9 matrix.
    for i in range(3):
        for j in range(3):
            set_mat(out.covariance[step, 3 * i :, 3 * j :], mat(P[i, j]))
