"""Calibration of partial ground truth against leg odometry: its delay, its marker and its faults.

Both give the marker's horizontal displacements over 0.3 s, written as complex numbers x + iy. Each
window of leg odometry has an arbitrary heading ψ, so the residual of a displacement is

    residual = tracked(t + delay) − scale · exp(iψ) · odometry(t, marker)

where ψ is fitted for each window, and the scale for all windows together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from simlab.bodies.recording import Recording
from simlab.lie import angles
from simlab.logs.alignment.inertial_windows import GRID_STEP_S, InertialWindows
from simlab.logs.diagnosis import Diagnosis
from simlab.records.timestamps import is_covered
from simlab.records.truth import PartialTruth
from simlab.support.arrays import Array, rotate

_SAMPLES_PER_SECOND = 10
_DECIMATION = round(1 / (_SAMPLES_PER_SECOND * GRID_STEP_S))
_LAG = 3  # The number of samples that a displacement spans.
_MIN_DISPLACEMENTS = 12
_MIN_MOTION_M = 0.01  # Displacements with a smaller RMS show neither a scale nor a mirror image.
_SEARCH_STEP_S = 0.04
_MAX_SEARCH_DELAYS = 100_000
_DELAYS_PER_BATCH = 500
# These systematic errors are added to each σ. The marker's error comes from the soles' deflection.
_DELAY_ERROR_S = 0.002
_MARKER_ERROR_M = 0.005
_YAW_ERROR = np.radians(0.2)
# The disagreement over a second between a poor gyroscope and poor motion capture (rad).
_YAW_TOLERANCE = 0.12


@dataclass(frozen=True)
class TrackCalibration:
    """The result of calibrating partial ground truth.

    Attributes:
        values: The ground truth's delay (s), the marker's x and y in the base frame (m), and the
            amount by which the ground truth's yaw is too high (rad).
        sigmas: The standard deviation of each value, which is infinite if it is unobservable.
        scale: The ground truth's displacements divided by those of leg odometry.
        mirrored: Whether the ground truth's path is a mirror image of leg odometry's.
        yaw_agrees: Whether the ground truth's yaw, if it has one, agrees with the gyroscope.
    """

    values: Array
    sigmas: Array
    scale: float
    mirrored: bool
    yaw_agrees: bool

    @property
    def matches_leg_odometry(self) -> bool:
        """Whether the ground truth follows roughly the same path as leg odometry."""
        return not self.mirrored and 0.6 < self.scale < 1.6

    @property
    def warnings(self) -> list[Diagnosis]:
        """The faults that no time offset or marker position explains."""
        messages = []
        if not self.yaw_agrees:
            messages.append(
                "the ground truth's yaw does not agree with the gyroscope, so it is ignored. Check "
                "its unit and its sign under [truth], and whether markers were mixed up."
            )
        if self.mirrored:
            messages.append(
                "the ground truth's path is a mirror image of leg odometry's. Check the order and the "
                "signs of its columns under [truth]. Seen from above, y must be to the left of x."
            )
        elif not self.matches_leg_odometry:
            messages.append(
                f"the ground truth moves {self.scale:.2g} times as far as the legs do. Check the unit "
                "of its position under [truth]."
            )
        return [Diagnosis(message, "truth") for message in messages]


class _MarkerDisplacements:
    """The marker's displacements from both sources, each with shape (windows, displacements).

    A method that takes a delay also accepts an array of delays, which adds a leading axis.
    """

    def __init__(self, windows: InertialWindows, track: PartialTruth) -> None:
        self.track = track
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
        marker = self._position + self._rotation @ [*marker_xy, self.track.marker[2]]
        return _difference(marker[..., 0] + 1j * marker[..., 1])

    def tracked(self, delay: Array | float) -> Array:
        """Return the ground truth's displacements (m), taking it to be late by `delay` (s)."""
        x, y = self.track.position[:, :2].T
        return _difference(np.interp(np.add.outer(delay, self.time), self.track.time, x + 1j * y))

    def valid(self, delay: Array | float) -> Array:
        """Return a mask of the displacements whose start and end the ground truth covers."""
        times = np.add.outer(delay, self.time)
        covered = is_covered(self.track.time, times.ravel()).reshape(times.shape)
        return np.asarray(covered[..., _LAG:] & covered[..., :-_LAG])

    def yaw_offsets(self, delay: Array | float) -> Array:
        """Return the ground truth's yaw minus the gyroscope's (rad), at each sample."""
        assert self.track.yaw is not None
        true_yaw = np.interp(np.add.outer(delay, self.time), self.track.time, self.track.yaw)
        return np.asarray(true_yaw - self.gyroscope_yaw)


