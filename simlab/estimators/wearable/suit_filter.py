"""The suit's filter: the IMUs on the base and the feet navigate, tied by the legs and the floor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.estimators.contact.forces import SchmittTrigger, sole_vertex_forces
from simlab.estimators.interface import Samples, Setup
from simlab.estimators.wearable.kalman import DenseKalman
from simlab.estimators.wearable.leg_kinematics import LegKinematics, LowerBodyPose
from simlab.estimators.wearable.pivots import SolePivotModel, SolePivots
from simlab.estimators.wearable.process_model import (
    POSITION,
    VELOCITY,
    Layout,
    Prediction,
    Readings,
    interval_means,
    predictions,
)
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array, rotate, transposed

_GATE = 9.0  # squared σ, beyond which a measurement is doubted
_SWINGING = 0.1  # m/s beyond that gate, from which a foot does not stand
_VAGUE = 0.2  # m/s; a velocity with a larger σ cannot tell whether a foot stands
_FIRM = 0.1  # s of standing, after which a foot shows where the floor is
_PAST = 4  # readings that a step looks back on
_EYE = np.eye(3)


@dataclass(frozen=True)
class _Steps:
    """What is known of each step before the filter runs. `errors` gives each IMU's δ from the state."""

    dt: Array
    prediction: Prediction
    pose: LowerBodyPose
    errors: Array
    pivots: SolePivots
    pivot_by_state: Array  # a pivot's velocity, less `pivots.velocity`
    loaded: Array | None  # by the shoes
    resting: Array  # by each foot's own IMU
    spins: Array  # in world axes


class _Seen(NamedTuple):
    """A pivot's squared speed by the estimate, and how much of it the estimate's error explains."""

    squared: float
    allowed: float

    @property
    def stands(self) -> bool:
        return self.squared < _SWINGING**2 + self.allowed and self.allowed < _GATE * _VAGUE**2


def _seen(kalman: DenseKalman, steps: _Steps, k: int, foot: int) -> _Seen:
    mean, spread = kalman.expected(steps.pivot_by_state[k, foot])
    velocity = mean + steps.pivots.velocity[k, foot]
    return _Seen(velocity @ velocity, _GATE * spread.trace() / 3)


def _hold(kalman: DenseKalman, steps: _Steps, k: int, foot: int, seen: _Seen) -> None:
    """Measure that a pivot stands still. The further it is beyond the gate, the less that counts."""
    noise = steps.pivots.noise[k, foot]
    excess = max(seen.squared - seen.allowed - _GATE * noise.trace() / 3, 0)
    H, swept = steps.pivot_by_state[k, foot], steps.pivots.velocity[k, foot]
    kalman.update(H, -swept, noise + excess * _EYE)


