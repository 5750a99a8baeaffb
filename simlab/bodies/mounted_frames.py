"""The kinematics of a `MountedFrame`, such as that of a lidar."""

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.lie import angles, se3
from simlab.records.measurements import Measurements, MountedFrame
from simlab.records.motion import Motion
from simlab.support.arrays import Array


def attach_to_moving_link(body: Body, frame: MountedFrame) -> MountedFrame:
    """Return the same frame relative to a moving link, because a recording keeps only those links."""
    link, pose = _locate(body, frame)
    xyz, rpy = pose[:3, 3].tolist(), angles.to_rpy(pose[:3, :3]).tolist()
    return MountedFrame(link, tuple(xyz), tuple(rpy))


def mounted_frame_motion(
    body: Body, frame: MountedFrame, positions: Array, reference: str = "base"
) -> Motion:
    """Return a frame's pose relative to the frame `reference`, for joint positions (time, joint)."""
    link, pose = _locate(body, frame)
    link_motion = body.kinematics([link], positions, reference=reference)[:, 0]
    return link_motion.carry(Motion(pose[:3, 3], pose[:3, :3], np.zeros(3), np.zeros(3)))


def check_odometry_frame(body: Body, measurements: Measurements, source: object) -> None:
    """Raise an `InputError` that names `source` if the body lacks the link of the odometry's frame."""
    if measurements.odometry is None:
        return
    try:
        body.mount(measurements.odometry.frame.link)
    except InputError as error:
        raise InputError(f"{source}: the odometry's frame is not on the body: {error}") from None


def _locate(body: Body, frame: MountedFrame) -> tuple[str, Array]:
    """Return the name of the moving link that carries a frame, and the frame's 4×4 pose on it."""
    link_index, pose = body.mount(frame.link)
    offset = se3.element(angles.from_rpy(frame.rpy), np.array(frame.xyz))
    return body.link_names[link_index], pose @ offset
