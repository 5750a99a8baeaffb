"""The reference implementation of `invariant-kio` in NumPy, for you to read and to copy.

Try: simlab run brisk-walking -e examples/invariant_kio.py:PlainInvariantKio -e invariant-kio --runs 2

The tests check that it agrees with the compiled filter. docs/invariant-kio.md has the equations under
the same names, and the reason for each constant. The level floor and the landmarks are left out.
"""

import numpy as np

import simlab
from simlab.lie import se3, sek3, so3

# The layout of the error state. The errors of X = (R, p, v) and of each sole's F are right-invariant.
POSITION, ROTATION, VELOCITY = slice(0, 3), slice(3, 6), slice(6, 9)
ACCELEROMETER_BIAS, GYROSCOPE_BIAS = slice(9, 12), slice(12, 15)
FEET = (slice(15, 21), slice(21, 27))
PARAMETERS = slice(27, 29)  # the time offset and the compliance
POSE, CORE, BIASES = slice(0, 6), slice(0, 9), slice(9, 15)  # CORE is the error of X.
SIZE = 29

GRAVITY_VECTOR = np.array([0, 0, -simlab.GRAVITY])
EYE = np.eye(3)

# The IMU sampling model.
GAP_PERIODS = 2.5
PERIOD_GAIN = 0.02
MIN_INITIAL_PERIOD_S = 1e-3
# The contact model. CoP is the centre of pressure.
TIPPING_COP = 0.5
CENTRAL_COP = 1e-6
MIN_LOAD = 1e-3
LOAD_SMOOTHING_S = 0.02
RATE_SMOOTHING_S = 0.01
RATE_NOISE_FACTOR = 3.0
# Slip detection.
CORRECTION_WINDOW_S = 0.2
ONSET_WINDOW_S = 0.1
ONSET_GAIN = 0.25
INFLATION_SIGMA = 2.0
DETECTION_SIGMA = 4.5
SLIP_SPEED_GAIN = 2.5
ALARM_HOLD_S = 1.0


