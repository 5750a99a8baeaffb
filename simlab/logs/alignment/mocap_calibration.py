"""Spatio-temporal calibration of motion-capture ground truth, from the log's own motion.

It estimates the ground truth's time offset, the tilt of its world frame, the pose of its markers on the
base, and the IMU's biases. Three kinds of residual are minimised together:

- the gyroscope's reading minus the ground truth's angular rate;
- the acceleration from the accelerometer minus that of the ground truth;
- the displacement of each loaded foot, if the log has encoders and force sensors.

The uncertainties come from a block jackknife, so they hold even if errors are correlated in time.
"""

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
from simlab.records.motion import GRAVITY_VECTOR
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, rotate, transposed

# The layout of the 15 parameters. Rotations are rotation vectors, and the biases are in base axes.
OFFSET_INDICES = np.arange(0, 1)
WORLD_TILT_INDICES = np.arange(1, 3)
MARKER_ROTATION_INDICES = np.arange(3, 6)
MARKER_POSITION_INDICES = np.arange(6, 9)
_GYROSCOPE_BIAS_INDICES = np.arange(9, 12)
_ACCELEROMETER_BIAS_INDICES = np.arange(12, 15)
_IS_BIAS = np.arange(15) >= 9
# The standard deviations of the prior: 1 s, rad or m for the first nine parameters, 0.05 rad/s for
# the gyroscope's bias and 0.1 m/s² for the accelerometer's. The prior is centred on the initial
# values, except for the biases, whose mean is zero.
_PRIOR_SIGMAS = np.repeat([1.0, 0.05, 0.1], [9, 3, 3])

_MAX_WINDOWS = 1500
_JACKKNIFE_BLOCKS = 12
_REWEIGHTING_PASSES = 3
# Soles deflect and roll under load in the same way in every block, which the jackknife cannot see.
_SOLE_DEFLECTION_M = 0.005
_DIFFERENCE_STEP_S = 0.4  # The step of the second difference that gives the true acceleration.


