"""Checks of the filters' analytic Jacobians against finite differences of the nonlinear models."""

import numpy as np
import pytest
from jacobians import dense, differentiate, flat, linear_map
from numpy.testing import assert_allclose
from scipy.linalg import expm

from simlab.estimators.ekf import algebra, anchors, prediction, state
from simlab.estimators.ekf.state import DECOUPLED, LEFT_INVARIANT, RIGHT_INVARIANT, FilterState
from simlab.estimators.legged import attitude
from simlab.lie import se3, sek3, so3

SIDES = pytest.mark.parametrize(
    "side", [LEFT_INVARIANT, RIGHT_INVARIANT, DECOUPLED], ids=["left", "right", "decoupled"]
)
GYROSCOPE, ACCELEROMETER = np.array([0.7, -1.1, 0.4]), np.array([1.5, -2.0, 9.0])
SIZE = 27


def random_state():
    rng = np.random.default_rng(3)
    vectors = rng.normal(size=(9, 3))
    vectors[[1, 6, 8]] = 0
    return FilterState(vectors, so3.exp(rng.normal(size=(3, 3))), np.ones(2, dtype=bool))


def elements(x):
    feet = [se3.element(x.rotations[1 + f], x.vectors[5 + 2 * f]) for f in (0, 1)]
    return [sek3.element(x.rotations[0], x.vectors[0], x.vectors[2]), *feet]


def perturbed(x, error, side):
    moved = FilterState(x.vectors.copy(), x.rotations.copy(), x.anchored.copy())
    state.retract(moved, error.reshape(-1, 3).copy(), side)
    return moved


def difference(true, estimate, side):
    """Return the error by its definition, without any of the filters' code."""
    parts = []
    for X, Y in zip(elements(true), elements(estimate), strict=True):
        if side == DECOUPLED:
            translations = (X - Y)[:3, 3:].T
            parts.append(
                np.hstack([translations[0], so3.log(X[:3, :3] @ Y[:3, :3].T), *translations[1:]])
            )
        else:
            parts.append(
                sek3.log(np.linalg.inv(Y) @ X if side == LEFT_INVARIANT else X @ np.linalg.inv(Y))
            )
    return np.hstack([parts[0], (true.vectors - estimate.vectors)[3:5].ravel(), *parts[1:]])


def new_filter():
    root = np.random.default_rng(4).normal(size=(SIZE, SIZE))
    return algebra.create_kalman_workspace(root @ root.T, 5)


def transition(predict, side, dt):
    """Return the analytic and the numerical transition matrix of one prediction."""

    def predicted(error):
        x, k = perturbed(random_state(), error, side), new_filter()
        predict(x, k, flat(GYROSCOPE - x.vectors[4]), flat(ACCELEROMETER - x.vectors[3]), dt)
        return x, k

    nominal, k = predicted(np.zeros(SIZE))
    return linear_map(k, 3), differentiate(
        lambda e: difference(predicted(e)[0], nominal, side), SIZE
    )[:9]


@SIDES
def test_retraction_matches_the_definition_of_the_error(side):
    x, error = random_state(), np.random.default_rng(0).normal(scale=0.3, size=SIZE)
    assert_allclose(difference(perturbed(x, error, side), x, side), error, atol=1e-12)


def test_right_invariant_transition_matches_finite_differences():
    assert_allclose(
        *transition(prediction.predict_right_invariant, RIGHT_INVARIANT, 0.1), atol=1e-7
    )


@pytest.mark.parametrize("side", [LEFT_INVARIANT, RIGHT_INVARIANT])
def test_discrete_transition_matches_finite_differences(side):
    def predict(x, k, omega, force, dt):
        before, down = elements(x)[0], x.rotations[0].T @ [0, 0, -9.80665]
        gain = (force + down) * dt
        motion = np.hstack(
            [(x.rotations[0].T @ x.vectors[2] + gain / 2) * dt, np.multiply(omega, dt), gain]
        )
        prediction.predict_discrete(x, k, side, omega, force, dt)
        assert_allclose(elements(x)[0], before @ expm(sek3.hat(motion)), atol=1e-12)

    assert_allclose(*transition(predict, side, 0.1), atol=1e-7)


@pytest.mark.parametrize("side", [LEFT_INVARIANT, RIGHT_INVARIANT])
def test_continuous_error_dynamics_match_finite_differences(side):
    def predict(x, k, *inputs):
        prediction.predict_continuous(x, k, side, *inputs)

    dt = 1e-4  # F is first order in the step, so compare rates at a small one
    analytic, numerical = ((F - np.eye(9, SIZE)) / dt for F in transition(predict, side, dt))
    assert_allclose(analytic, numerical, atol=5e-3)


