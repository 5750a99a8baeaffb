"""Warn about implausible contact detection and estimates. Most checks need no ground truth."""

from collections.abc import Iterator, Sequence

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.evaluation.scores import Score
from simlab.evaluation.trace import Trace
from simlab.logs.checks.stance import MIN_CARRIED_M
from simlab.records.motion import SIDES, Motion
from simlab.support.messages import warn

_NEVER_FRACTION = 0.01  # Contact in a smaller fraction of the samples counts as never.
# A detector may be seriously wrong in at most this fraction of the samples.
_MAX_WRONG_FRACTION = 0.1
# A foot is lifted if it is higher than the other by this fraction of the leg length.
_LIFTED_HEIGHT = 0.015
# The height may change by these fractions of the leg length and of the distance travelled, summed.
_CLIMB_PER_LEG_LENGTH = 0.25
_CLIMB_PER_DISTANCE = 0.03
# The feet's height is checked in those seconds that have at least this fraction of foot contact.
_MIN_CONTACT_FRACTION = 0.1
_MAX_HUMAN_SPEED = 13.0  # No human runs faster than this (m/s).
_MAX_FLIGHT_S = 2.0  # No human stays in the air for longer than this.
_MAX_SAMPLES = 5000
_STILL_JOINT_RAD = 0.005
_CONTACT_ADVICE = (
    "Check the thresholds under [contact] in the tuning, and the forces' offsets, or --contact."
)


def run_sanity_checks(
    scores: Sequence[Score], body: Body, detector: str | None, source: str
) -> None:
    """Check the first run of each estimator, and give a warning for each problem."""
    # Estimators with joint scores estimate the whole body, and are left out of the first checks.
    legged = [
        (score, score.trace)
        for score in scores
        if score.trace and score.trace.base and "joints" not in score.metrics and body.leg_length
    ]
    with_detector = [(score, trace) for score, trace in legged if "detector" in score.metrics]
    # All estimators share one detector, so it is checked only once.
    if with_detector and not _travels_with_still_joints(with_detector[0][1]):
        score, trace = with_detector[0]
        problems = _check_contact_detection(
            score.metrics["detector"], _estimated_soles(body, trace), body
        )
        if problem := next(problems, None):
            warn(f"{source}: contact from {detector} {problem}. {_CONTACT_ADVICE}")
    for score, trace in legged:
        # The check is skipped if the height error is scored, or if the estimator ignores the feet.
        if "height_m" not in (score.ate or ()) and trace.contact is not None:
            for problem in _check_floor_height(trace, _estimated_soles(body, trace), body):
                warn(f"{source}: {score.estimator}'s estimate leaves the floor: {problem}")
    # A whole-body estimate is checked for plausibility only if there is no ground truth.
    for score in scores:
        first = score.trace
        if not (first and first.base) or first.truth or first.estimate.joint_positions is None:
            continue
        for problem in _check_human_motion(first, body):
            warn(f"{source}: {score.estimator}'s estimate {problem}")


def _travels_with_still_joints(trace: Trace) -> bool:
    """Return whether the base truly travels while the joints stay still, as it does on a gantry.

    No foot is loaded then, so a detector that finds no contact is right. This tests the whole run,
    whereas the checks of a log's kinematics test short windows.
    """
    if not trace.truth or trace.joints.std(axis=0).max() > _STILL_JOINT_RAD:
        return False
    return bool(np.ptp(trace.truth.base.position, axis=0).max() > MIN_CARRIED_M)


def _check_human_motion(trace: Trace, body: Body) -> Iterator[str]:
    """Yield the problems of a suit estimator's trajectory that no human could have performed."""
    assert trace.base
    speed = np.linalg.norm(trace.base.velocity, axis=1)
    if speed.max() > _MAX_HUMAN_SPEED:
        first_time = trace.time[np.argmax(speed > _MAX_HUMAN_SPEED)]
        yield (
            f"passes {_MAX_HUMAN_SPEED:.0f} m/s at t = {first_time:.1f} s, which no human does. "
            "Check the IMUs."
        )
    if trace.estimate.contact is not None:
        # The first and the last time are added, so that a flight at either end is found too.
        contact_times = np.concatenate(
            [trace.time[:1], trace.time[trace.estimate.contact.any(axis=1)], trace.time[-1:]]
        )
        flight_s = np.diff(contact_times)
        if flight_s.max() > _MAX_FLIGHT_S:
            yield (
                f"has no foot standing for {flight_s.max():.1f} s from t = "
                f"{contact_times[np.argmax(flight_s)]:.1f} s, and drifts freely there. "
                "Check the IMUs on the feet."
            )
    for problem in _check_floor_height(trace, _estimated_soles(body, trace), body):
        yield f"leaves the floor: {problem}"


def _estimated_soles(body: Body, trace: Trace) -> Motion:
    """Return the estimated motion of the soles at a subset of the samples."""
    assert trace.base
    rows = _checked_rows(trace)
    return trace.base[rows].carry(body.kinematics(SOLES, trace.joints[rows]))


