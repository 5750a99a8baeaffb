"""Each sentence of a diagnosis is tested on estimators where it is true, and where it is false."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from conftest import sweep
from scipy.signal import lfilter

import simlab
from simlab.estimators import Invekf
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.lie import angles, so3
from simlab.records.quantities import BASE_STATE
from simlab.studies.suite.result import StageResult, SuiteResult, summarise_suite
from simlab.studies.suite.stages import select_stages
from simlab.summary.diagnosis import diagnose

SENTENCES = {
    "lag": "lags ground truth",
    "lead": "leads ground truth",
    "sign": "has the wrong sign",
    "scale": "has a wrong scale",
    "offset": "has an offset",
    "drift": "drifts, by",
    "frozen": "never changes",
    "heading": "about the vertical",
    "body_axes": "is in the body's axes",
}


@pytest.fixture(scope="module")
def standing():
    return simlab.record("standing", truth="ideal", parameters={"duration": 2})


def causes_named(recording, change, runs=1, seed=0):
    """Return the causes that are named for the ground truth, altered by `change(base, time, rng)`."""
    accumulator, rng = ScoreAccumulator("estimator", seed), np.random.default_rng(seed)
    time = recording.truth.time
    for run in range(runs):
        base = change(recording.truth.base, time, rng)
        estimate = simlab.Trajectory(base.position, base.rotation, base.velocity, frame="base")
        accumulator.add(
            replace(evaluate_run(recording, time, estimate, BASE_STATE, "left"), run=run)
        )
    text = diagnose(accumulator.score()) or ""
    return {cause for cause, words in SENTENCES.items() if words in text}


def with_errors(base, errors):
    rotation = so3.exp(errors[:, 3:6]) @ base.rotation
    position, velocity = base.position + errors[:, :3], base.velocity + errors[:, 6:]
    return replace(base, position=position, rotation=rotation, velocity=velocity)


def turned_by(degrees):
    """Return a change to an estimator that starts at its own origin and heading."""

    def change(base, time, rng):
        rotation = angles.about_z(np.radians(degrees))
        origin = -rotation @ (base.position[0] * [1, 1, 0])
        return simlab.Motion(origin, rotation, np.zeros(3), np.zeros(3))[None].carry(base)

    return change


def frozen(base, time, rng):
    return with_errors(
        base[np.zeros(len(time), int)], np.tile(rng.normal(0, 0.01, 9), (len(time), 1))
    )


FAULTS = {
    "lag": lambda base, time, _: base.resampled(time, time - 0.05),
    "lead": lambda base, time, _: base.resampled(time, time + 0.05),
    "sign": lambda base, *_: replace(base, velocity=-base.velocity),
    "scale": lambda base, *_: replace(base, velocity=1.3 * base.velocity),
    "offset": lambda base, *_: replace(base, position=base.position + np.array([0, 0, 0.1])),
    "drift": lambda base, time, _: replace(
        base, position=base.position + np.outer(time, [0, 0.1, 0])
    ),
    "frozen": frozen,
    "heading": turned_by(30),
    "body_axes": lambda base, *_: replace(
        base, velocity=np.einsum("tji,tj->ti", base.rotation, base.velocity)
    ),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_fault_gets_its_own_sentence_and_no_other(short_walk, cause):
    assert causes_named(short_walk, FAULTS[cause], runs=2) == {cause}


@pytest.mark.parametrize("degrees", [-60, 90, 180])
def test_a_turned_world_is_not_called_a_scale_or_a_sign_error(short_walk, degrees):
    assert causes_named(short_walk, turned_by(degrees)) == {"heading"}


def yaw_pattern(recording, yaw_errors):
    """Return the pattern of an estimate that is exact, except for these errors in yaw (rad)."""
    base, time = recording.truth.base, recording.truth.time
    rotation = angles.about_z(yaw_errors) @ base.rotation
    estimate = simlab.Trajectory(base.position, rotation, base.velocity, frame="base")
    accumulator = ScoreAccumulator("estimator")
    accumulator.add(evaluate_run(recording, time, estimate, BASE_STATE, "left"))
    return next(pattern for pattern in accumulator.score().patterns if pattern.axis == "yaw")


def test_a_yaw_that_drifts_by_several_turns_has_an_error_of_less_than_half_a_turn(short_walk):
    time = short_walk.truth.time
    rate = 3 * 2 * np.pi / time[-1]
    pattern = yaw_pattern(short_walk, rate * time)
    assert pattern.rms == pytest.approx(np.pi / np.sqrt(3), rel=0.02)  # The error is uniform.
    assert (pattern.cause, pattern.size) == ("drift", pytest.approx(rate))


def test_an_orientation_that_flips_and_returns_gains_no_turn_and_gets_no_cause(short_walk):
    count = len(short_walk.truth.time)
    yaw_errors = np.zeros(count)
    # Each of the two jumps is just under half a turn in the same direction.
    yaw_errors[count // 20 : count // 10] = np.linspace(3.1, 3.2, count // 10 - count // 20)
    pattern = yaw_pattern(short_walk, yaw_errors)
    assert pattern.rms == pytest.approx(np.sqrt(np.mean(yaw_errors**2)), rel=0.02)
    assert pattern.cause is None


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_estimate_of_a_still_body_has_no_wrong_scale(standing, seed):
    assert causes_named(standing, frozen, seed=seed) <= {"offset"}


@pytest.mark.parametrize("memory", [1.0, *sweep(0.0, 0.99)])
def test_noise_gets_no_cause(short_walk, standing, memory):
    """The errors are white, correlated or a random walk, and start from a random initial error."""

    def noisy(base, time, rng):
        noise = lfilter([1], [1, -memory], rng.normal(0, 2e-4, (len(time), 9)), axis=0)
        return with_errors(base, noise + rng.normal(0, 2e-3, 9))

    recordings = short_walk, standing
    named = [causes_named(each, noisy, 10, seed) for each in recordings for seed in range(25)]
    assert np.mean([bool(causes) for causes in named]) <= 0.05


def score_of(errors, nees=None):
    """Return the score of runs with the given errors in units of σ, of shape (run, 9)."""
    accumulator = ScoreAccumulator("estimator", 0)
    for run, axes in enumerate(errors):
        outcome = made_up.run_score(run, axes)
        if nees:
            outcome.normalised.nees[:, 0] = nees
        accumulator.add(outcome)
    return accumulator.score()


UNIT_ERRORS = np.ones((50, 9)) * (-1.0) ** np.arange(50)[:, None]


def test_an_error_is_called_a_bias_only_if_its_mean_explains_it():
    height = np.eye(9)[2]
    assert "is a bias" in diagnose(score_of(UNIT_ERRORS + 3 * height))
    assert "is a bias" not in diagnose(score_of(UNIT_ERRORS * (1 + 9 * height) + height))


def test_the_correlations_are_blamed_only_if_the_variances_are_right():
    assert "suspect the correlations" in diagnose(score_of(UNIT_ERRORS, nees=1.5))
    assert "their ANEES averages 1.35" in diagnose(score_of(np.sqrt(1.35) * UNIT_ERRORS))


def test_the_suite_blames_a_modelling_gap_only_if_a_stage_for_bugs_has_passed():
    standing, walking = select_stages("robot", ["standing", "walking"])
    passed = StageResult(standing, "a", score=made_up.score())
    failed = StageResult(walking, "a", score=made_up.score(anees=9))
    mistuned = replace(failed, score=replace(failed.score, cause="That points to the tuning."))

    def summary(*cells):
        return summarise_suite(SuiteResult("", list(cells), ["a"], {}), "a")

    assert "points to a modelling gap" in summary(passed, failed)
    assert "the cause may be a bug" in summary(failed)
    assert "points to the tuning" in summary(passed, mistuned)


@pytest.mark.sweep
def test_the_lack_of_contact_noise_is_named_only_if_more_of_it_helps():
    class Misreporting(Invekf):
        """Has plenty of contact noise, but reports a velocity that is wrong."""

        def __init__(self, setup):
            noise = {"stance_linear": 0.03, "stance_angular": 0.03, "sole_rotation": 0.015}
            super().__init__(replace(setup, tuning=setup.tuning.changed({"noise": noise})))

        def run(self, samples):
            trajectory = super().run(samples)
            return replace(trajectory, velocity=-trajectory.velocity)

    estimators = ["invekf", "invekf@hardware", Misreporting]
    options = {"body": "g1", "sensors": "proprioceptive", "runs": 1}
    result = simlab.run("brisk-walking", estimators, **options)
    assert [score.verdict for score in result] == 3 * ["overconfident"]
    assert [score.advice is not None for score in result] == [True, False, False]
    assert "`matched` has almost no contact noise" in str(result) and "--tune" in str(result)
