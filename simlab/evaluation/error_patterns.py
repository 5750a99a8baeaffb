"""Find the axes with the largest errors, and match each error to a simple cause.

This analysis does not need a covariance.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from simlab.evaluation.contact_phases import CONTACT_PHASES, contact_phase_history
from simlab.evaluation.trace import Trace
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.support.arrays import Array, latest_index, rms, rotate_inverse, transposed

# For each axis, the absolute error that is scored if the ground truth includes that axis.
ATE_NAME_BY_AXIS = {
    "position_x": "position_m",
    "position_y": "position_m",
    "height": "height_m",
    "roll": "tilt_deg",
    "pitch": "tilt_deg",
    "yaw": "yaw_deg",
    "velocity_x": "velocity_mps",
    "velocity_y": "velocity_mps",
    "vertical_velocity": "velocity_mps",
}
# The columns of the three angles and of the first velocity among these nine axes.
_ANGLES, _FIRST_VELOCITY = slice(3, 6), 6
# To rank the axes, an error of 1 m equals one of 1 rad and one of 3 m/s, which is about √(g × 1 m).
_AXIS_SCALES = np.repeat([1.0, 1.0, 3.0], 3)
_MAX_UNEXPLAINED = 0.25  # A reported cause leaves at most this fraction of the squared error.
_MAX_UNEXPLAINED_DETRENDED = 0.5  # This is the same limit after removing a quadratic trend.
_CANDIDATE_LAGS_S = np.outer([1, -1], np.geomspace(0.002, 1.0, 28)).ravel()
_MAX_SAMPLES = 5000
# A signal that varies by less than this, in m, rad or m/s, is still. It can show no scale or lag.
_MIN_VARIATION = 1e-5
_MIN_HEADING = np.radians(5)  # A smaller heading error may be ordinary drift or initial error.
# Near a pitch of 90°, as when a body lies on the ground, the Euler angles magnify every error. They
# are not analysed in a run whose pitch exceeds this angle (rad).
_MAX_PITCH = np.radians(75.0)
_MIN_FLIP = np.pi / 2  # An angle's error that changes by more between two samples has flipped.
_MIN_PHASE_FRACTION = 0.02  # A contact phase with fewer of the samples is not reported.
# Gaps in a log add jumps to the error, which can resemble any other cause.
_CAUSES_THAT_GAPS_CANNOT_IMITATE = ("sign", "frozen", "body_axes")


@dataclass(frozen=True)
class ErrorPattern:
    """The error along one world axis, in m, rad or m/s.

    Attributes:
        axis: The name of the axis.
        rms: The RMSE. The error of an angle is wrapped, so that it is at most half a turn.
        time: The time of the largest error (s).
        phase: The contact phase with the largest RMSE.
        phase_rms: The RMSE in that phase.
        other_rms: The RMSE in all other phases.
        cause: The model that explains the error, if any: `offset`, `drift`, `scale`, `sign`, `lag`,
            `frozen` for an estimate that never changes, `heading` for a world that is turned about
            the vertical, or `body_axes` for a velocity that was given in the body's axes.
        size: The offset, the drift per second, the scale factor, the lag (s) or the heading (rad).
    """

    axis: str
    rms: float
    time: float
    phase: str | None
    phase_rms: float | None
    other_rms: float | None
    cause: str | None
    size: float | None


def find_error_patterns(trace: Trace, scored: Collection[str]) -> list[ErrorPattern]:
    """Return the pattern of the worst axis of position, rotation and velocity, worst first.

    `scored` names the absolute errors that both the estimate and the ground truth allow.
    """
    if trace.scored is None:
        return []
    time, estimate, truth = trace.scored
    true = _axis_signals(truth, truth.rotation[0])
    estimated = _match_revolutions(_axis_signals(estimate, truth.rotation[0]), true)
    # If the whole rotation is scored, there is no `yaw_deg`, but the yaw is part of that error.
    available = {*scored, "yaw_deg"} if "rotation_deg" in scored else scored
    # Multiplying by this mask sets the errors of the axes without ground truth to zero.
    is_scored = [key in available for key in ATE_NAME_BY_AXIS.values()]
    _, true_pitch, _ = true[:, _ANGLES].T
    if np.abs(np.sin(true_pitch)).max() > np.sin(_MAX_PITCH):
        is_scored[_ANGLES] = [False] * 3
    errors = estimated - true
    # An orientation that flips may gain a whole turn when it is unwrapped, which is not a real error.
    flips = np.abs(np.diff(errors[:, _ANGLES], axis=0)).max(initial=0) > _MIN_FLIP
    errors[:, _ANGLES] = (errors[:, _ANGLES] + np.pi) % (2 * np.pi) - np.pi
    squares = errors**2 * is_scored
    severity = squares.mean(axis=0) / _AXIS_SCALES**2
    # The rows are position, rotation and velocity. The offsets give indices among all nine axes.
    worst_axes = severity.reshape(3, 3).argmax(axis=1) + 3 * np.arange(3)
    # An estimator may wrongly report its velocity in the body's axes. If the base faces backwards,
    # that resembles a sign error, so it is considered only if it fits better than a sign error.
    in_body = rotate_inverse(truth.rotation, truth.velocity)
    may_be_in_body = rms(estimate.velocity - in_body) < rms(estimate.velocity + truth.velocity)
    heading, turned_back = 0.0, None
    if "yaw_deg" in available:
        heading, turned_back = _undo_heading_error(estimate, truth, true)
    patterns = []
    for axis in sorted(worst_axes, key=lambda i: -severity[i]):
        if severity[axis] > 1e-18:  # A smaller error is only rounding.
            name = list(ATE_NAME_BY_AXIS)[axis]
            rmse = float(np.sqrt(squares[:, axis].mean()))
            peak_time = float(time[np.argmax(squares[:, axis])])
            phase = _worst_phase(trace, time, squares[:, axis])
            is_candidate = may_be_in_body and axis >= _FIRST_VELOCITY
            body_velocity = in_body[:, axis - _FIRST_VELOCITY] if is_candidate else None
            cause = _fit_cause(time, estimated[:, axis], true[:, axis], body_velocity)
            if flips and _ANGLES.start <= axis < _ANGLES.stop:
                cause = None, None
            # A turned world would otherwise pass for a wrong scale, a wrong sign or the body's axes.
            if turned_back is not None:
                remaining = np.mean((turned_back - true)[:, axis] ** 2)
                if remaining < _MAX_UNEXPLAINED * squares[:, axis].mean():
                    cause = "heading", heading
            if trace.restarts and cause[0] not in _CAUSES_THAT_GAPS_CANNOT_IMITATE:
                cause = None, None
            patterns.append(ErrorPattern(name, rmse, peak_time, *phase, *cause))
    return patterns


def _axis_signals(motion: Motion, first_true_rotation: Array) -> Array:
    """Return the position, the Euler angles (rad) and the velocity over time, shape (time, 9).

    The roll and the pitch of `first_true_rotation` are removed, so the true ones start at zero.
    """
    initial_tilt = angles.about_z(-angles.to_rpy(first_true_rotation)[2]) @ first_true_rotation
    euler_angles = np.unwrap(angles.to_rpy(motion.rotation @ initial_tilt.T), axis=0)
    return np.hstack([motion.position, euler_angles, motion.velocity])


def _undo_heading_error(estimate: Motion, truth: Motion, true: Array) -> tuple[float, Array | None]:
    """Return the mean heading error (rad), and the axis signals of the estimate without it.

    The estimate is turned about its first position, which is then moved to the true one. The signals
    are None if the heading error is small. `true` holds the axis signals of the ground truth.
    """
    heading = float(angles.heading(np.mean(estimate.rotation @ transposed(truth.rotation), axis=0)))
    if abs(heading) < _MIN_HEADING:
        return heading, None
    rotation = angles.about_z(-heading)
    shift = (truth.position[0] - rotation @ estimate.position[0]) * [1, 1, 0]
    turned_back = Motion(shift, rotation, np.zeros(3), np.zeros(3))[None].carry(estimate)
    return heading, _match_revolutions(_axis_signals(turned_back, truth.rotation[0]), true)


def _match_revolutions(estimated: Array, true: Array) -> Array:
    """Remove the whole turns by which separately unwrapped angles differ from the start."""
    matched = estimated.copy()
    matched[:, _ANGLES] -= 2 * np.pi * np.round((estimated - true)[0, _ANGLES] / (2 * np.pi))
    return matched


def _fit_cause(
    time: Array, estimated: Array, true: Array, in_body: Array | None
) -> tuple[str | None, float | None]:
    """Return the simple model that explains the error along one axis and its size, or two Nones.

    On a steady walk, a scale error in position resembles a drift, and a lag resembles an offset. So
    a scale, sign, lag or axes error is reported only if it also explains the part of the error that a
    quadratic trend does not, which comes from starts, stops and sway.

    Args:
        time: The timestamps (s).
        estimated: The estimated signal.
        true: The true signal.
        in_body: The true velocity in the body's axes, if that is a candidate explanation.
    """
    rows = slice(None, None, len(time) // _MAX_SAMPLES + 1)
    times = time[rows]
    error = (estimated - true)[rows]
    truth_varies = np.std(true) > _MIN_VARIATION
    if truth_varies and np.std(estimated) < 1e-6 * np.std(true):
        return "frozen", None
    # Projecting onto this orthonormal basis of t², t and 1 is a least-squares quadratic fit.
    quadratic_basis = np.linalg.qr(np.vander(times - times[0], 3))[0]

    def trend(signal: Array) -> Array:
        return np.asarray(quadratic_basis @ (quadratic_basis.T @ signal))

    def unexplained_fraction(residual: Array) -> float:
        """Return the fraction of the squared error that remains in `residual`."""
        return float(residual @ residual / (error @ error + 1e-300))

    def detrended(residual: Array) -> float:
        """Return the same fraction after removing the residual's quadratic trend."""
        return unexplained_fraction(residual - trend(residual))

    def lag_residual(lag: float) -> Array:
        return np.asarray(estimated[rows] - np.interp(times - lag, time, true))

    def lag_cost(lag: float) -> float:
        return unexplained_fraction(lag_residual(lag))

    # Search a coarse grid of lags, and then a fine one around the best of them.
    coarse_lag = min(_CANDIDATE_LAGS_S, key=lag_cost)
    lag = min(coarse_lag * np.geomspace(0.8, 1.25, 41), key=lag_cost)
    # Each candidate is the name of a cause, its size, and the error that remains without it.
    candidates = [("lag", lag, lag_residual(lag))]
    # A position or an angle may be scaled about zero, or about its initial value.
    for signal in (true[rows], true[rows] - true[0]):
        # This is the least-squares solution of error = scale_error × signal.
        scale_error = signal @ error / (signal @ signal + 1e-300)
        factor = 1 + scale_error
        cause = "sign" if abs(factor + 1) < 0.3 else "scale"  # A factor near −1 is a wrong sign.
        candidates.append((cause, factor, error - scale_error * signal))
    if in_body is not None:
        candidates.append(("body_axes", 1.0, (estimated - in_body)[rows]))
    best = np.argmin([unexplained_fraction(residual) for _, _, residual in candidates])
    name, size, residual = candidates[best]
    explains_detail = detrended(residual) < _MAX_UNEXPLAINED_DETRENDED * detrended(error)
    # A true signal that is only a trend cannot tell these causes from an offset or a drift.
    has_detail = np.std(true[rows] - trend(true[rows])) > _MIN_VARIATION
    if unexplained_fraction(residual) < _MAX_UNEXPLAINED and explains_detail and has_detail:
        return name, float(size)
    if unexplained_fraction(error - error.mean()) < _MAX_UNEXPLAINED / 2:
        return "offset", float(error.mean())
    start, end = trend(error)[[0, -1]]
    # A drift is a smooth error that ends at more than twice its initial size.
    if detrended(error) < _MAX_UNEXPLAINED and abs(end) > 2 * abs(start):
        return "drift", float((end - start) / np.ptp(times))
    return None, None


def _worst_phase(
    trace: Trace, time: Array, squares: Array
) -> tuple[str | None, float | None, float | None]:
    """Return the contact phase with the largest RMSE, that RMSE, and the RMSE in the other phases.

    `squares` holds the squared error at each of `time`. A value that cannot be computed is None.
    """
    if (history := contact_phase_history(trace)) is None:
        return None, None, None
    stamps, all_phases = history
    phases = all_phases[latest_index(stamps, time)]
    counts = np.bincount(phases)
    means = np.bincount(phases, squares) / np.maximum(counts, 1)
    means[counts <= _MIN_PHASE_FRACTION * len(time)] = 0.0
    worst = int(np.argmax(means))
    others = squares[phases != worst]
    elsewhere = float(np.sqrt(others.mean())) if len(others) else None
    return CONTACT_PHASES[worst], float(np.sqrt(means[worst])), elsewhere
