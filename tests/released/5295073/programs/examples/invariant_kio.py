"""`invariant-kio` in plain NumPy, to read and to copy. The tests hold it to the compiled one.

Try: simlab run brisk-walking -e examples/invariant_kio.py:PlainInvariantKio -e invariant-kio --runs 2

The state is the IMU's X = (R, p, v) on SE_2(3), its two biases, and each standing sole's pose F on
SE(3). The error ξ is right-invariant: X = Exp(ξ) X̂, and likewise for F. The level floor and the
landmarks are left out.
"""

import numpy as np

import simlab
from simlab.lie import se3, sek3, so3

P, R, V, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
POSE, FEET = slice(0, 6), (slice(15, 21), slice(21, 27))
G, EYE = np.array([0, 0, -simlab.GRAVITY]), np.eye(3)


class PlainInvariantKio:
    def __init__(self, setup: simlab.Setup) -> None:
        start, prior = setup.initial, setup.tuning.prior
        self.noise, self.slip = setup.tuning.noise, setup.tuning.slip
        self.X, self.bias = (
            sek3.element(start.rotation, start.position, start.velocity),
            np.zeros(6),
        )
        self.P = np.zeros((27, 27))
        self.P[:9, :9] = start.covariance("right-invariant")
        self.P[9:15, 9:15] = np.diag(
            np.repeat([prior.accelerometer_bias, prior.gyroscope_bias], 3) ** 2
        )
        self.feet = [Foot(setup, 0), Foot(setup, 1)]
        self.period, self.force, self.slippery_for = 0.0, None, 0.0

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        if s.dt > 0:
            self.predict(s.accelerometer - self.bias[:3], s.gyroscope - self.bias[3:], s.dt)
        self.let_feet_move(s)
        innovation = self.correct(s) if s.encoders_fresh else {}
        for foot, block in zip(self.feet, FEET, strict=True):
            if s.encoders_fresh and s.contact[foot.index] and foot.pose is None:
                self.anchor(foot, block, s)
        X = self.X
        state = X[:3, 3], X[:3, :3], X[:3, 4], self.P[:9, :9].copy(), "right-invariant"
        return simlab.Estimate(*state, slipping=self.slippery_for > 0, **innovation)

    def predict(self, f: np.ndarray, omega: np.ndarray, dt: float) -> None:
        """The strapdown step, and P ← F P Fᵀ + Q with its exact Jacobian F."""
        noise, rotation, p, v = self.noise, self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        a = rotation @ f + G
        p, v = p + (v + a * dt / 2) * dt, v + a * dt
        self.X = sek3.element(rotation @ so3.exp(omega * dt), p, v)
        F = np.eye(27)
        F[P, V], F[P, R], F[V, R] = dt * EYE, dt**2 / 2 * so3.hat(G), dt * so3.hat(G)
        F[P, BA], F[V, BA] = -(dt**2) / 2 * rotation, -dt * rotation
        F[R, BG] = -dt * rotation @ so3.left_jacobian(omega * dt)
        F[P, BG], F[V, BG] = so3.hat(p) @ F[R, BG], so3.hat(v) @ F[R, BG]

        # White noise enters as the biases do. A reading after a gap says little about the gap.
        usual = self.period or max(dt, 1e-3)
        self.period = usual + 0.02 * (min(dt, 2.5 * usual) - usual)
        gap = (
            np.array([noise.gap_accelerometer, noise.gap_gyroscope]) * max(dt - 2.5 * usual, 0) / dt
        )
        white = np.array([noise.accelerometer, noise.gyroscope]) ** 2 / dt + gap**2
        Q = np.zeros((27, 27))
        Q[:9, :9] = F[:9, 9:15] * np.repeat(white, 3) @ F[:9, 9:15].T
        Q[BA, BA], Q[BG, BG] = (
            noise.accelerometer_walk**2 * dt * EYE,
            noise.gyroscope_walk**2 * dt * EYE,
        )
        # Nor is it known when within the sample a blow came.
        blow, self.force = f - (f if self.force is None else self.force), f
        size = max(blow @ blow - 30 * noise.accelerometer**2 / self.period, 0)
        Q[P, P] += size * (noise.blow_timing * min(dt, self.period) ** 2) ** 2 * EYE
        self.P = F @ self.P @ F.T + Q

    def let_feet_move(self, s: simlab.Sample) -> None:
        """F ← F Exp(w), where w turns the sole about its contact point or, on ice, slides it."""
        slip, sliding = self.slip, False
        doubt = np.sqrt((self.P[6, 6] + self.P[7, 7]) / 2)
        self.slippery_for -= s.dt
        for foot, block in zip(self.feet, FEET, strict=True):
            foot.pose = foot.pose if s.contact[foot.index] else None
            W = foot.motion(s, self.X, s.gyroscope - self.bias[3:], self.period)
            evidence, hint = foot.slip_evidence(s.dt, self.period, doubt) if slip.gate else (0, 0)
            share = 1.0 if self.slippery_for > 0 else np.clip((evidence - 0.3) / 0.7, 0, 1) ** 2
            W += (
                np.diag((share * np.array([slip.linear, slip.linear, 0, 0, 0, slip.yaw])) ** 2)
                * s.dt
            )
            sliding |= evidence > 1
            if foot.pose is not None:
                self.P[block, block] += se3.adjoint(foot.pose) @ W @ se3.adjoint(foot.pose).T
                # A foot that seems to slide has been dragging the velocity's estimate along.
                drag = (
                    slip.drag
                    if self.slippery_for > 0
                    else slip.onset * self.noise.accelerometer * np.clip(hint - 0.1, 0, 1) ** 2
                )
                self.P[[6, 7], [6, 7]] += drag**2 * s.dt
        if sliding and self.slippery_for <= 0:  # allow for the 0.3 s in which it went unnoticed
            yaw = (
                0.1
                * slip.yaw
                * np.sqrt(0.3)
                * sek3.adjoint(sek3.element(EYE, *self.X[:3, 3:].T))[:, 5]
            )
            drift = 1.5 * slip.linear * np.array([0.3, 0.3, 0, 0, 0, 0, 1, 1, 0])
            self.P[:9, :9] += np.outer(yaw, yaw) + np.diag(drift**2)
            self.feet[0].pose = self.feet[1].pose = None
        self.slippery_for = slip.hold_s if sliding else self.slippery_for

    def correct(self, s: simlab.Sample) -> dict[str, float]:
        """The encoders measure Y = X⁻¹ F Exp(n), so the residual is Log(F̂⁻¹ X̂ Y)."""
        standing = [foot.pose is not None for foot in self.feet]
        if not any(standing):
            return {}
        r, H, rows = np.zeros(12), np.zeros((12, 27)), np.repeat(standing, 6)
        for foot, block in zip(self.feet, FEET, strict=True):
            if foot.pose is not None:
                own, back = slice(6 * foot.index, 6 * foot.index + 6), se3.inverse(foot.pose)
                r[own] = se3.log(back @ self.sole_in_world(s, foot.index))
                H[own, block], H[own, POSE] = se3.adjoint(back), -se3.adjoint(back)
        r, H = r[rows], H[rows]
        S = H @ self.P @ H.T + s.sole_covariance[rows][:, rows]
        K = np.linalg.solve(S, H @ self.P).T
        m, self.P = K @ r, self.P - K @ S @ K.T
        self.P = (self.P + self.P.T) / 2
        self.X, self.bias = sek3.exp(m[:9]) @ self.X, self.bias + m[9:15]
        for foot, block in zip(self.feet, FEET, strict=True):
            foot.pose = None if foot.pose is None else se3.exp(m[block]) @ foot.pose
        return {"nis": r @ np.linalg.solve(S, r), "nis_dimension": len(r)}

    def anchor(self, foot: "Foot", block: slice, s: simlab.Sample) -> None:
        """F̂ = X̂ Y. Its error is the IMU's plus the measurement's."""
        foot.pose, own = (
            self.sole_in_world(s, foot.index),
            slice(6 * foot.index, 6 * foot.index + 6),
        )
        self.P[block] = self.P[POSE]
        self.P[:, block] = self.P[:, POSE]
        self.P[block, block] += (
            se3.adjoint(foot.pose) @ s.sole_covariance[own, own] @ se3.adjoint(foot.pose).T
        )

    def sole_in_world(self, s: simlab.Sample, foot: int) -> np.ndarray:
        return self.X[:4, :4] @ se3.element(s.sole_rotation[foot], s.sole_position[foot])


