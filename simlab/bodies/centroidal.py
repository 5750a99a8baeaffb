"""The centre of mass, its velocity and the angular momentum about it, for all samples of a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.bodies.kinematics import KinematicTree, compute_frame_poses
from simlab.bodies.urdf import Link
from simlab.lie.fixed import NULL, add, cross, mat, mtv, mv, scale, set_vec, sub, vec
from simlab.records.motion import CentroidalState, Motion
from simlab.support.arrays import Array, as_float_array, require_shape, rotate, rotate_inverse
from simlab.support.compiled import kernel


class LinkInertias(NamedTuple):
    """The inertial parameters of the moving links, in the order of `Body.link_names`.

    Attributes:
        mass: The masses (kg), shape (links,).
        centre: Each centre of mass in its link's frame (m), shape (links, 3).
        inertia: Each inertia about the link's centre of mass, in its axes (kg·m²), shape
            (links, 3, 3).
    """

    mass: Array
    centre: Array
    inertia: Array

    @classmethod
    def from_links(cls, links: Sequence[Link]) -> "LinkInertias":
        """Collect the inertial parameters of some links into arrays."""
        return cls(
            as_float_array([link.mass for link in links]),
            as_float_array([link.centre for link in links]),
            as_float_array([link.inertia for link in links]),
        )


def compute_centroidal_state(
    tree: KinematicTree, inertias: LinkInertias, base: Motion, positions: Array, velocities: Array
) -> CentroidalState:
    """Return the centroidal state of a body, in the frame in which the base's motion is given.

    `base` has the leading shape (time,). The joint positions and velocities have the shape
    (time, joint).
    """
    count = len(positions)
    positions = require_shape(positions, (count, len(tree.axis)), "positions")
    velocities = require_shape(velocities, positions.shape, "velocities")
    origin = require_shape(base.position, (count, 3), "base.position")
    rotation = require_shape(base.rotation, (count, 3, 3), "base.rotation")
    velocity = require_shape(base.velocity, (count, 3), "base.velocity")
    angular_velocity = require_shape(base.angular_velocity, (count, 3), "base.angular_velocity")
    base_rates = as_float_array(rotate_inverse(rotation, angular_velocity))

    links = len(inertias.mass)
    poses = np.empty((links, 3)), np.empty((links, 3, 3))
    twists = np.empty((links, 3)), np.empty((links, 3))
    in_base_axes = np.empty((3, count, 3))
    _centroidal_kernel(
        tree, inertias, positions, velocities, base_rates, poses, twists, in_base_axes
    )
    com_offset, com_relative_velocity, angular_momentum = rotate(rotation, in_base_axes)
    return CentroidalState(origin + com_offset, velocity + com_relative_velocity, angular_momentum)


@kernel
def _centroidal_kernel(
    tree: KinematicTree,
    inertias: LinkInertias,
    joint_positions: Array,
    joint_velocities: Array,
    base_rates: Array,
    poses: tuple[Array, Array],
    twists: tuple[Array, Array],
    out: Array,
) -> None:
    """Write the centre of mass, its velocity and the angular momentum into `out[0]` to `out[2]`.

    All vectors are in the base's axes, including the base's angular velocity `base_rates`. Positions
    and velocities are relative to those of the base's origin. `poses` and `twists` are working memory
    for the pose and for the linear and angular velocity of every moving link.
    """
    origins, rotations = poses
    velocities, angular_velocities = twists
    for k in range(len(joint_positions)):
        compute_frame_poses(tree, joint_positions[k], origins, rotations)
        total_mass = 0.0
        # The first moment of mass and the angular momentum are summed about the base's origin.
        first_moment, linear_momentum, angular_momentum = NULL, NULL, NULL
        for link in range(len(inertias.mass)):
            origin, rotation = vec(origins[link]), mat(rotations[link])
            velocity, angular_velocity = NULL, vec(base_rates[k])
            if link > 0:  # The link is the child of joint `link - 1`, and its parent comes earlier.
                parent = tree.parent[link]
                angular_velocity = vec(angular_velocities[parent])
                from_parent = sub(origin, vec(origins[parent]))
                velocity = add(vec(velocities[parent]), cross(angular_velocity, from_parent))
                axis = mv(rotation, vec(tree.axis[link - 1]))
                joint_motion = scale(joint_velocities[k, link - 1], axis)
                if tree.slides[link - 1]:
                    velocity = add(velocity, joint_motion)
                else:
                    angular_velocity = add(angular_velocity, joint_motion)
            set_vec(velocities[link], velocity)
            set_vec(angular_velocities[link], angular_velocity)

            mass = inertias.mass[link]
            lever = mv(rotation, vec(inertias.centre[link]))
            centre = add(origin, lever)
            momentum = scale(mass, add(velocity, cross(angular_velocity, lever)))
            spin_in_link = mv(mat(inertias.inertia[link]), mtv(rotation, angular_velocity))
            about_base = add(cross(centre, momentum), mv(rotation, spin_in_link))
            total_mass += mass
            first_moment = add(first_moment, scale(mass, centre))
            linear_momentum = add(linear_momentum, momentum)
            angular_momentum = add(angular_momentum, about_base)
        com = scale(1 / total_mass, first_moment)
        set_vec(out[0, k], com)
        set_vec(out[1, k], scale(1 / total_mass, linear_momentum))
        set_vec(out[2, k], sub(angular_momentum, cross(com, linear_momentum)))
