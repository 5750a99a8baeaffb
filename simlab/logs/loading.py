"""A real log and its map → Recording."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream
from simlab.formats.validation import check_time_overlap
from simlab.lie import angles
from simlab.logs.log_map import EncoderMap, FeetMap, LogMap, StreamMap, TruthMap
from simlab.logs.preprocessing import motion_from_poses
from simlab.logs.readers.sections import has_full_pose, read_section, read_section_channels
from simlab.logs.readers.suit import infer_imus_from_column_names, read_suit
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    ChannelShape,
    FootWrenchStream,
    Measurements,
    StreamDefinition,
)
from simlab.records.motion import SIDES, Motion
from simlab.records.timestamps import is_covered, sampling_period
from simlab.records.truth import PartialTruth, Truth
from simlab.support.arrays import Array, rotate
from simlab.support.messages import warn


def read_log(
    log: Path,
    mapping: LogMap,
    map_name: str,
    body: Body,
    only: Collection[str] = (),
    same_clock: bool = True,
) -> Recording:
    """Stamps are kept as they are, less the earliest, which becomes the recording's epoch.

    `only` names the sections to read. Unless `same_clock`, the truth need not overlap the rest.
    """
    names = [name for name in mapping.sections if name != "estimate" and name in (only or [name])]
    if not set(names) - {"truth", "imu_truth"}:
        wanted = " or ".join(f"[{name}]" for name in only or ("imu", "encoders", "feet", "suit"))
        raise InputError(f"{map_name}: the map has no {wanted}.")
    if mapping.suit and "suit" in names:
        mapping = mapping.model_copy(
            update={"suit": infer_imus_from_column_names(mapping.suit, body)}
        )
        assert mapping.suit
        body = body.with_imus(list(mapping.suit.imus or body.suit), f"{map_name}: suit.imus")
    raws = {}
    for name in names:
        per = STREAMS[name].sensor_shape if name in STREAMS else ()
        frames, where = math.prod(_sized(per, body)), f"{map_name}: {name}"
        raws[name] = (
            read_suit(log, mapping, where, list(body.suit))
            if name == "suit"
            else read_section(log, mapping, name, where, body.joint_names, frames)
        )
    stamps = {
        name: raw.timestamps_ns for name, raw in raws.items() if same_clock or "truth" not in name
    }
    check_time_overlap(stamps, log)
    epoch = min(int(each[0]) for each in stamps.values())
    time = {name: (raw.timestamps_ns - epoch) / 1e9 for name, raw in raws.items()}
    streams = {
        name: _stream(STREAMS[name], raw, time[name], getattr(mapping, name), body)
        for name, raw in raws.items()
        if name in STREAMS
    }
    truth, track = None, None
    if mapping.truth and "truth" in raws and not has_full_pose(raws["truth"]):
        track = track_from_stream(raws["truth"], time["truth"], mapping.truth, f"{map_name}: truth")
    elif mapping.truth and "truth" in raws:
        truth = Truth(
            time["truth"], motion_from_stream(raws["truth"], time["truth"], mapping.truth)
        )
    if mapping.imu_truth and "imu_truth" in raws:
        if truth is None:
            raise InputError(
                f"{map_name}: [imu_truth] needs a whole [truth], the base's, beside it."
            )
        imu = motion_from_stream(raws["imu_truth"], time["imu_truth"], mapping.imu_truth)
        truth = _with_imu(truth, time["imu_truth"], imu)
    return Recording(body, Measurements(**streams), truth, None, {"log": log.name}, epoch, track)


def read_segment_orientations(
    log: Path, mapping: LogMap, map_name: str, epoch: int
) -> dict[str, tuple[Array, Array]]:
    """The stamps and the true rotations of each of [segments], in the world of [truth]."""
    found, world = {}, _turn(mapping.truth.world_rpy_deg) if mapping.truth else np.eye(3)
    for name, section in mapping.segments.items():
        raw = read_section_channels(
            log, section, mapping.time, f"segments.{name}", f"{map_name}: segments.{name}", 1
        )
        rotations = world @ raw.rotations()[:, 0] @ _turn(section.marker_rpy_deg).T
        found[name] = (raw.timestamps_ns - epoch) / 1e9 + section.time_offset_s, rotations
    return found


def _with_imu(truth: Truth, time: Array, imu: Motion) -> Truth:
    """Where either truth has a gap, both have."""
    known = is_covered(time, truth.time, slack=0.5 * sampling_period(time))
    if known.sum() < 2:
        raise InputError("[imu_truth] and [truth] share fewer than two samples.")
    return Truth(truth.time[known], truth.base[known], imu.resampled(time, truth.time[known]))


def _sized(shape: ChannelShape, body: Body) -> list[int]:
    return [len(getattr(body, size)) if isinstance(size, str) else size for size in shape]


def _stream(
    declared: StreamDefinition, raw: RawStream, time: Array, section: StreamMap, body: Body
) -> Any:
    if isinstance(section, FeetMap):
        return _feet(raw, time, section.sign, body.weight)
    if isinstance(section, EncoderMap) and "velocity" not in raw.values:
        raw.values["velocity"] = _differenced(raw.values["position"], time)
    mount = _turn(rpy) if any(rpy := getattr(section, "mount_rpy_deg", (0.0, 0.0, 0.0))) else None
    arrays: dict[str, Array] = {}
    for name, channel in declared.channels.items():
        turns = channel.unit == ROTATION_UNIT
        if raw.values.keys() & (ORIENTATION_KEYS if turns else [name]):
            values = raw.rotations() if turns else raw.values[name]
            values = values.reshape(
                len(time), *_sized((*declared.sensor_shape, *channel.shape), body)
            )
            if mount is not None:
                values = values @ mount.T if turns else rotate(mount, values)
            arrays[name] = np.ascontiguousarray(values, channel.dtype)
    return declared.record_type(time, **arrays)


def _differenced(position: Array, time: Array) -> Array:
    """A backward difference over at least half the usual period, so that bursts add no noise."""
    period = sampling_period(time)
    before = np.maximum(np.searchsorted(time, time - 0.5 * period) - 1, 0)
    return (position - position[before]) / np.maximum(time - time[before], 0.5 * period)[:, None]


def _feet(raw: RawStream, time: Array, sign: int, weight: float) -> FootWrenchStream:
    """With flags alone, a foot that is down gets the whole weight: no change of load is made up."""

    def both(key: str) -> Array | None:
        sides = list(raw.only(*(f"{side}_{key}" for side in SIDES)).values.values())
        return np.stack(sides, axis=1) if len(sides) == 2 else None

    force, torque, normal, flags = map(both, ("force", "torque", "normal_force", "contact"))
    if flags is None and normal is not None and normal.any() and np.isin(normal, (0, 1)).all():
        flags, normal = normal, None
        warn(
            f"{raw.place(0)}: the feet's forces are all 0 or 1, and are read as contact flags. Map "
            "them as left_contact and right_contact."
        )
    wrench, contact = np.zeros((len(time), 2, 6)), None
    if flags is not None:
        if (odd := ((flags < 0) | (flags > 1)).any(axis=(1, 2))).any():
            raise InputError(
                f"{raw.place(int(np.argmax(odd)))}: a contact flag is {flags[odd].max():g}, not 0 "
                "or 1. Forces go under left_normal_force and right_normal_force."
            )
        contact = flags[..., 0] > 0.5
        wrench[..., 2] = weight * contact
    if force is not None and torque is not None:
        # A wrench message with only its z filled in does not mean that the pressure is at the origin.
        normal_only = not (torque.any() or force[..., :2].any())
        return FootWrenchStream(
            time, sign * np.concatenate([force, torque], axis=-1), normal_only, contact
        )
    if normal is not None:
        wrench[..., 2:3] = sign * normal
    elif contact is None:
        raise InputError(f"{raw.place(0)}: both feet must give the same: forces, or flags.")
    return FootWrenchStream(time, wrench, True, contact)


def motion_from_stream(raw: RawStream, time: Array, section: TruthMap) -> Motion:
    """The frame's own motion in simlab's world, from its markers' in the truth's."""
    position, rotation = raw.values["position"], raw.rotations()[:, 0]
    given = [raw.values.get(key) for key in ("velocity", "angular_velocity")]
    motion = motion_from_poses(time, position, rotation, *given)
    still = np.zeros(3)
    if any(section.world_rpy_deg):
        motion = Motion(still, _turn(section.world_rpy_deg), still, still)[None].carry(motion)
    if any(section.marker_xyz_m + section.marker_rpy_deg):
        marker = Motion(np.array(section.marker_xyz_m), _turn(section.marker_rpy_deg), still, still)
        motion = motion.carry(marker.inverse()[None])
    return motion


def track_from_stream(raw: RawStream, time: Array, section: TruthMap, where: str) -> PartialTruth:
    """In simlab's world. Of an orientation beside a planar position, only the yaw is kept."""
    world, size = _turn(section.world_rpy_deg), raw.values["position"].shape[1]
    turns = raw.values.keys() & ORIENTATION_KEYS
    if abs(world[2, 2]) < 0.9999 and (size == 2 or "yaw" in turns):
        raise InputError(
            f"{where}.world_rpy_deg: a position of two values, or a yaw, is in the level plane, which "
            "cannot be tilted. Choose its columns, and their signs, so that z would be up."
        )
    yaw = None
    if turns:
        rotation = world @ raw.rotations()[:, 0] @ _turn(section.marker_rpy_deg).T
        yaw = np.unwrap(angles.to_rpy(rotation)[:, 2])
    position = raw.values["position"] @ world[:size, :size].T
    return PartialTruth(time, position, yaw, np.array(section.marker_xyz_m))


def _turn(rpy_deg: tuple[float, float, float]) -> Array:
    return angles.from_rpy(np.radians(rpy_deg))
