"""A suit's calibration from a log: on held poses, on a stand and a walk, or against optical truth."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError, unknown_name
from simlab.estimators.wearable.calibration import (
    MIN_TILT_SPREAD_DEG,
    SuitCalibration,
    calibrate,
    fit_suit_calibration,
    tilt_spread_deg,
)
from simlab.estimators.wearable.heading_calibration import (
    MIN_ACCELERATION_SIMILARITY,
    calibrate_from_stand_and_walk,
    estimate_headings_from_acceleration,
)
from simlab.formats.suit_calibration import calibration_to_dict
from simlab.lie import angles, so3
from simlab.records.measurements import SuitStream, slice_stream
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, rotate
from simlab.support.config import Config, read_toml, validate
from simlab.support.messages import warn

SegmentOrientations = dict[str, tuple[Array, Array]]  # each one's stamps and true rotations
_ARMS_DOWN = {"jLeftShoulder_rotx": -90.0, "jRightShoulder_rotx": 90.0}
_STILL = 0.3  # rad/s
_POOR_FIT_DEG = 15.0
_WEAK_DEG = 5.0  # at two σ
_REMEDIES = {
    "heading": "Walk for longer, straight and with long steps.",
    "mounting": "Stand and walk for longer, and strap the IMUs tightly.",
}


class _Pose(Config):
    base_rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The base's orientation (°)."""
    joints_deg: dict[str, float] = {}  # noqa: RUF012
    """The angles of joints, by name (°). The others are zero."""


CALIBRATION_POSES = {
    "t-pose": _Pose(),
    "n-pose": _Pose(joints_deg=_ARMS_DOWN),
    "lying": _Pose(base_rpy_deg=(0, -90, 0), joints_deg=_ARMS_DOWN),
}


@dataclass(frozen=True)
class SuitCalibrationResult:
    """A suit's calibration, with its IMUs' names and how it was found."""

    calibration: SuitCalibration
    imus: list[str]
    method: str
    warnings: Sequence[str] = ()
    sigmas: Array | None = None  # of each IMU's heading and mounting (°), from a walk

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        table = calibration_to_dict(self.calibration, self.imus)
        for entry, own in zip(
            table.values(), () if self.sigmas is None else self.sigmas, strict=False
        ):
            entry["heading_sigma_deg"], entry["mounting_sigma_deg"] = own.round(2).tolist()
        return {"method": self.method, "imus": table}


def calibrate_from_poses(recording: Recording, poses: Sequence[str]) -> SuitCalibrationResult:
    """Each pose is `NAME=FROM:TO`, with a name of `POSES` or a file."""
    bases, joints, suits = zip(*_held(recording, poses), strict=True)
    measured = [so3.nearest(each.rotation.mean(axis=0)) for each in suits]
    found = calibrate(recording.body, bases, joints, measured)
    return _checked(recording.body, found, f"{len(poses)} held poses")


def calibrate_from_walk(
    recording: Recording, poses: Sequence[str], walk: str
) -> SuitCalibrationResult:
    body, suit = recording.body, _suit_of(recording)
    if len(poses) != 1:
        raise InputError("--walk goes with one standing pose, as in --pose n-pose=0:3 --walk 4:20.")
    ((base, joints, stand),) = _held(recording, poses)
    known = base @ body.kinematics(list(body.suit.values()), joints[None]).rotation[0]
    found, sigmas = calibrate_from_stand_and_walk(body, known, stand, _cut(suit, walk))
    for (angle, remedy), own in zip(_REMEDIES.items(), sigmas.T, strict=True):
        weak = [(name, 2 * s) for name, s in zip(body.suit, own, strict=True) if 2 * s > _WEAK_DEG]
        if weak:
            listed = ", ".join(f"{name} (±{min(each, 180):.0f}°)" for name, each in weak)
            warn(f"the {angle} is weakly determined for {listed}. {remedy}")
    return SuitCalibrationResult(found, list(body.suit), "a stand and a walk", sigmas=sigmas)


