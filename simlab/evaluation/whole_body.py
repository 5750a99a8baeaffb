"""Scores of what an estimate says about joints, feet and contacts."""

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.records.estimate import Trajectory
from simlab.records.motion import SIDES, Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, latest_index, rms

_LOADED = 0.05  # of the weight: above this, a log's force sensor stands in for the true contact


def whole_body_scores(
    recording: Recording, estimate: Trajectory, base: Motion, truth: Truth
) -> dict[str, dict[str, float]]:
    """`truth` is at the estimate's times. A real log's encoders stand in for true joints."""
    body, errors = recording.body, (truth.base.position - base.position)[:, :2]
    scores = {"drift": {"final_m": float(np.linalg.norm(errors[-1]))}}
    true_joints = truth.joint_positions
    if true_joints is None and recording.measurements.encoders:
        true_joints = measured_joints(recording, truth.time)[0]
    if (joints := estimate.joint_positions) is not None and true_joints is not None:
        misses, legs = np.degrees(joints - true_joints), np.union1d(body.leg(0), body.leg(1))
        # A log's segments say nothing of the joints that no IMU shows, and leave them still.
        known = (np.ptp(true_joints, axis=0) > 1e-6) | bool(recording.sensors)
        known[legs] = True
        scores["joints"] = {
            "all_deg": rms(misses[:, known].reshape(-1, 1)),
            "legs_deg": rms(misses[:, legs].reshape(-1, 1)),
            "beyond_limits_deg": float(
                np.degrees(np.max([joints - body.upper, body.lower - joints], initial=0))
            ),
        }
    if (
        estimate.sole_positions is not None
        and truth.feet
        and truth.contact is not None
        and truth.contact.any()
    ):
        scores["feet"] = {
            "sliding_m": _sliding(estimate.sole_positions - truth.feet.position, truth.contact)
        }
    vertices = estimate.vertex_contact is not None
    detected, true = (
        each.vertex_contact if vertices else each.contact for each in (estimate, truth)
    )
    if true is None and not vertices and (feet := recording.measurements.feet):
        true = feet.wrench[latest_index(feet.time, truth.time), :, 2] > _LOADED * body.weight
    if detected is not None and true is not None and detected.any() and true.any():
        hits = np.sum(detected & true)
        scores["contact"] = {
            "precision": float(hits / detected.sum()),
            "recall": float(hits / true.sum()),
            "agreement": float(np.mean(detected == true)),
        }
    return scores


def contact_detector_scores(contact: Array, truth: Truth | None) -> dict[str, float]:
    """Shares of the samples: in which each foot was found standing and, by a simulation's truth,
    in which a foot was found rightly, was found standing in the air, and none was found at all."""
    shares = {f"{side}_share": float(contact[:, i].mean()) for i, side in enumerate(SIDES)}
    if truth is None or truth.contact is None:
        return shares
    true = truth.contact.astype(bool)
    return shares | {
        "agreement": float(np.mean(contact == true)),
        "in_air": float(np.mean((contact & ~true).any(axis=1))),
        "none_found": float(np.mean(true.any(axis=1) & ~contact.any(axis=1))),
    }


def slip_scores(estimate: Trajectory) -> dict[str, dict[str, float]]:
    """How often an estimator declared a slip, and for what share of its samples. It needs no truth."""
    if estimate.slipping is None:
        return {}
    onsets = np.diff(estimate.slipping.astype(int), prepend=0) > 0
    return {"slip": {"count": float(onsets.sum()), "share": float(estimate.slipping.mean())}}


def _sliding(errors: Array, contact: Array) -> float:
    """How far the estimated soles have moved along the ground since touchdown, beyond the true ones."""
    steps = np.arange(len(contact))[:, None]
    touchdown = np.maximum.accumulate(np.where(contact, 0, steps + 1), axis=0).clip(
        max=len(contact) - 1
    )
    return rms((errors - errors[touchdown, [0, 1]])[contact][:, :2])
