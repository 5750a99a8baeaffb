"""Score the estimated joints, feet and contacts."""

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.records.estimate import Trajectory
from simlab.records.motion import SIDES
from simlab.records.truth import Truth
from simlab.support.arrays import Array, latest_index, rms

# In a real log, a foot counts as truly in contact if it carries this fraction of the weight.
_CONTACT_WEIGHT_FRACTION = 0.05


def whole_body_scores(
    recording: Recording, estimate: Trajectory, truth: Truth
) -> dict[str, dict[str, float]]:
    """Return the scores of any estimated joints, soles and contacts.

    `truth` must be sampled at the estimate's times. For a real log, the encoders and the force sensors
    take the place of the true joints and contacts.
    """
    body = recording.body
    scores = {}
    true_joints = truth.joint_positions
    if true_joints is None and recording.measurements.encoders:
        true_joints = measured_joints(recording, truth.time)[0]
    if (joints := estimate.joint_positions) is not None and true_joints is not None:
        errors_deg = np.degrees(joints - true_joints)
        legs = np.union1d(body.leg(0), body.leg(1))
        # In a real log, a joint that never moves was not measured, and is not scored. Only a
        # simulated recording has `sensors`, and all of its joints count.
        is_measured = (np.ptp(true_joints, axis=0) > 1e-6) | bool(recording.sensors)
        is_measured[legs] = True
        beyond_limits = np.max([joints - body.upper, body.lower - joints], initial=0)
        scores["joints"] = {
            "all_deg": rms(errors_deg[:, is_measured].reshape(-1, 1)),
            "legs_deg": rms(errors_deg[:, legs].reshape(-1, 1)),
            "beyond_limits_deg": float(np.degrees(beyond_limits)),
        }
    has_stance = truth.contact is not None and truth.contact.any()
    if estimate.sole_positions is not None and truth.feet and has_stance:
        sole_errors = estimate.sole_positions - truth.feet.position
        scores["feet"] = {"sliding_m": _sliding(sole_errors, np.asarray(truth.contact))}
    if contact_scores := _estimated_contact_scores(recording, estimate, truth):
        scores["contact"] = contact_scores
    return scores


def _estimated_contact_scores(
    recording: Recording, estimate: Trajectory, truth: Truth
) -> dict[str, float]:
    """Return the precision, recall and agreement of the contacts, or nothing if they are unknown.

    The corners of the soles are compared if the estimator reports them, and whole feet otherwise.
    """
    detected, true = estimate.contact, truth.contact
    if estimate.vertex_contact is not None:
        detected, true = estimate.vertex_contact, truth.vertex_contact
    elif true is None and (feet := recording.measurements.feet):
        normal_forces = feet.wrench[latest_index(feet.time, truth.time), :, 2]
        true = normal_forces > _CONTACT_WEIGHT_FRACTION * recording.body.weight
    if detected is None or true is None or not (detected.any() and true.any()):
        return {}
    true_positives = np.sum(detected & true)
    return {
        "precision": float(true_positives / detected.sum()),
        "recall": float(true_positives / true.sum()),
        "agreement": float(np.mean(detected == true)),
    }


def contact_detector_scores(contact: Array, truth: Truth | None) -> dict[str, float]:
    """Return the contact detector's statistics, each as a fraction of the samples.

    `left_share` and `right_share` say how often each foot was detected in contact. With simulated
    ground truth, `agreement` counts correct flags, `in_air` counts samples with a false contact, and
    `none_found` counts samples in which a foot was in contact but none was detected. These last
    two ignore the samples in which other links touch the ground, because the feet then carry little.
    """
    shares = {f"{side}_share": float(contact[:, i].mean()) for i, side in enumerate(SIDES)}
    if truth is None or truth.contact is None:
        return shares
    true = truth.contact.astype(bool)
    is_counted = ~truth.on_other_links
    return shares | {
        "agreement": float(np.mean(contact == true)),
        "in_air": float(np.mean(is_counted & (contact & ~true).any(axis=1))),
        "none_found": float(np.mean(is_counted & true.any(axis=1) & ~contact.any(axis=1))),
    }


def slip_scores(estimate: Trajectory) -> dict[str, dict[str, float]]:
    """Return the number of slips that the estimator detected, and the fraction of samples in them."""
    if estimate.slipping is None:
        return {}
    onsets = np.diff(estimate.slipping.astype(int), prepend=0) > 0
    return {"slip": {"count": float(onsets.sum()), "share": float(estimate.slipping.mean())}}


def _sliding(errors: Array, contact: Array) -> float:
    """Return the RMS horizontal change in the position errors of the soles since their touchdown."""
    steps = np.arange(len(contact))[:, None]
    # For each sample and foot, find the index that follows the foot's latest sample in the air.
    # During a contact, this is the index of its touchdown.
    touchdown = np.maximum.accumulate(np.where(contact, 0, steps + 1), axis=0)
    errors_at_touchdown = errors[touchdown.clip(max=len(contact) - 1), [0, 1]]
    return rms((errors - errors_at_touchdown)[contact][:, :2])
