"""Calibration of the time offset and the marker of partial ground truth, against leg odometry.

Both give the marker's horizontal displacements over 0.3 s, written as complex numbers x + iy. Each
window of leg odometry has an arbitrary heading ψ, so the residual of a displacement is

    residual = ground_truth(t + offset) − scale · exp(iψ) · odometry(t, marker)

where ψ is fitted for each window, and the scale for all windows together. The time offset is
positive if the ground truth's timestamps are late.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from simlab.bodies.recording import Recording
from simlab.lie import angles
from simlab.logs.alignment.inertial_windows import GRID_STEP_S, InertialWindows
from simlab.records.timestamps import is_covered
from simlab.records.truth import PartialTruth
from simlab.support.arrays import Array, rotate

_SAMPLES_PER_SECOND = 10
_DECIMATION = round(1 / (_SAMPLES_PER_SECOND * GRID_STEP_S))
_SPAN_SAMPLES = 3  # The number of samples that a displacement spans.
_MIN_DISPLACEMENTS = 12
MIN_MOTION_M = 0.01  # Displacements with a smaller RMS show neither a scale nor a mirror image.
_SEARCH_STEP_S = 0.04
_MAX_SEARCH_OFFSETS = 100_000
_OFFSETS_PER_BATCH = 500
# These systematic errors are added to each σ. The marker's error comes from the soles' deflection.
_OFFSET_ERROR_S = 0.002
_MARKER_ERROR_M = 0.005
_YAW_ERROR = np.radians(0.2)
# The disagreement over a second between a poor gyroscope and poor motion capture (rad).
_YAW_TOLERANCE = 0.12


@dataclass(frozen=True)
class PartialTruthCalibration:
    """The result of calibrating partial ground truth.

    Attributes:
        time_offset: The time by which the ground truth's timestamps are late (s).
        marker_xy: The marker's x and y in the base frame (m).
        yaw_error: The angle by which the ground truth's yaw is too high (rad).
        sigmas: The standard deviations of those four values, in that order. Each is infinite if
            its value is unobservable.
        scale: The ground truth's displacements divided by those of leg odometry.
        mirrored: Whether the ground truth's path is a mirror image of leg odometry's.
    """

    time_offset: float
    marker_xy: Array
    yaw_error: float
    sigmas: Array
    scale: float
    mirrored: bool

    @property
    def matches_leg_odometry(self) -> bool:
        """Whether the ground truth follows roughly the same path as leg odometry."""
        return not self.mirrored and 0.6 < self.scale < 1.6


class MarkerDisplacements:
    """The marker's displacements from both sources, each with shape (windows, displacements).

    A method that takes a time offset also accepts an array of time offsets, which adds a leading axis.
    """

    def __init__(self, windows: InertialWindows, truth: PartialTruth) -> None:
        self.truth = truth
        stance = windows.estimate_stance()
        # Indexing with `grid` reshapes the flat results of the kinematics to (windows, time).
        grid = np.arange(windows.time.size).reshape(windows.time.shape)
        body = windows.recording.body
        base = body.kinematics(["base"], stance.joints, reference="imu")[:, 0][grid]
        velocity = windows.leg_aided_velocity(stance)
        # This integrates by the trapezoidal rule, up to a constant that no displacement depends on.
        imu_position = GRID_STEP_S * (np.cumsum(velocity, axis=1) - velocity / 2)
        samples = np.s_[:, ::_DECIMATION]
        self.time = windows.time[samples]
        self._position = (imu_position + rotate(windows.rotation, base.position))[samples]
        self._rotation = (windows.rotation @ base.rotation)[samples]
        self.gyroscope_yaw = np.unwrap(angles.to_rpy(self._rotation)[..., 2])

    def odometry(self, marker_xy: Array) -> Array:
        """Return leg odometry's displacements (m) of a marker at this x and y on the base."""
        marker = self._position + self._rotation @ [*marker_xy, self.truth.marker[2]]
        return _difference(marker[..., 0] + 1j * marker[..., 1])

    def ground_truth(self, offset: Array | float) -> Array:
        """Return the ground truth's displacements (m), taking it to be late by `offset` (s)."""
        x, y = self.truth.position[:, :2].T
        return _difference(np.interp(np.add.outer(offset, self.time), self.truth.time, x + 1j * y))

    def valid(self, offset: Array | float) -> Array:
        """Return a mask of the displacements whose start and end the ground truth covers."""
        times = np.add.outer(offset, self.time)
        covered = is_covered(self.truth.time, times.ravel()).reshape(times.shape)
        return np.asarray(covered[..., _SPAN_SAMPLES:] & covered[..., :-_SPAN_SAMPLES])

    def yaw_offsets(self, offset: Array | float) -> Array:
        """Return the ground truth's yaw minus the gyroscope's (rad), at each sample."""
        assert self.truth.yaw is not None
        true_yaw = np.interp(np.add.outer(offset, self.time), self.truth.time, self.truth.yaw)
        return np.asarray(true_yaw - self.gyroscope_yaw)


