"""A correct filter, and the mistakes that people really make, each put into it alone.

Try: simlab run walking -e examples/faults.py:Correct -e examples/faults.py:BiasLeftOut --runs 50
"""

from dataclasses import replace

import numpy as np

import simlab
from simlab.lie import sek3, so3

# The blocks of the error: position, rotation, velocity, two footholds and two biases.
P, R, V, LEFT, RIGHT, BA, BG = (slice(i, i + 3) for i in range(0, 21, 3))
G = np.array([0, 0, -simlab.GRAVITY])


class Correct:
    """The contact-aided invariant EKF, in dense NumPy. Each fault overrides one small part."""

    convention = "right-invariant"
    gravity_block = so3.hat(G)  # ∂ξ̇_v / ∂ξ_R

    def __init__(self, setup: simlab.Setup) -> None:
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity, *np.zeros((2, 3)))
        self.bias, self.anchored = np.zeros(6), np.zeros(2, dtype=bool)
        self.P = np.diag(
            np.repeat([0] * 5 + [prior.accelerometer_bias, prior.gyroscope_bias], 3) ** 2
        )
        self.P[:9, :9] = start.covariance("right-invariant")
        densities = [0, noise.gyroscope, noise.accelerometer, *[noise.stance_linear] * 2]
        self.densities = np.repeat([*densities, noise.accelerometer_walk, noise.gyroscope_walk], 3)

    def process_variances(self, dt: float) -> np.ndarray:
        return self.densities**2 * dt

    def predict(self, accelerometer: np.ndarray, gyroscope: np.ndarray, dt: float) -> None:
        X, B, A = self.X, np.eye(21), np.zeros((21, 21))
        B[:15, :15] = sek3.adjoint(X)
        A[P, V], A[V, R], A[:15, BA], A[:15, BG] = (
            np.eye(3),
            self.gravity_block,
            -B[:15, V],
            -B[:15, R],
        )
        F = np.eye(21) + A * dt + A @ A * (dt**2 / 2)
        self.P = F @ (self.P + B * self.process_variances(dt) @ B.T) @ F.T
        acceleration = X[:3, :3] @ (accelerometer - self.bias[:3]) + G
        X[:3, 3] += (X[:3, 4] + acceleration * dt / 2) * dt
        X[:3, 4] += acceleration * dt
        X[:3, :3] = X[:3, :3] @ so3.exp((gyroscope - self.bias[3:]) * dt)

    def anchor(self, foot: int, foothold: np.ndarray, noise: np.ndarray) -> None:
        block = (LEFT, RIGHT)[foot]
        self.X[:3, 5 + foot], self.P[block] = foothold, self.P[P]
        self.P[:, block] = self.P[:, P]
        self.P[block, block] += noise

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        self.predict(s.accelerometer, s.gyroscope, s.dt)
        self.anchored &= s.contact
        nis, rows, rotation = None, np.repeat(self.anchored, 3), self.X[:3, :3]
        to_world = np.zeros((6, 12))
        to_world[:3, :3], to_world[3:, 6:9] = rotation @ s.sole_rotation
        N = to_world @ s.sole_covariance @ to_world.T
        if s.encoders_fresh and rows.any():
            H = _FOOTHOLDS_FROM_BASE[rows]
            r = (self.X[:3, 3] + s.sole_position @ rotation.T - self.X[:3, 5:].T).ravel()[rows]
            inverse = np.linalg.inv(H @ self.P @ H.T + N[rows][:, rows])
            K, nis = self.P @ H.T @ inverse, r @ inverse @ r
            self.X, self.bias = sek3.exp(K[:15] @ r) @ self.X, self.bias + K[15:] @ r
            self.P -= K @ H @ self.P
            self.P = (self.P + self.P.T) / 2
        X = self.X
        for foot in np.flatnonzero(s.contact & ~self.anchored & s.encoders_fresh):
            own = slice(3 * foot, 3 * foot + 3)
            self.anchor(foot, X[:3, 3] + X[:3, :3] @ s.sole_position[foot], N[own, own])
            self.anchored[foot] = True
        state = X[:3, 3], X[:3, :3], X[:3, 4], self.P[:9, :9], self.convention
        return simlab.Estimate(*state, nis=nis, nis_dimension=rows.sum())


_FOOTHOLDS_FROM_BASE = np.eye(21)[9:15] - np.tile(np.eye(21)[P], (2, 1))


class DensityAsSigma(Correct):
    """Takes the IMU's noise density for the σ of one sample."""

    def process_variances(self, dt: float) -> np.ndarray:
        variances = super().process_variances(dt)
        variances[:9] *= dt
        return variances


