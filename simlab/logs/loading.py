"""Conversion of a real log into a `Recording`, as its log map directs."""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.raw_stream import RawStream
from simlab.formats.validation import check_time_overlap
from simlab.lie import angles
from simlab.logs.arrival_times import resolve_arrival_times
from simlab.logs.checks.health import check_health
from simlab.logs.log_map import LogMap
from simlab.logs.map_sections import EncoderMap, FeetMap, StreamMap, Triple, TruthMap, WristMap
from simlab.logs.preprocessing import motion_from_poses
from simlab.logs.readers.odometry import build_odometry_stream, find_odometry_frame
from simlab.logs.readers.sections import has_full_pose, read_section, read_section_channels
from simlab.logs.readers.suit import infer_imus_from_column_names, read_suit
from simlab.records.differentiation import DERIVED_VELOCITY_KEY, DerivedVelocity, find_noise_onset
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    ChannelShape,
    FootWrenchStream,
    Measurements,
    StreamDefinition,
    WristWrenchStream,
)
from simlab.records.motion import SIDES, Motion
from simlab.records.timestamps import is_covered, sampling_period
from simlab.records.truth import PartialTruth, Truth
from simlab.support.arrays import Array, rotate
from simlab.support.messages import warn

_MIN_LEVEL_COSINE = 0.9999  # A world frame is level if its z axis is within 0.8° of vertical.


def read_log(
    log: Path,
    log_map: LogMap,
    map_name: str,
    body: Body,
    only: Collection[str] = (),
    same_clock: bool = True,
    examine_channels: bool = True,
) -> Recording:
    """Read a log. Nothing is resampled, and the earliest timestamp becomes the recording's epoch.

    Args:
        log: The log's file or folder.
        log_map: The description of its contents.
        map_name: The name of the log map, for messages.
        body: The robot or human that the log was recorded on.
        only: The sections to read. By default, all are read.
        same_clock: Whether the ground truth must overlap the sensors in time.
        examine_channels: Whether to run the health check, with its warnings and repairs.
    """
    names = [name for name in log_map.sections if name != "estimate" and (not only or name in only)]
    if not set(names) - {"truth", "imu_truth"}:
        expected = " or ".join(f"[{name}]" for name in only or ("imu", "encoders", "feet", "suit"))
        raise InputError(f"{map_name}: the log map has no {expected}.")
    if log_map.suit and "suit" in names:
        suit = infer_imus_from_column_names(log_map.suit, body)
        log_map = log_map.model_copy(update={"suit": suit})
        body = body.with_imus(list(suit.imus or body.suit), f"{map_name}: suit.imus")
    raw_streams = {name: _read_raw_stream(log, log_map, name, map_name, body) for name in names}
    if "odometry" in names and len(raw_streams["odometry"].timestamps_ns) < 2:
        warn(f"{log}: the pose under [odometry] never changes, so the odometry is not used.")
        names.remove("odometry")
        del raw_streams["odometry"]
        if not names:
            raise InputError(f"{log}: the log has no other stream than its constant [odometry].")
    # Ground truth on another clock is left out of the overlap check and of the choice of the epoch.
    on_sensor_clock = [name for name in names if same_clock or "truth" not in name]
    stamps = {name: raw_streams[name].timestamps_ns for name in on_sensor_clock}
    check_time_overlap(stamps, log)
    epoch_ns = min(int(stream_stamps[0]) for stream_stamps in stamps.values())
    if examine_channels:
        raw_streams = check_health(raw_streams, log_map, body, epoch_ns, str(log))
    raw_streams = resolve_arrival_times(raw_streams, log_map, map_name)
    times = {name: (raw.timestamps_ns - epoch_ns) / 1e9 for name, raw in raw_streams.items()}
    streams = {
        name: _build_stream(STREAMS[name], raw, times[name], getattr(log_map, name), body)
        for name, raw in raw_streams.items()
        if name in STREAMS and name != "odometry"
    }
    if log_map.odometry and "odometry" in names:
        frame = find_odometry_frame(log, log_map.odometry, body, f"{map_name}: odometry")
        raw, time = raw_streams["odometry"], times["odometry"]
        streams["odometry"] = build_odometry_stream(raw, time, log_map.odometry, frame)
    for name, stream in streams.items():
        if (arrival_ns := raw_streams[name].arrival_ns) is not None:
            streams[name] = replace(stream, arrival=(arrival_ns - epoch_ns) / 1e9)
    truth, partial_truth, derived = _build_ground_truth(raw_streams, times, log_map, map_name)
    metadata: dict[str, Any] = {"log": log.name}
    if derived:
        metadata[DERIVED_VELOCITY_KEY] = asdict(derived)
    if log_map.facts:
        metadata["facts"] = log_map.facts.model_dump(exclude_none=True)
    return Recording(body, Measurements(**streams), truth, None, metadata, epoch_ns, partial_truth)


