"""Score a run against partial ground truth, at the timestamps of that ground truth.

Partial ground truth holds the position of one motion-capture marker on the base, with or without its
height, and possibly the base's yaw.
"""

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
    score: RunScore, truth: PartialTruth, align: str, restarts: Sequence[float] = ()
) -> RunScore:
    """Add the errors that partial ground truth allows to a run's score.

    `align` is `none`, `first` (match the first pose) or `yaw` (fit a translation and a yaw).
    Each segment between two of the times in `restarts` is aligned separately. An estimate without
    a full pose cannot be converted to the marker's position, and gets no errors.
    """
    score = replace(score, ground_truth="partial")
    assert score.trace
    estimated_base = score.trace.base
    if estimated_base is None:
        return score
    if align not in ALIGNMENTS:
        raise unknown_name("alignment", align, ALIGNMENTS)
    if align == "se3" or (align == "first" and truth.yaw is None):
        raise InputError(f"position-only ground truth cannot give the alignment {align}. Use yaw.")
    rows = np.flatnonzero(is_covered(score.time, truth.time))
    segment = np.searchsorted(restarts, truth.time[rows], side="right")
    parts = [rows[segment == k] for k in np.unique(segment)]
    parts = [part for part in parts if len(part) > 1]
    if not parts:
        raise InputError("fewer than two ground truth samples lie within the estimated time.")
    pairs = []
    for part in parts:
        base = estimated_base.resampled(score.time, truth.time[part])
        pairs.append(_align_marker(base, truth, part, align))
    time = truth.time[np.concatenate(parts)]
    estimated, true = map(_concatenate, zip(*pairs, strict=True))
    errors = absolute_trajectory_errors(squared_errors(estimated, true))
    metrics = {"ate": {"position_m": errors["position_m"]}}
    if truth.position.shape[1] == 3:
        metrics["ate"]["height_m"] = errors["height_m"]
    if truth.yaw is not None:
        # The two motions differ only in yaw, so their rotation error is the yaw error.
        metrics["ate"]["yaw_deg"] = errors["rotation_deg"]
        if relative := relative_pose_errors(time, estimated, true, "left", restarts):
            yaw_deg, position_m = relative["rotation_deg"], relative["position_m"]
            metrics["rpe"] = {"yaw_deg": yaw_deg, "position_m": position_m}
    trace = replace(score.trace, scored=AssociatedTrajectories(time, estimated, true))
    coverage = coverage_fraction(time, truth.time)
    return replace(score, metrics=metrics | score.metrics, trace=trace, coverage=coverage)


def _align_marker(
    base: Motion, truth: PartialTruth, rows: Array, align: str
) -> tuple[Motion, Motion]:
    """Return the aligned estimate of the marker's motion, and the corresponding true motion.

    `base` is the estimated motion of the base at the samples `rows` of the ground truth.
    The true motion copies from the estimate whatever the ground truth lacks, so those errors are zero.
    """
    zero = np.zeros(3)
    dimension = truth.position.shape[1]
    estimated = base.carry(Motion(truth.marker, np.eye(3), zero, zero)[None])
    true = np.pad(truth.position[rows], ((0, 0), (0, 3 - dimension)))
    # If the ground truth has no height, the mask sets the estimated height to zero as well.
    estimated = replace(estimated, position=estimated.position * (np.arange(3) < dimension))
    yaw = angles.to_rpy(estimated.rotation)[:, 2]
    yaw_errors = np.zeros(len(rows)) if truth.yaw is None else np.unwrap(truth.yaw[rows] - yaw)
    if align != "none":
        fitted_rows = slice(1 if align == "first" else None)
        estimated_centre = estimated.position[fitted_rows].mean(axis=0)
        true_centre = true[fitted_rows].mean(axis=0)
        cross_covariance = (true - true_centre).T @ (estimated.position - estimated_centre)
        yaw_offset = yaw_errors[0] if align == "first" else angles.heading(cross_covariance)
        rotation = angles.about_z(yaw_offset)
        alignment = Motion(true_centre - rotation @ estimated_centre, rotation, zero, zero)
        estimated = alignment[None].carry(estimated)
        # The markers' orientation on the base is seldom known, so the yaw gets its own offset.
        yaw_errors = yaw_errors - yaw_errors[fitted_rows].mean()
    true_rotation = angles.about_z(yaw_errors) @ estimated.rotation
    return estimated, replace(estimated, position=true, rotation=true_rotation)


def _concatenate(parts: Sequence[Motion]) -> Motion:
    """Join motions in time, array by array."""
    arrays_of_parts = [vars(part).values() for part in parts]
    return Motion(*map(np.concatenate, zip(*arrays_of_parts, strict=True)))