class PlainInvariantKio:
    """A right-invariant EKF with rolling, compliant contacts, written with dense matrices."""

    tuned_as = "invariant-kio"

    def __init__(self, setup: simlab.Setup) -> None:
        self.tuning = tuning = setup.tuning
        initial = setup.initial
        self.X = sek3.element(initial.rotation, initial.position, initial.velocity)
        self.bias = np.zeros(6)  # the accelerometer's, then the gyroscope's
        self.parameters = np.zeros(2)
        sigmas = np.zeros(SIZE)
        sigmas[ACCELEROMETER_BIAS] = tuning.prior.accelerometer_bias
        sigmas[GYROSCOPE_BIAS] = tuning.prior.gyroscope_bias
        sigmas[PARAMETERS] = tuning.imu.time_offset_std_s, tuning.stance.compliance_std_m
        self.P = np.diag(sigmas**2)
        self.P[CORE, CORE] = initial.covariance("right-invariant")
        self.feet = [PlainContactModel(setup, 0), PlainContactModel(setup, 1)]
        self.slip_monitor = PlainSlipMonitor(setup)
        self.period = 0.0
        self.last_reading = None

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Process one sample, and return the estimate after it."""
        reading = np.concatenate([sample.accelerometer, sample.gyroscope])
        if self.last_reading is None:
            self.last_reading = reading
        if sample.dt > 0:
            self.predict(reading, sample.dt)
        self.propagate_contacts(sample)
        self.slip_monitor.decay(sample.dt)
        innovation = {}
        if sample.encoders_fresh:
            innovation = self.update_with_kinematics(sample)
            for foot in self.feet:
                if sample.contact[foot.index] and foot.F is None:
                    self.initialise_foot(foot, sample)

        # Inflate P by a common displacement of the IMU and both feet.
        R, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        G = np.zeros((SIZE, 3))
        G[POSITION] = G[FEET[0]][POSITION] = G[FEET[1]][POSITION] = EYE
        self.P += G @ self.slip_monitor.update_inflation(v, sample.dt) @ G.T
        covariance = self.slip_monitor.inflate_covariance(self.P[CORE, CORE], self.adjoint_column())
        slipping = self.slip_monitor.slipping
        return simlab.Estimate(
            p, R, v, covariance, "right-invariant", slipping=slipping, **innovation
        )

    def predict(self, reading: np.ndarray, dt: float) -> None:
        """Take a strapdown step, and propagate P ← Φ P Φᵀ + Q with the step's exact Jacobian Φ."""
        reading_change = reading - self.last_reading
        self.last_reading = reading
        period = self.period or max(dt, MIN_INITIAL_PERIOD_S)
        self.period = period + PERIOD_GAIN * (min(dt, GAP_PERIODS * period) - period)
        force, omega = self.estimate_interval_means(reading - self.bias, reading_change, dt)

        R, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        a = R @ force + GRAVITY_VECTOR
        self.X = sek3.element(R @ so3.exp(omega * dt), p + (v + a * dt / 2) * dt, v + a * dt)

        Phi = np.eye(SIZE)
        Phi[POSITION, VELOCITY] = dt * EYE
        Phi[POSITION, ROTATION] = dt**2 / 2 * so3.hat(GRAVITY_VECTOR)
        Phi[VELOCITY, ROTATION] = dt * so3.hat(GRAVITY_VECTOR)
        Phi[POSITION, ACCELEROMETER_BIAS] = -(dt**2) / 2 * R
        Phi[VELOCITY, ACCELEROMETER_BIAS] = -dt * R
        Phi[CORE, GYROSCOPE_BIAS] = -dt * self.adjoint_column() @ R @ so3.left_jacobian(omega * dt)
        Q = self.imu_process_noise(Phi[CORE, BIASES], reading_change, dt)
        self.P = Phi @ self.P @ Phi.T + Q

    def estimate_interval_means(
        self, reading: np.ndarray, reading_change: np.ndarray, dt: float
    ) -> list[np.ndarray]:
        """Return the mean specific force and angular velocity over the sample's interval."""
        if not self.tuning.imu.bandwidth_hz:
            return np.split(reading, 2)
        filter_delay = np.sqrt(2) / (2 * np.pi * self.tuning.imu.bandwidth_hz)
        extrapolation = (filter_delay - self.period / 2) / dt
        force, omega = np.split(reading + extrapolation * reading_change, 2)
        return [so3.exp(omega * dt / 2) @ force, omega]

    def imu_process_noise(self, G: np.ndarray, reading_change: np.ndarray, dt: float) -> np.ndarray:
        """Return Q. G is the 9×6 Jacobian of X's error with respect to the errors of the reading."""
        noise = self.tuning.noise
        gap_fraction = max(dt - GAP_PERIODS * self.period, 0) / dt
        variances = np.array([noise.accelerometer, noise.gyroscope]) ** 2 / dt
        variances += (gap_fraction * np.array([noise.gap_accelerometer, noise.gap_gyroscope])) ** 2
        Q = np.zeros((SIZE, SIZE))
        Q[CORE, CORE] = G * np.repeat(variances, 3) @ G.T
        Q[ACCELEROMETER_BIAS, ACCELEROMETER_BIAS] = noise.accelerometer_walk**2 * dt * EYE
        Q[GYROSCOPE_BIAS, GYROSCOPE_BIAS] = noise.gyroscope_walk**2 * dt * EYE

        # Add the aliasing noise, along the direction in which the reading changed.
        k = self.tuning.imu.aliasing_hz * min(dt, self.period) ** 3
        velocity_error = self.X[:3, :3] @ reading_change[:3]
        rotation_error = self.adjoint_column() @ self.X[:3, :3] @ reading_change[3:]
        Q[VELOCITY, VELOCITY] += k * np.outer(velocity_error, velocity_error)
        Q[CORE, CORE] += k * np.outer(rotation_error, rotation_error)
        return Q

    def adjoint_column(self) -> np.ndarray:
        """Return the 9×3 matrix A that maps a rotation about the IMU's origin to the error of X."""
        return np.vstack([so3.hat(self.X[:3, 3]), EYE, so3.hat(self.X[:3, 4])])

    def propagate_contacts(self, sample: simlab.Sample) -> None:
        """Release the feet that have lifted off, and add contact process noise to the others."""
        omega = sample.gyroscope - self.bias[3:]
        for foot in self.feet:
            if not sample.contact[foot.index]:
                foot.F = None
            W = foot.update(sample, self.X, omega, self.period)
            if foot.F is not None:
                self.P[foot.block, foot.block] += se3.adjoint(foot.F) @ W @ se3.adjoint(foot.F).T

    def corrected_sole_pose(self, sample: simlab.Sample, foot: "PlainContactModel") -> np.ndarray:
        """Return Y, a sole's measured pose in the IMU's frame without time offset and compliance."""
        rho, phi = np.split(foot.J @ self.parameters, 2)
        measured = se3.element(sample.sole_rotation[foot.index], sample.sole_position[foot.index])
        return measured @ se3.element(so3.exp(phi), rho)

    def update_with_kinematics(self, sample: simlab.Sample) -> dict[str, float]:
        """Update with the residual Log(F̂⁻¹ X̂ Y) of each stance foot, and return the NIS."""
        stance_feet = [foot for foot in self.feet if foot.F is not None]
        if not stance_feet:
            return {}
        r = np.zeros(12)
        H = np.zeros((12, SIZE))
        for foot in stance_feet:
            F_inverse = se3.inverse(foot.F)
            r[foot.rows] = se3.log(
                F_inverse @ self.X[:4, :4] @ self.corrected_sole_pose(sample, foot)
            )
            H[foot.rows, POSE] = -se3.adjoint(F_inverse)
            H[foot.rows, foot.block] = se3.adjoint(F_inverse)
            H[foot.rows, PARAMETERS] = -foot.J
        rows = np.repeat([foot.F is not None for foot in self.feet], 6)
        r, H = r[rows], H[rows]

        S = H @ self.P @ H.T + sample.sole_covariance[rows][:, rows]
        K = np.linalg.solve(S, H @ self.P).T
        correction = K @ r
        correction_covariance = K @ S @ K.T
        self.P -= correction_covariance
        self.P = (self.P + self.P.T) / 2
        self.X = sek3.exp(correction[CORE]) @ self.X
        self.bias += correction[BIASES]
        self.parameters += correction[PARAMETERS]
        for foot in stance_feet:
            foot.F = se3.exp(correction[foot.block]) @ foot.F
        self.slip_monitor.accumulate_correction(
            correction[VELOCITY], correction_covariance[VELOCITY, VELOCITY]
        )
        return {"nis": r @ np.linalg.solve(S, r), "nis_dimension": len(r)}

    def initialise_foot(self, foot: "PlainContactModel", sample: simlab.Sample) -> None:
        """Augment the state at touchdown with the sole's pose F̂ = X̂ Y.

        Its error is the sum of the errors of the IMU's pose, the measurement, and the two parameters.
        """
        foot.F = self.X[:4, :4] @ self.corrected_sole_pose(sample, foot)
        adjoint = se3.adjoint(foot.F)
        T = np.eye(SIZE)
        T[foot.block] = T[POSE]
        T[foot.block, PARAMETERS] = adjoint @ foot.J
        self.P = T @ self.P @ T.T
        N = sample.sole_covariance[foot.rows, foot.rows]
        self.P[foot.block, foot.block] += adjoint @ N @ adjoint.T


