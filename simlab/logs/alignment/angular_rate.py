"""The base's turning as the gyroscope and as the truth have it, and what carries one to the other."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, is_covered, sampling_period
from simlab.support.arrays import Array, interpolate, rotate, transposed

_GRID, _WINDOW = 0.02, 0.1  # s
_MOST_WINDOWS = 200_000
_TIE = 1.25  # delays whose unexplained shares are within this factor fit equally well


class CumulativeIntegral:
    """Of a signal whose sample covers the step up to its stamp. A mean over a gap is NaN."""

    def __init__(self, time: Array, increments: Array) -> None:
        unknown = np.zeros(len(increments))
        unknown[find_gaps(time).index_before] = 1.0
        self.time, steps = time, np.column_stack([increments, unknown])
        self._sums = np.concatenate([0 * steps[:1], np.cumsum(steps, axis=0)])

    def between(self, times: Array) -> Array:
        """From each time to the next, along the last axis of `times`. A gap is bridged."""
        sums = interpolate(self.time, self._sums[:, :-1], times.ravel())
        return np.diff(sums.reshape(*times.shape, -1), axis=-2)

    def means(self, starts: Array, length: float) -> Array:
        before, after = (interpolate(self.time, self._sums, t) for t in (starts, starts + length))
        inside = (starts >= self.time[0]) & (starts + length <= self.time[-1])
        known = inside & (after[:, -1] == before[:, -1])
        return np.where(known[:, None], (after - before)[:, :-1] / length, np.nan)


def imu_motion_in_base(recording: Recording, time: Array) -> Motion:
    """The IMU's motion in the base's frame, which a waist between them makes vary."""
    body = recording.body
    if body.mount("imu")[0]:
        return body.kinematics(["imu"], *measured_joints(recording, time))[:, 0]
    fixed = vars(body.kinematics(["imu"], body.posture[None])[:, 0]).values()
    return Motion(*(np.broadcast_to(each, (len(time), *each.shape[1:])) for each in fixed))


@dataclass(frozen=True)
class AngularRateFit:
    """gyroscope(t) = `scale` × `axes` × truth(t + `delay`) + a bias, all in the base's axes.

    `axes` is a rotation or, if the data insists, a mirror. `misfit` is the share of the gyroscope's
    variance that is left, and `ambiguous` says that another delay would do as well.
    """

    delay: float
    axes: Array
    scale: float
    unexplained_variance: float
    ambiguous: bool = False


class AngularRateAlignment:
    def __init__(self, recording: Recording) -> None:
        imu, truth = recording.measurements.imu, recording.truth
        assert imu and truth
        mount, R = imu_motion_in_base(recording, imu.time), truth.base.rotation
        rate = rotate(mount.rotation, imu.gyroscope) - mount.angular_velocity
        self.gyroscope = CumulativeIntegral(imu.time, rate[1:] * np.diff(imu.time)[:, None])
        self.truth = CumulativeIntegral(truth.time, so3.log(transposed(R[:-1]) @ R[1:]))
        self.window = max(_WINDOW, 2 * sampling_period(imu.time), 2 * sampling_period(truth.time))
        self._grid = max(_GRID, float(max(np.ptp(imu.time), np.ptp(truth.time))) / _MOST_WINDOWS)
        self.starts = np.arange(imu.time[0], imu.time[-1], self._grid)
        self.measured = self.gyroscope.means(self.starts, self.window)

    def pairs(self, delay: float) -> tuple[Array, Array]:
        """Both angular velocities (rad/s) in every window that both cover, less their means."""
        true = self.truth.means(self.starts + delay, self.window)
        both = np.isfinite(self.measured + true).all(axis=1)
        ours, theirs = (
            each[both] - each[both].sum(0) / max(both.sum(), 1) for each in (self.measured, true)
        )
        return ours, theirs

    def fit_at(self, delay: float, axes: Array | None = None) -> AngularRateFit:
        """The best scale, and the best axes unless they are given."""
        measured, true = self.pairs(delay)
        moment, energies = measured.T @ true, (np.sum(measured**2), np.sum(true**2))
        if not min(energies) > 0:
            return AngularRateFit(delay, np.eye(3), 1.0, 1.0)

        def fit(turn: Array) -> AngularRateFit:
            agreement = max(np.sum(turn * moment), 0.0) / np.sqrt(energies[0] * energies[1])
            return AngularRateFit(
                delay, turn, float(np.sqrt(energies[0] / energies[1])), 1 - agreement**2
            )

        if axes is not None:
            return fit(axes)
        # About an axis that the motion does not show, the small term chooses the least turn.
        leaning = moment + 1e-3 * np.linalg.norm(moment) * np.eye(3)
        proper, mirror = fit(so3.nearest(leaning)), fit(-so3.nearest(-leaning))
        return mirror if mirror.unexplained_variance < 0.5 * proper.unexplained_variance else proper

    def best_fit(self, reach: float = np.inf) -> AngularRateFit:
        """Over delays of up to `reach`. Of several that fit equally well, the shortest is taken."""
        from scipy.optimize import minimize_scalar

        delays, misfits = self._misfits(reach)
        padded = np.pad(misfits, 1, constant_values=np.inf)
        dips = np.flatnonzero((misfits <= padded[:-2]) & (misfits < padded[2:]) & (misfits < 1))
        fits = []
        for delay in delays[dips[np.argsort(misfits[dips])[:4]]]:
            found = minimize_scalar(
                lambda shift, delay=delay: self.fit_at(delay + shift).unexplained_variance,
                bounds=(-self._grid, self._grid),
                options={"xatol": 1e-4},
            )
            fits.append(self.fit_at(float(delay + found.x)))
        if not fits:
            return self.fit_at(0.0)
        tied = [
            each
            for each in fits
            if each.unexplained_variance <= _TIE * min(fit.unexplained_variance for fit in fits)
        ]
        best = min(tied, key=lambda each: abs(each.delay))
        others = any(abs(each.delay - best.delay) > self.window for each in tied)
        return AngularRateFit(best.delay, best.axes, best.scale, best.unexplained_variance, others)

    def _misfits(self, reach: float) -> tuple[Array, Array]:
        """At every delay on the grid, by cross-correlation, whatever the axes and the scale."""
        from scipy.signal import correlate

        starts = np.arange(self.truth.time[0], self.truth.time[-1], self._grid)
        signals = [self.truth.means(starts, self.window), self.measured]
        masks = [np.isfinite(each[:, 0]).astype(float) for each in signals]
        if not all(mask.sum() > 10 for mask in masks):
            return np.zeros(0), np.zeros(0)
        true, measured = (np.nan_to_num(each - np.nanmean(each, axis=0)) for each in signals)
        delays = starts[0] - self.starts[0] + self._grid * np.arange(1 - len(measured), len(true))
        squares = [np.sum(each**2, axis=1) for each in (true, measured)]
        energies = correlate(squares[0], masks[1]), correlate(masks[0], squares[1])
        enough = correlate(*masks) > 0.5 * min(mask.sum() for mask in masks)
        enough &= (np.abs(delays) <= reach) & (energies[0] > 1e-12) & (energies[1] > 1e-12)
        moments = np.array([[correlate(a, b)[enough] for a in true.T] for b in measured.T])
        agreement = np.linalg.svd(moments.T, compute_uv=False).sum(axis=1) ** 2
        return delays[enough], 1 - agreement / (energies[0] * energies[1])[enough]


def mean_specific_force_in_world(
    recording: Recording, delay: float = 0.0, axes: Array | None = None
) -> Array | None:
    """The mean specific force (m/s²) in the truth's world, which points up. `axes` is a `Fit`'s."""
    imu, truth = recording.measurements.imu, recording.truth
    assert imu and truth
    rows = np.flatnonzero(is_covered(truth.time, imu.time + delay))
    rows = rows[:: len(rows) // _MOST_WINDOWS + 1]
    if len(rows) < 10:
        return None
    force = rotate(imu_motion_in_base(recording, imu.time[rows]).rotation, imu.accelerometer[rows])
    rotation = so3.interpolate(truth.time, truth.base.rotation, imu.time[rows] + delay)
    return np.mean(rotate(rotation, force if axes is None else force @ axes), axis=0)
