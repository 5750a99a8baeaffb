"""How well a body goes where it is asked to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simlab.evaluation.scores import Metrics
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, rms
from simlab.support.messages import warn

_STRIDE = 1.0  # s over which speeds are averaged, so that the sway of each step does not count
_DISOBEYING = 0.25  # m/s or rad/s RMS, beyond half the command


@dataclass(frozen=True)
class PlanarPath:
    """The base's x and y, and its turn about the vertical since the start."""

    time: Array
    position: Array
    heading: Array

    @classmethod
    def of(cls, time: Array, position: Array, rotation: Array) -> Self:
        turn = rotation @ rotation[0].T
        return cls(time, position[:, :2], np.unwrap(np.arctan2(turn[:, 1, 0], turn[:, 0, 0])))

    def velocity(self, starts: Array, span: float) -> Array:
        """Forward and leftward, as the mean over `span` from each of `starts`."""
        steps = np.diff(self.position @ [1, 1j]) * np.exp(
            -0.5j * (self.heading[1:] + self.heading[:-1])
        )
        covered = np.append(0, np.cumsum(steps))
        way = np.interp(starts + span, self.time, covered) - np.interp(starts, self.time, covered)
        return np.column_stack([way.real, way.imag]) / span

    def turning(self, starts: Array, span: float) -> Array:
        ends = np.interp([starts, starts + span], self.time, self.heading)
        return np.asarray((ends[1] - ends[0]) / span)


def tracking_errors(truth: Truth | None, asked: PlanarPath) -> Metrics:
    """The mean speed; and the RMS errors of the velocity in the body's heading, and of its place."""
    assert truth
    time, own = truth.time, PlanarPath.of(truth.time, truth.base.position, truth.base.rotation)
    span = min(_STRIDE, time[-1])
    starts = time[time <= time[-1] - span]
    velocity = own.velocity(starts, span)
    return {
        "speed_mps": float(np.linalg.norm(velocity, axis=1).mean()),
        "speed_error_mps": rms(velocity - asked.velocity(starts, span)),
        "path_error_m": rms(own.position - interpolate(asked.time, asked.position, time)),
    }


def velocity_tracking_notes(truth: Truth, commanded: PlanarPath, name: str) -> list[str]:
    """A note on the speeds beside the commanded ones, after the first second. A wide gap warns."""
    own, ends = (
        PlanarPath.of(truth.time, truth.base.position, truth.base.rotation),
        truth.time[::100],
    )
    if len(starts := ends[(ends >= _STRIDE) & (ends + _STRIDE <= truth.time[-1])]) < 2:
        return []
    made, asked = (
        np.column_stack([each.velocity(starts, _STRIDE), each.turning(starts, _STRIDE)])
        for each in (own, commanded)
    )
    means = (
        "{:.2f} m/s forward, {:.2f} to the left and {:.2f} rad/s of turn".format(
            *each.mean(axis=0).round(2) + 0
        )
        for each in (made, asked)
    )
    said = "On average it made {}, and was asked for {}.".format(*means)
    misses, sizes = (np.sqrt(np.mean(each**2, axis=0)) for each in (made - asked, asked))
    if (misses > _DISOBEYING + sizes / 2).any():
        warn(f"{name}: the body does not follow its commands. {said}")
    return [said]


def rms_over_runs(runs: Sequence[Metrics]) -> Metrics | None:
    """The RMS of each over the runs."""
    return {key: rms(np.array([[run[key]] for run in runs])) for key in runs[0]} if runs else None
