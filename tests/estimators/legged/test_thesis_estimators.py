"""Checks of the thesis's humanoid estimators against its tables and against each other."""

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from scipy.linalg import expm

import simlab
from simlab.estimators import Swa
from simlab.lie import sek3, so3
from simlab.testing import assert_consistent

KEYS = ("rotation_deg", "position_m", "velocity_mps")


# ATE on the real walk and on the real sinusoid, with the true velocity derived as in the thesis.
REPRODUCED = {
    ("invariant-kio", "thesis"): [(1.53, 0.0178, 0.0435), (0.625, 0.00287, 0.00877)],
    ("diligent-kio", "thesis"): [(1.46, 0.0244, 0.0548), (0.651, 0.00527, 0.0112)],
    ("codiligent-kio", "thesis"): [(2.54, 0.0180, 0.0493), (0.614, 0.00542, 0.00879)],
    ("ocekf", "thesis"): [(2.54, 0.0188, 0.0492), (0.629, 0.00279, 0.00889)],
    ("invekf", "thesis"): [(2.70, 0.0253, 0.0452), (3.53, 0.00608, 0.0111)],
    ("swa", "thesis"): [(3.08, 0.0221, 0.0584), (0.384, 0.00531, 0.00829)],
    ("legged-odometry", "thesis"): [(3.28, 0.0218, 0.104), (0.584, 0.00549, 0.0181)],
    ("invariant-kio", "hardware"): [(0.922, 0.0126, 0.0396), (0.442, 0.00229, 0.00928)],
    ("diligent-kio", "hardware"): [(2.14, 0.0161, 0.0451), (0.523, 0.00402, 0.00877)],
}


@pytest.mark.sweep
@pytest.mark.parametrize(("name", "tuning"), REPRODUCED)
def test_the_errors_on_the_real_logs_match_the_documented_ones(data, tmp_path, name, tuning):
    text = (data / "icub/map.toml").read_text()
    thesis_keys = "[truth]\nderivative_window_s = 0.5\nfilter_estimated_velocity = false"
    (tmp_path / "map.toml").write_text(text.replace("[truth]", thesis_keys))
    options = {"map": tmp_path / "map.toml", "body": "icub", "tuning": tuning}
    for log, expected in zip(("walking", "com-sinusoid"), REPRODUCED[name, tuning], strict=True):
        ate = simlab.replay(data / f"icub/{log}.mat", name, **options)[0].ate
        assert [ate[key] for key in KEYS] == pytest.approx(expected, rel=0.02)


def test_every_estimator_follows_the_ground_truth_without_noise():
    others = ("dead-reckoning", "linear-kf")  # The IMU's attitude has errors even without noise.
    others += ("tilt-kf", "centroidal-kf")  # These do not estimate the pose of the base.
    names = [name for name in simlab.available()["estimators"] if name not in others]
    sensors = {"base": "perfect", "odometry": {}}
    options = {"truth": "ideal", "sensors": sensors, "runs": 1, "parameters": {"distance": 1.0}}
    for score in simlab.run("landmark-walking", names, **options):
        base, truth = score.trace.base, score.trace.truth.base
        assert np.linalg.norm(base.position - truth.position, axis=1).max() < 0.005, score.estimator
        phi = so3.log(base.rotation.swapaxes(1, 2) @ truth.rotation)
        assert np.degrees(np.linalg.norm(phi, axis=1).max()) < 0.2, score.estimator


@pytest.mark.parametrize("name", ["ocekf", *sweep("invekf")])
def test_the_filters_that_initialise_a_foot_at_each_touchdown_are_consistent(name):
    assert_consistent(simlab.run("walking", name, runs=30, jobs=1))


@pytest.mark.parametrize("tuning", ["matched", "thesis"])
def test_left_and_right_diligent_agree(short_walk, tuning):
    pair = simlab.replay(short_walk, ["diligent-kio", "diligent-kio-rie"], tuning=tuning)
    left, right = (score.trace.estimate for score in pair)
    for field in ("position", "rotation", "velocity", "gyroscope_bias"):
        assert_allclose(getattr(left, field), getattr(right, field), atol=1e-8)
    adjoint = sek3.adjoint(sek3.element(left.rotation[-1], left.position[-1], left.velocity[-1]))
    assert_allclose(adjoint @ left.covariance[-1] @ adjoint.T, right.covariance[-1], atol=1e-8)