def _read_raw_stream(log: Path, log_map: LogMap, name: str, map_name: str, body: Body) -> RawStream:
    """Read the section `name` of a log, with as many sensors and joints as the body has."""
    where = f"{map_name}: {name}"
    if name == "suit":
        return read_suit(log, log_map, where, list(body.suit))
    sensor_shape = STREAMS[name].sensor_shape if name in STREAMS else ()
    sensor_count = math.prod(_resolve_shape(sensor_shape, body))
    return read_section(log, log_map, name, where, body.joint_names, sensor_count)


def _resolve_shape(shape: ChannelShape, body: Body) -> list[int]:
    """Replace each name in a shape, such as "joints", by its size for this body."""
    return [len(getattr(body, size)) if isinstance(size, str) else size for size in shape]


def _rotation_from_degrees(rpy_deg: Triple) -> Array:
    return angles.from_rpy(np.radians(rpy_deg))


def _build_stream(
    definition: StreamDefinition, raw: RawStream, time: Array, section: StreamMap, body: Body
) -> Any:
    """Return a sensor's stream of measurements, expressed in the body model's frame for it."""
    if isinstance(section, FeetMap):
        return _build_foot_stream(raw, time, section, body.weight)
    if isinstance(section, WristMap):
        hands = [[raw.values[f"{side}_force"], raw.values[f"{side}_torque"]] for side in SIDES]
        wrench = np.stack([np.hstack(force_and_torque) for force_and_torque in hands], axis=1)
        return WristWrenchStream(time, section.sign * wrench)
    if isinstance(section, EncoderMap) and "velocity" not in raw.values:
        raw.values["velocity"] = backward_difference(raw.values["position"], time)
    mount_rpy_deg = getattr(section, "mount_rpy_deg", (0.0, 0.0, 0.0))
    mount = _rotation_from_degrees(mount_rpy_deg)
    arrays: dict[str, Array] = {}
    for name, channel in definition.channels.items():
        is_rotation = channel.unit == ROTATION_UNIT
        if is_rotation and raw.orientation_keys:
            values = raw.rotations()
        elif not is_rotation and name in raw.values:
            values = raw.values[name]
        else:
            continue
        sample_shape = _resolve_shape((*definition.sensor_shape, *channel.shape), body)
        values = values.reshape(len(time), *sample_shape)
        if any(mount_rpy_deg):
            # `mount` rotates vectors from the log's IMU axes to the model's. An orientation R of
            # the log's axes therefore becomes R mountᵀ.
            values = values @ mount.T if is_rotation else rotate(mount, values)
        arrays[name] = np.ascontiguousarray(values, channel.dtype)
    return definition.record_type(time, **arrays)


def backward_difference(position: Array, time: Array) -> Array:
    """Differentiate over at least half a sampling period, so that bursts do not amplify noise."""
    min_interval = 0.5 * sampling_period(time)
    # This is the latest sample that is more than `min_interval` older, or else the first sample.
    earlier = np.maximum(np.searchsorted(time, time - min_interval) - 1, 0)
    return (position - position[earlier]) / np.maximum(time - time[earlier], min_interval)[:, None]


