"""Checks of a log's sensors against its ground truth.

Each diagnosis names the likely cause, and the key of the log map that corrects it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import (
    AngularRateAlignment,
    AngularRateFit,
    mean_specific_force_in_world,
)
from simlab.logs.alignment.partial_truth_calibration import calibrate_partial_truth
from simlab.logs.alignment.stance_windows import STANCE_WINDOW_S, StanceWindows
from simlab.logs.checks.legs import SWAPPED_FEET_MESSAGE, candidate_joint_corrections
from simlab.logs.diagnosis import Diagnosis
from simlab.logs.preprocessing import motion_from_poses
from simlab.records.motion import GRAVITY
from simlab.records.timestamps import find_gaps, sampling_period
from simlab.records.truth import Truth
from simlab.support.arrays import Array, rms

# A fit means nothing if it leaves this fraction of the gyroscope's variance unexplained.
MAX_UNEXPLAINED_RATE_VARIANCE = 0.5
# The longest time offsets that are searched, for full and for partial ground truth.
_MAX_OFFSET_S = 30.0
_MAX_PARTIAL_OFFSET_S = 2.0
_MIN_RATE_WINDOWS = 40
_SMALL_OFFSET_S = 0.007
_LARGE_OFFSET_S = 0.04
_DEGREE_RATIOS = (45, 70)  # A ratio of rates in this range is taken for 57.3 degrees per radian.
_IMU_TILT_TOLERANCE_DEG = 1.5  # A real accelerometer's bias and mounting account for this much.
_MOCAP_TILT_TOLERANCE_DEG = 0.7  # A motion-capture system's calibration accounts for this much.
_FOOT_NOISE_M = 0.001  # Encoder noise and a rocking sole account for this much in a window.
_MIN_SLIP_M = 0.015
_METRIC_SCALES = (1000, 100, 1e-2, 1e-3)


def check_against_ground_truth(recording: Recording) -> list[Diagnosis]:
    """Check the ground truth against the gyroscope, gravity, the legs and its own velocity.

    The check of the legs relies on the time offset and the frames, so it runs only if they are right.
    """
    if recording.truth is None:
        return []
    diagnoses: list[Diagnosis] = []
    if recording.measurements.imu:
        alignment = AngularRateAlignment(recording)
        fit = alignment.best_fit(_MAX_OFFSET_S)
        diagnoses += _check_angular_rate(alignment, fit)
        # Gravity is checked with the fitted corrections only if they were advised.
        if not (diagnoses and fit.unexplained_variance < MAX_UNEXPLAINED_RATE_VARIANCE):
            fit = AngularRateFit.identity()
        diagnoses += _check_gravity_direction(recording, fit)
    return [*(diagnoses or _check_stance_feet(recording)), *_check_velocity(recording.truth)]


def check_partial_ground_truth(recording: Recording) -> tuple[list[Diagnosis], Recording]:
    """Check partial ground truth against leg odometry.

    Returns:
        The diagnoses, and the recording. Its ground truth loses a yaw that the gyroscope contradicts.
    """
    fit = calibrate_partial_truth(recording, _MAX_PARTIAL_OFFSET_S)
    if fit is None or recording.track is None:
        return [], recording
    if not fit.yaw_agrees:
        recording = replace(recording, track=replace(recording.track, yaw=None))
    diagnoses = fit.warnings
    offset, offset_sigma = fit.time_offset, fit.sigmas[0]
    if fit.matches_leg_odometry and abs(offset) > max(_LARGE_OFFSET_S, 4 * offset_sigma):
        diagnoses.append(Diagnosis(_describe_offset(offset, 2, "the IMU and the legs"), "truth"))
    return diagnoses, recording


def _describe_offset(offset: float, decimals: int, reference: str) -> str:
    """Return advice for ground truth that is late by `offset` (s) relative to `reference`."""
    return (
        f"the ground truth is {abs(offset):.{decimals}f} s {'late' if offset > 0 else 'early'} "
        f"relative to {reference}. Add {-offset:.{decimals}f} to time_offset_s under [truth], or "
        "run `simlab sync`."
    )


def _format_rpy_deg(rotation: Array) -> str:
    return str((np.degrees(angles.to_rpy(rotation)).round(1) + 0.0).tolist())  # + 0.0 avoids -0.0.


def _check_angular_rate(
    alignment: AngularRateAlignment, fit: AngularRateFit
) -> Iterator[Diagnosis]:
    """Check the gyroscope's scale, the time offset and the axes, or report that nothing fits."""
    gyroscope_rate, true_rate = alignment.paired_rates(fit.time_offset)
    if len(gyroscope_rate) < _MIN_RATE_WINDOWS:
        return
    if fit.unexplained_variance < MAX_UNEXPLAINED_RATE_VARIANCE:
        yield from _check_rate_scale(fit)
        yield from _check_time_offset(alignment, fit)
        yield from _check_marker_rotation(alignment, fit)
    elif rms(gyroscope_rate) > 0.1 or rms(true_rate) > 0.5:  # rad/s. Less may be only noise.
        yield Diagnosis(
            "the gyroscope and the ground truth's rotation do not agree, for any time offset or "
            "mounting. Check the quaternion's order or the unit of rpy under [truth], and that both "
            "are from the same run. `simlab sync` searches longer time offsets.",
            "truth",
        )


