"""A correct filter, and fourteen variants that each contain one common fault.

Compare the correct filter with a faulty one:

    simlab run walking -e examples/faults.py:Correct -e examples/faults.py:BiasLeftOut --runs 50

The file ends with three faulty variants of `invariant-kio-odometry`, which also uses odometry:

    simlab suite -e examples/faults.py:OdometryDelayIgnored
"""

from dataclasses import replace

import numpy as np

import simlab
from simlab.estimators import InvariantKioOdometry
from simlab.lie import sek3, so3

# The error state has seven blocks: position, rotation, velocity, the positions of the two feet,
# accelerometer bias and gyroscope bias.
POS, ROT, VEL, LEFT, RIGHT, ACC_BIAS, GYRO_BIAS = (slice(i, i + 3) for i in range(0, 21, 3))
GRAVITY = np.array([0, 0, -simlab.GRAVITY])  # m/s², in the world frame
# This is the Jacobian of both feet's positions relative to the IMU, shape (6, 21).
KINEMATICS_JACOBIAN = np.eye(21)[9:15] - np.tile(np.eye(21)[POS], (2, 1))


class Correct:
    """The contact-aided invariant EKF in NumPy. Each fault overrides one small part of it.

    Attributes:
        X: The IMU's rotation, position and velocity, and the positions of both feet, in the world
            frame. It is an element of SE₄(3).
        bias: The accelerometer's bias (m/s²) and the gyroscope's bias (rad/s), shape (6,).
        P: The covariance of the error state, shape (21, 21).
        in_stance: Whether each foot is in contact and has its position in the state, shape (2,).
        densities: The process noise density of each component of the error state, shape (21,).
    """

    convention = "right-invariant"
    gravity_block = so3.hat(GRAVITY)  # ∂ξ̇_v / ∂ξ_R

    def __init__(self, setup: simlab.Setup) -> None:
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity, *np.zeros((2, 3)))
        self.bias = np.zeros(6)
        self.in_stance = np.zeros(2, dtype=bool)
        bias_stds = np.repeat([0] * 5 + [prior.accelerometer_bias, prior.gyroscope_bias], 3)
        self.P = np.diag(bias_stds**2)
        self.P[:9, :9] = start.covariance("right-invariant")
        densities = [0, noise.gyroscope, noise.accelerometer, *[noise.stance_linear] * 2]
        self.densities = np.repeat([*densities, noise.accelerometer_walk, noise.gyroscope_walk], 3)

    def process_variances(self, dt: float) -> np.ndarray:
        """Return the variance of the process noise over `dt` seconds, shape (21,)."""
        return self.densities**2 * dt

    def predict(self, accelerometer: np.ndarray, gyroscope: np.ndarray, dt: float) -> None:
        """Propagate the state and its covariance with one IMU measurement."""
        X = self.X
        # The error e obeys de/dt = A e + B w, where w is the process noise.
        A, B = np.zeros((21, 21)), np.eye(21)
        B[:15, :15] = sek3.adjoint(X)
        A[POS, VEL] = np.eye(3)
        A[VEL, ROT] = self.gravity_block
        A[:15, ACC_BIAS] = -B[:15, VEL]
        A[:15, GYRO_BIAS] = -B[:15, ROT]
        F = np.eye(21) + A * dt + A @ A * (dt**2 / 2)
        self.P = F @ (self.P + B * self.process_variances(dt) @ B.T) @ F.T
        acceleration = X[:3, :3] @ (accelerometer - self.bias[:3]) + GRAVITY
        X[:3, 3] += (X[:3, 4] + acceleration * dt / 2) * dt
        X[:3, 4] += acceleration * dt
        X[:3, :3] = X[:3, :3] @ so3.exp((gyroscope - self.bias[3:]) * dt)

    def add_contact(self, foot: int, position: np.ndarray, noise: np.ndarray) -> None:
        """Initialise the position of a foot that has just landed.

        Args:
            foot: 0 for the left foot, or 1 for the right foot.
            position: The foot's position in the world frame (m).
            noise: The covariance of the forward kinematics in the world frame, shape (3, 3).
        """
        block = (LEFT, RIGHT)[foot]
        self.X[:3, 5 + foot] = position
        self.P[block] = self.P[POS]
        self.P[:, block] = self.P[:, POS]
        self.P[block, block] += noise

    def update(self, sample: simlab.Sample, noise: np.ndarray) -> float:
        """Correct the state with the forward kinematics of the stance feet.

        Args:
            sample: The current measurements.
            noise: The covariance of both soles' positions in the world frame, shape (6, 6).

        Returns:
            The normalised innovation squared (NIS).
        """
        rows = np.repeat(self.in_stance, 3)
        measured_feet = self.X[:3, 3] + sample.sole_position @ self.X[:3, :3].T
        innovation = (measured_feet - self.X[:3, 5:].T).ravel()[rows]
        H = KINEMATICS_JACOBIAN[rows]
        S_inverse = np.linalg.inv(H @ self.P @ H.T + noise[rows][:, rows])
        K = self.P @ H.T @ S_inverse
        self.X = sek3.exp(K[:15] @ innovation) @ self.X
        self.bias = self.bias + K[15:] @ innovation
        self.P -= K @ H @ self.P
        self.P = (self.P + self.P.T) / 2
        return innovation @ S_inverse @ innovation

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Process one sample and return the new estimate."""
        self.predict(sample.accelerometer, sample.gyroscope, sample.dt)
        self.in_stance &= sample.contact
        to_world = np.zeros((6, 12))
        to_world[:3, :3], to_world[3:, 6:9] = self.X[:3, :3] @ sample.sole_rotation
        noise = to_world @ sample.sole_covariance @ to_world.T
        nis, nis_dimension = None, 3 * self.in_stance.sum()
        if sample.encoders_fresh and self.in_stance.any():
            nis = self.update(sample, noise)
        rotation, position, velocity = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        for foot in np.flatnonzero(sample.contact & ~self.in_stance & sample.encoders_fresh):
            rows = slice(3 * foot, 3 * foot + 3)
            self.add_contact(
                foot, position + rotation @ sample.sole_position[foot], noise[rows, rows]
            )
            self.in_stance[foot] = True
        state = position, rotation, velocity, self.P[:9, :9], self.convention
        return simlab.Estimate(*state, nis=nis, nis_dimension=nis_dimension)


class DensityAsSigma(Correct):
    """Uses the IMU's noise density as the σ of one sample."""

    def process_variances(self, dt: float) -> np.ndarray:
        """Return variances whose IMU part has one factor of `dt` too many."""
        variances = super().process_variances(dt)
        variances[:9] *= dt
        return variances


