"""Detection of the stance foot from the IMU and the encoders alone, in windows of a few seconds.

Within a window, integrating the IMU gives its rotation, and its velocity up to a smooth drift.
Adding the velocity of a sole relative to the IMU gives that of the foot, with the same drift:

    foot_velocity(t) = imu_velocity(t) + sole_velocity(t) = drift(t) + residual(t)

The residual of a stance foot is zero. The drift is therefore fitted as a polynomial in time by
iteratively reweighted least squares, in which a swinging foot is an outlier.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simlab.bodies.body import SOLES
from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints
from simlab.lie import angles, so3
from simlab.logs.alignment.angular_rate import CumulativeIntegral
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, rotate

GRID_STEP_S = 0.01
WINDOW_DURATION_S = 3.0
_MIN_WINDOW_S = 0.5
_MAX_WINDOWS = 12
_MAX_CANDIDATE_WINDOWS = 480  # In a long log, only this many evenly spaced windows are considered.
_GAP_SLACK_S = 0.1  # Every instant of a window must be this close to a sample.
_STANCE_SMOOTHING_S = 0.03  # Velocities are averaged over this time to detect stance.
_LEG_AIDING_SMOOTHING_S = 0.1
_MIN_SWING_SPEED = 0.1  # m/s. A body whose faster foot is slower than this is not stepping.
_REWEIGHTING_PASSES = 5
_HIGH_FOOT_WEIGHT = 0.1  # The prior weight of a foot that is far above the other, as on stairs.
# Points whose heights differ by about this fraction of the leg's length share the load.
_CONTACT_SOFTNESS = 0.005


def gaussian_smooth(values: Array, sigma_s: float = _STANCE_SMOOTHING_S, order: int = 0) -> Array:
    """Smooth an array of shape (windows, time, ...) in time, or return its derivative of `order`."""
    smoothed = gaussian_filter1d(values, sigma_s / GRID_STEP_S, axis=1, order=order, mode="nearest")
    return smoothed / GRID_STEP_S**order


def accumulate_from_zero(increments: Array) -> Array:
    """Sum increments of shape (windows, time - 1, 3) into a series that starts at zero."""
    return np.cumsum(np.pad(increments, ((0, 0), (1, 0), (0, 0))), axis=1)


def integrate_velocity(velocity: Array) -> Array:
    """Integrate velocities of shape (windows, time, 3) by the trapezoidal rule, up to a constant."""
    return GRID_STEP_S * (np.cumsum(velocity, axis=1) - velocity / 2)


@dataclass(frozen=True)
class StanceEstimate:
    """The motion of the feet in each window, expressed in that window's levelled frame.

    Attributes:
        joints: The joint positions (rad), shape (windows × time, joints).
        soles: The soles' poses relative to the IMU's origin, shape (windows, time, feet). Its
            velocities are placeholders.
        contact_points: The lowest point of each sole relative to the IMU's origin (m), shape
            (windows, time, feet, 3).
        residuals: The velocities of those points after removing the drift (m/s), of equal shape.
        weights: The confidence that each foot is in stance, from 0 to 1, shape (windows, time, feet).
        velocity_drift: The error of `InertialWindows.velocity` (m/s), shape (windows, time, 3).
    """

    joints: Array
    soles: Motion
    contact_points: Array
    residuals: Array
    weights: Array
    velocity_drift: Array

    @property
    def foot_velocity(self) -> Array:
        """The velocities of the contact points before the drift is removed (m/s)."""
        return self.residuals + self.velocity_drift[:, :, None]

    @cached_property
    def _sorted_speeds(self) -> Array:
        """The feet's speeds (m/s), shape (windows, time, 2), with the slower foot first.

        1 mm/s is added, so that the logarithm of a speed is always finite.
        """
        return np.sort(np.linalg.norm(gaussian_smooth(self.residuals), axis=-1)) + 1e-3

    @property
    def stance_speed_per_window(self) -> Array:
        """The geometric mean of the slower foot's speed in each window (m/s)."""
        return np.asarray(np.exp(np.log(self._sorted_speeds[..., 0]).mean(axis=1)))

    @property
    def stance_foot_speed(self) -> float:
        """The geometric mean of the slower foot's speed over all windows (m/s)."""
        return float(np.exp(np.log(self.stance_speed_per_window).mean()))

    @property
    def swing_foot_speed(self) -> float:
        """The mean speed of the faster foot (m/s)."""
        return float(self._sorted_speeds[..., 1].mean())

    @property
    def is_stepping(self) -> bool:
        """Whether the body takes steps, rather than standing."""
        return self.swing_foot_speed > _MIN_SWING_SPEED

    def stance_foot_moves(self, ratio: float) -> bool:
        """Return whether the body steps and its stance foot exceeds `ratio` of the swing speed."""
        return self.is_stepping and self.stance_foot_speed > ratio * self.swing_foot_speed


