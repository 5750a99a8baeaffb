"""Score an estimated trajectory against facts that the user has stated about a log.

The errors are measured at the feet, because the base also moves when the body sways or crouches.
None of them depends on the origin or the heading of the estimator's world.
"""

import numpy as np

from simlab.bodies.body import SOLES
from simlab.bodies.recording import Recording
from simlab.evaluation.frames import estimated_base_motion
from simlab.evaluation.restarts import split_at_restarts
from simlab.evaluation.trace import Trace
from simlab.records.estimate import slice_trajectory
from simlab.records.motion import Motion
from simlab.records.stated_facts import StatedFacts
from simlab.support.arrays import Array, rotate
from simlab.support.messages import warn

# An estimate may omit this much of the log's start and end without a warning (s).
_NEGLIGIBLE_OMISSION_S = 0.1
_MAX_OMISSION_S = 1.0  # If it omits more, its end points are not those of the log.
_FLOOR_WINDOW_S = 0.5  # The floor's height is estimated over this time at each end of a segment.
# The soles' lowest corner is above the floor in flight, so a low quantile of its height is used.
_FLOOR_QUANTILE = 0.25
_MIN_FLOOR_COVERAGE = 0.8  # The height drift must be observed over this fraction of the log.


def score_stated_facts(
    facts: StatedFacts, recording: Recording, trace: Trace, where: str
) -> dict[str, float]:
    """Return the size of the error (m) with respect to each stated fact.

    A fact that cannot be scored is left out, with a warning that begins with `where`.
    """
    if not any(facts.model_dump().values()):
        return {}
    if trace.base is None:
        warn(f"{where} is not scored on [facts], because it does not estimate the full pose.")
        return {}
    errors = {}
    if facts.closed_loop or facts.distance_m:
        distance = _measure_distance(recording, trace, where)
        if distance is not None and facts.distance_m:
            errors["distance_error_m"] = abs(distance - facts.distance_m)
        elif distance is not None:
            errors["end_point_m"] = distance
    if facts.level_floor:
        drift = _measure_height_drift(recording, trace, where)
        if drift is not None:
            errors["height_drift_m"] = drift
    return errors


def _measure_distance(recording: Recording, trace: Trace, where: str) -> float | None:
    """Return the estimated horizontal distance from the log's start to its end (m), if it is known."""
    start, end = recording.measurements.time_span
    omitted_s = (trace.time[0] - start) + (end - trace.time[-1])
    not_scored = f"{where} is not scored on the distance from the start to the end, because"
    if trace.restarts:
        warn(f"{not_scored} the motion during the gaps of the log is unknown.")
        return None
    if omitted_s > _MAX_OMISSION_S:
        warn(f"{not_scored} its estimate omits {omitted_s:.3g} s at the ends of the log.")
        return None
    if omitted_s > _NEGLIGIBLE_OMISSION_S:
        warn(
            f"{where} omits {omitted_s:.3g} s at the ends of the log. Its distance from the start to "
            "the end is right only if the body stood still in that time."
        )
    ends = np.array([0, len(trace.time) - 1])
    positions = trace.estimate.position[ends]
    if _knows_legs(recording, trace):
        positions = _estimated_soles(recording, trace, ends).position.mean(axis=1)
    return float(np.linalg.norm((positions[1] - positions[0])[:2]))


def _measure_height_drift(recording: Recording, trace: Trace, where: str) -> float | None:
    """Return how far the estimated floor rises or sinks (m), summed over the gap-free segments."""
    not_scored = f"{where} is not scored on the height drift, because"
    if not _knows_legs(recording, trace):
        warn(f"{not_scored} the height of the feet is unknown without joint angles.")
        return None
    drift = observed_s = 0.0
    for rows in split_at_restarts(trace.time, trace.restarts):
        time = trace.time[rows]
        if np.ptp(time) >= 2 * _FLOOR_WINDOW_S:
            first = _floor_height(recording, trace, rows[time <= time[0] + _FLOOR_WINDOW_S])
            last = _floor_height(recording, trace, rows[time >= time[-1] - _FLOOR_WINDOW_S])
            drift += last - first
            observed_s += np.ptp(time) - _FLOOR_WINDOW_S  # This is the time between the windows.
    start, end = recording.measurements.time_span
    coverage = observed_s / max(end - start - _FLOOR_WINDOW_S, _FLOOR_WINDOW_S)
    if coverage < _MIN_FLOOR_COVERAGE:
        warn(f"{not_scored} it can be observed over only {coverage:.0%} of the log.")
        return None
    if trace.restarts:
        warn(f"{where} was restarted, so its height drift covers only {coverage:.0%} of the log.")
    return abs(drift)


def _knows_legs(recording: Recording, trace: Trace) -> bool:
    """Return whether the joint angles are measured or estimated."""
    return bool(recording.measurements.encoders) or trace.estimate.joint_positions is not None


def _estimated_soles(recording: Recording, trace: Trace, rows: Array) -> Motion:
    """Return the motion of both soles at some samples, without any alignment to ground truth."""
    estimate = slice_trajectory(trace.estimate, rows)
    base = estimated_base_motion(recording, trace.time[rows], estimate)
    return base.carry(recording.body.kinematics(SOLES, trace.joints[rows]))


def _floor_height(recording: Recording, trace: Trace, rows: Array) -> float:
    """Return the estimated height of the floor during some samples (m)."""
    # A sparse estimate may have only one sample here, and the conversion to the base needs two.
    soles = _estimated_soles(recording, trace, np.resize(rows, max(len(rows), 2)))
    offsets = rotate(soles.rotation[:, :, None], recording.body.sole_vertices)
    heights = (soles.position[:, :, None] + offsets)[..., 2]
    return float(np.quantile(heights.min(axis=(1, 2)), _FLOOR_QUANTILE))