class DenseInvekf:
    """Hartley's filter with dense matrices that grow and shrink as contacts come and go.

    The error is ordered biases, position, rotation, velocity, contacts.
    """

    def __init__(self, setup):
        start, prior, self.noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity)
        self.bias, self.feet = np.zeros(6), []
        self.P = np.diag(
            np.repeat([prior.accelerometer_bias, prior.gyroscope_bias, 0, 0, 0], 3) ** 2
        )
        self.P[6:, 6:] = start.covariance("right-invariant")

    def predict(self, s):
        R, g, dt, n = self.X[:3, :3].copy(), np.array([0, 0, -simlab.GRAVITY]), s.dt, self.noise
        phi, a = (s.gyroscope - self.bias[3:]) * dt, R @ (s.accelerometer - self.bias[:3]) + g
        self.X[:3, 3:5] += np.column_stack([self.X[:3, 4] * dt + a * dt**2 / 2, a * dt])
        self.X[:3, :3] = R @ expm(so3.hat(phi))
        A = np.zeros_like(self.P)
        A[6:9, 12:15], A[12:15, 9:12], A[12:15, :3] = np.eye(3), so3.hat(g), -R
        F = expm(A * dt)
        F[6:, 3:6] = -sek3.adjoint(self.X)[:, 3:6] @ so3.right_jacobian(phi) * dt
        G = np.vstack([np.zeros((6, 6)), F[6:, :6]]) * np.repeat([n.accelerometer, n.gyroscope], 3)
        walks = [n.accelerometer_walk, n.gyroscope_walk, 0, 0, 0] + [n.stance_linear] * len(
            self.feet
        )
        self.P = F @ self.P @ F.T + G @ G.T / dt + np.diag(np.repeat(walks, 3) ** 2) * dt

    def observation(self, s, foot):
        R, rows = self.X[:3, :3], slice(6 * foot, 6 * foot + 3)
        Z = R @ s.sole_rotation[foot]
        return self.X[:3, 3] + R @ s.sole_position[foot], Z @ s.sole_covariance[rows, rows] @ Z.T

    def step(self, s):
        if s.dt:
            self.predict(s)
        for foot in [each for each in self.feet if not s.contact[each]]:
            i = self.feet.index(foot)
            for axis in (0, 1):
                self.X = np.delete(self.X, 5 + i, axis)
                self.P = np.delete(self.P, range(15 + 3 * i, 18 + 3 * i), axis)
            self.feet.remove(foot)
        if self.feet:
            eye, size = np.eye(len(self.P)), 3 * len(self.feet)
            H, N, z = eye[15:] - np.tile(eye[6:9], (len(self.feet), 1)), np.zeros((size, size)), []
            for i, foot in enumerate(self.feet):
                point, N[3 * i : 3 * i + 3, 3 * i : 3 * i + 3] = self.observation(s, foot)
                z += list(point - self.X[:3, 5 + i])
            K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + N)
            self.X, self.bias = expm(sek3.hat((K @ z)[6:])) @ self.X, self.bias + (K @ z)[:6]
            self.P = (eye - K @ H) @ self.P @ (eye - K @ H).T + K @ N @ K.T
        for foot in [each for each in (0, 1) if s.contact[each] and each not in self.feet]:
            (point, N), eye = self.observation(s, foot), np.eye(len(self.P))
            self.X = sek3.element(self.X[:3, :3], *self.X[:3, 3:].T, point)
            self.P = np.vstack([eye, eye[6:9]]) @ self.P @ np.vstack([eye, eye[6:9]]).T
            self.P[-3:, -3:] += N
            self.feet.append(foot)
        X = self.X
        return simlab.Estimate(X[:3, 3], X[:3, :3], X[:3, 4], self.P[6:15, 6:15], "right-invariant")


def test_invekf_agrees_with_a_dense_version(short_walk):
    ours, dense = (s.trace.estimate for s in simlab.replay(short_walk, ["invekf", DenseInvekf]))
    for field in ("position", "rotation", "velocity"):
        assert_allclose(getattr(ours, field), getattr(dense, field), atol=1e-9)
    assert_allclose(ours.covariance, dense.covariance, atol=1e-13)