def _difference(values: Array, lag: int = _LAG) -> Array:
    """Return the change over `lag` samples along the last axis."""
    return np.asarray(values[..., lag:] - values[..., :-lag])


def _aligned_residuals(odometry: Array, tracked: Array, valid: Array) -> Array:
    """Return the residuals after the best heading for each window and the best common scale."""
    # Multiplying by the mask `valid` leaves out the other displacements. The angle of a window's
    # correlation is its best heading, and Σ |correlation| / Σ |odometry|² is the best scale.
    correlation = np.sum(valid * tracked * odometry.conj(), axis=-1, keepdims=True)
    energy = np.sum(valid * abs(odometry) ** 2, axis=(-2, -1), keepdims=True) + 1e-12
    scale = abs(correlation).sum(axis=-2, keepdims=True) / energy
    return np.asarray(valid * (tracked - scale * np.exp(1j * np.angle(correlation)) * odometry))


def calibrate_track(recording: Recording, max_delay: float) -> TrackCalibration | None:
    """Calibrate a recording's partial ground truth, searching delays of up to `max_delay` (s).

    The result is None if there is no leg odometry, or if the two share too little time.
    """
    track = recording.track
    windows = InertialWindows.from_recording(recording) if track else None
    if track is None or windows is None:
        return None
    displacements = _MarkerDisplacements(windows, track)
    has_yaw = track.yaw is not None
    delay = _search_delay(displacements, max_delay, has_yaw)
    if delay is None:
        return None
    yaw_agrees = not has_yaw or _yaw_agrees(displacements, delay)
    if not yaw_agrees:
        delay = _search_delay(displacements, max_delay, use_yaw=False) or 0.0
    use_yaw = has_yaw and yaw_agrees
    # The fit may change the delay, so the displacements must be covered one search step to each
    # side.
    valid = displacements.valid(delay - _SEARCH_STEP_S)
    valid &= displacements.valid(delay + _SEARCH_STEP_S)
    values, sigmas = _fit_delay_and_marker(displacements, delay, valid, use_yaw)
    odometry = displacements.odometry(values[1:])
    tracked = displacements.tracked(values[0])

    def cost(candidate: Array) -> float:
        return float(np.sum(abs(_aligned_residuals(candidate, tracked, valid)) ** 2))

    # A distant marker can partly absorb a mirror image, so the log map's marker is also tried.
    mirror_cost = min(cost(odometry.conj()), cost(displacements.odometry(track.marker[:2]).conj()))
    odometry_rms = np.sqrt(np.mean(abs(odometry[valid]) ** 2))
    tracked_rms = np.sqrt(np.mean(abs(tracked[valid]) ** 2))
    moves = bool(odometry_rms > _MIN_MOTION_M)
    yaw_error, yaw_sigma = 0.0, np.inf
    if use_yaw:
        yaw_offsets = displacements.yaw_offsets(values[0])
        yaw_error, yaw_sigma = _estimate_yaw_error(odometry, tracked, valid, yaw_offsets)
    return TrackCalibration(
        values=np.append(values, yaw_error),
        sigmas=np.append(sigmas, yaw_sigma),
        scale=float(tracked_rms / odometry_rms) if moves else 1.0,
        # Conjugation mirrors a path. That must fit clearly better than the path itself.
        mirrored=moves and mirror_cost < 0.3 * cost(odometry),
        yaw_agrees=yaw_agrees,
    )