class PlainContactModel:
    """The pose and the contact model of one foot. Vectors are in the sole's axes.

    Attributes:
        F: The sole's unloaded pose in the world (4×4), or None while the foot is in swing.
        J: The twists `J_time_offset` and `J_compliance`, as the columns of a 6×2 matrix.
        block: The foot's rows in the error state.
        rows: The foot's rows in the measurement of both soles.
    """

    def __init__(self, setup: simlab.Setup, index: int) -> None:
        self.tuning, self.body = setup.tuning, setup.body
        self.index = index
        self.block = FEET[index]
        self.rows = slice(6 * index, 6 * index + 6)
        corners = setup.body.sole_vertices[index, :, :2]
        self.centre = corners.mean(axis=0)
        self.half_size = np.ptp(corners, axis=0) / 2
        self.F = None
        self.J = np.zeros((6, 2))
        self.filtered_load = None
        self.filtered_rate = np.zeros(3)
        self.touchdown_speed = 0.0

    def update(
        self, sample: simlab.Sample, X: np.ndarray, omega: np.ndarray, period: float
    ) -> np.ndarray:
        """Update the model with a sample, and return the 6×6 contact process noise W."""
        vertical = X[2, :3] @ sample.sole_rotation[self.index]
        if self.F is not None:  # Use the vertical midway through the sample.
            vertical = (vertical + self.F[2, :3]) / 2
        wrench = sample.wrench[self.index] / self.body.weight
        may_pitch, may_roll = self.update_contact_point(wrench, vertical, sample.dt)
        self.update_foot_motion(sample, X, omega)
        return self.contact_process_noise(sample, period, may_pitch, may_roll)

    def update_contact_point(
        self, wrench: np.ndarray, vertical: np.ndarray, dt: float
    ) -> tuple[bool, bool]:
        """Update the contact point and `J_compliance` from a wrench in units of body weight.

        Returns:
            Whether the sole may pitch, and whether it may roll.
        """
        load = wrench[2]
        has_extent = self.half_size > 0
        inverse_half_size = np.divide(1, self.half_size, out=np.zeros(2), where=has_extent)
        cop = np.array([-wrench[4], wrench[3]]) / max(load, MIN_LOAD)
        normalised_cop = np.clip((cop - self.centre) * inverse_half_size, -1, 1)
        from_tilt = -vertical[:2] * self.half_size / self.tuning.stance.flatness_m
        has_cop = np.abs(normalised_cop) > CENTRAL_COP
        edge_fraction = np.clip(np.where(has_cop, normalised_cop / TIPPING_COP, from_tilt), -1, 1)
        x, y = self.centre + self.half_size * edge_fraction
        radius = self.body.sole_radii[self.index]
        self.contact_point = np.array([x, y, radius]) - radius * vertical

        slope_x, slope_y = normalised_cop * inverse_half_size
        deflection = load * np.array([1, slope_y, -slope_x])
        if self.filtered_load is None:
            self.filtered_load = deflection
        self.filtered_load += dt / (LOAD_SMOOTHING_S + dt) * (deflection - self.filtered_load)
        tilt = np.append(self.filtered_load[1:], 0)
        rise = self.filtered_load[0] * vertical + np.cross([*self.centre, 0], tilt)
        self.J[:, 1] = np.concatenate([rise, tilt])

        may_pitch, may_roll = ~has_extent | (np.abs(normalised_cop) > TIPPING_COP)
        return may_pitch, may_roll or self.body.rolling_soles[self.index]

    def update_foot_motion(self, sample: simlab.Sample, X: np.ndarray, omega: np.ndarray) -> None:
        """Update `J_time_offset`, the filtered angular velocity and the touchdown speed."""
        i, dt = self.index, sample.dt
        to_sole = sample.sole_rotation[i].T
        imu_velocity = X[:3, :3].T @ X[:3, 4]
        rigid_velocity = to_sole @ (imu_velocity + np.cross(omega, sample.sole_position[i]))
        self.J[:, 0] = np.concatenate([rigid_velocity, to_sole @ omega])

        rate = to_sole @ (omega + sample.sole_angular_velocity[i])
        self.filtered_rate += dt / (RATE_SMOOTHING_S + dt) * (rate - self.filtered_rate)
        self.touchdown_speed *= np.exp(-dt / self.tuning.stance.settling_s)
        if self.F is None:
            velocity = rigid_velocity + to_sole @ sample.sole_velocity[i]
            speed = np.linalg.norm(velocity + np.cross(rate, self.contact_point))
            self.touchdown_speed = max(self.touchdown_speed, speed)

    def contact_process_noise(
        self, sample: simlab.Sample, period: float, may_pitch: bool, may_roll: bool
    ) -> np.ndarray:
        """Return W: noise that is diagonal at the contact point, transformed to the sole's origin."""
        noise, stance = self.tuning.noise, self.tuning.stance
        # Joint velocity noise reaches the sole through the same Jacobian as joint position noise.
        rotation_variances = np.diag(sample.sole_covariance)[self.rows][ROTATION]
        rate_variance = np.maximum(rotation_variances - noise.sole_rotation**2, 0).sum()
        rate_variance *= (noise.encoder_velocity / noise.encoder) ** 2 if noise.encoder else 0.0
        rate_variance *= period / (2 * RATE_SMOOTHING_S + period)
        rate = self.filtered_rate
        excess_rate_sq = max(rate @ rate - RATE_NOISE_FACTOR * rate_variance, 0)

        constrained = noise.stance_angular**2 + stance.turn**2 * excess_rate_sq
        free = constrained + noise.swing_angular**2
        angular = np.where([may_roll, may_pitch, may_roll and may_pitch], free, constrained)
        relative_velocity = sample.sole_velocity[self.index]
        linear = noise.stance_linear**2 + stance.pivot_m**2 * excess_rate_sq
        linear += (stance.landing * self.touchdown_speed) ** 2
        linear += stance.creep**2 * relative_velocity @ relative_velocity
        to_origin = se3.adjoint(se3.element(EYE, self.contact_point))
        return to_origin @ np.diag([linear, linear, linear, *angular]) @ to_origin.T * sample.dt