def _check_rate_scale(fit: AngularRateFit) -> Iterator[Diagnosis]:
    """Yield a diagnosis if the gyroscope's rates are larger or smaller than the ground truth's."""
    # A small scale error can be trusted only if the fit is otherwise almost perfect.
    tolerance = 0.05 if fit.unexplained_variance < 0.01 else 0.35
    # The logarithm treats a scale and its reciprocal alike.
    if abs(np.log(fit.scale)) > tolerance:
        low, high = _DEGREE_RATIOS
        advice = "Check its unit"
        if low < fit.scale < high:
            advice = 'Its unit is probably "deg/s", so set that'
        elif low < 1 / fit.scale < high:
            advice = 'Its unit is probably "rad/s", so set that'
        finding = f"the gyroscope reads {fit.scale:.2g} times the ground truth's angular rate."
        yield Diagnosis(f"{finding} {advice} under [imu].", "imu")


def _improvement(fit: AngularRateFit, uncorrected: AngularRateFit) -> float:
    """Return the factor by which a correction reduces the unexplained variance."""
    return uncorrected.unexplained_variance / max(fit.unexplained_variance, 1e-9)


def _check_time_offset(alignment: AngularRateAlignment, fit: AngularRateFit) -> Iterator[Diagnosis]:
    """Yield a diagnosis if the ground truth's clock is offset from the gyroscope's.

    The offset must exceed 7 ms and three quarters of a sample. Correcting it must also reduce the
    unexplained variance of the angular velocity, by a factor of 4 for a small offset and 1.3 for a
    large one.
    """
    improvement = _improvement(fit, alignment.fit_at(0.0))
    min_offset = max(_SMALL_OFFSET_S, 0.75 * sampling_period(alignment.gyroscope.time))
    min_improvement = 1.3 if abs(fit.time_offset) > _LARGE_OFFSET_S else 4
    if abs(fit.time_offset) > min_offset and improvement > min_improvement:
        alternative = "If the IMU's clock is at fault, give [imu] the opposite offset instead."
        advice = _describe_offset(fit.time_offset, 3, "the gyroscope")
        yield Diagnosis(f"{advice} {alternative}", "truth")


def _check_marker_rotation(
    alignment: AngularRateAlignment, fit: AngularRateFit
) -> Iterator[Diagnosis]:
    """Yield a diagnosis if the ground truth's axes are mirrored or rotated from the gyroscope's."""
    if np.linalg.det(fit.axes) < 0:
        yield Diagnosis(
            "the gyroscope's axes are a mirror image of the ground truth's. Check the order and the "
            "signs of its columns under [imu], and the quaternion's order under [truth].",
            "imu",
        )
        return
    # The smaller the rotation, the more its correction must improve the fit.
    improvement = _improvement(fit, alignment.fit_at(fit.time_offset, np.eye(3)))
    angle_deg = np.degrees(np.linalg.norm(so3.log(fit.axes)))
    min_improvement = 1.3 if angle_deg > 10 else 2.5
    if angle_deg > _MOCAP_TILT_TOLERANCE_DEG and improvement > min_improvement:
        yield Diagnosis(
            f"the ground truth's axes are rotated by {angle_deg:.3g}° from the gyroscope's. If the "
            f"markers are mounted that way, set marker_rpy_deg = {_format_rpy_deg(fit.axes)} under "
            "[truth], or run `simlab sync`. Otherwise, check the quaternion's order, or "
            "mount_rpy_deg under [imu].",
            "truth",
        )


