"""Alignment of the ground truth with the IMU, by comparing their angular rates of the base."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, is_covered, sampling_period
from simlab.support.arrays import Array, interpolate, rotate, transposed

_MIN_GRID_STEP_S = 0.02
_MIN_WINDOW_S = 0.1
_MAX_WINDOWS = 200_000
_MIN_SAMPLES = 10
_REFINED_MINIMA = 4
_TIE_RATIO = 1.25  # Delays fit equally well if their unexplained variances are within this factor.


class CumulativeIntegral:
    """The running integral of a sampled signal, from which means over any window follow.

    Args:
        time: The timestamps (s), shape (N,).
        increments: The integral from each timestamp to the next, shape (N - 1, width).
    """

    def __init__(self, time: Array, increments: Array) -> None:
        self.time = time
        is_gap = np.zeros(len(increments))
        is_gap[find_gaps(time).index_before] = 1.0
        steps = np.column_stack([increments, is_gap])  # The last column counts the gaps.
        self._sums = np.concatenate([0 * steps[:1], np.cumsum(steps, axis=0)])

    def between(self, times: Array) -> Array:
        """Return the integrals between consecutive `times` along the last axis, bridging gaps."""
        sums = interpolate(self.time, self._sums[:, :-1], times.ravel())
        return np.diff(sums.reshape(*times.shape, -1), axis=-2)

    def means(self, starts: Array, length: float) -> Array:
        """Return the mean over each window, or NaN if it touches a gap or leaves the signal."""
        at_start = interpolate(self.time, self._sums, starts)
        at_end = interpolate(self.time, self._sums, starts + length)
        inside = (starts >= self.time[0]) & (starts + length <= self.time[-1])
        # A window touches no gap if the count of gaps is the same at both of its ends.
        valid = inside & (at_end[:, -1] == at_start[:, -1])
        return np.where(valid[:, None], (at_end - at_start)[:, :-1] / length, np.nan)


def imu_motion_in_base(recording: Recording, time: Array) -> Motion:
    """Return the IMU's motion in the base frame, which varies if a waist joint is between them."""
    body = recording.body
    # Link 0 is the base. An IMU on any other link moves with the joints.
    if body.mount("imu")[0]:
        return body.kinematics(["imu"], *measured_joints(recording, time))[:, 0]
    fixed = vars(body.kinematics(["imu"], body.posture[None])[:, 0]).values()
    return Motion(*(np.broadcast_to(array, (len(time), *array.shape[1:])) for array in fixed))


@dataclass(frozen=True)
class AngularRateFit:
    """A fit of the model ω_gyroscope(t) = scale · axes · ω_truth(t + delay) + bias.

    Attributes:
        delay: The time by which the ground truth is late (s).
        axes: The rotation from the ground truth's marker frame to the base frame, shape (3, 3). It
            is a reflection instead if that fits much better.
        scale: The ratio of the RMS angular rates.
        unexplained_variance: The fraction of the gyroscope's variance that the fit leaves.
        ambiguous: Whether another delay fits equally well, as it does for a periodic motion.
    """

    delay: float
    axes: Array
    scale: float
    unexplained_variance: float
    ambiguous: bool = False

    @classmethod
    def identity(cls, delay: float = 0.0) -> "AngularRateFit":
        """Return a fit that neither rotates nor scales, and explains nothing."""
        return cls(delay, np.eye(3), 1.0, 1.0)