class NoiseTimesDtSquared(Correct):
    """Scales all process noise by Δt² instead of Δt."""

    def process_variances(self, dt: float) -> np.ndarray:
        """Return variances that all have one factor of `dt` too many."""
        return self.densities**2 * dt**2


class WrongConvention(Correct):
    """Declares a left-invariant error, although its error is right-invariant."""

    convention = "left-invariant"


class JacobianSign(Correct):
    """Has the wrong sign in the Jacobian of the velocity error with respect to tilt."""

    gravity_block = -so3.hat(GRAVITY)


class ImuLate(Correct):
    """Integrates the previous IMU sample instead of the current one."""

    previous = None

    def predict(self, accelerometer: np.ndarray, gyroscope: np.ndarray, dt: float) -> None:
        """Propagate with the previous measurement, and store this one for the next step."""
        late = self.previous or (accelerometer, gyroscope)
        self.previous = (accelerometer, gyroscope)
        super().predict(*late, dt)


class BiasLeftOut(Correct):
    """Does not estimate the IMU's biases."""

    def __init__(self, setup: simlab.Setup) -> None:
        super().__init__(setup)
        self.P[15:], self.densities[15:] = 0.0, 0.0


class LeverArmIgnored(Correct):
    """Assumes that the IMU is at the base's origin, but uses its true orientation."""

    def __init__(self, setup: simlab.Setup) -> None:
        super().__init__(setup)
        posture = setup.body.posture[None]
        self.lever_arm = setup.body.kinematics(["base"], posture, reference="imu").position[0, 0]
        self.X[:3, 3] += self.X[:3, :3] @ self.lever_arm

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Run the filter as if the IMU were at the base's origin."""
        estimate = super().step(
            replace(sample, sole_position=sample.sole_position - self.lever_arm)
        )
        return replace(estimate, position=estimate.position - estimate.rotation @ self.lever_arm)


class NotReanchored(Correct):
    """Does not reset a foot's position when the foot lands again."""

    def add_contact(self, foot: int, position: np.ndarray, noise: np.ndarray) -> None:
        """Initialise the foot's position at its first contact only."""
        if not self.X[:3, 5 + foot].any():
            super().add_contact(foot, position, noise)