class MocapResiduals:
    """The residuals between the sensors and the ground truth, as a function of the parameters.

    Args:
        recording: A log with an IMU and full ground truth.
        alignment: The angular rates of that log.
        initial: The initial parameters, shape (15,).
        source: The file that an error message starts with.

    Attributes:
        levelling_rotation: The first guess of the rotation from the ground truth's world frame to a
            level one. The parameters' tilt is applied after it.
        times: For each kind of residual, the time of each of its rows (s).
    """

    def __init__(
        self, recording: Recording, alignment: AngularRateAlignment, initial: Array, source: str
    ) -> None:
        assert recording.truth
        self._truth = recording.truth
        self._alignment = alignment
        offset = initial[OFFSET_INDICES].item()
        marker_to_base = so3.exp(initial[MARKER_ROTATION_INDICES])
        up = mean_specific_force_in_world(recording, offset, marker_to_base)
        self._starts = _choose_window_starts(alignment, offset)
        if up is None or len(self._starts) < 2 * _JACKKNIFE_BLOCKS:
            raise InputError(
                f"{source}: the ground truth and the IMU share too little time, and no time offset "
                "makes their angular rates agree. sync needs some seconds in which the body rotates."
            )
        self.levelling_rotation = angles.levelling(up)
        # The second difference of the IMU's positions at these three times gives its acceleration.
        self._difference_times = self._starts[:, None] + _DIFFERENCE_STEP_S * np.arange(3)
        self._imu_in_base = imu_motion_in_base(recording, self._difference_times.ravel()).position
        self._force_terms = _preintegrate_specific_force(recording, self._starts, offset)
        self.times = [self._starts, self._starts]
        # The residual of the loaded feet is used only if there are enough windows for the jackknife.
        self._stance_times = None
        stance = StanceWindows.from_recording(recording, offset)
        if stance and stance.loaded is not None and stance.loaded.sum() > 2 * _JACKKNIFE_BLOCKS:
            windows, feet = np.nonzero(stance.loaded)
            self._stance_times = stance.times[windows]
            self._soles_in_base = stance.soles_in_base().position[windows, :, feet].reshape(-1, 3)
            self.times.append(self._stance_times[:, 0])

    def __call__(self, parameters: Array) -> list[Array]:
        """Return the residuals of rate (rad/s), acceleration (m/s²) and stance (m), each (N, 3)."""
        offset = parameters[OFFSET_INDICES].item()
        marker_to_base = so3.exp(parameters[MARKER_ROTATION_INDICES])
        world_to_level = so3.exp([*parameters[WORLD_TILT_INDICES], 0.0]) @ self.levelling_rotation

        def in_world(times: Array, points_in_base: Array) -> Array:
            """Transform one point for each time from the base frame to the ground truth's world."""
            markers = self._truth.base.resampled(self._truth.time, times.ravel() + offset)
            R = markers.rotation @ marker_to_base.T
            base_position = markers.position - R @ parameters[MARKER_POSITION_INDICES]
            return base_position + rotate(R, points_in_base)

        window_s = self._alignment.window_s
        true_rate = self._alignment.truth.means(self._starts + offset, window_s) @ marker_to_base.T
        measured_rate = self._alignment.gyroscope.means(self._starts, window_s)
        gyroscope_bias = parameters[_GYROSCOPE_BIAS_INDICES]
        # A window that touches a gap has a NaN mean, and so contributes a residual of zero.
        rate_residual = np.nan_to_num(measured_rate - gyroscope_bias - true_rate)

        imu_positions = in_world(self._difference_times, self._imu_in_base).reshape(-1, 3, 3)
        true_acceleration = np.diff(imu_positions, 2, axis=1)[:, 0] / _DIFFERENCE_STEP_S**2
        # With M = marker_to_base, the specific force in the world is R_marker (Mᵀ f − Mᵀ b). That
        # is R_marker C (f, 1) for the 3×4 matrix C = [Mᵀ, −Mᵀ b], which the einsum applies.
        bias_term = -marker_to_base.T @ parameters[_ACCELEROMETER_BIAS_INDICES]
        coefficients = np.column_stack([transposed(marker_to_base), bias_term])
        specific_force = np.einsum("tijk,jk->ti", self._force_terms, coefficients)
        force_residual = (specific_force - true_acceleration) @ world_to_level.T + GRAVITY_VECTOR

        if self._stance_times is None:
            return [rate_residual, force_residual]
        soles = in_world(self._stance_times, self._soles_in_base)
        # The rows of `soles` alternate between the start and the end of a window.
        return [rate_residual, force_residual, soles[1::2] - soles[::2]]


def _choose_window_starts(alignment: AngularRateAlignment, offset: float) -> Array:
    """Return the starts (s) of the windows to fit, which the IMU and the ground truth both cover."""
    # At most every second window is used, and fewer in a long log, to have about `_MAX_WINDOWS`.
    starts = alignment.starts[:: max(round(len(alignment.starts) / _MAX_WINDOWS), 2)]
    # A window spans two difference steps. Its coverage is tested every 0.05 s, with a margin of
    # 0.05 s at each end so that the fit can still change the time offset.
    test_times = starts[:, None] + np.linspace(-0.05, 2 * _DIFFERENCE_STEP_S + 0.05, 19)
    covered = is_covered(alignment.truth.time, test_times.ravel() + offset)
    covered &= is_covered(alignment.gyroscope.time, test_times.ravel())
    return starts[covered.reshape(test_times.shape).all(axis=1)]


