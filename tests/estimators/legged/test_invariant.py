"""The default filter: feet that roll, slip, late stamps, and its plain twin."""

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


def test_the_plain_twin_agrees(real):
    slippery = simlab.record("slippery-walking", sensors="icub-log", parameters={"distance": 0.6})
    names = ["invariant-kio", PlainInvariantKio]
    on_ice = quietly(simlab.replay, slippery, names)
    assert 0 < on_ice[0].metrics["slip"]["share"] < 1
    for result in (
        on_ice,
        simlab.replay(simlab.record("brisk-walking", **BRISK), names),
        quietly(simlab.replay, simlab.record("brisk-walking", realistic=True, **BRISK), names),
        real("walking", names),
    ):
        fast, plain = (score.trace.estimate for score in result)
        for name in ("position", "rotation", "velocity", "covariance", "slipping"):
            assert_allclose(getattr(plain, name), getattr(fast, name), rtol=0, atol=1e-8)


def learned(recording, tuning=None):
    """The lag and the give that the filter ends with."""
    made = []

    class Kept(InvariantKio):
        def __init__(self, setup):
            super().__init__(setup)
            made.append(self)

    quietly(simlab.replay, recording, Kept, tuning=tuning)
    return made[-1]._own[0].state.vectors[-1, :2]


def changed(**tables):
    return SensorSpec.model_validate(merge_tables(load_sensors("icub").model_dump(), tables))


@pytest.mark.parametrize("sink_mm", [0, 1])
def test_it_learns_how_far_the_ground_gives(sink_mm):
    parameters = BRISK["parameters"] | {"ground_sink_mm": sink_mm}
    walk = simlab.record("brisk-walking", body="g1", parameters=parameters)
    assert 1e3 * learned(walk)[1] == pytest.approx(sink_mm, abs=0.15)


@pytest.mark.parametrize(("late", "lag_s"), [("imu", 0.01), ("encoders", -0.01)])
def test_it_learns_how_late_the_imu_is(late, lag_s):
    walk = simlab.record("brisk-walking", sensors=changed(**{late: {"latency_s": 0.01}}), **BRISK)
    assert learned(walk)[0] == pytest.approx(lag_s, abs=0.001)


def test_matched_knows_what_a_bandwidth_does():
    options = {"sensors": changed(imu={"bandwidth_hz": 400}), "runs": 13, "jobs": 1, **BRISK}
    told, untold, unshaken = (
        simlab.run("brisk-walking", tuning={"imu": each}, **options)[0]
        for each in ({}, {"bandwidth_hz": 0}, {"aliasing_hz": 0})
    )
    assert told.verdict != "overconfident" and unshaken.verdict == "overconfident"
    assert all(0.3 < test.anees < 1.5 for test in told.consistency.tests.values())
    assert told.ate["velocity_mps"] < 0.9 * untold.ate["velocity_mps"]


def test_an_alarm_of_slip_costs_confidence_and_no_accuracy():
    slippery = simlab.record("slippery-walking", sensors="icub-log", parameters={"distance": 0.6})
    on, off = (
        quietly(simlab.replay, slippery, tuning={"slip": {"enabled": g}})[0] for g in (True, False)
    )
    assert on.metrics["slip"]["share"] > 0.05 and off.metrics["slip"]["share"] == 0
    assert_allclose(on.trace.estimate.position, off.trace.estimate.position, atol=1e-7)
    assert 0.2 < on.consistency.anees < 1.5 < 5 < off.consistency.anees


def test_spikes_in_joint_velocities_are_no_slip():
    walk = simlab.record("walking")
    encoders = walk.measurements.encoders
    spikes = 20 * (np.random.default_rng(0).random(encoders.velocity.shape) < 0.005)
    spiky = replace(
        walk.measurements, encoders=replace(encoders, velocity=encoders.velocity + spikes)
    )
    (score,) = quietly(simlab.replay, replace(walk, measurements=spiky))
    assert score.metrics["slip"]["count"] == 0 and score.ate["position_m"] < 0.015


@pytest.mark.sweep
def test_ball_feet_roll(data, tmp_path):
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
    fast, plain = simlab.replay(walk, ["invariant-kio", PlainInvariantKio])
    assert_allclose(plain.trace.estimate.position, fast.trace.estimate.position, rtol=0, atol=1e-8)


@pytest.mark.sweep
def test_the_icub_3_and_the_t1_under_the_default_tuning(data):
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
def test_feet_that_roll_cost_neither_accuracy_nor_honesty(sensors):
    ours, flat = simlab.run(
        "brisk-walking", ["invariant-kio", "ocekf"], sensors=sensors, runs=13, jobs=1, **BRISK
    )
    assert ours.verdict != "overconfident" and flat.verdict == "overconfident"
    assert all(0.3 < test.anees < 1.5 for test in ours.consistency.tests.values())
    assert ours.ate["position_m"] < 0.008 < 0.2 * flat.ate["position_m"]
    assert ours.metrics["slip"]["count"] == 0


@pytest.mark.sweep
def test_watching_for_slides_does_not_pad_the_covariance_of_a_quiet_imu():
    (score,) = simlab.run("walking", sensors="proprioceptive", jobs=1)
    assert score.verdict == "consistent"


@pytest.mark.parametrize("timing", ["icub-log", "late encoders"])
def test_late_or_irregular_stamps_are_no_slip(timing):
    sensors = timing if timing == "icub-log" else changed(encoders={"latency_s": 0.02})
    (score,) = simlab.run("walking", sensors=sensors, jobs=1)
    assert score.metrics["slip"]["share"] < 0.005 and score.ate["position_m"] < 0.008


def test_a_level_floor_holds_the_height_and_nothing_else():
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


@pytest.mark.parametrize(
    ("name", "limits"), [("g1", (0.5, 0.06, 0.011)), *sweep(("h1", (1.0, 0.09, 0.018)))]
)
def test_the_mujoco_logs_from_torques_alone_and_from_kinematics(mujoco_log, name, limits):
    log = mujoco_log(name)
    bare = replace(log, measurements=replace(log.measurements, feet=None))
    result = simlab.replay(bare)
    found = [result[0].ate[key] for key in ("rotation_deg", "position_m", "velocity_mps")]
    assert result.settings["contact"] == "torques" and (np.array(found) < limits).all()
    assert 0.97 < simlab.replay(log, contact="torques")[0].metrics["contact"]["agreement"] < 1
    trace = simlab.replay(bare, contact="kinematics")[0].trace
    assert np.linalg.norm(trace.base.position[-1] - trace.truth.base.position[-1]) < 0.03 * 13
