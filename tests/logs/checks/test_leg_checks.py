"""Checks of the legs against the IMU and the body model, in logs without ground truth."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from conftest import sweep
from tabled import LEFT_LEG, RIGHT_LEG, quietly, said

import simlab
from simlab.experiments.sources import open_source
from simlab.logs.alignment.time_offsets import remove_stream_offset
from simlab.logs.checks.log_checks import diagnose_log

BRISK = {"body": "g1", "parameters": {"distance": 3.0}}
FOR_ROBOTS = [
    name
    for name in simlab.available()["scenarios"]
    if not name.startswith("human") and not simlab.load_scenario(name).needed_files
]
POLICIES = ["unitree-g1", "unitree-h1", "playground-g1", "rl-lab-g1", "booster-t1"]


@pytest.fixture
def tables(tables):
    del tables["truth"], tables.map["truth"]
    return tables


def exported(recording, folder):
    """Export a log, and return it with a log map that omits the ground truth."""
    simlab.export(recording, "csv", folder)
    mapping = tomllib.loads((folder / "map.toml").read_text())
    no_truth = {key: value for key, value in mapping.items() if "truth" not in key}
    (folder / "no_truth.toml").write_text(tomli_w.dumps(no_truth))
    return folder, folder / "no_truth.toml"


def advised_delay(text, stream):
    (value,) = re.findall(rf"Add (\S+) to time_offset_s under \[{stream}\]", text)
    return -float(value)


@pytest.mark.parametrize("delay", [0.015, *sweep(0.01, 0.06, 0.3, -0.1)])
def test_late_encoders_are_diagnosed_and_synchronised_on_a_slow_walk(tables, tmp_path, delay):
    tables["encoders"][:, 0] += delay
    assert advised_delay(said(tables.replay("dead-reckoning")), "encoders") == pytest.approx(
        delay, abs=0.005
    )
    simlab.sync(tables.folder, out=tmp_path / "synced.toml")
    written = tomllib.loads((tmp_path / "synced.toml").read_text())
    assert written["encoders"]["time_offset_s"] == pytest.approx(-delay, abs=0.005)
    assert not written["feet"].get("time_offset_s")


@pytest.mark.sweep
@pytest.mark.parametrize("delay", [0.01, 0.015, 0.06, 0.3])
@pytest.mark.parametrize("log", ["real", "brisk", "mujoco"])
def test_late_encoders_are_diagnosed_on_other_gaits(data, mujoco_log, log, delay):
    if log == "real":
        recording = open_source(data / "icub/walking.mat", data / "icub/map.toml", "icub")
    else:
        recording = mujoco_log("g1") if log == "mujoco" else simlab.record("brisk-walking", **BRISK)
    late = remove_stream_offset(replace(recording, truth=None), "encoders", -delay)
    (diagnosis,) = diagnose_log(late)
    assert advised_delay(diagnosis.message, "encoders") == pytest.approx(delay, abs=0.005)


@pytest.mark.sweep
def test_latency_and_jitter_are_synchronised_on_a_gait_with_rolling_feet(cli, tmp_path):
    late = {"encoders": {"latency_s": 0.03, "jitter_s": 0.003}, "feet": {"latency_s": 0.03}}
    walk = simlab.record("brisk-walking", sensors={"base": "icub"} | late, **BRISK)
    (log, no_truth), fixed_offset = exported(walk, tmp_path), {"imu": {"time_offset_std_s": 0}}
    synced, before = (
        cli.json("sync", log, "--map", no_truth, "--out", no_truth),
        quietly(simlab.replay, log, tuning=fixed_offset),
    )
    for stream in late:
        assert advised_delay(said(before), stream) == pytest.approx(0.03, abs=0.005)
        assert synced[stream]["time_offset_s"]["value"] == pytest.approx(-0.03, abs=0.005)
    quietly(simlab.sync, log, out=log / "synced.toml")
    after = quietly(simlab.replay, log, map=log / "synced.toml", tuning=fixed_offset)
    assert "time_offset_s" not in said(after)
    assert after[0].ate["velocity_mps"] < before[0].ate["velocity_mps"] / 3


@pytest.mark.sweep
def test_a_parallel_ankles_motor_angles_are_diagnosed(tables):
    rows = tables["encoders"]
    for pitch in (5, 11, 17, 23):
        rows[:, pitch : pitch + 2] = rows[:, pitch : pitch + 2] @ [[-1, -2], [1, -1]]
    text = said(tables.replay("dead-reckoning"))
    assert re.search("r_ankle_roll.* l_ankle_roll went past the model's limits", text)
    assert "parallel ankle" in text and "Set " not in text


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "one", "other", "sign", "words"),
    [
        ("encoders", [4, 16], [4, 16], -1, 'Set reversed = ["r_knee"]'),
        ("encoders", RIGHT_LEG, LEFT_LEG, 1, "The left and the right leg are swapped"),
        ("feet", [1], [2], 1, "The left and the right foot are swapped"),
    ],
)
def test_a_wrong_sign_or_order_is_diagnosed(tables, name, one, other, sign, words):
    rows = sign * tables[name]
    tables[name][:, other], tables[name][:, one] = rows[:, one], rows[:, other]
    assert words in said(tables.replay("dead-reckoning"))


@pytest.mark.sweep
def test_legs_without_a_stance_foot_are_diagnosed(tables):
    rows = tables["encoders"]
    rows[:, [1, 2, 7, 8]] += 0.1 * np.sin(9 * rows[:, :1] + np.array([0, 1.6, 2, 3.6]))
    del tables.map["encoders"]["velocity"]
    assert re.search("in stance|throughout stance", said(tables.replay("dead-reckoning")))


def assert_no_warning(recording, folder):
    log, no_truth = exported(recording, folder)
    for mapping in (None, no_truth):
        assert not quietly(simlab.replay, log, map=mapping).warnings


@pytest.mark.sweep
@pytest.mark.parametrize("body", simlab.available()["robots"])
@pytest.mark.parametrize("scenario", FOR_ROBOTS)
def test_a_clean_export_raises_no_warning(tmp_path, scenario, body):
    if scenario == "falling" and not simlab.load_body(body).contacts:
        pytest.skip("A body without contact shapes cannot lie on the ground.")
    assert_no_warning(simlab.record(scenario, body=body), tmp_path)


@pytest.mark.sweep
@pytest.mark.parametrize("sensors", ["icub", "proprioceptive"])
@pytest.mark.parametrize("name", POLICIES)
def test_a_clean_export_of_a_policy_raises_no_warning(data, h1, tmp_path, name, sensors):
    body = {"h1": h1, "t1": data / "robots/t1/legs.toml"}.get(name[-2:], "g1")
    parameters = {"policy": data / "policies" / name / "policy.toml"}
    walk = quietly(
        simlab.record, "policy-walking", body=body, sensors=sensors, parameters=parameters
    )
    assert_no_warning(walk, tmp_path)


@pytest.mark.parametrize("name", ["walking", *sweep("com-sinusoid")])
def test_real_logs_without_ground_truth_raise_no_warning(data, tmp_path, name):
    text = (data / "icub/map.toml").read_text()
    (tmp_path / "map.toml").write_text(text[: text.index("[truth]")])
    log = data / "icub" / f"{name}.mat"
    assert not quietly(simlab.replay, log, map=tmp_path / "map.toml", body="icub").warnings
