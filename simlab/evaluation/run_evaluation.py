"""Score the trajectory of one run in every quantity that both it and the ground truth have."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.accuracy import (
    absolute_trajectory_errors,
    relative_pose_errors,
    select_errors,
    squared_errors,
)
from simlab.evaluation.alignment import align_trajectory
from simlab.evaluation.covariances import complete_base_state
from simlab.evaluation.derived_velocity import VelocityFilter
from simlab.evaluation.frames import (
    can_score_as_base,
    estimated_base_motion,
    measured_joints,
    true_frame_motion,
    true_quantities,
)
from simlab.evaluation.innovations import nis_terms
from simlab.evaluation.normalised_errors import normalise_errors
from simlab.evaluation.partial_ground_truth import add_partial_ground_truth_scores
from simlab.evaluation.phase_errors import find_support_phases
from simlab.evaluation.restarts import carry_drift, only_integrates_imu
from simlab.evaluation.scores import RunScore
from simlab.evaluation.trace import AssociatedTrajectories, ErrorSeries, Trace
from simlab.evaluation.whole_body import contact_detector_scores, slip_scores, whole_body_scores
from simlab.evaluation.world_frames import is_in_another_world
from simlab.records.estimate import Trajectory, slice_trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE, BIASES, QUANTITIES, list_labels
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.support.arrays import Array
from simlab.support.messages import warn

# These quantities do not change if the estimator's world is shifted or turned about the vertical.
_INDEPENDENT_OF_WORLD = ("tilt", "body_velocity", *BIASES)


def evaluate_run(
    recording: Recording,
    time: Array,
    trajectory: Trajectory,
    provides: Sequence[str],
    side: str,
    restarts: Sequence[float] = (),
    align: str | None = None,
    contact: Array | None = None,
    needs: Collection[str] = ("imu",),
) -> RunScore:
    """Score a valid trajectory. If there is ground truth, only the time that it covers is scored.

    Args:
        recording: The recording that the estimator processed.
        time: The timestamps of the trajectory (s).
        trajectory: The estimator's output.
        provides: The quantities that the estimator provides.
        side: Whether the `left` or the `right` error is computed.
        restarts: The times at which the estimator was restarted (s).
        align: The alignment. The default is none, or `yaw` for partial ground truth.
        contact: The contact flags that the estimator received.
        needs: The streams that the estimator reads. The errors that they cannot correct are carried
            across each restart. NEES uses only the errors since the latest restart, because the
            estimator's covariance starts anew there.
    """
    truth = recording.truth
    if truth is not None and not np.array_equal(truth.time, time):
        covered = is_covered(truth.time, time)
        if covered.sum() < 2:
            raise InputError("fewer than two of its samples have ground truth.")
        time, truth = time[covered], truth.at(time[covered])
        trajectory = slice_trajectory(trajectory, covered)
        contact = None if contact is None else contact[covered]
    output = trajectory
    if truth is not None and restarts:
        true_motion = true_frame_motion(recording, truth, output.frame)
        trajectory = carry_drift(time, output, true_motion, restarts, needs)
    joints = trajectory.joint_positions
    joints = measured_joints(recording, time)[0] if joints is None else joints
    has_pose = "position" in provides and "rotation" in provides
    base = estimated_base_motion(recording, time, trajectory) if has_pose else None
    unaligned = base
    if truth and base and align:
        base = align_trajectory(base, truth.base, align, "the log")
    feet = recording.measurements.feet
    trace = Trace(time, output, base, joints, feet, truth, contact, restarts=tuple(restarts))
    score = RunScore(time, slip_scores(trajectory), nis=nis_terms(trajectory), trace=trace)
    score = replace(score, restarts=len(restarts), errors_are_lower_bounds=bool(restarts))
    if contact is not None:
        score.metrics["detector"] = contact_detector_scores(contact, truth)
    if recording.track:  # This attribute holds partial ground truth.
        if restarts and only_integrates_imu(time, trajectory, restarts):
            warn(
                "an estimator that only integrates the IMU is not scored, because each restart "
                "resets its velocity, and partial ground truth cannot show the error that this removes."
            )
            return replace(score, ground_truth="partial")
        return add_partial_ground_truth_scores(score, recording.track, align or "yaw", restarts)
    if truth is None or recording.truth is None:
        return score

    true_motion = true_frame_motion(recording, truth, trajectory.frame)
    true_values = true_quantities(recording.truth, time, true_motion)
    scored = _scored_quantities(trajectory, true_values, provides)
    velocity_filter = VelocityFilter.for_recording(recording, time)
    if velocity_filter:
        trajectory = velocity_filter.filter_trajectory(trajectory, true_motion, truth)
        if restarts:
            output = velocity_filter.filter_trajectory(output, true_motion, truth)
    output = output if restarts else trajectory
    if base and can_score_as_base(recording, trajectory):
        frame, estimated, true = "base", base, truth.base
        if velocity_filter:
            estimated = replace(base, velocity=velocity_filter.filter_velocity(base.velocity))
    else:
        frame, true = trajectory.frame, true_motion
        estimated = unaligned = complete_base_state(trajectory, true)
        if has_pose and align:
            estimated = align_trajectory(estimated, true, align, "the log")
    if align not in (None, "none"):
        _warn_of_unaligned_quantities(scored, has_pose)
    score = replace(score, frame=frame, coverage=coverage_fraction(time, recording.truth.time))
    score = add_accuracy_scores(score, estimated, true, scored, side, restarts)
    if "position" in scored:
        drift = (true.position - estimated.position)[-1, :2]
        score.metrics["drift"] = {"final_m": float(np.linalg.norm(drift))}
    score = replace(score, phases=find_support_phases(truth))
    score.metrics.update(whole_body_scores(recording, trajectory, truth))
    tested = add_quantity_scores(score, trajectory, true_values, scored, provides, output)
    if has_pose and unaligned and is_in_another_world(tested, unaligned, align):
        score = replace(score, in_another_world=True)
        return add_quantity_scores(score, trajectory, true_values, scored, provides, output)
    return tested


def add_accuracy_scores(
    score: RunScore,
    estimate: Motion,
    truth: Motion,
    scored: Sequence[str],
    side: str,
    restarts: Sequence[float] = (),
) -> RunScore:
    """Add the ATE and the RPE of the `scored` quantities to a run's score."""
    assert score.trace
    if "rotation" not in scored:  # The right error is defined by the estimated rotation.
        side = "left"
    squares = select_errors(squared_errors(estimate, truth, side), scored)
    if not squares:
        return replace(score, ground_truth="full")
    metrics = {"ate": absolute_trajectory_errors(squares)}
    relative = relative_pose_errors(score.time, estimate, truth, side, restarts)
    if relative := select_errors(relative or {}, scored):
        metrics["rpe"] = relative
    return replace(
        score,
        metrics=metrics | score.metrics,
        squared_errors=squares,
        ground_truth="full",
        trace=replace(score.trace, scored=AssociatedTrajectories(score.time, estimate, truth)),
    )


