"""Where an estimate errs most, and what that error looks like. It needs no covariance."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from simlab.evaluation.contact_phases import CONTACT_PHASES, foot_contact_history
from simlab.evaluation.trace import Trace
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.support.arrays import Array, latest_index, rms, rotate_inverse

# Each axis, and the absolute error that is there if the truth has that axis.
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
# To compare the axes, 1 m is as bad as 1 rad and as 3 m/s, which is √(g × 1 m).
_SIZES = np.repeat([1.0, 1.0, 3.0], 3)
_LEFT = 0.25  # of the error's square, at most, by a cause that is named
_CLEARLY = 0.5  # of what a smooth drift leaves, at most, by any other cause with it
_LAGS = np.outer([1, -1], np.geomspace(0.002, 1.0, 28)).ravel()  # s
_MOST_SAMPLES = 5000


@dataclass(frozen=True)
class ErrorPattern:
    """Of an `axis`, in m, rad or m/s: its RMS error, the `time` of its peak, and its worst phase.

    A `cause` and its `size` are an offset; a drift, per second; a scale or a sign, as a factor; a lag
    (s); or a velocity in the body's axes.
    """

    axis: str
    rms: float
    time: float
    phase: str | None
    phase_rms: float | None
    other_rms: float | None  # in all other phases
    cause: str | None
    size: float | None


def find_error_patterns(trace: Trace, scored: Collection[str]) -> list[ErrorPattern]:
    """For position, rotation and velocity, worst first. `scored` names the absolute errors."""
    if trace.scored is None:
        return []
    time, estimate, truth = trace.scored
    ours, true = (_signals(each, truth.rotation[0]) for each in (estimate, truth))
    ours[:, 3:6] -= 2 * np.pi * np.round((ours - true)[0, 3:6] / (2 * np.pi))
    known = [
        key in scored or (key == "yaw_deg" and "tilt_deg" in scored)
        for key in ATE_NAME_BY_AXIS.values()
    ]
    squares, found = (ours - true) ** 2 * known, []
    badness = squares.mean(axis=0) / _SIZES**2
    worst = badness.reshape(3, 3).argmax(axis=1) + 3 * np.arange(3)
    # A base that faces backwards has a velocity in its own axes that is much like the negative.
    in_body = rotate_inverse(truth.rotation, truth.velocity)
    turned = rms(estimate.velocity - in_body) < rms(estimate.velocity + truth.velocity)
    for axis in sorted(worst, key=lambda i: -badness[i]):
        if badness[axis] > 1e-18:
            own = squares[:, axis]
            rival = in_body[:, axis - 6] if axis > 5 and turned else None
            size = (
                list(ATE_NAME_BY_AXIS)[axis],
                float(np.sqrt(own.mean())),
                float(time[np.argmax(own)]),
            )
            cause = _cause(time, ours[:, axis], true[:, axis], rival)
            found.append(ErrorPattern(*size, *_worst_phase(trace, time, own), *cause))
    return found


def _signals(motion: Motion, first: Array) -> Array:
    """A column for each of `AXES`. Roll and pitch are from the truth's `first` rotation."""
    level = angles.about_z(-angles.to_rpy(first)[2]) @ first
    turns = np.unwrap(angles.to_rpy(motion.rotation @ level.T), axis=0)
    return np.hstack([motion.position, turns, motion.velocity])


def _cause(
    time: Array, ours: Array, true: Array, in_body: Array | None
) -> tuple[str | None, float | None]:
    """`in_body` is the true velocity in the body's axes, for an axis of velocity.

    On a steady walk, a scale in position looks like a drift, and a lag like an offset. So a cause
    must also explain what no smooth drift does: starts, stops and sway.
    """
    rows = slice(None, None, len(time) // _MOST_SAMPLES + 1)
    when, error = time[rows], (ours - true)[rows]
    smooth = np.linalg.qr(np.vander(when - when[0], 3))[0]

    def left(rest: Array) -> float:
        return float(rest @ rest / (error @ error + 1e-300))

    def rough(rest: Array) -> float:
        return left(rest - smooth @ (smooth.T @ rest))

    def lagged(lag: float) -> Array:
        return np.asarray(ours[rows] - np.interp(when - lag, time, true))

    lag = min(_LAGS, key=lambda each: left(lagged(each)))
    lag = min(lag * np.geomspace(0.8, 1.25, 41), key=lambda each: left(lagged(each)))
    causes = [("lag", lag, lagged(lag))]
    # A position or an angle may be scaled about where it starts, or about zero.
    for moved in (true[rows], true[rows] - true[0]):
        excess = moved @ error / (moved @ moved + 1e-300)
        kind = "sign" if abs(excess + 2) < 0.3 else "scale"
        causes.append((kind, 1 + excess, error - excess * moved))
    if in_body is not None:
        causes.append(("body_axes", 1.0, (ours - in_body)[rows]))
    name, size, rest = min(causes, key=lambda each: left(each[2]))
    if left(rest) < _LEFT and rough(rest) < _CLEARLY * rough(error):
        return name, float(size)
    if left(error - error.mean()) < _LEFT / 2:
        return "offset", float(error.mean())
    growth = (smooth @ (smooth.T @ error))[[0, -1]]
    if rough(error) < _LEFT and abs(growth[1]) > 2 * abs(growth[0]):
        return "drift", float(np.diff(growth)[0] / np.ptp(when))
    return None, None


def _worst_phase(
    trace: Trace, time: Array, squares: Array
) -> tuple[str | None, float | None, float | None]:
    if (contacts := foot_contact_history(trace)) is None:
        return None, None, None
    phases = contacts[1][latest_index(contacts[0], time)] @ [1, 2]
    counts = np.bincount(phases, minlength=4)
    means = np.bincount(phases, squares, 4) / np.maximum(counts, 1) * (counts > 0.02 * len(time))
    others = squares[phases != (worst := int(np.argmax(means)))]
    elsewhere = float(np.sqrt(others.mean())) if len(others) else None
    return CONTACT_PHASES[worst], float(np.sqrt(means[worst])), elsewhere