def test_swa_velocity_solves_the_full_least_squares_problem(short_walk):
    class Checked(Swa):
        def _solve_imu_twist(self, samples, foot, sole, gyroscope):
            twist, k = super()._solve_imu_twist(samples, foot, sole, gyroscope), len(samples) // 2
            pose = sek3.element(sole.rotation[k], sole.position[k])
            base_part = sek3.adjoint(np.linalg.inv(pose))
            A = np.vstack(
                [np.hstack([base_part, samples.sole_jacobian[k, foot[k]]]), np.eye(18)[3:]]
            )
            y = np.concatenate([np.zeros(6), gyroscope[k], samples.joint_velocities[k]])
            assert_allclose(twist[k], np.linalg.lstsq(A, y)[0][:6], atol=1e-10)
            return twist

    assert not simlab.replay(short_walk, Checked)[0].divergences


@pytest.mark.parametrize("attitude", ["ekf", "mahony"])
def test_both_attitude_filters_converge_from_a_tilt_error(short_walk, tmp_path, attitude):
    (tmp_path / "t.toml").write_text(
        f'[swa]\nattitude = "{attitude}"\nimu_weight = 1\nmahony_kp = 2'
    )
    result = simlab.converge(short_walk, "swa", tuning=tmp_path / "t.toml", trials=4, tilt_deg=4)
    assert result.to_dict()["results"][0]["converged"] == 4


def test_a_flat_floor_stops_the_height_from_drifting(real, tmp_path):
    (tmp_path / "t.toml").write_text('base = "thesis"\nswa.flat_floor = false')
    free, flat = (
        real("walking", "swa", tuning=t)[0].ate["height_m"] for t in (tmp_path / "t.toml", "thesis")
    )
    assert flat < 0.5 * free


def test_surveyed_landmarks_slow_the_drift_within_a_metre():
    names = ["invariant-kio", "invariant-kio-landmarks", "diligent-kio-landmarks"]
    without_landmarks, *with_landmarks = simlab.run(
        "landmark-walking", names, truth="ideal", runs=6, parameters={"distance": 1.0}
    )
    assert_consistent(with_landmarks[0])
    assert all(
        score.ate["position_m"] < without_landmarks.ate["position_m"] for score in with_landmarks
    )


@pytest.mark.sweep
def test_surveyed_landmarks_bound_position_and_yaw_over_ten_metres():
    names = [
        "invariant-kio",
        "invariant-kio-landmarks",
        "diligent-kio-landmarks",
        "landmark-averaging",
    ]
    without_landmarks, *with_landmarks = simlab.run(
        "landmark-walking", names, truth="ideal", runs=6, parameters={"distance": 10}
    )
    for score in with_landmarks:
        error = score.trace.base.position - score.trace.truth.base.position
        phi = so3.log(score.trace.base.rotation @ score.trace.truth.base.rotation.swapaxes(1, 2))
        for values in (error, phi[:, 2:]):
            first, *_, last = (np.sqrt(np.mean(part**2)) for part in np.array_split(values, 3))
            assert last < 2 * first
    assert_consistent(with_landmarks[0])
    for score in with_landmarks[:2]:
        # DILIGENT's overconfidence in pitch remains at times, and the window test may find it.
        assert all(test.verdict == "consistent" for test in score.consistency.tests.values())
        assert score.ate["position_m"] < 0.2 * without_landmarks.ate["position_m"]


@pytest.mark.sweep
def test_unsurveyed_landmarks_slow_the_drift_while_they_replace_each_other_in_the_state():
    parameters = {"distance": 3, "spacing": 0.3, "surveyed": False}
    names = ["invariant-kio", "invariant-kio-landmarks"]
    without_landmarks, with_landmarks = simlab.run(
        "landmark-walking", names, truth="ideal", runs=15, parameters=parameters, jobs=1
    )
    assert_consistent(with_landmarks)
    assert (
        0.5 * without_landmarks.ate["position_m"]
        < with_landmarks.ate["position_m"]
        < without_landmarks.ate["position_m"]
    )


def test_landmarks_survive_a_recording_and_respect_the_field_of_view(tmp_path):
    recording = simlab.record(
        "landmark-walking", tmp_path / "a.h5", truth="ideal", sensors="perfect"
    )
    seen, again = (
        recording.measurements.landmarks,
        simlab.load_recording(tmp_path / "a.h5").measurements.landmarks,
    )
    assert_allclose(again.world_rotation, seen.world_rotation, atol=1e-12)
    rays = (seen.position @ recording.truth.imu.rotation[::10].swapaxes(1, 2))[seen.identity >= 0]
    distance = np.linalg.norm(rays, axis=1)
    assert (
        2.9 < distance.max() <= 3.0 and 42 < np.degrees(np.arccos(rays[:, 0] / distance)).max() < 48
    )