def add_quantity_scores(
    score: RunScore,
    estimate: Trajectory,
    truth: Trajectory,
    scored: Sequence[str],
    provides: Sequence[str],
    output: Trajectory | None = None,
) -> RunScore:
    """Add the normalised errors, and the errors of the quantities that the ATE does not cover.

    Args:
        score: The run's score, to which `add_accuracy_scores` has been applied. If it is
            `in_another_world`, no covariance is tested.
        estimate: The estimate, with its drift carried across any restarts.
        truth: The true values of the same quantities, for the same frame.
        scored: The quantities to score.
        provides: The quantities that enter the verdict. Any other one is tested by itself.
        output: The estimate without the carried drift, on which the covariances are tested. By
            default, it is `estimate`.
    """
    assert score.trace
    tested = [] if score.in_another_world else scored
    output = estimate if output is None else output
    normalised, series = normalise_errors(output, truth, [q for q in tested if q in provides])
    outside_verdict = {}
    squares = dict(score.squared_errors)
    for name in scored:
        if name in tested and name not in provides:
            alone, its_series = normalise_errors(output, truth, [name])
            series |= its_series
            if alone:
                outside_verdict[name] = alone
        quantity = QUANTITIES[name]
        is_in_ate = quantity.field in BASE_STATE
        if name not in series:
            # The error is that of the same frame as in the ATE.
            compared = (
                score.trace.scored[1:] if is_in_ate and score.trace.scored else (estimate, truth)
            )
            values = [getattr(each, quantity.field) for each in compared]
            series[name] = ErrorSeries(quantity.error(*values))
        if not is_in_ate:
            errors = series[name].errors
            if score.restarts:
                errors = quantity.error(*(getattr(x, quantity.field) for x in (estimate, truth)))
            squares[quantity.error_name] = np.sum(errors**2, axis=1)
    trace = replace(
        score.trace, true_values=truth, quantities={name: series[name] for name in scored}
    )
    return replace(
        score,
        squared_errors=squares,
        normalised=normalised,
        outside_verdict=outside_verdict,
        trace=trace,
    )


def _scored_quantities(
    estimate: Trajectory, truth: Trajectory, provides: Sequence[str]
) -> list[str]:
    """Return the provided quantities and the estimated biases that the ground truth also has."""
    return [
        name
        for name, quantity in QUANTITIES.items()
        if (name in provides or name in BIASES)
        and getattr(estimate, quantity.field) is not None
        and getattr(truth, quantity.field) is not None
    ]


def _warn_of_unaligned_quantities(scored: Sequence[str], has_pose: bool) -> None:
    """Warn of the scored quantities that an alignment should change, but is not applied to."""
    unaffected = _INDEPENDENT_OF_WORLD + BASE_STATE if has_pose else _INDEPENDENT_OF_WORLD
    if unaligned := [name for name in scored if name not in unaffected]:
        warn(
            f"the estimate of the {list_labels(unaligned)} is scored without alignment. Only a full "
            "pose and its velocity can be aligned."
        )
