"""A restart after a gap in a log must not remove the drift that an estimator has accumulated."""

from dataclasses import replace

import numpy as np
import pytest
from tabled import quietly, said

import simlab
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.lie import angles, so3
from simlab.records.estimate import Trajectory
from simlab.records.measurements import Measurements
from simlab.records.motion import Motion
from simlab.records.quantities import BASE_STATE
from simlab.records.truth import PartialTruth, Truth

TIME = np.arange(2000) / 100
RESTARTS = [5.0, 10.0, 15.0]
SIGMA = 0.1


def walk_a_curve(speed=0.7, turn_rate=0.1, roll_rate=0.0):
    rotation = angles.about_z(turn_rate * TIME)
    rotation = so3.exp(np.outer(roll_rate * TIME, [1, 0, 0])) @ rotation
    velocity = speed * rotation[:, :, 0]
    return Motion(np.cumsum(velocity, axis=0) / 100, rotation, velocity, 0 * velocity)


TRUE = walk_a_curve()
DRIFTING = walk_a_curve(speed=0.72, turn_rate=0.11)


def restarted(motion, poses):
    """Return a motion in which each segment after a restart begins at the pose that `poses` has."""
    position, rotation, velocity = (each.copy() for each in list(vars(motion).values())[:3])
    for start in np.searchsorted(TIME, RESTARTS):
        turn = poses.rotation[start] @ rotation[start].T
        position[start:] = poses.position[start] + (position[start:] - position[start]) @ turn.T
        rotation[start:] = turn @ rotation[start:]
        velocity[start:] = velocity[start:] @ turn.T
    return Motion(position, rotation, velocity, 0 * velocity)


@pytest.fixture
def score(icub):
    """Return a function that scores a motion of the base, leaving out the samples in `gaps`."""
    truth = Truth(TIME, TRUE)

    def evaluate(motion, restarts=(), partial=None, needs=("imu",), gap_s=0.0):
        recording = simlab.Recording(icub, Measurements(), None if partial else truth)
        rows = np.all([(start - gap_s > TIME) | (start <= TIME) for start in RESTARTS], axis=0)
        covariance = np.tile(SIGMA**2 * np.eye(9), (rows.sum(), 1, 1))
        arrays = list(vars(motion[rows]).values())[:3]
        estimate = Trajectory(*arrays, covariance, "decoupled-world", "base")
        recording = replace(recording, track=partial)
        return evaluate_run(
            recording, TIME[rows], estimate, BASE_STATE, "left", restarts, needs=needs
        )

    return evaluate


@pytest.mark.parametrize(("gap_s", "tolerance"), [(0.0, 0.005), (0.2, 0.05)])
def test_a_restarted_estimator_has_the_errors_of_one_that_ran_through(score, gap_s, tolerance):
    # The tolerance is the fraction of the time in gaps, in which the estimator does not drift.
    result = score(restarted(DRIFTING, TRUE), RESTARTS, gap_s=gap_s)
    assert result.errors == pytest.approx(score(DRIFTING).errors, rel=tolerance, abs=1e-9)
    assert result.restarts == 3


def test_the_covariance_is_tested_on_the_errors_since_the_latest_restart(score):
    output = restarted(DRIFTING, TRUE)
    normalised = score(output, RESTARTS).normalised
    assert normalised.axes[:, :3] == pytest.approx((TRUE.position - output.position) / SIGMA)


def test_the_tilt_drifts_on_if_the_estimator_reads_no_imu(score):
    tilting, needs = walk_a_curve(roll_rate=0.01), ("encoders", "feet")
    errors = score(restarted(tilting, TRUE), RESTARTS, needs=needs).errors
    assert errors == pytest.approx(score(tilting).errors, rel=0.005)


def test_errors_that_landmarks_correct_are_not_carried(score):
    output = restarted(DRIFTING, TRUE)
    assert score(output, RESTARTS, needs=("imu", "landmarks")).errors == score(output).errors


@pytest.mark.parametrize("yaw_offset", [0.0, 2.0, None])
def test_partial_ground_truth_aligns_all_segments_together(score, yaw_offset):
    yaw = None if yaw_offset is None else 0.1 * TIME + yaw_offset
    marker = np.array([0.1, 0, 0])
    partial = PartialTruth(TIME, (TRUE.position + TRUE.rotation @ marker)[:, :2], yaw, marker)
    at_origin = TRUE[np.zeros(len(TIME), int)]
    errors = score(restarted(DRIFTING, at_origin), RESTARTS, partial, gap_s=0.2).errors
    assert errors == pytest.approx(score(DRIFTING, partial=partial).errors, rel=0.05)


@pytest.mark.sweep
def test_dead_reckoning_keeps_its_errors_in_velocity_and_tilt(tables):
    tables["imu"][:, 1:] += [0.05, 0, 0, 0, 0.003, 0]
    whole = tables.replay("dead-reckoning")[0].provided_errors
    for start in (2, 4):
        tables.remove("imu", start, start + 0.3)
    assert tables.replay("dead-reckoning")[0].provided_errors == pytest.approx(whole, rel=0.1)


def test_dead_reckoning_is_not_scored_on_partial_ground_truth_after_a_restart(tables):
    del tables.map["truth"]["quaternion_xyzw"]
    tables.remove("imu", 3, 3.3)
    result = tables.replay(["dead-reckoning", "invekf"])
    assert result[0].ate is None and result[1].ate
    assert [score.estimator for score in result.ranking()] == ["invekf", "dead-reckoning"]
    assert "only lower bounds, and are not ranked" in repr(result)
    assert "only integrates the IMU is not scored" in said(result)


def test_the_warning_the_table_and_the_json_count_the_restarts(tables):
    tables.remove("imu", 2, 2.2)
    tables.remove("encoders", 4, 4.2)
    result = quietly(simlab.replay, tables.write())
    assert "the estimators were restarted 2 times" in said(result)
    assert result.to_dict()["results"][0]["restarts"] == 2
    table = next(result.summary_parts())
    assert (table.headings[-1], table.rows[0][-1]) == ("restarts", "2")