def test_decoupled_transition_matches_finite_differences():
    def predict(x, k, *inputs):
        prediction.predict_decoupled(x, k, *inputs, x.vectors.copy())

    assert_allclose(*transition(predict, DECOUPLED, 0.1), atol=1e-7)


def test_the_attitude_update_corrects_tilt_and_leaves_yaw():
    R, k = so3.exp([0.3, -1.0, 2.0]), algebra.create_kalman_workspace(np.eye(6), 1)

    def correction(error):
        k.P[:] = algebra.create_kalman_workspace(np.eye(6), 1).P
        force = (so3.exp(error) @ R).T @ [0, 0, 9.80665]
        q = state.NoiseDensities(1e-12, *[0.0] * 7)
        return R @ attitude.ekf_correction(k, q, flat(R), flat(force), 1e-3)[0]

    # An exact accelerometer must correct exactly the tilt, and leave the yaw.
    assert_allclose(differentiate(correction, 3), np.diag([1, 1, 0]), atol=1e-5)


@SIDES
@pytest.mark.parametrize("foot", [0, 1])
def test_pose_measurement_jacobian_matches_finite_differences(side, foot):
    def observed(error):
        true, x, k = perturbed(random_state(), error, side), random_state(), new_filter()
        imu, *feet = elements(true)
        measured = np.linalg.inv(imu[:4, :4]) @ feet[foot]
        at = flat(x.vectors[5 + 2 * foot])
        anchors.observe_anchor(
            x, k, 0, foot, side, flat(measured[:3, 3]), flat(measured[:3, :3]), at
        )
        return k

    numerical = differentiate(lambda error: observed(error).residual[:2].ravel(), SIZE)
    assert_allclose(linear_map(observed(np.zeros(SIZE)), 2), numerical, atol=1e-7)


@SIDES
def test_a_new_anchor_inherits_the_errors_of_the_base_and_of_the_observation(side):
    rng = np.random.default_rng(5)
    measured, root = se3.exp(rng.normal(size=6)), rng.normal(size=(6, 6))
    N = root @ root.T

    def anchored(errors):
        x, k = perturbed(random_state(), errors[:SIZE], side), new_filter()
        pose = measured @ se3.exp(errors[SIZE:])
        noise = (flat(N[:3, :3]), flat(N[3:, :3]), flat(N[3:, 3:]))
        anchors.initialise_anchor(x, k, 1, side, flat(pose[:3, 3]), flat(pose[:3, :3]), noise)
        return x, k

    nominal, k = anchored(np.zeros(SIZE + 6))
    F, G = np.split(
        differentiate(lambda e: difference(anchored(e)[0], nominal, side), SIZE + 6), [SIZE], 1
    )
    assert_allclose(dense(k.P), F @ dense(new_filter().P) @ F.T + G @ N @ G.T, atol=1e-5)


@pytest.mark.parametrize("side", [LEFT_INVARIANT, RIGHT_INVARIANT])
def test_covariance_reset_matches_finite_differences(side):
    x, k, correction = random_state(), new_filter(), np.random.default_rng(6).normal(0, 0.4, SIZE)
    corrected, before = perturbed(x, correction, side), dense(k.P).copy()
    J = differentiate(
        lambda e: difference(perturbed(x, correction + e, side), corrected, side), SIZE
    )
    k.correction[:] = correction.reshape(-1, 3)
    state.reset_covariance(k, 3, side)
    assert_allclose(dense(k.P), J @ before @ J.T, atol=1e-6)


def test_block_update_equals_the_textbook_one():
    rng, k = np.random.default_rng(7), new_filter()
    for row in range(4):
        for column in rng.choice(9, 3, replace=False):
            algebra.add_jacobian_block(k, row, column, flat(rng.normal(size=9)))
    H, P, residual = linear_map(k, 4), dense(k.P).copy(), rng.normal(size=12)
    algebra.project_covariance(k, 4)
    k.S[range(4), range(4)] += np.eye(3)
    k.residual[:4] = residual.reshape(4, 3)
    nis, log_det = algebra.whiten_innovation(k, 4)
    algebra.kalman_update(k, 4)
    S = H @ P @ H.T + np.eye(12)
    K = P @ H.T @ np.linalg.inv(S)
    assert log_det == pytest.approx(np.linalg.slogdet(S)[1])
    assert nis == pytest.approx(residual @ np.linalg.solve(S, residual))
    assert_allclose(k.correction.ravel(), K @ residual, atol=1e-10)
    assert_allclose(dense(k.P), P - K @ H @ P, atol=1e-9)
