"""The truth or the estimate of `simlab score`: from a recording, a bag or a mapped log."""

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
    if recording.truth is None:
        raise InputError(f"{path}: this recording has no truth.")
    motion = true_frame_motion(recording, recording.truth, frame)
    stamps = absolute_timestamps_ns(recording.epoch_ns, recording.truth.time)
    return StampedPoses(stamps, motion.position, motion.rotation, motion.velocity, frame=frame)


def log_map_for_single_pose_topic(path: Path, role: str) -> LogMap:
    """The map of a bag that has just one topic of poses."""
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
    """The map's section `name`. A velocity is kept only if the log gives it."""
    section: TruthMap = getattr(mapping, name)
    raw, failed_at = replace_non_finite_poses(read_section(path, mapping, name, f"{where}: {name}"))
    if not has_full_pose(raw):
        track = track_from_stream(raw, raw.time, section, f"{where}: {name}")
        return StampedPoses(raw.timestamps_ns, track.position, np.empty((0, 3, 3)), track=track)
    motion, velocity = motion_from_stream(raw, raw.time, section), raw.values.get("velocity")
    known = velocity is not None and np.isfinite(velocity).all() and velocity.any()
    poses = StampedPoses(
        raw.timestamps_ns, motion.position, motion.rotation, motion.velocity if known else None
    )
    poses = replace(
        poses, failure_timestamp_ns=failed_at, frame="imu" if name == "imu_truth" else None
    )
    covariance = raw.values.get("covariance", np.zeros((1, 1)))
    moved = any(section.world_rpy_deg + section.marker_rpy_deg + section.marker_xyz_m)
    if moved or not covariance.any() or (covariance[:, 0] == -1).any():
        return poses
    # ROS gives position, then rotation about the fixed axes.
    return replace(
        poses, covariance=covariance.reshape(-1, 6, 6), convention=Convention.DECOUPLED_WORLD
    )


def convert_poses_to_frame(
    truth: StampedPoses, own: str, wanted: str, body: Body, path: Path
) -> StampedPoses:
    """A truth of the frame `own`, as the poses of another frame on the same link."""
    (link, from_own), (other, to_wanted) = body.mount(own), body.mount(wanted)
    if link != other:
        raise InputError(
            f"{path}: its poses are of the frame {own}, the estimate's of {wanted}, and joints move "
            "between the two. Score against a recording, or export the truth with --frame."
        )
    offset, still = np.linalg.inv(from_own) @ to_wanted, np.zeros(3)
    spin = motion_from_poses(truth.time, truth.position, truth.rotation, truth.position, None)
    velocity = 0 * truth.position if truth.velocity is None else truth.velocity
    moved = replace(spin, velocity=velocity).carry(
        Motion(offset[:3, 3], offset[:3, :3], still, still)[None]
    )
    kept = None if truth.velocity is None else moved.velocity
    return replace(
        truth, position=moved.position, rotation=moved.rotation, velocity=kept, frame=wanted
    )
