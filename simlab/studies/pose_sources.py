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
from simlab.logs.loading import motion_from_stream, partial_truth_from_stream
from simlab.logs.log_map import LogMap
from simlab.logs.map_sections import TruthMap
from simlab.logs.preprocessing import motion_from_poses
from simlab.logs.readers import bags
from simlab.logs.readers.ros_messages import POSE_MESSAGE_TYPES
from simlab.logs.readers.sections import has_full_pose, read_section
from simlab.records.conventions import Convention
from simlab.records.differentiation import DERIVED_VELOCITY_KEY
from simlab.records.motion import Motion


def poses_from_recording(recording: Recording, frame: str, path: Path) -> StampedPoses:
    """Return the true poses of one frame of a recording's body."""
    if recording.truth is None:
        raise InputError(f"{path}: this recording has no ground truth.")
    motion = true_frame_motion(recording, recording.truth, frame)
    stamps = absolute_timestamps_ns(recording.epoch_ns, recording.truth.time)
    # As in a log, a velocity that was derived from the positions is not scored.
    velocity = None if DERIVED_VELOCITY_KEY in recording.metadata else motion.velocity
    return StampedPoses(stamps, motion.position, motion.rotation, velocity, frame=frame)


def log_map_for_single_pose_topic(path: Path, role: str) -> LogMap:
    """Build a log map for a bag with exactly one pose topic. `role` is `truth` or `estimate`."""
    all_topics = bags.list_topics(path)
    topics = {name: kind for name, kind in all_topics.items() if kind in POSE_MESSAGE_TYPES}
    if len(topics) != 1:
        found = ", ".join(f"{name} ({kind})" for name, kind in (topics or all_topics).items())
        raise InputError(
            f'{path}: give --map, with {role}.topic = "..." to say which topic is the {role}. '
            f"It has {found}."
        )
    return LogMap.model_validate({role: {"topic": next(iter(topics))}})


def poses_from_log(path: Path, mapping: LogMap, name: str, where: str) -> StampedPoses:
    """Read the poses of a log, as described by the log map's section `name`, such as `truth`.

    Velocities and covariances are kept only if they were logged. A log without full orientations
    gives partial ground truth. `where` names the log map in error messages.
    """
    section: TruthMap = getattr(mapping, name)
    where = f"{where}: {name}"
    stream, failure_ns = replace_non_finite_poses(read_section(path, mapping, name, where))
    stamps = stream.timestamps_ns
    if not has_full_pose(stream):
        partial = partial_truth_from_stream(stream, stream.time, section, where)
        return StampedPoses(stamps, partial.position, np.empty((0, 3, 3)), track=partial)
    motion = motion_from_stream(stream, stream.time, section)
    logged = stream.values.get("velocity")
    # A velocity that is zero throughout is treated as not logged.
    has_velocity = logged is not None and np.isfinite(logged).all() and logged.any()
    velocity = motion.velocity if has_velocity else None
    frame = "imu" if name == "imu_truth" else None
    poses = StampedPoses(stamps, motion.position, motion.rotation, velocity, frame=frame)
    poses = replace(poses, failure_timestamp_ns=failure_ns)
    covariance = stream.values.get("covariance", np.zeros((1, 1)))
    # The logged covariance no longer applies if the log map rotates or shifts the poses.
    transformed = any(section.world_rpy_deg + section.marker_rpy_deg + section.marker_xyz_m)
    # In ROS, a covariance of zeros or a first element of −1 means that it is unknown.
    if transformed or not covariance.any() or (covariance[:, 0] == -1).any():
        return poses
    # A ROS covariance lists the position, and then the rotation about the world's axes.
    return replace(
        poses, covariance=covariance.reshape(-1, 6, 6), convention=Convention.DECOUPLED_WORLD
    )


def convert_poses_to_frame(
    truth: StampedPoses, source: str, target: str, body: Body, path: Path
) -> StampedPoses:
    """Convert true poses of the frame `source` to poses of the frame `target` on the same link.

    `path` names the ground truth's file in the error for frames on different links.
    """
    source_link, source_on_link = body.mount(source)
    target_link, target_on_link = body.mount(target)
    if source_link != target_link:
        raise InputError(
            f"{path}: its poses are of the frame {source}, the estimate's of {target}, and joints move "
            "between the two. Score against a recording, or export the truth with --frame."
        )
    offset = np.linalg.inv(source_on_link) @ target_on_link
    target_in_source = Motion(offset[:3, 3], offset[:3, :3], np.zeros(3), np.zeros(3))
    # The angular velocity is derived from the poses, because it adds a velocity through the lever
    # arm. Without a true velocity, zeros stand in and the resulting velocity is discarded.
    velocity = np.zeros_like(truth.position) if truth.velocity is None else truth.velocity
    source_motion = motion_from_poses(truth.time, truth.position, truth.rotation, velocity, None)
    motion = source_motion.carry(target_in_source[None])
    converted = replace(truth, position=motion.position, rotation=motion.rotation, frame=target)
    return converted if truth.velocity is None else replace(converted, velocity=motion.velocity)
