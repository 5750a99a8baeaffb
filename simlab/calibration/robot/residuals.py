"""How far leg odometry disagrees with what is known about a log, as a function of the calibration.

A log is cut into windows of about three seconds. In each, full ground truth or else the IMU gives the
orientation, and the stance feet give the displacement. No estimator is involved, so the calibration
favours none of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.calibration import RobotCalibration
from simlab.calibration.robot.logs import CalibrationLog
from simlab.lie import angles
from simlab.logs.alignment.inertial_windows import (
    StanceEstimate,
    gaussian_smooth,
    integrate_velocity,
)
from simlab.records.motion import GRAVITY, Motion
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

# These errors of the model are the same in every window, so more data does not reduce them.
_PATH_LENGTH_ERROR = 0.01  # This is a fraction of the path's size.
_PATH_DIRECTION_ERROR = np.radians(0.5)
_PATH_SLOPE_ERROR = np.radians(0.3)
_SOLE_TILT_ERROR = np.radians(0.5)
_SOLE_HEIGHT_ERROR_M = 0.002
_VERTICAL_ERROR = np.radians(0.2)
_GYROSCOPE_BIAS = 0.005  # This is in rad/s.
_STATED_DISTANCE_ERROR_M = 0.05

# A path is compared only if its RMS distance from its centre is at least this many leg lengths.
_MIN_PATH_SIZE = 0.1
_MIN_CONTACT_FRACTION = 0.05  # The floor is used if each foot stands for this part of a window.
# This is the length of a straight, steady walk divided by its RMS distance from its centre.
_LENGTH_PER_SIZE = np.sqrt(12)
# The noise of the ground truth is taken to be independent after this many steps of the time grid.
_NOISE_LAG_STEPS = 10


class Residual(NamedTuple):
    """One kind of disagreement, in each window of a log.

    Attributes:
        values: The disagreement (m or rad). It is NaN where it cannot be measured.
        systematic: The σ of the part of it that is due to the model's simplifications.
    """

    values: Array
    systematic: Array | float


class _LegOdometry(NamedTuple):
    """The motion in each window's level frame. The leading shape is (windows, time).

    Attributes:
        base_position: The base's position (m).
        base_rotation: The base's orientation.
        contact_points: The lowest point of each sole (m).
        soles: The pose of each sole.
    """

    base_position: Array
    base_rotation: Array
    contact_points: Array
    soles: Motion


class LogResiduals:
    """The residuals of one log, for calibrations near the one with which this object is made.

    The stance feet are found once, so that the residuals are smooth functions of the calibration.
    """

    def __init__(self, log: CalibrationLog, calibration: RobotCalibration) -> None:
        self._log = log
        windows = log.corrected(calibration)
        self._body = windows.recording.body
        self._stance = windows.estimate_stance()
        self._contact_weights = _contact_weights(self._stance, log.contact)
        self._levelling = _levelling(log, self._stance)
        # A gyroscope's bias makes the legs appear to rotate, which moves the base at this speed.
        self._drift_speed = 0.0 if log.has_full_truth else _GYROSCOPE_BIAS * self._body.leg_length
        self._duration = float(np.ptp(windows.time[0]))
        self._flat_weights = _flat_sole_weights(self._stance)
        path = self._odometry(calibration).base_position
        self._has_path = _path_size(path) > _MIN_PATH_SIZE * self._body.leg_length

    def __call__(self, calibration: RobotCalibration) -> dict[str, Residual]:
        """Return each kind of residual that the log allows."""
        log, odometry = self._log, self._odometry(calibration)
        residuals: dict[str, Residual] = {}
        if log.level_floor:
            residuals |= self._floor_residuals(odometry)
        if log.true_position is not None:
            # A true height replaces the height drift that the level floor gives.
            residuals |= self._path_residuals(odometry, log.true_position)
        if log.has_full_truth:
            residuals |= self._vertical_residuals(calibration)
        if log.distance_m:
            residuals["stated distance"] = self._distance_residual(odometry, log.distance_m)
        return residuals

    def _odometry(self, calibration: RobotCalibration) -> _LegOdometry:
        windows = self._log.corrected(calibration)
        joints, soles, contact_points, foot_velocity = windows.foot_kinematics()

        def leg_aided_velocity(weights: Array) -> Array:
            drift = windows.fit_polynomial(foot_velocity, weights)
            residuals = foot_velocity - drift[:, :, None]
            stance = StanceEstimate(joints, soles, contact_points, residuals, weights, drift)
            return windows.leg_aided_velocity(stance)

        # A stride takes a whole contact. The height uses only the part in which the foot is most
        # nearly at rest, because a foot that lands or rolls off sinks into the ground.
        velocity = leg_aided_velocity(self._contact_weights)
        velocity[..., 2] = leg_aided_velocity(self._stance.weights)[..., 2]
        imu_position = integrate_velocity(velocity)  # No residual depends on its constant.
        grid = np.arange(windows.time.size).reshape(windows.time.shape)
        base = self._body.kinematics(["base"], joints, reference="imu")[:, 0][grid]
        level, level_of_feet = self._levelling[:, None], self._levelling[:, None, None]
        sole_position = rotate(level_of_feet, imu_position[:, :, None] + soles.position)
        return _LegOdometry(
            rotate(level, imu_position + rotate(windows.rotation, base.position)),
            level @ windows.rotation @ base.rotation,
            rotate(level_of_feet, imu_position[:, :, None] + contact_points),
            replace(soles, position=sole_position, rotation=level_of_feet @ soles.rotation),
        )

    def _path_residuals(self, odometry: _LegOdometry, true: Array) -> dict[str, Residual]:
        """Compare the path's size, its height and its direction with the ground truth's."""
        path = odometry.base_position + odometry.base_rotation @ self._log.marker
        path[np.isnan(true[..., 0])] = np.nan
        size = np.where(self._has_path, _path_size(true), np.nan)
        drift = self._drift_speed * self._duration / _LENGTH_PER_SIZE
        size_error = np.hypot(_PATH_LENGTH_ERROR * size, drift)
        residuals = {"path size": Residual(_path_size(path) - size, size_error)}
        if true.shape[-1] == 3:
            residuals["height drift"] = self._height_drift(
                _fitted_change((path - true)[..., 2]), path
            )
        if self._log.has_full_truth:
            angle = np.angle(_window_mean(_centred_xy(path) * _centred_xy(true).conj()))
            residuals["path direction"] = Residual(angle * size, _PATH_DIRECTION_ERROR * size)
        return residuals

    def _height_drift(self, rise: Array, path: Array) -> Residual:
        """Return the residual for the height (m) that leg odometry wrongly gains in each window."""
        distance = _LENGTH_PER_SIZE * _path_size(path)
        return Residual(np.where(self._has_path, rise, np.nan), _PATH_SLOPE_ERROR * distance)

    def _floor_residuals(self, odometry: _LegOdometry) -> dict[str, Residual]:
        """Return how far the stance feet are from standing flat on one level floor."""
        heights, weights = odometry.contact_points[..., 2], self._stance.weights
        # The heights of the stance feet are fitted by a constant for each foot and a common ramp.
        basis = np.zeros((*heights.shape[1:], 3))
        basis[..., :2] = np.eye(2)
        basis[..., 2] = np.linspace(0, 1, len(basis))[:, None]
        normal_matrix = np.einsum("wtf,tfi,tfj->wij", weights, basis, basis)
        right_side = np.einsum("wtf,tfi->wi", weights * heights, basis)
        both_stand = self._log.contact.mean(axis=1).min(axis=1) > _MIN_CONTACT_FRACTION
        solution = np.linalg.solve(normal_matrix, right_side[..., None])[..., 0]
        left, right, rise = np.where(both_stand, solution.T, np.nan)
        residuals = {
            "height drift": self._height_drift(rise, odometry.base_position),
            "height between the feet": Residual(left - right, _SOLE_HEIGHT_ERROR_M),
        }
        # The last row of a sole's rotation is the vertical in its axes.
        up = np.einsum("wtf,wtfi->wfi", self._flat_weights, odometry.soles.rotation[..., 2, :])
        up[~both_stand] = np.nan
        for foot, side in enumerate(("left", "right")):
            # A sole without length or width, or without an ankle roll joint, need not be flat.
            length, width = np.ptp(self._body.sole_vertices[foot], axis=0)[:2]
            if length:
                residuals[f"{side} sole pitch"] = Residual(up[:, foot, 0], _SOLE_TILT_ERROR)
            if width and not self._body.rolling_soles[foot]:
                residuals[f"{side} sole roll"] = Residual(up[:, foot, 1], _SOLE_TILT_ERROR)
        return residuals

    def _vertical_residuals(self, calibration: RobotCalibration) -> dict[str, Residual]:
        """Return the angles between the accelerometer's vertical and that of the ground truth."""
        windows = self._log.windows
        force = self._log.specific_force @ calibration.imu_rotation(self._body).T
        up = rotate(windows.rotation[:, :-1], force).mean(axis=1) - self._log.true_acceleration
        heading = angles.heading(windows.rotation.mean(axis=1) @ self._body.standing_imu_rotation.T)
        forward, left, _ = rotate_inverse(angles.about_z(heading), up / GRAVITY).T
        return {
            "vertical, forward": Residual(forward, _VERTICAL_ERROR),
            "vertical, left": Residual(left, _VERTICAL_ERROR),
        }

    def _distance_residual(self, odometry: _LegOdometry, distance_m: float) -> Residual:
        """Compare the distance that the midpoint between the feet has moved with the stated one.

        Each window ends where the next begins, which gives the change of heading between their
        frames. The residual is assigned to the first window.
        """
        rotation = odometry.base_rotation
        turns = angles.heading(rotation[:-1, -1] @ transposed(rotation[1:, 0]))
        headings = np.cumsum([0.0, *turns])
        midpoint = _centred_xy(odometry.soles.position.mean(axis=2))
        displacements = (midpoint[:, -1] - midpoint[:, 0]) * np.exp(1j * headings)
        values = np.full(len(headings), np.nan)
        values[0] = abs(displacements.sum()) - distance_m
        path_error = _PATH_LENGTH_ERROR * abs(displacements).sum()
        drift = self._drift_speed * self._duration * len(headings)
        return Residual(
            values, float(np.linalg.norm([_STATED_DISTANCE_ERROR_M, path_error, drift]))
        )


