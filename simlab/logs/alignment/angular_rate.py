"""Alignment of the ground truth with the IMU, by comparing their angular rates of the base."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, is_covered, sampling_period
from simlab.support.arrays import Array, interpolate, rotate, transposed

_MIN_GRID_STEP_S = 0.02  # The spacing of the windows, and of the time offsets that are searched.
_MIN_WINDOW_S = 0.1
_MAX_WINDOWS = 200_000  # This bounds the time and the memory that a long log takes.
_MIN_SAMPLES = 10
_REFINED_MINIMA = 4  # This many of the best time offsets on the grid are refined.
# Two time offsets fit equally well if their unexplained variances are within this factor.
_TIE_RATIO = 1.25


class CumulativeIntegral:
    """The running integral of a sampled signal, from which means over any window follow.

    Args:
        time: The timestamps (s), shape (N,).
        increments: The integral from each timestamp to the next, shape (N - 1, width).
    """

    def __init__(self, time: Array, increments: Array) -> None:
        self.time = time
        is_gap = np.zeros((len(increments), 1))
        is_gap[find_gaps(time).index_before] = 1.0
        # These are the integral and the number of gaps from the first timestamp to each timestamp.
        self._integral = np.concatenate([0 * increments[:1], np.cumsum(increments, axis=0)])
        self._gap_count = np.concatenate([[[0.0]], np.cumsum(is_gap, axis=0)])

    def between(self, times: Array) -> Array:
        """Return the integrals between consecutive `times` along the last axis, bridging gaps."""
        sums = interpolate(self.time, self._integral, times.ravel())
        return np.diff(sums.reshape(*times.shape, -1), axis=-2)

    def means(self, starts: Array, length: float) -> Array:
        """Return the mean over each window, or NaN if it touches a gap or leaves the signal."""
        times = np.stack([starts, starts + length])
        is_inside = (starts >= self.time[0]) & (starts + length <= self.time[-1])
        gaps_at_start, gaps_at_end = (interpolate(self.time, self._gap_count, t) for t in times)
        at_start, at_end = (interpolate(self.time, self._integral, t) for t in times)
        is_valid = is_inside[:, None] & (gaps_at_end == gaps_at_start)
        return np.where(is_valid, (at_end - at_start) / length, np.nan)


def imu_motion_in_base(recording: Recording, time: Array) -> Motion:
    """Return the IMU's motion in the base frame, which varies if a waist joint is between them."""
    body = recording.body
    imu_link, _ = body.mount("imu")
    if imu_link != 0:  # Link 0 is the base. An IMU on any other link moves with the joints.
        return body.kinematics(["imu"], *measured_joints(recording, time))[:, 0]
    # The IMU is fixed to the base, so its pose is computed once and repeated for every timestamp.
    arrays = vars(body.kinematics(["imu"], body.posture[None])[:, 0]).values()
    return Motion(*(np.broadcast_to(array, (len(time), *array.shape[1:])) for array in arrays))


