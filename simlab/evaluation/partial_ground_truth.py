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
from simlab.evaluation.restarts import SegmentEnds, chain_segments, split_at_restarts
from simlab.evaluation.scores import RunScore
from simlab.evaluation.trace import AssociatedTrajectories
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.timestamps import coverage_fraction, is_covered
from simlab.records.truth import PartialTruth
from simlab.support.arrays import Array

# Without a true yaw, the heading at each end of a segment is fitted to this much of its path (m).
_HEADING_FIT_DISTANCE_M = 0.5


def add_partial_ground_truth_scores(
    score: RunScore, truth: PartialTruth, align: str, restarts: Sequence[float] = ()
) -> RunScore:
    """Add the errors that partial ground truth allows to a run's score.

    `align` is `none`, `first` (match the first pose) or `yaw` (fit a translation and a yaw).
    The segments between the times in `restarts` are joined, and then aligned as a whole. An estimate
    without a full pose cannot be converted to the marker's position, and gets no errors.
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
    parts = [rows[part] for part in split_at_restarts(truth.time[rows], restarts)]
    parts = [part for part in parts if len(part) > 1]
    if not parts:
        raise InputError("fewer than two ground truth samples lie within the estimated time.")
    markers = [
        _marker_motion(estimated_base.resampled(score.time, truth.time[part]), truth)
        for part in parts
    ]
    marker = _join_segments(markers, truth, parts) if len(parts) > 1 else markers[0]
    rows = np.concatenate(parts)
    time = truth.time[rows]
    estimated, true = _align_marker(marker, truth, rows, align)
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


def _marker_motion(base: Motion, truth: PartialTruth) -> Motion:
    """Return the estimated motion of the marker. Its height is zero if the ground truth has none."""
    zero = np.zeros(3)
    marker = base.carry(Motion(truth.marker, np.eye(3), zero, zero)[None])
    return replace(marker, position=marker.position * (np.arange(3) < truth.position.shape[1]))


def _true_positions(truth: PartialTruth, rows: Array) -> Array:
    """Return the true positions with three coordinates, of which a missing height is zero."""
    return np.pad(truth.position[rows], ((0, 0), (0, 3 - truth.position.shape[1])))


def _join_segments(
    markers: Sequence[Motion], truth: PartialTruth, parts: Sequence[Array]
) -> Motion:
    """Join the estimated motions of the marker, each of which begins in a world frame of its own.

    `parts` holds the rows of the ground truth that belong to each of them.
    """
    paths = [
        (marker.position, _true_positions(truth, rows))
        for marker, rows in zip(markers, parts, strict=True)
    ]
    if truth.yaw is None:
        yaw_errors = [
            _fit_yaw_errors_at_ends(truth.time[rows], *path)
            for rows, path in zip(parts, paths, strict=True)
        ]
    else:
        differences = [
            np.unwrap(angles.to_rpy(marker.rotation)[:, 2] - truth.yaw[rows])
            for marker, rows in zip(markers, parts, strict=True)
        ]
        # The true yaw may have a constant offset, which the directions of travel reveal.
        rotated = [
            angles.about_z(-difference.mean()) @ _cross_covariance(*path)
            for difference, path in zip(differences, paths, strict=True)
        ]
        offset = angles.heading(np.sum(rotated, axis=0))
        yaw_errors = [difference[[0, -1]] + offset for difference in differences]
    ends = [
        SegmentEnds(estimated[[0, -1]], true[[0, -1]], angles.about_z(errors))
        for (estimated, true), errors in zip(paths, yaw_errors, strict=True)
    ]
    pairs = zip(chain_segments(ends), markers, strict=True)
    return _concatenate([transformation[None].carry(marker) for transformation, marker in pairs])


def _fit_yaw_errors_at_ends(time: Array, estimated: Array, true: Array) -> Array:
    """Return the yaw error at the start and at the end of a segment, from its positions alone (rad).

    The error is fitted to the first and to the last part of the path, and extrapolated to the ends.
    A path that is too short for two fits gets the same error at both ends.
    """
    from_start = np.linalg.norm((true - true[0])[:, :2], axis=1)
    from_end = np.linalg.norm((true - true[-1])[:, :2], axis=1)
    if min(from_start.max(), from_end.max()) < _HEADING_FIT_DISTANCE_M:
        return np.full(2, angles.heading(_cross_covariance(estimated, true)))
    distance = min(_HEADING_FIT_DISTANCE_M, from_start.max() / 2, from_end.max() / 2)
    first = slice(np.flatnonzero(from_start >= distance)[0] + 1)
    last = slice(np.flatnonzero(from_end >= distance)[-1], None)
    errors = np.unwrap(
        [angles.heading(_cross_covariance(estimated[rows], true[rows])) for rows in (first, last)]
    )
    middles = np.array([time[first].mean(), time[last].mean()])
    # The lower limit keeps the extrapolation short if the two parts overlap in time.
    rate = (errors[1] - errors[0]) / max(middles[1] - middles[0], np.ptp(time) / 2)
    return np.asarray(errors + rate * (time[[0, -1]] - middles))


def _cross_covariance(first: Array, second: Array) -> Array:
    """Return the matrix whose heading is the yaw that best rotates the second path onto the first."""
    return np.asarray((first - first.mean(axis=0)).T @ (second - second.mean(axis=0)))


def _align_marker(
    estimated: Motion, truth: PartialTruth, rows: Array, align: str
) -> tuple[Motion, Motion]:
    """Return the aligned estimate of the marker's motion, and the corresponding true motion.

    `estimated` is the marker's estimated motion at the samples `rows` of the ground truth.
    The true motion copies from the estimate whatever the ground truth lacks, so those errors are zero.
    """
    zero = np.zeros(3)
    true = _true_positions(truth, rows)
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