def _held(recording: Recording, poses: Sequence[str]) -> list[tuple[Array, Array, SuitStream]]:
    """For each pose: the base's rotation, the joints, and what the suit read."""
    body, suit, held = recording.body, _suit_of(recording), []
    for given in poses:
        name, _, span = given.rpartition("=")
        if name not in CALIBRATION_POSES and not Path(name).suffix:
            raise unknown_name(
                "pose", name or given, CALIBRATION_POSES, "give NAME=FROM:TO or FILE.toml=FROM:TO"
            )
        pose = CALIBRATION_POSES.get(name) or validate(_Pose, read_toml(Path(name)), name)
        joints, read = np.zeros(len(body.joints)), _cut(suit, span)
        for joint, angle in pose.joints_deg.items():
            joints[body.joint(joint)] = np.radians(angle)
        if (spin := np.linalg.norm(read.gyroscope, axis=-1).mean(axis=0)).max() > _STILL:
            warn(
                f"{given}: the pose is not held, for {list(body.suit)[np.argmax(spin)]} "
                f"turns at {spin.max():.1f} rad/s."
            )
        held.append((angles.from_rpy(np.radians(pose.base_rpy_deg)), joints, read))
    return held


def calibrate_from_ground_truth(
    recording: Recording, segments: SegmentOrientations, stretch: str | None
) -> SuitCalibrationResult:
    """Against `segments`, or else a simulation's own truth. No position is used."""
    body, suit = recording.body, _suit_of(recording)
    segments = segments or _simulated(recording)
    if missing := [name for name in body.suit if name not in segments]:
        raise InputError(
            f"there is no true orientation of {', '.join(missing)}. Add [segments.{missing[0]}] to "
            "the map, or give poses that were held with --pose."
        )
    rows = _rows(suit.time, stretch or ":")
    for stamps, _ in segments.values():
        rows &= is_covered(stamps, suit.time)
    if rows.sum() < 20:
        raise InputError("the suit and the segments' truth share fewer than 20 samples there.")
    time, measured = suit.time[rows], suit.rotation[rows]
    known = np.stack([so3.interpolate(*segments[name], time) for name in body.suit], axis=1)
    found, upright = (
        fit_suit_calibration(known, measured),
        tilt_spread_deg(known) < MIN_TILT_SPREAD_DEG,
    )
    if upright.any():
        forces = rotate(measured, suit.accelerometer[rows])
        headings, likeness = estimate_headings_from_acceleration(
            body, time, known, forces, found.heading, upright
        )
        if unsure := np.array(list(body.suit))[
            upright & (likeness < MIN_ACCELERATION_SIMILARITY)
        ].tolist():
            raise InputError(
                f"this stretch cannot separate mounting from heading for {', '.join(unsure)}, which "
                "neither tilt nor accelerate enough. Take one with some walking."
            )
        found = fit_suit_calibration(known, measured, headings)
    return _checked(body, found, f"optical truth from {time[0]:.1f} to {time[-1]:.1f} s")


def _simulated(recording: Recording) -> SegmentOrientations:
    truth, body = recording.truth, recording.body
    if truth is None or truth.joint_positions is None:
        return {}
    frames = truth.base.carry(body.kinematics(list(body.suit.values()), truth.joint_positions))
    return {name: (truth.time, frames.rotation[:, i]) for i, name in enumerate(body.suit)}


def _suit_of(recording: Recording) -> SuitStream:
    if recording.measurements.suit is None:
        raise InputError("there is no suit to calibrate: the map needs [suit].")
    return recording.measurements.suit


def _cut(suit: SuitStream, span: str) -> SuitStream:
    rows = np.flatnonzero(_rows(suit.time, span))
    return cast(SuitStream, slice_stream(suit, slice(rows[0], rows[-1] + 1)))


def _rows(time: Array, span: str) -> Array:
    if not (found := re.fullmatch(r"\s*(\d+\.?\d*)?\s*:\s*(\d+\.?\d*)?\s*", span)):
        raise InputError(f"a stretch of time is FROM:TO in seconds, as 2:4.5, and not '{span}'.")
    rows = (time >= float(found[1] or 0)) & (time <= float(found[2] or np.inf))
    if not rows.any():
        raise InputError(
            f"{span} s holds no sample: the suit runs from {time[0]:.1f} to {time[-1]:.1f} s."
        )
    return np.asarray(rows)


def _checked(body: Body, found: SuitCalibration, method: str) -> SuitCalibrationResult:
    if poor := [
        name
        for name, each in zip(body.suit, found.residual_deg, strict=True)
        if each > _POOR_FIT_DEG
    ]:
        warn(
            f"no mounting fits {', '.join(poor)} within {_POOR_FIT_DEG:.0f}°. Check which file is "
            "which segment's, the order of the quaternions, and the clocks."
        )
    return SuitCalibrationResult(found, list(body.suit), method)
