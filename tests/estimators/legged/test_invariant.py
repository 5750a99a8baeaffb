"""The default filter: feet that roll, slip, late stamps, and its plain twin."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import sweep
from invariant_kio import PlainInvariantKio
from numpy.testing import assert_allclose
from tabled import quietly

import simlab
from simlab.records.specification import SensorSpec
from simlab.sensors.catalogue import load_sensors
from simlab.support.config import merged

BRISK = {"body": "g1", "parameters": {"distance": 1.9}}


def test_the_plain_twin_agrees(real):
    slippery = simlab.record("slippery-walking", sensors="icub-log", parameters={"distance": 0.6})
    names = ["invariant-kio", PlainInvariantKio]
    on_ice = quietly(simlab.replay, slippery, names)
    assert 0 < on_ice[0].metrics["slip"]["share"] < 1
    for result in (
        on_ice,
        simlab.replay(simlab.record("brisk-walking", **BRISK), names),
        real("walking", names),
    ):
        fast, plain = (score.trace.estimate for score in result)
        for name in ("position", "rotation", "velocity", "covariance", "slipping"):
            assert_allclose(getattr(plain, name), getattr(fast, name), rtol=0, atol=1e-8)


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
    late = merged(load_sensors("icub").model_dump(), {"encoders": {"latency_s": 0.02}})
    sensors = timing if timing == "icub-log" else SensorSpec.model_validate(late)
    (score,) = simlab.run("walking", sensors=sensors, jobs=1)
    assert score.metrics["slip"]["count"] == 0 and score.ate["position_m"] < 0.008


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
