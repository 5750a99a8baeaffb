"""A log's streams against its truth. Each doubt names the likely cause and the key that mends it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import (
    AngularRateAlignment,
    AngularRateFit,
    mean_specific_force_in_world,
)
from simlab.logs.alignment.stance_windows import STANCE_WINDOW_S, StanceWindows
from simlab.logs.alignment.track_calibration import calibrate_track
from simlab.logs.checks.legs import SWAPPED_FEET_MESSAGE, candidate_joint_corrections
from simlab.logs.preprocessing import motion_from_poses
from simlab.records.motion import GRAVITY
from simlab.records.timestamps import find_gaps, sampling_period
from simlab.records.truth import Truth
from simlab.support.arrays import Array, rms

MAX_UNEXPLAINED_RATE_VARIANCE = (
    0.5  # the share of the gyroscope's variance that may be left for a fit to mean anything
)
_REACH = 30.0  # s: the longest delay that is looked for
_NOISE = 0.001  # m of a foot's travel, that noisy encoders and a rocking sole account for
_LEVEL_DEG = 1.5  # a real accelerometer's bias and mounting account for this much
_LEVEL_FLOOR_DEG = 0.7  # and a motion-capture system's calibration for this


def check_against_ground_truth(recording: Recording) -> list[str]:
    """The feet are checked only once the truth's clock and frames hold, which they depend on."""
    if recording.truth is None:
        return []
    doubts, fit = list[str](), AngularRateFit(0.0, np.eye(3), 1.0, 1.0)
    if recording.measurements.imu:
        turning = AngularRateAlignment(recording)
        best = turning.best_fit(_REACH)
        doubts += _of_gyroscope(recording, turning, best)
        fit = best if doubts and best.unexplained_variance < MAX_UNEXPLAINED_RATE_VARIANCE else fit
        doubts += _of_gravity(recording, fit)
    return [*(doubts or _of_feet(recording)), *_of_velocity(recording.truth)]


def _of_gyroscope(
    recording: Recording, turning: AngularRateAlignment, fit: AngularRateFit
) -> Iterator[str]:
    measured, true = turning.pairs(fit.delay)
    if len(measured) < 40:
        return
    if fit.unexplained_variance >= MAX_UNEXPLAINED_RATE_VARIANCE:
        if rms(measured) > 0.1 or rms(true) > 0.5:
            yield (
                "the gyroscope and the truth's rotation do not agree, at any delay or mounting. "
                "Check the quaternion's order or the unit of rpy under [truth], and that both "
                "are of the same run. `simlab sync` looks for longer delays."
            )
        return
    # A small departure counts only if taking it away leaves much less unexplained.
    clear = fit.unexplained_variance < 0.01
    if abs(np.log(fit.scale)) > (0.05 if clear else 0.35):
        unit = 'Its unit is probably "deg/s"' if 45 < fit.scale < 70 else "Check its unit"
        unit = 'Its unit is probably "rad/s"' if 45 < 1 / fit.scale < 70 else unit
        yield f"the gyroscope reads {fit.scale:.2g} times the truth's rate. {unit}, under [imu]."
    worse = turning.fit_at(0.0).unexplained_variance / max(fit.unexplained_variance, 1e-9)
    least = max(0.007, 0.75 * sampling_period(turning.gyroscope.time))
    if (abs(fit.delay) > max(0.04, least) and worse > 1.3) or (
        abs(fit.delay) > least and worse > 4
    ):
        yield (
            f"the truth is {abs(fit.delay):.3f} s {'late' if fit.delay > 0 else 'early'} against "
            f"the gyroscope. Add {-fit.delay:.3f} to time_offset_s under [truth], or run "
            "`simlab sync`. If it is the IMU's clock that is off, shift [imu] the other way."
        )
    worse = turning.fit_at(fit.delay, np.eye(3)).unexplained_variance / max(
        fit.unexplained_variance, 1e-9
    )
    if np.linalg.det(fit.axes) < 0:
        yield (
            "the gyroscope's axes are a mirror image of the truth's. Check the order and the signs "
            "of its columns under [imu], and the quaternion's order under [truth]."
        )
        return
    turn = np.degrees(np.linalg.norm(so3.log(fit.axes)))
    if (turn > 0.7 and worse > 2.5) or (turn > 10 and worse > 1.3):
        yield (
            f"the truth's axes are turned by {turn:.3g}° against the gyroscope's. If its markers "
            f"sit so on the base, set marker_rpy_deg = {_rpy(fit.axes)} under [truth], or run "
            "`simlab sync`. Else check the quaternion's order, or mount_rpy_deg under [imu]."
        )


def _of_gravity(recording: Recording, fit: AngularRateFit) -> Iterator[str]:
    truth = recording.truth
    assert truth
    if (up := mean_specific_force_in_world(recording, fit.delay, fit.axes)) is None:
        return
    tilt = np.degrees(np.arctan2(np.hypot(*up[:2]), up[2]))
    # The body's own acceleration averages out only as far as its speed changes little.
    gaps, speed = find_gaps(truth.time), min(rms(truth.base.velocity), 2.0)
    own = (
        2
        * speed
        * np.sqrt(1 + len(gaps.index_before))
        / (np.ptp(truth.time) - gaps.missing_s.sum())
    )
    if tilt > _LEVEL_DEG + np.degrees(own / GRAVITY) or (
        tilt > _LEVEL_FLOOR_DEG and _floor_agrees(recording, fit, up)
    ):
        axis = int(np.argmax(np.abs(up)))
        along = tilt > 45 and abs(up[axis]) > 0.98 * np.linalg.norm(up)
        name = f"{'-' if up[axis] < 0 else ''}{'xyz'[axis]}"
        world = f" Its world seems to be {name}-up." if along else ""
        up = np.sign(up) * np.eye(3)[axis] if along else up
        yield (
            f"the truth's up is {tilt:.3g}° from gravity's, which should be along z.{world} Set "
            f"world_rpy_deg = {_rpy(angles.levelling(up))} under [truth], or run `simlab sync`. "
            "Else check the accelerometer's axes and signs under [imu]."
        )


