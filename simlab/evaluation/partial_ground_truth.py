"""Scoring against a partial truth: what it has, at its own stamps."""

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
    """The traced base against a track. Each stretch between `restarts` is aligned alone."""
    assert score.trace
    if align not in ALIGNMENTS:
        raise unknown_name("alignment", align, ALIGNMENTS)
    if align == "se3" or (align == "first" and track.yaw is None):
        raise InputError(f"this truth is partial, and cannot give the alignment {align}. Use yaw.")
    rows = np.flatnonzero(is_covered(score.time, track.time))
    stretch = np.searchsorted(restarts, track.time[rows], side="right")
    parts = [each for k in np.unique(stretch) if len(each := rows[stretch == k]) > 1]
    if not parts:
        raise InputError("fewer than two samples of the truth lie within its time.")
    pairs = [
        _paired(score.trace.base.resampled(score.time, track.time[p]), track, p, align)
        for p in parts
    ]
    time = track.time[np.concatenate(parts)]
    ours, theirs = (_joined(each) for each in zip(*pairs, strict=True))
    errors = absolute_trajectory_errors(squared_errors(ours, theirs))
    metrics = {"ate": {"position_m": errors["position_m"]}}
    if track.position.shape[1] == 3:
        metrics["ate"]["height_m"] = errors["height_m"]
    if track.yaw is not None:
        metrics["ate"]["yaw_deg"] = errors["rotation_deg"]
        if relative := relative_pose_errors(time, ours, theirs, "left", restarts):
            metrics["rpe"] = {
                "yaw_deg": relative["rotation_deg"],
                "position_m": relative["position_m"],
            }
    trace = replace(score.trace, tracked=AssociatedTrajectories(time, ours, theirs))
    share = coverage_fraction(time, track.time)
    return replace(score, metrics=metrics | score.metrics, trace=trace, coverage=share)


def _paired(base: Motion, track: PartialTruth, rows: Array, align: str) -> tuple[Motion, Motion]:
    """The marker as estimated and aligned; and the same with what the track has put in its place."""
    still, size = np.zeros(3), track.position.shape[1]
    ours = base.carry(Motion(track.marker, np.eye(3), still, still)[None])
    true = np.pad(track.position[rows], ((0, 0), (0, 3 - size)))
    ours = replace(ours, position=ours.position * (np.arange(3) < size))
    yaw = angles.to_rpy(ours.rotation)[:, 2]
    misses = np.zeros(len(rows)) if track.yaw is None else np.unwrap(track.yaw[rows] - yaw)
    if align != "none":
        fixed = slice(1 if align == "first" else None)
        here, there = ours.position[fixed].mean(axis=0), true[fixed].mean(axis=0)
        moment = (true - there).T @ (ours.position - here)
        turn = angles.about_z(misses[0] if align == "first" else angles.heading(moment))
        ours = Motion(there - turn @ here, turn, still, still)[None].carry(ours)
        # How the markers face on the base is seldom known, so the fit gives yaw a turn of its own.
        misses = misses - misses[fixed].mean()
    return ours, replace(ours, position=true, rotation=angles.about_z(misses) @ ours.rotation)


def _joined(parts: Sequence[Motion]) -> Motion:
    return Motion(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))
