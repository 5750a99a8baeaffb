"""Estimation of the time offsets of the encoders and the feet's sensors, without ground truth.

The encoders' time offset is the one that brings the stance foot closest to rest. The feet's time
offset is the one at which their forces best explain the change in the body's momentum. Both are
relative to the IMU, are positive if the stream's timestamps are late, and are refined by
Gauss-Newton steps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.logs.alignment.angular_rate import CumulativeIntegral
from simlab.logs.alignment.inertial_windows import (
    GRID_STEP_S,
    InertialWindows,
    StanceEstimate,
    accumulate_from_zero,
    gaussian_smooth,
)
from simlab.records.motion import GRAVITY_VECTOR
from simlab.records.timestamps import find_true_ranges
from simlab.support.arrays import Array, interpolate, rotate

_LONG_OFFSET_S = 0.1  # A longer time offset may be confused with a step of the gait.
# The stance foot's speed, as a fraction of the swing foot's, is below the first ratio if the time
# offset is right, and below the second on any real robot.
_STILL_STANCE_SPEED_RATIO = 0.1
_MAX_STANCE_SPEED_RATIO = 0.45

_SEARCH_STEP_S = 0.04
_SEARCH_OFFSETS = _SEARCH_STEP_S * np.arange(-25, 26)
_NEGLIGIBLE_OFFSET_S = 0.005
_MAX_ITERATIONS = 12
# To be accepted, a long time offset must reduce the stance foot's speed to the first fraction. A short
# time offset must only keep it below the second.
_LONG_OFFSET_SPEED_FRACTION = 0.9
_SHORT_OFFSET_SPEED_FRACTION = 1.03
_RESIDUAL_SMOOTHING_S = 1.5 * GRID_STEP_S
_DERIVATIVE_SMOOTHING_S = 2 * GRID_STEP_S
_TAPER_SAMPLES = 10
_CORRELATION_TIME_S = 0.4  # Errors may be correlated over this time.
_SYSTEMATIC_ERROR_S = 0.001  # On simulated walks of known timing, the fits are off by up to this.
_NORMAL_ONLY_ERROR_S = 0.005  # They are off by this much more if the tangential forces are unknown.
_MAX_UNEXPLAINED_MOMENTUM = 0.2  # The fit of the forces may leave this fraction of the variance.
# A foot may still carry some load as it lifts off, so comparing load with speed only gives a range
# of time offsets. These are the tolerance on its cost, and the σ that is assigned to the range's
# centre.
_LOADED_SPEED_TOLERANCE = 0.08
_RANGE_SIGMA_S = 0.04


class OffsetEstimate(NamedTuple):
    """The time by which a stream's timestamps are late (s), and its σ, infinite if unobservable."""

    value: float
    sigma: float


_UNOBSERVABLE = OffsetEstimate(0.0, np.inf)


def remove_stream_offset(recording: Recording, name: str, offset: float) -> Recording:
    """Return a copy of the recording with the named stream's timestamps earlier by `offset` (s).

    Its arrival times move with them, as they do with `time_offset_s` in a log map.
    """
    stream = getattr(recording.measurements, name)
    arrival = None if stream.arrival is None else stream.arrival - offset
    shifted = {name: replace(stream, time=stream.time - offset, arrival=arrival)}
    return replace(recording, measurements=replace(recording.measurements, **shifted))


def estimate_stream_offsets(windows: InertialWindows) -> dict[str, OffsetEstimate]:
    """Estimate the time offsets of the encoders and, if the log has them, of the feet's sensors."""
    encoder_offset, stance = estimate_encoder_offset(windows)
    offsets = {"encoders": encoder_offset}
    if windows.recording.measurements.feet:
        offsets["feet"] = _UNOBSERVABLE
        if not stance.stance_foot_moves(_MAX_STANCE_SPEED_RATIO):
            offsets["feet"] = estimate_foot_sensor_offset(windows, stance)
    return offsets


def refine_encoder_offset(windows: InertialWindows, start: float = 0.0) -> OffsetEstimate:
    """Return the encoders' time offset at the nearest minimum of the stance foot's speed."""
    return _iterate_steps(lambda trial: _encoder_offset_step(windows, trial), start)