@dataclass(frozen=True)
class InertialWindows:
    """Windows of a log on a uniform time grid, with the IMU integrated through each.

    Each window has its own world frame, which is levelled by the window's mean specific force.

    Attributes:
        recording: The log.
        time: The grid (s), shape (windows, time).
        rotation: From the IMU's frame to the window's frame, shape (windows, time, 3, 3).
        angular_velocity: In the window's frame (rad/s), shape (windows, time, 3).
        velocity: The change in the IMU's velocity since the window's start (m/s), of equal shape.
    """

    recording: Recording
    time: Array
    rotation: Array
    angular_velocity: Array
    velocity: Array
    _stance_cache: dict[tuple[float, int], StanceEstimate] = field(default_factory=dict)

    @classmethod
    def from_recording(
        cls, recording: Recording, start: float | None = None
    ) -> "InertialWindows | None":
        """Integrate one window from `start` or, by default, those in which the joints move most.

        The result is None unless the IMU and the encoders share enough time without a gap.
        """
        time = _choose_windows(recording, start)
        return None if time is None else cls.integrate(recording, time)

    @classmethod
    def integrate(cls, recording: Recording, time: Array) -> "InertialWindows":
        """Integrate the IMU through each window of the grid `time`, whose step is `GRID_STEP_S`."""
        imu = recording.measurements.imu
        assert imu
        increments = np.hstack([imu.gyroscope, imu.accelerometer])[1:] * np.diff(imu.time)[:, None]
        steps = CumulativeIntegral(imu.time, increments).between(time)
        delta_angle, delta_velocity = steps[..., :3], steps[..., 3:]
        delta_rotation = so3.exp(delta_angle)
        rotation = np.tile(np.eye(3), (*time.shape, 1, 1))
        for k in range(time.shape[1] - 1):
            rotation[:, k + 1] = rotation[:, k] @ delta_rotation[:, k]
        delta_velocity = rotate(rotation[:, :-1], delta_velocity)
        # The specific force, summed over a window, is taken to point up.
        level = np.array([angles.levelling(up) for up in delta_velocity.sum(axis=1)])[:, None]
        delta_velocity = rotate(level, delta_velocity) + GRID_STEP_S * np.array(GRAVITY_VECTOR)
        delta_angle = rotate(level @ rotation[:, :-1], delta_angle)
        # The rate at a grid point is the mean over the steps before and after it. The first and the
        # last step are repeated for the two ends.
        delta_angle = np.pad(delta_angle, ((0, 0), (1, 1), (0, 0)), "edge")
        rate = (delta_angle[:, 1:] + delta_angle[:, :-1]) / (2 * GRID_STEP_S)
        return cls(recording, time, level @ rotation, rate, accumulate_from_zero(delta_velocity))

    def select(self, windows: Array | slice) -> "InertialWindows":
        """Return some of the windows."""
        arrays = (self.time, self.rotation, self.angular_velocity, self.velocity)
        time, rotation, rate, velocity = (array[windows] for array in arrays)
        return InertialWindows(self.recording, time, rotation, rate, velocity)

    def leg_aided_velocity(self, stance: StanceEstimate) -> Array:
        """Return the IMU's velocity (m/s) in each window's frame, shape (windows, time, 3).

        It follows leg odometry, and follows the accelerometer only over about a tenth of a second.
        """
        # A stance foot should be at rest, so the weighted mean of the residuals is the velocity
        # error that remains after the drift is removed.
        weighted_sum = np.sum(stance.weights[..., None] * stance.residuals, axis=2)
        residual = gaussian_smooth(weighted_sum, _LEG_AIDING_SMOOTHING_S)
        weight = gaussian_smooth(stance.weights.sum(axis=2), _LEG_AIDING_SMOOTHING_S)[..., None]
        return np.asarray(self.velocity - stance.velocity_drift - residual / (weight + 1e-9))

    def estimate_stance(self, offset: float = 0.0, degree: int = 3) -> StanceEstimate:
        """Fit the drift, and find the stance feet.

        Args:
            offset: The time by which the encoders' timestamps are assumed to be late (s).
            degree: The degree of the drift's polynomial.
        """
        if (offset, degree) not in self._stance_cache:
            # To bound the memory, only this result and the one for zero time offset are kept.
            for key in self._stance_cache.keys() - {(0.0, degree)}:
                del self._stance_cache[key]
            self._stance_cache[offset, degree] = self._fit_stance(offset, degree)
        return self._stance_cache[offset, degree]

    def foot_kinematics(self, offset: float = 0.0) -> tuple[Array, Motion, Array, Array]:
        """Return the joints, the soles, their contact points and the velocities of those points.

        The shapes are those of `StanceEstimate`, and the velocities include the drift. The encoders'
        timestamps are assumed to be late by `offset` (s).
        """
        body = self.recording.body
        softness_m = _CONTACT_SOFTNESS * body.leg_length
        joints = measured_joints(self.recording, self.time.ravel() + offset)[0]
        # Indexing with `grid` reshapes the flat results of the kinematics to (windows, time).
        grid = np.arange(self.time.size).reshape(self.time.shape)
        in_imu = body.kinematics(SOLES, joints, reference="imu")[grid]
        R = self.rotation[:, :, None]
        soles = replace(in_imu, position=rotate(R, in_imu.position), rotation=R @ in_imu.rotation)
        contact_in_sole = _lowest_sole_points(soles.rotation, body.sole_vertices, softness_m)
        contact_points = soles.position + rotate(soles.rotation, contact_in_sole)
        # The contact point c is held fixed in the sole, so its velocity is v_imu + ṗ + Ṙ c.
        position_rate = np.gradient(soles.position, GRID_STEP_S, axis=1)
        rotation_rate = np.gradient(soles.rotation, GRID_STEP_S, axis=1)
        velocity = self.velocity[:, :, None] + position_rate
        velocity += rotate(rotation_rate, contact_in_sole)
        return joints, soles, contact_points, velocity

    def _fit_stance(self, offset: float, degree: int) -> StanceEstimate:
        """Fit a polynomial of the given degree to the drift of the feet's velocities."""
        joints, soles, contact_points, velocity = self.foot_kinematics(offset)
        softness_m = _CONTACT_SOFTNESS * self.recording.body.leg_length
        height = contact_points[..., 2] - contact_points[..., 2].min(axis=-1, keepdims=True)
        lower_foot_weights = np.exp(-gaussian_smooth(height) / softness_m)
        weights = self._find_stance_weights(velocity, lower_foot_weights, degree)
        drift = self.fit_polynomial(velocity, weights, degree)
        residuals = velocity - drift[:, :, None]
        return StanceEstimate(joints, soles, contact_points, residuals, weights, drift)

    def _find_stance_weights(self, foot_velocity: Array, weights: Array, degree: int) -> Array:
        """Return the confidence that each foot is in stance, by iteratively reweighted least squares.

        Each pass fits the drift, and then lowers the weight of a foot that moves relative to it.

        Args:
            foot_velocity: The feet's velocities, including the drift (m/s).
            weights: The initial weights. The lower foot has 1, and a higher foot has less.
            degree: The degree of the drift's polynomial.
        """
        # The prior also favours the lower foot, but the fourth root makes it fall off with height
        # four times more slowly than the initial weights.
        height_prior = _HIGH_FOOT_WEIGHT + (1 - _HIGH_FOOT_WEIGHT) * weights**0.25
        velocity = gaussian_smooth(foot_velocity)
        for _ in range(_REWEIGHTING_PASSES):
            drift = self.fit_polynomial(velocity, weights, degree)
            squared_speed = np.sum((velocity - drift[:, :, None]) ** 2, axis=-1)
            squared_speed = gaussian_smooth(squared_speed, _STANCE_SMOOTHING_S / 2)
            # This is the median squared speed of the slower foot in each window, kept above zero.
            typical = np.median(squared_speed.min(axis=-1), axis=1)[:, None, None] + 1e-6
            # The Geman-McClure weight falls to a quarter at twice the typical speed.
            weights = height_prior / (1 + squared_speed / (4 * typical)) ** 2
        return weights

    def fit_polynomial(self, values: Array, weights: Array, degree: int = 3) -> Array:
        """Fit one polynomial in time to all feet of each window, by weighted least squares.

        Args:
            values: Shape (windows, time, feet, axes).
            weights: Shape (windows, time, feet).
            degree: The polynomial's degree.

        Returns:
            The polynomial's values, shape (windows, time, axes).
        """
        basis = np.vander(np.linspace(-1, 1, self.time.shape[1]), degree + 1)
        normal_matrix = (basis.T * weights.sum(axis=-1)[:, None]) @ basis
        right_side = basis.T @ np.sum(weights[..., None] * values, axis=2)
        coefficients = np.linalg.solve(normal_matrix + 1e-9 * np.eye(degree + 1), right_side)
        return np.asarray(basis @ coefficients)


