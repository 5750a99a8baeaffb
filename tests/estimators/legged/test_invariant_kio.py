"""Tests of invariant-kio and of its reference implementation."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, sweep
from invariant_kio import PlainInvariantKio
from numpy.testing import assert_allclose
from policies import tron1_policy
from tabled import quietly

import simlab
from simlab.estimators import InvariantKio
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import load_sensors
from simlab.support.config import merge_tables

BRISK = {"body": "g1", "parameters": {"distance": 1.9}}
IMPLEMENTATIONS = ["invariant-kio", PlainInvariantKio]


def assert_implementations_agree(result):
    compiled, reference = (score.trace.estimate for score in result)
    for name in ("position", "rotation", "velocity", "covariance", "slipping"):
        assert_allclose(getattr(reference, name), getattr(compiled, name), rtol=0, atol=1e-8)


def test_the_reference_implementation_agrees_with_the_compiled_filter_when_feet_slip():
    slippery = simlab.record("slippery-walking", sensors="icub-log", parameters={"distance": 0.6})
    result = quietly(simlab.replay, slippery, IMPLEMENTATIONS)
    assert 0 < result[0].metrics["slip"]["share"] < 1
    assert_implementations_agree(result)


@pytest.mark.parametrize("realistic", [False, *sweep(True)])
def test_the_reference_implementation_agrees_with_the_compiled_filter_when_feet_roll(realistic):
    walk = simlab.record("brisk-walking", realistic=realistic, **BRISK)
    assert_implementations_agree(quietly(simlab.replay, walk, IMPLEMENTATIONS))


@pytest.mark.sweep
def test_the_reference_implementation_agrees_with_the_compiled_filter_on_a_real_log(real):
    assert_implementations_agree(real("walking", IMPLEMENTATIONS))


def calibrated_parameters(recording, tuning=None):
    """Return the filter's final estimates of the time offset and the compliance."""
    instances = []

    class Recorded(InvariantKio):
        def __init__(self, setup):
            super().__init__(setup)
            instances.append(self)

    quietly(simlab.replay, recording, Recorded, tuning=tuning)
    return instances[-1]._filter_data[0].state.vectors[-1, :2]


def icub_sensors_with(**tables):
    return SensorSpec.model_validate(merge_tables(load_sensors("icub").model_dump(), tables))


@pytest.mark.parametrize("sink_mm", [0, *sweep(1)])
def test_the_contact_compliance_is_estimated(sink_mm):
    parameters = BRISK["parameters"] | {"ground_sink_mm": sink_mm}
    walk = simlab.record("brisk-walking", body="g1", parameters=parameters)
    assert 1e3 * calibrated_parameters(walk)[1] == pytest.approx(sink_mm, abs=0.15)


@pytest.mark.parametrize(("late", "time_offset_s"), [("imu", 0.01), ("encoders", -0.01)])
def test_the_time_offset_is_estimated(late, time_offset_s):
    walk = simlab.record(
        "brisk-walking", sensors=icub_sensors_with(**{late: {"latency_s": 0.01}}), **BRISK
    )
    assert calibrated_parameters(walk)[0] == pytest.approx(time_offset_s, abs=0.001)


@pytest.mark.sweep
def test_the_matched_tuning_models_the_delay_and_aliasing_of_a_filtered_imu():
    options = {
        "sensors": icub_sensors_with(imu={"bandwidth_hz": 400}),
        "runs": 13,
        "jobs": 1,
        **BRISK,
    }
    matched, without_delay, without_aliasing = (
        simlab.run("brisk-walking", tuning={"imu": each}, **options)[0]
        for each in ({}, {"bandwidth_hz": 0}, {"aliasing_hz": 0})
    )
    assert matched.verdict != "overconfident" and without_aliasing.verdict == "overconfident"
    assert all(0.3 < test.anees < 1.5 for test in matched.consistency.tests.values())
    assert matched.ate["velocity_mps"] < 0.9 * without_delay.ate["velocity_mps"]


def test_slip_detection_inflates_the_covariance_and_leaves_the_estimate_unchanged():
    slippery = simlab.record("slippery-walking", sensors="icub-log", parameters={"distance": 0.6})
    on, off = (
        quietly(simlab.replay, slippery, tuning={"slip": {"enabled": g}})[0] for g in (True, False)
    )
    assert on.metrics["slip"]["share"] > 0.05 and off.metrics["slip"]["share"] == 0
    assert_allclose(on.trace.estimate.position, off.trace.estimate.position, atol=1e-7)
    assert 0.2 < on.consistency.anees < 1.5 < 5 < off.consistency.anees


@pytest.mark.parametrize("body", ["icub", *sweep("g1", "talos")])
def test_the_covariance_is_steady_when_no_foot_slips(body):
    def velocity_sigma(score):
        return np.sqrt(np.trace(score.trace.estimate.covariance[:, 6:, 6:], axis1=1, axis2=2))

    walks = [simlab.record("walking", body=body, seed=seed) for seed in range(2)]
    sigmas = [velocity_sigma(simlab.replay(walk)[0]) for walk in walks]
    assert np.mean([sigma > 2 * np.median(sigma) for sigma in sigmas]) < 0.03
    # The covariance must not be steady merely because it is always inflated.
    (uninflated,) = simlab.replay(walks[0], tuning={"slip": {"enabled": False}})
    assert np.median(sigmas[0]) < 1.1 * np.median(velocity_sigma(uninflated))


@pytest.mark.sweep
def test_the_velocity_covariance_is_neither_too_small_nor_too_large_when_no_foot_slips():
    (score,) = simlab.run("walking", jobs=1)
    assert score.verdict == "consistent"
    assert 0.75 < score.consistency.tests["velocity"].anees < 1.1


