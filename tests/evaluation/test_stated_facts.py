"""Scores against the facts that a log map states, which need no ground truth."""

from dataclasses import replace

import numpy as np
import pytest
from tabled import quietly, said

import simlab
from simlab.bodies.body import SOLES
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.evaluation.stated_facts import score_stated_facts
from simlab.lie import angles
from simlab.records.estimate import Trajectory
from simlab.records.measurements import EncoderStream, ImuStream, Measurements
from simlab.records.quantities import BASE_STATE
from simlab.records.stated_facts import StatedFacts
from simlab.support.messages import collect_warnings, collected_warnings

TIME = np.arange(1001) / 50
LOOP = {"closed_loop": True, "level_floor": True}


@pytest.fixture
def score(icub):
    """Return a function that scores an estimate of a robot that crouches with its feet in place.

    The estimate is exact, except that it drifts by `drift` (m) from the start to the end. The function
    returns the errors and the warnings.
    """
    joints = np.tile(icub.posture, (len(TIME), 1))
    for side in "lr":
        joints[:, icub.joint_names.index(f"{side}_knee")] -= 0.6 * TIME / TIME[-1]
    base = icub.kinematics(["base"], joints, reference=SOLES[0])[:, 0]
    assert np.abs(base.position[-1] - base.position[0])[[0, 2]].min() > 0.03
    zeros, heading = np.zeros((len(TIME), 3)), angles.about_z(1.0)

    def evaluate(facts, drift=(0, 0, 0), rows=TIME >= 0, restarts=(), has_encoders=True):
        encoders = EncoderStream(TIME, joints, 0 * joints) if has_encoders else None
        streams = Measurements(imu=ImuStream(TIME, zeros, zeros), encoders=encoders)
        recording = simlab.Recording(icub, streams)
        position = base.position @ heading.T + np.outer(TIME / TIME[-1], drift)
        for restart in restarts:
            position[restart <= TIME] += [1, 2, 3]
        rotation = heading @ base.rotation
        estimate = Trajectory(position[rows], rotation[rows], zeros[rows], frame="base")
        trace = evaluate_run(recording, TIME[rows], estimate, BASE_STATE, "left", restarts).trace
        with collect_warnings():
            errors = quietly(score_stated_facts, StatedFacts(**facts), recording, trace, "log: a")
            return errors, "\n".join(collected_warnings())

    return evaluate


def test_crouching_is_not_an_error(score):
    assert score(LOOP) == (pytest.approx({"end_point_m": 0, "height_drift_m": 0}, abs=1e-3), "")


def test_each_error_measures_its_part_of_the_drift(score):
    errors, _ = score(LOOP, drift=(0.3, 0.4, -0.2))
    # The floor is measured over 0.5 s at each end, so 19.5 s of the 20 s lie in between.
    assert errors == pytest.approx({"end_point_m": 0.5, "height_drift_m": 0.195}, abs=1e-3)
    errors, _ = score({"distance_m": 5.5}, drift=(3, 4, 1))
    assert errors == pytest.approx({"distance_error_m": 0.5}, abs=1e-3)


def test_no_fact_is_assumed(score):
    assert score({}, drift=(1, 1, 1)) == ({}, "")


def test_after_a_restart_only_the_height_drift_is_scored(score):
    errors, warnings = score(LOOP, drift=(0, 0, 0.2), restarts=[10.0])
    assert errors == pytest.approx({"height_drift_m": 0.19}, abs=1e-3)
    assert "motion during the gaps of the log is unknown" in warnings
    assert "covers only 97% of the log" in warnings


@pytest.mark.parametrize(
    ("end", "scored", "words"),
    [
        (19.5, {"end_point_m", "height_drift_m"}, "only if the body stood still"),
        (18.0, {"height_drift_m"}, "omits 2 s"),
        (10.0, set(), "observed over only 49% of the log"),
    ],
)
def test_an_estimate_of_a_part_of_the_log_is_not_taken_for_the_whole(score, end, scored, words):
    errors, warnings = score(LOOP, rows=end >= TIME)
    assert errors.keys() == scored and words in warnings


def test_the_height_drift_needs_joint_angles(score):
    errors, warnings = score(LOOP, has_encoders=False)
    assert errors.keys() == {"end_point_m"} and "without joint angles" in warnings


def test_the_facts_of_a_log_map_reach_the_table_and_the_json(tables, turning_walk):
    feet = turning_walk.truth.feet.position.mean(axis=1)
    distance = float(np.linalg.norm((feet[-1] - feet[0])[:2]))
    del tables.map["truth"]
    tables.map["facts"] = {"distance_m": distance + 0.25, "level_floor": True}
    result = tables.replay(["invekf", "invariant-kio", "tilt-kf"])
    expected = {"distance_error_m": 0.25, "height_drift_m": 0}
    assert result.to_dict()["results"][1]["facts"] == pytest.approx(expected, abs=0.005)
    assert next(result.summary_parts()).headings[1:3] == ["distance error m", "height drift m"]
    assert result.winner is None and "the floor is level" in repr(result)
    assert "tilt-kf is not scored on [facts]" in said(result)


def test_an_alignment_does_not_change_the_errors(short_walk):
    recording = replace(short_walk, metadata=short_walk.metadata | {"facts": LOOP})
    plain, aligned = (quietly(simlab.replay, recording, align=how)[0] for how in (None, "se3"))
    assert aligned.facts == plain.facts and plain.facts.keys() == {"end_point_m", "height_drift_m"}


def test_contradictory_facts_are_refused(tables):
    tables.map["facts"] = {"closed_loop": True, "distance_m": 12.0}
    with pytest.raises(simlab.InputError, match=r"map\.toml: facts: .* not the length of the path"):
        tables.replay()


def test_a_distance_must_be_a_number():
    assert StatedFacts(distance_m=5).distance_m == 5
    with pytest.raises(ValueError, match="valid number"):
        StatedFacts(distance_m=True)
