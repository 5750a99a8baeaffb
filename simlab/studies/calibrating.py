"""A suit's calibration from a log: on poses that were held, or against optical truth."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.bodies.tracking import DynamicalIk
from simlab.errors import InputError, unknown_name
from simlab.estimators.wearable.calibration import (
    LEAST_SPREAD_DEG,
    Calibration,
    calibrate,
    fitted,
    spread_deg,
)
from simlab.formats.calibration import calibration_table
from simlab.lie import angles, so3
from simlab.records.measurements import Suit
from simlab.records.stamps import covers, period_of
from simlab.support.arrays import Array, rotate
from simlab.support.config import Config, read_toml, validate
from simlab.support.notices import warn

Segments = dict[str, tuple[Array, Array]]  # each one's stamps and true rotations
_ARMS_DOWN = {"jLeftShoulder_rotx": -90.0, "jRightShoulder_rotx": 90.0}
_STILL = 0.3  # rad/s
_POOR_FIT_DEG = 15.0


class _Pose(Config):
    base_rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    joints_deg: dict[str, float] = {}  # noqa: RUF012 (the others are zero)


POSES = {
    "t-pose": _Pose(),
    "n-pose": _Pose(joints_deg=_ARMS_DOWN),
    "lying": _Pose(base_rpy_deg=(0, -90, 0), joints_deg=_ARMS_DOWN),
}


@dataclass(frozen=True)
class Calibrated:
    """A suit's calibration, with its IMUs' names and how it was found."""

    calibration: Calibration
    imus: list[str]
    method: str
    warnings: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"method": self.method, "imus": calibration_table(self.calibration, self.imus)}


def on_poses(recording: Recording, poses: Sequence[str]) -> Calibrated:
    """Each pose is `NAME=FROM:TO`, with a name of `POSES` or a file."""
    body, suit, held = recording.body, _suit_of(recording), []
    for given in poses:
        name, _, span = given.rpartition("=")
        if name not in POSES and not Path(name).suffix:
            raise unknown_name(
                "pose", name or given, POSES, "give NAME=FROM:TO or FILE.toml=FROM:TO"
            )
        pose = POSES.get(name) or validate(_Pose, read_toml(Path(name)), name)
        joints, rows = np.zeros(len(body.joints)), _rows(suit.time, span)
        for joint, angle in pose.joints_deg.items():
            joints[body.joint(joint)] = np.radians(angle)
        if (spin := np.linalg.norm(suit.gyroscope[rows], axis=-1).mean(axis=0)).max() > _STILL:
            warn(
                f"{given}: the pose is not held, for {list(body.suit)[np.argmax(spin)]} "
                f"turns at {spin.max():.1f} rad/s."
            )
        held.append(
            (
                angles.from_rpy(np.radians(pose.base_rpy_deg)),
                joints,
                so3.nearest(suit.rotation[rows].mean(axis=0)),
            )
        )
    return _checked(body, calibrate(body, *zip(*held, strict=True)), f"{len(poses)} held poses")


def on_truth(recording: Recording, segments: Segments, stretch: str | None) -> Calibrated:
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
        rows &= covers(stamps, suit.time)
    if rows.sum() < 20:
        raise InputError("the suit and the segments' truth share fewer than 20 samples there.")
    time, measured = suit.time[rows], suit.rotation[rows]
    known = np.stack([so3.interpolate(*segments[name], time) for name in body.suit], axis=1)
    found, upright = fitted(known, measured), spread_deg(known) < LEAST_SPREAD_DEG
    if upright.any():
        forces = rotate(measured, suit.accelerometer[rows])
        found = fitted(
            known, measured, _headings(body, time, known, forces, found.heading, upright)
        )
    return _checked(body, found, f"optical truth from {time[0]:.1f} to {time[-1]:.1f} s")


def _headings(
    body: Body, time: Array, known: Array, forces: Array, headings: Array, upright: Array
) -> Array:
    """The headings, with those of IMUs that do not tilt from how they accelerate.

    An IMU's acceleration is that of one whose heading is known, plus what the joints between add.
    """
    from scipy.ndimage import gaussian_filter1d

    frames, dt = list(body.suit.values()), period_of(time)
    base = known[:, 0] @ body.mount(frames[0])[1][:3, :3].T
    joints = DynamicalIk(body, frames, base[0]).through(known)
    places = rotate(base[:, None], body.kinematics(frames, joints).position)
    width = 0.06 / dt
    relative = np.gradient(
        np.gradient(gaussian_filter1d(places, width, axis=0), dt, axis=0), dt, axis=0
    )
    inner = slice(round(3 * width), -round(3 * width))
    felt, relative = (
        each[inner, :, :2] @ [1, 1j]
        for each in (gaussian_filter1d(forces, width, axis=0), relative)
    )
    # By their headings alone, no IMU's acceleration is known if none tilts.
    of_base = (felt * np.exp(-1j * headings) - relative)[:, ~upright].sum(axis=1) / max(
        (~upright).sum(), 1
    )
    expected = of_base[:, None] + relative
    felt, expected = (each - each.mean(axis=0) for each in (felt, expected))
    product = np.sum(felt * expected.conj(), axis=0)
    likeness = np.abs(product) / np.maximum(
        np.linalg.norm(felt, axis=0) * np.linalg.norm(expected, axis=0), 1e-9
    )
    if unsure := [
        name for name, each in zip(body.suit, upright & (likeness < 0.6), strict=True) if each
    ]:
        raise InputError(
            f"this stretch cannot separate mounting from heading for {', '.join(unsure)}, which "
            "neither tilt nor accelerate enough. Take one with some walking."
        )
    return np.where(upright, np.angle(product), headings)


def _simulated(recording: Recording) -> Segments:
    truth, body = recording.truth, recording.body
    if truth is None or truth.joint_positions is None:
        return {}
    frames = truth.base.carry(body.kinematics(list(body.suit.values()), truth.joint_positions))
    return {name: (truth.time, frames.rotation[:, i]) for i, name in enumerate(body.suit)}


def _suit_of(recording: Recording) -> Suit:
    if recording.measurements.suit is None:
        raise InputError("there is no suit to calibrate: the map needs [suit].")
    return recording.measurements.suit


def _rows(time: Array, span: str) -> Array:
    if not (found := re.fullmatch(r"\s*(\d+\.?\d*)?\s*:\s*(\d+\.?\d*)?\s*", span)):
        raise InputError(f"a stretch of time is FROM:TO in seconds, as 2:4.5, and not '{span}'.")
    rows = (time >= float(found[1] or 0)) & (time <= float(found[2] or np.inf))
    if not rows.any():
        raise InputError(
            f"{span} s holds no sample: the suit runs from {time[0]:.1f} to {time[-1]:.1f} s."
        )
    return np.asarray(rows)


def _checked(body: Body, found: Calibration, method: str) -> Calibrated:
    if poor := [
        name
        for name, each in zip(body.suit, found.residual_deg, strict=True)
        if each > _POOR_FIT_DEG
    ]:
        warn(
            f"no mounting fits {', '.join(poor)} within {_POOR_FIT_DEG:.0f}°. Check which file is "
            "which segment's, the order of the quaternions, and the clocks."
        )
    return Calibrated(found, list(body.suit), method)
