"""The legs against the IMU, with no truth: a foot that stands must undo the motion that the IMU feels.

Over a few seconds the gyroscope gives the IMU's rotation, and the accelerometer its velocity but for a
smooth drift. The legs add each sole's velocity to that. What is left of a foot that stands is that same
drift, and a foot that swings is an outlier.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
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

GRID_STEP_S = 0.01  # s, of the grid
WINDOW_DURATION_S = 3.0  # s, of a stretch
_SHORTEST, _MOST_STRETCHES = 0.5, 12
_BLUR = 0.03  # s, over which a velocity is averaged to tell whether a foot stands
_HIGH = 0.1  # the weight of a foot that is far above the other, as on stairs
_MOMENT = 0.1  # s
_STEPPING = 0.1  # m/s
_SOFT = 0.005  # of the leg's length: corners of a sole that are so little higher share its load


@dataclass(frozen=True)
class StanceEstimate:
    """Of shape (stretch, time, foot, ...), and in the stretches' levelled axes.

    `soles` are seen from the IMU, and `points` on them touch the ground. `misses` are the velocities
    of those points (m/s), and `weights` how surely each stands. `drift` is that of `Strides.velocity`,
    and `joints` has a row for each instant of each stretch.
    """

    joints: Array
    soles: Motion
    contact_points: Array
    misses: Array
    weights: Array
    velocity_drift: Array

    @cached_property
    def _speeds(self) -> Array:
        return np.sort(np.linalg.norm(gaussian_smooth(self.misses), axis=-1)) + 1e-3

    @property
    def rest_speeds(self) -> Array:
        """The usual speed of the stiller foot in each stretch (m/s)."""
        return np.asarray(np.exp(np.log(self._speeds[..., 0]).mean(axis=1)))

    @property
    def stance_foot_speed(self) -> float:
        return float(np.exp(np.log(self.rest_speeds).mean()))

    @property
    def swing_speed(self) -> float:
        """The mean speed of the other."""
        return float(self._speeds[..., 1].mean())

    @property
    def steps(self) -> bool:
        return self.swing_speed > _STEPPING

    def is_restless(self, share: float) -> bool:
        """Whether the body steps, and the stiller foot has over that share of the other's speed."""
        return self.steps and self.stance_foot_speed > share * self.swing_speed


def gaussian_smooth(values: Array, seconds: float = _BLUR, order: int = 0) -> Array:
    """Along the time of each stretch; or its derivative of some order."""
    return (
        gaussian_filter1d(values, seconds / GRID_STEP_S, 1, order, mode="nearest")
        / GRID_STEP_S**order
    )