def test_spikes_in_joint_velocities_are_not_detected_as_slip():
    walk = simlab.record("walking")
    encoders = walk.measurements.encoders
    spikes = 20 * (np.random.default_rng(0).random(encoders.velocity.shape) < 0.005)
    spiky = replace(
        walk.measurements, encoders=replace(encoders, velocity=encoders.velocity + spikes)
    )
    (score,) = quietly(simlab.replay, replace(walk, measurements=spiky))
    assert score.metrics["slip"]["count"] == 0 and score.ate["position_m"] < 0.015


@pytest.mark.sweep
def test_modelling_the_rolling_of_ball_feet_reduces_the_height_error(data, tmp_path):
    class Pointed(InvariantKio):
        def __init__(self, setup):
            body = copy(setup.body)
            body.sole_radii = np.zeros(2)
            super().__init__(replace(setup, body=body))

    body = simlab.robot(data / "robots/tron1/robot.urdf").body
    options = {"body": body, "parameters": {"policy": tron1_policy(data, tmp_path), "duration": 10}}
    script = ROOT / "examples/tron1/tron1.py"
    ball, point = simlab.run(script, [InvariantKio, Pointed], sensors="proprioceptive", **options)
    assert ball.verdict != "overconfident" and ball.consistency.tests["position"].anees > 0.3
    assert ball.ate["height_m"] < 0.75 * point.ate["height_m"]
    walk = simlab.record(script, **options)
    assert np.median(np.linalg.norm(walk.truth.slip_velocity[walk.truth.contact], axis=-1)) < 1e-3
    compiled, reference = simlab.replay(walk, ["invariant-kio", PlainInvariantKio])
    assert_allclose(
        reference.trace.estimate.position, compiled.trace.estimate.position, rtol=0, atol=1e-8
    )


@pytest.mark.sweep
def test_the_default_tuning_is_accurate_on_the_icub_3_and_t1_logs(data):
    third = simlab.robot(data / "icub3/model.urdf", base="chest", imu="chest_imu_acc_1x1").body
    (score,) = quietly(
        simlab.replay, data / "icub3/walking.mat", map=data / "icub/map.toml", body=third
    )
    assert score.ate["position_m"] < 0.05 and score.metrics["slip"]["share"] < 0.1
    mapping = data / "t1/map-truth.toml"
    scores = [quietly(simlab.replay, each, map=mapping)[0] for each in data.glob("t1/*.csv")]
    assert np.median([each.ate["position_m"] for each in scores]) < 0.22
    assert np.mean([each.metrics["slip"]["share"] for each in scores]) < 0.1


@pytest.mark.parametrize("sensors", ["icub", *sweep("proprioceptive")])
def test_the_filter_stays_accurate_and_consistent_when_the_feet_roll(sensors):
    ours, flat = simlab.run(
        "brisk-walking", ["invariant-kio", "ocekf"], sensors=sensors, runs=13, jobs=1, **BRISK
    )
    assert ours.verdict != "overconfident" and flat.verdict == "overconfident"
    assert all(0.3 < test.anees < 1.5 for test in ours.consistency.tests.values())
    assert ours.ate["position_m"] < 0.008 < 0.2 * flat.ate["position_m"]
    assert ours.metrics["slip"]["count"] == 0


@pytest.mark.sweep
def test_slip_detection_does_not_make_the_filter_conservative_with_a_low_noise_imu():
    (score,) = simlab.run("walking", sensors="proprioceptive", jobs=1)
    assert score.verdict == "consistent"


@pytest.mark.parametrize("timing", ["icub-log", *sweep("late encoders")])
def test_late_or_irregular_timestamps_are_not_detected_as_slip(timing):
    sensors = timing if timing == "icub-log" else icub_sensors_with(encoders={"latency_s": 0.02})
    (score,) = simlab.run("walking", sensors=sensors, jobs=1)
    assert score.metrics["slip"]["share"] < 0.005 and score.ate["position_m"] < 0.008


@pytest.mark.sweep
def test_a_level_floor_reduces_the_height_error_and_leaves_the_rest_unobservable():
    options = {"runs": 6, "jobs": 1, "sensors": "proprioceptive", **BRISK}
    tilted = {"prior": {"accelerometer_bias": 0.3, "tilt_deg": 2.0}}
    free, held = (
        simlab.run(
            "brisk-walking", tuning=tilted | {"stance": {"level_floor_m": sigma}}, **options
        )[0]
        for sigma in (0.0, 0.001)
    )
    assert held.ate["height_m"] < 0.6 * free.ate["height_m"] and held.verdict != "overconfident"
    assert not any(each.shrinks for each in held.unobservable.values())


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "limits"), [("g1", (0.5, 0.06, 0.011)), ("h1", (1.0, 0.09, 0.018))]
)
def test_the_mujoco_logs_are_tracked_with_contact_from_torques_or_kinematics(
    mujoco_log, name, limits
):
    log = mujoco_log(name)
    bare = replace(log, measurements=replace(log.measurements, feet=None))
    result = simlab.replay(bare)
    errors = [result[0].ate[key] for key in ("rotation_deg", "position_m", "velocity_mps")]
    assert result.settings["contact"] == "torques" and (np.array(errors) < limits).all()
    assert 0.97 < simlab.replay(log, contact="torques")[0].metrics["contact"]["agreement"] < 1
    trace = simlab.replay(bare, contact="kinematics")[0].trace
    assert np.linalg.norm(trace.base.position[-1] - trace.truth.base.position[-1]) < 0.03 * 13
