"""`invariant-kio` in plain NumPy, to read and to copy. The tests hold it to the compiled one.

Try: simlab run brisk-walking -e examples/invariant_kio.py:PlainInvariantKio -e invariant-kio --runs 2

docs/invariant-kio.md has the equations under the same names, and the reason for each constant. The
level floor and the landmarks are left out.
"""

import numpy as np

import simlab
from simlab.lie import se3, sek3, so3

# The error's parts. The IMU's X = (R, p, v) and each sole's F have right-invariant errors.
P, R, V, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
POSE, FEET, CONSTANTS, SIZE = slice(0, 6), (slice(15, 21), slice(21, 27)), slice(27, 29), 29
G, EYE = np.array([0, 0, -simlab.GRAVITY]), np.eye(3)

GAP, LEARNING, SHORTEST_S = 2.5, 0.02, 1e-3
EDGE, CENTRAL, UNLOADED, SINKING_S, SPIN_S, CHANCE = 0.5, 1e-6, 1e-3, 0.02, 0.01, 3.0
MEMORY_S, SUSPECT, CERTAIN, GAIN, HOLD_S = 0.2, 2.0, 4.5, 2.5, 1.0


class PlainInvariantKio:
    tuned_as = "invariant-kio"

    def __init__(self, setup: simlab.Setup) -> None:
        start, self.tuning, prior = setup.initial, setup.tuning, setup.tuning.prior
        self.X = sek3.element(start.rotation, start.position, start.velocity)
        self.bias, self.constants = np.zeros(6), np.zeros(2)  # the latter are lag and give
        sigmas = np.zeros(SIZE)
        sigmas[BA], sigmas[BG] = prior.accelerometer_bias, prior.gyroscope_bias
        sigmas[CONSTANTS] = self.tuning.imu.time_offset_std_s, self.tuning.stance.compliance_std_m
        self.P = np.diag(sigmas**2)
        self.P[:9, :9] = start.covariance("right-invariant")
        self.feet, self.doubts = [Foot(setup, 0), Foot(setup, 1)], Doubts(setup)
        self.period, self.reading = 0.0, None

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        reading = np.concatenate([s.accelerometer, s.gyroscope])
        self.reading = reading if self.reading is None else self.reading
        if s.dt > 0:
            self.predict(reading, s.dt)
        self.let_feet_move(s)
        self.doubts.forget(s.dt)
        innovation = self.correct(s) if s.encoders_fresh else {}
        for foot in self.feet:
            if s.encoders_fresh and s.contact[foot.index] and foot.F is None:
                self.anchor(foot, s)

        X, shift = self.X, np.zeros((SIZE, 3))
        shift[P] = shift[FEET[0]][P] = shift[FEET[1]][P] = EYE
        self.P += shift @ self.doubts.grow(X[:3, 4], s.dt) @ shift.T
        covariance = self.P[:9, :9] + self.doubts.reported(self.turn())
        state = X[:3, 3], X[:3, :3], X[:3, 4], covariance, "right-invariant"
        return simlab.Estimate(*state, slipping=self.doubts.slipping, **innovation)

    def predict(self, reading: np.ndarray, dt: float) -> None:
        """The strapdown step, and P ← Φ P Φᵀ + Q with its exact Jacobian Φ."""
        noise, imu = self.tuning.noise, self.tuning.imu
        change, self.reading = reading - self.reading, reading
        usual = self.period or max(dt, SHORTEST_S)
        self.period = usual + LEARNING * (min(dt, GAP * usual) - usual)
        f, omega = np.split(reading - self.bias, 2)
        if imu.bandwidth_hz:
            delay = np.sqrt(2) / (2 * np.pi * imu.bandwidth_hz)
            f, omega = np.split(reading - self.bias + (delay - self.period / 2) / dt * change, 2)
            f = so3.exp(omega * dt / 2) @ f

        rotation, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        a = rotation @ f + G
        p, v = p + (v + a * dt / 2) * dt, v + a * dt
        self.X = sek3.element(rotation @ so3.exp(omega * dt), p, v)
        Phi = np.eye(SIZE)
        Phi[P, V], Phi[P, R], Phi[V, R] = dt * EYE, dt**2 / 2 * so3.hat(G), dt * so3.hat(G)
        Phi[P, BA], Phi[V, BA] = -(dt**2) / 2 * rotation, -dt * rotation
        Phi[:9, BG] = -dt * self.turn() @ rotation @ so3.left_jacobian(omega * dt)

        gap = max(dt - GAP * self.period, 0) / dt
        white = np.array([noise.accelerometer, noise.gyroscope]) ** 2 / dt
        white += (gap * np.array([noise.gap_accelerometer, noise.gap_gyroscope])) ** 2
        Q = np.zeros((SIZE, SIZE))
        Q[:9, :9] = Phi[:9, 9:15] * np.repeat(white, 3) @ Phi[:9, 9:15].T
        Q[BA, BA] = noise.accelerometer_walk**2 * dt * EYE
        Q[BG, BG] = noise.gyroscope_walk**2 * dt * EYE
        aliasing = imu.aliasing_hz * min(dt, self.period) ** 3
        pushed, turned = self.X[:3, :3] @ change[:3], self.turn() @ self.X[:3, :3] @ change[3:]
        Q[V, V] += aliasing * np.outer(pushed, pushed)
        Q[:9, :9] += aliasing * np.outer(turned, turned)
        self.P = Phi @ self.P @ Phi.T + Q

    def turn(self) -> np.ndarray:
        """T, the error that a turn of the IMU about itself makes."""
        return np.vstack([so3.hat(self.X[:3, 3]), EYE, so3.hat(self.X[:3, 4])])

    def let_feet_move(self, s: simlab.Sample) -> None:
        """F ← F Exp(w), where w turns a standing sole about its contact point."""
        for foot in self.feet:
            foot.F = foot.F if s.contact[foot.index] else None
            W = foot.watch(s, self.X, s.gyroscope - self.bias[3:], self.period)
            if foot.F is not None:
                self.P[foot.block, foot.block] += se3.adjoint(foot.F) @ W @ se3.adjoint(foot.F).T

    def sole_at_rest(self, s: simlab.Sample, foot: "Foot") -> np.ndarray:
        """X̂ Y: where the sole would be without its load, and if the IMU were on time."""
        shift, turn = np.split(foot.C @ self.constants, 2)
        seen = se3.element(s.sole_rotation[foot.index], s.sole_position[foot.index])
        return self.X[:4, :4] @ seen @ se3.element(so3.exp(turn), shift)

    def correct(self, s: simlab.Sample) -> dict[str, float]:
        standing = [foot for foot in self.feet if foot.F is not None]
        if not standing:
            return {}
        r, H = np.zeros(12), np.zeros((12, SIZE))
        for foot in standing:
            back = se3.inverse(foot.F)
            r[foot.rows] = se3.log(back @ self.sole_at_rest(s, foot))
            H[foot.rows, foot.block], H[foot.rows, POSE] = se3.adjoint(back), -se3.adjoint(back)
            H[foot.rows, CONSTANTS] = -foot.C
        rows = np.repeat([foot.F is not None for foot in self.feet], 6)
        r, H = r[rows], H[rows]
        S = H @ self.P @ H.T + s.sole_covariance[rows][:, rows]
        K = np.linalg.solve(S, H @ self.P).T
        m, learned = K @ r, K @ S @ K.T
        self.P -= learned
        self.P = (self.P + self.P.T) / 2
        self.X, self.bias = sek3.exp(m[:9]) @ self.X, self.bias + m[9:15]
        self.constants += m[CONSTANTS]
        for foot in standing:
            foot.F = se3.exp(m[foot.block]) @ foot.F
        self.doubts.feel_pull(m[V], learned[V, V])
        return {"nis": r @ np.linalg.solve(S, r), "nis_dimension": len(r)}

    def anchor(self, foot: "Foot", s: simlab.Sample) -> None:
        """F̂ = X̂ Y. Its error is the IMU's, plus the measurement's, plus that of lag and give."""
        foot.F, A = self.sole_at_rest(s, foot), np.eye(SIZE)
        adjoint = se3.adjoint(foot.F)
        A[foot.block] = A[POSE]
        A[foot.block, CONSTANTS] = adjoint @ foot.C
        self.P = A @ self.P @ A.T
        N = s.sole_covariance[foot.rows, foot.rows]
        self.P[foot.block, foot.block] += adjoint @ N @ adjoint.T