@dataclass(frozen=True)
class InertialWindows:
    """Stretches of a log on an even grid, of shape (stretch, time, ...).

    The IMU's `rotation` is in axes of each stretch's own, which its mean specific force levels.
    `velocity` is what it gains from the stretch's start. The joints' positions pass through `mend`.
    """

    recording: Recording
    time: Array
    rotation: Array
    spin: Array
    velocity: Array
    mend: Callable[[Array], Array] = np.asarray
    _found: dict[tuple[float, int], StanceEstimate] = field(default_factory=dict)

    @classmethod
    def from_recording(
        cls, recording: Recording, start: float | None = None
    ) -> "InertialWindows | None":
        """One stretch from `start`, or else some that are spread over the log's liveliest time."""
        imu, encoders = recording.measurements.imu, recording.measurements.encoders
        if imu is None or encoders is None:
            return None
        first = max(imu.time[0], encoders.time[0]) if start is None else start
        span = min(imu.time[-1], encoders.time[-1]) - first
        count = 1 if start is not None else max(round(span / WINDOW_DURATION_S), 1)
        if (
            length := min(
                span / count, 1.5 * WINDOW_DURATION_S if start is None else WINDOW_DURATION_S
            )
        ) < _SHORTEST:
            return None
        starts = first + length * np.arange(count)
        if count > 4 * _MOST_STRETCHES:
            starts = starts[np.linspace(0, count - 1, 40 * _MOST_STRETCHES, dtype=int)]
        time = np.unique(starts)[:, None] + GRID_STEP_S * np.arange(int(length / GRID_STEP_S))
        whole = is_covered(imu.time, time.ravel(), 0.1) & is_covered(
            encoders.time, time.ravel(), 0.1
        )
        if not len(time := time[whole.reshape(time.shape).all(axis=1)]):
            return None
        sparse = time[:, ::10]
        joints = measured_joints(recording, sparse.ravel())[0].reshape(*sparse.shape, -1)
        lively = np.argsort(-joints.std(axis=1).sum(axis=1), kind="stable")[:_MOST_STRETCHES]
        return cls._integrated(recording, time[np.sort(lively)])

    @classmethod
    def _integrated(cls, recording: Recording, time: Array) -> "InertialWindows":
        imu = recording.measurements.imu
        assert imu
        readings = np.hstack([imu.gyroscope, imu.accelerometer])[1:] * np.diff(imu.time)[:, None]
        steps = CumulativeIntegral(imu.time, readings).between(time)
        turns, rotation = so3.exp(steps[..., :3]), np.tile(np.eye(3), (*time.shape, 1, 1))
        for k in range(time.shape[1] - 1):
            rotation[:, k + 1] = rotation[:, k] @ turns[:, k]
        gained = rotate(rotation[:, :-1], steps[..., 3:])
        level = np.array([angles.levelling(each) for each in gained.sum(axis=1)])[:, None]
        gained = rotate(level, gained) + GRID_STEP_S * np.array(GRAVITY_VECTOR)
        velocity = np.cumsum(np.pad(gained, ((0, 0), (1, 0), (0, 0))), axis=1)
        spin = np.pad(
            rotate(level @ rotation[:, :-1], steps[..., :3]), ((0, 0), (1, 1), (0, 0)), "edge"
        )
        return cls(
            recording,
            time,
            level @ rotation,
            (spin[:, 1:] + spin[:, :-1]) / (2 * GRID_STEP_S),
            velocity,
        )

    def few(self, mend: Callable[[Array], Array] = np.asarray) -> "InertialWindows":
        """Enough to try a guess on."""
        parts = self.time, self.rotation, self.spin, self.velocity
        time, rotation, spin, velocity = (each[len(each) // 3 :][:2] for each in parts)
        return InertialWindows(self.recording, time, rotation, spin, velocity, mend)

    def leg_aided_velocity(self, found: StanceEstimate) -> Array:
        """The IMU's: by the feet that stand, and by the accelerometer only over a moment."""
        pulls = gaussian_smooth(np.sum(found.weights[..., None] * found.misses, axis=2), _MOMENT)
        weights = gaussian_smooth(found.weights.sum(axis=2), _MOMENT)[..., None]
        return np.asarray(self.velocity - found.velocity_drift - pulls / (weights + 1e-9))

    def estimate_stance(self, delay: float = 0.0, degree: int = 3) -> StanceEstimate:
        """Had the encoders' stamps been `delay` earlier. The drift is a polynomial of that `degree`."""
        if (delay, degree) not in self._found:
            for other in self._found.keys() - {(0.0, degree)}:
                del self._found[other]
            self._found[delay, degree] = self._standing(delay, degree)
        return self._found[delay, degree]

    def _standing(self, delay: float, degree: int) -> StanceEstimate:
        body, R = self.recording.body, self.rotation[:, :, None]
        rows = np.arange(self.time.size).reshape(self.time.shape)
        joints = self.mend(measured_joints(self.recording, self.time.ravel() + delay)[0])
        own = body.kinematics(SOLES, joints, reference="imu")[rows]
        soles = Motion(rotate(R, own.position), R @ own.rotation, own.velocity, own.velocity)
        heights = np.einsum(
            "stfj,fvj->stfv",
            gaussian_smooth(soles.rotation[..., 2, :], GRID_STEP_S),
            body.sole_vertices,
        )
        shares = np.exp((heights.min(axis=-1, keepdims=True) - heights) / (_SOFT * body.leg_length))
        lowest = np.einsum(
            "stfv,fvj->stfj", shares / shares.sum(-1, keepdims=True), body.sole_vertices
        )
        points = soles.position + rotate(soles.rotation, lowest)
        slopes = [
            np.gradient(each, GRID_STEP_S, axis=1) for each in (soles.position, soles.rotation)
        ]
        moving = self.velocity[:, :, None] + slopes[0] + rotate(slopes[1], lowest)
        # At first the lower foot is taken to stand, and then the stiller one.
        above = gaussian_smooth(points[..., 2] - points[..., 2].min(axis=-1, keepdims=True))
        weights, smooth = np.exp(-above / (_SOFT * body.leg_length)), gaussian_smooth(moving)
        low = _HIGH + (1 - _HIGH) * weights**0.25
        for _ in range(5):
            drift = self.smooth_part(smooth, weights, degree)
            squares = gaussian_smooth(np.sum((smooth - drift[:, :, None]) ** 2, axis=-1), _BLUR / 2)
            usual = np.median(squares.min(axis=-1), axis=1)[:, None, None] + 1e-6
            weights = low / (1 + squares / (4 * usual)) ** 2
        drift = self.smooth_part(moving, weights, degree)
        return StanceEstimate(joints, soles, points, moving - drift[:, :, None], weights, drift)

    def smooth_part(self, values: Array, weights: Array, degree: int = 3) -> Array:
        """The polynomial in time that fits values of shape (stretch, time, foot, axis) best."""
        powers = np.vander(np.linspace(-1, 1, self.time.shape[1]), degree + 1)
        normal = (powers.T * weights.sum(axis=-1)[:, None]) @ powers
        sums = powers.T @ np.sum(weights[..., None] * values, axis=2)
        return np.asarray(powers @ np.linalg.solve(normal + 1e-9 * np.eye(degree + 1), sums))
