"""wearable-kio on logs without truth, which begin anywhere and have a bad IMU."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from suits import blind

import simlab
from simlab.estimators import WearableKio
from simlab.logs.checks.suit import check_suit_readings

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")


@cache
def walk_at(speed, sensors="suit-legs"):
    return simlab.record("human-stride", sensors=sensors, parameters={"speed": speed})


def replayed(walk, suit=None, start=0, estimator=None):
    """The error in the distance as its share, the largest in height, and the warnings."""
    result = simlab.replay(blind(walk, suit, start), estimator)
    found = (trace := result[0].trace).base.position
    true = walk.truth.at(trace.time).base.position
    ours, real = (np.linalg.norm((each[-1] - each[0])[:2]) for each in (found, true))
    heights = (found - found[0] - true + true[0])[:, 2]
    return abs(ours / real - 1), np.abs(heights).max(), " ".join(result.settings["warnings"])


def test_a_start_in_mid_stride_is_not_taken_for_rest():
    distance, height, said = replayed(walk_at(1.3), start=100)
    assert distance < 0.02 and height < 0.15 and not said


@pytest.mark.parametrize("examples", [6, *sweep(120)])
def test_the_pelvis_stays_near_or_the_bad_imu_is_named(examples):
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
        distance, height, said = replayed(walk, suit, start)
        named = [name for name in walk.body.suit if name in said]
        assert named == [list(walk.body.suit)[imu]] or (
            distance < 0.05 and height < 0.3 and not named
        )

    check()


def test_a_standing_person_with_a_bad_foot_stays_on_the_floor():
    options = {"truth": "ideal", "sensors": "suit-legs", "parameters": {"duration": 8}}
    stand = simlab.record("standing", body="adult", **options)
    suit = deepcopy(stand.measurements.suit)
    suit.accelerometer[:, list(stand.body.suit).index("LeftFoot")] *= 1.23
    result = simlab.replay(blind(stand, suit))
    assert np.ptp(result[0].trace.base.position, axis=0).max() < 0.3
    (said,) = result.settings["warnings"]
    assert "LeftFoot measures a gravity of 12.0 m/s²" in said


def test_a_fault_that_sets_in_late_in_a_long_log_is_named_with_its_time():
    stand = simlab.record("standing", body="adult", truth="ideal", sensors="suit-legs")
    short, rows = stand.measurements.suit, np.arange(45_000)
    to_and_fro = np.abs(rows % 200 - 100)
    fields = ("rotation", "accelerometer", "gyroscope")
    looped = {name: getattr(short, name)[to_and_fro] for name in fields}
    suit = replace(short, time=rows / 60, **looped)
    long = replace(stand, measurements=replace(stand.measurements, suit=suit))
    assert not check_suit_readings(long)
    suit.accelerometer[30_000:, list(stand.body.suit).index("LeftFoot")] *= 1.23
    (said,) = check_suit_readings(long)
    assert said.startswith(
        "between t = 500 and 750 s, the suit's LeftFoot measures a gravity of 12."
    )


def test_it_finds_its_way_back_from_a_velocity_that_it_is_sure_of():
    class Misled(WearableKio):
        def __init__(self, setup):
            wrong = replace(
                setup.initial, velocity=np.array([-1.0, 2, 0.5]), sigmas=np.full(9, 0.01)
            )
            super().__init__(replace(setup, initial=wrong))

    (score,) = simlab.replay(walk_at(1.3), Misled)
    late = score.trace.time > 3
    assert np.abs(score.trace.base.velocity - score.trace.truth.base.velocity)[late].max() < 0.1


def test_an_estimate_that_flies_away_is_said_to():
    class Flying(WearableKio):
        def run(self, samples):
            found, up = super().run(samples), np.outer(samples.time, [0, 0, 3])
            flight = {"position": found.position + up, "velocity": found.velocity + up}
            return replace(found, contact=found.contact & (samples.time < 1)[:, None], **flight)

    said = replayed(walk_at(1.3), estimator=Flying)[2]
    assert "passes 13 m/s" in said and "no foot standing for 7.0 s from t = 1.0 s" in said
    assert "leaves the floor: its feet rise" in said