def _choose_windows(recording: Recording, start: float | None) -> Array | None:
    """Return the time grid of the windows, shape (windows, time), or None if there is no window.

    With `start`, there is one window. Otherwise, the shared time is divided into equal windows, and
    up to `_MAX_WINDOWS` of those in which the joints move most are kept. A window with a gap is
    left out.
    """
    imu, encoders = recording.measurements.imu, recording.measurements.encoders
    if imu is None or encoders is None:
        return None
    end = min(imu.time[-1], encoders.time[-1])
    if start is None:
        start = max(imu.time[0], encoders.time[0])
        count = max(round((end - start) / WINDOW_DURATION_S), 1)
        length = min((end - start) / count, 1.5 * WINDOW_DURATION_S)
    else:
        count = 1
        length = min(end - start, WINDOW_DURATION_S)
    if length < _MIN_WINDOW_S:
        return None
    starts = start + length * np.arange(count)
    if count > _MAX_CANDIDATE_WINDOWS:
        starts = starts[np.linspace(0, count - 1, _MAX_CANDIDATE_WINDOWS, dtype=int)]
    time = starts[:, None] + GRID_STEP_S * np.arange(int(length / GRID_STEP_S))
    time = drop_windows_with_gaps(time, imu.time, encoders.time)
    return select_most_active_windows(recording, time, _MAX_WINDOWS) if len(time) else None