def _search_delay(
    displacements: _MarkerDisplacements, max_delay: float, use_yaw: bool
) -> float | None:
    """Return the best delay on a coarse grid, or None if no delay gives enough overlap."""
    track, time = displacements.track, displacements.time
    # These are the least and the greatest delay at which the two sources overlap at all.
    bounds = np.clip(track.time[[0, -1]] - [time.max(), time.min()], -max_delay, max_delay)
    step = max(_SEARCH_STEP_S, np.ptp(bounds) / _MAX_SEARCH_DELAYS)
    delays = step * np.arange(bounds[0] // step, bounds[1] // step + 1)
    odometry = displacements.odometry(track.marker[:2])
    costs, counts = [], []
    for batch in np.array_split(delays, len(delays) // _DELAYS_PER_BATCH + 1):
        valid = displacements.valid(batch)
        tracked = displacements.tracked(batch)
        count = valid.sum(axis=(1, 2))
        residual = np.sum(abs(_aligned_residuals(odometry, tracked, valid)), axis=(1, 2))
        distance = np.sum(abs(valid * tracked), axis=(1, 2))
        # Adding logarithms lets the position and the yaw be combined without knowing their noise.
        # The position, which has two coordinates, counts twice.
        cost = 2 * np.log((residual + 1e-9) / (distance + 1e-9))
        if use_yaw:
            yaw_residuals = valid * abs(_difference(displacements.yaw_offsets(batch)))
            cost += np.log(np.sum(yaw_residuals, axis=(1, 2)) / np.maximum(count, 1) + 1e-6)
        costs += cost.tolist()
        counts += count.tolist()
    # A delay is considered only if it has at least 70% of the largest overlap.
    has_enough_overlap = np.array(counts) >= max(_MIN_DISPLACEMENTS, 0.7 * max(counts, default=0))
    if not has_enough_overlap.any():
        return None
    penalty = 0.3 * np.minimum(np.abs(delays), 1.0)  # Among similar fits, it favours a short delay.
    return float(delays[np.argmin(np.where(has_enough_overlap, costs + penalty, np.inf))])


def _yaw_agrees(displacements: _MarkerDisplacements, delay: float) -> bool:
    """Compare changes of yaw over three displacements, as slow tracking misses quick rotations."""
    valid = displacements.valid(delay)
    # The first and the last of the three consecutive displacements must be valid.
    valid = valid[:, 2 * _LAG :] & valid[:, : -2 * _LAG]
    error = abs(_difference(displacements.yaw_offsets(delay), 3 * _LAG))[valid]
    change = abs(_difference(displacements.gyroscope_yaw, 3 * _LAG))[valid]
    # The tolerance grows by a quarter of the typical change of yaw.
    return not valid.any() or bool(np.median(error) < _YAW_TOLERANCE + np.median(change) / 4)


def _fit_delay_and_marker(
    displacements: _MarkerDisplacements, coarse_delay: float, valid: Array, use_yaw: bool
) -> tuple[Array, Array]:
    """Return the delay and the marker's x and y, and their σ, from a robust least-squares fit.

    The fitted `values` are a correction to `coarse_delay` (s), and the marker's x and y in the base
    frame (m). `valid` masks the displacements that are used.
    """
    initial = np.array([0.0, *displacements.track.marker[:2]])

    def residuals(values: Array) -> list[Array]:
        delay = coarse_delay + values[0]
        odometry = displacements.odometry(values[1:])
        position = _aligned_residuals(odometry, displacements.tracked(delay), valid)
        parts = [position.real, position.imag]
        if use_yaw:
            parts.append(valid * _difference(displacements.yaw_offsets(delay)))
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
    sigmas = np.hypot(sigmas, [_DELAY_ERROR_S, _MARKER_ERROR_M, _MARKER_ERROR_M])
    return np.array([coarse_delay + values[0], *values[1:]]), sigmas


def _clustered_sigmas(J: Array, r: Array, shape: tuple[int, ...]) -> Array:
    """Return each parameter's σ by a sandwich estimate, with each second of the log as a cluster.

    The covariance is (JᵀJ)⁻¹ SᵀS (JᵀJ)⁻¹, where each row of S is the sum of Jᵀr over one second.
    """
    count = J.shape[1]
    # The last `count` rows belong to the prior and are left out. The sum is over the kinds of
    # residual: x, y and perhaps yaw.
    scores = (J * r[:, None])[:-count].reshape(-1, *shape, count).sum(axis=0)
    second_starts = np.arange(0, shape[1], _SAMPLES_PER_SECOND)
    # `reduceat` sums the samples from the start of each second to the start of the next.
    S = np.add.reduceat(scores, second_starts, axis=1).reshape(-1, count)
    inverse = np.linalg.inv(J.T @ J)
    floor = _LAG * np.diag(inverse)  # Each instant is counted in this many displacements.
    return np.sqrt(np.maximum(np.diag(inverse @ S.T @ S @ inverse), floor))


def _estimate_yaw_error(
    odometry: Array, tracked: Array, valid: Array, yaw_offsets: Array
) -> tuple[float, float]:
    """Return the angle from the tracked direction of travel to that which the yaw implies, and σ."""
    # Each displacement is rotated by the mean of the yaw offsets at its start and its end.
    predicted = odometry * np.exp(0.5j * (yaw_offsets[:, _LAG:] + yaw_offsets[:, :-_LAG]))
    products = (predicted * tracked.conj())[valid]
    angle = float(np.angle(products.sum()))
    # The angle's σ is that of the sum of the sideways parts, divided by the length of the whole
    # sum. The parts are first summed over each second, so that correlated errors are accounted for.
    lateral = (products * np.exp(-1j * angle)).imag
    per_second = np.add.reduceat(lateral, np.arange(0, len(products), _SAMPLES_PER_SECOND))
    if len(per_second) <= 3:
        return angle, np.inf
    sigma = np.linalg.norm(per_second) / max(abs(products.sum()), 1e-12)
    return angle, float(np.hypot(sigma, _YAW_ERROR))