def estimate_encoder_offset(windows: InertialWindows) -> tuple[OffsetEstimate, StanceEstimate]:
    """Return the encoders' time offset, and the stance with that time offset removed.

    The time offset is reported as unobservable, with the uncorrected stance, if its σ is infinite, if
    removing it does not help, or if the stance foot still moves.
    """

    def refine(start: float) -> tuple[OffsetEstimate, StanceEstimate]:
        offset = refine_encoder_offset(windows, start)
        return offset, windows.estimate_stance(offset.value)

    offset, stance = refine(0.0)
    # On a steady gait, an offset of one whole step looks much like none, so the local fit can end
    # in the wrong minimum. All offsets are searched if the stance foot still moves, or if the local
    # fit has found a significant offset.
    has_offset = abs(offset.value) > max(_NEGLIGIBLE_OFFSET_S, 3 * offset.sigma)
    if stance.stance_foot_moves(_STILL_STANCE_SPEED_RATIO) or has_offset:
        # The search uses two windows, from a third of the way through the log.
        first = len(windows.time) // 3
        starts = _search_encoder_offsets(windows.select(slice(first, first + 2)))
        candidates = [refine(start) for start in starts]
        best_offset, best_stance = min(candidates, key=lambda fit: fit[1].stance_foot_speed)
        if best_stance.stance_foot_speed < _LONG_OFFSET_SPEED_FRACTION * stance.stance_foot_speed:
            offset, stance = best_offset, best_stance
    uncorrected = windows.estimate_stance()
    is_long = abs(offset.value) > _LONG_OFFSET_S
    fraction = _LONG_OFFSET_SPEED_FRACTION if is_long else _SHORT_OFFSET_SPEED_FRACTION
    max_speed = uncorrected.stance_foot_speed * fraction
    is_worse = abs(offset.value) > _NEGLIGIBLE_OFFSET_S and stance.stance_foot_speed > max_speed
    if is_worse or np.isinf(offset.sigma) or stance.stance_foot_moves(_MAX_STANCE_SPEED_RATIO):
        return _UNOBSERVABLE, uncorrected
    return offset, stance


def _search_encoder_offsets(windows: InertialWindows) -> Array:
    """Return the time offsets of the three lowest local minima of the stance foot's speed."""
    stances = (windows.estimate_stance(offset) for offset in _SEARCH_OFFSETS)
    speeds = np.array([stance.stance_foot_speed for stance in stances])
    # Padding with the maximum lets the first and the last time offset count as local minima.
    padded = np.pad(speeds, 1, "maximum")
    minima = np.flatnonzero((speeds <= padded[:-2]) & (speeds <= padded[2:]))
    return _SEARCH_OFFSETS[minima[np.argsort(speeds[minima])[:3]]]


def _encoder_offset_step(windows: InertialWindows, offset: float) -> OffsetEstimate:
    """Return the Gauss-Newton step from `offset` that minimises the stance foot's velocity."""
    stance = windows.estimate_stance(offset)
    # In stance, the leg's velocity cancels the velocity that the contact point would have if it were
    # fixed to the IMU. The derivative of the latter therefore gives the residual's Jacobian.
    lever_arm_velocity = np.cross(windows.angular_velocity[:, :, None], stance.contact_points)
    rigid_velocity = windows.velocity[:, :, None] + lever_arm_velocity
    jacobian = -gaussian_smooth(rigid_velocity, _DERIVATIVE_SMOOTHING_S, order=1)
    # A window in which the feet slip says little about the time offset.
    speeds = stance.stance_speed_per_window[:, None, None]
    # Windows up to the median speed keep their full weight. At twice that speed, 1/64 is left.
    weights = np.minimum(np.median(speeds) / speeds, 1) ** 6 * stance.weights
    step, _ = _gauss_newton_step(windows, stance.residuals, jacobian, weights)
    is_observable = stance.is_stepping or _legs_confirm_acceleration(stance, jacobian)
    return step if is_observable else OffsetEstimate(step.value, np.inf)


def _legs_confirm_acceleration(stance: StanceEstimate, imu_acceleration: Array) -> bool:
    """Return whether the legs show at least half of the acceleration that the IMU measures.

    On a body at rest, the IMU measures only its own noise, which says nothing about a time offset.
    `imu_acceleration` is minus the acceleration that each contact point would have if it were fixed
    to the IMU. Adding the derivative of the residuals gives the same quantity according to the legs.
    """
    residual_rate = gaussian_smooth(stance.residuals, _DERIVATIVE_SMOOTHING_S, order=1)
    leg_acceleration = imu_acceleration + residual_rate
    centred = gaussian_smooth(imu_acceleration - imu_acceleration.mean(axis=1, keepdims=True))
    weighted = stance.weights[..., None] * centred
    # The slope of a regression of the legs' acceleration on the IMU's is covariance / variance.
    covariance = np.sum(weighted * gaussian_smooth(leg_acceleration))
    variance = np.sum(weighted * gaussian_smooth(imu_acceleration))
    return bool(covariance > 0.5 * variance)