def drop_windows_with_gaps(time: Array, *timestamps: Array) -> Array:
    """Return the windows of the grid `time` in which none of the series of timestamps has a gap."""
    for stamps in timestamps:
        covered = is_covered(stamps, time.ravel(), _GAP_SLACK_S)
        time = time[covered.reshape(time.shape).all(axis=1)]
    return time


def select_most_active_windows(
    recording: Recording, time: Array, count: int, joints: Array | slice = slice(None)
) -> Array:
    """Return up to `count` windows of the grid `time` in which some joints move most, in order."""
    # A window's activity is the sum of the joints' standard deviations over every tenth grid point.
    coarse_time = time[:, ::10]
    positions = measured_joints(recording, coarse_time.ravel())[0].reshape(*coarse_time.shape, -1)
    activity = positions[..., joints].std(axis=1).sum(axis=1)
    return time[np.sort(np.argsort(-activity, kind="stable")[:count])]


def _lowest_sole_points(rotation: Array, vertices: Array, softness_m: float) -> Array:
    """Return each sole's contact point in its own frame (m), shape (windows, time, feet, 3).

    The point is a weighted mean of the sole's vertices. A vertex's weight falls by a factor of e
    for each `softness_m` that it is above the lowest one. `rotation` holds the soles' orientations
    in a level frame, so its last row is the vertical in the sole's axes.
    """
    up_in_sole = gaussian_smooth(rotation[..., 2, :], GRID_STEP_S)
    # The indices are the window s, the time t, the foot f, the vertex v and the coordinate j.
    heights = np.einsum("stfj,fvj->stfv", up_in_sole, vertices)
    weights = np.exp((heights.min(axis=-1, keepdims=True) - heights) / softness_m)
    return np.einsum("stfv,fvj->stfj", weights / weights.sum(-1, keepdims=True), vertices)
