"""A fair comparison of estimated velocities with ground truth that was derived from positions.

The derivative of measured positions must be smoothed, which also removes fast motion. An estimator
that follows this motion correctly would appear to be wrong. The estimated velocity therefore passes
through the same filter before it is scored.
"""

from dataclasses import replace

import numpy as np

from simlab.bodies.recording import Recording
from simlab.records.conventions import ERROR_BLOCKS
from simlab.records.differentiation import DERIVED_VELOCITY_KEY, DerivedVelocity, differentiate
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, rms, rotate, rotate_inverse

# A derivative with this fraction of the window shows the motion that the whole window removes.
_SHORT_WINDOW_FRACTION = 1 / 3


class VelocityFilter:
    """The filter that derived the ground-truth velocity, applied to the estimates of one run.

    Args:
        truth: The ground truth at its own timestamps.
        derivation: How its velocity was derived.
        time: The timestamps of the estimates (s).
    """

    def __init__(self, truth: Truth, derivation: DerivedVelocity, time: Array) -> None:
        self._derivation = derivation
        self._time = time
        # Ground truth that is more than one window away from the estimates has no effect on them.
        margin = derivation.window_s
        first, end = np.searchsorted(truth.time, [time[0] - margin, time[-1] + margin])
        rows = slice(max(first - 1, 0), end + 1)
        self._true_time = truth.time[rows]
        self._true_velocity = truth.base.velocity[rows]
        short_window_s = _SHORT_WINDOW_FRACTION * derivation.window_s
        barely_smoothed = differentiate(self._true_time, truth.base.position[rows], short_window_s)
        self._true_fast_rms = rms(barely_smoothed - self._true_velocity)
        # The estimate is integrated over both sets of timestamps, so that no sample is skipped.
        self._all_times = np.union1d(time, self._true_time)
        self._true_rows = np.searchsorted(self._all_times, self._true_time)
        self._estimate_rows = np.searchsorted(self._all_times, time)
        is_added = np.ones(len(self._all_times), bool)
        is_added[self._estimate_rows] = False
        self._added_rows = np.flatnonzero(is_added)

    @classmethod
    def for_recording(cls, recording: Recording, time: Array) -> "VelocityFilter | None":
        """Return the filter for a recording, or None if its estimates are scored as they are."""
        description = recording.metadata.get(DERIVED_VELOCITY_KEY)
        if recording.truth is None or not description:
            return None
        derivation = DerivedVelocity(**description)
        return cls(recording.truth, derivation, time) if derivation.filters_estimates else None

    def filter_velocity(self, velocity: Array) -> Array:
        """Return a world-frame velocity without the fast motion that the ground truth lacks.

        An estimator must not be able to hide its noise in the part that is removed. If that part is
        larger than the fast motion and the noise of the ground truth together, the excess is
        certainly an error, and it is kept.
        """
        smoothed = self._smooth(velocity)
        fast = velocity - smoothed
        fast_rms = rms(fast)
        if fast_rms <= self._true_fast_rms:
            return smoothed
        return smoothed + (1 - self._true_fast_rms / fast_rms) * fast

    def _smooth(self, velocity: Array) -> Array:
        """Integrate a velocity to positions at the true timestamps, and differentiate those."""
        from scipy.integrate import cumulative_trapezoid

        samples = np.empty((len(self._all_times), 3))
        samples[self._estimate_rows] = velocity
        if len(self._added_rows):
            samples[self._added_rows] = self._resample(velocity, self._all_times[self._added_rows])
        position = cumulative_trapezoid(samples, self._all_times, axis=0, initial=0)
        window_s = self._derivation.window_s
        smoothed = differentiate(self._true_time, position[self._true_rows], window_s)
        if np.array_equal(self._true_time, self._time):
            return smoothed
        return interpolate(self._true_time, smoothed, self._time)

    def _resample(self, velocity: Array, times: Array) -> Array:
        """Return an estimated velocity at other times.

        Before the first estimate, after the last and in gaps, the result is the true velocity plus
        the errors of the nearest estimates.
        """
        resampled = interpolate(self._time, velocity, times)
        outside = ~is_covered(self._time, times)
        if outside.any():
            error = velocity - interpolate(self._true_time, self._true_velocity, self._time)
            true_velocity = interpolate(self._true_time, self._true_velocity, times[outside])
            resampled[outside] = true_velocity + interpolate(self._time, error, times[outside])
        return resampled

    def filter_trajectory(self, estimate: Trajectory, true: Motion, truth: Truth) -> Trajectory:
        """Filter an estimate's velocities, and add the ground truth's noise to their covariances.

        Args:
            estimate: The estimate of any frame of the body.
            true: The true motion of that frame, at the times of the estimates.
            truth: The ground truth at those times.
        """
        # The velocity of the frame relative to the base comes from the encoders. It is not smoothed
        # in the ground truth, so it bypasses the filter here too.
        relative = np.zeros_like(true.velocity)
        if true is not truth.imu:
            lever_arm = true.position - truth.base.position
            rigid = truth.base.velocity + np.cross(truth.base.angular_velocity, lever_arm)
            relative = true.velocity - rigid
        if estimate.velocity is not None:
            velocity = self.filter_velocity(estimate.velocity - relative) + relative
            estimate = replace(estimate, velocity=velocity)
        if estimate.body_velocity is not None:
            in_world = rotate(true.rotation, estimate.body_velocity)
            in_world = self.filter_velocity(in_world - relative) + relative
            estimate = replace(estimate, body_velocity=rotate_inverse(true.rotation, in_world))
        return self._add_noise_covariance(estimate)

    def _add_noise_covariance(self, estimate: Trajectory) -> Trajectory:
        # This matrix is the same in all axes, so it holds in every error convention.
        noise = self._derivation.noise_std_mps**2 * np.eye(3)
        if estimate.covariance is not None:
            covariance = estimate.covariance.copy()
            covariance[:, ERROR_BLOCKS["velocity"], ERROR_BLOCKS["velocity"]] += noise
            estimate = replace(estimate, covariance=covariance)
        if estimate.covariances:
            covariances = dict(estimate.covariances)
            for name in covariances.keys() & {"velocity", "body_velocity"}:
                covariances[name] = covariances[name] + noise
            estimate = replace(estimate, covariances=covariances)
        return estimate
