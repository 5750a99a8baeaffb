"""Test the sanity checks of contacts and estimates, and initialisation without ground truth."""

import re
from dataclasses import replace

import numpy as np
import pytest
from tabled import quietly, said

import simlab
from simlab.estimators import InvariantKio
from simlab.estimators.builtin_tunings import load_tuning
from simlab.experiments.initialisation import initial_belief, true_imu_state

WALK = {"parameters": {"distance": 0.6, "turn_deg": 60}, "runs": 1}


def biased(newtons):
    return {"base": "icub", "feet": {"force_bias": newtons}}


def test_contact_that_is_never_detected_raises_a_warning():
    high = {"contact": {"make": 1.3, "release": 1.2}}
    result = quietly(simlab.run, "walking", tuning=high, **WALK)
    assert "contact from wrenches is never found" in said(result)
    assert not simlab.run("walking", **WALK).warnings


def test_contact_that_is_always_on_or_disagrees_with_ground_truth_raises_a_warning(turning_walk):
    feet = turning_walk.measurements.feet
    loaded = feet.wrench + np.outer([1, 0], [0, 0, 200, 0, 0, 0])
    streams = replace(turning_walk.measurements, feet=replace(feet, wrench=loaded))
    walk = replace(turning_walk, measurements=streams)
    for truth in (walk.truth, None):
        result = quietly(simlab.replay, replace(walk, truth=truth))
        assert "is always found for the left foot" in said(result)
    result = quietly(simlab.run, "walking", sensors=biased(80.0), **WALK)
    share = result[0].metrics["contact"]["agreement"]
    assert share < 0.9 and re.search("contact from wrenches (agrees|is always)", said(result))


@pytest.mark.parametrize(("speed", "words"), [(0.1, "rise"), (-0.1, "sink")])
def test_an_estimate_that_drifts_off_the_floor_raises_a_warning(turning_walk, speed, words):
    class Climbs(InvariantKio):
        def run(self, samples):
            found = super().run(samples)
            return replace(found, position=found.position + np.outer(samples.time, [0, 0, speed]))

    text = said(quietly(simlab.replay, replace(turning_walk, truth=None), Climbs))
    height, seconds = re.search(
        rf"leaves the floor: its feet {words} by (\S+) m in (\d+) s", text
    ).groups()
    assert float(height) == pytest.approx(0.1 * int(seconds), rel=0.15)


def belief_and_truth(recording, time):
    tuning = load_tuning("hardware", None)
    belief = initial_belief(replace(recording, truth=None), time, np.zeros(9), tuning)
    return belief, true_imu_state(recording, time)


@pytest.mark.parametrize("time", [2.5, 2.7, 3.0])
def test_a_log_that_starts_in_motion_gets_the_right_initial_velocity(time):
    walk = simlab.record("brisk-walking", body="g1", parameters={"distance": 3.0})
    belief, true = belief_and_truth(walk, time)
    miss = np.linalg.norm(belief.velocity @ belief.rotation - true.velocity @ true.rotation)
    assert np.linalg.norm(true.velocity) > 0.5 and miss < 0.08
    assert miss / 4 < belief.sigmas[6] < 0.2
    assert np.degrees(np.linalg.norm(belief.rotation[2] - true.rotation[2])) < 1


def test_a_log_that_starts_at_rest_gets_zero_initial_velocity(turning_walk):
    assert not belief_and_truth(turning_walk, 0.0)[0].velocity.any()


def test_without_encoders_a_moving_body_gets_a_wide_velocity_prior():
    walk = simlab.record("brisk-walking", body="g1", parameters={"distance": 3.0})
    walk = replace(walk, measurements=replace(walk.measurements, encoders=None))
    assert belief_and_truth(walk, 2.7)[0].sigmas[6] == 1
    assert belief_and_truth(walk, 0.0)[0].sigmas[6] < 0.6
