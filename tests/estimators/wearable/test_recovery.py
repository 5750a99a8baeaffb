"""Tests of `wearable-kio` on logs without ground truth that start in motion or have a faulty IMU."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from suits import blind

import simlab
from simlab.estimators import WearableKio
from simlab.logs.checks.log_checks import check_suit_readings

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")


@cache
def walk_at(speed, sensors="suit-legs"):
    return simlab.record("human-stride", sensors=sensors, parameters={"speed": speed})


def replay_errors(walk, suit=None, start=0, estimator=None):
    """Return the relative error in distance, the largest error in height (m), and the warnings."""
    result = simlab.replay(blind(walk, suit, start), estimator)
    estimated = (trace := result[0].trace).base.position
    true = walk.truth.at(trace.time).base.position
    estimated_distance, true_distance = (
        np.linalg.norm((each[-1] - each[0])[:2]) for each in (estimated, true)
    )
    heights = (estimated - estimated[0] - true + true[0])[:, 2]
    return (
        abs(estimated_distance / true_distance - 1),
        np.abs(heights).max(),
        " ".join(result.settings["warnings"]),
    )


def test_a_start_in_mid_stride_is_not_mistaken_for_rest():
    distance, height, warning = replay_errors(walk_at(1.3), start=100)
    assert distance < 0.02 and height < 0.15 and not warning


@pytest.mark.sweep
@pytest.mark.parametrize("examples", [6, 120])
def test_the_estimate_stays_accurate_or_a_warning_names_the_faulty_imu(examples):
    @settings(max_examples=examples, deadline=None, derandomize=True, database=None)
    @given(
        st.sampled_from([(1.3,), (0.7,), (1.1, "suit-indoor")] if examples > 6 else [(1.3,)]),
        st.integers(0, 120),
        st.integers(0, 6),
        st.sampled_from(["accelerometer", "gyroscope", "dropout"]),
        st.floats(-0.25, 0.25),
    )
    def check(kind, start, imu, fault, size):
        walk = walk_at(*kind)
        suit = deepcopy(walk.measurements.suit)
        if fault == "dropout":
            first, rows = start + int(200 * abs(size)), np.searchsorted(suit.time, 1)
            for values in (suit.rotation, suit.accelerometer, suit.gyroscope):
                values[first : first + rows, imu] = values[first, imu]
        else:
            getattr(suit, fault)[:, imu] *= 1 + size
        distance, height, warning = replay_errors(walk, suit, start)
        named = [name for name in walk.body.suit if name in warning]
        assert named == [list(walk.body.suit)[imu]] or (
            distance < 0.05 and height < 0.3 and not named
        )

    check()


def test_a_standing_person_with_a_faulty_foot_imu_stays_on_the_floor():
    options = {"truth": "ideal", "sensors": "suit-legs", "parameters": {"duration": 8}}
    stand = simlab.record("standing", body="adult", **options)
    suit = deepcopy(stand.measurements.suit)
    suit.accelerometer[:, list(stand.body.suit).index("LeftFoot")] *= 1.23
    result = simlab.replay(blind(stand, suit))
    assert np.ptp(result[0].trace.base.position, axis=0).max() < 0.3
    (warning,) = result.settings["warnings"]
    assert "the accelerometer of LeftFoot is at least 20% off" in warning


def test_a_fault_late_in_a_long_log_is_reported_with_its_time():
    stand = simlab.record("standing", body="adult", truth="ideal", sensors="suit-legs")
    short, rows = stand.measurements.suit, np.arange(45_000)
    looped_rows = np.abs(rows % 200 - 100)
    fields = ("rotation", "accelerometer", "gyroscope")
    looped = {name: getattr(short, name)[looped_rows] for name in fields}
    suit = replace(short, time=rows / 60, **looped)
    long = replace(stand, measurements=replace(stand.measurements, suit=suit))
    assert not check_suit_readings(long)
    suit.accelerometer[30_000:, list(stand.body.suit).index("LeftFoot")] *= 1.23
    (warning,) = check_suit_readings(long)
    assert "the accelerometer of LeftFoot is at least 2" in warning
    assert 500 <= int(warning.partition("first seen between t = ")[2].split()[0]) <= 650


def test_the_filter_recovers_from_a_wrong_and_overconfident_initial_velocity():
    class WrongInitialVelocity(WearableKio):
        def __init__(self, setup):
            wrong = replace(
                setup.initial, velocity=np.array([-1.0, 2, 0.5]), sigmas=np.full(9, 0.01)
            )
            super().__init__(replace(setup, initial=wrong))

    (score,) = simlab.replay(walk_at(1.3), WrongInitialVelocity)
    late = score.trace.time > 3
    assert np.abs(score.trace.base.velocity - score.trace.truth.base.velocity)[late].max() < 0.1


def test_an_estimate_that_leaves_the_floor_causes_warnings():
    class Flying(WearableKio):
        def run(self, samples):
            estimated, up = super().run(samples), np.outer(samples.time, [0, 0, 3])
            flight = {"position": estimated.position + up, "velocity": estimated.velocity + up}
            return replace(
                estimated, contact=estimated.contact & (samples.time < 1)[:, None], **flight
            )

    warning = replay_errors(walk_at(1.3), estimator=Flying)[2]
    assert "passes 13 m/s" in warning and "no foot standing for 7.0 s from t = 1.0 s" in warning
    assert "leaves the floor: its feet rise" in warning
