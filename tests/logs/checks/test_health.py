"""The health check names each faulty channel, and leaves alone what a working sensor can show."""

import re

import numpy as np
import pytest
from conftest import sweep
from tabled import said

from simlab.experiments.sources import MappedLog
from simlab.logs.checks.channel_faults import Channel
from simlab.support.messages import collect_warnings, collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
KNEE = 4  # This is the column of the position of r_knee.


def read(tables):
    """Return the recording and the warnings of reading the log, without the comparisons."""
    with collect_warnings():
        return MappedLog.open(tables.write(), None).read(None), "\n".join(collected_warnings())


def test_a_clean_log_is_healthy(tables):
    assert read(tables)[1] == ""


@pytest.mark.parametrize(
    ("name", "columns", "rows", "words"),
    [
        (
            "imu",
            np.s_[1:],
            np.s_[300:315],
            r"the gyroscope and the accelerometer, from t = 3.01 s \(14 rows, 1.8%",
        ),
        ("encoders", KNEE, np.s_[400:], "the position of r_knee, from t = 4.01 s"),
        ("encoders", KNEE, np.s_[:400], "the position of r_knee, from t = 0.01 s"),
        ("feet", 1, np.s_[50:], "the left_normal_force, from t = 0.51 s"),
        ("truth", 1, np.s_[300:400], "the position, from t = 3.01 s"),
    ],
)
def test_a_frozen_channel_is_named_with_its_time(tables, name, columns, rows, words):
    tables[name][rows, columns] = tables[name][rows, columns][0]
    assert re.search(rf"\[{name}\] has frozen values in {words}", read(tables)[1])


def test_a_quaternion_that_changes_its_sign_after_a_rest_is_healthy(tables):
    tables["truth"][:40, 1:] = tables["truth"][40, 1:]
    tables["truth"][40:, 4:] *= -1
    assert "quaternion" not in read(tables)[1]


def test_a_foot_that_reads_zero_in_the_air_and_a_still_quantised_joint_are_healthy(tables):
    forces = tables["feet"][:, 1:]
    forces[forces < 10] = 0
    tables["encoders"][:, 1:13] = np.round(tables["encoders"][:, 1:13] / 0.005) * 0.005
    assert (np.diff(tables["encoders"][:, KNEE]) == 0).mean() > 0.3
    assert read(tables)[1] == ""


@pytest.mark.parametrize("rate_hz", [50, 200, 1000])
@pytest.mark.parametrize("resolution", [1e-9, 1e-5, 1e-3])
def test_a_joint_that_comes_to_rest_is_not_frozen_or_saturated(rate_hz, resolution):
    time = np.arange(0, 12, 1 / rate_hz)
    angle = np.round(np.sin(np.pi * time / 1.5).clip(0) ** 2 / resolution) * resolution
    channel = Channel(time, angle + 0.3)
    assert not channel.find_frozen_rows(negligible=0).any()
    assert not channel.is_saturated_at(0.3)
    assert not channel.is_saturated_at(channel.values.max())


def test_the_extremes_of_coarsely_quantised_noise_are_not_saturation():
    rng = np.random.default_rng(0)
    for sigma in np.linspace(0.5, 4, 15):
        values = np.round(rng.normal(0, sigma, 200_000))
        channel = Channel(np.arange(len(values)) / 200, values)
        assert not channel.is_saturated_at(values.max())


def test_saturation_is_reported_with_its_share(tables):
    rate = tables["imu"][:, 4]
    limit = np.quantile(np.abs(rate), 0.9)
    tables["imu"][:, 4] = rate.clip(-limit, limit)
    share = re.search(
        r"\[imu\] has saturated values in the gyroscope, .* ([\d.]+)% of", read(tables)[1]
    )
    assert float(share[1]) == pytest.approx(10, abs=1)