def _checked_rows(trace: Trace) -> slice:
    return slice(None, None, len(trace.time) // _MAX_SAMPLES + 1)


def _check_contact_detection(
    statistics: dict[str, float], soles: Motion, body: Body
) -> Iterator[str]:
    """Yield a phrase for each problem of a contact detector.

    Args:
        statistics: Fractions of the samples. `left_share` and `right_share` count those in which the
            detector reports contact. With ground truth, `in_air` counts those in which it reports a
            foot that is in the air, and `none_found` those in which it misses every stance foot.
        soles: The estimated motion of the soles.
        body: The robot or human.
    """
    contact_fractions = [statistics[f"{side}_share"] for side in SIDES]
    if max(contact_fractions) < _NEVER_FRACTION:
        yield "is never found, so no foot ever corrects the estimate"
    left_above_right = -np.diff(soles.position[..., 2], axis=1)[:, 0] / body.leg_length
    for side, fraction, relative_height in zip(
        SIDES, contact_fractions, (left_above_right, -left_above_right), strict=True
    ):
        lifted_fraction = np.mean(relative_height > _LIFTED_HEIGHT)
        lower_fraction = np.mean(relative_height < -_LIFTED_HEIGHT)
        if fraction < _NEVER_FRACTION and lower_fraction > 0.05:
            yield f"is never found for the {side} foot, though it is at times the lower one"
        if fraction > 1 - _NEVER_FRACTION and 0.05 < lifted_fraction < 0.9:
            yield f"is always found for the {side} foot, though it is lifted at times"
    if statistics.get("in_air", 0) + statistics.get("none_found", 0) > _MAX_WRONG_FRACTION:
        fraction, fault = max(
            (statistics["in_air"], "a foot in the air is taken to stand"),
            (statistics["none_found"], "no foot is taken to stand, though one does"),
        )
        yield (
            f"agrees with ground truth in only {statistics['agreement']:.0%} of the feet's "
            f"samples. For {fraction:.0%} of the time, {fault}"
        )


def _check_floor_height(trace: Trace, estimated_soles: Motion, body: Body) -> Iterator[str]:
    """Yield a problem if the feet climb or sink further than the slope of the stance sole explains.

    Args:
        trace: The estimator's output, of which the duration and the detected contacts are used.
        estimated_soles: The motion of both soles in the world, according to the estimator.
        body: The body, whose leg length scales the allowed change of height.
    """
    lower_foot = np.argmin(estimated_soles.position[..., 2], axis=1)
    stance_sole = estimated_soles[np.arange(len(lower_foot)), lower_foot]
    second_boundaries = np.linspace(0, len(lower_foot), int(np.ptp(trace.time)) + 1, dtype=int)
    if len(second_boundaries) < 3:
        return
    # Take the median of each second, which removes the rolling of the foot in a step.
    rows_by_second = np.split(np.arange(len(lower_foot)), np.unique(second_boundaries[1:-1]))
    seconds = list(range(len(rows_by_second)))
    if trace.contact is not None:
        # The feet of a fallen body may truly be in the air, so seconds without contact are left out.
        has_contact = np.asarray(trace.contact[_checked_rows(trace)].any(axis=1))
        fractions = [has_contact[rows].mean() for rows in rows_by_second]
        seconds = [second for second in seconds if fractions[second] >= _MIN_CONTACT_FRACTION]
    if len(seconds) < 2:
        return
    soles_by_second = [stance_sole[rows_by_second[second]] for second in seconds]
    positions = np.array([np.median(sole.position, axis=0) for sole in soles_by_second])
    normals = np.array([np.median(sole.rotation[..., 2], axis=0) for sole in soles_by_second])
    displacements = np.diff(positions, axis=0)
    climb = positions[:, 2] - positions[0, 2]
    # A displacement along a slope is perpendicular to the sole's normal. So the components along the
    # normal add up to the change of height that the slope does not explain.
    unexplained_climb = np.cumsum(np.sum(displacements * (normals[1:] + normals[:-1]) / 2, axis=1))
    distance = np.linalg.norm(displacements[:, :2], axis=1).sum()
    allowed = _CLIMB_PER_LEG_LENGTH * body.leg_length + _CLIMB_PER_DISTANCE * distance
    # Both the climb and its unexplained part must be large, so the smaller of the two is tested.
    worst = int(np.argmax(np.minimum(np.abs(climb[1:]), np.abs(unexplained_climb))))
    height = climb[1 + worst]
    elapsed = seconds[1 + worst] - seconds[0]
    if min(abs(height), abs(unexplained_climb[worst])) > allowed:
        yield (
            f"its feet {'rise' if height > 0 else 'sink'} by {abs(height):.2g} m in {elapsed} s. "
            "Unless the body takes stairs, check the contact, the ankles and the IMU's mounting. "
            "`simlab calibrate` can fit a robot's joint offsets and its IMU's mounting."
        )