class Foot:
    """What is seen of one foot, in its sole's axes. A twist is a velocity and an angular velocity."""

    def __init__(self, setup: simlab.Setup, index: int) -> None:
        self.index, self.block, self.rows = index, FEET[index], slice(6 * index, 6 * index + 6)
        self.tuning, self.body = setup.tuning, setup.body
        corners = setup.body.sole_vertices[index, :, :2]
        self.centre, self.half = corners.mean(axis=0), np.ptp(corners, axis=0) / 2
        self.F, self.pressing, self.spin, self.impact = None, None, np.zeros(3), 0.0

    def watch(
        self, s: simlab.Sample, X: np.ndarray, omega: np.ndarray, period: float
    ) -> np.ndarray:
        """Sets C, what lag and give do to the sole. Returns W, the covariance of its motion."""
        i, dt, noise, k = self.index, s.dt, self.tuning.noise, self.tuning.stance
        sole, passing = s.sole_rotation[i], s.sole_velocity[i]
        up = X[2, :3] @ sole if self.F is None else (X[2, :3] @ sole + self.F[2, :3]) / 2
        pivot, tips, lift = self.press(s.wrench[i] / self.body.weight, up, dt)
        velocity = X[:3, 4] @ X[:3, :3] + np.cross(omega, s.sole_position[i])
        carried = np.concatenate([velocity @ sole, omega @ sole])
        self.C = np.column_stack([carried, lift])

        spin = (omega + s.sole_angular_velocity[i]) @ sole
        self.spin += dt / (SPIN_S + dt) * (spin - self.spin)
        self.impact *= np.exp(-dt / k.settling_s)
        if self.F is None:
            speed = np.linalg.norm((velocity + passing) @ sole + np.cross(spin, pivot))
            self.impact = max(self.impact, speed)
        of_encoders = np.maximum(
            np.diag(s.sole_covariance)[self.rows][3:] - noise.sole_rotation**2, 0
        )
        jitter = of_encoders.sum() * (noise.encoder_velocity / noise.encoder) ** 2
        turning = max(self.spin @ self.spin - CHANCE * jitter * period / (2 * SPIN_S + period), 0)

        pitches, rolls = tips[0], tips[1] or self.body.rolling_soles[i]
        free = noise.swing_angular**2 * np.array([rolls, pitches, rolls and pitches])
        angular = noise.stance_angular**2 + k.turn**2 * turning + free
        linear = noise.stance_linear**2 + k.pivot_m**2 * turning
        linear += (k.landing * self.impact) ** 2 + k.creep**2 * passing @ passing
        to_sole = se3.adjoint(se3.element(EYE, pivot))
        return to_sole @ np.diag([linear, linear, linear, *angular]) @ to_sole.T * dt

    def press(self, wrench: np.ndarray, up: np.ndarray, dt: float) -> tuple[np.ndarray, ...]:
        """The contact point, whether the sole may tip along x and y, and the lift. In weights."""
        load, wide = wrench[2], self.half > 0
        per_half = wide / np.where(wide, self.half, 1)
        pressure = np.array([-wrench[4], wrench[3]]) / max(load, UNLOADED)
        outward = np.clip((pressure - self.centre) * per_half, -1, 1)
        by_tilt = -up[:2] * self.half / self.tuning.stance.flatness_m
        towards = np.clip(np.where(np.abs(outward) > CENTRAL, outward / EDGE, by_tilt), -1, 1)
        radius = self.body.sole_radii[self.index]
        pivot = np.append(self.centre + self.half * towards, radius) - radius * up

        forward, leftward = outward * per_half
        now = load * np.array([1, leftward, -forward])
        before = now if self.pressing is None else self.pressing
        self.pressing = before + dt / (SINKING_S + dt) * (now - before)
        tilt = np.append(self.pressing[1:], 0)
        lift = np.concatenate([self.pressing[0] * up + np.cross([*self.centre, 0], tilt), tilt])
        return pivot, ~wide | (np.abs(outward) > EDGE), lift