class AngularRateAlignment:
    """The base's angular rate from the gyroscope and from the ground truth, averaged in windows.

    Attributes:
        gyroscope: The integral of the measured rate, in the base frame.
        truth: The integral of the ground truth's rate, in its marker frame.
        window_s: The length of a window.
        starts: The start of each window on the IMU's clock (s). The windows overlap.
    """

    def __init__(self, recording: Recording) -> None:
        imu, truth = recording.measurements.imu, recording.truth
        assert imu and truth
        mount = imu_motion_in_base(recording, imu.time)
        # The base's rate is the IMU's rate minus the IMU's rate relative to the base.
        rate = rotate(mount.rotation, imu.gyroscope) - mount.angular_velocity
        self.gyroscope = CumulativeIntegral(imu.time, rate[1:] * np.diff(imu.time)[:, None])
        R = truth.base.rotation
        self.truth = CumulativeIntegral(truth.time, so3.log(transposed(R[:-1]) @ R[1:]))
        longest_period = max(sampling_period(imu.time), sampling_period(truth.time))
        self.window_s = max(_MIN_WINDOW_S, 2 * longest_period)
        duration = float(max(np.ptp(imu.time), np.ptp(truth.time)))
        self._grid_step = max(_MIN_GRID_STEP_S, duration / _MAX_WINDOWS)
        self.starts = np.arange(imu.time[0], imu.time[-1], self._grid_step)
        self._gyroscope_means = self.gyroscope.means(self.starts, self.window_s)

    def paired_rates(self, delay: float) -> tuple[Array, Array]:
        """Return the measured and the true rates (rad/s) in the windows that both cover.

        Each has shape (windows, 3). Its mean is subtracted, which removes the gyroscope's bias.
        """
        true = self.truth.means(self.starts + delay, self.window_s)
        # The sum is NaN wherever either rate is missing.
        shared = np.isfinite(self._gyroscope_means + true).all(axis=1)
        measured, true = self._gyroscope_means[shared], true[shared]
        count = max(shared.sum(), 1)
        return measured - measured.sum(0) / count, true - true.sum(0) / count

    def fit_at(self, delay: float, axes: Array | None = None) -> AngularRateFit:
        """Fit the scale and, unless they are given, the axes, for one delay.

        This is an orthogonal Procrustes problem. With M = Σ measured trueᵀ, the axes A maximise

            correlation = trace(Aᵀ M) / √(Σ ‖measured‖² · Σ ‖true‖²),

        and the unexplained variance is 1 − correlation².
        """
        measured, true = self.paired_rates(delay)
        M = measured.T @ true
        measured_energy, true_energy = np.sum(measured**2), np.sum(true**2)
        if not min(measured_energy, true_energy) > 0:
            return AngularRateFit.identity(delay)
        scale = float(np.sqrt(measured_energy / true_energy))

        def evaluate(A: Array) -> AngularRateFit:
            correlation = max(np.sum(A * M), 0.0) / np.sqrt(measured_energy * true_energy)
            return AngularRateFit(delay, A, scale, 1 - correlation**2)

        if axes is not None:
            return evaluate(axes)
        # About an axis that the motion leaves unobservable, this selects the smallest rotation.
        regularised = M + 1e-3 * np.linalg.norm(M) * np.eye(3)
        proper = evaluate(so3.nearest(regularised))
        # In three dimensions, every reflection is minus a rotation, so this is the best reflection.
        # It is chosen only if it leaves less than half as much variance unexplained.
        mirror = evaluate(-so3.nearest(-regularised))
        return mirror if mirror.unexplained_variance < 0.5 * proper.unexplained_variance else proper

    def best_fit(self, max_delay: float = np.inf) -> AngularRateFit:
        """Return the best fit over all delays up to `max_delay` (s). In a tie, the shortest wins."""
        delays, costs = self._scan_delays(max_delay)
        # Find the local minima. The padding lets the first and the last delay count as such.
        padded = np.pad(costs, 1, constant_values=np.inf)
        minima = np.flatnonzero((costs <= padded[:-2]) & (costs < padded[2:]) & (costs < 1))
        lowest = minima[np.argsort(costs[minima])[:_REFINED_MINIMA]]
        fits = [self._refine(delay) for delay in delays[lowest]]
        if not fits:
            return self.fit_at(0.0)
        lowest_cost = min(fit.unexplained_variance for fit in fits)
        tied = [fit for fit in fits if fit.unexplained_variance <= _TIE_RATIO * lowest_cost]
        best = min(tied, key=lambda fit: abs(fit.delay))
        ambiguous = any(abs(fit.delay - best.delay) > self.window_s for fit in tied)
        return replace(best, ambiguous=ambiguous)

    def _refine(self, delay: float) -> AngularRateFit:
        """Return the best fit within one grid step of `delay` (s)."""
        from scipy.optimize import minimize_scalar

        result = minimize_scalar(
            lambda step: self.fit_at(delay + step).unexplained_variance,
            bounds=(-self._grid_step, self._grid_step),
            options={"xatol": 1e-4},
        )
        return self.fit_at(float(delay + result.x))

    def _scan_delays(self, max_delay: float) -> tuple[Array, Array]:
        """Return every delay on the grid, and the variance that its best axes leave unexplained.

        Cross-correlation gives the matrix M of `fit_at` for all delays at once. The maximum of
        trace(Aᵀ M) over orthogonal A is the sum of M's singular values.
        """
        from scipy.signal import correlate

        starts = np.arange(self.truth.time[0], self.truth.time[-1], self._grid_step)
        rates = [self.truth.means(starts, self.window_s), self._gyroscope_means]
        true_mask, measured_mask = (np.isfinite(rate[:, 0]).astype(float) for rate in rates)
        shorter_count = min(true_mask.sum(), measured_mask.sum())
        if shorter_count <= _MIN_SAMPLES:
            return np.zeros(0), np.zeros(0)
        true, measured = (np.nan_to_num(rate - np.nanmean(rate, axis=0)) for rate in rates)
        lags = np.arange(1 - len(measured), len(true))
        delays = starts[0] - self.starts[0] + self._grid_step * lags
        # Correlating with the other signal's mask sums, for each delay, over the windows that both
        # cover. A delay is usable if they share more than half of the shorter signal.
        true_energy = correlate(np.sum(true**2, axis=1), measured_mask)
        measured_energy = correlate(true_mask, np.sum(measured**2, axis=1))
        usable = correlate(true_mask, measured_mask) > 0.5 * shorter_count
        usable &= (np.abs(delays) <= max_delay) & (true_energy > 1e-12) & (measured_energy > 1e-12)
        M = np.array([[correlate(a, b)[usable] for a in true.T] for b in measured.T])
        explained = np.linalg.svd(M.T, compute_uv=False).sum(axis=1) ** 2
        return delays[usable], 1 - explained / (true_energy * measured_energy)[usable]


def mean_specific_force_in_world(
    recording: Recording, delay: float = 0.0, axes: Array | None = None
) -> Array | None:
    """Return the mean specific force (m/s²) in the ground truth's world frame, which points up.

    `delay` and `axes` are those of an `AngularRateFit`. The result is None if the IMU and the
    ground truth share too few samples.
    """
    imu, truth = recording.measurements.imu, recording.truth
    assert imu and truth
    rows = np.flatnonzero(is_covered(truth.time, imu.time + delay))
    rows = rows[:: len(rows) // _MAX_WINDOWS + 1]
    if len(rows) < _MIN_SAMPLES:
        return None
    force = rotate(imu_motion_in_base(recording, imu.time[rows]).rotation, imu.accelerometer[rows])
    rotation = so3.interpolate(truth.time, truth.base.rotation, imu.time[rows] + delay)
    return np.mean(rotate(rotation, force if axes is None else force @ axes), axis=0)
