"""Compiled forward kinematics for all samples of a run. The tests compare it with Pinocchio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.bodies.urdf import Urdf
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    NULL,
    Mat,
    Vec,
    add,
    cross,
    mat,
    mm,
    mtm,
    mtv,
    mv,
    scale,
    set_mat,
    set_vec,
    sub,
    vec,
)
from simlab.records.motion import Motion
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import inline, kernel


class KinematicTree(NamedTuple):
    """A reduced model as arrays.

    Frame 0 is the base, and frame j + 1 is the child of joint j. Later frames are fixed to their
    parents.

    Attributes:
        parent: The index of each frame's parent.
        offset: Each frame's position in its parent when its joint is at zero (m).
        rotation: Each frame's orientation in its parent when its joint is at zero.
        axis: The axis of each joint.
        slides: Whether each joint is prismatic.
        moves: A (frame, joint) matrix with a 1 where the joint moves the frame.
    """

    parent: Array
    offset: Array
    rotation: Array
    axis: Array
    slides: Array
    moves: Array


def build_kinematic_tree(model: Urdf) -> tuple[KinematicTree, list[str]]:
    """Return the tree and the frame names of a model whose movable joints come first."""
    joints = list(model.joints.values())
    names = [model.root, *(joint.child for joint in joints)]
    index = {name: number for number, name in enumerate(names)}
    parent = np.array([0, *(index[joint.parent] for joint in joints)])
    origins = np.array([np.eye(4), *(joint.origin for joint in joints)])
    movable = [joint for joint in joints if joint.movable]
    # Joint j moves frame j + 1. Parents come first, so each frame can inherit its parent's joints.
    moves = np.eye(len(names), len(movable), -1)
    for frame in range(1, len(names)):
        moves[frame] += moves[parent[frame]]
    axes = np.reshape([joint.axis for joint in movable], (-1, 3))
    slides = np.array([joint.kind == "prismatic" for joint in movable], dtype=bool)
    offsets, rotations = as_float_array(origins[:, :3, 3]), as_float_array(origins[:, :3, :3])
    return KinematicTree(parent, offsets, rotations, as_float_array(axes), slides, moves), names


def relative_motion(
    tree: KinematicTree,
    positions: Array,
    velocities: Array,
    frames: Sequence[int],
    reference: int,
    jacobian: Array | None = None,
) -> Motion:
    """Return the motion of `frames` relative to the frame `reference`, with shapes (time, frame, ...).

    `jacobian` has the shape (time, frame, 6, joint). It receives the Jacobian J in each frame's own
    axes, for which T(q + δ) ≈ T(q) Exp(J δ).
    """
    shape = (len(positions), len(frames), 3)
    out = (np.empty(shape), np.empty((*shape, 3)), np.empty(shape), np.empty(shape))
    scratch = np.empty((len(tree.parent), 3)), np.empty((len(tree.parent), 3, 3))
    # The compiled kernel cannot take None, so an empty array says that no Jacobian is wanted.
    wanted = np.empty((0, 0, 0, 0)) if jacobian is None else jacobian
    indices = np.array(frames, dtype=np.int64)
    _relative_motion_kernel(tree, positions, velocities, indices, reference, scratch, out, wanted)
    return Motion(*out)


@kernel
def compute_frame_poses(
    tree: KinematicTree, joints: Array, positions: Array, rotations: Array
) -> None:
    """Write the pose of every frame relative to the base into `positions` and `rotations`."""
    set_vec(positions[0], NULL)
    set_mat(rotations[0], EYE)
    for frame in range(1, len(tree.parent)):
        parent_rotation = mat(rotations[tree.parent[frame]])
        position = add(
            vec(positions[tree.parent[frame]]), mv(parent_rotation, vec(tree.offset[frame]))
        )
        rotation = mm(parent_rotation, mat(tree.rotation[frame]))
        if frame <= len(joints):
            travel = scale(joints[frame - 1], vec(tree.axis[frame - 1]))
            if tree.slides[frame - 1]:
                position = add(position, mv(rotation, travel))
            else:
                rotation = mm(rotation, so3.exp(travel))
        set_vec(positions[frame], position)
        set_mat(rotations[frame], rotation)


@inline
def _twist(axis: Vec, slides: bool, rotation: Mat, lever: Vec) -> tuple[Vec, Vec]:
    """Return the linear and angular velocity of a point at `lever` from a joint with unit speed."""
    direction = mv(rotation, axis)
    return (direction, NULL) if slides else (cross(direction, lever), direction)


@kernel
def _relative_motion_kernel(
    tree: KinematicTree,
    joints: Array,
    speeds: Array,
    frames: Array,
    reference: int,
    scratch: tuple[Array, Array],
    out: tuple[Array, Array, Array, Array],
    jacobian: Array,
) -> None:
    """Write the position, rotation, velocity and angular velocity of each frame into `out`."""
    positions, rotations = scratch
    for k in range(len(joints)):
        compute_frame_poses(tree, joints[k], positions, rotations)
        origin, axes = vec(positions[reference]), mat(rotations[reference])
        for f, frame in enumerate(frames):
            position, rotation = vec(positions[frame]), mat(rotations[frame])
            velocity, angular_velocity = NULL, NULL
            for j in range(joints.shape[1]):
                # A joint that moves the reference frame instead has the opposite effect.
                sign = tree.moves[frame, j] - tree.moves[reference, j]
                linear, angular = NULL, NULL
                if sign:
                    lever = sub(position, vec(positions[j + 1]))
                    axis = scale(sign, vec(tree.axis[j]))
                    linear, angular = _twist(axis, tree.slides[j], mat(rotations[j + 1]), lever)
                    velocity = add(velocity, scale(speeds[k, j], linear))
                    angular_velocity = add(angular_velocity, scale(speeds[k, j], angular))
                if len(jacobian):
                    set_vec(jacobian[k, f, :3, j], mtv(rotation, linear))
                    set_vec(jacobian[k, f, 3:, j], mtv(rotation, angular))
            set_vec(out[0][k, f], mtv(axes, sub(position, origin)))
            set_mat(out[1][k, f], mtm(axes, rotation))
            set_vec(out[2][k, f], mtv(axes, velocity))
            set_vec(out[3][k, f], mtv(axes, angular_velocity))
