"""The checks that compare an inertial suit's readings with each other."""

import re
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import sweep

import simlab
from simlab.logs.checks.log_checks import check_suit_readings

GYROSCOPE_FAULTS = {
    "reads nothing": lambda rate: 0 * rate,
    "reads 15% too little": lambda rate: 0.85 * rate,
    "reads 15% too much": lambda rate: 1.15 * rate,
    "reads degrees": np.degrees,
    "saturates": lambda rate: rate.clip(-1, 1),
}


@cache
def record(scenario, orientation_deg=0.3, correlation_s=2.0):
    """Record a human in a suit. The defaults are those of the built-in profile."""
    noise = {"orientation_deg": orientation_deg, "correlation_s": correlation_s}
    sensors = {"base": "suit-legs", "suit": noise}
    return simlab.record(scenario, body="adult", truth="ideal", sensors=sensors)


def with_suit(recording, suit):
    return replace(recording, measurements=replace(recording.measurements, suit=suit))


def assert_gyroscope_fault_is_named(recording, fault):
    suit = deepcopy(recording.measurements.suit)
    foot = list(recording.body.suit).index("LeftFoot")
    suit.gyroscope[:, foot] = fault(suit.gyroscope[:, foot])
    text = " ".join(check_suit_readings(with_suit(recording, suit)))
    assert "the gyroscope of LeftFoot disagrees" in text and "RightFoot" not in text


@pytest.mark.parametrize("scenario", ["standing", "human-stride"])
@pytest.mark.parametrize(
    ("orientation_deg", "correlation_s"), [(2, 2), *sweep((0.6, 2), (0.3, 0.01))]
)
def test_orientation_noise_is_not_blamed_on_the_gyroscope(scenario, orientation_deg, correlation_s):
    assert check_suit_readings(record(scenario, orientation_deg, correlation_s)) == []


@pytest.mark.parametrize("fault", GYROSCOPE_FAULTS)
@pytest.mark.parametrize(("orientation_deg", "correlation_s"), [(0.3, 2), (2, 2), (0.3, 0.01)])
def test_a_faulty_gyroscope_is_named_despite_orientation_noise(
    fault, orientation_deg, correlation_s
):
    walk = record("human-stride", orientation_deg, correlation_s)
    assert_gyroscope_fault_is_named(walk, GYROSCOPE_FAULTS[fault])


def test_a_large_gyroscope_bias_is_named_while_standing():
    assert_gyroscope_fault_is_named(record("standing"), lambda rate: rate + 0.05)


def test_a_fault_that_begins_late_in_a_long_log_is_found_without_advice():
    stand = record("standing")
    short, rows = stand.measurements.suit, np.arange(45_000)
    back_and_forth = np.abs(rows % 200 - 100)
    fields = ("rotation", "accelerometer", "gyroscope")
    looped = {name: getattr(short, name)[back_and_forth] for name in fields}
    suit = replace(short, time=rows / 60, **looped)
    suit.accelerometer[30_000:, list(stand.body.suit).index("LeftFoot")] *= -1
    (warning,) = check_suit_readings(with_suit(stand, suit))
    assert "of LeftFoot does not measure 1 g" in warning and "No correction" in warning
    assert 500 <= int(re.search(r"first seen between t = (\d+)", warning)[1]) <= 650
