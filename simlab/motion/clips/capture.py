"""A clip's joints in metres, with z up, smooth and on the clock of plans."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from simlab.errors import InputError, unknown_name
from simlab.lie import angles, so3
from simlab.motion.clips.bvh import Bvh
from simlab.motion.clips.names import LEG, joints_of
from simlab.motion.sketch import SIDES
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rms
from simlab.support.messages import format_count, warn

# CMU's skeletons are in inches, divided by 0.45.
UNITS = {"m": 1.0, "dm": 0.1, "cmu": 0.0254 / 0.45, "in": 0.0254, "cm": 0.01, "mm": 0.001}
_ADULT_LEG = (0.63, 1.08)  # m from hip to ankle: narrower than the ratio of any two units
_ANY_LEG = (0.35, 1.3)
_AXES = {
    f"{sign}{name}": (-1 if sign else 1) * np.eye(3)[i]
    for sign in ("", "-")
    for i, name in enumerate("xyz")
}
_SHORTEST, _BLEND = 0.5, 0.08  # s
_JUMP = 0.15  # leg lengths from one frame to the next, by which a pose may be no part of the motion


@dataclass(frozen=True)
class Capture:
    """Each segment's joint, whose axes are still the skeleton's own. `notes` say what was done."""

    time: Array
    position: dict[str, Array]
    rotation: dict[str, Array]
    notes: list[str]

    def length(self, start: str, end: str) -> float:
        """Between two joints of a limb, as the mean of both sides."""
        return _length(self.position, start, end)


def _length(position: Mapping[str, Array], start: str, end: str) -> float:
    sides = [side for side in SIDES if side + start in position]
    bones = [position[side + end] - position[side + start] for side in sides]
    return float(np.median(np.linalg.norm(bones, axis=-1), axis=1).mean())


def capture_of(
    bvh: Bvh,
    path: Path,
    names: Mapping[str, str],
    unit: str | float | None,
    up: str | None,
    smoothing_hz: float,
) -> Capture:
    joints = joints_of(bvh, names, path)
    _check_length(len(bvh.values) * bvh.period, path)
    poses = bvh.poses(joints.values())
    position = {segment: poses[index][0] for segment, index in joints.items()}
    if min(bones := [_length(position, *pair) for pair in (LEG[:2], LEG[1:])]) <= 0:
        raise InputError(f"{path}: a thigh or a shank of its skeleton has no length.")
    scale, scale_note = _scale(sum(bones), unit, path)
    first = _first_frame(np.stack(list(position.values()), axis=1) / sum(bones), bvh, path)
    upright, up_note = _upright({k: each[first:] for k, each in position.items()}, up, path)
    stamps = np.arange(len(bvh.values) - first) * bvh.period
    _check_length(stamps[-1] + bvh.period, path)
    time = np.arange(int(stamps[-1] * PLAN_RATE_HZ + 1e-3) + 1) / PLAN_RATE_HZ
    notes, moved = [f"{path.name}: {scale_note}; {up_note}."], []
    if first:
        notes.append(
            f"Dropped {format_count(first, 'frame')} of a pose that stands before the motion."
        )
    smooth = {}
    for segment, each in position.items():
        raw = scale * each[first:] @ upright.T
        moved.append(rms((filtered := _low_passed(raw, bvh.period, smoothing_hz)) - raw))
        smooth[segment] = CubicSpline(stamps, filtered)(time)
    rotation = {}
    for segment, index in joints.items():
        filtered = _low_passed(upright @ poses[index][1][first:], bvh.period, smoothing_hz)
        rotation[segment] = so3.nearest(CubicSpline(stamps, filtered)(time))
    notes.append(
        f"Smoothing above {smoothing_hz:g} Hz moved a joint by up to {1e3 * max(moved):.1f} mm RMS."
    )
    if absent := [name for name in ("Head", "LeftUpperArm", "RightUpperArm") if name not in joints]:
        warn(
            f"{path}: no joints were found for {', '.join(absent)}, which stay still. See `names`."
        )
    return Capture(time, smooth, rotation, notes)


def _check_length(seconds: float, path: Path) -> None:
    if seconds < _SHORTEST:
        raise InputError(
            f"{path}: its motion lasts {seconds:.2f} s, and the least is {_SHORTEST} s."
        )


def _scale(leg: float, unit: str | float | None, path: Path) -> tuple[float, str]:
    """Metres per unit of the file, in which a leg is `leg` long from hip to ankle."""
    how = "as given"
    if unit is None:
        fitting = (
            name for name, size in UNITS.items() if _ADULT_LEG[0] < leg * size < _ADULT_LEG[1]
        )
        unit, how = next(fitting, None), "the only one that makes an adult"
    if unit is None:
        raise InputError(
            f"{path}: a leg is {leg:.4g} long from hip to ankle, which is an adult's in no usual "
            f"unit. Give --set unit=NAME ({', '.join(UNITS)}), or the metres in one unit."
        )
    if isinstance(unit, str) and unit.lower() not in UNITS:
        raise unknown_name("unit", unit, UNITS, path)
    scale = UNITS[unit.lower()] if isinstance(unit, str) else unit
    if not _ANY_LEG[0] <= leg * scale <= _ANY_LEG[1]:
        raise InputError(
            f"{path}: with unit={unit}, a leg is {leg * scale:.3g} m from hip to ankle, and no human's."
        )
    named = unit if isinstance(unit, str) else f"{unit:g} m"
    return scale, f"its unit is taken as {named}, {how}, with {leg * scale:.2f} m from hip to ankle"


def _first_frame(joints: Array, bvh: Bvh, path: Path) -> int:
    """A pose that is left by a jump, or by a blend over a few frames, is no part of the motion."""
    steps = np.linalg.norm(np.diff(joints, axis=0), axis=-1).max(axis=1)
    start, first = int(np.argmax(steps > 1e-3)), 0
    usual = np.median(steps[start : start + max(round(0.3 / bvh.period), 10)])
    fast = steps[start : start + max(round(_BLEND / bvh.period), 2)] > max(2.5 * usual, _JUMP / 3)
    if steps[start : start + len(fast)][fast].sum() > 2 * _JUMP:
        last = np.flatnonzero(fast)[-1]
        first = start + last + 1 + last // 2  # a blend ends gently
    if (jumps := np.flatnonzero(steps[first:] > max(2 * _JUMP, 30 * bvh.period))).size:
        frame = first + jumps[0]
        warn(
            f"{path}: line {bvh.lines[frame + 1]}: a joint jumps by {steps[frame]:.1f} leg lengths "
            f"from the frame before ({format_count(len(jumps), 'such frame')}). That is smoothed over, "
            "and is no real motion."
        )
    return int(first)


def _upright(position: Mapping[str, Array], up: str | None, path: Path) -> tuple[Array, str]:
    """The rotation from the file's world to one with z up."""
    how = "as given"
    if up is None:
        legs = sum(position[f"{side}UpperLeg"] - position[f"{side}Foot"] for side in SIDES)
        mean = np.mean(legs / np.maximum(np.linalg.norm(legs, axis=1, keepdims=True), 1e-9), axis=0)
        up, how = max(_AXES, key=lambda name: _AXES[name] @ mean), "as the legs show"
        if _AXES[up] @ mean < 0.75:
            raise InputError(f"{path}: its legs do not show which way is up. Give --set up=y or z.")
    if (axis := _AXES.get(up.lower().removeprefix("+"))) is None:
        raise unknown_name("up axis", up, _AXES, path)
    return angles.levelling(axis), f"{up} is up, {how}"


def _low_passed(values: Array, period: float, cutoff_hz: float) -> Array:
    """A second-order Butterworth filter run both ways, as is usual in gait analysis."""
    from scipy import signal

    if cutoff_hz * period >= 0.5:
        return values
    sections = signal.butter(2, cutoff_hz, fs=1 / period, output="sos")
    padding = min(round(3 / (cutoff_hz * period)), len(values) - 1)
    return np.asarray(signal.sosfiltfilt(sections, values, axis=0, padlen=padding))
