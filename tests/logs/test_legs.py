"""The legs against the IMU and the body, in logs that have no truth."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from conftest import sweep
from tabled import quietly, said

import simlab
from simlab.experiments.sources import open_source
from simlab.logs.alignment.time_offsets import remove_stream_delay
from simlab.logs.checks.legs import check_legs

BRISK = {"body": "g1", "parameters": {"distance": 3.0}}
FOR_ROBOTS = [
    name for name in simlab.available()["scenarios"] if not name.startswith(("human", "policy"))
]
POLICIES = ["unitree-g1", "unitree-h1", "playground-g1", "rl-lab-g1", "booster-t1"]


@pytest.fixture
def tables(tables):
    del tables["truth"], tables.map["truth"]
    return tables


def exported(recording, folder):
    """The log, and its map without the truth."""
    simlab.export(recording, "csv", folder)
    mapping = tomllib.loads((folder / "map.toml").read_text())
    blind = {key: value for key, value in mapping.items() if "truth" not in key}
    (folder / "blind.toml").write_text(tomli_w.dumps(blind))
    return folder, folder / "blind.toml"


def named(text, stream):
    (value,) = re.findall(rf"Add (\S+) to time_offset_s under \[{stream}\]", text)
    return -float(value)


@pytest.mark.parametrize("delay", [0.015, *sweep(0.01, 0.06, 0.3, -0.1)])
def test_late_encoders_on_a_slow_walk(tables, tmp_path, delay):
    tables["encoders"][:, 0] += delay
    assert named(said(tables.replay("dead-reckoning")), "encoders") == pytest.approx(
        delay, abs=0.005
    )
    simlab.sync(tables.folder, out=tmp_path / "synced.toml")
    written = tomllib.loads((tmp_path / "synced.toml").read_text())
    assert written["encoders"]["time_offset_s"] == pytest.approx(-delay, abs=0.005)
    assert not written["feet"].get("time_offset_s")


@pytest.mark.sweep
@pytest.mark.parametrize("delay", [0.01, 0.015, 0.06, 0.3])
@pytest.mark.parametrize("log", ["real", "brisk", "mujoco"])
def test_late_encoders_on_other_gaits(data, mujoco_log, log, delay):
    if log == "real":
        recording = open_source(data / "icub/walking.mat", data / "icub/map.toml", "icub")
    else:
        recording = mujoco_log("g1") if log == "mujoco" else simlab.record("brisk-walking", **BRISK)
    doubts, _ = check_legs(remove_stream_delay(replace(recording, truth=None), "encoders", -delay))
    assert len(doubts) == 1 and named(doubts[0], "encoders") == pytest.approx(delay, abs=0.005)


@pytest.mark.sweep
def test_streams_that_are_stamped_on_receipt_by_feet_that_roll(cli, tmp_path):
    late = {"encoders": {"latency_s": 0.03, "jitter_s": 0.003}, "feet": {"latency_s": 0.03}}
    walk = simlab.record("brisk-walking", sensors={"base": "icub"} | late, **BRISK)
    (log, blind), unlearned = exported(walk, tmp_path), {"imu": {"time_offset_std_s": 0}}
    found, before = (
        cli.json("sync", log, "--map", blind, "--out", blind),
        quietly(simlab.replay, log, tuning=unlearned),
    )
    for stream in late:
        assert named(said(before), stream) == pytest.approx(0.03, abs=0.005)
        assert found[stream]["time_offset_s"]["value"] == pytest.approx(-0.03, abs=0.005)
    quietly(simlab.sync, log, out=log / "synced.toml")
    after = quietly(simlab.replay, log, map=log / "synced.toml", tuning=unlearned)
    assert "time_offset_s" not in said(after)
    assert after[0].ate["velocity_mps"] < before[0].ate["velocity_mps"] / 3


def test_a_parallel_ankles_cranks_are_not_taken_for_its_joints(tables):
    rows = tables["encoders"]
    for pitch in (5, 11, 17, 23):
        rows[:, pitch : pitch + 2] = rows[:, pitch : pitch + 2] @ [[-1, -2], [1, -1]]
    text = said(tables.replay("dead-reckoning"))
    assert re.search(r"standing soles tilt against gravity by \d\d° on the left and \d\d°", text)
    assert re.search("past the model's limits: .*r_ankle_roll .*l_ankle_roll", text)


@pytest.mark.parametrize(
    ("name", "one", "other", "sign", "words"),
    [
        ("encoders", [4, 16], [4, 16], -1, 'Set reversed = ["r_knee"]'),
        ("encoders", [*range(1, 7)], [*range(7, 13)], 1, "the left and the right leg are swapped"),
        ("feet", [1], [2], 1, "the left and the right foot are swapped"),
    ],
)
def test_a_wrong_sign_or_order(tables, name, one, other, sign, words):
    rows = sign * tables[name]
    tables[name][:, other], tables[name][:, one] = rows[:, one], rows[:, other]
    assert words in said(tables.replay("dead-reckoning"))


def test_legs_in_which_no_foot_stands(tables):
    rows = tables["encoders"]
    rows[:, [1, 2, 7, 8]] += 0.1 * np.sin(9 * rows[:, :1] + np.array([0, 1.6, 2, 3.6]))
    assert "no foot stands still" in said(tables.replay("dead-reckoning"))


def raises_no_warning(recording, folder):
    log, blind = exported(recording, folder)
    for mapping in (None, blind):
        assert not quietly(simlab.replay, log, map=mapping).warnings


@pytest.mark.sweep
@pytest.mark.parametrize("body", simlab.available()["robots"])
@pytest.mark.parametrize("scenario", FOR_ROBOTS)
def test_a_clean_export_raises_no_warning(tmp_path, scenario, body):
    raises_no_warning(simlab.record(scenario, body=body), tmp_path)


@pytest.mark.sweep
@pytest.mark.parametrize("sensors", ["icub", "proprioceptive"])
@pytest.mark.parametrize("name", POLICIES)
def test_nor_does_a_policys(data, h1, tmp_path, name, sensors):
    body = {"h1": h1, "t1": data / "robots/t1/legs.toml"}.get(name[-2:], "g1")
    parameters = {"policy": data / "policies" / name / "policy.toml"}
    walk = quietly(
        simlab.record, "policy-walking", body=body, sensors=sensors, parameters=parameters
    )
    raises_no_warning(walk, tmp_path)


@pytest.mark.parametrize("name", ["walking", *sweep("com-sinusoid")])
def test_nor_do_the_real_recordings_without_their_truth(data, tmp_path, name):
    text = (data / "icub/map.toml").read_text()
    (tmp_path / "map.toml").write_text(text[: text.index("[truth]")])
    log = data / "icub" / f"{name}.mat"
    assert not quietly(simlab.replay, log, map=tmp_path / "map.toml", body="icub").warnings
