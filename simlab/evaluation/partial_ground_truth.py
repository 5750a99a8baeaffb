"""Score a run against position-only ground truth, at the timestamps of that ground truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.evaluation.accuracy import (
    absolute_trajectory_errors,
    relative_pose_errors,
    squared_errors,
)
from simlab.evaluation.alignment import ALIGNMENTS
from simlab.evaluation.scores import RunScore
from simlab.evaluation.trace import AssociatedTrajectories
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.records.truth import PartialTruth
from simlab.support.arrays import Array


def add_partial_ground_truth_scores(
    score: RunScore, track: PartialTruth, align: str, restarts: Sequence[float] = ()
) -> RunScore:
    """Add the errors that position-only ground truth allows to a run's score.

    Each segment between two of the times in `restarts` is aligned separately.
    """
    assert score.trace
    if align not in ALIGNMENTS:
        raise unknown_name("alignment", align, ALIGNMENTS)
    if align == "se3" or (align == "first" and track.yaw is None):
        raise InputError(f"position-only ground truth cannot give the alignment {align}. Use yaw.")
    rows = np.flatnonzero(is_covered(score.time, track.time))
    segment = np.searchsorted(restarts, track.time[rows], side="right")
    parts = [rows[segment == k] for k in np.unique(segment)]
    parts = [part for part in parts if len(part) > 1]
    if not parts:
        raise InputError("fewer than two ground truth samples lie within the estimated time.")
    pairs = [
        _align_marker(score.trace.base.resampled(score.time, track.time[p]), track, p, align)
        for p in parts
    ]
    time = track.time[np.concatenate(parts)]
    estimated, true = (_concatenate(each) for each in zip(*pairs, strict=True))
    errors = absolute_trajectory_errors(squared_errors(estimated, true))
    metrics = {"ate": {"position_m": errors["position_m"]}}
    if track.position.shape[1] == 3:
        metrics["ate"]["height_m"] = errors["height_m"]
    if track.yaw is not None:
        # The two motions differ only in yaw, so their rotation error is the yaw error.
        metrics["ate"]["yaw_deg"] = errors["rotation_deg"]
        if relative := relative_pose_errors(time, estimated, true, "left", restarts):
            metrics["rpe"] = {
                "yaw_deg": relative["rotation_deg"],
                "position_m": relative["position_m"],
            }
    trace = replace(score.trace, tracked=AssociatedTrajectories(time, estimated, true))
    coverage = coverage_fraction(time, track.time)
    return replace(score, metrics=metrics | score.metrics, trace=trace, coverage=coverage)


def _align_marker(
    base: Motion, track: PartialTruth, rows: Array, align: str
) -> tuple[Motion, Motion]:
    """Return the aligned estimate of the marker's motion, and the corresponding true motion.

    The true motion copies from the estimate whatever the ground truth lacks, so those errors are zero.
    """
    zero = np.zeros(3)
    dimension = track.position.shape[1]
    estimated = base.carry(Motion(track.marker, np.eye(3), zero, zero)[None])
    true = np.pad(track.position[rows], ((0, 0), (0, 3 - dimension)))
    # If the ground truth has no height, the mask sets the estimated height to zero as well.
    estimated = replace(estimated, position=estimated.position * (np.arange(3) < dimension))
    yaw = angles.to_rpy(estimated.rotation)[:, 2]
    yaw_errors = np.zeros(len(rows)) if track.yaw is None else np.unwrap(track.yaw[rows] - yaw)
    if align != "none":
        fitted_rows = slice(1 if align == "first" else None)
        estimated_centre = estimated.position[fitted_rows].mean(axis=0)
        true_centre = true[fitted_rows].mean(axis=0)
        cross_covariance = (true - true_centre).T @ (estimated.position - estimated_centre)
        rotation = angles.about_z(
            yaw_errors[0] if align == "first" else angles.heading(cross_covariance)
        )
        estimated = Motion(true_centre - rotation @ estimated_centre, rotation, zero, zero)[
            None
        ].carry(estimated)
        # The markers' orientation on the base is seldom known, so the yaw gets its own offset.
        yaw_errors = yaw_errors - yaw_errors[fitted_rows].mean()
    return estimated, replace(
        estimated, position=true, rotation=angles.about_z(yaw_errors) @ estimated.rotation
    )


def _concatenate(parts: Sequence[Motion]) -> Motion:
    """Join motions in time, array by array."""
    return Motion(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))