def _preintegrate_specific_force(recording: Recording, starts: Array, offset: float) -> Array:
    """Integrate the accelerometer once, so that the fit need not repeat this for each trial.

    The specific force in the world frame is R_marker Mᵀ (f − b). Here R_marker is the ground
    truth's orientation, f is the accelerometer's reading in base axes, and the marker rotation M
    and the bias b are unknown. This is linear in the products of R_marker's entries with those of
    the 4-vector (f, 1), so the means of those products can be computed in advance.

    Returns:
        The mean of each product over the window at each of `starts`, shape (windows, 3, 3, 4). The
        mean has triangular weights, as a second difference of positions does.
    """
    imu, truth = recording.measurements.imu, recording.truth
    assert imu and truth
    dt = np.diff(imu.time)[:, None]
    force = rotate(imu_motion_in_base(recording, imu.time).rotation, imu.accelerometer)[1:]
    R_marker = so3.interpolate(truth.time, truth.base.rotation, imu.time[:-1] + offset)
    terms = R_marker[..., None] * np.column_stack([force, np.ones(len(force))])[:, None, None]
    integral = CumulativeIntegral(imu.time, terms.reshape(len(dt), -1) * dt)
    # Averaging 20 means over one step, whose starts are spread evenly over one step, approximates
    # the triangular weights.
    shifts = (np.arange(20) + 0.5) / 20 * _DIFFERENCE_STEP_S
    means = [integral.means(starts + shift, _DIFFERENCE_STEP_S) for shift in shifts]
    return np.nan_to_num(np.mean(means, axis=0)).reshape(-1, 3, 3, 4)


def solve_mocap_calibration(
    residuals: MocapResiduals, initial: Array, free: Array
) -> tuple[Array, Array]:
    """Fit the parameters by least squares, with each kind of residual divided by its own RMS.

    Args:
        residuals: The residual function.
        initial: The initial parameters, shape (15,).
        free: A mask of the parameters to fit. The others keep their initial values.

    Returns:
        The parameters, and their standard deviations, which are infinite for the fixed ones.
    """
    parameters = initial.copy()
    prior_mean = np.where(_IS_BIAS, 0.0, initial)
    # The windows overlap, so all that start within one difference step count as one observation.
    windows_per_observation = [
        max(len(times) / max(np.ptp(times), 1.0) * _DIFFERENCE_STEP_S, 1.0)
        for times in residuals.times
    ]

    def whitened_residuals(free_values: Array, scales: list[float]) -> Array:
        trial = parameters.copy()
        trial[free] = free_values
        parts = (part.ravel() / scale for part, scale in zip(residuals(trial), scales, strict=True))
        return np.concatenate([*parts, ((trial - prior_mean) / _PRIOR_SIGMAS)[free]])

    for _ in range(_REWEIGHTING_PASSES):
        # Each scale is the RMS of one kind of residual, kept above zero and inflated for overlap.
        scales = [
            max(float(np.sqrt(np.mean(part**2))), 1e-5) * np.sqrt(overlap)
            for part, overlap in zip(residuals(parameters), windows_per_observation, strict=True)
        ]
        fit = least_squares(
            whitened_residuals, parameters[free], args=(scales,), x_scale="jac", max_nfev=12
        )
        parameters[free] = fit.x
    sigmas = np.full(len(parameters), np.inf)
    # Each residual has an x, a y and a z row, which share one time.
    row_times = np.repeat(np.concatenate(residuals.times), 3)
    sigmas[free] = _jackknife_sigmas(fit.jac, fit.fun, row_times)
    sigmas[MARKER_POSITION_INDICES] = np.hypot(sigmas[MARKER_POSITION_INDICES], _SOLE_DEFLECTION_M)
    return parameters, sigmas


def _jackknife_sigmas(J: Array, r: Array, times: Array) -> Array:
    """Return each parameter's σ from leaving out each of B blocks of time in turn.

    With δ_b the linearised change of the parameters without block b, the variance is
    (B − 1) var(δ_b), but at least diag((JᵀJ)⁻¹). `times` has the time of each row of the Jacobian J
    and the residual r, apart from the prior's rows at their end, which are always kept.
    """
    boundaries = np.quantile(times, np.arange(1, _JACKKNIFE_BLOCKS) / _JACKKNIFE_BLOCKS)
    block_of_row = np.searchsorted(boundaries, times)
    changes = []
    for block in range(_JACKKNIFE_BLOCKS):
        kept = np.append(block_of_row != block, np.ones(J.shape[1], bool))
        # This is the Gauss-Newton step without the block, up to a sign that the variance ignores.
        changes.append(np.linalg.lstsq(J[kept], r[kept])[0])
    variance = (_JACKKNIFE_BLOCKS - 1) * np.var(changes, axis=0)
    return np.sqrt(np.maximum(variance, np.diag(np.linalg.inv(J.T @ J))))