def _build_foot_stream(
    raw: RawStream, time: Array, section: FeetMap, weight: float
) -> FootWrenchStream:
    """Return the feet's wrenches, from full wrenches, normal forces or contact flags.

    With flags alone, every foot in contact is assigned the whole weight, so that no transfer of
    load is invented.
    """
    force, torque, normal_force, flags = (
        _stack_feet(raw, key) for key in ("force", "torque", "normal_force", "contact")
    )
    if flags is None and normal_force is not None and _is_binary(normal_force):
        flags, normal_force = normal_force, None
        warn(
            f"{raw.locate_row(0)}: the feet's forces are all 0 or 1, so they are read as contact "
            "flags. Map them as left_contact and right_contact."
        )
    contact = None if flags is None else _contact_from_flags(flags, section.contact_threshold, raw)
    if force is not None and torque is not None:
        # A wrench with only its z force filled in says nothing about the centre of pressure.
        normal_only = not (torque.any() or force[..., :2].any())
        wrench = section.sign * np.concatenate([force, torque], axis=-1)
        return FootWrenchStream(time, wrench, normal_only, contact)
    wrench = np.zeros((len(time), 2, 6))
    if normal_force is not None:
        wrench[..., 2:3] = section.sign * normal_force
    elif contact is not None:
        wrench[..., 2] = weight * contact
    else:
        raise InputError(f"{raw.locate_row(0)}: both feet must have forces, or both contact flags.")
    return FootWrenchStream(time, wrench, True, contact)


def _stack_feet(raw: RawStream, channel: str) -> Array | None:
    """Return a channel of both feet with shape (N, 2, width), or None if either foot lacks it."""
    feet = raw.select_channels(*(f"{side}_{channel}" for side in SIDES)).values
    return np.stack(list(feet.values()), axis=1) if len(feet) == 2 else None


def _is_binary(values: Array) -> bool:
    """Return whether every value is 0 or 1, and at least one is 1."""
    return bool(values.any() and np.isin(values, (0, 1)).all())


def _contact_from_flags(flags: Array, threshold: float, raw: RawStream) -> Array:
    """Convert flags of shape (N, 2, 1) to booleans, and refuse any value outside 0 to 1."""
    invalid = ((flags < 0) | (flags > 1)).any(axis=(1, 2))
    if invalid.any():
        raise InputError(
            f"{raw.locate_row(int(np.argmax(invalid)))}: a contact flag is {flags[invalid].max():g}, "
            "not 0 or 1. Map forces as left_normal_force and right_normal_force."
        )
    return flags[..., 0] > threshold


def _build_ground_truth(
    raw_streams: dict[str, RawStream], times: dict[str, Array], log_map: LogMap, map_name: str
) -> tuple[Truth | None, PartialTruth | None, DerivedVelocity | None]:
    """Return the log's full ground truth and its partial ground truth, of which at most one exists.

    The third value says how the velocity of the full ground truth was derived, if it was.
    """
    truth, partial_truth, derived, window_s = None, None, None, None
    if log_map.truth and "truth" in raw_streams:
        raw, time = raw_streams["truth"], times["truth"]
        if has_full_pose(raw):
            if "velocity" not in raw.values:
                derived = _choose_velocity_smoothing(time, raw.values["position"], log_map.truth)
                window_s = derived.window_s
            truth = Truth(time, motion_from_stream(raw, time, log_map.truth, window_s))
        else:
            partial_truth = partial_truth_from_stream(
                raw, time, log_map.truth, f"{map_name}: truth"
            )
    if log_map.imu_truth and "imu_truth" in raw_streams:
        if truth is None:
            raise InputError(f"{map_name}: [imu_truth] needs the base's full pose under [truth].")
        imu_time = times["imu_truth"]
        imu = motion_from_stream(raw_streams["imu_truth"], imu_time, log_map.imu_truth, window_s)
        # A gap in either ground truth becomes a gap in both.
        shared = is_covered(imu_time, truth.time, slack=0.5 * sampling_period(imu_time))
        if shared.sum() < 2:
            raise InputError("[imu_truth] and [truth] share fewer than two samples.")
        time = truth.time[shared]
        truth = Truth(time, truth.base[shared], imu.resampled(imu_time, time))
    return truth, partial_truth, derived


