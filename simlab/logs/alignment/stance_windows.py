"""Stance feet against the truth: a foot that carries the body must stand still in the truth's world."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, latest_index, rotate, transposed

STANCE_WINDOW_S = 0.2  # s over which a foot's travel is measured
_MOST_SPANS = 400


@dataclass(frozen=True)
class StanceWindows:
    """Spans of time, with arrays of shape (span, start and end, ...).

    `loaded` says which feet carry the body throughout each, or is None without force sensors.
    """

    body: Body
    times: Array
    base: Motion
    joints: Array
    loaded: Array | None

    @classmethod
    def of(cls, recording: Recording, delay: float = 0.0) -> "StanceWindows | None":
        """Spread over the time that truth and encoders share. `delay` is the truth's."""
        truth, encoders = recording.truth, recording.measurements.encoders
        if truth is None or encoders is None:
            return None
        first = max(truth.time[0] - delay, encoders.time[0])
        last = min(truth.time[-1] - delay, encoders.time[-1]) - STANCE_WINDOW_S
        starts = np.linspace(first, last, int(np.clip((last - first) * 20, 0, _MOST_SPANS)))
        times = starts[:, None] + [0.0, STANCE_WINDOW_S]
        known = is_covered(truth.time, times.ravel() + delay) & is_covered(
            encoders.time, times.ravel()
        )
        if len(times := times[known.reshape(-1, 2).all(axis=1)]) < 15:
            return None
        base = truth.base.resampled(truth.time, times.ravel() + delay)
        base = base[np.arange(times.size).reshape(-1, 2)]
        return cls(
            recording.body, times, base, _joints(recording, times), _loaded(recording, times)
        )

    def soles(self) -> Motion:
        """In the base's frame, of shape (span, start and end, foot, ...)."""
        flat = self.body.kinematics(SOLES, self.joints.reshape(self.times.size, -1))
        return flat[np.arange(self.times.size).reshape(-1, 2)]

    def travel(self) -> Array:
        """Of each sole in each span: in position, then in rotation times the leg's length (m)."""
        soles, R = self.soles(), self.base.rotation[:, :, None]
        position = self.base.position[:, :, None] + rotate(R, soles.position)
        rotation = R @ soles.rotation
        turn = so3.log(rotation[:, 1] @ transposed(rotation[:, 0]))
        return np.concatenate(
            [position[:, 1] - position[:, 0], self.body.leg_length * turn], axis=-1
        )

    def standing(self, sizes: Array) -> Array:
        """Which feet stand: those that are loaded or, without forces, the one that moves less."""
        return sizes <= sizes.min(axis=1, keepdims=True) if self.loaded is None else self.loaded

    def slides(self) -> tuple[Array, Array]:
        """For each foot that stands in a span: the span's index, and the sole's travel in position."""
        travel = self.travel()
        spans, feet = np.nonzero(self.standing(np.linalg.norm(travel, axis=-1)))
        return spans, travel[spans, feet, :3]

    def restlessness(self) -> Array:
        """For each foot, the mean of its travel (m) in the spans in which it stands, or NaN."""
        sizes = np.linalg.norm(self.travel(), axis=-1)
        standing = self.standing(sizes)
        count = standing.sum(axis=0)
        return np.sum(sizes * standing, axis=0) / np.where(count >= 8, count, np.nan)


def _joints(recording: Recording, times: Array) -> Array:
    return measured_joints(recording, times.ravel())[0].reshape(*times.shape, -1)


def _loaded(recording: Recording, times: Array) -> Array | None:
    if (feet := recording.measurements.feet) is None:
        return None
    through = times[:, :1] + np.linspace(0, STANCE_WINDOW_S, 5)
    force = np.abs(feet.wrench[latest_index(feet.time, through), :, 2])
    return np.all(force > 0.3 * force.sum(axis=-1, keepdims=True), axis=1)
