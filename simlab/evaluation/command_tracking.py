"""Measure how closely a body follows its velocity commands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simlab.evaluation.scores import Metrics
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, rms
from simlab.support.messages import warn

_AVERAGING_S = 1.0  # Velocities are averaged over this time, to remove the sway of each step.
# A warning is given if the RMSE exceeds half the command plus this margin (m/s or rad/s).
_WARNING_MARGIN = 0.25


@dataclass(frozen=True)
class PlanarPath:
    """The horizontal position (m) of the base, and its change of heading (rad) since the start."""

    time: Array
    position: Array
    heading: Array

    @classmethod
    def of(cls, time: Array, position: Array, rotation: Array) -> Self:
        """Project a sequence of three-dimensional poses onto the ground plane."""
        relative = rotation @ rotation[0].T
        heading = np.unwrap(np.arctan2(relative[:, 1, 0], relative[:, 0, 0]))
        return cls(time, position[:, :2], heading)

    def velocity(self, starts: Array, span: float) -> Array:
        """Return the mean forward and leftward velocity (m/s) over `span` seconds from each start."""
        # A planar vector is written as x + iy, so that multiplying by exp(−iθ) rotates it by −θ.
        mid_heading = 0.5 * (self.heading[1:] + self.heading[:-1])
        steps_in_body = np.diff(self.position @ [1, 1j]) * np.exp(-1j * mid_heading)
        travelled = np.append(0, np.cumsum(steps_in_body))
        at_end = np.interp(starts + span, self.time, travelled)
        displacement = at_end - np.interp(starts, self.time, travelled)
        return np.column_stack([displacement.real, displacement.imag]) / span

    def yaw_rate(self, starts: Array, span: float) -> Array:
        """Return the mean yaw rate (rad/s) over `span` seconds from each start."""
        at_start, at_end = np.interp([starts, starts + span], self.time, self.heading)
        return np.asarray((at_end - at_start) / span)


def tracking_errors(truth: Truth | None, commanded: PlanarPath) -> Metrics:
    """Return the mean speed, and the RMSEs of velocity and position against the commanded path."""
    assert truth
    time = truth.time
    actual = PlanarPath.of(truth.time, truth.base.position, truth.base.rotation)
    span = min(_AVERAGING_S, time[-1])
    starts = time[time <= time[-1] - span]
    velocity = actual.velocity(starts, span)
    commanded_position = interpolate(commanded.time, commanded.position, time)
    return {
        "speed_mps": float(np.linalg.norm(velocity, axis=1).mean()),
        "speed_error_mps": rms(velocity - commanded.velocity(starts, span)),
        "path_error_m": rms(actual.position - commanded_position),
    }


def velocity_tracking_notes(truth: Truth, commanded: PlanarPath, name: str) -> list[str]:
    """Return a note that compares the mean velocity with the commanded one.

    The first second is left out. A large tracking error also causes a warning.
    """
    actual = PlanarPath.of(truth.time, truth.base.position, truth.base.rotation)
    # An averaging window starts at every hundredth sample.
    starts = truth.time[::100]
    starts = starts[(starts >= _AVERAGING_S) & (starts + _AVERAGING_S <= truth.time[-1])]
    if len(starts) < 2:
        return []
    achieved, desired = (
        np.column_stack([path.velocity(starts, _AVERAGING_S), path.yaw_rate(starts, _AVERAGING_S)])
        for path in (actual, commanded)
    )
    note = (
        f"Its mean velocity was {_format_mean(achieved)}. The command was {_format_mean(desired)}."
    )
    rmse = np.sqrt(np.mean((achieved - desired) ** 2, axis=0))
    command_rms = np.sqrt(np.mean(desired**2, axis=0))
    if (rmse > _WARNING_MARGIN + command_rms / 2).any():
        warn(f"{name}: the body does not follow its commands. {note}")
    return [note]


def _format_mean(velocities: Array) -> str:
    """Describe the mean of rows that hold a forward speed, a leftward speed and a yaw rate."""
    forward, left, yaw_rate = velocities.mean(axis=0).round(2) + 0  # Adding 0 turns −0.0 into 0.0.
    return f"{forward:.2f} m/s forward, {left:.2f} m/s to the left and {yaw_rate:.2f} rad/s in yaw"


def rms_over_runs(runs: Sequence[Metrics]) -> Metrics | None:
    """Return the root mean square of each metric over the runs, or None if there is no run."""
    return {key: rms(np.array([[run[key]] for run in runs])) for key in runs[0]} if runs else None