class Doubts:
    """Slip and drift. They widen the covariance, and leave the estimate alone."""

    def __init__(self, setup: simlab.Setup) -> None:
        self.watching, self.drift = bool(setup.tuning.slip.enabled), setup.tuning.stance.drift
        self.pull, self.chance, self.slipping = np.zeros(2), 0.0, False
        self.held = self.sliding = self.slid = self.drifted = 0.0

    def forget(self, dt: float) -> None:
        self.pull *= np.exp(-dt / MEMORY_S)
        self.chance *= np.exp(-2 * dt / MEMORY_S)

    def feel_pull(self, correction: np.ndarray, covariance: np.ndarray) -> None:
        self.pull += self.watching * correction[:2]
        self.chance += np.trace(covariance[:2, :2]) / 2

    def grow(self, velocity: np.ndarray, dt: float) -> np.ndarray:
        """The covariance of a displacement of the body and its feet, over this sample."""
        pull = self.pull @ self.pull
        self.slipping = pull > CERTAIN**2 * self.chance
        self.held = HOLD_S if self.slipping else self.held - dt
        fading = (self.held > 0) * self.sliding * np.exp(-2 * dt / HOLD_S)
        self.sliding = max(fading, GAIN**2 * (pull - SUSPECT**2 * self.chance))
        slide = (self.held > 0) * self.sliding * HOLD_S * dt
        self.slid += slide
        before = self.drifted
        self.drifted += self.drift * velocity[:2] @ velocity[:2] * dt
        return np.diag([slide, slide, 0]) + (self.drifted**2 - before**2) * EYE

    def reported(self, turn: np.ndarray) -> np.ndarray:
        added = self.slid / (simlab.GRAVITY * HOLD_S**2) ** 2 * turn @ turn.T
        added[V, V] += self.sliding * EYE
        added[P, P] += self.sliding * MEMORY_S**2 * np.diag([1, 1, 0])
        return added