@dataclass(frozen=True)
class AngularRateFit:
    """A fit of the model ω_gyroscope(t) = scale · axes · ω_truth(t + offset) + bias.

    Attributes:
        time_offset: The time by which the ground truth is late (s).
        axes: The rotation from the ground truth's marker frame to the base frame, shape (3, 3). It
            is a reflection instead if that fits much better.
        scale: The ratio of the RMS angular rates.
        unexplained_variance: The fraction of the gyroscope's variance that the fit leaves.
        ambiguous: Whether another time offset fits equally well, as it does for a periodic motion.
    """

    time_offset: float
    axes: Array
    scale: float
    unexplained_variance: float
    ambiguous: bool = False

    @classmethod
    def identity(cls, offset: float = 0.0) -> "AngularRateFit":
        """Return a fit that neither rotates nor scales, and explains nothing."""
        return cls(offset, np.eye(3), 1.0, 1.0)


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
        imu_in_base = imu_motion_in_base(recording, imu.time)
        # The base's rate is the IMU's rate minus the IMU's rate relative to the base.
        base_rate = rotate(imu_in_base.rotation, imu.gyroscope) - imu_in_base.angular_velocity
        self.gyroscope = CumulativeIntegral(imu.time, base_rate[1:] * np.diff(imu.time)[:, None])
        R = truth.base.rotation
        self.truth = CumulativeIntegral(truth.time, so3.log(transposed(R[:-1]) @ R[1:]))
        longest_period = max(sampling_period(imu.time), sampling_period(truth.time))
        self.window_s = max(_MIN_WINDOW_S, 2 * longest_period)
        duration = float(max(np.ptp(imu.time), np.ptp(truth.time)))
        self._grid_step = max(_MIN_GRID_STEP_S, duration / _MAX_WINDOWS)
        self.starts = np.arange(imu.time[0], imu.time[-1], self._grid_step)
        self._gyroscope_means = self.gyroscope.means(self.starts, self.window_s)

    def paired_rates(self, offset: float) -> tuple[Array, Array]:
        """Return the measured and the true rates (rad/s) in the windows that both cover.

        Each has shape (windows, 3). Its mean is subtracted, which removes the gyroscope's bias.
        """
        has_gyroscope = np.isfinite(self._gyroscope_means[:, 0])
        true = self.truth.means(self.starts[has_gyroscope] + offset, self.window_s)
        shared = np.isfinite(true[:, 0])
        measured, true = self._gyroscope_means[has_gyroscope][shared], true[shared]
        count = max(shared.sum(), 1)
        return measured - measured.sum(0) / count, true - true.sum(0) / count

    def fit_at(self, offset: float) -> AngularRateFit:
        """Fit the scale and the axes for one time offset.

        This is an orthogonal Procrustes problem. With M = Σ measured trueᵀ, the axes A maximise

            correlation = trace(Aᵀ M) / √(Σ ‖measured‖² · Σ ‖true‖²),

        and the unexplained variance is 1 − correlation².
        """
        measured, true = self.paired_rates(offset)
        M = measured.T @ true
        measured_energy, true_energy = np.sum(measured**2), np.sum(true**2)
        if not min(measured_energy, true_energy) > 0:
            return AngularRateFit.identity(offset)
        scale = float(np.sqrt(measured_energy / true_energy))

        def evaluate(A: Array) -> AngularRateFit:
            correlation = max(np.sum(A * M), 0.0) / np.sqrt(measured_energy * true_energy)
            return AngularRateFit(offset, A, scale, 1 - correlation**2)

        # If the base rotates about only one axis, many rotations fit equally well. Adding a small
        # multiple of the identity selects the smallest of them.
        regularised = M + 1e-3 * np.linalg.norm(M) * np.eye(3)
        proper = evaluate(so3.nearest(regularised))
        # In three dimensions, every reflection is minus a rotation, so this is the best reflection.
        # It is chosen only if it leaves less than half as much variance unexplained.
        mirror = evaluate(-so3.nearest(-regularised))
        return mirror if mirror.unexplained_variance < 0.5 * proper.unexplained_variance else proper

    def best_fit(self, max_offset: float = np.inf) -> AngularRateFit:
        """Return the best fit with a time offset of up to `max_offset` (s), or the least in a tie."""
        offsets, costs = self._scan_offsets(max_offset)
        # Find the local minima. The padding lets the first and the last time offset count as such.
        padded = np.pad(costs, 1, constant_values=np.inf)
        minima = np.flatnonzero((costs <= padded[:-2]) & (costs < padded[2:]) & (costs < 1))
        lowest = minima[np.argsort(costs[minima])[:_REFINED_MINIMA]]
        fits = [self._refine(offset) for offset in offsets[lowest]]
        if not fits:
            return self.fit_at(0.0)
        lowest_cost = min(fit.unexplained_variance for fit in fits)
        tied = [fit for fit in fits if fit.unexplained_variance <= _TIE_RATIO * lowest_cost]
        best = min(tied, key=lambda fit: abs(fit.time_offset))
        ambiguous = any(abs(fit.time_offset - best.time_offset) > self.window_s for fit in tied)
        return replace(best, ambiguous=ambiguous)

    def _refine(self, offset: float) -> AngularRateFit:
        """Return the best fit within one grid step of `offset` (s)."""
        from scipy.optimize import minimize_scalar

        result = minimize_scalar(
            lambda step: self.fit_at(offset + step).unexplained_variance,
            bounds=(-self._grid_step, self._grid_step),
            options={"xatol": 1e-4},
        )
        return self.fit_at(float(offset + result.x))

    def _scan_offsets(self, max_offset: float) -> tuple[Array, Array]:
        """Return every time offset on the grid, and the variance that its best axes leave unexplained.

        Cross-correlation gives the matrix M of `fit_at` for all time offsets at once. The maximum of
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
        offsets = starts[0] - self.starts[0] + self._grid_step * lags
        # Correlating with the other signal's mask sums, for each time offset, over the windows that
        # both cover. A time offset is usable if they share more than half of the shorter signal.
        true_energy = correlate(np.sum(true**2, axis=1), measured_mask)
        measured_energy = correlate(true_mask, np.sum(measured**2, axis=1))
        usable = correlate(true_mask, measured_mask) > 0.5 * shorter_count
        usable &= (abs(offsets) <= max_offset) & (np.minimum(true_energy, measured_energy) > 1e-12)
        # M has shape (3, 3, time offsets). Its transpose below puts the time offsets first.
        M = np.array([[correlate(a, b)[usable] for a in true.T] for b in measured.T])
        explained = np.linalg.svd(M.T, compute_uv=False).sum(axis=1) ** 2
        return offsets[usable], 1 - explained / (true_energy * measured_energy)[usable]


def mean_specific_force_in_world(
    recording: Recording, offset: float = 0.0, axes: Array | None = None
) -> Array | None:
    """Return the mean specific force (m/s²) in the ground truth's world frame, which points up.

    `offset` and `axes` are those of an `AngularRateFit`. The result is None if the IMU and the
    ground truth share too few samples.
    """
    imu, truth = recording.measurements.imu, recording.truth
    assert imu and truth
    rows = np.flatnonzero(is_covered(truth.time, imu.time + offset))
    rows = rows[:: len(rows) // _MAX_WINDOWS + 1]
    if len(rows) < _MIN_SAMPLES:
        return None
    force = rotate(imu_motion_in_base(recording, imu.time[rows]).rotation, imu.accelerometer[rows])
    rotation = so3.interpolate(truth.time, truth.base.rotation, imu.time[rows] + offset)
    return np.mean(rotate(rotation, force if axes is None else force @ axes), axis=0)
