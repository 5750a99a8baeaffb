"""The default filter of `wearable-kio`: inertial navigation of the base and both feet.

`process_model` defines the state x and its symbols. Each step applies the gyroscope residual and the
prediction, and then these measurements:

    Leg kinematics   foot_positions = p_foot − p_base + foot_jacobians δ
    ZUPT             0 = v_foot + s + [s]× (e + h z)
    Level floor      0 = (p_foot + r) · z − floor

Here r and s are the position and the velocity of the sole's pivot relative to the foot's IMU. The
zero-velocity update (ZUPT) applies to each foot in stance, and the level floor once per stance.

Arrays over the IMUs begin with the base, the left foot and the right foot, and `k` is the index of a
step in its batch. The pivot is the point of a sole that is at rest. e and h are an IMU's orientation
drift and heading error, and δ is its total orientation error. Indexing the identity matrix `select`
with state indices gives the matrix that extracts those states.
"""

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
    ImuReadings,
    ProcessModel,
    StateLayout,
    build_process_model,
    interval_means,
)
from simlab.lie import so3
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array, rotate, transposed

_GATE = 9.0  # A squared innovation beyond this many variances (3σ) is an outlier.
_MAX_STANCE_SPEED = 0.1  # A stance foot's pivot may exceed the gate by this speed (m/s).
_UNKNOWN_VELOCITY_STD = 0.2  # A velocity with this σ (m/s) cannot distinguish stance from swing.
_UNKNOWN_POSITION_STD_M = 1.0
_SETTLING_TIME_S = 0.1  # The level-floor measurement is applied this long after touchdown.
# When the covariance is inflated, a velocity error is assumed to have lasted at most this long.
_MAX_DRIFT_TIME_S = 1.0
_MIN_CONTACT_WEIGHT = 0.1  # Without shoes, a stance foot's corner above this weight is in contact.
_HISTORY = 4  # This many readings are kept from one batch for the next.
_BASE, _FEET = 0, slice(1, 3)  # These are the entries of an array over the IMUs.
_EYE = np.eye(3)


@dataclass(frozen=True)
class _Batch:
    """The quantities of T steps that do not depend on the estimate, for N IMUs and n states.

    Attributes:
        dt: The durations of the steps (s), shape (T,).
        process: The process model.
        pose: The pose of the lower body according to the measured orientations.
        error_jacobian: The map from the state to the stacked orientation errors δ, shape (T, 3N, n).
        pivots: The pivots of the soles.
        zupt_jacobian: The map from the state to a pivot's velocity in the world, apart from the known
            term `pivots.velocity`, shape (T, 2, 3, n).
        shoe_contact: Whether each shoe is loaded, shape (T, 2), or None without shoes.
        at_rest: Whether each foot is at rest according to its own sensors, shape (T, 2).
        world_rates: The IMUs' angular velocities in world axes (rad/s), shape (T, N, 3).
    """

    dt: Array
    process: ProcessModel
    pose: LowerBodyPose
    error_jacobian: Array
    pivots: SolePivots
    zupt_jacobian: Array
    shoe_contact: Array | None
    at_rest: Array
    world_rates: Array


class _SquaredPivotSpeed(NamedTuple):
    """The square of a pivot's estimated speed, and the gate with which it is compared.

    Attributes:
        value: The squared speed (m²/s²).
        gate: The largest squared speed that the uncertainty of the estimate explains (m²/s²).
    """

    value: float
    gate: float

    @property
    def indicates_stance(self) -> bool:
        """Whether the speed is low, and certain enough to rule out a swinging foot."""
        is_slow = self.value < _MAX_STANCE_SPEED**2 + self.gate
        return is_slow and self.gate < _GATE * _UNKNOWN_VELOCITY_STD**2


def _squared_pivot_speed(
    kalman: DenseKalman, batch: _Batch, k: int, foot: int
) -> _SquaredPivotSpeed:
    """Return the squared estimated speed of a foot's pivot at step k, and its 3σ gate (m²/s²)."""
    mean, covariance = kalman.project(batch.zupt_jacobian[k, foot])
    velocity = mean + batch.pivots.velocity[k, foot]
    # A third of the trace is the mean variance per axis.
    return _SquaredPivotSpeed(velocity @ velocity, _GATE * covariance.trace() / 3)