def _contact_weights(stance: StanceEstimate, contact: Array) -> Array:
    """Return the weights of the feet according to the contacts that estimators also receive.

    If both feet are in contact, the one that moves more gets the lower weight.
    """
    weights = contact * stance.weights
    # The constants keep the fits regular in a window in which no foot stands.
    return np.asarray(weights / (weights.max(axis=-1, keepdims=True) + 1e-12) + 1e-9)


def _levelling(log: CalibrationLog, stance: StanceEstimate) -> Array:
    """Return the rotation that levels each window's frame, shape (windows, 3, 3).

    Without full ground truth, the frame was levelled by the mean specific force, which is wrong if
    the robot changes its speed. The integrated accelerometer then drifts away from leg odometry at
    the rate g times that tilt.
    """
    windows = log.windows
    if log.has_full_truth:
        return np.tile(np.eye(3), (len(windows.time), 1, 1))
    drift = windows.fit_polynomial(stance.foot_velocity, stance.weights, degree=1)
    slopes = (drift[:, -1] - drift[:, 0]) / np.ptp(windows.time, axis=1)[:, None]
    return np.array([angles.levelling(slope + np.array([0, 0, GRAVITY])) for slope in slopes])


def _flat_sole_weights(stance: StanceEstimate) -> Array:
    """Return weights that average over the times at which a foot stands and does not rotate.

    Their shape is (windows, time, feet). This leaves out the heel strike and the toe-off.
    """
    tilt_rate = np.linalg.norm(gaussian_smooth(stance.soles.rotation[..., 2, :], order=1), axis=-1)
    typical_rate = np.quantile(tilt_rate, 0.25, axis=1, keepdims=True) + 1e-3
    weights = stance.weights / (1 + (tilt_rate / typical_rate) ** 2) ** 2
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _centred_xy(path: Array) -> Array:
    """Return each window's horizontal positions relative to their mean, as complex numbers x + iy."""
    return _subtract_window_mean(path[..., 0] + 1j * path[..., 1])


def _path_size(path: Array) -> Array:
    """Return the horizontal RMS distance of each window's positions from their mean (m).

    Unlike the length of a path, this hardly depends on the heading or on a time offset. Each
    position is multiplied by a slightly later one, and not by itself, so that noise averages out.
    """
    centred = _centred_xy(path)
    products = centred[:, :-_NOISE_LAG_STEPS] * centred[:, _NOISE_LAG_STEPS:].conj()
    return np.asarray(np.sqrt(np.maximum(_window_mean(products.real), 0.0)))


def _window_mean(values: Array) -> Array:
    """Average each window over time, leaving out NaN. A window without any value gives NaN."""
    counts = np.sum(~np.isnan(values), axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts, counts, np.nan))


def _subtract_window_mean(values: Array) -> Array:
    return np.asarray(values - _window_mean(values)[:, None])


def _fitted_change(values: Array) -> Array:
    """Return the change over each window of the straight line that fits `values` best."""
    ramp = _subtract_window_mean(
        np.where(np.isnan(values), np.nan, np.linspace(0, 1, values.shape[1]))
    )
    return np.asarray(_window_mean(ramp * values) / _window_mean(ramp**2))