def _choose_velocity_smoothing(time: Array, position: Array, section: TruthMap) -> DerivedVelocity:
    """Decide how to derive the true velocity, from the log map and the noise of the positions."""
    onset = find_noise_onset(time, position)
    filters_estimates = section.filter_estimated_velocity
    chosen_s = onset.window_for_comparison_s if filters_estimates else onset.window_for_accuracy_s
    window_s = section.derivative_window_s or chosen_s
    is_chosen = section.derivative_window_s is None
    noise_std = onset.derivative_noise_std(window_s)
    return DerivedVelocity(window_s, is_chosen, filters_estimates, noise_std)


def motion_from_stream(
    raw: RawStream, time: Array, section: TruthMap, window_s: float | None = None
) -> Motion:
    """Return a frame's motion in simlab's world frame, from its markers' motion in the log's.

    `a.carry(b)` composes two motions: `b` is expressed in the moving frame of `a`. Indexing with
    `[None]` adds a time axis, so that one constant pose applies to every sample.
    Missing velocities are derived over `window_s`, unless the section sets its own window.
    """
    window_s = section.derivative_window_s or window_s
    velocity, angular_velocity = raw.values.get("velocity"), raw.values.get("angular_velocity")
    position, rotation = raw.values["position"], raw.rotations()[:, 0]
    motion = motion_from_poses(time, position, rotation, velocity, angular_velocity, window_s)
    zero = np.zeros(3)
    if any(section.world_rpy_deg):
        log_world = Motion(zero, _rotation_from_degrees(section.world_rpy_deg), zero, zero)
        motion = log_world[None].carry(motion)
    # Both are tuples, so `+` joins them. The test is whether any of the six values is not zero.
    if any(section.marker_xyz_m + section.marker_rpy_deg):
        # The marker frame's pose is given in the wanted frame, so its inverse leads back there.
        marker_rotation = _rotation_from_degrees(section.marker_rpy_deg)
        marker = Motion(np.array(section.marker_xyz_m), marker_rotation, zero, zero)
        motion = motion.carry(marker.inverse()[None])
    return motion


def partial_truth_from_stream(
    raw: RawStream, time: Array, section: TruthMap, where: str
) -> PartialTruth:
    """Return partial ground truth in simlab's world frame. Of an orientation, it keeps the yaw."""
    log_to_world = _rotation_from_degrees(section.world_rpy_deg)
    dimensions = raw.values["position"].shape[1]
    if abs(log_to_world[2, 2]) < _MIN_LEVEL_COSINE and (dimensions == 2 or "yaw" in raw.values):
        raise InputError(
            f"{where}.world_rpy_deg: a planar position or a yaw is in the horizontal plane, which "
            "cannot be tilted. Choose its columns and their signs so that z would point up."
        )
    yaw = None
    if raw.orientation_keys:
        marker_rotation = _rotation_from_degrees(section.marker_rpy_deg)
        rotation = log_to_world @ raw.rotations()[:, 0] @ marker_rotation.T
        yaw = np.unwrap(angles.to_rpy(rotation)[:, 2])
    position = raw.values["position"] @ log_to_world[:dimensions, :dimensions].T
    return PartialTruth(time, position, yaw, np.array(section.marker_xyz_m))


def read_segment_orientations(
    log: Path, log_map: LogMap, map_name: str, epoch_ns: int
) -> dict[str, tuple[Array, Array]]:
    """Read the ground-truth orientations under `[segments]`, which share the world of `[truth]`.

    Returns:
        For each body segment, the time since `epoch_ns` (s), shape (N,), and the rotations from
        the segment's frame to simlab's world frame, shape (N, 3, 3).
    """
    world = _rotation_from_degrees(log_map.truth.world_rpy_deg) if log_map.truth else np.eye(3)
    orientations = {}
    for segment, section in log_map.segments.items():
        name = f"segments.{segment}"
        raw = read_section_channels(log, section, log_map.time, name, f"{map_name}: {name}", 1)
        time = (raw.timestamps_ns - epoch_ns) / 1e9 + section.time_offset_s
        marker = _rotation_from_degrees(section.marker_rpy_deg)
        orientations[segment] = time, world @ raw.rotations()[:, 0] @ marker.T
    return orientations