def _apply_zupt(
    kalman: DenseKalman, batch: _Batch, k: int, foot: int, squared_speed: _SquaredPivotSpeed
) -> None:
    """Apply the zero-velocity update to a foot's pivot at step k.

    A pivot that moves faster than the uncertainty of the estimate and the measurement noise explain is
    an outlier. The excess of its squared speed is added to the noise, which weakens the update.
    """
    noise = batch.pivots.noise[k, foot]
    excess = max(squared_speed.value - squared_speed.gate - _GATE * noise.trace() / 3, 0)
    H = batch.zupt_jacobian[k, foot]
    kalman.update(H, -batch.pivots.velocity[k, foot], noise + excess * _EYE)


class SuitFilter:
    """A linear Kalman filter for the motion of the base and the feet, and for the suit's errors."""

    def __init__(self, setup: Setup) -> None:
        body, self._tuning, self._noise = setup.body, setup.tuning.wearable, setup.tuning.suit
        self._setup, self._legs = setup, LegKinematics(body)
        self._soles = SolePivotModel(body, self._legs.frames[_FEET], self._noise)
        self._layout = StateLayout(len(self._legs.imus), self._noise)
        # Indexing the identity with state indices gives the matrix that selects those states.
        self._select = np.eye(self._layout.size)
        _, self._imu_to_base = body.mount(self._legs.frames[_BASE])
        frames, limit_joints = list(body.suit.values()), self._tuning.ik == "qp"
        self._ik = DynamicalIk(body, frames, _EYE, self._tuning.ik_gain, limit_joints)
        self._contact_trigger = SchmittTrigger(self._tuning.contact, body.weight)
        self._kalman: DenseKalman | None = None
        self._last_reading: ImuReadings | None = None
        self._last_means: ImuReadings | None = None
        self._stance_time_s = np.zeros(2)
        self._time_since_stance_s = 0.0
        self._has_floor = False

    def run(self, samples: Samples) -> Trajectory:
        """Process the next batch of samples, and return the base's estimate at each of them."""
        dt, imus, layout = samples.dt, self._legs.imus, self._layout
        base_rotation, joints = self._solve_inverse_kinematics(samples)
        measured = samples.suit_rotation[:, imus]
        forces, rates = samples.suit_accelerometer[:, imus], samples.suit_gyroscope[:, imus]
        readings = ImuReadings(measured, forces, rates)
        # Several computations need the readings of earlier steps, which are kept between batches.
        # The first batch has no earlier steps, so its first reading is repeated in their place.
        readings = readings.prepend(self._last_reading or readings[:1])
        means = interval_means(readings, dt, self._noise.bandwidth_hz)
        history = means.prepend(self._last_means or means[[0] * _HISTORY])
        self._last_reading, self._last_means = readings[-1:], history[-_HISTORY:]

        # The process model takes the two previous steps, followed by those of this batch.
        process = build_process_model(layout, self._noise, dt, history[_HISTORY - 2 :])
        foot_motion = means.rate[:, _FEET], process.acceleration[:, _FEET]
        pivots = self._soles.compute_pivots(dt, measured[:, _FEET], *foot_motion, samples.wrench)
        J_orientation = so3.hat(pivots.velocity) @ layout.world_error_jacobian()[_FEET]
        batch = _Batch(
            dt=dt,
            process=process,
            pose=self._legs.fit_pose(measured, base_rotation, joints),
            error_jacobian=layout.total_error_jacobian(measured).reshape(len(dt), -1, layout.size),
            pivots=pivots,
            zupt_jacobian=self._select[VELOCITY[_FEET]] + J_orientation,
            shoe_contact=samples.contact,
            at_rest=self._soles.detect_rest(samples, *foot_motion),
            world_rates=rotate(measured, means.rate),
        )
        base_rate, rate_covariance = self._extrapolate_base_rate(dt, history[:, _BASE])
        return self._filter_batch(samples, batch, joints, base_rate, rate_covariance)

    def _solve_inverse_kinematics(self, samples: Samples) -> tuple[Array, Array]:
        """Return the base's rotation, shape (T, 3, 3), and the joint angles (rad) at each step."""
        ik, count = self._ik, len(samples)
        base_rotation, joints = np.empty((count, 3, 3)), np.empty((count, len(ik.joints)))
        for k, dt in enumerate(samples.dt.tolist()):
            targets = samples.suit_rotation[k]
            if k == 0 and self._last_means is None:
                ik.rotation = targets[0] @ self._imu_to_base[:3, :3].T
                ik.settle(targets)
            elif dt > 0:
                ik.step(targets, samples.suit_gyroscope[k], dt)
            base_rotation[k], joints[k] = ik.rotation, ik.joints
        return base_rotation, joints

    def _filter_batch(
        self, samples: Samples, batch: _Batch, joints: Array, rate: Array, rate_covariance: Array
    ) -> Trajectory:
        """Run the Kalman filter over a batch, and convert its states to the motion of the base.

        `joints` holds the joint angles from the inverse kinematics. `rate` and `rate_covariance` are
        the base's angular velocity in world axes and its covariance.
        """
        count, select, pose = len(samples), self._select, batch.pose
        # These Jacobians map the state to the position, rotation and velocity of the base frame. The
        # lever arm points from that frame to the base's IMU.
        lever_arm = pose.base_rotation @ self._imu_to_base[:3, 3]
        lever_cross = so3.hat(lever_arm)
        J_rotation = pose.base_jacobian @ batch.error_jacobian
        J_position = select[POSITION[_BASE]] - lever_cross @ J_rotation
        J_velocity = select[VELOCITY[_BASE]] - so3.hat(rate) @ lever_cross @ J_rotation
        # The measured rotation is Exp(δ) R, so the correction to it is −δ.
        J_base = np.concatenate([J_position, -J_rotation, J_velocity], axis=1)
        J_feet = pose.foot_jacobians @ batch.error_jacobian[:, None]
        H_legs = select[POSITION[_FEET]] - select[POSITION[_BASE]] + J_feet

        states, covariance = np.empty((count, self._layout.size)), np.empty((count, 9, 9))
        innovation_sums, in_stance = np.zeros((count, 3)), np.zeros((count, 2), bool)
        for k in range(count):
            kalman = self._step(batch, k, joints[k], H_legs[k].reshape(6, -1))
            states[k], covariance[k] = kalman.x, kalman.project(J_base[k])[1]
            innovation_sums[k], in_stance[k] = kalman.innovation_sums, self._stance_time_s > 0

        position, rotation_correction, velocity = np.split(rotate(J_base, states), 3, axis=1)
        nis, nis_dimension, innovation_log_det = innovation_sums.T
        # The error of the angular velocity reaches the base's velocity through the lever arm.
        covariance[:, 6:, 6:] += lever_cross @ rate_covariance @ transposed(lever_cross)
        # Rows 3 to 8 are the orientation errors δ of the two feet's IMUs.
        foot_errors = rotate(batch.error_jacobian[:, 3:9], states).reshape(count, 2, 3)
        foot_rotations = so3.exp(-foot_errors) @ samples.suit_rotation[:, self._legs.imus[_FEET]]
        sole_offsets = rotate(foot_rotations, self._soles.sole_poses[:, :3, 3])
        vertex_contact = self._detect_vertex_contact(samples, batch.pivots, in_stance)
        return Trajectory(
            position - lever_arm,
            so3.exp(rotation_correction) @ pose.base_rotation,
            velocity - np.cross(rate, lever_arm),
            covariance,
            Convention.DECOUPLED_WORLD,
            "base",
            rate,
            sole_positions=states[:, POSITION[_FEET]] + sole_offsets,
            sole_rotations=foot_rotations @ self._soles.sole_poses[:, :3, :3],
            contact=vertex_contact.max(axis=-1),
            vertex_contact=vertex_contact,
            joint_positions=joints,
            nis=nis,
            nis_dimension=nis_dimension,
            innovation_log_det=innovation_log_det,
        )

    def _detect_vertex_contact(self, samples: Samples, pivots: SolePivots, stance: Array) -> Array:
        """Return whether each corner of each sole touches the floor, shape (T, 2, 4).

        The shoes' forces decide. Without shoes, the lowest corners of each foot in `stance` touch.
        """
        if samples.wrench is None:
            return np.asarray(stance[..., None] & (pivots.corner_weights > _MIN_CONTACT_WEIGHT))
        forces = sole_vertex_forces(samples.wrench, self._setup.body.sole_vertices)
        return self._contact_trigger.follow(samples.time, forces)

    def _extrapolate_base_rate(self, dt: Array, base: ImuReadings) -> tuple[Array, Array]:
        """Return the base's angular velocity at the end of each step, and its covariance.

        A reading is the mean over its step, so it is extrapolated by half a step. The size and the
        principal axes of the extrapolation error are estimated from the recent second differences of
        the readings. Both results are in world axes.

        `base` holds the base IMU's readings of the `_HISTORY` previous steps, followed by those of the
        steps whose durations are `dt`.
        """
        noise, rates, window = self._noise, base.rate, _HISTORY - 1
        extrapolated = 1.5 * rates[_HISTORY:] - 0.5 * rates[_HISTORY - 1 : -1]
        second_differences = rotate(base.rotation[2:], np.diff(rates, 2, axis=0))
        recent = np.lib.stride_tricks.sliding_window_view(second_differences, window, axis=0)
        # The covariance of the extrapolation error is taken to be half of the mean outer product of
        # the last `window` second differences.
        empirical_variances, axes = np.linalg.eigh(recent @ transposed(recent) / window / 2)
        # The extrapolation multiplies the variance of white noise by 1.5² + 0.5² = 2.5.
        white_variance = 2.5 * noise.gyroscope**2 / np.where(dt > 0, dt, np.inf)
        # The IMU also rotates on the skin, by about `wobble_deg` within the time `wobble_s`.
        soft_tissue_variance = 2 * (np.radians(noise.wobble_deg) / noise.wobble_s) ** 2
        variances = np.maximum(white_variance[:, None], empirical_variances) + soft_tissue_variance
        # This is axes diag(variances) axesᵀ.
        covariance = axes * variances[:, None] @ transposed(axes)
        return rotate(base.rotation[_HISTORY:], extrapolated), covariance

    def _step(self, batch: _Batch, k: int, joints: Array, H_legs: Array) -> DenseKalman:
        """Apply the prediction and the measurements of step k, and return the Kalman filter.

        `H_legs` is the Jacobian of both feet's positions relative to the base, shape (6, n). The joint
        angles `joints` are needed only to initialise the filter in the very first step.
        """
        is_first_step = self._kalman is None
        time_advanced = batch.dt[k] > 0
        kalman = self._kalman or self._initialize(batch, joints)
        model = batch.process
        # The updates of this step add their NIS, its dimension and ln det S to these three sums.
        kalman.innovation_sums = np.zeros(3)
        if time_advanced:
            gyro_noise = np.diag(model.gyro_variance[k])
            kalman.update(model.gyro_jacobian[k], model.gyro_residual[k], gyro_noise)
        kalman.predict(model.F[k], model.u[k], model.decay[k], model.variance[k])
        if time_advanced or is_first_step:
            kinematics_noise = self._noise.kinematics_std_m**2 * np.eye(6)
            kalman.update(H_legs, batch.pose.foot_positions[k].ravel(), kinematics_noise)
        if is_first_step:
            # The first kinematic update only initialises the feet, so it does not count in the NIS.
            kalman.innovation_sums[:] = 0
        if time_advanced:
            self._update_stance_feet(kalman, batch, k)
        self._kalman = kalman
        return kalman

    def _update_stance_feet(self, kalman: DenseKalman, batch: _Batch, k: int) -> None:
        """Decide which feet are in stance, and apply their ZUPT and level-floor measurements.

        If any foot is at rest according to its own sensors, one such foot is the reference foot. It is
        in stance even if the estimate disagrees. Any other foot is in stance if its shoe is loaded or,
        without shoes, if its pivot's estimated speed is low. This includes a foot that is rolling.
        """
        self._time_since_stance_s += batch.dt[k]
        heights = batch.pose.foot_positions[k, :, 2] + batch.pivots.position[k, :, 2]
        # Foot 0 is the left one, and foot 1 is the right one.
        lowest_first = [0, 1] if heights[0] < heights[1] else [1, 0]
        at_rest = [foot for foot in lowest_first if batch.at_rest[k, foot]]
        # The reference is the lowest foot at rest whose estimated speed is also low. If there is
        # none, it is the lowest foot at rest.
        squared_speeds = {foot: _squared_pivot_speed(kalman, batch, k, foot) for foot in at_rest}
        reference = next((foot for foot in at_rest if squared_speeds[foot].indicates_stance), None)
        if at_rest and reference is None:
            reference = at_rest[0]
            self._inflate_covariance(kalman, batch, k, reference)
        # The reference foot is updated first, so that the other is tested on the corrected estimate.
        for foot in sorted(lowest_first, key=lambda foot: foot != reference):
            squared_speed = _squared_pivot_speed(kalman, batch, k, foot)
            shoe_contact = batch.shoe_contact
            in_contact = (
                squared_speed.indicates_stance if shoe_contact is None else shoe_contact[k, foot]
            )
            previous_time = self._stance_time_s[foot]
            if foot == reference or in_contact:
                self._stance_time_s[foot] += batch.dt[k]
                _apply_zupt(kalman, batch, k, foot, squared_speed)
            else:
                self._stance_time_s[foot] = 0.0
            has_just_settled = previous_time < _SETTLING_TIME_S <= self._stance_time_s[foot]
            if has_just_settled and self._tuning.terrain_height:
                self._update_with_level_floor(kalman, batch, k, foot)
        if self._stance_time_s.any():
            self._time_since_stance_s = 0.0

    def _inflate_covariance(self, kalman: DenseKalman, batch: _Batch, k: int, foot: int) -> None:
        """Inflate the covariance, because a foot that is at rest is estimated to be moving.

        Three causes are allowed for: an error common to all velocities since the last stance, an error
        in this foot's velocity, and an error in this foot's accelerometer bias.
        """
        squared_speed, select = _squared_pivot_speed(kalman, batch, k, foot), self._select
        excess = max(squared_speed.value - squared_speed.gate, 0)
        drift_time = min(self._time_since_stance_s, _MAX_DRIFT_TIME_S)
        # Each of these 3 × n matrices maps one cause, per axis, to the states that it affects.
        common_error = select[VELOCITY].sum(axis=0) + drift_time * select[POSITION].sum(axis=0)
        bias_error = select[self._layout.accelerometer_bias[_FEET][foot]]
        for directions in (common_error, select[VELOCITY[_FEET][foot]], bias_error):
            kalman.P += excess * directions.T @ directions

    def _update_with_level_floor(
        self, kalman: DenseKalman, batch: _Batch, k: int, foot: int
    ) -> None:
        """Measure that a stance foot's pivot is at the height of the floor.

        At the first stance, or if the heights differ by more than 3σ as on a stair, the floor's height
        is instead set to that of the pivot.
        """
        imu_height = self._select[POSITION[_FEET][foot, 2]]
        pivot_offset = batch.pivots.position[k, foot, 2]
        H = (imu_height - self._select[self._layout.floor])[None]
        variance = self._tuning.terrain_height**2
        mean, covariance = kalman.project(H)
        within_gate = (mean[0] + pivot_offset) ** 2 < _GATE * (covariance[0, 0] + variance)
        if self._has_floor and within_gate:
            # This is an assumption and not a sensor reading, so it does not count in the NIS.
            innovation_sums = kalman.innovation_sums.copy()
            kalman.update(H, np.array([-pivot_offset]), np.array([[variance]]))
            kalman.innovation_sums = innovation_sums
        else:
            kalman.reinitialize(self._layout.floor, imu_height, pivot_offset, variance)
        self._has_floor = True

    def _initialize(self, batch: _Batch, joints: Array) -> DenseKalman:
        """Create the Kalman filter from the initial belief, which describes the frame "imu"."""
        belief, body, pose = self._setup.initial, self._setup.body, batch.pose
        names = [self._legs.frames[_BASE], "base"]
        frames = body.kinematics(names, joints[None], reference="imu")
        suit_imu, base_frame = frames[0, 0], frames[0, 1]
        offset = belief.rotation @ suit_imu.position
        position_std, rotation_std, velocity_std = np.split(belief.sigmas, 3)
        mean, sigmas = np.zeros(self._layout.size), self._layout.initial_std.copy()
        mean[POSITION[_BASE]] = belief.position + offset
        mean[VELOCITY[_BASE]] = belief.velocity + np.cross(batch.world_rates[0, _BASE], offset)
        # An error in the belief's rotation also displaces the suit's IMU, through the offset.
        offset_std = rotation_std.max() * np.linalg.norm(offset)
        sigmas[POSITION[_BASE]] = np.hypot(position_std, offset_std)
        sigmas[VELOCITY[_BASE]] = velocity_std
        kalman = DenseKalman(mean, sigmas)

        # The feet start relative to the base, with a wide prior that the leg kinematics then narrows.
        foot_velocities = pose.foot_jacobians[0] @ batch.world_rates[0].ravel()
        foot_priors = (
            (POSITION, pose.foot_positions[0], _UNKNOWN_POSITION_STD_M),
            (VELOCITY, foot_velocities, _UNKNOWN_VELOCITY_STD),
        )
        for foot, axis in np.ndindex(2, 3):
            for indices, relative, std in foot_priors:
                base = self._select[indices[_BASE, axis]]
                index = int(indices[_FEET][foot, axis])
                kalman.reinitialize(index, base, relative[foot, axis], std**2)

        # The belief's rotation measures the suit's orientation errors. It is skipped if it is more
        # than 6σ away, because the belief then uses a different world frame from the suit's.
        H = pose.base_jacobian[0] @ batch.error_jacobian[0]
        residual = so3.log(pose.base_rotation[0] @ (belief.rotation @ base_frame.rotation).T)
        noise = np.diag(rotation_std**2)
        _, predicted_covariance = kalman.project(H)
        if residual @ np.linalg.solve(predicted_covariance + noise, residual) < 6**2:
            kalman.update(H, residual, noise)
        return kalman
