"""The lowest point of a body, and its motion according to the filter's state and the encoders.

The lowest point of a capsule lies on one of its two end spheres, and that of a flat sole at one of
its corners. The body's surface is therefore described by spheres alone, in which a corner is a sphere
with a radius of zero.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.kinematics import KinematicTree, compute_frame_poses, compute_relative_motion
from simlab.estimators.ekf.state import GYROSCOPE_BIAS, IMU, FilterState
from simlab.estimators.legged.invariant_kio.point_velocity import point_velocity
from simlab.lie.fixed import Vec, add, cross, dot, mat, mtv, mv, scale, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

NO_FOOT = -1


class JointInputs(NamedTuple):
    """The fields of `Samples` that hold the joint state."""

    joint_positions: Array
    joint_velocities: Array


class BodySurface(NamedTuple):
    """The spheres with which a body can touch the ground, and the arrays for its kinematics.

    Attributes:
        tree: The body's kinematic tree.
        imu_frame: The index of the IMU's frame in that tree.
        frame: The index of the frame to which each sphere is fixed.
        centre: Each sphere's centre in that frame (m), shape (sphere, 3).
        radius: Each sphere's radius (m).
        foot: 0 for a sphere on the left foot, 1 for one on the right foot, and otherwise `NO_FOOT`.
        frame_poses: Receives the position and the rotation of every frame, relative to the base.
        link_motion: Receives the four fields of one frame's `Motion`, relative to the IMU.
        no_jacobian: An empty array, which tells the kinematics that no Jacobian is wanted.
    """

    tree: KinematicTree
    imu_frame: int
    frame: Array
    centre: Array
    radius: Array
    foot: Array
    frame_poses: tuple[Array, Array]
    link_motion: tuple[Array, Array, Array, Array]
    no_jacobian: Array


class LowestPoint(NamedTuple):
    """The point of the body that is lowest at one instant.

    Attributes:
        foot: The foot to which it belongs, or `NO_FOOT`.
        lever_arm: Its position in the IMU's frame (m).
        velocity: The velocity of the link's material at that point, in the world (m/s). It is zero
            if the link rests or rolls on the ground.
        angular_velocity: The link's angular velocity relative to the world, in the IMU's axes (rad/s).
    """

    foot: int
    lever_arm: Vec
    velocity: Vec
    angular_velocity: Vec


def create_body_surface(body: Body) -> BodySurface:
    """Describe a body's soles and contact shapes as spheres."""
    spheres = []  # Each is a tuple of its frame, centre, radius and foot.
    foot_of_link = {}
    for foot, sole in enumerate(SOLES):
        link_index, _ = body.mount(sole)
        foot_of_link[link_index] = foot
        radius = body.sole_radii[foot]
        # The vertices of a ball foot are at the bottom of the ball.
        centres = body.sole_vertices[foot] + [0.0, 0.0, radius]
        spheres += [(body.frame(sole), centre, radius, foot) for centre in centres]
    for shape in body.contacts:
        foot = foot_of_link.get(shape.link_index, NO_FOOT)
        # A moving link has the same index as its frame.
        spheres += [(shape.link_index, end, shape.radius, foot) for end in (shape.start, shape.end)]
    frame_count = len(body.tree.parent)
    vector, matrix = np.empty((1, 1, 3)), np.empty((1, 1, 3, 3))
    frames, centres, radii, feet = map(np.array, zip(*spheres, strict=True))
    return BodySurface(
        body.tree,
        body.frame("imu"),
        frames,
        centres,
        radii,
        feet,
        frame_poses=(np.empty((frame_count, 3)), np.empty((frame_count, 3, 3))),
        link_motion=(vector, matrix, vector.copy(), vector.copy()),
        no_jacobian=np.empty((0, 0, 0, 0)),
    )


@routine
def find_lowest_point(
    surface: BodySurface, state: FilterState, gyroscope: Vec, joints: JointInputs, step: int
) -> LowestPoint:
    """Return the body's lowest point in one sample, given the estimated rotation and velocity."""
    # The last row of the IMU's rotation is the vertical in the IMU's axes.
    vertical = vec(state.rotations[IMU, 2])
    sphere = _find_lowest_sphere(surface, joints.joint_positions[step], vertical)
    compute_relative_motion(
        surface.tree,
        joints.joint_positions[step : step + 1],
        joints.joint_velocities[step : step + 1],
        surface.frame[sphere : sphere + 1],
        surface.imu_frame,
        surface.frame_poses,
        surface.link_motion,
        surface.no_jacobian,
    )
    position, rotation, velocity, angular_velocity = surface.link_motion
    link_rate = vec(angular_velocity[0, 0])
    # This leads from the origin of the sphere's frame to the sphere's lowest point.
    to_centre = mv(mat(rotation[0, 0]), vec(surface.centre[sphere]))
    offset = sub(to_centre, scale(surface.radius[sphere], vertical))
    lever_arm = add(vec(position[0, 0]), offset)
    relative_velocity = add(vec(velocity[0, 0]), cross(link_rate, offset))
    imu_rate = sub(gyroscope, vec(state.vectors[GYROSCOPE_BIAS]))
    world_velocity = point_velocity(state, imu_rate, lever_arm, relative_velocity)
    return LowestPoint(surface.foot[sphere], lever_arm, world_velocity, add(imu_rate, link_rate))


@inline
def _find_lowest_sphere(surface: BodySurface, joint_positions: Array, vertical: Vec) -> int:
    """Return the index of the sphere that reaches lowest. `vertical` is in the IMU's axes."""
    positions, rotations = surface.frame_poses
    compute_frame_poses(surface.tree, joint_positions, positions, rotations)
    vertical_in_base = mv(mat(rotations[surface.imu_frame]), vertical)
    lowest_sphere, lowest_height = 0, np.inf
    for sphere, frame in enumerate(surface.frame):
        vertical_in_frame = mtv(mat(rotations[frame]), vertical_in_base)
        height = dot(vertical_in_base, vec(positions[frame])) - surface.radius[sphere]
        height += dot(vertical_in_frame, vec(surface.centre[sphere]))
        if height < lowest_height:
            lowest_sphere, lowest_height = sphere, height
    return lowest_sphere
