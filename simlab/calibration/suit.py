"""Calibrate an inertial suit from static poses, from standing and walking, or from ground truth."""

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

# This maps the name of a segment to its timestamps and its true orientations.
SegmentOrientations = dict[str, tuple[Array, Array]]
_ARMS_DOWN = {"jLeftShoulder_rotx": -90.0, "jRightShoulder_rotx": 90.0}
_MAX_STATIC_RATE = 0.3  # A pose counts as static below this mean angular velocity (rad/s).
_POOR_FIT_DEG = 15.0
_MAX_MARGIN_DEG = 5.0  # An angle is weakly determined if twice its σ exceeds this.
_REMEDIES = {
    "heading": "Walk for longer, straight and with long steps.",
    "mounting": "Stand and walk for longer, and strap the IMUs tightly.",
}


class _Pose(Config):
    """The schema of a file that describes a static calibration pose."""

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
    """The result of `simlab.calibrate_suit`.

    Attributes:
        calibration: The mounting rotation and the heading offset of each IMU.
        imus: The names of the IMUs.
        method: A description of the data that was used.
        warnings: The warnings that were given.
        sigmas: The σ of each IMU's heading and mounting (°), if a walk was used.
    """

    calibration: SuitCalibration
    imus: list[str]
    method: str
    warnings: Sequence[str] = ()
    sigmas: Array | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        table = calibration_to_dict(self.calibration, self.imus)
        if self.sigmas is not None:
            for entry, sigmas in zip(table.values(), self.sigmas.round(2).tolist(), strict=True):
                entry["heading_sigma_deg"], entry["mounting_sigma_deg"] = sigmas
        return {"method": self.method, "imus": table}


def calibrate_from_poses(recording: Recording, poses: Sequence[str]) -> SuitCalibrationResult:
    """Calibrate from static poses, each given as `NAME=FROM:TO` or `FILE.toml=FROM:TO`."""
    base_rotations, joint_angles, readings = zip(*_read_poses(recording, poses), strict=True)
    # The mean of rotation matrices is not a rotation, so it is projected onto the nearest one.
    measured = [so3.nearest(pose_readings.rotation.mean(axis=0)) for pose_readings in readings]
    calibration = calibrate(recording.body, base_rotations, joint_angles, measured)
    return _build_result(recording.body, calibration, f"{len(poses)} held poses")


def calibrate_from_walk(
    recording: Recording, poses: Sequence[str], walk: str
) -> SuitCalibrationResult:
    """Calibrate from one standing pose, and from a walk in the time window `FROM:TO`."""
    body, suit = recording.body, _suit_of(recording)
    if len(poses) != 1:
        raise InputError("--walk goes with one standing pose, as in --pose n-pose=0:3 --walk 4:20.")
    ((base_rotation, joints, standing_readings),) = _read_poses(recording, poses)
    imus_in_base = body.kinematics(list(body.suit.values()), joints[None])[0]
    standing_orientations = base_rotation @ imus_in_base.rotation
    calibration, sigmas = calibrate_from_stand_and_walk(
        body, standing_orientations, standing_readings, _crop(suit, walk)
    )
    # The columns of `sigmas` are the heading and the mounting, in the order of `_REMEDIES`.
    for (angle, remedy), angle_sigmas in zip(_REMEDIES.items(), sigmas.T, strict=True):
        weak = [
            f"{name} (±{min(margin_deg, 180):.0f}°)"
            for name, margin_deg in zip(body.suit, 2 * angle_sigmas, strict=True)
            if margin_deg > _MAX_MARGIN_DEG
        ]
        if weak:
            warn(f"the {angle} is weakly determined for {', '.join(weak)}. {remedy}")
    return SuitCalibrationResult(calibration, list(body.suit), "a stand and a walk", sigmas=sigmas)


def _read_poses(
    recording: Recording, poses: Sequence[str]
) -> list[tuple[Array, Array, SuitStream]]:
    """Return the base's rotation, the joint angles and the suit's readings for each static pose.

    Each of `poses` is `NAME=FROM:TO` or `FILE.toml=FROM:TO`. A warning is given if an IMU turns
    during a pose.
    """
    body, suit = recording.body, _suit_of(recording)
    static_poses = []
    for argument in poses:
        name, _, time_window = argument.rpartition("=")
        if name not in CALIBRATION_POSES and not Path(name).suffix:
            raise unknown_name(
                "pose",
                name or argument,
                CALIBRATION_POSES,
                "give NAME=FROM:TO or FILE.toml=FROM:TO",
            )
        pose = CALIBRATION_POSES.get(name) or validate(_Pose, read_toml(Path(name)), name)
        readings = _crop(suit, time_window)
        joints = np.zeros(len(body.joints))
        for joint, angle in pose.joints_deg.items():
            joints[body.joint(joint)] = np.radians(angle)
        mean_rate = np.linalg.norm(readings.gyroscope, axis=-1).mean(axis=0)
        if mean_rate.max() > _MAX_STATIC_RATE:
            warn(
                f"{argument}: the pose is not held, for {list(body.suit)[np.argmax(mean_rate)]} "
                f"turns at {mean_rate.max():.1f} rad/s."
            )
        static_poses.append((angles.from_rpy(np.radians(pose.base_rpy_deg)), joints, readings))
    return static_poses