def estimate_foot_sensor_offset(windows: InertialWindows, stance: StanceEstimate) -> OffsetEstimate:
    """Estimate the time offset of the feet's sensors.

    The estimate comes from the balance of momentum if the forces satisfy it. Otherwise, it is the
    centre of the range of time offsets at which moving feet carry no load, unless that includes zero.
    """
    plausible = _find_plausible_foot_offsets(windows, stance)
    balance = _MomentumBalance(windows, stance)
    # Start from the plausible time offset nearest to zero, and then from the centre of the range.
    # `dict.fromkeys` skips the second start if the two are equal.
    for start in dict.fromkeys([plausible[np.argmin(np.abs(plausible))], plausible.mean()]):
        offset = _iterate_steps(lambda trial: balance.fit(trial)[0], start)
        _, unexplained_variance = balance.fit(offset.value)
        if unexplained_variance < _MAX_UNEXPLAINED_MOMENTUM:
            model_error = _NORMAL_ONLY_ERROR_S if balance.normal_only else 0.0
            return OffsetEstimate(offset.value, float(np.hypot(offset.sigma, model_error)))
    if 0 in plausible:
        return _UNOBSERVABLE
    return OffsetEstimate(float(plausible.mean()), _RANGE_SIGMA_S)


def _find_plausible_foot_offsets(windows: InertialWindows, stance: StanceEstimate) -> Array:
    """Return the consecutive time offsets (s) at which the feet are slow while they carry load.

    The cost of an offset is the mean speed of the feet, weighted by their normal forces. An offset
    is plausible if its cost is close to the lowest. A periodic gait gives several ranges of
    plausible offsets, and the range nearest to zero is returned.
    """
    feet = windows.recording.measurements.feet
    assert feet
    velocities = gaussian_smooth(stance.residuals, _RESIDUAL_SMOOTHING_S)
    speeds = np.linalg.norm(velocities, axis=-1).reshape(-1, 2)
    costs = np.empty(len(_SEARCH_OFFSETS))
    for index, offset in enumerate(_SEARCH_OFFSETS):
        load = interpolate(feet.time, feet.wrench[..., 2], windows.time.ravel() + offset).clip(0)
        costs[index] = np.sum(load * speeds) / max(load.sum(), 1e-9)
    plausible = (costs - costs.min()) / stance.swing_foot_speed < _LOADED_SPEED_TOLERANCE
    nearest = int(np.argmin(np.where(plausible, np.abs(_SEARCH_OFFSETS), np.inf)))
    # The ranges are in order, so the first one that ends after `nearest` contains it.
    first, end = next(run for run in find_true_ranges(plausible) if nearest < run[1])
    return _SEARCH_OFFSETS[first:end]


