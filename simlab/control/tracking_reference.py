"""The reference motion of a tracking policy, and its placement in the simulated world."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.lie import angles
from simlab.motion.poses import Pose
from simlab.motion.reference_motion import ReferenceMotion
from simlab.records.motion import Motion
from simlab.support.arrays import Array, rotate, transposed
from simlab.support.messages import warn

_MAX_START_HEIGHT_ERROR = 0.25  # in leg lengths, between the first pose and the ground
# A retargeted motion may exceed a joint's limit by this angle (rad), and by more in this fraction of
# its frames.
_LIMIT_TOLERANCE, _TOLERATED_FRACTION = 0.2, 0.25
# A sole is on the ground below this height (leg lengths). In a retargeted motion, the slower foot
# then has a median speed of about 0.1 m/s, so a speed above this limit (m/s) shows a wrong file.
_MAX_STANCE_HEIGHT, _MAX_STANCE_SPEED = 0.1, 0.4


@dataclass(frozen=True)
class ReferenceFrames:
    """A reference motion as its file gives it, with one frame for each call of the network.

    Attributes:
        source: The file, for messages.
        link: The link or frame whose pose is given.
        position: That link's position in the file's own world (m), shape (N, 3).
        rotation: That link's orientation in the same world, shape (N, 3, 3).
        joint_positions: The joint positions in the policy's order (rad), shape (N, joints).
        joint_velocities: The joint velocities in the same order (rad/s).
    """

    source: str
    link: str
    position: Array
    rotation: Array
    joint_positions: Array
    joint_velocities: Array


def place_reference(
    frames: ReferenceFrames, body: Body, joints: tuple[str, ...], rate_hz: float
) -> ReferenceMotion:
    """Return a reference as the motion of a body's base, which starts over the origin and faces +x.

    The reference keeps its height. The joints that are not among `joints` keep the body's posture.
    """
    count = len(frames.position)
    joint_positions = np.tile(body.posture, (count, 1))
    joint_positions[:, [body.joint(name) for name in joints]] = frames.joint_positions

    link_in_base = body.kinematics([frames.link], joint_positions)[:, 0]
    rotation = frames.rotation @ transposed(link_in_base.rotation)
    position = frames.position - rotate(rotation, link_in_base.position)
    initial_heading = angles.heading(rotation[0] @ body.standing_rotation.T)
    to_world = angles.about_z(-initial_heading)
    position = (position - position[0] * [1, 1, 0]) @ to_world.T
    time = np.arange(count) / rate_hz
    return ReferenceMotion(time, position, to_world @ rotation, joint_positions)


def first_pose_on_ground(reference: ReferenceMotion, body: Body, source: str) -> Pose:
    """Return a reference's first pose, moved vertically so that it just touches level ground."""
    joints = reference.joints[0].clip(body.lower, body.upper)
    pose = Pose(reference.base_position[0], reference.base_rotation[0], joints)
    height = _lowest_point_height(body, pose)
    if abs(height) > _MAX_START_HEIGHT_ERROR * body.leg_length:
        side = "above" if height > 0 else "below"
        raise InputError(
            f"{source}: in the reference's first frame, the lowest point of {body.name} is "
            f"{abs(height):.2f} m {side} the ground. Check that the motion is for this robot, that "
            "its positions are in metres with z up, and that its quaternions have the right order."
        )
    return Pose(pose.position - [0, 0, height], pose.rotation, joints)


def _lowest_point_height(body: Body, pose: Pose) -> float:
    """Return the height (m) of the lowest point of a body's soles and contact shapes."""
    base = Motion(pose.position, pose.rotation, np.zeros(3), np.zeros(3))
    names = [*SOLES, *body.link_names]
    frames = base[None].carry(body.kinematics(names, pose.joints[None]))[0]
    soles, links = frames[:2], frames[2:]
    corners = rotate(soles.rotation[:, None], body.sole_points(soles.rotation))
    heights = [(soles.position[:, None] + corners)[..., 2].min()]
    for shape in body.contacts:
        link = links[shape.link_index]
        ends = link.position + np.array([shape.start, shape.end]) @ link.rotation.T
        heights.append(ends[:, 2].min() - shape.radius)
    return float(min(heights))


def warn_of_exceeded_limits(reference: ReferenceMotion, body: Body, source: str) -> None:
    """Warn if a joint is often far outside its limits, as with a wrong order of joints or unit."""
    excess = np.maximum(body.lower - reference.joints, reference.joints - body.upper)
    fractions = (excess > _LIMIT_TOLERANCE).mean(axis=0)
    joint = fractions.argmax()
    if fractions[joint] > _TOLERATED_FRACTION:
        warn(
            f"{source}: '{body.joint_names[joint]}' is outside its limits of {body.lower[joint]:.2f} "
            f"to {body.upper[joint]:.2f} rad in {fractions[joint]:.0%} of the frames. Check the order "
            "of the motion's joints, and that its angles are in radians."
        )


def warn_of_sliding_feet(reference: ReferenceMotion, body: Body, source: str) -> None:
    """Warn if neither foot rests on the ground, as when the orientation does not fit the path."""
    at_rest = np.zeros_like(reference.base_position)
    base = Motion(reference.base_position, reference.base_rotation, at_rest, at_rest)
    soles = base.carry(body.kinematics(SOLES, reference.joints)).position
    is_on_ground = soles[..., 2].min(axis=1) < _MAX_STANCE_HEIGHT * body.leg_length
    if not is_on_ground.any():
        return
    speeds = np.linalg.norm(np.gradient(soles[..., :2], reference.time, axis=0), axis=-1)
    stance_speed = np.median(speeds.min(axis=1)[is_on_ground])
    if stance_speed > _MAX_STANCE_SPEED:
        warn(
            f"{source}: the reference's feet slide over the ground at {stance_speed:.1f} m/s, so the "
            "robot cannot follow its path. Check the order of its quaternions, which have w first in "
            "an NPZ file and w last in a CSV file, and that the motion is for this robot."
        )
