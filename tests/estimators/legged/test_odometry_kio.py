"""Tests of invariant-kio-odometry."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.estimators import InvariantKio, InvariantKioOdometry
from simlab.estimators.ekf.state import RIGHT_INVARIANT, pose_block, retract
from simlab.estimators.legged.odometry_kio import measurement, pose_history
from simlab.lie import so3

FUSED = "invariant-kio-odometry"
WALK = {"body": "g1", "truth": "ideal", "parameters": {"distance": 1.5}}
# With these sensors, the odometry is much better than the legs, so its handling decides the error.
PRECISE = {"position_noise": 0.001, "rotation_noise": 0.001, "frame": "left_knee_link"}
POOR_LEGS = {"noise": {"stance_linear": 0.02, "accelerometer": 0.05}}


def record(**odometry):
    sensors = {"base": "proprioceptive", "odometry": PRECISE | odometry}
    return simlab.record("brisk-walking", sensors=sensors, **WALK)


@pytest.fixture(scope="module")
def walk():
    return record(transport_delay_s=0.2)


def with_odometry(recording, **changes):
    odometry = replace(recording.measurements.odometry, **changes)
    return replace(recording, measurements=replace(recording.measurements, odometry=odometry))


def estimate(recording, tuning=POOR_LEGS):
    setup, samples = simlab.estimator_inputs(recording, FUSED, tuning=tuning)
    return InvariantKioOdometry(setup).run(samples)


def position_error(recording):
    error = estimate(recording).position - recording.truth.imu.position
    return np.sqrt(np.mean(np.sum((error - error[0]) ** 2, axis=1)))


def test_the_jacobian_agrees_with_finite_differences(walk):
    setup, samples = simlab.estimator_inputs(walk, FUSED)
    estimator = InvariantKioOdometry(setup)
    estimator.run(samples[:1500])
    kio, _, history, model, *_ = estimator._filter_data
    _, inputs = estimator._group_inputs(estimator._validate(samples))
    step = np.flatnonzero(samples.odometry_fresh[:1500])[-1]
    time = history.time[history.clone_samples[0]]

    def linearise(state, measured=None):
        past = pose_history.find_past_pose(history, state, time)
        observation = measurement._build_observation(model, past, (0.0, 0.0), state, inputs, step)
        measurement._linearise(model, observation._replace(**measured or {}), state, kio.kalman)
        return observation, kio.kalman.residual[:2].ravel().copy()

    # The Jacobian is exact where the residual is zero, so the measurement is the predicted one.
    state = kio.state
    observation, _ = linearise(state)
    Z, d = state.rotations[measurement.WORLD], state.vectors[pose_block(measurement.WORLD)]
    position = model.origin + (1 + state.vectors[-1, 2]) * Z.T @ (observation.position - d)
    rotation = Z.T @ np.reshape(observation.rotation, (3, 3))
    measured = {"measured_position": tuple(position), "measured_rotation": tuple(rotation.ravel())}
    assert_allclose(linearise(state, measured)[1], 0, atol=1e-9)
    H = np.zeros((2, 3, *state.vectors.shape))
    for row in range(2):
        for term in range(kio.kalman.term_count[row]):
            H[row, :, kio.kalman.column[row, term]] += kio.kalman.T[row, term]

    correction = 1e-6 * np.random.default_rng(0).normal(size=state.vectors.shape)
    moved = type(state)(*(array.copy() for array in state))
    retract(moved, correction, RIGHT_INVARIANT)
    assert_allclose(
        linearise(moved, measured)[1], -H.reshape(6, -1) @ correction.ravel(), atol=2e-8
    )


def test_a_delayed_pose_is_applied_at_its_own_timestamp(walk):
    odometry = walk.measurements.odometry
    on_time = position_error(with_odometry(walk, arrival=None))
    with pytest.warns(simlab.SimlabWarning, match="rejected most"):
        stamped_on_arrival = position_error(with_odometry(walk, time=odometry.arrival))
    assert position_error(walk) < 1.3 * on_time
    assert stamped_on_arrival > 5 * on_time


def test_poses_that_arrive_out_of_order_are_used(walk):
    assert position_error(record(transport_jitter_s=0.1)) < 1.5 * position_error(walk)


def test_the_estimate_does_not_depend_on_the_odometrys_world(walk):
    odometry = walk.measurements.odometry
    rotation = so3.exp(np.array([1.0, -2.0, 0.5]))
    moved = with_odometry(
        walk,
        position=odometry.position @ rotation.T + [5e5, 4e6, 100.0],
        rotation=rotation @ odometry.rotation,
    )
    tuning = POOR_LEGS | {"odometry": {"gravity_aligned": False}}
    assert_allclose(estimate(moved, tuning).position, estimate(walk, tuning).position, atol=1e-6)


@pytest.mark.parametrize("last", [26, None], ids=["outlier", "jump"])
def test_the_estimate_follows_neither_an_outlier_nor_a_jump(walk, last):
    position = walk.measurements.odometry.position.copy()
    position[25:last] += [0.3, -0.4, 0.0]
    displaced = with_odometry(walk, position=position)
    assert np.abs(estimate(displaced).position - estimate(walk).position).max() < 0.01


def test_a_signal_shows_which_poses_were_rejected(walk):
    position = walk.measurements.odometry.position.copy()
    position[25, 0] += 0.5
    setup, samples = simlab.estimator_inputs(with_odometry(walk, position=position), FUSED)
    accepted = InvariantKioOdometry(setup).run(samples).signals["odometry_accepted"]
    assert np.array_equal(np.isnan(accepted), ~samples.odometry_fresh)
    assert list(samples.odometry_time[accepted == 0]) == [walk.measurements.odometry.time[25]]


@pytest.mark.parametrize("method", ["run", "step"])
def test_the_filter_warns_once_if_it_rejects_most_poses(walk, method):
    position = walk.measurements.odometry.position
    noisy = position + np.random.default_rng(0).normal(0, 0.5, position.shape)
    setup, samples = simlab.estimator_inputs(with_odometry(walk, position=noisy), FUSED)
    estimator = InvariantKioOdometry(setup)
    with pytest.warns(simlab.SimlabWarning, match="rejected most of the odometry's") as caught:
        for argument in [samples] if method == "run" else samples:
            getattr(estimator, method)(argument)
    assert len(caught) == 1


def test_the_odometry_is_used_again_after_a_jump(walk):
    position = walk.measurements.odometry.position.copy()
    position[10:, 0] += 0.5
    final_variance = estimate(with_odometry(walk, position=position)).covariance[-1, 2, 2]
    setup, samples = simlab.estimator_inputs(walk, FUSED, tuning=POOR_LEGS)
    assert final_variance < 0.2 * InvariantKio(setup).run(samples).covariance[-1, 2, 2]


def test_a_large_reported_covariance_is_used_and_a_small_one_is_not(walk):
    reported = walk.measurements.odometry.covariance
    usual = estimate(walk).covariance[-1]
    for covariance in (None, 0 * reported, -reported):
        assert_allclose(estimate(with_odometry(walk, covariance=covariance)).covariance[-1], usual)
    assert (
        estimate(with_odometry(walk, covariance=1e4 * reported)).covariance[-1, 2, 2]
        > 10 * usual[2, 2]
    )


def test_a_gravity_aligned_world_corrects_a_large_initial_tilt(walk):
    setup, samples = simlab.estimator_inputs(walk, FUSED, tuning={"prior": {"tilt_deg": 30.0}})
    samples = samples[:300]
    samples.contact[:] = False  # Without the feet, only the odometry's vertical shows the tilt.
    samples.odometry_fresh[np.flatnonzero(samples.odometry_fresh)[1:]] = False
    tilted = replace(setup.initial, rotation=so3.exp([0.4, 0.3, 0.0]) @ setup.initial.rotation)
    rotation = InvariantKioOdometry(replace(setup, initial=tilted)).run(samples).rotation[-1]
    tilt_error = np.arccos(rotation[2] @ walk.truth.imu.rotation[299, 2])
    assert np.degrees(tilt_error) < 0.3


def test_single_steps_give_the_same_estimates_as_a_batch(walk):
    setup, samples = simlab.estimator_inputs(with_odometry(walk, covariance=None), FUSED)
    stepped = InvariantKioOdometry(setup)
    positions = [stepped.step(sample).position for sample in samples[:400]]
    assert_allclose(positions, InvariantKioOdometry(setup).run(samples[:400]).position, atol=1e-12)


def test_a_pose_that_is_older_than_the_history_is_not_used():
    sensors = {"base": "proprioceptive", "odometry": PRECISE | {"transport_delay_s": 9.0}}
    late = simlab.record("standing", **WALK | {"sensors": sensors, "parameters": {"duration": 10}})
    setup, samples = simlab.estimator_inputs(late, FUSED, tuning={"stance": {"drift": 0}})
    assert samples.odometry_fresh.any()
    unaided = InvariantKio(setup).run(samples).position
    assert_allclose(InvariantKioOdometry(setup).run(samples).position, unaided, atol=1e-9)


def test_the_filter_keeps_no_memory_that_grows_with_the_log(walk):
    setup, samples = simlab.estimator_inputs(walk, FUSED)
    estimator = InvariantKioOdometry(setup)
    estimator.run(samples[:100])
    tracemalloc.start()
    estimator.run(samples[100:])
    retained_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert retained_bytes < 8 * len(samples)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scenario", "body"),
    [("walking", "icub"), ("brisk-walking", "icub"), ("slippery-walking", "icub")],
)
def test_the_filter_is_neither_overconfident_nor_much_too_cautious(scenario, body):
    options = {"body": body, "sensors": "lidar-odometry", "runs": 25}
    unaided, fused = simlab.run(scenario, ["invariant-kio", FUSED], **options)
    assert fused.verdict != "overconfident" and fused.consistency.anees > 0.4
    assert (
        fused.ate["position_m"] < (0.5 if "slip" in scenario else 1.05) * unaided.ate["position_m"]
    )
