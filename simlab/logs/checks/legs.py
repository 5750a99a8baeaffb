"""Checks of the encoders and the feet's sensors against the IMU, which need no ground truth.

They rest on the zero-velocity constraint: the stance foot must not move. A wrong sign, order or
time offset violates it, and the right correction restores it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.logs.alignment.inertial_windows import InertialWindows, StanceEstimate
from simlab.logs.alignment.time_offsets import (
    LONG_OFFSET_S,
    MAX_STANCE_SPEED_RATIO,
    STILL_STANCE_SPEED_RATIO,
    OffsetEstimate,
    estimate_foot_sensor_offset,
    estimate_stream_offsets,
    remove_stream_offset,
    replace_stream_fields,
)
from simlab.logs.diagnosis import Diagnosis
from simlab.records.motion import SIDES
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array

SWAPPED_FEET_MESSAGE = "the left and the right foot are swapped. Check their columns under [feet]"
# A stream is reported if it is late or early by at least these times, and by this many σ. The limit
# for an early stream is larger, because the IMU's own low-pass filter delays the IMU.
_MIN_LATE_S = 0.008
_MIN_EARLY_S = 0.02
_MIN_OFFSET_SIGMAS = 4.0
# A correction must reduce the stance foot's speed to this fraction. On correct logs, including
# real ones, no wrong correction gets below 0.9.
_CORRECTED_SPEED_FRACTION = 0.7
_MAX_SOLE_TILT_DEG = 12.0  # A real Booster T1 that walks well shows up to 9°.
_MIN_STANCE_WEIGHT = 0.3
_MIN_STANCE_FRACTION = 0.1  # A foot that is in stance for less of the time is not checked.


class JointCorrection(NamedTuple):
    """A possible mistake under `[encoders]`.

    Attributes:
        advice: A clause that names the mistake, followed by how to correct the log map.
        apply: Corrects an array of joint positions, whose last axis is the joints.
    """

    advice: str
    apply: Callable[[Array], Array]


def candidate_joint_corrections(body: Body) -> Iterator[JointCorrection]:
    """Yield the corrections of common mistakes: reversed joints, swapped joints and a wrong unit."""
    names = np.array(body.joint_names)
    legs = body.leg_joint_indices

    def reverse(joints: Array | list[int]) -> JointCorrection:
        listed = ", ".join(f'"{name}"' for name in names[joints])
        signs = np.where(np.isin(np.arange(len(names)), joints), -1, 1)
        advice = f"some joints have the opposite sign. Set reversed = [{listed}] under [encoders]"
        return JointCorrection(advice, lambda positions: positions * signs)

    def swap(one: ArrayLike, other: ArrayLike, subject: str) -> JointCorrection:
        order = np.arange(len(names))
        order[np.array(one)], order[np.array(other)] = other, one
        advice = f"{subject} are swapped. Check the order of joints under [encoders]"
        return JointCorrection(advice, lambda positions: positions[..., order])

    for leg in legs:
        yield from (reverse([joint]) for joint in leg)
        yield reverse(leg)
        yield from (swap(a, b, f"{names[a]} and {names[b]}") for a, b in combinations(leg, 2))
    yield reverse(np.concatenate(legs))
    if len(legs[0]) == len(legs[1]):
        yield swap(legs[0], legs[1], "the left and the right leg")
        yield from (reverse(list(pair)) for pair in zip(*legs, strict=True))
    # The opposite mistake is not tried, because joints that hardly move would fit any noisy log.
    # The check of the joint limits finds that one.
    yield JointCorrection('the joints are in radians. Set unit = "rad"', np.degrees)


def check_legs(recording: Recording) -> tuple[list[Diagnosis], Recording]:
    """Check the joints' signs and order, and the time offsets of the encoders and the feet.

    Returns:
        The diagnoses, and the recording with their corrections applied, for use in later checks.
    """
    windows = InertialWindows.from_recording(recording)
    if windows is None:
        return [], recording
    offsets, stance = estimate_stream_offsets(windows)
    diagnoses = list(_check_sole_tilt(recording.body, stance))
    if moving_feet := check_zero_velocity(stance):
        diagnoses.append(moving_feet)
    if correction := _find_joint_correction(windows, offsets["encoders"].value):
        return _report_joint_correction(windows, correction, diagnoses)
    for name, offset in offsets.items():
        if not _is_significant(offset, recording):
            continue
        if name == "feet" and abs(offset.value) > LONG_OFFSET_S:
            # On a steady gait, swapped feet look like a time offset of one step.
            feet = recording.measurements.feet
            assert feet
            swapped = replace_stream_fields(recording, name, wrench=feet.wrench[:, ::-1])
            remaining = estimate_foot_sensor_offset(replace(windows, recording=swapped), stance)
            if abs(remaining.value) < LONG_OFFSET_S:
                alternative = _describe_offset(name, offset)
                message = f"it seems that {SWAPPED_FEET_MESSAGE}. Otherwise, {alternative}"
                return [*diagnoses, Diagnosis(message, name)], swapped
        diagnoses.append(Diagnosis(_describe_offset(name, offset), name))
        recording = remove_stream_offset(recording, name, offset.value)
    return diagnoses, recording


def check_zero_velocity(stance: StanceEstimate) -> Diagnosis | None:
    """Return a diagnosis if the body walks, but neither foot is ever nearly at rest."""
    if not stance.stance_foot_moves(MAX_STANCE_SPEED_RATIO):
        return None
    return Diagnosis(
        "according to the IMU and the encoders, no foot stands still: the slower one moves at "
        f"{stance.stance_foot_speed:.2g} m/s, whatever the time offset. Unless the feet do slip, "
        "check the joints' order, unit and signs under [encoders], the IMU's units and axes under "
        "[imu], and the body.",
        "encoders",
    )


def _find_joint_correction(windows: InertialWindows, time_offset: float) -> JointCorrection | None:
    """Return the correction that best brings the stance foot to rest, if it clearly helps.

    Args:
        windows: Short sections of the log, in which the stance foot's speed is estimated.
        time_offset: The estimated time by which the encoders' timestamps are late (s).
    """
    # The checks against ground truth find these mistakes more reliably. A long time offset is still
    # examined here, because swapped legs look like a time offset of one step.
    if windows.recording.truth and abs(time_offset) < LONG_OFFSET_S:
        return None
    # A correction must do better than the unchanged joints, both with and without the time offset.
    uncorrected_speed = min(
        windows.trial_windows().estimate_stance(offset).stance_foot_speed
        for offset in (0.0, time_offset)
    )
    corrections = list(candidate_joint_corrections(windows.recording.body))
    corrected_speeds = [
        windows.trial_windows(correct_joints=correction.apply).estimate_stance().stance_foot_speed
        for correction in corrections
    ]
    if min(corrected_speeds) < _CORRECTED_SPEED_FRACTION * uncorrected_speed:
        return corrections[int(np.argmin(corrected_speeds))]
    return None


def _report_joint_correction(
    windows: InertialWindows, correction: JointCorrection, diagnoses: list[Diagnosis]
) -> tuple[list[Diagnosis], Recording]:
    """Return the diagnoses and the recording that `check_legs` reports for a joint correction.

    If the corrected stance foot is at rest and level, the correction is advised and applied to the
    recording. Otherwise, the recording is unchanged, and the earlier `diagnoses` are returned, or a
    general one if there are none.
    """
    recording = windows.recording
    encoders = recording.measurements.encoders
    assert encoders
    stance = windows.trial_windows(correct_joints=correction.apply).estimate_stance()
    opening = "according to the IMU and the encoders, the stance feet"
    still_moves = stance.stance_foot_moves(STILL_STANCE_SPEED_RATIO)
    if still_moves or any(_check_sole_tilt(recording.body, stance)):
        message = f"{opening} move less with other signs or another order under [encoders]."
        return diagnoses or [Diagnosis(message, "encoders")], recording
    position = correction.apply(encoders.position)
    diagnosis = Diagnosis(f"{opening} stand still if {correction.advice}.", "encoders")
    return [diagnosis], replace_stream_fields(recording, "encoders", position=position)


def _is_significant(offset: OffsetEstimate, recording: Recording) -> bool:
    """Return whether a time offset is both long enough and certain enough to be reported."""
    assert recording.measurements.imu
    # An IMU that reports instantaneous values, and not means, seems half a period early.
    min_late = max(_MIN_LATE_S, 0.6 * sampling_period(recording.measurements.imu.time))
    is_small = -max(_MIN_EARLY_S, min_late) < offset.value < min_late
    return not (is_small or abs(offset.value) <= _MIN_OFFSET_SIGMAS * offset.sigma)


def _describe_offset(name: str, offset: OffsetEstimate) -> str:
    """Return advice on how to correct the time offset of the named stream."""
    # The less certain the time offset is, the fewer decimals are shown.
    if offset.sigma < 0.005:
        value = round(offset.value, 3)
    else:
        value = round(offset.value, 2 if offset.sigma < 0.03 else 1)
    return (
        f"the {name} are {abs(value):g} s {'late' if value > 0 else 'early'} relative to the IMU. "
        f"Add {-value:g} to time_offset_s under [{name}], or run `simlab sync`."
    )


def _check_sole_tilt(body: Body, stance: StanceEstimate) -> Iterator[Diagnosis]:
    """Check that the soles are level during stance."""
    sole_extents = np.ptp(body.sole_vertices, axis=1)[:, :2]
    tilts = []
    for foot, side in enumerate(SIDES):
        in_stance = stance.weights[..., foot] > _MIN_STANCE_WEIGHT
        if in_stance.mean() < _MIN_STANCE_FRACTION:
            continue
        # A point foot, a line foot or a sole without ankle roll need not be level along every axis.
        # The two entries say whether the sole's x axis and its y axis must be horizontal.
        level_axes = (sole_extents[foot] > 0) & [True, not body.rolling_soles[foot]]
        # The last row of the sole's rotation is the vertical in the sole's axes. Multiplying by
        # `level_axes` removes the tilt that is allowed. If every tilt is allowed, the result is 0°.
        up = np.median(stance.soles.rotation[in_stance][:, foot, 2], axis=0)
        vertical = up[2] if level_axes.any() else 1
        tilt_deg = np.degrees(np.arctan2(np.linalg.norm(up[:2] * level_axes), vertical))
        if tilt_deg > _MAX_SOLE_TILT_DEG:
            tilts.append(f"{tilt_deg:.0f}° on the {side}")
    if tilts:
        yield Diagnosis(
            f"during stance, the soles are tilted by {' and '.join(tilts)}. Unless the ground has "
            "that slope, check the ankles under [encoders]: a parallel ankle's motor angles are not "
            "joint angles. Also check the joints' signs and zero offsets, and mount_rpy_deg under "
            "[imu].",
            "encoders",
        )
