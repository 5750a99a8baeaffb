"""Tests of the default filter of `wearable-kio`."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import sweep
from motions import SHORT_HUMAN
from numpy.testing import assert_allclose

import simlab
from simlab.estimators import WearableKio
from simlab.estimators.wearable import process_model, suit_filter
from simlab.estimators.wearable.kalman import DenseKalman
from simlab.estimators.wearable.leg_kinematics import LegKinematics
from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning
from simlab.lie import so3
from simlab.testing import WIDE_PRIOR, assert_accurate, assert_unobservable


def assert_consistent(score):
    assert score.verdict in ("consistent", "conservative")
    assert all(0.3 < test.anees < 1.8 for test in score.consistency.tests.values())
    assert 0.5 < score.innovations.test.anees < 1.2


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("human-walk", "tall-heavy"),
        ("human-squat", "short-light"),
        ("human-swing", "tall-heavy"),
        ("human-march", "short-light"),
    ],
)
def test_the_filter_is_accurate_and_consistent_on_the_physical_scenarios(name, body):
    score = simlab.run(name, body=body, runs=16, jobs=1, parameters=SHORT_HUMAN[name])[0]
    assert_accurate(
        score,
        rotation_deg=0.63,
        position_m=0.0042,
        velocity_mps=0.0115,
        joints_legs_deg=1.0,
        joints_beyond_limits_deg=0,
    )
    assert score.metrics["contact"]["precision"] > 0.95
    assert_consistent(score)


@pytest.mark.parametrize("sensors", ["suit-legs", *sweep("suit")])
def test_walking_drift_is_small_with_and_without_shoes(sensors):
    result = simlab.run(
        "human-stride", sensors=sensors, runs=16, jobs=1, parameters={"duration": 3}
    )
    assert len(result.body.suit) == (17 if sensors == "suit" else 7)
    assert_accurate(result, drift_final_m=0.005 * 3.9)
    assert result[0].metrics["contact"]["precision"] > 0.9
    assert_consistent(result[0])


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("sensors", "hz"), [("suit", 25), ("suit", 100), ("suit", 400), ("suit-legs", 50)]
)
def test_the_filter_stays_consistent_with_low_pass_filtered_imus(sensors, hz):
    profile = {"base": sensors, "suit": {"bandwidth_hz": hz}}
    result = simlab.run(
        "human-stride", sensors=profile, runs=16, jobs=1, parameters={"duration": 3}
    )
    assert_accurate(result, position_m=0.01, velocity_mps=0.008)
    assert result[0].verdict in ("consistent", "conservative")
    assert all(0.3 < test.anees < 1.8 for test in result[0].consistency.tests.values())


@pytest.mark.sweep
def test_the_filter_tracks_flight_phases_without_shoes(data):
    clip = {"file": data / "clips" / "run-16_36.bvh"}
    score = simlab.run("human-clip", sensors="suit-legs", runs=16, jobs=1, parameters=clip)[0]
    assert_accurate(score, drift_final_m=0.02)
    assert 0.1 < np.mean(~score.trace.estimate.contact.any(axis=1)) < 0.6
    assert_consistent(score)


def test_unmodelled_orientation_errors_make_the_filter_overconfident():
    tuning = {"suit": {"mounting_deg": 0.0, "heading_deg": 0.0, "orientation_drift_deg": 0.01}}
    score = simlab.run("human-stride", tuning=tuning, runs=3, jobs=1, parameters={"duration": 2})[0]
    assert score.verdict == "overconfident"


def test_absolute_position_is_unobservable():
    class ShrinkingCovariance(WearableKio):
        def run(self, samples):
            result = super().run(samples)
            return replace(result, covariance=result.covariance / (1 + samples.time)[:, None, None])

    options = {"tuning": WIDE_PRIOR, "runs": 1, "parameters": {"duration": 2}}
    unmodified, shrinking = simlab.run(
        "human-stride", [WearableKio, ShrinkingCovariance], **options
    )
    assert_allclose(np.diag(unmodified.trace.estimate.covariance[0])[:3], 1, rtol=0.01)
    assert_unobservable(unmodified)
    with pytest.raises(AssertionError, match="do not have, in x, y, z:"):
        assert_unobservable(shrinking)


@pytest.mark.parametrize(
    ("without", "message"),
    [
        ("LeftFoot", "no IMU on the left foot"),
        ("RightUpperLeg", "no IMU observes the joint jRight"),
    ],
)
def test_a_suit_that_does_not_cover_the_legs_is_refused(without, message):
    body = simlab.load_body("adult")
    with pytest.raises(simlab.InputError, match=message):
        LegKinematics(body.with_imus([name for name in body.suit if name != without]))


@pytest.mark.parametrize("name", ["adult", "icub"])
def test_the_leg_jacobians_match_finite_differences(name):
    body, rng = simlab.load_body(name), np.random.default_rng(0)
    legs, base = LegKinematics(body), so3.exp(rng.normal(size=(1, 3)))
    joints = body.posture + 0.2 * rng.normal(size=(1, len(body.joints)))
    true = base[:, None] @ body.kinematics(legs.frames, joints).rotation
    error = 1e-5 * rng.normal(size=(len(legs.frames), 3))
    exact, perturbed = (legs.fit_pose(each, base, joints) for each in (true, so3.exp(error) @ true))
    assert_allclose(
        perturbed.foot_positions - exact.foot_positions,
        exact.foot_jacobians @ error.ravel(),
        atol=2e-8,
    )
    assert_allclose(
        so3.log(perturbed.base_rotation @ base[0].T), exact.base_jacobian @ error.ravel(), atol=2e-8
    )


def test_the_linear_model_explains_readings_with_known_errors():
    rng = np.random.default_rng(1)
    noise = SuitNoiseTuning(orientation_drift_s=1e9)
    dt = np.array([0.01])
    layout = process_model.StateLayout(3, noise)
    state = 1e-4 * rng.normal(size=layout.size)
    rate, force = np.tile(rng.normal(size=(2, 1, 3, 3)), (1, 3, 1, 1))
    true = so3.exp(rng.normal(size=(3, 3))) @ so3.exp(rate * dt * np.arange(3)[:, None, None])
    world_error = so3.exp(state[layout.orientation_drift] + state[layout.heading] * (0, 0, 1))
    readings = process_model.ImuReadings(
        world_error @ true,
        force + state[layout.accelerometer_bias],
        rate + state[layout.gyroscope_bias],
    )
    step = process_model.build_process_model(layout, noise, dt, readings)
    after = step.F[0] @ state + step.u[0]
    acceleration = np.einsum("sij,sj->si", true[1], force[0]) - (0, 0, simlab.GRAVITY)
    assert_allclose(
        after[process_model.VELOCITY], state[process_model.VELOCITY] + dt * acceleration, atol=2e-9
    )
    assert_allclose(step.gyro_residual[0], step.gyro_jacobian[0] @ state, atol=5e-8)
    assert np.abs(step.gyro_residual).max() > 1e-6


@pytest.mark.parametrize(("speed", "excess"), [(0.1, 0.0), (0.2, 0.0175), (1.0, 0.9775)])
def test_a_zupt_beyond_the_gate_is_down_weighted(speed, excess):
    """The squared speed beyond the gate is added to the measurement's variance.

    The state is the pivot's velocity, with a σ of 0.04 m/s. The measurement's σ is 0.03 m/s, so the
    gate is at 3 × 0.05 m/s, and the excess is speed² − 0.15².
    """
    kalman = DenseKalman(np.array([speed, 0, 0]), np.full(3, 0.04))
    each = np.eye(3)[None, None]
    pivots = SimpleNamespace(velocity=np.zeros((1, 1, 3)), noise=0.03**2 * each)
    batch = SimpleNamespace(pivots=pivots, zupt_jacobian=each)
    squared_speed = suit_filter._squared_pivot_speed(kalman, batch, 0, 0)
    suit_filter._apply_zupt(kalman, batch, 0, 0, squared_speed)
    remaining = (0.03**2 + excess) / (0.05**2 + excess)
    assert_allclose(kalman.x, [remaining * speed, 0, 0], atol=1e-12)
    assert_allclose(kalman.P, remaining * 0.04**2 * np.eye(3), atol=1e-12)


def test_the_thesis_filter_requires_shoes():
    walk = simlab.record("human-stride", parameters={"duration": 0.5})
    barefoot = replace(walk, measurements=replace(walk.measurements, feet=None))
    with pytest.raises(simlab.InputError, match="needs the shoes"):
        simlab.replay(barefoot, tuning="thesis")
