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
        is_moved_by: A (frame, joint) matrix with a 1 where the joint moves the frame.
        descends_from: A (frame, frame) matrix that is true for each frame itself and its ancestors.
    """

    parent: Array
    offset: Array
    rotation: Array
    axis: Array
    slides: Array
    is_moved_by: Array
    descends_from: Array


def build_kinematic_tree(model: Urdf) -> tuple[KinematicTree, list[str]]:
    """Return the tree and the frame names of a model whose movable joints come first."""
    joints = list(model.joints.values())
    names = [model.root, *(joint.child for joint in joints)]
    index = {name: number for number, name in enumerate(names)}
    parent = np.array([0, *(index[joint.parent] for joint in joints)])
    origins = np.array([np.eye(4), *(joint.origin for joint in joints)])
    movable = [joint for joint in joints if joint.movable]
    # Joint j moves frame j + 1. Parents come first, so each frame can inherit its parent's joints.
    is_moved_by = np.eye(len(names), len(movable), -1)
    descends_from = np.eye(len(names), dtype=bool)
    for frame in range(1, len(names)):
        is_moved_by[frame] += is_moved_by[parent[frame]]
        descends_from[frame] |= descends_from[parent[frame]]
    axes = np.reshape([joint.axis for joint in movable], (-1, 3))
    slides = np.array([joint.kind == "prismatic" for joint in movable], dtype=bool)
    offsets, rotations = as_float_array(origins[:, :3, 3]), as_float_array(origins[:, :3, :3])
    tree = KinematicTree(
        parent, offsets, rotations, as_float_array(axes), slides, is_moved_by, descends_from
    )
    return tree, names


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
    jacobian_out = np.empty((0, 0, 0, 0)) if jacobian is None else jacobian
    indices = np.array(frames, dtype=np.int64)
    compute_relative_motion(
        tree, positions, velocities, indices, reference, scratch, out, jacobian_out
    )
    return Motion(*out)


@kernel
def compute_frame_poses(
    tree: KinematicTree, joints: Array, positions: Array, rotations: Array
) -> None:
    """Write the pose of each frame relative to the base into `positions` and `rotations`.

    If these arrays have fewer rows than the tree has frames, the later frames are left out.
    """
    set_vec(positions[0], NULL)
    set_mat(rotations[0], EYE)
    for frame in range(1, len(positions)):
        _compute_frame_pose(tree, frame, joints, positions, rotations)


@inline
def _compute_frame_pose(
    tree: KinematicTree, frame: int, joints: Array, positions: Array, rotations: Array
) -> None:
    """Write one frame's pose into `positions` and `rotations`, which must hold its parent's pose."""
    parent_rotation = mat(rotations[tree.parent[frame]])
    parent_position = vec(positions[tree.parent[frame]])
    position = add(parent_position, mv(parent_rotation, vec(tree.offset[frame])))
    rotation = mm(parent_rotation, mat(tree.rotation[frame]))
    if frame <= len(joints):  # The frame is the child of joint `frame - 1`.
        travel = scale(joints[frame - 1], vec(tree.axis[frame - 1]))
        if tree.slides[frame - 1]:
            position = add(position, mv(rotation, travel))
        else:
            rotation = mm(rotation, so3.exp(travel))
    set_vec(positions[frame], position)
    set_mat(rotations[frame], rotation)


@inline
def _twist(axis: Vec, slides: bool, rotation: Mat, lever: Vec) -> tuple[Vec, Vec]:
    """Return the linear and angular velocity that a joint at unit speed gives to a point.

    `axis` is in the joint's frame, whose orientation is `rotation`. `lever` is the vector from the
    joint to the point. `slides` is true for a prismatic joint.
    """
    direction = mv(rotation, axis)
    return (direction, NULL) if slides else (cross(direction, lever), direction)


@kernel
def compute_relative_motion(
    tree: KinematicTree,
    joints: Array,
    speeds: Array,
    frames: Array,
    reference: int,
    scratch: tuple[Array, Array],
    out: tuple[Array, Array, Array, Array],
    jacobian: Array,
) -> None:
    """Write the motion of each of `frames` relative to the frame `reference` into `out`.

    `joints` and `speeds` have shape (time, joint). `scratch` receives the poses of these frames and
    their ancestors in the base frame at one instant. `jacobian` is filled too, unless it is empty.
    """
    positions, rotations = scratch
    out_positions, out_rotations, out_velocities, out_angular_velocities = out
    set_vec(positions[0], NULL)
    set_mat(rotations[0], EYE)
    for k in range(len(joints)):
        for ancestor in range(1, len(tree.parent)):
            is_needed = tree.descends_from[reference, ancestor]
            for frame in frames:
                is_needed |= tree.descends_from[frame, ancestor]
            if is_needed:
                _compute_frame_pose(tree, ancestor, joints[k], positions, rotations)
        reference_position, reference_axes = vec(positions[reference]), mat(rotations[reference])
        for f, frame in enumerate(frames):
            position, rotation = vec(positions[frame]), mat(rotations[frame])
            velocity, angular_velocity = NULL, NULL
            for j in range(joints.shape[1]):
                # The sign is +1 if the joint moves only this frame, −1 if it moves only the
                # reference frame, and 0 if it moves both or neither.
                sign = tree.is_moved_by[frame, j] - tree.is_moved_by[reference, j]
                linear, angular = NULL, NULL
                if sign:  # Frame j + 1 is the child link of joint j.
                    lever = sub(position, vec(positions[j + 1]))
                    axis = scale(sign, vec(tree.axis[j]))
                    linear, angular = _twist(axis, tree.slides[j], mat(rotations[j + 1]), lever)
                    velocity = add(velocity, scale(speeds[k, j], linear))
                    angular_velocity = add(angular_velocity, scale(speeds[k, j], angular))
                if len(jacobian):
                    set_vec(jacobian[k, f, :3, j], mtv(rotation, linear))
                    set_vec(jacobian[k, f, 3:, j], mtv(rotation, angular))
            set_vec(out_positions[k, f], mtv(reference_axes, sub(position, reference_position)))
            set_mat(out_rotations[k, f], mtm(reference_axes, rotation))
            set_vec(out_velocities[k, f], mtv(reference_axes, velocity))
            set_vec(out_angular_velocities[k, f], mtv(reference_axes, angular_velocity))