class NoiseTimesDtSquared(Correct):
    """Scales all process noise by Δt², not by Δt."""

    def process_variances(self, dt: float) -> np.ndarray:
        return self.densities**2 * dt**2


class WrongConvention(Correct):
    """Declares a left-invariant error, but has a right-invariant one."""

    convention = "left-invariant"


class JacobianSign(Correct):
    """Has the wrong sign in the block that turns a tilt error into a velocity error."""

    gravity_block = -so3.hat(G)


class ImuLate(Correct):
    """Integrates the sample before."""

    held = None

    def predict(self, accelerometer: np.ndarray, gyroscope: np.ndarray, dt: float) -> None:
        late, self.held = self.held or (accelerometer, gyroscope), (accelerometer, gyroscope)
        super().predict(*late, dt)


class BiasLeftOut(Correct):
    """Has no bias in its state."""

    def __init__(self, setup: simlab.Setup) -> None:
        super().__init__(setup)
        self.P[15:], self.densities[15:] = 0.0, 0.0


class LeverArmIgnored(Correct):
    """Takes the IMU to sit at the base's origin, though with its true orientation."""

    def __init__(self, setup: simlab.Setup) -> None:
        super().__init__(setup)
        posture = setup.body.posture[None]
        self.lever = setup.body.kinematics(["base"], posture, reference="imu").position[0, 0]
        self.X[:3, 3] += self.X[:3, :3] @ self.lever

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        estimate = super().step(replace(s, sole_position=s.sole_position - self.lever))
        return replace(estimate, position=estimate.position - estimate.rotation @ self.lever)


class NotReanchored(Correct):
    """Leaves a foot's state where the foot first stood."""

    def anchor(self, foot: int, foothold: np.ndarray, noise: np.ndarray) -> None:
        if not self.X[:3, 5 + foot].any():
            super().anchor(foot, foothold, noise)


class _Misreporting:
    """Filters rightly, but reports a wrong σ or a biased state. `size` says how wrong.

    `misreport` works on any filter's estimate, or on its whole trajectory.
    """

    size: float

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        """On the σ of position, rotation and velocity along the world's axes."""
        return np.ones(9)

    def biases(self) -> np.ndarray:
        """Of the same nine, in σ. Those of rotation are not used."""
        return np.zeros(9)

    def misreport(self, estimate: simlab.Estimate, time: np.ndarray) -> simlab.Estimate:
        convention = simlab.Convention(estimate.convention)
        to_world, back = convention.to_world(estimate), convention.from_world(estimate)
        sigmas = np.sqrt(np.sum(to_world @ estimate.covariance * to_world, axis=-1))
        shift = sigmas * self.biases()
        scale = back * self.sigma_factors(np.asarray(time)[..., None])[..., None, :] @ to_world
        return replace(
            estimate,
            position=estimate.position + shift[..., P],
            velocity=estimate.velocity + shift[..., V],
            covariance=scale @ estimate.covariance @ np.swapaxes(scale, -1, -2),
        )

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        return self.misreport(super().step(s), s.time)


class BrieflyOverconfident(_Misreporting, Correct):
    """Reports a third of its covariance for a tenth of each second."""

    size, otherwise = 3.0, 1.0

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        return np.sqrt(np.where((time + 1e-9) % 1 < 0.1, 1 / self.size, self.otherwise)) * np.ones(
            9
        )


class RightOnlyOnAverage(_Misreporting, Correct):
    """Reports an eighth of its covariance for a tenth of each second, and twice it otherwise."""

    size, otherwise = 8.0, 2.0
    sigma_factors = BrieflyOverconfident.sigma_factors


class YawHiddenByTilt(_Misreporting, Correct):
    """Reports a σ of yaw that is 1.6 times too small, and of tilt 10 times too large."""

    size = 1.6

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        return np.array([1, 1, 1, 10, 10, 1 / self.size, 1, 1, 1])


class VerticalHiddenByHorizontal(_Misreporting, Correct):
    """Reports a σ of vertical velocity that is 1.8 times too small, and of horizontal 10 too large."""

    size = 1.8

    def sigma_factors(self, time: np.ndarray) -> np.ndarray:
        return np.array([1, 1, 1, 1, 1, 1, 10, 10, 1 / self.size])


class HeightBiased(_Misreporting, Correct):
    """Reports a height that is one σ too high."""

    size = 1.0

    def biases(self) -> np.ndarray:
        return self.size * np.eye(9)[2]


class VerticalVelocityBiased(_Misreporting, Correct):
    """Reports a vertical velocity that is one σ too high."""

    size = 1.0

    def biases(self) -> np.ndarray:
        return self.size * np.eye(9)[8]