def _difference(values: Array, lag: int = _SPAN_SAMPLES) -> Array:
    """Return the change over `lag` samples along the last axis."""
    return np.asarray(values[..., lag:] - values[..., :-lag])


def aligned_residuals(odometry: Array, ground_truth: Array, valid: Array) -> Array:
    """Return the residuals after the best heading for each window and the best common scale."""
    # Multiplying by the mask `valid` leaves out the other displacements. The angle of a window's
    # correlation is its best heading, and Σ |correlation| / Σ |odometry|² is the best scale.
    correlation = np.sum(valid * ground_truth * odometry.conj(), axis=-1, keepdims=True)
    energy = np.sum(valid * abs(odometry) ** 2, axis=(-2, -1), keepdims=True) + 1e-12
    scale = abs(correlation).sum(axis=-2, keepdims=True) / energy
    heading = np.exp(1j * np.angle(correlation))
    return np.asarray(valid * (ground_truth - scale * heading * odometry))


def calibrate_partial_truth(
    recording: Recording, max_offset: float
) -> PartialTruthCalibration | None:
    """Calibrate a recording's partial ground truth, searching time offsets of up to `max_offset` (s).

    The result is None if there is no leg odometry, or if the two share too little time.
    """
    truth = recording.track
    windows = InertialWindows.from_recording(recording) if truth else None
    if truth is None or windows is None:
        return None
    displacements = MarkerDisplacements(windows, truth)
    has_yaw = truth.yaw is not None
    offset = _search_offset(displacements, max_offset, has_yaw)
    if offset is None:
        return None
    yaw_agrees = not has_yaw or not yaw_disagreement(displacements, offset) > 1
    if not yaw_agrees:
        offset = _search_offset(displacements, max_offset, use_yaw=False) or 0.0
    use_yaw = has_yaw and yaw_agrees
    # The fit may change the time offset, so the displacements must be covered one search step to each
    # side.
    valid = displacements.valid(offset - _SEARCH_STEP_S)
    valid &= displacements.valid(offset + _SEARCH_STEP_S)
    offset, marker_xy, sigmas = _fit_offset_and_marker(displacements, offset, valid, use_yaw)
    odometry = displacements.odometry(marker_xy)
    ground_truth = displacements.ground_truth(offset)

    def cost(candidate: Array) -> float:
        return float(np.sum(abs(aligned_residuals(candidate, ground_truth, valid)) ** 2))

    # Complex conjugation mirrors a path. A wrongly fitted marker position can partly hide a mirror
    # image, so the marker position from the log map is also tried.
    mirror_cost = min(cost(odometry.conj()), cost(displacements.odometry(truth.marker[:2]).conj()))
    odometry_rms = np.sqrt(np.mean(abs(odometry[valid]) ** 2))
    ground_truth_rms = np.sqrt(np.mean(abs(ground_truth[valid]) ** 2))
    is_moving = bool(odometry_rms > MIN_MOTION_M)
    yaw_error, yaw_sigma = 0.0, np.inf
    if use_yaw:
        yaw_offsets = displacements.yaw_offsets(offset)
        yaw_error, yaw_sigma = _estimate_yaw_error(odometry, ground_truth, valid, yaw_offsets)
    return PartialTruthCalibration(
        time_offset=offset,
        marker_xy=marker_xy,
        yaw_error=yaw_error,
        sigmas=np.append(sigmas, yaw_sigma),
        scale=float(ground_truth_rms / odometry_rms) if is_moving else 1.0,
        # The mirror image must fit clearly better than the path itself.
        mirrored=is_moving and mirror_cost < 0.3 * cost(odometry),
    )


