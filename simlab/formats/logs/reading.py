"""A real log and its map → Recording."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.checks import check_forward, check_overlap, rotations_from
from simlab.formats.logs.derivatives import motion_from_poses
from simlab.formats.logs.maps import EncoderMap, LogMap, StreamMap
from simlab.formats.logs.plausibility import warn_about
from simlab.formats.logs.ros2_reader import is_bag, read_topics
from simlab.formats.logs.sources import Raw, read_section
from simlab.formats.tables.reader import bare
from simlab.lie import angles
from simlab.records.measurements import Encoders, Feet, Imu, Measurements, Suit
from simlab.records.motion import SIDES, Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, floats


def read_log(
    log: Path, mapping: LogMap, map_name: str, body: Body, only: Collection[str] = ()
) -> Recording:
    """Stamps are kept as they are, less the earliest, which becomes the recording's epoch."""
    sections = {name: each for name, each in mapping.sections.items() if not only or name in only}
    if not sections.keys() - {"truth", "imu_truth"}:
        wanted = " or ".join(f"[{name}]" for name in only or ("imu", "encoders", "feet", "suit"))
        raise InputError(f"{map_name}: the map has no {wanted}.")
    raws = {name: _read(log, mapping, name, f"{map_name}: {name}", body) for name in sections}
    check_overlap({name: raw.stamps for name, raw in raws.items()}, log)
    epoch = min(int(raw.stamps[0]) for raw in raws.values())
    time = {name: (raw.stamps - epoch) / 1e9 for name, raw in raws.items()}
    streams: dict[str, Any] = {}
    for name, raw in raws.items():
        if "gyroscope" in raw.values:
            shape = (len(raw.stamps), 3) if name == "imu" else (len(raw.stamps), -1, 3)
            readings = [raw.values[key].reshape(shape) for key in ("accelerometer", "gyroscope")]
            streams[name] = (
                Suit(time[name], _rotations(raw), *readings)
                if name == "suit"
                else Imu(time[name], *readings)
            )
    if "encoders" in raws:
        streams["encoders"] = _encoders(raws["encoders"], time["encoders"])
    if mapping.feet and "feet" in raws:
        streams["feet"] = _feet(raws["feet"], time["feet"], mapping.feet.sign)
    truth = Truth(time["truth"], _motion(raws["truth"], time["truth"])) if "truth" in raws else None
    if "imu_truth" in raws:
        if truth is None:
            raise InputError(f"{map_name}: [imu_truth] needs [truth], the base's, beside it.")
        imu = _motion(raws["imu_truth"], time["imu_truth"])
        truth = replace(truth, imu=imu.resampled(time["imu_truth"], truth.time))
    recording = Recording(body, Measurements(**streams), truth, None, {"log": log.name}, epoch)
    warn_about(recording, str(log))
    return recording


def _read(log: Path, mapping: LogMap, name: str, where: str, body: Body) -> Raw:
    section: StreamMap = getattr(mapping, name)
    path = (log if log.is_dir() else log.parent) / section.file if section.file else log
    frames = {"foot_imus": 2, "suit": len(body.suit)}.get(name, 1)
    if is_bag(path) or section.all_topics:
        if len(section.all_topics) != (needed := 2 if name == "feet" else frames):
            raise InputError(
                f"{where}: in a bag it takes {'a topic' if needed == 1 else f'{needed} topics'}."
            )
        if not is_bag(path):
            raise InputError(f"{where}: it names a topic, but {path} is not a ROS 2 bag.")
        return read_topics(path, name, section.all_topics, body.joint_names)
    if (clock := section.time or mapping.time) is None:
        raise InputError(f"{where}: there is no time, here or at the top of the map.")
    order = None
    if isinstance(section, EncoderMap):
        order, frames = _joint_order(section, body, where)
    raw = read_section(path, section, clock, frames, where)
    check_forward(raw.stamps, raw.place, 1e-9)
    if order is not None and order != list(range(frames)):
        raw.values = {key: floats(values[:, order]) for key, values in raw.values.items()}
    return raw


def _joint_order(section: EncoderMap, body: Body, where: str) -> tuple[list[int], int]:
    """Where each of the body's joints is among the log's, and how many the log has."""
    listed = section.joints or section.channels["position"].names
    names, wanted = [bare(str(name)) for name in listed], [bare(name) for name in body.joint_names]
    if missing := [
        full for full, name in zip(body.joint_names, wanted, strict=True) if names.count(name) != 1
    ]:
        raise InputError(
            f"{where}.joints must name each joint of {body.name} once, but lacks or "
            f"repeats {', '.join(missing)}."
        )
    return [names.index(name) for name in wanted], len(names)


def _encoders(raw: Raw, time: Array) -> Encoders:
    position = raw.values["position"]
    if "velocity" in raw.values:
        return Encoders(time, position, raw.values["velocity"])
    # A backward difference over at least half the usual period, so that bursts do not amplify noise.
    period = (time[-1] - time[0]) / (len(time) - 1)
    before = np.maximum(np.searchsorted(time, time - 0.5 * period) - 1, 0)
    spans = np.maximum(time - time[before], 0.5 * period)
    return Encoders(time, position, (position - position[before]) / spans[:, None])


def _feet(raw: Raw, time: Array, sign: int) -> Feet:
    wrench = np.zeros((len(time), 2, 6))
    whole = all(f"{side}_{part}" in raw.values for side in SIDES for part in ("force", "torque"))
    for foot, side in enumerate(SIDES):
        if whole:
            wrench[:, foot, :3], wrench[:, foot, 3:] = (
                raw.values[f"{side}_force"],
                raw.values[f"{side}_torque"],
            )
        else:
            wrench[:, foot, 2:3] = raw.values[f"{side}_normal_force"]
    wrench *= sign
    return Feet(time, wrench, normal_only=not whole)


def _rotations(raw: Raw) -> Array:
    """Of shape (time, frame, 3, 3)."""
    values, count = raw.values, len(raw.stamps)
    if "rpy" in values:
        return angles.from_rpy(values["rpy"].reshape(count, -1, 3))
    if "quaternion_xyzw" in values:
        return rotations_from(values["quaternion_xyzw"].reshape(count, -1, 4), raw.place)
    return rotations_from(
        np.roll(values["quaternion_wxyz"].reshape(count, -1, 4), -1, 2), raw.place
    )


def _motion(raw: Raw, time: Array) -> Motion:
    given = (raw.values.get(key) for key in ("velocity", "angular_velocity"))
    return motion_from_poses(time, raw.values["position"], _rotations(raw)[:, 0], *given)