class Foot:
    """What is seen of one foot, in its sole's axes. A twist is a velocity and an angular velocity."""

    def __init__(self, setup: simlab.Setup, index: int) -> None:
        self.index, self.tuning, self.weight = index, setup.tuning, setup.body.weight
        corners = setup.body.sole_vertices[index, :, :2]
        self.centre, self.half = corners.mean(axis=0), np.ptp(corners, axis=0) / 2
        self.no_ankle_roll = setup.body.rolling_soles[index]
        self.pose, self.pivot = None, np.append(self.centre, 0.0)
        self.spin, self.impact, self.load = np.zeros(3), 0.0, None
        self.mean_twist, self.mean_carried, self.mean_excuse, self.mean_lag = np.zeros((4, 3))

    def motion(
        self, s: simlab.Sample, X: np.ndarray, omega: np.ndarray, period: float
    ) -> np.ndarray:
        """The covariance of the sole's twist times Δt."""
        i, dt, noise, k = self.index, s.dt, self.tuning.noise, self.tuning.stance
        wrench, sole = s.wrench[i], s.sole_rotation[i]

        # The contact point is on the edge that the pressure, or else the sole's tilt, points to.
        up = X[2, :3] @ sole if self.pose is None else (X[2, :3] @ sole + self.pose[2, :3]) / 2
        pressure = np.array([-wrench[4], wrench[3]]) / max(wrench[2], 1e-3 * self.weight)
        by_pressure = np.clip((pressure - self.centre) / np.maximum(self.half, 1e-6), -1, 1)
        by_tilt = np.clip(-up[:2] * self.half / k.flatness_m, -1, 1)
        pivot = np.append(self.centre + self.half * np.clip(2 * by_pressure + by_tilt, -1, 1), 0.0)
        moved, self.pivot = np.linalg.norm(pivot - self.pivot), pivot
        pitches, rolls = np.where(self.half > 1e-6, np.abs(by_pressure), 1.0) > k.edge
        rolls |= self.no_ankle_roll

        # The twist of that point is what the IMU carries, plus what the joints add.
        velocity = X[:3, 4] @ X[:3, :3] + np.cross(omega, s.sole_position[i])
        self.carried = np.concatenate([velocity @ sole, omega @ sole])
        self.twist = self.carried + np.concatenate(
            [s.sole_velocity[i] @ sole, s.sole_angular_velocity[i] @ sole]
        )
        self.twist[:3] += np.cross(self.twist[3:], pivot)
        floor = np.repeat([noise.sole_position, noise.sole_rotation], 3) ** 2
        of_encoders = np.maximum(np.diag(s.sole_covariance)[6 * i : 6 * i + 6] - floor, 0)
        self.variances = of_encoders * (noise.encoder_velocity / noise.encoder) ** 2

        self.spin += dt / (0.02 + dt) * (self.twist[3:] - self.spin)
        unseen = k.still**2 + 5 * period / (0.04 + period) * self.variances[3:].sum()
        turning = max(self.spin @ self.spin - unseen, 0.0)
        self.impact *= np.exp(-dt / k.settling_s)
        if self.pose is None:
            self.impact = max(self.impact, np.linalg.norm(self.twist[:3]))
        load = wrench[2] / self.weight
        before = load if self.load is None else self.load
        loading = (load - before) / (0.05 + dt)
        self.load = before + loading * dt

        angular = noise.stance_angular**2 + min(k.turning * turning, 3.0) ** 2
        angular += (loading * np.array([k.flex_tilt, k.flex_tilt, k.flex_yaw])) ** 2
        angular += k.rolling**2 * np.array([rolls, pitches, rolls and pitches])
        linear = noise.stance_linear**2 + (k.flex_linear * loading) ** 2 + k.pivot_m**2 * turning
        linear += (k.landing * self.impact) ** 2 + (k.light * max(1 - load / k.firm, 0)) ** 2
        linear += (k.sweep * s.sole_velocity[i] @ s.sole_velocity[i]) ** 2
        at_pivot = np.diag([linear, linear, linear + turning * moved**2 * dt / 12, *angular])
        to_sole = se3.adjoint(se3.element(EYE, pivot))
        return to_sole @ at_pivot @ to_sole.T * dt

    def slip_evidence(self, dt: float, period: float, doubt: float) -> np.ndarray:
        """Its mean motion in its plane, less what late stamps or a roll explain, over its limit.

        A second value, the hint, makes no allowance for late stamps.
        """
        slip, planar, share, standing = (
            self.tuning.slip,
            [0, 1, 5],
            dt / (0.06 + dt),
            self.pose is not None,
        )
        change = self.carried[planar] - self.mean_carried
        self.mean_carried += share * change
        unsettled = np.hypot(*self.spin[:2]) + self.impact / max(self.half[0], 0.01)
        lag = slip.timing_s * np.abs(change) / 0.06
        self.mean_lag = standing * (self.mean_lag + share * (lag - self.mean_lag))
        excuse = lag + unsettled * np.array([self.half[0], self.half[0], 1])
        self.mean_twist = standing * (
            self.mean_twist + share * (self.twist[planar] - self.mean_twist)
        )
        self.mean_excuse = standing * (self.mean_excuse + share * (excuse - self.mean_excuse))
        variances = self.variances[planar] * period / (0.12 + period) + doubt**2 * np.array(
            [1, 1, 0]
        )
        limits = np.sqrt(np.array([slip.speed, slip.speed, slip.spin]) ** 2 + 25 * variances)
        beyond = np.abs(self.mean_twist) - self.mean_excuse + np.outer([0, 1], self.mean_lag)
        return np.max(beyond / limits, axis=1, initial=0)
