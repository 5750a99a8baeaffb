"""A clip's joint motion in metres with z up, low-pass filtered and resampled at the rate of plans."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from simlab.errors import InputError, unknown_name
from simlab.lie import angles, so3
from simlab.motion.clips.bvh import Bvh
from simlab.motion.clips.joint_names import match_joints
from simlab.motion.playback.draft import SEGMENT_SIDES
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rms
from simlab.support.messages import format_count, warn

# Metres per unit. CMU's skeletons are in inches divided by 0.45.
UNITS = {"m": 1.0, "dm": 0.1, "cmu": 0.0254 / 0.45, "in": 0.0254, "cm": 0.01, "mm": 0.001}
# Lengths from hip to ankle (m). The adult range is so narrow that at most one unit can fit it.
_MIN_ADULT_LEG, _MAX_ADULT_LEG = 0.63, 1.08
_MIN_HUMAN_LEG, _MAX_HUMAN_LEG = 0.35, 1.3
_AXES = dict(zip(["x", "y", "z", "-x", "-y", "-z"], [*np.eye(3), *-np.eye(3)], strict=True))
_MIN_UP_COSINE = 0.75  # between the mean direction of the legs and the up axis
_MIN_DURATION_S = 0.5
_MAX_BLEND_S = 0.08  # of the transition from a calibration pose to the motion
_MIN_JUMP = 0.3  # leg lengths; a joint that moves this far at once is not in real motion


@dataclass(frozen=True)
class Capture:
    """The motion of the joint at which each body segment begins, by Xsens segment name.

    Attributes:
        time: The instants (s), at 100 Hz.
        position: The joint positions in the world (m), each of shape (N, 3).
        rotation: The joint orientations, each of shape (N, 3, 3). Their axes are still the skeleton's.
        notes: Remarks for the user on how the file was interpreted.
    """

    time: Array
    position: dict[str, Array]
    rotation: dict[str, Array]
    notes: list[str]

    def length(self, start: str, end: str) -> float:
        """Return the distance (m) between two joints of a limb, averaged over both sides."""
        return _limb_length(self.position, start, end)


def _limb_length(position: Mapping[str, Array], start: str, end: str) -> float:
    """Return the median distance between two joints, averaged over the left and the right side.

    `start` and `end` are segment names without a side, such as `UpperLeg` and `LowerLeg`.
    """
    sides = [side for side in SEGMENT_SIDES if side + start in position]
    bones = [position[side + end] - position[side + start] for side in sides]
    return float(np.median(np.linalg.norm(bones, axis=-1), axis=1).mean())


def extract_capture(
    bvh: Bvh,
    path: Path,
    names: Mapping[str, str],
    unit: str | float | None,
    up: str | None,
    smoothing_hz: float,
) -> Capture:
    """Convert the contents of a BVH file to metres with z up, then filter and resample them.

    Args:
        bvh: The contents of the file.
        path: The file, which is named in messages.
        names: The user's choice of the skeleton's joint for some segments.
        unit: The file's unit of length, as a name or in metres. None infers it from the legs.
        up: The file's axis that points up. None infers it from the legs.
        smoothing_hz: The cutoff frequency of the low-pass filter.
    """
    joints = match_joints(bvh, names, path)
    _check_min_duration(len(bvh.values) * bvh.period, path)
    # Each pose is a pair of positions and rotations, in the file's unit and axes.
    poses = bvh.poses(joints.values())
    in_file = {segment: poses[index][0] for segment, index in joints.items()}
    thigh = _limb_length(in_file, "UpperLeg", "LowerLeg")
    shank = _limb_length(in_file, "LowerLeg", "Foot")
    if min(thigh, shank) <= 0:
        raise InputError(f"{path}: a thigh or a shank of its skeleton has no length.")
    scale, scale_note = _metres_per_unit(thigh + shank, unit, path)
    in_leg_lengths = np.stack(list(in_file.values()), axis=1) / (thigh + shank)
    first = _first_motion_frame(in_leg_lengths, bvh, path)
    in_file = {segment: positions[first:] for segment, positions in in_file.items()}
    to_z_up, up_note = _rotation_to_z_up(in_file, up, path)
    notes = [f"{path.name}: {scale_note}; {up_note}."]
    if first:
        notes.append(
            f"Dropped {format_count(first, 'frame')} of a calibration pose before the motion."
        )

    frame_times = np.arange(len(bvh.values) - first) * bvh.period
    _check_min_duration(frame_times[-1] + bvh.period, path)
    # The 1e-3 keeps the last sample if rounding puts the last frame just before it.
    time = np.arange(int(frame_times[-1] * PLAN_RATE_HZ + 1e-3) + 1) / PLAN_RATE_HZ
    position, rotation, filter_changes = {}, {}, []
    for segment, index in joints.items():
        unfiltered = scale * in_file[segment] @ to_z_up.T
        filtered = _low_pass(unfiltered, bvh.period, smoothing_hz)
        filter_changes.append(rms(filtered - unfiltered))
        position[segment] = CubicSpline(frame_times, filtered)(time)
        # The matrices are filtered and interpolated entry by entry, and then projected onto
        # rotations.
        matrices = _low_pass(to_z_up @ poses[index][1][first:], bvh.period, smoothing_hz)
        rotation[segment] = so3.nearest(CubicSpline(frame_times, matrices)(time))
    notes.append(
        f"Low-pass filtering at {smoothing_hz:g} Hz moved a joint by up to "
        f"{1e3 * max(filter_changes):.1f} mm RMS."
    )
    missing = [name for name in ("Head", "LeftUpperArm", "RightUpperArm") if name not in joints]
    if missing:
        warn(
            f"{path}: no joints were found for {', '.join(missing)}, so these segments stay still. "
            "Give their joints in `names`."
        )
    return Capture(time, position, rotation, notes)


def _check_min_duration(seconds: float, path: Path) -> None:
    if seconds < _MIN_DURATION_S:
        raise InputError(
            f"{path}: the motion lasts {seconds:.2f} s, but at least {_MIN_DURATION_S} s are needed."
        )


def _metres_per_unit(leg_length: float, unit: str | float | None, path: Path) -> tuple[float, str]:
    """Return the length of the file's unit in metres, and a note for the user on that choice.

    `leg_length` is the distance from hip to ankle in the file's unit. If `unit` is None, the unit
    is the one that gives the leg the length of an adult's.
    """
    reason = "as given"
    if unit is None:
        fits = [
            name
            for name, size in UNITS.items()
            if _MIN_ADULT_LEG < leg_length * size < _MAX_ADULT_LEG
        ]
        if not fits:
            raise InputError(
                f"{path}: a leg measures {leg_length:.4g} from hip to ankle, which fits "
                "an adult in no usual "
                f"unit. Give --set unit=NAME ({', '.join(UNITS)}), or the unit's length in metres."
            )
        unit, reason = fits[0], "the only one that fits an adult"
    if isinstance(unit, str):
        if unit.lower() not in UNITS:
            raise unknown_name("unit", unit, UNITS, path)
        scale, name = UNITS[unit.lower()], unit
    else:
        scale, name = unit, f"{unit:g} m"
    if not _MIN_HUMAN_LEG <= leg_length * scale <= _MAX_HUMAN_LEG:
        raise InputError(
            f"{path}: with unit={unit}, a leg measures {leg_length * scale:.3g} m from "
            "hip to ankle, which is "
            "not a human size."
        )
    leg_note = f"with {leg_length * scale:.2f} m from hip to ankle"
    return scale, f"its unit is taken as {name}, {reason}, {leg_note}"


def _first_motion_frame(positions: Array, bvh: Bvh, path: Path) -> int:
    """Return the index of the first frame of real motion, and warn of later jumps in the motion.

    Many files begin with a calibration pose, such as a T-pose, and then jump or blend into the
    motion within a few frames. Such a transition is much faster than the motion that follows.
    Without a transition, the result is 0.

    `positions` holds the joint positions in leg lengths, shape (frames, joints, 3). `bvh` gives the
    frame period and the line numbers.
    """
    # This is the largest distance that any joint moves from each frame to the next.
    distances = np.linalg.norm(np.diff(positions, axis=0), axis=-1).max(axis=1)
    first_moving = int(np.argmax(distances > 1e-3))
    # The motion's first 0.3 s, or at least 10 frames, give the typical distance per frame.
    typical_distance = np.median(distances[first_moving:][: max(round(0.3 / bvh.period), 10)])
    # A transition can only be in the first few moving frames. A frame there is unusually fast if it
    # covers 2.5 times the typical distance, and also a sixth of a jump.
    early_distances = distances[first_moving:][: max(round(_MAX_BLEND_S / bvh.period), 2)]
    is_fast = early_distances > max(2.5 * typical_distance, _MIN_JUMP / 6)
    first = 0
    if early_distances[is_fast].sum() > _MIN_JUMP:
        last_fast = int(np.flatnonzero(is_fast)[-1])
        # A blend slows down before it ends, so half as many frames again are dropped.
        first = first_moving + last_fast + 1 + last_fast // 2
    # A later jump must also be faster than 30 leg lengths per second.
    jumps = first + np.flatnonzero(distances[first:] > max(_MIN_JUMP, 30 * bvh.period))
    if jumps.size:
        warn(
            f"{path}: line {bvh.lines[jumps[0] + 1]}: a joint jumps by {distances[jumps[0]]:.1f} leg "
            f"lengths from the previous frame ({format_count(len(jumps), 'such frame')}). The jump is "
            "smoothed, but it is not real motion."
        )
    return first


def _rotation_to_z_up(
    position: Mapping[str, Array], up: str | None, path: Path
) -> tuple[Array, str]:
    """Return the rotation from the file's world to one with z up, and a note on it."""
    reason = "as given"
    if up is None:
        # The up axis is the one nearest to the mean direction from the ankles to the hips.
        legs = sum(position[f"{side}UpperLeg"] - position[f"{side}Foot"] for side in SEGMENT_SIDES)
        directions = legs / np.maximum(np.linalg.norm(legs, axis=1, keepdims=True), 1e-9)
        cosines = {name: axis @ np.mean(directions, axis=0) for name, axis in _AXES.items()}
        up, reason = max(cosines, key=lambda name: cosines[name]), "as the legs show"
        if cosines[up] < _MIN_UP_COSINE:
            raise InputError(f"{path}: its legs do not show which way is up. Give --set up=y or z.")
    up_axis = _AXES.get(up.lower().removeprefix("+"))
    if up_axis is None:
        raise unknown_name("up axis", up, _AXES, path)
    return angles.levelling(up_axis), f"{up} is up, {reason}"


def _low_pass(values: Array, period: float, cutoff_hz: float) -> Array:
    """Apply a second-order Butterworth filter forward and backward, as is usual in gait analysis."""
    from scipy import signal

    # A cutoff at or above the Nyquist frequency removes nothing.
    if cutoff_hz * period >= 0.5:
        return values
    sections = signal.butter(2, cutoff_hz, fs=1 / period, output="sos")
    # Each end is padded by three periods of the cutoff frequency, if the clip is that long.
    padding = min(round(3 / (cutoff_hz * period)), len(values) - 1)
    return np.asarray(signal.sosfiltfilt(sections, values, axis=0, padlen=padding))
