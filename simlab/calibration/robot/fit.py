"""Fit a robot's calibration to its logs, with only the parameters that help on data left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.calibration import RobotCalibration
from simlab.calibration.robot.linear_problem import ALWAYS_FITTED, LinearProblem
from simlab.calibration.robot.logs import CalibrationLog
from simlab.calibration.robot.residuals import LogResiduals
from simlab.errors import InputError
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.progress import Progress

STRIDE_SCALE = "stride scale"
IMU_ANGLES = ("IMU roll", "IMU pitch", "IMU yaw")
# These are the sizes that errors are expected to have on an uncalibrated robot.
_STRIDE_PRIOR_SIGMA = 0.1
_ANGLE_PRIOR_SIGMA_DEG = 3.0
# An accelerometer's bias of this size cannot be told from a tilt of the IMU (m/s²).
_ACCELEROMETER_BIAS_SIGMA = 0.05
_MAX_PRIOR_SIGMAS = 5.0  # A larger error points to a wrong log map or model.
_DIFFERENCE_STEP = 0.1  # This is the step of the finite differences, as a fraction of the prior σ.
_MAX_LINEARISATIONS = 5
_CONVERGED_CHANGE = 0.1  # This is a fraction of each parameter's prior σ.
_MIN_LOGS_AS_FOLDS = 3  # With fewer logs, cross-validation leaves out parts of logs.
_MAX_FOLDS = 16
# A parameter is identified if the logs lower its σ to this fraction of the prior's.
_IDENTIFIED_FRACTION = 1 / 3
_MIN_CORRELATION = 0.5  # Parameters that are correlated this much are named as not separable.


@dataclass(frozen=True)
class FittedParameter:
    """One parameter of a robot's calibration.

    Attributes:
        name: Either `stride scale`, `IMU roll`, `IMU pitch`, `IMU yaw`, or the name of a joint.
        unit: Its unit, which is `deg` or, for the stride scale, empty.
        value: Its value in the calibration. Unless it is fitted, this is the nominal value.
        sigma: Its standard deviation, given that the other parameters are uncertain too.
        status: `fitted`; `not needed` if the logs identify it, but it is insignificant or does not
            help on data left out; or `not identified`.
        not_separable_from: The parameters that could also explain what a fitted one explains.
    """

    name: str
    unit: str
    value: float
    sigma: float
    status: str
    not_separable_from: tuple[str, ...] = ()

    def formatted(self) -> str:
        """Return the value and its standard deviation as text."""
        if self.unit:
            return f"{self.value:.1f}° ± {self.sigma:.1f}°"
        return f"{self.value:.3f} ± {self.sigma:.3f}"


class _Parameters:
    """The candidate parameters as a vector: the stride scale minus one, and then angles in degrees."""

    def __init__(self, body: Body) -> None:
        legs = np.concatenate(body.leg_joint_indices)
        self._joints = [body.joint_names[i] for i in legs if not body.tree.slides[i]]
        self.names = [STRIDE_SCALE, *IMU_ANGLES, *self._joints]
        self.prior_sigmas = np.full(len(self.names), _ANGLE_PRIOR_SIGMA_DEG)
        self.prior_sigmas[0] = _STRIDE_PRIOR_SIGMA

    def to_calibration(self, x: Array) -> RobotCalibration:
        """Return the calibration with these values."""
        stride_error, roll, pitch, yaw, *offsets = x.tolist()
        by_joint = {name: each for name, each in zip(self._joints, offsets, strict=True) if each}
        return RobotCalibration(round(1 + stride_error, 6), (roll, pitch, yaw), by_joint)


def fit_calibration(
    body: Body, logs: Sequence[CalibrationLog], progress: Progress
) -> tuple[RobotCalibration, list[FittedParameter]]:
    """Return the calibration that makes leg odometry agree best with the logs, and its parameters."""
    parameters = _Parameters(body)
    x = np.zeros(len(parameters.names))
    for _ in range(_MAX_LINEARISATIONS):
        progress("Fitting")
        problem = _linearise(logs, parameters, x).whitened()
        selected = problem.select_parameters()
        previous, x = x, problem.solve(selected).round(3)
        _check_plausible(parameters, x)
        if np.all(abs(x - previous) < _CONVERGED_CHANGE * parameters.prior_sigmas):
            break
    return parameters.to_calibration(x), _describe(parameters, problem, selected, x)


def _check_plausible(parameters: _Parameters, x: Array) -> None:
    """Raise an error if a value is too large to be an error of calibration."""
    _check_stride_scale(1 + x[0])
    index = np.argmax(abs(x) / parameters.prior_sigmas)
    if abs(x[index]) > _MAX_PRIOR_SIGMAS * parameters.prior_sigmas[index]:
        raise InputError(
            f"the fit gives an error of about {x[index]:.0f}° for {parameters.names[index]}, which is "
            "too large for a calibration. Check the log map, the robot's description and any warnings."
        )


def _check_stride_scale(scale: float) -> None:
    """Raise an error if a stride scale is too far from one to be an error of calibration."""
    if abs(scale - 1) > _MAX_PRIOR_SIGMAS * _STRIDE_PRIOR_SIGMA:
        raise InputError(
            f"the true or stated distance is about {max(scale, 0):.1f} times as long as the one that "
            "the encoders give, which is too different for a calibration. Check the units in the log "
            "map. Also check that the robot walks on fixed ground, and not on a treadmill."
        )


def _linearise(logs: Sequence[CalibrationLog], parameters: _Parameters, x: Array) -> LinearProblem:
    """Return the problem that is linearised at `x`, by finite differences."""
    steps = _DIFFERENCE_STEP * parameters.prior_sigmas
    calibrations = [parameters.to_calibration(each) for each in (x, *(x + np.diag(steps)))]
    values, systematic, kinds, windows = [], [], [], []
    first_window = 0
    for log in logs:
        compute_residuals = LogResiduals(log, calibrations[0])
        residuals = [compute_residuals(calibration) for calibration in calibrations]
        for kind, residual in residuals[0].items():
            table = np.column_stack([each[kind].values for each in residuals])
            rows = np.isfinite(table).all(axis=1)
            values.append(table[rows])
            systematic += np.broadcast_to(residual.systematic, rows.shape)[rows].tolist()
            kinds += [kind] * rows.sum()
            windows += (first_window + np.flatnonzero(rows)).tolist()
        first_window += len(log.windows.time)
    if not kinds:
        raise InputError(
            "nothing is known about the motion that the robot could be calibrated against. Use logs "
            "with ground truth in which it walks, or state level_floor = true or distance_m under "
            "[facts] in the log map."
        )
    # The first column holds the residuals at `x`, and each other one those after a parameter's step.
    table = np.vstack(values)
    J = (table[:, 1:] - table[:, :1]) / steps
    is_size = np.array(kinds) == "path size"
    if is_size.any():
        # The path's size is proportional to the stride scale, so this is the scale that each window
        # needs. The fit would treat a grossly wrong one as noise.
        _check_stride_scale(1 + x[0] - np.median(table[is_size, 0] / J[is_size, 0]))
    names, kind_indices = np.unique(kinds, return_inverse=True)
    # All rows of one kind share one error, and all rows share the accelerometer's bias.
    of_kinds = np.eye(len(names))[kind_indices] * np.array(systematic)[:, None]
    tilts = [parameters.names.index(name) for name in IMU_ANGLES[:2]]
    of_bias = J[:, tilts] * np.degrees(_ACCELEROMETER_BIAS_SIGMA / GRAVITY)
    tilt_sigmas = np.concatenate([log.tilt_sigma for log in logs])[windows]
    is_only_distance = (np.array(kinds) == "stated distance") & has_single_distance(logs)
    return LinearProblem(
        r=table[:, 0] - J @ x,
        J=J,
        systematic=np.hstack([of_kinds, of_bias]),
        window_errors=J[:, tilts] * np.degrees(tilt_sigmas)[:, None],
        windows=np.array(windows),
        kinds=kind_indices,
        folds=np.where(is_only_distance, ALWAYS_FITTED, _assign_folds(logs)[windows]),
        prior_sigmas=parameters.prior_sigmas,
    )


def has_single_distance(logs: Sequence[CalibrationLog]) -> bool:
    """Return whether exactly one distance is stated, which cross-validation cannot leave out."""
    return sum(bool(log.distance_m) for log in logs) == 1


def leaves_out_whole_logs(logs: Sequence[CalibrationLog]) -> bool:
    """Return whether there are enough logs for cross-validation to leave out whole ones."""
    return len(logs) >= _MIN_LOGS_AS_FOLDS


def _assign_folds(logs: Sequence[CalibrationLog]) -> Array:
    """Return the fold of each window of all logs. A fold consists of consecutive logs or windows."""
    counts = [len(log.windows.time) for log in logs]
    if leaves_out_whole_logs(logs):
        units = np.repeat(np.arange(len(logs)), counts)
    else:
        units = np.arange(sum(counts))
    unit_count = units[-1] + 1
    return np.asarray(units * min(unit_count, _MAX_FOLDS) // unit_count)


def _describe(
    parameters: _Parameters, problem: LinearProblem, selected: list[int], x: Array
) -> list[FittedParameter]:
    """Return the value, the uncertainty and the status of each parameter."""
    covariance = problem.covariance()
    sigmas = np.sqrt(np.diag(covariance))
    correlations = abs(covariance / np.outer(sigmas, sigmas)) - np.eye(len(sigmas))
    is_identified = sigmas < _IDENTIFIED_FRACTION * parameters.prior_sigmas
    sigmas[selected] = np.maximum(sigmas[selected], problem.sigmas(selected))
    described = []
    for index, name in enumerate(parameters.names):
        status = "not needed" if is_identified[index] else "not identified"
        alternatives: tuple[str, ...] = ()
        if index in selected:
            status = "fitted"
            if not is_identified[index]:
                limit = min(_MIN_CORRELATION, correlations[index].max())
                alternatives = tuple(compress(parameters.names, correlations[index] >= limit))
        unit, nominal = ("", 1.0) if name == STRIDE_SCALE else ("deg", 0.0)
        value, sigma = round(nominal + x[index].item(), 6), sigmas[index].item()
        described.append(FittedParameter(name, unit, value, sigma, status, alternatives))
    return described