def _floor_agrees(recording: Recording, fit: AngularRateFit, up: Array) -> bool:
    """Whether the stance soles lean as gravity does, which no accelerometer's bias explains."""
    if (stances := StanceWindows.of(recording, fit.delay)) is None:
        return False
    standing = stances.standing(np.linalg.norm(stances.travel(), axis=-1))
    base = stances.base.rotation[:, :1] @ fit.axes.T
    normals = (base @ stances.soles().rotation[:, 0])[standing][:, :2, 2]
    lean = up[:2] / np.linalg.norm(up)
    return bool(len(normals) and rms(np.median(normals, axis=0) - lean) < 0.3 * rms(lean))


def _of_feet(recording: Recording) -> Iterator[str]:
    if (stances := StanceWindows.of(recording)) is None:
        return
    given = stances.restlessness()
    tried = [
        (remedy, each.restlessness()) for remedy, each in candidate_stance_corrections(stances)
    ]
    remedy, best = min(
        tried, key=lambda each: np.where(np.isnan(each[1]), given, each[1])[given > 0].sum()
    )
    found = "the stance feet move at {:.2g} m/s in the truth's world"
    if ((best < 0.7 * given) & (given - best > _NOISE)).any() and not (best > 1.5 * given).any():
        yield f"{found.format(np.nanmax(given) / STANCE_WINDOW_S)}, and stand still if {remedy}."
    elif stances.loaded is not None and stances.loaded.any():
        slide = np.median(np.linalg.norm(stances.travel()[..., :3], axis=-1)[stances.loaded])
        walked = np.median(np.linalg.norm(np.diff(stances.base.position, axis=1), axis=-1))
        if slide > max(0.015, 0.6 * walked):
            yield (
                f"{found.format(slide / STANCE_WINDOW_S)}. Unless they do slide, check the order, the unit and "
                "the signs (reversed) of the joints under [encoders], and the body."
            )


def _of_velocity(truth: Truth) -> Iterator[str]:
    base = truth.base
    derived = motion_from_poses(truth.time, base.position, base.rotation, None, base.velocity)
    if (miss := rms(base.velocity - derived.velocity)) > 0.02 + 0.5 * rms(derived.velocity):
        yield (
            f"the truth's velocity differs from the slope of its position by {miss:.2g} m/s. It must "
            "be in the world's axes: check the unit of velocity under [truth], or leave it out."
        )


def _rpy(rotation: Array) -> list[float]:
    return (np.degrees(angles.to_rpy(rotation)).round(1) + 0.0).tolist()


def candidate_stance_corrections(stances: StanceWindows) -> Iterator[tuple[str, StanceWindows]]:
    """Each mistake that maps often have, with its remedy, and the stances as they are without it."""
    for remedy, mend in candidate_joint_corrections(stances.body):
        yield remedy, replace(stances, joints=mend(stances.joints))
    for scale in _scales(stances):
        base = replace(stances.base, position=stances.base.position / scale)
        remedy = f"the truth's positions are {scale:g} times what they should be. Check their unit"
        yield remedy, replace(stances, base=base)
    if stances.loaded is not None:
        yield SWAPPED_FEET_MESSAGE, replace(stances, loaded=stances.loaded[:, ::-1])
    yield _without_lever(stances)


def _scales(stances: StanceWindows) -> list[float]:
    """Factors on the truth's positions: those of metric units, and any other that the legs show."""
    usual = [1000, 100, 1e-2, 1e-3]
    spans, slides = stances.slides()
    told = np.diff(stances.base.position, axis=1)[spans, 0]
    walked = told - slides
    fitted = np.sum(told * walked) / max(np.sum(walked**2), 1e-12)
    is_new = fitted > 0 and all(not 0.5 < fitted / each < 2 for each in (1, *usual))
    return [*usual, float(f"{fitted:.2g}")] if is_new else usual


def _without_lever(stances: StanceWindows) -> tuple[str, StanceWindows]:
    """Markers at r on the base add (R_end − R_start) r to a sole's travel."""
    spans, slides = stances.slides()
    R = stances.base.rotation
    turns = (R[spans, 1] - R[spans, 0]).reshape(-1, 3)
    lever = np.linalg.lstsq(turns, slides.ravel(), rcond=1e-2)[0]
    base = replace(stances.base, position=stances.base.position - R @ lever)
    remedy = (
        f"the truth follows a point {np.linalg.norm(lever):.2f} m from the base's origin. "
        "`simlab sync` finds marker_xyz_m"
    )
    return remedy, replace(stances, base=base)


def check_partial_ground_truth(recording: Recording) -> tuple[list[str], Recording]:
    """The doubts; and the recording, without the truth's yaw if that is none."""
    if (fit := calibrate_track(recording, 2.0)) is None or recording.track is None:
        return [], recording
    doubts, delay = fit.warnings, fit.values[0]
    if not fit.yaw_agrees:
        recording = replace(recording, track=replace(recording.track, yaw=None))
    if fit.matches_leg_odometry and abs(delay) > max(0.04, 4 * fit.sigmas[0]):
        doubts.append(
            f"the truth is {abs(delay):.2f} s {'late' if delay > 0 else 'early'} against the IMU and "
            f"the legs. Add {-delay:.2f} to time_offset_s under [truth], or run `simlab sync`."
        )
    return doubts, recording
