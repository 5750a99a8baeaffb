"""Read the poses for `simlab score` from a recording, a ROS bag, or a log with a log map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.frames import true_frame_motion
from simlab.formats.trajectories import StampedPoses, replace_non_finite_poses
from simlab.formats.units import absolute_timestamps_ns
from simlab.logs.loading import motion_from_stream, track_from_stream
from simlab.logs.log_map import LogMap, TruthMap
from simlab.logs.preprocessing import motion_from_poses
from simlab.logs.readers import bags
from simlab.logs.readers.ros_messages import POSE_MESSAGE_TYPES
from simlab.logs.readers.sections import has_full_pose, read_section
from simlab.records.conventions import Convention
from simlab.records.motion import Motion


def poses_from_recording(recording: Recording, frame: str, path: Path) -> StampedPoses:
    """Return the true poses of one frame of a recording's body."""
    if recording.truth is None:
        raise InputError(f"{path}: this recording has no ground truth.")
    motion = true_frame_motion(recording, recording.truth, frame)
    stamps = absolute_timestamps_ns(recording.epoch_ns, recording.truth.time)
    return StampedPoses(stamps, motion.position, motion.rotation, motion.velocity, frame=frame)


def log_map_for_single_pose_topic(path: Path, role: str) -> LogMap:
    """Build a log map for a bag with exactly one pose topic. `role` is `truth` or `estimate`."""
    topics = {
        name: kind for name, kind in bags.list_topics(path).items() if kind in POSE_MESSAGE_TYPES
    }
    if len(topics) != 1:
        found = ", ".join(
            f"{name} ({kind})" for name, kind in (topics or bags.list_topics(path)).items()
        )
        raise InputError(
            f'{path}: give --map, with {role}.topic = "..." to say which topic is the {role}. '
            f"It has {found}."
        )
    return LogMap.model_validate({role: {"topic": next(iter(topics))}})


def poses_from_log(path: Path, mapping: LogMap, name: str, where: str) -> StampedPoses:
    """Read the poses of the log map's section `name`. Velocities are kept only if they were logged."""
    section: TruthMap = getattr(mapping, name)
    raw, failed_at = replace_non_finite_poses(read_section(path, mapping, name, f"{where}: {name}"))
    if not has_full_pose(raw):
        track = track_from_stream(raw, raw.time, section, f"{where}: {name}")
        return StampedPoses(raw.timestamps_ns, track.position, np.empty((0, 3, 3)), track=track)
    motion = motion_from_stream(raw, raw.time, section)
    velocity = raw.values.get("velocity")
    # A velocity that is zero throughout is treated as not logged.
    has_velocity = velocity is not None and np.isfinite(velocity).all() and velocity.any()
    poses = StampedPoses(
        raw.timestamps_ns,
        motion.position,
        motion.rotation,
        motion.velocity if has_velocity else None,
    )
    poses = replace(
        poses, failure_timestamp_ns=failed_at, frame="imu" if name == "imu_truth" else None
    )
    covariance = raw.values.get("covariance", np.zeros((1, 1)))
    transformed = any(section.world_rpy_deg + section.marker_rpy_deg + section.marker_xyz_m)
    # In ROS, a covariance of zeros or a first element of −1 means that it is unknown.
    if transformed or not covariance.any() or (covariance[:, 0] == -1).any():
        return poses
    # A ROS covariance lists the position, and then the rotation about the world's axes.
    return replace(
        poses, covariance=covariance.reshape(-1, 6, 6), convention=Convention.DECOUPLED_WORLD
    )


def convert_poses_to_frame(
    truth: StampedPoses, own: str, wanted: str, body: Body, path: Path
) -> StampedPoses:
    """Convert true poses from the frame `own` to the frame `wanted`, which is on the same link."""
    (link, from_own), (other, to_wanted) = body.mount(own), body.mount(wanted)
    if link != other:
        raise InputError(
            f"{path}: its poses are of the frame {own}, the estimate's of {wanted}, and joints move "
            "between the two. Score against a recording, or export the truth with --frame."
        )
    offset = np.linalg.inv(from_own) @ to_wanted
    zero = np.zeros(3)
    # Differentiating the poses gives the angular velocity, which the lever arm between the frames
    # turns into a velocity. Without a true velocity, zeros stand in and the result is discarded.
    differentiated = motion_from_poses(
        truth.time, truth.position, truth.rotation, truth.position, None
    )
    velocity = 0 * truth.position if truth.velocity is None else truth.velocity
    transformed = replace(differentiated, velocity=velocity).carry(
        Motion(offset[:3, 3], offset[:3, :3], zero, zero)[None]
    )
    kept = None if truth.velocity is None else transformed.velocity
    return replace(
        truth,
        position=transformed.position,
        rotation=transformed.rotation,
        velocity=kept,
        frame=wanted,
    )