class SuitFilter:
    """See `model` for the state. Each step measures both feet from the base, through the legs, and
    that the pivot of each standing foot does not move.
    """

    def __init__(self, setup: Setup) -> None:
        body, self._tuning, self._noise = setup.body, setup.tuning.wearable, setup.tuning.suit
        self._setup, self._legs = setup, LegKinematics(body)
        self._soles = SolePivotModel(body, self._legs.frames[1:3], self._noise)
        self._layout = Layout(len(self._legs.imus), self._noise)
        self._unit = np.eye(self._layout.size)
        self._mount = body.mount(self._legs.frames[0])[1]
        self._ik = DynamicalIk(
            body, list(body.suit.values()), _EYE, self._tuning.ik_gain, self._tuning.ik == "qp"
        )
        self._trigger = SchmittTrigger(self._tuning.contact, body.weight)
        self._kalman: DenseKalman | None = None
        self._raw: Readings | None = None
        self._last: Readings | None = None
        self._stood, self._has_floor = np.zeros(2), False
        self._unheld = 0.0  # s since a foot stood

    def run(self, samples: Samples) -> Trajectory:
        count, imus = len(samples), self._legs.imus
        base, joints = self._inverse_kinematics(samples)
        measured = samples.suit_rotation[:, imus]
        raw = Readings(
            measured, samples.suit_accelerometer[:, imus], samples.suit_gyroscope[:, imus]
        )
        means = interval_means(
            raw.after(self._raw or raw[:1]), samples.dt, self._noise.bandwidth_hz
        )
        readings, spins = means.after(self._last or means[[0] * _PAST]), means.spin
        self._raw, self._last = raw[-1:], readings[-_PAST:]
        prediction = predictions(self._layout, self._noise, samples.dt, readings[_PAST - 2 :])
        pivots = self._soles.pivots(
            samples.dt,
            measured[:, 1:3],
            spins[:, 1:3],
            prediction.acceleration[:, 1:],
            samples.wrench,
        )
        errors = self._layout.segment_errors(measured).reshape(count, -1, self._layout.size)
        pose = self._legs.pose(measured, base, joints)
        moving = (
            self._unit[VELOCITY[1:]] + so3.hat(pivots.velocity) @ self._layout.world_errors()[1:3]
        )
        steps = _Steps(
            samples.dt,
            prediction,
            pose,
            errors,
            pivots,
            moving,
            samples.contact,
            self._soles.resting(samples, spins[:, 1:3], prediction.acceleration[:, 1:]),
            rotate(measured, spins),
        )
        return self._estimates(samples, steps, joints, *self._spin(samples.dt, readings[:, 0]))

    def _inverse_kinematics(self, samples: Samples) -> tuple[Array, Array]:
        ik, count = self._ik, len(samples)
        base, joints = np.empty((count, 3, 3)), np.empty((count, len(ik.joints)))
        for k, (dt, targets) in enumerate(
            zip(samples.dt.tolist(), samples.suit_rotation, strict=True)
        ):
            if k == 0 and self._last is None:
                ik.rotation = targets[0] @ self._mount[:3, :3].T
                ik.settle(targets)
            elif dt > 0:
                ik.step(targets, samples.suit_gyroscope[k], dt)
            base[k], joints[k] = ik.rotation, ik.joints
        return base, joints

    def _estimates(
        self, samples: Samples, steps: _Steps, joints: Array, spin: Array, spin_covariance: Array
    ) -> Trajectory:
        count, unit, pose = len(samples), self._unit, steps.pose
        lever = pose.base @ self._mount[:3, 3]
        turn, swing = pose.base_by_errors @ steps.errors, np.cross(spin, lever)
        # The base's position, rotation and velocity as functions of the state.
        outputs = np.concatenate(
            [
                unit[POSITION[0]] - so3.hat(lever) @ turn,
                -turn,
                unit[VELOCITY[0]] - so3.hat(spin) @ so3.hat(lever) @ turn,
            ],
            axis=1,
        )
        states, covariance = np.empty((count, self._layout.size)), np.empty((count, 9, 9))
        innovations, standing = np.zeros((count, 3)), np.zeros((count, 2), bool)
        through_legs = (
            unit[POSITION[1:]] - unit[POSITION[0]] + pose.feet_by_errors @ steps.errors[:, None]
        )
        for k in range(count):
            kalman = self._kalman = self._advanced(
                steps, k, joints[k], through_legs[k].reshape(6, -1)
            )
            states[k], covariance[k] = kalman.x, kalman.expected(outputs[k])[1]
            innovations[k], standing[k] = kalman.innovations, self._stood > 0
        mean, feet = rotate(outputs, states), self._legs.imus[1:3]
        covariance[:, 6:, 6:] += so3.hat(lever) @ spin_covariance @ transposed(so3.hat(lever))
        foot_errors = rotate(steps.errors[:, 3:9], states).reshape(count, 2, 3)
        foot_rotations = so3.exp(-foot_errors) @ samples.suit_rotation[:, feet]
        if samples.wrench is None:
            touching = standing[..., None] & (steps.pivots.shares > 0.1)
        else:
            touching = self._trigger.follow(
                samples.time, sole_vertex_forces(samples.wrench, self._setup.body.sole_vertices)
            )
        return Trajectory(
            mean[:, :3] - lever,
            so3.exp(mean[:, 3:6]) @ pose.base,
            mean[:, 6:] - swing,
            covariance,
            Convention.DECOUPLED_WORLD,
            "base",
            spin,
            sole_positions=states[:, POSITION[1:]]
            + rotate(foot_rotations, self._soles.mounts[:, :3, 3]),
            sole_rotations=foot_rotations @ self._soles.mounts[:, :3, :3],
            contact=touching.max(axis=-1),
            vertex_contact=touching,
            joint_positions=joints,
            nis=innovations[:, 0],
            nis_dimension=innovations[:, 1],
            innovation_log_det=innovations[:, 2],
        )

    def _spin(self, dt: Array, base: Readings) -> tuple[Array, Array]:
        """The base's angular velocity at each step's end, in world axes, and its covariance.

        A reading is the mean over its step, so it is extrapolated. That errs as it lately has,
        and about the same axes.
        """
        noise, spins = self._noise, base.spin
        extrapolated = rotate(
            base.rotation[_PAST:], 1.5 * spins[_PAST:] - 0.5 * spins[_PAST - 1 : -1]
        )
        misses = rotate(base.rotation[2:], np.diff(spins, 2, axis=0))
        lately = np.lib.stride_tricks.sliding_window_view(misses, _PAST - 1, axis=0)
        rough, axes = np.linalg.eigh(lately @ transposed(lately) / (_PAST - 1) / 2)
        white = 2.5 * noise.gyroscope**2 / np.where(dt > 0, dt, np.inf)
        wobble = 2 * (np.radians(noise.wobble_deg) / noise.wobble_s) ** 2
        variances = np.maximum(white[:, None], rough) + wobble
        return extrapolated, axes * variances[:, None] @ transposed(axes)

    def _advanced(self, steps: _Steps, k: int, joints: Array, through_legs: Array) -> DenseKalman:
        kalman, each = self._kalman or self._started(steps, joints), steps.prediction
        kalman.innovations = np.zeros(3)
        if steps.dt[k] > 0:
            kalman.update(each.turn_by_state[k], each.turn[k], np.diag(each.turn_variance[k]))
        kalman.predict(each.transition[k], each.shift[k], each.kept[k], each.variance[k])
        if steps.dt[k] > 0 or self._kalman is None:
            kalman.update(
                through_legs,
                steps.pose.feet[k].ravel(),
                self._noise.kinematics_std_m**2 * np.eye(6),
            )
        if self._kalman is None:
            kalman.innovations[:] = 0  # that only placed the feet
        if steps.dt[k] > 0:
            self._stand(kalman, steps, k)
        return kalman

    def _stand(self, kalman: DenseKalman, steps: _Steps, k: int) -> None:
        """Of the feet that rest by their own IMUs, one stands whatever the estimate says. The
        estimate only adds a second foot, and one that rolls over its heel or toes.
        """
        self._unheld += steps.dt[k]
        heights = steps.pose.feet[k, :, 2] + steps.pivots.position[k, :, 2]
        feet = [0, 1] if heights[0] < heights[1] else [1, 0]
        resting = [foot for foot in feet if steps.resting[k, foot]]
        sure = next((f for f in resting if _seen(kalman, steps, k, f).stands), None)
        if resting and sure is None:
            self._recover(kalman, steps, k, sure := resting[0])
        for foot in sorted(feet, key=lambda each: each != sure):
            seen, stood = _seen(kalman, steps, k, foot), self._stood[foot]
            stands = foot == sure or (
                seen.stands if steps.loaded is None else steps.loaded[k, foot]
            )
            self._stood[foot] = (stood + steps.dt[k]) * stands
            if stands:
                _hold(kalman, steps, k, foot, seen)
            if stood < _FIRM <= self._stood[foot] and self._tuning.terrain_height:
                self._level(kalman, steps, k, foot)
        self._unheld *= not self._stood.any()

    def _recover(self, kalman: DenseKalman, steps: _Steps, k: int, foot: int) -> None:
        """Allow for what would explain a resting foot's speed: an error in every velocity since a
        foot last stood, or one in this foot's accelerometer over a stride.
        """
        seen, unit = _seen(kalman, steps, k, foot), self._unit
        common = unit[VELOCITY].sum(axis=0) + min(self._unheld, 1.0) * unit[POSITION].sum(axis=0)
        for rows in (common, unit[VELOCITY[1 + foot]], unit[self._layout.bias[1 + foot]]):
            kalman.P += max(seen.squared - seen.allowed, 0) * rows.T @ rows

    def _level(self, kalman: DenseKalman, steps: _Steps, k: int, foot: int) -> None:
        """Once in each stance, a foot is on the floor. One that is clearly not has found another."""
        height, lever = self._unit[POSITION[1 + foot, 2]], steps.pivots.position[k, foot, 2]
        H = (height - self._unit[self._layout.floor])[None]
        variance = self._tuning.terrain_height**2
        above, spread = kalman.expected(H)
        if self._has_floor and (above[0] + lever) ** 2 < _GATE * (spread[0, 0] + variance):
            counted = kalman.innovations.copy()  # an assumption is no sensor, so NIS leaves it out
            kalman.update(H, np.array([-lever]), np.array([[variance]]))
            kalman.innovations = counted
        else:
            kalman.replace(self._layout.floor, height, lever, variance)
        self._has_floor = True

    def _started(self, steps: _Steps, joints: Array) -> DenseKalman:
        """From the initial belief, whose rotation is a measurement of the suit's errors."""
        belief, body, pose = self._setup.initial, self._setup.body, steps.pose
        frames = body.kinematics([self._legs.frames[0], "base"], joints[None], reference="imu")[0]
        offset = belief.rotation @ frames.position[0]
        position, rotation, velocity = np.split(belief.sigmas, 3)
        mean, sigmas = np.zeros(self._layout.size), self._layout.sigma.copy()
        mean[POSITION[0]] = belief.position + offset
        mean[VELOCITY[0]] = belief.velocity + np.cross(steps.spins[0, 0], offset)
        sigmas[POSITION[0]] = np.hypot(position, rotation.max() * np.linalg.norm(offset))
        sigmas[VELOCITY[0]], swung = velocity, pose.feet_by_errors[0] @ steps.spins[0].ravel()
        kalman, H = DenseKalman(mean, sigmas), pose.base_by_errors[0] @ steps.errors[0]
        for foot, axis in np.ndindex(2, 3):  # near the base, until the legs place them
            for rows, apart, sigma in ((POSITION, pose.feet[0], 1.0), (VELOCITY, swung, _VAGUE)):
                base = self._unit[rows[0, axis]]
                kalman.replace(rows[1 + foot, axis], base, apart[foot, axis], sigma**2)
        miss = so3.log(pose.base[0] @ (belief.rotation @ frames.rotation[1]).T)
        noise = np.diag(rotation**2)
        # A belief in another world than the suit's says nothing of them.
        if miss @ np.linalg.solve(kalman.expected(H)[1] + noise, miss) < 4 * _GATE:
            kalman.update(H, miss, noise)
        return kalman