class PlainCorrectionSum:
    """An exponentially weighted sum of the Kalman corrections to the horizontal velocity."""

    def __init__(self, window_s: float) -> None:
        self.window_s = window_s
        self.value = np.zeros(2)  # the sum (m/s)
        self.null_variance = 0.0  # its variance per axis when no foot slips


class PlainSlipMonitor:
    """Slip detection, and covariance inflation for slip and drift. Neither changes the estimate."""

    def __init__(self, setup: simlab.Setup) -> None:
        self.enabled = setup.tuning.slip.enabled
        self.drift = setup.tuning.stance.drift
        self.detection = PlainCorrectionSum(CORRECTION_WINDOW_S)  # the test statistic
        self.onset = PlainCorrectionSum(ONSET_WINDOW_S)  # for the inflation before an alarm
        self.slipping = False
        self.hold_timer_s = 0.0
        self.slip_velocity_var = 0.0
        self.onset_velocity_var = 0.0
        self.slip_position_var = 0.0
        self.drift_std = 0.0

    def decay(self, dt: float) -> None:
        """Let both sums and their variances decay over one sample."""
        for total in (self.detection, self.onset):
            total.value *= np.exp(-dt / total.window_s)
            total.null_variance *= np.exp(-2 * dt / total.window_s)

    def accumulate_correction(self, correction: np.ndarray, covariance: np.ndarray) -> None:
        """Add the horizontal part of a velocity correction, and of its covariance, to both sums."""
        if self.enabled:
            for total in (self.detection, self.onset):
                total.value += correction[:2]
                total.null_variance += np.trace(covariance[:2, :2]) / 2

    def update_inflation(self, velocity: np.ndarray, dt: float) -> np.ndarray:
        """Test for slip, and return this sample's 3×3 covariance of the common displacement."""
        squared_sum = self.detection.value @ self.detection.value
        self.slipping = squared_sum > DETECTION_SIGMA**2 * self.detection.null_variance
        self.hold_timer_s = ALARM_HOLD_S if self.slipping else self.hold_timer_s - dt
        alarm_active = self.hold_timer_s > 0

        held_var = self.slip_velocity_var * np.exp(-2 * dt / ALARM_HOLD_S)
        self.slip_velocity_var = self.onset_velocity_var = 0.0
        if alarm_active:
            excess = squared_sum - INFLATION_SIGMA**2 * self.detection.null_variance
            self.slip_velocity_var = max(held_var, SLIP_SPEED_GAIN**2 * excess)
        elif self.onset.null_variance:
            # A slip causes errors before it is detected. The gain on the sum grows with z, the
            # number of standard deviations by which the sum differs from zero.
            squared_onset = self.onset.value @ self.onset.value
            squared_z = squared_onset / self.onset.null_variance
            self.onset_velocity_var = ONSET_GAIN**2 * squared_z * squared_onset
        slip_increment = self.slip_velocity_var * ALARM_HOLD_S * dt
        self.slip_position_var += slip_increment

        previous_drift_std = self.drift_std
        self.drift_std += self.drift * velocity[:2] @ velocity[:2] * dt
        drift_increment = self.drift_std**2 - previous_drift_std**2
        return np.diag([slip_increment, slip_increment, 0]) + drift_increment * EYE

    def inflate_covariance(self, covariance: np.ndarray, A: np.ndarray) -> np.ndarray:
        """Return the 9×9 covariance to report, inflated by the errors that slip may have caused."""
        rotation_var = self.slip_position_var / (simlab.GRAVITY * ALARM_HOLD_S**2) ** 2
        horizontal_var = self.slip_velocity_var + self.onset_velocity_var
        velocity_vars = [horizontal_var, horizontal_var, self.slip_velocity_var]
        position_var = horizontal_var * CORRECTION_WINDOW_S**2
        inflated = covariance + rotation_var * A @ A.T
        inflated[VELOCITY, VELOCITY] += np.diag(velocity_vars)
        inflated[POSITION, POSITION] += position_var * np.diag([1, 1, 0])
        return inflated