class _Misreporting:
    """A mixin for faults that filter correctly, but report a wrong σ or a biased state.

    Attributes:
        size: The size of the fault. It is a factor, or a bias in multiples of σ.
    """

    size: float

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        """Return the factors on the σ of position, rotation and velocity in the world frame."""
        return np.ones(9)

    def biases(self) -> np.ndarray:
        """Return the biases of the same nine components in σ. Rotation biases are ignored."""
        return np.zeros(9)

    def misreport(self, estimate: simlab.Estimate, time: np.ndarray) -> simlab.Estimate:
        """Apply the fault to any filter's estimate, or to its whole trajectory."""
        convention = simlab.Convention(estimate.convention)
        to_world, from_world = convention.to_world(estimate), convention.from_world(estimate)
        sigmas = np.sqrt(np.sum(to_world @ estimate.covariance * to_world, axis=-1))
        offset = sigmas * self.biases()
        scale = (
            from_world * self.sigma_factors(np.asarray(time)[..., None])[..., None, :] @ to_world
        )
        return replace(
            estimate,
            position=estimate.position + offset[..., POS],
            velocity=estimate.velocity + offset[..., VEL],
            covariance=scale @ estimate.covariance @ np.swapaxes(scale, -1, -2),
        )

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        return self.misreport(super().step(sample), sample.time)


class BrieflyOverconfident(_Misreporting, Correct):
    """Reports a third of its covariance for a tenth of each second."""

    size, factor_otherwise = 3.0, 1.0

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        """Return factors that shrink every σ during the first tenth of each second."""
        in_first_tenth = (time + 1e-9) % 1 < 0.1
        return np.sqrt(np.where(in_first_tenth, 1 / self.size, self.factor_otherwise)) * np.ones(9)


class RightOnlyOnAverage(_Misreporting, Correct):
    """Reports 1/8 of its covariance for a tenth of each second, and twice it otherwise."""

    size, factor_otherwise = 8.0, 2.0
    sigma_factors = BrieflyOverconfident.sigma_factors


class YawHiddenByTilt(_Misreporting, Correct):
    """Reports a σ that is 1.6 times too small for yaw and 10 times too large for tilt."""

    size = 1.6

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        """Return factors that enlarge the σ of roll and pitch and shrink that of yaw."""
        return np.array([1, 1, 1, 10, 10, 1 / self.size, 1, 1, 1])


class VerticalHiddenByHorizontal(_Misreporting, Correct):
    """Reports a velocity σ 1.8 times too small vertically, 10 times too large horizontally."""

    size = 1.8

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        """Return factors that enlarge the horizontal velocity's σ and shrink the vertical's."""
        return np.array([1, 1, 1, 1, 1, 1, 10, 10, 1 / self.size])


class HeightBiased(_Misreporting, Correct):
    """Reports a height that is one σ too high."""

    size = 1.0

    def biases(self) -> np.ndarray:
        """Return a bias in the vertical position only."""
        return self.size * np.eye(9)[2]


class VerticalVelocityBiased(_Misreporting, Correct):
    """Reports a vertical velocity that is one σ too high."""

    size = 1.0

    def biases(self) -> np.ndarray:
        """Return a bias in the vertical velocity only."""
        return self.size * np.eye(9)[8]


class OdometryDelayIgnored(InvariantKioOdometry):
    """Applies each pose of the odometry at its arrival, instead of at its timestamp."""

    def run(self, samples: simlab.Samples) -> simlab.Trajectory:
        """Run the filter as if each pose had been measured in the sample that delivers it."""
        return super().run(replace(samples, odometry_time=samples.time))


class OdometryDriftIgnored(InvariantKioOdometry):
    """Treats the odometry's drifting poses as independent measurements in one fixed world frame."""

    def __init__(self, setup: simlab.Setup) -> None:
        no_drift = {"position_drift": 0, "yaw_drift": 0, "tilt_drift": 0, "turn_drift": 0}
        super().__init__(replace(setup, tuning=setup.tuning.changed({"odometry": no_drift})))


class OdometryJumpFollowed(InvariantKioOdometry):
    """Accepts every pose of the odometry, so that its estimate follows a permanent jump."""

    def __init__(self, setup: simlab.Setup) -> None:
        tuning = setup.tuning.changed({"odometry": {"reject_outliers": False}})
        super().__init__(replace(setup, tuning=tuning))