def _check_gravity_direction(recording: Recording, fit: AngularRateFit) -> Iterator[Diagnosis]:
    """Check that the mean specific force points along the z axis of the ground truth's world."""
    truth = recording.truth
    assert truth
    up = mean_specific_force_in_world(recording, fit.time_offset, fit.axes)
    if up is None:
        return
    tilt_deg = np.degrees(np.arctan2(np.hypot(*up[:2]), up[2]))
    tolerance_deg = _IMU_TILT_TOLERANCE_DEG + np.degrees(_max_mean_acceleration(truth) / GRAVITY)
    # A tilt within the IMU's tolerance is reported only if the stance soles show it too.
    if tilt_deg > tolerance_deg or (
        tilt_deg > _MOCAP_TILT_TOLERANCE_DEG and _soles_confirm_tilt(recording, fit, up)
    ):
        axis = int(np.argmax(np.abs(up)))
        convention = ""
        # If `up` is within about 11° of another axis, the advice uses exactly that axis.
        if tilt_deg > 45 and abs(up[axis]) > 0.98 * np.linalg.norm(up):
            convention = f" Its world seems to be {'-' if up[axis] < 0 else ''}{'xyz'[axis]}-up."
            up = np.sign(up) * np.eye(3)[axis]
        yield Diagnosis(
            f"the ground truth's z axis is {tilt_deg:.3g}° from the vertical.{convention} Set "
            f"world_rpy_deg = {_format_rpy_deg(angles.levelling(up))} under [truth], or run "
            "`simlab sync`. Otherwise, check the accelerometer's axes and signs under [imu].",
            "truth",
        )


def _max_mean_acceleration(truth: Truth) -> float:
    """Return roughly the largest mean acceleration (m/s²) that the body's motion could have.

    Between two gaps, the velocity changes by up to twice the typical speed, which is capped at
    2 m/s. The changes of n such segments add in quadrature, which gives the factor √n.
    """
    gaps = find_gaps(truth.time)
    speed = min(rms(truth.base.velocity), 2.0)
    duration = np.ptp(truth.time) - gaps.missing_s.sum()
    return float(2 * speed * np.sqrt(1 + len(gaps.index_before)) / duration)


def _soles_confirm_tilt(recording: Recording, fit: AngularRateFit, up: Array) -> bool:
    """Return whether the stance soles are tilted in the same way as the mean specific force `up`.

    An accelerometer bias tilts only `up`. If the soles on level ground are tilted too, the ground
    truth's world frame is at fault. Each sole is taken at the start of its window.
    """
    windows = StanceWindows.from_recording(recording, fit.time_offset)
    if windows is None:
        return False
    in_stance = windows.stance_mask(windows.sole_displacements())
    base_rotation = windows.base.rotation[:, :1] @ fit.axes.T
    sole_rotations = (base_rotation @ windows.soles_in_base().rotation[:, 0])[in_stance]
    normals_xy = sole_rotations[:, :2, 2]  # A sole's normal is its z axis.
    up_xy = up[:2] / np.linalg.norm(up)
    # The median normal of the soles must match the horizontal part of `up` to within 30%.
    return bool(len(normals_xy) and rms(np.median(normals_xy, axis=0) - up_xy) < 0.3 * rms(up_xy))


class _StanceCorrection(NamedTuple):
    """A possible mistake in the log map, and the stance windows as they would be without it."""

    advice: str
    stream: str
    windows: StanceWindows


def _check_stance_feet(recording: Recording) -> Iterator[Diagnosis]:
    """Check that the stance feet are at rest in the ground truth's world frame.

    Each likely mistake in the log map is corrected in turn. The best correction is advised if it
    clearly reduces one foot's displacement without clearly increasing the other's. Otherwise, the
    feet are reported only if they move by a large fraction of the base's own displacement.
    """
    windows = StanceWindows.from_recording(recording)
    if windows is None:
        return
    before = windows.mean_stance_displacement()

    def total_displacement(correction: _StanceCorrection) -> float:
        after = correction.windows.mean_stance_displacement()
        # A foot without a result after the correction keeps its earlier value. The test `> 0`
        # leaves out a foot whose earlier value is NaN.
        return float(np.where(np.isnan(after), before, after)[before > 0].sum())

    best = min(_candidate_corrections(windows), key=total_displacement)
    after = best.windows.mean_stance_displacement()
    one_foot_improves = ((after < 0.7 * before) & (before - after > _FOOT_NOISE_M)).any()
    one_foot_worsens = (after > 1.5 * before).any()
    finding = "according to the ground truth, the stance feet move at {:.2g} m/s"
    if one_foot_improves and not one_foot_worsens:
        speed = np.nanmax(before) / STANCE_WINDOW_S
        yield Diagnosis(f"{finding.format(speed)}. They stand still if {best.advice}.", best.stream)
    elif windows.loaded is not None and windows.loaded.any():
        _, foot_steps = windows.stance_translations()
        slip = np.median(np.linalg.norm(foot_steps, axis=-1))
        base_step = np.median(np.linalg.norm(np.diff(windows.base.position, axis=1), axis=-1))
        if slip > max(_MIN_SLIP_M, 0.6 * base_step):
            yield Diagnosis(
                f"{finding.format(slip / STANCE_WINDOW_S)}. Unless they do slip, check the order, "
                "the unit and the signs (reversed) of the joints under [encoders], and the body.",
                "encoders",
            )


