"""A partial truth against the way that the legs and the IMU give: its clock, its markers, its faults.

Both give the steps of the marker over the floor, here as complex numbers. Each stretch of the log has a
heading of its own, which is fitted out.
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

_ROWS = 30  # of the grid, in a step
_GRID, _MOST_TRIED = 0.04, 100_000
_FEWEST = 12  # steps
_GIVE = 0.005  # m, of the soles
_YAW_NOISE = 0.12  # rad in a second, between a slow gyroscope and a poor motion-capture system


@dataclass(frozen=True)
class TrackCalibration:
    """`values` are the truth's delay (s), the marker's x and y on the base (m), and by how much the
    truth's yaw is too high (rad). A σ is infinite where the motion shows nothing.

    `scale` is the truth's way over the legs'.
    """

    values: Array
    sigmas: Array
    scale: float
    mirrored: bool
    yaw_agrees: bool

    @property
    def matches_leg_odometry(self) -> bool:
        """Whether the truth goes the way that the legs go."""
        return not self.mirrored and 0.6 < self.scale < 1.6

    @property
    def warnings(self) -> list[str]:
        """Those that no clock or marker explains."""
        of_yaw = (
            "the truth's yaw does not turn as the gyroscope does, and is left out. Check its unit and "
            "its sign under [truth], and whether markers were mixed up."
        )
        of_way = (
            "the truth's path is a mirror image of the legs'. Check the order and the signs of its "
            "columns under [truth]: from above, y must be to the left of x."
            if self.mirrored
            else f"the truth moves {self.scale:.2g} times as far as the legs do. Check the unit of "
            "its position under [truth]."
        )
        return [of_yaw] * (not self.yaw_agrees) + [of_way] * (not self.matches_leg_odometry)


class _MarkerDisplacements:
    def __init__(self, strides: InertialWindows, track: PartialTruth) -> None:
        found, body, self._track = strides.estimate_stance(), strides.recording.body, track
        rows = np.arange(strides.time.size).reshape(strides.time.shape)
        base = body.kinematics(["base"], found.joints, reference="imu")[:, 0][rows]
        velocity = strides.leg_aided_velocity(found)
        way = GRID_STEP_S * (np.cumsum(velocity, axis=1) - velocity / 2) + rotate(
            strides.rotation, base.position
        )
        every = np.s_[:, :: _ROWS // 3]
        self.time, self._way = strides.time[every], way[every]
        self._rotation = (strides.rotation @ base.rotation)[every]
        self.yaw = np.unwrap(angles.to_rpy(self._rotation)[..., 2])

    def ours(self, place: Array) -> Array:
        marker = self._way + self._rotation @ [*place, self._track.marker[2]]
        return _differenced(marker[..., 0] + 1j * marker[..., 1])

    def theirs(self, delay: Array | float) -> Array:
        """For one delay, or along leading axes for several."""
        x, y = self._track.position[:, :2].T
        return _differenced(np.interp(np.add.outer(delay, self.time), self._track.time, x + 1j * y))

    def known(self, delay: Array | float) -> Array:
        times = np.add.outer(delay, self.time)
        within = is_covered(self._track.time, times.ravel()).reshape(times.shape)
        return np.asarray(within[..., 3:] & within[..., :-3])

    def yaw_misses(self, delay: Array | float) -> Array:
        yaw = self._track.yaw
        assert yaw is not None
        return np.asarray(
            np.interp(np.add.outer(delay, self.time), self._track.time, yaw) - self.yaw
        )


def _differenced(values: Array) -> Array:
    return np.asarray(values[..., 3:] - values[..., :-3])


def _misses(ours: Array, theirs: Array, known: Array) -> Array:
    """After each stretch's best turn, and the best scale for all."""
    moments = np.sum(known * theirs * ours.conj(), axis=-1, keepdims=True)
    energy = np.sum(known * abs(ours) ** 2, axis=(-2, -1), keepdims=True) + 1e-12
    scale = abs(moments).sum(axis=-2, keepdims=True) / energy
    return np.asarray(known * (theirs - scale * np.exp(1j * np.angle(moments)) * ours))