def _search_offset(
    displacements: MarkerDisplacements, max_offset: float, use_yaw: bool
) -> float | None:
    """Return the best time offset on a coarse grid, or None if no time offset gives enough overlap.

    The cost of an offset is the logarithm of the position residual, relative to the distance
    travelled. With `use_yaw`, the logarithm of the mean yaw residual is added. The small constants
    keep the logarithms finite.
    """
    truth, time = displacements.truth, displacements.time
    # These are the least and the greatest time offset at which the two sources overlap at all.
    earliest = np.clip(truth.time[0] - time.max(), -max_offset, max_offset)
    latest = np.clip(truth.time[-1] - time.min(), -max_offset, max_offset)
    step = max(_SEARCH_STEP_S, (latest - earliest) / _MAX_SEARCH_OFFSETS)
    offsets = step * np.arange(earliest // step, latest // step + 1)
    odometry = displacements.odometry(truth.marker[:2])
    costs, counts = [], []
    for batch in np.array_split(offsets, len(offsets) // _OFFSETS_PER_BATCH + 1):
        valid = displacements.valid(batch)
        ground_truth = displacements.ground_truth(batch)
        count = valid.sum(axis=(1, 2))
        residual = np.sum(abs(aligned_residuals(odometry, ground_truth, valid)), axis=(1, 2))
        distance = np.sum(abs(valid * ground_truth), axis=(1, 2))
        # Adding logarithms lets the position and the yaw be combined without knowing their noise.
        # The position, which has two coordinates, counts twice.
        cost = 2 * np.log((residual + 1e-9) / (distance + 1e-9))
        if use_yaw:
            yaw_residuals = valid * abs(_difference(displacements.yaw_offsets(batch)))
            cost += np.log(np.sum(yaw_residuals, axis=(1, 2)) / np.maximum(count, 1) + 1e-6)
        costs += cost.tolist()
        counts += count.tolist()
    # A time offset is considered only if it has at least 70% of the largest overlap.
    has_enough_overlap = np.array(counts) >= max(_MIN_DISPLACEMENTS, 0.7 * max(counts, default=0))
    if not has_enough_overlap.any():
        return None
    # Among similar fits, this penalty favours a short time offset.
    penalty = 0.3 * np.minimum(np.abs(offsets), 1.0)
    return float(offsets[np.argmin(np.where(has_enough_overlap, costs + penalty, np.inf))])


def yaw_disagreement(displacements: MarkerDisplacements, offset: float) -> float:
    """Return how differently the ground truth's yaw and the gyroscope's change, in tolerances.

    The changes are compared over three consecutive displacements, which is about a second, because
    a slow motion-capture system misses quicker rotations.
    """
    valid = displacements.valid(offset)
    # The first and the last of the three consecutive displacements must be valid.
    valid = valid[:, 2 * _SPAN_SAMPLES :] & valid[:, : -2 * _SPAN_SAMPLES]
    error = abs(_difference(displacements.yaw_offsets(offset), 3 * _SPAN_SAMPLES))[valid]
    change = abs(_difference(displacements.gyroscope_yaw, 3 * _SPAN_SAMPLES))[valid]
    # The tolerance grows by a quarter of the typical change of yaw.
    return (
        float(np.median(error) / (_YAW_TOLERANCE + np.median(change) / 4)) if valid.any() else 0.0
    )


def _fit_offset_and_marker(
    displacements: MarkerDisplacements, coarse_offset: float, valid: Array, use_yaw: bool
) -> tuple[float, Array, Array]:
    """Return the time offset and the marker's x and y, and their σ, from a robust least-squares fit.

    The fitted `values` are a correction to `coarse_offset` (s), and the marker's x and y in the base
    frame (m). `valid` masks the displacements that are used.
    """
    initial = np.array([0.0, *displacements.truth.marker[:2]])

    def residuals(values: Array) -> list[Array]:
        offset, marker_xy = coarse_offset + values[0], values[1:]
        odometry = displacements.odometry(marker_xy)
        position = aligned_residuals(odometry, displacements.ground_truth(offset), valid)
        parts = [position.real, position.imag]
        if use_yaw:
            parts.append(valid * _difference(displacements.yaw_offsets(offset)))
        return parts

    def whitened_residuals(values: Array, scales: Array) -> Array:
        # A weak prior with a σ of 1 s or 1 m keeps an unobservable value near its initial one.
        prior = values - initial
        return np.append(np.array(residuals(values)) / scales[:, None, None], prior)

    values = initial
    # Each pass divides the residuals by their current σ, which x and y share, and fits again.
    # The small constant prevents a division by zero on noise-free data.
    for _ in range(2):
        scales = np.array([part[valid].std() + 1e-5 for part in residuals(values)])
        scales[:2] = scales[:2].mean()
        fit = least_squares(whitened_residuals, values, loss="soft_l1", args=(scales,), max_nfev=15)
        values = fit.x
    sigmas = _clustered_sigmas(fit.jac, fit.fun, valid.shape)
    sigmas = np.hypot(sigmas, [_OFFSET_ERROR_S, _MARKER_ERROR_M, _MARKER_ERROR_M])
    return float(coarse_offset + values[0]), values[1:], sigmas


def _clustered_sigmas(J: Array, r: Array, shape: tuple[int, ...]) -> Array:
    """Return each parameter's σ, allowing for errors that are correlated within each second.

    This is the cluster-robust (sandwich) covariance (JᵀJ)⁻¹ SᵀS (JᵀJ)⁻¹. J and r are the fit's
    Jacobian and residuals, and each row of S is the sum of Jᵀr over one second. `shape` is
    (windows, displacements), the shape of each kind of residual before it was flattened.
    """
    unknowns = J.shape[1]
    # The last `unknowns` rows belong to the prior and are left out. The sum is over the kinds of
    # residual: x, y and perhaps yaw.
    gradient_terms = (J * r[:, None])[:-unknowns].reshape(-1, *shape, unknowns).sum(axis=0)
    second_starts = np.arange(0, shape[1], _SAMPLES_PER_SECOND)
    # `reduceat` sums the samples from the start of each second to the start of the next.
    S = np.add.reduceat(gradient_terms, second_starts, axis=1).reshape(-1, unknowns)
    inverse = np.linalg.inv(J.T @ J)
    floor = _SPAN_SAMPLES * np.diag(inverse)  # Each instant is counted in this many displacements.
    return np.sqrt(np.maximum(np.diag(inverse @ S.T @ S @ inverse), floor))


def _estimate_yaw_error(
    odometry: Array, ground_truth: Array, valid: Array, yaw_offsets: Array
) -> tuple[float, float]:
    """Return the constant error of the ground truth's yaw (rad), and its σ.

    Rotating leg odometry's displacements into the ground truth's yaw predicts the direction of
    travel. The error is the angle from the ground truth's actual direction of travel to that
    prediction.

    Args:
        odometry: Leg odometry's displacements, as complex numbers (m).
        ground_truth: The ground truth's displacements, as complex numbers (m).
        valid: A mask of the displacements to use.
        yaw_offsets: The ground truth's yaw minus the gyroscope's, at each sample (rad).
    """
    # Each displacement is rotated by the mean of the yaw offsets at its start and its end.
    mean_offsets = (yaw_offsets[:, _SPAN_SAMPLES:] + yaw_offsets[:, :-_SPAN_SAMPLES]) / 2
    predicted = odometry * np.exp(1j * mean_offsets)
    products = (predicted * ground_truth.conj())[valid]
    angle = float(np.angle(products.sum()))
    # The angle's σ is that of the sum of the sideways parts, divided by the length of the whole
    # sum. The parts are first summed over each second, so that correlated errors are accounted for.
    lateral = (products * np.exp(-1j * angle)).imag
    per_second = np.add.reduceat(lateral, np.arange(0, len(products), _SAMPLES_PER_SECOND))
    if len(per_second) <= 3:  # These are too few sums to estimate their spread.
        return angle, np.inf
    sigma = np.linalg.norm(per_second) / max(abs(products.sum()), 1e-12)
    return angle, float(np.hypot(sigma, _YAW_ERROR))