def _candidate_corrections(windows: StanceWindows) -> Iterator[_StanceCorrection]:
    """Yield the corrections to try: of joints, position scale, foot order and marker position."""
    for advice, apply in candidate_joint_corrections(windows.body):
        yield _StanceCorrection(advice, "encoders", replace(windows, joints=apply(windows.joints)))
    for scale in _candidate_position_scales(windows):
        base = replace(windows.base, position=windows.base.position / scale)
        mistake = f"the positions under [truth] are {scale:g} times what they should be"
        advice = f"{mistake}. Check their unit"
        yield _StanceCorrection(advice, "truth", replace(windows, base=base))
    if windows.loaded is not None:
        swapped = replace(windows, loaded=windows.loaded[:, ::-1])
        yield _StanceCorrection(SWAPPED_FEET_MESSAGE, "feet", swapped)
    yield _fit_marker_position(windows)


def _candidate_position_scales(windows: StanceWindows) -> list[float]:
    """Return the factors by which the ground truth's positions might be too large.

    These are the ratios between metres, centimetres and millimetres, and the least-squares ratio of
    the ground truth's steps to those of leg odometry.
    """
    indices, foot_steps = windows.stance_translations()
    true_steps = np.diff(windows.base.position, axis=1)[indices, 0]
    # The base's step minus the stance foot's apparent step is the step according to the legs alone.
    odometry_steps = true_steps - foot_steps
    fitted_scale = np.sum(true_steps * odometry_steps) / max(np.sum(odometry_steps**2), 1e-12)
    # The fitted scale is added only if it is not within a factor of 2 of 1 or of a metric scale.
    is_known_scale = any(0.5 < fitted_scale / scale < 2 for scale in (1, *_METRIC_SCALES))
    if fitted_scale > 0 and not is_known_scale:
        return [*_METRIC_SCALES, float(f"{fitted_scale:.2g}")]
    return list(_METRIC_SCALES)


def _fit_marker_position(windows: StanceWindows) -> _StanceCorrection:
    """Fit the markers' lever arm r, which adds (R_end − R_start) r to a sole's translation."""
    indices, foot_steps = windows.stance_translations()
    R = windows.base.rotation
    rotation_changes = (R[indices, 1] - R[indices, 0]).reshape(-1, 3)
    # `rcond` leaves at zero any direction that the base's rotations hardly reveal.
    lever_arm = np.linalg.lstsq(rotation_changes, foot_steps.ravel(), rcond=1e-2)[0]
    base = replace(windows.base, position=windows.base.position - R @ lever_arm)
    advice = (
        f"the ground truth follows a point {np.linalg.norm(lever_arm):.2f} m from the base's origin. "
        "Run `simlab sync` to estimate marker_xyz_m"
    )
    return _StanceCorrection(advice, "truth", replace(windows, base=base))


def _check_velocity(truth: Truth) -> Iterator[Diagnosis]:
    """Check the ground truth's velocity against the derivative of its position.

    The RMS difference may be up to 0.02 m/s plus half of the RMS speed.
    """
    base = truth.base
    derived = motion_from_poses(
        truth.time, base.position, base.rotation, None, base.angular_velocity
    )
    error = rms(base.velocity - derived.velocity)
    if error > 0.02 + 0.5 * rms(derived.velocity):
        yield Diagnosis(
            f"the ground truth's velocity differs from the derivative of its position by {error:.2g} "
            "m/s. It must be in the world frame. Check its unit under [truth], or leave it out.",
            "truth",
        )
