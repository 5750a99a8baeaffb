"""The truth's clock, its world's tilt and its markers' pose on the base, from the log's own motion.

Three things must agree with the truth: the gyroscope, the accelerometer, and feet that stand. Their
misses are fitted together, and each block of time is then left out in turn to see how far the result
moves. That gives uncertainties which also hold when errors are correlated in time.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import (
    AngularRateAlignment,
    CumulativeIntegral,
    imu_motion_in_base,
    mean_specific_force_in_world,
)
from simlab.logs.alignment.stance_windows import StanceWindows
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, rotate, transposed

# The parameters: the delay, the world's tilt, the markers' rotation vector and position, and the
# gyroscope's and accelerometer's biases.
(
    DELAY_INDICES,
    WORLD_TILT_INDICES,
    MARKER_ROTATION_INDICES,
    MARKER_POSITION_INDICES,
    _GYROSCOPE,
    _ACCELEROMETER,
) = np.split(np.arange(15), [1, 3, 6, 9, 12])
_BLOCKS, _MOST_WINDOWS = 12, 1500
_PRIOR = np.repeat([1.0, 0.05, 0.1], [9, 3, 3])  # σ, wide but for the biases
_GIVE = 0.005  # m: soles give and roll under load, the same way in every block
_SPAN = 0.4  # s over which the accelerometer is held against the truth's change of velocity


class MocapResiduals:
    """How far the sensors are from the truth under some parameters, with the time of each miss."""

    def __init__(
        self, recording: Recording, turning: AngularRateAlignment, start: Array, source: str
    ) -> None:
        imu, truth, delay = recording.measurements.imu, recording.truth, float(start[0])
        assert imu and truth
        up = mean_specific_force_in_world(recording, delay, so3.exp(start[MARKER_ROTATION_INDICES]))
        starts = turning.starts[:: max(round(len(turning.starts) / _MOST_WINDOWS), 2)]
        reach = starts[:, None] + np.linspace(-0.05, 2 * _SPAN + 0.05, 19)
        known = is_covered(truth.time, reach.ravel() + delay) & is_covered(imu.time, reach.ravel())
        self._starts = starts[known.reshape(reach.shape).all(axis=1)]
        if up is None or len(self._starts) < 2 * _BLOCKS:
            raise InputError(
                f"{source}: the truth and the IMU share too little time, and no offset makes their "
                "turning agree. sync needs some seconds in which the body turns."
            )
        self._truth = truth
        self._turning = turning
        self._imu = imu
        self.levelling_rotation = angles.levelling(up)
        self._mount = imu_motion_in_base(recording, imu.time)
        self._corners = self._starts[:, None] + _SPAN * np.arange(3)
        self._offsets = imu_motion_in_base(recording, self._corners.ravel()).position
        self._force = self._integrals(delay)
        self._stances = stances = StanceWindows.of(recording, delay)
        self.times = [self._starts, self._starts]
        if stances and stances.loaded is not None and stances.loaded.sum() > 2 * _BLOCKS:
            self._spans, feet = np.nonzero(stances.loaded)
            self._soles = stances.soles().position[self._spans, :, feet]
            self.times.append(stances.times[self._spans, 0])

    def _integrals(self, delay: float) -> Array:
        """Each window's triangular mean of R_marker ⊗ (f, 1), which gives R_base (f − b)."""
        time, dt = self._imu.time, np.diff(self._imu.time)[:, None]
        force = rotate(self._mount.rotation, self._imu.accelerometer)[1:]
        R = so3.interpolate(self._truth.time, self._truth.base.rotation, time[:-1] + delay)
        terms = R[..., None] * np.column_stack([force, np.ones(len(force))])[:, None, None]
        once = CumulativeIntegral(time, terms.reshape(len(dt), -1) * dt)
        inside = (np.arange(20) + 0.5) / 20 * _SPAN
        means = [once.means(self._starts + shift, _SPAN) for shift in inside]
        return np.nan_to_num(np.mean(means, axis=0)).reshape(-1, 3, 3, 4)

    def __call__(self, values: Array) -> list[Array]:
        truth, turning, marker = (
            self._truth,
            self._turning,
            so3.exp(values[MARKER_ROTATION_INDICES]),
        )
        world = so3.exp([*values[WORLD_TILT_INDICES], 0.0]) @ self.levelling_rotation

        def base(times: Array) -> Motion:
            markers = truth.base.resampled(truth.time, times.ravel() + values[0])
            R = markers.rotation @ marker.T
            return replace(
                markers, position=markers.position - R @ values[MARKER_POSITION_INDICES], rotation=R
            )

        true = turning.truth.means(self._starts + values[0], turning.window) @ marker.T
        spin = turning.gyroscope.means(self._starts, turning.window) - values[_GYROSCOPE] - true
        at = base(self._corners)
        points = (at.position + rotate(at.rotation, self._offsets)).reshape(-1, 3, 3)
        acceleration = np.diff(points, 2, axis=1)[:, 0] / _SPAN**2
        biased = np.column_stack([transposed(marker), -marker.T @ values[_ACCELEROMETER]])
        felt = np.einsum("tijk,jk->ti", self._force, biased)
        found = [np.nan_to_num(spin), (felt - acceleration) @ world.T + GRAVITY_VECTOR]
        if self._stances and len(self.times) > 2:
            at = base(self._stances.times[self._spans])
            soles = at.position + rotate(at.rotation, self._soles.reshape(-1, 3))
            found.append(soles[1::2] - soles[::2])
        return found


def solve_mocap_calibration(
    misses: MocapResiduals, start: Array, free: Array
) -> tuple[Array, Array]:
    """The parameters and their σ. Each kind of miss is weighed by its own size after the last pass."""
    values, count = start.copy(), np.count_nonzero(free)
    # Windows overlap, so all of one block of time count as one observation of each kind at least.
    per_second = [max(len(each) / max(np.ptp(each), 1.0) * _SPAN, 1.0) for each in misses.times]

    def weighted(chosen: Array, sizes: list[float]) -> Array:
        trial = values.copy()
        trial[free] = chosen
        parts = (each.ravel() / size for each, size in zip(misses(trial), sizes, strict=True))
        return np.concatenate([*parts, ((trial - start * (_PRIOR > 0.5)) / _PRIOR)[free]])

    for _ in range(3):
        spreads = (max(float(np.sqrt(np.mean(each**2))), 1e-5) for each in misses(values))
        sizes = [spread * np.sqrt(crowd) for spread, crowd in zip(spreads, per_second, strict=True)]
        fit = least_squares(weighted, values[free], args=(sizes,), x_scale="jac", max_nfev=12)
        values[free] = fit.x
    times = np.repeat(np.concatenate(misses.times), 3)
    block = np.searchsorted(np.quantile(times, np.arange(1, _BLOCKS) / _BLOCKS), times)
    J, r = fit.jac, fit.fun
    moves = [
        np.linalg.lstsq(J[kept], r[kept])[0]
        for kept in (
            np.append(block != left_out, np.ones(count, bool)) for left_out in range(_BLOCKS)
        )
    ]
    sigmas = np.full(len(values), np.inf)
    jackknife = (_BLOCKS - 1) * np.var(moves, axis=0)
    sigmas[free] = np.sqrt(np.maximum(jackknife, np.diag(np.linalg.inv(J.T @ J))))
    sigmas[MARKER_POSITION_INDICES] = np.hypot(sigmas[MARKER_POSITION_INDICES], _GIVE)
    return values, sigmas
