"""Tests of the contact detectors and of how the harness chooses and checks them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.harness.registry import BUILTIN_ESTIMATORS
from simlab.motion import plan_walk
from simlab.records.sensor_spec import SensorSpec

LEGGED = [
    name
    for name in BUILTIN_ESTIMATORS
    if not any(
        each in name
        for each in ("wearable", "landmark", "feet", "dead", "centroidal", "tilt", "kio-odometry")
    )
]


@pytest.fixture(scope="module")
def walk():
    sensors = {"name": "proprioceptive", "base": "proprioceptive", "imu": {"attitude": {}}}
    return simlab.record("walking", sensors=sensors, parameters={"distance": 0.3})


def with_torques(recording, torque):
    encoders = replace(recording.measurements.encoders, torque=torque)
    return replace(recording, measurements=replace(recording.measurements, encoders=encoders))


class Spy:
    def __init__(self, setup):
        self.inner = simlab.estimators.InvariantKio(setup)

    def run(self, samples):
        Spy.samples = samples
        return self.inner.run(samples)


def test_exact_torques_give_the_true_wrenches_with_the_imu_above_a_moving_waist():
    exact = {"rate_hz": 500}
    sensors = {"imu": exact, "encoders": exact | {"torque": {}}, "feet": {"enabled": False}}
    options = {"body": "talos", "truth": "ideal", "parameters": {"duration": 3}}
    recording = simlab.record("torso-motion", sensors=SensorSpec.model_validate(sensors), **options)
    simlab.replay(recording, Spy)
    assert_allclose(Spy.samples.wrench, recording.truth.wrench, atol=0.02 * recording.body.weight)
    assert_allclose(Spy.samples.wrench[..., 3:5], recording.truth.wrench[..., 3:5], atol=2.0)


@pytest.mark.sweep
@pytest.mark.parametrize("source", ["torques", "kinematics"])
def test_every_legged_estimator_runs_without_foot_sensors(walk, source):
    result = simlab.replay(walk if source == "torques" else with_torques(walk, None), LEGGED)
    assert result.settings["contact"] == source
    assert result[0].metrics["contact"]["agreement"] > 0.9
    assert all(score.ate["position_m"] < 0.02 for score in result)


@pytest.mark.parametrize("factor", [0.0, -1.0, 0.1])
def test_logged_torques_that_do_not_support_the_bodys_weight_are_not_used(walk, factor):
    log = replace(with_torques(walk, factor * walk.measurements.encoders.torque), sensors=None)
    with pytest.warns(simlab.SimlabWarning, match="the feet carry .* from kinematics instead"):
        assert simlab.replay(log).settings["contact"] == "kinematics"


def test_the_output_names_the_source_and_a_users_detector_replaces_it(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import simlab\nclass Both:\n    def __init__(self, setup): pass\n"
        "    def detect(self, s): return simlab.Contacts([[True, True]] * len(s))\n"
    )
    run = ("run", "walking", "--sensors", "proprioceptive", "--set", "distance=0.3", "--runs", 1)
    assert "Contact is from torques, and agrees with ground truth in 9" in cli(*run)[1]
    mine = cli.json(*run, "--contact", f"{tmp_path}/mine.py:Both")
    assert mine["contact"] == "Both" and mine["results"][0]["contact"]["recall"] == 1
    assert "needs the feet's forces" in cli.refuses(*run, "--contact", "wrenches")
    assert "Did you mean 'torques'" in cli.refuses(*run, "--contact", "torque")


@pytest.mark.parametrize(
    ("detect", "words"),
    [
        (lambda s: np.ones((len(s), 2), bool), "must return simlab.Contacts"),
        (lambda s: simlab.Contacts(np.full((len(s), 2), 0.7)), "must be true or false"),
        (lambda s: simlab.Contacts(np.ones((len(s), 2)), np.ones(6)), "wrench must be finite"),
        (lambda s: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_the_error_for_an_invalid_detector_names_it(walk, detect, words):
    bad = type("Bad", (), {"__init__": lambda *_: None, "detect": staticmethod(detect)})
    with pytest.raises(simlab.InputError, match=f"contact detector Bad.*{words}"):
        simlab.replay(walk, contact=bad)


@pytest.mark.sweep
def test_the_torque_sensors_errors_have_their_stated_sizes(icub):
    scene = simlab.Scene(plan_walk(icub, [(0.1, 0)]))

    @simlab.scenario
    def planned(body):
        return scene

    def torques(**errors):
        spec = SensorSpec.model_validate({"encoders": {"torque": errors}})
        recordings = [simlab.record(planned, truth="ideal", sensors=spec, seed=k) for k in range(4)]
        return np.array([each.measurements.encoders.torque for each in recordings]), recordings[
            0
        ].truth

    exact, truth = torques()
    assert_allclose(exact[0], truth.joint_torques, atol=1e-9)
    errors = torques(noise=0.5, offset=2.0)[0] - exact
    assert errors.std(axis=1).mean() == pytest.approx(0.5, rel=0.05)
    assert errors.mean(axis=1).std() == pytest.approx(2.0, rel=0.3)
    assert (torques(gain_error=0.1)[0][:, 50] / exact[:, 50]).std() == pytest.approx(0.1, rel=0.3)
    moving = np.abs(truth.joint_velocities) > 0.2
    assert_allclose(
        (torques(friction=0.7)[0] - exact)[0][moving],
        0.7 * np.sign(truth.joint_velocities[moving]),
        0.01,
    )
