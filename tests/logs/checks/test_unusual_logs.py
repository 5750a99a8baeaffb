"""Unusual but valid logs raise no false warning, and advice builds on what the log map states."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import sweep

import simlab
from simlab.experiments.sources import open_source
from simlab.logs.checks.channel_faults import Channel
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.health import describe_channel_faults
from simlab.logs.checks.log_checks import diagnose_log
from simlab.records.measurements import slice_stream
from simlab.support.messages import collect_warnings, collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")


def load_warnings(tables):
    with collect_warnings():
        simlab.load_log(tables.write())
        return "\n".join(collected_warnings())


def diagnose_with(recording, **streams):
    """Return the messages about a recording in which some streams are replaced."""
    changed = replace(recording, measurements=replace(recording.measurements, **streams))
    return "\n".join(diagnosis.message for diagnosis in diagnose_log(changed))


def diagnose_rows(recording, select):
    """Return the messages about the rows whose times `select` accepts."""
    streams = {
        name: getattr(recording.measurements, name) for name in recording.measurements.streams
    }
    return diagnose_with(
        recording, **{name: slice_stream(each, select(each.time)) for name, each in streams.items()}
    )


@pytest.fixture
def t1(data):
    return replace(open_source(data / "t1/2-9.88s.csv", data / "t1/map.toml", None), truth=None)


@pytest.fixture
def suit_walk(data):
    clip = {"file": data / "clips/start-walk-stop-131_01.bvh"}
    return simlab.record("human-clip", sensors="suit-legs", parameters=clip)


@pytest.mark.parametrize("duration", [0.02, 0.03, 0.1, 0.4, 1.0])
@pytest.mark.sweep
def test_a_log_that_is_shorter_than_a_stride_gets_no_advice(mujoco_log, duration):
    assert diagnose_rows(mujoco_log("g1"), lambda t: (t >= 2.5) & (t <= 2.5 + duration)) == ""


def test_a_wrong_unit_is_found_in_one_second_of_data(tables):
    for name in tables:
        tables.remove(name, 1, 99)
    tables["imu"][:, 1:4] /= 9.81
    assert 'Set unit = "g" for the accelerometer' in load_warnings(tables)


def test_three_readings_of_three_axes_are_not_taken_for_a_rotation(turning_walk):
    excerpt = Excerpt.from_recording(turning_walk)
    excerpt = excerpt.with_fields("imu", **vars(slice_stream(excerpt["imu"], np.s_[:3])))
    assert excerpt.sample("imu", np.full((3, 3), 2.0)) == pytest.approx(2.0)


@pytest.mark.sweep
def test_gaps_in_a_run_do_not_change_the_measured_gravity(data):
    run = open_source(data / "agile/run.mat", data / "agile/map.toml", None)
    imu = run.measurements.imu
    assert diagnose_with(run, imu=slice_stream(imu, imu.time % 2.5 < 1.9)) == ""


@pytest.mark.sweep
def test_gaps_in_a_suit_do_not_change_the_measured_gravity(suit_walk):
    assert diagnose_rows(suit_walk, lambda time: time % 1 > 0.15) == ""


@pytest.mark.sweep
def test_a_suit_with_imus_on_only_the_pelvis_and_the_feet_is_accepted(suit_walk):
    suit, body = suit_walk.measurements.suit, suit_walk.body
    names = ["Pelvis", "LeftFoot", "RightFoot"]
    kept = [list(body.suit).index(name) for name in names]
    arrays = {
        key: getattr(suit, key)[:, kept] for key in ("rotation", "accelerometer", "gyroscope")
    }
    sparse = replace(suit_walk, body=body.with_imus(names, "the test"))
    assert diagnose_with(sparse, suit=replace(suit, **arrays)) == ""


def test_the_motion_of_a_joint_during_a_gap_is_not_a_jump():
    time = np.r_[0:1:0.002, 1.15:2:0.002]
    angle = 1e-4 * time + 0.5 * (time > 1.1)
    assert not Channel(time, angle).find_spikes(0.1, must_return=False).any()
    assert Channel(np.arange(len(time)) / 500, angle).find_spikes(0.1, must_return=False).any()


def test_rounding_errors_that_stop_are_not_frozen_values():
    values = np.random.default_rng(0).normal(size=400) * (np.arange(400) % 200 < 150)
    time = np.arange(400) / 100
    assert Channel(time, 1e-3 * values).find_frozen_rows(negligible=0).any()
    assert not Channel(time, 1e-14 * values).find_frozen_rows(negligible=0).any()


def test_an_axis_that_never_changes_is_frozen_only_if_the_others_are_noisy(icub):
    time = np.arange(400) / 100
    smooth = np.outer(np.sin(time), [1, 1, 0])
    noisy = smooth + np.random.default_rng(0).normal(size=(400, 3)) * [0.02, 0.02, 0]
    assert not list(describe_channel_faults(time, {"gyroscope": smooth}, "imu", icub))
    (fault,) = describe_channel_faults(time, {"gyroscope": noisy}, "imu", icub)
    assert "frozen values in the gyroscope, from t = 0.00 s (400 rows, 100%" in fault


@pytest.mark.parametrize(("stated", "actual"), [("g", "mg"), *sweep(("mg", "g"), ("mg", "m/s^2"))])
def test_the_advised_unit_replaces_the_one_in_the_log_map(tables, stated, actual):
    for name in ("encoders", "feet", "truth"):
        del tables[name], tables.map[name]
    tables["imu"][:, 1:4] /= {"m/s^2": 1, "g": 9.81, "mg": 0.00981}[actual]
    tables.map["imu"]["accelerometer"]["unit"] = stated
    text = load_warnings(tables)
    assert f'Set unit = "{actual}"' in text and text.count("Set unit") == 1


@pytest.mark.sweep
def test_the_advised_signs_are_those_of_the_log_before_its_mounting(tables):
    imu = tables["imu"]
    imu[:, [1, 2, 4, 5]] = imu[:, [2, 1, 5, 4]] * [1, -1, 1, -1]
    imu[:, [4, 6]] *= -1
    tables.map["imu"]["mount_rpy_deg"] = [0, 0, 90]
    tables.map["imu"]["gyroscope"]["signs"] = [1, 1, -1]
    assert "Set signs = [-1, 1, -1] for the gyroscope" in load_warnings(tables)
    tables.map["imu"]["gyroscope"]["signs"] = [-1, 1, -1]
    assert load_warnings(tables) == ""


@pytest.mark.sweep
def test_wrong_units_are_named_on_a_real_robot_whose_feet_are_never_quite_still(t1):
    imu, encoders = t1.measurements.imu, t1.measurements.encoders
    in_g = replace(imu, accelerometer=imu.accelerometer / 9.81)
    assert 'Set unit = "g"' in diagnose_with(t1, imu=in_g)
    in_degrees = {key: np.degrees(getattr(encoders, key)) for key in ("position", "velocity")}
    text = diagnose_with(t1, encoders=replace(encoders, **in_degrees))
    assert "unit" in text and "others went past" in text


@pytest.mark.sweep
def test_an_imu_that_is_upside_down_is_named_without_ground_truth(mujoco_log):
    walk = replace(mujoco_log("g1"), truth=None)
    imu, signs = walk.measurements.imu, [1, -1, -1]
    flipped = replace(imu, accelerometer=imu.accelerometer * signs, gyroscope=imu.gyroscope * signs)
    text = diagnose_with(walk, imu=flipped)
    assert text.endswith("Set mount_rpy_deg = [180.0, 0.0, 0.0] under [imu].") and "\n" not in text


@pytest.mark.sweep
def test_late_foot_sensors_are_not_mistaken_for_swapped_feet_on_a_steady_gait():
    walk = simlab.record("brisk-walking", body="g1", parameters={"distance": 8.0, "speed": 0.7})
    feet = walk.measurements.feet
    text = diagnose_with(walk, feet=replace(feet, time=feet.time + 0.25))
    assert "[feet]" in text and "swapped" not in text


@pytest.mark.sweep
def test_the_sign_of_real_foot_forces_is_named_without_ground_truth(data):
    walk = open_source(data / "icub/walking.mat", data / "icub/map.toml", "icub")
    walk = replace(walk, truth=None)
    feet = walk.measurements.feet
    assert "Set sign = -1" in diagnose_with(walk, feet=replace(feet, wrench=-feet.wrench))


@pytest.mark.sweep
def test_an_attitude_that_is_always_the_identity_is_not_blamed_on_the_gyroscope(mujoco_log):
    walk = replace(mujoco_log("g1"), truth=None)
    imu = walk.measurements.imu
    text = diagnose_with(walk, imu=replace(imu, attitude=np.tile(np.eye(3), (len(imu.time), 1, 1))))
    assert "the attitude under [imu]" in text and "Set unit" not in text