def test_spikes_and_a_jump_of_a_joint_are_named_with_their_times(tables):
    tables["encoders"][[120, 340, 341, 560], KNEE] += 1
    tables["encoders"][600:, KNEE] += 0.3
    assert "in the position of r_knee, from t = 1.20, 3.40, 5.60, 6.00 s (5 rows" in read(tables)[1]


@pytest.mark.parametrize("joints", [np.s_[KNEE], np.s_[1:13]])
def test_wrapped_joints_are_unwrapped_before_their_velocity_is_derived(tables, joints):
    del tables.map["encoders"]["velocity"]
    clean = read(tables)[0].measurements.encoders
    tables["encoders"][:, joints] %= 2 * np.pi
    recording, text = read(tables)
    assert re.fullmatch(r".*\[encoders\] has angles that wrap around in .*unwrapped them\.", text)
    assert recording.measurements.encoders.position == pytest.approx(clean.position, abs=1e-8)
    assert recording.measurements.encoders.velocity == pytest.approx(clean.velocity, abs=1e-6)


def test_degrees_are_not_mistaken_for_wrapped_angles(tables):
    tables["encoders"][:, 1:] *= 180 / np.pi
    assert "wrap" not in read(tables)[1]


@pytest.mark.parametrize("name", ["imu", "encoders", "feet"])
def test_only_the_new_readings_of_a_slow_sensor_are_used(tables, name):
    rows = tables[name]
    rows[:, 1:] = np.repeat(rows[::4, 1:], 4, axis=0)[: len(rows)]
    recording, text = read(tables)
    assert f"75% of the rows of [{name}] repeat" in text and "frozen" not in text
    assert getattr(recording.measurements, name).time == pytest.approx(rows[::4, 0])


@pytest.mark.parametrize("name", ["truth", *sweep("encoders")])
def test_short_bursts_of_a_stream_with_its_own_clock_are_spread(tables, name):
    time = tables[name][:, 0].copy()
    lengths = np.random.default_rng(0).choice([1, 2, 5, 12, 20], len(time))
    last_rows = np.cumsum(lengths)
    last_of_burst = last_rows[np.searchsorted(last_rows, np.arange(len(time)))].clip(
        max=len(time) - 1
    )
    last_of_burst[0] = 0
    tables[name][:, 0] = time[last_of_burst] + 1e-6 * (np.arange(len(time)) - last_of_burst)
    recording, text = read(tables)
    assert "a burst of samples follows a stall" in text
    repaired = (recording.truth if name == "truth" else recording.measurements.encoders).time
    assert np.abs(repaired - time).max() < 0.011


def test_the_progress_through_stance_is_not_taken_for_a_flag(tables):
    in_contact = tables["feet"][:, 1:] > 30
    tables.map["feet"] = {
        "file": "feet.csv",
        "left_contact": {"column": 2},
        "right_contact": {"column": 3},
    }
    tables["feet"][:, 1:] = in_contact
    assert read(tables)[1] == ""
    tables["feet"][:, 1:] = in_contact * (0.02 + 0.96 * (tables["feet"][:, :1] % 1))
    assert re.search("not flags .* set contact_threshold = 0", read(tables)[1])
    tables.map["feet"]["contact_threshold"] = 0
    recording, text = read(tables)
    assert text == "" and (recording.measurements.feet.contact == in_contact).all()


def test_ground_truth_that_is_frozen_at_the_end_or_flipped_for_seconds_is_dropped(tables):
    tables.remove("truth", 5, 99)
    truth = tables["truth"]
    truth[:, 1] += truth[:, 0] * 0.5
    truth[400:, 1:] = truth[400, 1:]
    x, y, z, w = truth[100:250, 4:].T
    truth[100:250, 4:] = np.column_stack([y, -x, w, -z])  # This is half a turn about the z axis.
    recording, text = read(tables)
    assert "dropped 249 rows" in text and recording.truth.time[-1] == pytest.approx(4.0)


def test_a_replay_shows_the_findings(tables):
    tables["feet"][400:, 1] = 400
    assert "frozen values in the left_normal_force, from t = 4.01 s" in said(tables.replay())
