"""The transforms that an exported bag needs, so that a ROS node can look up each of its frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.hands import add_hand_frames
from simlab.bodies.recording import Recording
from simlab.lie import angles
from simlab.records.measurements import MountedFrame
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array

WORLD_FRAME = "world"
ODOMETRY_WORLD_FRAME = "odom"
_ODOMETRY_SENSOR_FRAME = "odometry_sensor"
# The joints' transforms are thinned to about this rate, because they are slow to write.
_JOINT_TRANSFORM_RATE_HZ = 100


class TransformSeries(NamedTuple):
    """The pose of a child frame in its parent: positions (N, 3) in m, and quaternions (N, 4)."""

    parent: str
    child: str
    position: Array
    quaternion_xyzw: Array


def name_odometry_frame(frame: MountedFrame) -> str:
    """Return the name in a bag of the frame whose pose the odometry reports."""
    return _ODOMETRY_SENSOR_FRAME if any(frame.xyz + frame.rpy) else frame.link


def list_static_transforms(recording: Recording) -> list[TransformSeries]:
    """Return the transforms of the URDF's fixed joints, of the hands and of the odometry's frame."""
    body, odometry = recording.body, recording.measurements.odometry
    model = add_hand_frames(body.model, body.description.hands)
    transforms = []
    for joint in model.joints.values():
        if not joint.movable:
            position, rotation = joint.origin[None, :3, 3], joint.origin[None, :3, :3]
            quaternion = angles.to_quaternion_xyzw(rotation)
            transforms.append(TransformSeries(joint.parent, joint.child, position, quaternion))
    if odometry and name_odometry_frame(odometry.frame) == _ODOMETRY_SENSOR_FRAME:
        frame = odometry.frame
        position = np.array([frame.xyz])
        quaternion = angles.to_quaternion_xyzw(angles.from_rpy(np.array([frame.rpy])))
        transforms.append(TransformSeries(frame.link, _ODOMETRY_SENSOR_FRAME, position, quaternion))
    return transforms


def iter_moving_transforms(recording: Recording) -> Iterator[tuple[Array, list[TransformSeries]]]:
    """Yield the timestamps (s) and the transforms of the joints, and then those of the world.

    The joint angles are the measured ones or, without encoders, the true ones.

    The world frame is a child of the base. A frame can have only one parent, so the opposite
    direction would conflict with the transform that an estimator publishes for the base.
    """
    body, truth, encoders = recording.body, recording.truth, recording.measurements.encoders
    if encoders:
        yield _compute_joint_transforms(body, encoders.time, encoders.position)
    elif truth and truth.joint_positions is not None:
        yield _compute_joint_transforms(body, truth.time, truth.joint_positions)
    if truth:
        world = truth.base.inverse()
        quaternion = angles.to_quaternion_xyzw(world.rotation)
        base = body.description.base
        yield truth.time, [TransformSeries(base, WORLD_FRAME, world.position, quaternion)]


def _compute_joint_transforms(
    body: Body, time: Array, joint_positions: Array
) -> tuple[Array, list[TransformSeries]]:
    step = max(round(1 / (_JOINT_TRANSFORM_RATE_HZ * sampling_period(time))), 1)
    # The last sample is always kept, because ROS does not extrapolate transforms.
    rows = np.union1d(np.arange(0, len(time), step), [len(time) - 1])
    transforms = []
    for joint in body.joints:
        motion = body.kinematics([joint.child], joint_positions[rows], reference=joint.parent)[:, 0]
        quaternion = angles.to_quaternion_xyzw(motion.rotation)
        transforms.append(TransformSeries(joint.parent, joint.child, motion.position, quaternion))
    return time[rows], transforms