def calibrate_from_ground_truth(
    recording: Recording, segments: SegmentOrientations, time_window: str | None
) -> SuitCalibrationResult:
    """Calibrate against the true orientations in `segments`, or else those of a simulation.

    Each IMU has two unknown rotations: its mounting on the segment, and the heading of its world
    frame. For a segment that stays upright, both can rotate about the vertical, so orientations
    cannot separate them. The heading of such a segment is therefore found from its accelerations.
    """
    body, suit = recording.body, _suit_of(recording)
    segments = segments or _simulated_orientations(recording)
    if missing := [name for name in body.suit if name not in segments]:
        raise InputError(
            f"there is no true orientation of {', '.join(missing)}. Add [segments.{missing[0]}] to "
            "the map, or give poses that were held with --pose."
        )
    rows = _window_mask(suit.time, time_window or ":")
    for stamps, _ in segments.values():
        rows &= is_covered(stamps, suit.time)
    if rows.sum() < 20:
        raise InputError("the suit and the segments' truth share fewer than 20 samples there.")
    time, measured = suit.time[rows], suit.rotation[rows]
    true_orientations = np.stack(
        [so3.interpolate(*segments[name], time) for name in body.suit], axis=1
    )
    calibration = fit_suit_calibration(true_orientations, measured)
    upright = tilt_spread_deg(true_orientations) < MIN_TILT_SPREAD_DEG
    if upright.any():
        specific_forces = rotate(measured, suit.accelerometer[rows])
        headings, similarity = estimate_headings_from_acceleration(
            body, time, true_orientations, specific_forces, calibration.heading, upright
        )
        is_ambiguous = upright & (similarity < MIN_ACCELERATION_SIMILARITY)
        if ambiguous := np.array(list(body.suit))[is_ambiguous].tolist():
            raise InputError(
                "this time window cannot separate mounting from heading for "
                f"{', '.join(ambiguous)}, which "
                "neither tilt nor accelerate enough. Take one with some walking."
            )
        calibration = fit_suit_calibration(true_orientations, measured, headings)
    return _build_result(body, calibration, f"optical truth from {time[0]:.1f} to {time[-1]:.1f} s")


def _simulated_orientations(recording: Recording) -> SegmentOrientations:
    """Return the true orientations of the segments, or nothing if there are no true joint angles."""
    truth, body = recording.truth, recording.body
    if truth is None or truth.joint_positions is None:
        return {}
    frames = truth.base.carry(body.kinematics(list(body.suit.values()), truth.joint_positions))
    return {name: (truth.time, frames.rotation[:, i]) for i, name in enumerate(body.suit)}


def _suit_of(recording: Recording) -> SuitStream:
    if recording.measurements.suit is None:
        raise InputError("there is no suit to calibrate: the map needs [suit].")
    return recording.measurements.suit


def _crop(suit: SuitStream, time_window: str) -> SuitStream:
    """Return the suit's readings within a time window `FROM:TO` (s)."""
    rows = np.flatnonzero(_window_mask(suit.time, time_window))
    return cast(SuitStream, slice_stream(suit, slice(rows[0], rows[-1] + 1)))


def _window_mask(time: Array, time_window: str) -> Array:
    """Return the mask of the times in a window `FROM:TO`, in which either end may be omitted."""
    if not (bounds := re.fullmatch(r"\s*(\d+\.?\d*)?\s*:\s*(\d+\.?\d*)?\s*", time_window)):
        raise InputError(f"a time window is FROM:TO in seconds, as 2:4.5, and not '{time_window}'.")
    rows = (time >= float(bounds[1] or 0)) & (time <= float(bounds[2] or np.inf))
    if not rows.any():
        raise InputError(
            f"{time_window} s holds no sample: the suit runs from {time[0]:.1f} to {time[-1]:.1f} s."
        )
    return np.asarray(rows)


def _build_result(body: Body, calibration: SuitCalibration, method: str) -> SuitCalibrationResult:
    """Build the result, and warn about the IMUs whose residual is large."""
    names = list(body.suit)
    if poorly_fitted := np.array(names)[calibration.residual_deg > _POOR_FIT_DEG].tolist():
        warn(
            f"no mounting fits {', '.join(poorly_fitted)} within {_POOR_FIT_DEG:.0f}°. "
            "Check which file is "
            "which segment's, the order of the quaternions, and the clocks."
        )
    return SuitCalibrationResult(calibration, names, method)