def calibrate_track(recording: Recording, reach: float) -> TrackCalibration | None:
    """Over delays of up to `reach` (s). None without legs, or with too little time in common."""
    track, strides = recording.track, InertialWindows.from_recording(recording)
    if track is None or strides is None:
        return None
    steps = _MarkerDisplacements(strides, track)
    if (delay := _coarse_delay(steps, track, reach, track.yaw is not None)) is None:
        return None
    known, yaw_agrees = steps.known(delay), True
    if track.yaw is not None:
        # Over three steps, since a slow truth misses the body's quick twists.
        both = known[:, 6:] & known[:, :-6]
        left, turned = (
            abs(v[:, 9:] - v[:, :-9])[both] for v in (steps.yaw_misses(delay), steps.yaw)
        )
        yaw_agrees = not both.any() or bool(np.median(left) < _YAW_NOISE + np.median(turned) / 4)
    if not yaw_agrees:
        delay = _coarse_delay(steps, track, reach, False) or 0.0
    with_yaw = track.yaw is not None and yaw_agrees
    known = steps.known(delay - _GRID) & steps.known(delay + _GRID)

    def parts(values: Array) -> list[Array]:
        way = _misses(steps.ours(values[1:]), steps.theirs(delay + values[0]), known)
        turns = [known * _differenced(steps.yaw_misses(delay + values[0]))] if with_yaw else []
        return [way.real, way.imag, *turns]

    def weighted(values: Array, sizes: Array) -> Array:
        return np.append(np.array(parts(values)) / sizes[:, None, None], values - start)

    values = start = np.array([0.0, *track.marker[:2]])
    for _ in range(2):
        sizes = np.array([each[known].std() + 1e-5 for each in parts(values)])
        sizes[:2] = sizes[:2].mean()
        fit = least_squares(weighted, values, loss="soft_l1", args=(sizes,), max_nfev=15)
        values = fit.x
    sigmas = np.hypot(_spread(fit.jac, fit.fun, known.shape), [0.002, _GIVE, _GIVE])
    delay, ours = delay + values[0], steps.ours(values[1:])
    theirs = steps.theirs(delay)
    # A far marker can take up a mirror image in part, so the map's own is tried too.
    plain, *mirror = (
        np.sum(abs(_misses(each, theirs, known)) ** 2)
        for each in (ours, ours.conj(), steps.ours(start[1:]).conj())
    )
    sizes = np.array([np.sqrt(np.mean(abs(each[known]) ** 2)) for each in (ours, theirs)])
    moves = bool(sizes[0] > 0.01)
    facing = _facing(ours, theirs, known, steps.yaw_misses(delay)) if with_yaw else (0.0, np.inf)
    return TrackCalibration(
        np.array([delay, *values[1:], facing[0]]),
        np.append(sigmas, facing[1]),
        float(sizes[1] / sizes[0]) if moves else 1.0,
        moves and bool(min(mirror) < 0.3 * plain),
        yaw_agrees,
    )


def _coarse_delay(
    steps: _MarkerDisplacements, track: PartialTruth, reach: float, with_yaw: bool
) -> float | None:
    """Of several that fit about equally, the shortest."""
    ends = np.clip(track.time[[0, -1]] - [steps.time.max(), steps.time.min()], -reach, reach)
    grid, ours = max(_GRID, np.ptp(ends) / _MOST_TRIED), steps.ours(track.marker[:2])
    delays, costs, counts = grid * np.arange(ends[0] // grid, ends[1] // grid + 1), [], []
    for some in np.array_split(delays, len(delays) // 500 + 1):
        known, theirs = steps.known(some), steps.theirs(some)
        count = known.sum(axis=(1, 2))
        left, whole = (
            np.sum(abs(v), (1, 2)) for v in (_misses(ours, theirs, known), known * theirs)
        )
        cost = 2 * np.log((left + 1e-9) / (whole + 1e-9))
        if with_yaw:
            turns = np.sum(known * abs(_differenced(steps.yaw_misses(some))), axis=(1, 2))
            cost += np.log(turns / np.maximum(count, 1) + 1e-6)
        costs += cost.tolist()
        counts += count.tolist()
    enough = np.array(counts) >= max(_FEWEST, 0.7 * max(counts, default=0))
    judged = np.where(enough, costs + 0.3 * np.minimum(np.abs(delays), 1.0), np.inf)
    return float(delays[np.argmin(judged)]) if enough.any() else None


def _spread(jacobian: Array, misses: Array, shape: tuple[int, ...]) -> Array:
    """σ of the parameters, from how far each second of the log pulls them."""
    count = jacobian.shape[1]
    pulls = (jacobian * misses[:, None])[:-count].reshape(-1, *shape, count).sum(axis=0)
    seconds = np.add.reduceat(pulls, np.arange(0, shape[1], 10), axis=1).reshape(-1, count)
    inverse = np.linalg.inv(jacobian.T @ jacobian)
    # Each instant lies in three steps.
    return np.sqrt(
        np.maximum(np.diag(inverse @ seconds.T @ seconds @ inverse), 3 * np.diag(inverse))
    )


def _facing(ours: Array, theirs: Array, known: Array, yaw_misses: Array) -> tuple[float, float]:
    """The turn from the way that the base goes by its yaw to the way that it does go, and its σ."""
    headed = ours * np.exp(0.5j * (yaw_misses[:, 3:] + yaw_misses[:, :-3]))
    products = (headed * theirs.conj())[known]
    angle = float(np.angle(products.sum()))
    across = np.add.reduceat((products * np.exp(-1j * angle)).imag, np.arange(0, len(products), 10))
    sigma = np.linalg.norm(across) / max(abs(products.sum()), 1e-12)
    return angle, float(np.hypot(sigma, np.radians(0.2))) if len(across) > 3 else np.inf
