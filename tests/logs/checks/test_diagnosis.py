"""The rules by which a correction is advised, and the faults that once got wrong advice."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from conftest import sweep
from planted_faults import run_trial
from scipy.spatial.transform import Rotation
from tabled import Tables, said

import simlab
from simlab.experiments.sources import MappedLog
from simlab.logs.checks.corrections import change
from simlab.logs.checks.diagnosis import Comparison, diagnose
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.log_checks import diagnose_log
from simlab.records.measurements import slice_stream
from simlab.records.truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")


def subtract(amount, advice=None, effect=""):
    advice = f"Subtract {amount}." if advice is None else advice
    return change("imu", "gyroscope", lambda rate: rate - amount, advice, effect)


def distance_from(target, *candidates, limit=0.3):
    """Return a comparison of the gyroscope's reading with a constant."""

    def measure(excerpt):
        return np.abs(excerpt.sample("imu", excerpt["imu"].gyroscope)[..., 0] - target).mean(axis=1)

    return Comparison(
        measure, ("imu",), 0.01, limit, "It is {value:g} off.", [lambda _: candidates]
    )


@pytest.fixture
def messages(turning_walk):
    """Return a function that diagnoses a gyroscope that reads 1, from the time `start` on."""

    def run(*comparisons, start=0.0):
        excerpt = Excerpt.from_recording(turning_walk)
        rate = np.outer(excerpt["imu"].time >= start, np.ones(3))
        diagnoses, _ = diagnose(excerpt.with_fields("imu", gyroscope=rate), comparisons)
        return [diagnosis.message for diagnosis in diagnoses]

    return run


UNEXPLAINED = ["It is 1 off. No correction that simlab tried explains this."]


def test_the_correction_that_clearly_leads_is_advised(messages):
    assert messages(distance_from(0, subtract(0.8), subtract(1), subtract(-1))) == [
        "It is 1 off. Subtract 1."
    ]


def test_a_correction_must_remove_most_of_the_disagreement(messages):
    assert messages(distance_from(0, subtract(0.2), limit=0.9)) == UNEXPLAINED


def test_a_correction_must_leave_the_sources_in_agreement(messages):
    assert messages(distance_from(0, subtract(0.65))) == UNEXPLAINED


def test_two_explanations_that_fit_equally_well_give_no_advice_unless_their_effect_is_the_same(
    messages,
):
    assert messages(distance_from(0, subtract(0.9), subtract(1.1))) == UNEXPLAINED
    equivalent = subtract(0.9, effect="bias"), subtract(1.09, effect="bias")
    assert messages(distance_from(0, *equivalent)) == ["It is 1 off. Subtract 0.9."]


def test_a_correction_must_beat_its_control(messages):
    assert messages(distance_from(0, subtract(0.9), subtract(1.1, advice=""))) == UNEXPLAINED


def test_a_correction_must_not_break_another_comparison(messages):
    assert messages(distance_from(0, subtract(1)), distance_from(1)) == UNEXPLAINED


def test_a_fault_in_only_part_of_the_log_gets_its_time_and_no_advice(messages):
    (message,) = messages(distance_from(0, subtract(1)), start=2.6)
    assert "first seen between t = 3 and 5 s. No correction" in message


@pytest.fixture(scope="module")
def curve():
    """Return a brisk walk that turns far enough for world axes to differ from the IMU's."""
    return simlab.record(
        "brisk-walking", body="icub", parameters={"distance": 4.0, "turn_deg": 120}
    )


@pytest.mark.sweep
@pytest.mark.parametrize("has_truth", [True, False])
def test_a_gyroscope_in_world_axes_is_named_and_sync_writes_no_offset(curve, tmp_path, has_truth):
    tables, truth = Tables(curve, tmp_path / "log"), curve.truth
    imu_rotation = truth.imu.resampled(truth.time, tables["imu"][:, 0]).rotation
    tables["imu"][:, 4:] = Rotation.from_matrix(imu_rotation).apply(tables["imu"][:, 4:])
    if not has_truth:
        del tables["truth"], tables.map["truth"]
    (warning,) = tables.replay("dead-reckoning").warnings
    assert "The gyroscope is in world axes" in warning
    synced = simlab.sync(tables.folder, out=tmp_path / "synced.toml")
    assert "world axes" in said(synced)
    assert not re.search("time_offset_s|marker_", (tmp_path / "synced.toml").read_text())


