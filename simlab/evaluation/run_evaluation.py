"""Score the trajectory of one run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.accuracy import (
    absolute_trajectory_errors,
    relative_pose_errors,
    squared_errors,
)
from simlab.evaluation.alignment import align_trajectory
from simlab.evaluation.frames import estimated_base_motion, measured_joints, true_frame_motion
from simlab.evaluation.innovations import nis_terms
from simlab.evaluation.nees import nees, normalised_axis_errors
from simlab.evaluation.partial_ground_truth import add_partial_ground_truth_scores
from simlab.evaluation.scores import RunScore
from simlab.evaluation.trace import Trace
from simlab.evaluation.whole_body import contact_detector_scores, slip_scores, whole_body_scores
from simlab.records.conventions import Convention, NavigationState
from simlab.records.estimate import Trajectory, estimate_arrays, slice_trajectory
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.support.arrays import MAX_MAGNITUDE, Array, transposed


def find_first_invalid_sample(trajectory: Trajectory) -> tuple[int, str] | None:
    """Return the index of the first finite but invalid estimate and the reason, or None."""
    rotation, covariance = trajectory.rotation, trajectory.covariance
    # Each entry maps a reason to whether each sample is invalid for that reason.
    checks = {}
    for name, values in estimate_arrays(trajectory).items():
        magnitudes = np.abs(values).reshape(len(values), -1).max(axis=1)
        if magnitudes.max() > MAX_MAGNITUDE:
            checks[f"its {name} has blown up"] = magnitudes > MAX_MAGNITUDE
    if not checks:  # Huge values could overflow the products below.
        deviation = np.abs(transposed(rotation) @ rotation - np.eye(3)).max(axis=(1, 2))
        not_orthonormal = deviation > 1e-3
        # This triple product is the determinant, which is negative for a reflection.
        handedness = np.sum(np.cross(rotation[:, 0], rotation[:, 1]) * rotation[:, 2], axis=1)
        checks["its rotation is not a rotation matrix"] = not_orthonormal | (handedness < 0)
    if covariance is not None:
        # The NEES of a zero error is computed only because it is NaN for an invalid covariance.
        singular = np.isnan(nees(np.zeros((len(rotation), 9)), covariance)[:, 0])
        checks["its covariance is not symmetric and positive definite"] = singular
    if trajectory.nis is not None:
        checks["its NIS is negative"] = (trajectory.nis < 0) | (trajectory.nis_dimension < 0)
    failures = [(int(np.argmax(bad)), reason) for reason, bad in checks.items() if bad.any()]
    return min(failures, default=None)


def evaluate_run(
    recording: Recording,
    time: Array,
    trajectory: Trajectory,
    side: str,
    restarts: Sequence[float] = (),
    align: str | None = None,
    contact: Array | None = None,
) -> RunScore:
    """Score a valid trajectory. If there is ground truth, only the time that it covers is scored.

    Args:
        recording: The recording that the estimator processed.
        time: The timestamps of the trajectory (s).
        trajectory: The estimator's output.
        side: Whether the `left` or the `right` error is computed.
        restarts: The times at which the estimator was restarted (s).
        align: The alignment. The default is none, or `yaw` for partial ground truth.
        contact: The contact flags that the estimator received.
    """
    truth = recording.truth
    if truth is not None and not np.array_equal(truth.time, time):
        covered = is_covered(truth.time, time)
        if covered.sum() < 2:
            raise InputError("fewer than two of its samples have ground truth.")
        time, truth = time[covered], truth.at(time[covered])
        trajectory = slice_trajectory(trajectory, covered)
        contact = None if contact is None else contact[covered]
    joints = trajectory.joint_positions
    joints = measured_joints(recording, time)[0] if joints is None else joints
    base = estimated_base_motion(recording, time, trajectory)
    if truth and align:
        base = align_trajectory(base, truth.base, align, "the log")
    feet = recording.measurements.feet
    trace = Trace(time, trajectory, base, joints, feet, truth, contact=contact)
    score = RunScore(time, slip_scores(trajectory), nis=nis_terms(trajectory), trace=trace)
    if contact is not None:
        score.metrics["detector"] = contact_detector_scores(contact, truth)
    if recording.track:  # This attribute holds partial ground truth.
        return add_partial_ground_truth_scores(score, recording.track, align or "yaw", restarts)
    if truth is None or recording.truth is None:
        return score
    coverage = coverage_fraction(time, recording.truth.time)
    score = add_accuracy_scores(replace(score, coverage=coverage), base, truth.base, side, restarts)
    score.metrics.update(whole_body_scores(recording, trajectory, base, truth))
    if trajectory.covariance is None:
        return score
    true_motion = true_frame_motion(recording, truth, trajectory.frame)
    return add_consistency_scores(score, trajectory, true_motion)


def add_accuracy_scores(
    score: RunScore,
    estimate: NavigationState,
    truth: NavigationState,
    side: str,
    restarts: Sequence[float] = (),
) -> RunScore:
    """Add the ATE and the RPE to a run's score."""
    squares = squared_errors(estimate, truth, side)
    metrics = {"ate": absolute_trajectory_errors(squares)}
    if relative := relative_pose_errors(score.time, estimate, truth, side, restarts):
        metrics["rpe"] = relative
    return replace(score, metrics=metrics | score.metrics, squared_errors=squares)


def add_consistency_scores(
    score: RunScore, estimate: Trajectory, truth: NavigationState
) -> RunScore:
    """Add the NEES and the normalised errors along the world axes to a run's score."""
    assert score.trace and estimate.covariance is not None
    convention, covariance = Convention.named(estimate.convention), estimate.covariance
    errors = convention.error(estimate, truth)[:, : covariance.shape[-1]]
    with np.errstate(all="ignore"):  # An invalid covariance is reported through the NEES.
        # The einsum takes the diagonal of each covariance.
        sigmas = np.sqrt(np.einsum("tii->ti", covariance))
    axes = normalised_axis_errors(errors, covariance, convention, truth)
    trace = replace(score.trace, errors=errors, sigmas=sigmas)
    return replace(score, nees=nees(errors, covariance), axes=axes, trace=trace)