class _MomentumBalance:
    """A comparison of the centre of mass's velocity with the integral of the feet's forces.

    Up to a smooth drift, v_com(t) = ∫ (Σ_feet R_sole f(t + offset) / mass + g) dt.
    """

    def __init__(self, windows: InertialWindows, stance: StanceEstimate) -> None:
        body, feet = windows.recording.body, windows.recording.measurements.feet
        assert feet
        self._windows = windows
        self.normal_only = feet.normal_only
        base = body.kinematics(["base"], stance.joints, reference="imu")[:, 0]
        com_in_imu = base.position + rotate(base.rotation, body.centre_of_mass(stance.joints))
        com = rotate(windows.rotation, com_in_imu.reshape(*windows.time.shape, 3))
        self._com_velocity = windows.velocity + np.gradient(com, GRID_STEP_S, axis=1)
        # Each reading applies to the interval before it. The six columns are the forces of both
        # feet.
        impulses = feet.wrench[1:, :, :3].reshape(-1, 6) * np.diff(feet.time)[:, None]
        self._impulse = CumulativeIntegral(feet.time, impulses)
        # The mean of two consecutive rotations approximates the rotation in the middle of a step.
        self._sole_rotation = (stance.soles.rotation[:, 1:] + stance.soles.rotation[:, :-1]) / 2

    def fit(self, offset: float) -> tuple[OffsetEstimate, float]:
        """Return the Gauss-Newton step from `offset`, and the fraction of variance left there."""
        windows = self._windows
        gravity_step = GRID_STEP_S * np.array(GRAVITY_VECTOR)
        impulses = self._impulse.between(windows.time + offset).reshape(len(windows.time), -1, 2, 3)
        # This is the change of velocity that the feet's forces cause in each step of the grid.
        delta_v = rotate(self._sole_rotation, impulses).sum(axis=2) / windows.recording.body.mass
        if self.normal_only:  # The tangential forces are taken to be what the motion requires.
            required = np.diff(self._com_velocity, axis=1) - gravity_step
            normal = delta_v / (np.linalg.norm(delta_v, axis=-1, keepdims=True) + 1e-12)
            # Add the part of the required velocity change that is perpendicular to the normal.
            delta_v += required - normal * np.sum(normal * required, axis=-1, keepdims=True)
        predicted = accumulate_from_zero(delta_v + gravity_step)
        # This adds an axis for the feet. With normal forces alone, it also keeps only the vertical.
        axes = np.s_[:, :, None, 2:] if self.normal_only else np.s_[:, :, None, :]
        residuals = (predicted - self._com_velocity)[axes]
        jacobian = gaussian_smooth(predicted, _DERIVATIVE_SMOOTHING_S, order=1)[axes]
        weights = np.ones((*windows.time.shape, 1))
        step, residual_energy = _gauss_newton_step(windows, residuals, jacobian, weights)
        velocity = self._com_velocity[axes]
        detrended = velocity - windows.fit_polynomial(velocity, weights)[:, :, None]
        return step, residual_energy / max(float(np.sum(gaussian_smooth(detrended) ** 2)), 1e-12)


def _iterate_steps(step_at: Callable[[float], OffsetEstimate], offset: float) -> OffsetEstimate:
    """Refine a time offset by Gauss-Newton iteration, and return it with its σ.

    `step_at` returns the Gauss-Newton step from a given offset, and `offset` is the initial offset
    (s). Each step is limited to `_SEARCH_STEP_S`. If the iteration does not converge, the size of
    its last step is added to σ in quadrature.
    """
    for _ in range(_MAX_ITERATIONS):
        step = step_at(offset)
        if abs(step.value) < _SYSTEMATIC_ERROR_S / 2:
            break
        offset += float(np.clip(step.value, -_SEARCH_STEP_S, _SEARCH_STEP_S))
    systematic_error = max(_SYSTEMATIC_ERROR_S, abs(step.value))
    return OffsetEstimate(offset, float(np.hypot(step.sigma, systematic_error)))


def _gauss_newton_step(
    windows: InertialWindows, residuals: Array, jacobian: Array, weights: Array
) -> tuple[OffsetEstimate, float]:
    """Return the change of time offset that minimises the residuals, and their present sum of squares.

    With the drift removed from the residuals r and their Jacobian J, and with weights w,

        step = −Σ w rᵀJ / Σ w JᵀJ.

    Its σ is a sandwich estimate from the gradient's terms w (r + step · J)ᵀJ, which are smoothed in
    time so that correlated errors are accounted for.
    """
    samples = np.arange(residuals.shape[1])
    # The weights rise linearly from zero at both ends of each window.
    taper = np.clip(np.minimum(samples, samples[::-1]) / _TAPER_SAMPLES, 0, 1)
    w = weights * taper[:, None]
    r = gaussian_smooth(residuals, _RESIDUAL_SMOOTHING_S)
    r = r - windows.fit_polynomial(r, w)[:, :, None]
    J = jacobian - windows.fit_polynomial(jacobian, w)[:, :, None]
    information = np.sum(w * np.sum(J**2, axis=-1)) + 1e-12
    step = -np.sum(w * np.sum(r * J, axis=-1)) / information
    gradient_terms = np.sum(w * np.sum((r + step * J) * J, axis=-1), axis=-1)
    # The variance of the gradient is estimated from its smoothed terms. The kernel must be smooth,
    # because the noise of a derivative cancels only between neighbouring samples. Smoothing divides
    # the energy of white noise by 2√π times the kernel's σ in samples, which is undone here.
    kernel_sigma_s = _CORRELATION_TIME_S / 3
    gradient_energy = np.sum(gaussian_smooth(gradient_terms, kernel_sigma_s) ** 2)
    variance = gradient_energy * 2 * np.sqrt(np.pi) * kernel_sigma_s / GRID_STEP_S
    sigma = np.sqrt(variance) / information if variance else np.inf
    return OffsetEstimate(float(step), float(sigma)), float(np.sum(gaussian_smooth(r) ** 2))