@pytest.mark.parametrize("has_feet", [True, False])
def test_a_robot_on_a_gantry_gets_only_the_finding_that_its_legs_are_still(tables, has_feet):
    rng = np.random.default_rng(0)
    for name, still in (
        ("imu", [*tables["imu"][0, 1:4], 0, 0, 0]),
        ("encoders", tables["encoders"][0, 1:]),
        ("feet", 0),
    ):
        tables[name][:, 1:] = still + rng.normal(0, 3e-4, tables[name][:, 1:].shape)
    tables["truth"][:, 1:] = tables["truth"][0, 1:]
    tables["truth"][:, 1] += 0.3 * tables["truth"][:, 0]
    if not has_feet:
        del tables["feet"], tables.map["feet"]
    (warning,) = tables.replay("dead-reckoning").warnings
    assert "the legs under [encoders] stay still while the base under [truth] moves" in warning
    assert "Set " not in warning and "time_offset_s" not in warning


def test_one_joint_with_a_wrong_gain_is_not_taken_for_degrees(tables):
    tables["encoders"][50:, [4, 16]] *= 4
    text = said(tables.replay("dead-reckoning"))
    assert "r_knee" in text and "Set " not in text


def test_forces_that_were_zeroed_under_load_are_named_as_an_offset(tables):
    tables["feet"][:, 1:] -= 170
    (warning,) = tables.replay("dead-reckoning").warnings
    assert re.search(r"an offset of -17\d N on the left and -17\d N on the right", warning)


def test_accelerations_that_are_too_large_are_reported_although_gravity_is_right(
    tables, turning_walk
):
    truth = turning_walk.truth
    gravity = 9.80665 * truth.imu.resampled(truth.time, tables["imu"][:, 0]).rotation[:, 2]
    tables["imu"][:, 1:4] = gravity + 4 * (tables["imu"][:, 1:4] - gravity)
    (warning,) = tables.replay("dead-reckoning").warnings
    assert re.search(r"the accelerometer under \[imu\] disagrees with the .*motion", warning)


@pytest.mark.sweep
def test_advice_builds_on_the_values_that_the_log_map_already_has(tables):
    tables["encoders"][:, [1, 13, 4, 16]] *= -1
    tables.move_markers((0, 0, 50))
    tables.map["encoders"]["reversed"] = ["r_hip_pitch"]
    tables.map["truth"]["marker_rpy_deg"] = [0, 0, 20]
    text = said(tables.replay("dead-reckoning"))
    assert 'reversed = ["r_hip_pitch", "r_knee"]' in text
    assert float(re.search(r"marker_rpy_deg = \[.*, (\S+)\]", text)[1]) == pytest.approx(
        50, abs=0.5
    )


@pytest.mark.parametrize(
    "pairs",
    [
        [("LeftLowerLeg", "RightLowerLeg")],
        [("LeftFoot", "RightFoot")],
        [("LeftUpperLeg", "LeftLowerLeg")],
        [(f"Left{part}", f"Right{part}") for part in ("UpperLeg", "LowerLeg", "Foot")],
    ],
)
def test_swapped_imus_of_a_suit_are_named(data, pairs):
    clip = {"file": data / "clips/walk-07_03.bvh"}
    walk = simlab.record("human-clip", sensors="suit-legs", parameters=clip)
    assert diagnose_log(walk) == []
    names, suit = list(walk.body.suit), walk.measurements.suit
    for one, other in ([names.index(name) for name in pair] for pair in pairs):
        for values in (suit.rotation, suit.accelerometer, suit.gyroscope):
            values[:, [one, other]] = values[:, [other, one]]
    (diagnosis,) = diagnose_log(walk)
    assert f"swapped: {', '.join(' with '.join(pair) for pair in pairs)}." in diagnosis.message


def thinned(recording, step, phase):
    streams, truth, rows = recording.measurements, recording.truth, slice(phase, None, step)
    fewer = {name: slice_stream(getattr(streams, name), rows) for name in streams.streams}
    return replace(
        recording,
        measurements=replace(streams, **fewer),
        truth=Truth(truth.time[rows], truth.base[rows]),
    )


@pytest.mark.parametrize("name", ["jump", *sweep("run", "kick", "get-up-1", "get-up-2")])
def test_an_agile_log_gets_no_diagnosis_even_at_50_hz(data, name):
    log = MappedLog.open(data / f"agile/{name}.mat", data / "agile/map.toml").read(None)
    for recording, has_truth in product([log, thinned(log, 10, 0)], [True, False]):
        assert diagnose_log(recording if has_truth else replace(recording, truth=None)) == []


@pytest.mark.sweep
def test_planted_faults_get_no_wrong_advice_and_most_harmful_ones_are_named(data):
    """The manual's table has ten times as many trials, with other seeds."""
    trials = [run_trial(seed, data) for seed in range(60)]
    harmful = [trial for trial in trials if trial.doubles_error]
    assert [trial for trial in trials if trial.advice_is_wrong] == []
    assert sum(trial.has_advice for trial in trials) >= 10 and len(harmful) >= 15
    assert np.mean([trial.is_named for trial in harmful]) >= 0.9
