"""An estimator is scored in the quantities that it provides, and in nothing else."""

import json
from dataclasses import replace

import numpy as np
import pytest
from oracles import SIGMA, noisy_oracle, true_values

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.frames import true_frame_motion
from simlab.experiments.comparison import Comparison, new_accumulator
from simlab.harness.registry import load_estimators
from simlab.lie import so3
from simlab.logs.preprocessing import crop_recording
from simlab.records.quantities import QUANTITIES
from simlab.testing import WIDE_PRIOR, assert_accurate, assert_consistent, assert_unobservable

SHORT_WALK = {"truth": "ideal", "parameters": {"distance": 0.3, "turn_deg": 20}}


class GyroscopeIntegrator:
    """Integrates the gyroscope, with a covariance that ignores the gyroscope's bias."""

    needs = ("imu",)
    provides = ("rotation",)

    def __init__(self, setup):
        self.rotation = setup.initial.rotation
        self.covariance = setup.initial.covariance("decoupled-world")[3:6, 3:6]
        self.density = setup.tuning.noise.gyroscope

    def step(self, sample):
        self.rotation = self.rotation @ so3.exp(sample.gyroscope * sample.dt)
        self.covariance = self.covariance + self.density**2 * sample.dt * np.eye(3)
        return simlab.Estimate(rotation=self.rotation, covariances={"rotation": self.covariance})


def providing(*names):
    """Return the default filter with another attribute `provides`."""
    return type("Providing", (InvariantKio,), {"provides": names})


@pytest.fixture(scope="module")
def moment(short_walk):
    """Return a few samples from the middle of a walk."""
    return crop_recording(short_walk, 2.0, 2.1)


def score_runs(recording, estimators, runs=50):
    """Score estimators as in a Monte Carlo study, but on the same measurements in every run."""
    specs = load_estimators(estimators)
    comparison = Comparison.from_arguments(specs, None, recording.sensors)
    accumulators = [new_accumulator(spec, 0) for spec in specs]
    for run in range(runs):
        outcomes = comparison.run_estimators(recording, np.zeros(9), traced=run == 0)
        for accumulator, outcome in zip(accumulators, outcomes, strict=True):
            accumulator.add(replace(outcome, run=run))
    return [accumulator.score() for accumulator in accumulators]


def test_a_gyroscope_integrator_is_scored_in_rotation_and_in_nothing_else():
    result = simlab.run("walking", GyroscopeIntegrator, runs=2, **SHORT_WALK)
    (score,) = json.loads(json.dumps(result.to_dict()))["results"]
    assert list(score["quantities"]) == ["rotation"]
    assert score["quantities"]["rotation"]["rmse"] == pytest.approx(
        np.radians(score["ate"]["rotation_deg"])
    )
    assert [name for name, value in score["ate"].items() if value] == ["rotation_deg", "tilt_deg"]
    assert list(score["rpe"]) == ["rotation_deg"]
    assert list(score["consistency"]["axes"]) == ["tilt_x", "tilt_y", "yaw"]
    assert "rot °" in str(result) and "pos m" not in str(result)
    assert "scored in its own frame, imu" in str(result)


@pytest.mark.parametrize("name", QUANTITIES)
def test_an_exact_covariance_passes_and_a_scaled_one_fails(moment, name):
    oracles = [noisy_oracle(moment, (name,), scale) for scale in (1.0, 0.3, 3.0)]
    exact, too_small, too_large = score_runs(moment, oracles)
    verdicts = [each.shown_verdict for each in (exact, too_small, too_large)]
    assert verdicts == ["consistent", "overconfident", "conservative"]
    assert list(exact.quantities) == [name]
    assert too_small.quantities[name].verdict == "overconfident"
    assert exact.consistency.dimensions[name] == (2 if name == "tilt" else 3)
    # The expected squared length of the error is the trace of its covariance.
    trace = SIGMA**2 * (5.25 if name == "tilt" else 6.29)
    assert exact.quantities[name].rmse == pytest.approx(np.sqrt(trace), rel=0.25)


def test_the_verdict_names_the_one_quantity_that_is_wrong(moment):
    class OneWrong(noisy_oracle(moment, ("tilt", "com_position", "external_force"))):
        def run(self, samples):
            trajectory = super().run(samples)
            trajectory.covariances["external_force"] *= 0.3
            return trajectory

    (score,) = score_runs(moment, OneWrong)
    verdicts = {name: each.verdict for name, each in score.quantities.items()}
    assert verdicts == dict.fromkeys(verdicts, "consistent") | {"external_force": "overconfident"}
    with pytest.raises(AssertionError, match="OneWrong is overconfident in external force: ANEES"):
        assert_consistent(score)


def test_a_bias_is_reported_but_affects_the_verdict_only_if_it_is_provided(moment):
    def with_overconfident_bias(listed):
        class Estimator(noisy_oracle(moment, ("rotation", "gyroscope_bias"), listed=listed)):
            def run(self, samples):
                trajectory = super().run(samples)
                trajectory.covariances["gyroscope_bias"] *= 0.1
                return trajectory

        return Estimator

    lists = [("rotation",), ("rotation", "gyroscope_bias")]
    unlisted, listed = score_runs(moment, [with_overconfident_bias(each) for each in lists])
    assert (unlisted.verdict, listed.verdict) == ("consistent", "overconfident")
    assert unlisted.quantities["gyroscope_bias"] == replace(
        listed.quantities["gyroscope_bias"], provided=False
    )


def test_the_biases_of_a_released_filter_are_reported(short_walk):
    (score,) = simlab.replay(short_walk, InvariantKio)
    error = score.trace.estimate.gyroscope_bias - score.trace.truth.gyroscope_bias
    expected = np.sqrt(np.mean(np.sum(error**2, axis=1)))
    assert score.quantities["gyroscope_bias"].rmse == pytest.approx(expected)
    assert list(score.consistency.tests) == ["total", "position", "rotation", "velocity"]
    assert_accurate(score, gyroscope_bias_radps=1.01 * expected)
    with pytest.raises(AssertionError, match="gyroscope_bias_radps is"):
        assert_accurate(score, gyroscope_bias_radps=0.99 * expected)


def test_some_blocks_of_the_full_covariance_score_as_they_do_in_the_whole(short_walk):
    whole, part = simlab.replay(short_walk, [InvariantKio, providing("rotation", "velocity")])
    for name in ("rotation", "velocity"):
        assert part.quantities[name].anees == pytest.approx(whole.quantities[name].anees)
    assert part.consistency.dimensions["total"] == 6
    assert "position" not in part.quantities and part.trace.base is None
    with pytest.raises(AssertionError, match="position_m, which it does not provide"):
        assert_accurate(part, position_m=1.0)


@pytest.mark.parametrize("convention", simlab.Convention)
def test_the_tilt_and_the_body_velocity_get_their_covariances_from_the_full_one(moment, convention):
    rng = np.random.default_rng(0)
    root = 0.01 * np.tril(rng.uniform(-1, 1, (9, 9))) + 0.005 * np.eye(9)

    class FullState:
        needs = ("imu",)
        provides = ("tilt", "body_velocity")

        def __init__(self, setup):
            self.error = root @ rng.standard_normal(9)

        def run(self, samples):
            true = true_values(moment, samples.time)
            rotation = so3.exp(-self.error[3:6]) @ true["rotation"]
            velocity = true["velocity"] - self.error[6:]
            estimate = simlab.Trajectory(
                true["position"], rotation, velocity, convention=convention
            )
            converted = convention.from_world(estimate) @ root
            return replace(estimate, covariance=converted @ converted.swapaxes(1, 2))

    (score,) = score_runs(moment, FullState)
    assert list(score.consistency.tests) == ["total", "tilt", "body_velocity"]
    assert score.verdict == "consistent"


def test_a_velocity_network_may_use_either_field_for_the_body_velocity(moment):
    class InVelocityField(noisy_oracle(moment, ("body_velocity",))):
        def run(self, samples):
            trajectory = super().run(samples)
            return replace(trajectory, velocity=trajectory.body_velocity, body_velocity=None)

    usual, other = simlab.replay(
        moment, [noisy_oracle(moment, ("body_velocity",)), InVelocityField]
    )
    assert usual.quantities == other.quantities


def test_placeholders_in_the_fields_that_are_not_provided_are_ignored(moment):
    class WithPlaceholders(GyroscopeIntegrator):
        def step(self, sample):
            return replace(super().step(sample), position=np.full(3, np.nan), velocity=np.zeros(3))

    clean, padded = simlab.replay(moment, [GyroscopeIntegrator, WithPlaceholders])
    assert padded.errors == clean.errors


@pytest.mark.parametrize("provides", [("rotation",), ("position", "rotation", "velocity")])
def test_an_estimate_that_cannot_be_converted_to_the_base_is_scored_in_its_own_frame(
    short_walk, provides
):
    without_encoders = replace(short_walk.measurements, encoders=None, feet=None)
    recording = replace(short_walk, measurements=without_encoders)

    class ExactSole:
        needs = ("imu",)

        def __init__(self, setup):
            pass

        def run(self, samples):
            sole = true_frame_motion(recording, recording.truth.at(samples.time), "left_sole")
            return simlab.Trajectory(sole.position, sole.rotation, sole.velocity, frame="left_sole")

    ExactSole.provides = provides
    (score,) = simlab.replay(recording, ExactSole)
    assert score.frame == "left_sole"
    assert max(score.errors.values()) < 1e-9


def test_a_quantity_that_the_ground_truth_lacks_is_named_and_fails_a_check(moment):
    oracle = noisy_oracle(moment, ("com_position",))
    like_a_log = replace(moment, truth=type(moment.truth)(moment.truth.time, moment.truth.base))
    result = simlab.replay(like_a_log, oracle)
    assert result[0].unscored == ["com_position"] and not result[0].quantities
    assert "This ground truth cannot score the centre of mass of Oracle." in str(result)
    with pytest.raises(AssertionError, match="the ground truth lacks the centre of mass"):
        assert_consistent(result)


def test_a_provided_quantity_without_a_covariance_is_named(short_walk):
    result = simlab.replay(short_walk, providing("rotation", "gyroscope_bias"))
    assert "gives no covariance of the gyroscope bias" in str(result)


def test_an_attitude_filter_that_gains_information_about_yaw_is_found(moment):
    class Shrinking(GyroscopeIntegrator):
        def step(self, sample):
            self.covariance = 0.99 * self.covariance
            return super().step(sample)

    honest, shrinking = simlab.replay(moment, [GyroscopeIntegrator, Shrinking], tuning=WIDE_PRIOR)
    assert_unobservable(honest)
    with pytest.raises(AssertionError, match="do not have, in yaw"):
        assert_unobservable(shrinking)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rotation": None}, "its rotation is missing"),
        (
            {"covariances": {"rotation": np.eye(2)}},
            "covariances.rotation has shape (2, 2), not (3, 3)",
        ),
        ({"covariances": {"rotation": -np.eye(3)}}, "covariance of the rotation is not symmetric"),
    ],
)
@pytest.mark.parametrize("start", [0.0, 2.05])
def test_an_invalid_quantity_ends_the_run_at_any_step(moment, changes, reason, start):
    class Invalid(GyroscopeIntegrator):
        def step(self, sample):
            estimate = super().step(sample)
            return replace(estimate, **changes) if sample.time > start else estimate

    (divergence,) = simlab.replay(moment, Invalid)[0].divergences
    assert reason in divergence.reason
    assert divergence.time == pytest.approx(max(start, 2.0), abs=0.011)


@pytest.mark.parametrize(
    ("provides", "message"),
    [
        (("orientation",), r"provides: unknown quantity 'orientation'"),
        ((), "provides is empty"),
        (("position",), "right-invariant error of position or velocity depends on the rotation"),
    ],
)
def test_an_unusable_declaration_is_refused(moment, provides, message):
    with pytest.raises(simlab.InputError, match=message):
        simlab.replay(moment, providing(*provides))


def test_a_centre_of_mass_that_is_not_listed_causes_a_warning(moment):
    class Forgetful(InvariantKio):
        def step(self, sample):
            return replace(super().step(sample), com_position=np.zeros(3))

    with pytest.warns(simlab.SimlabWarning, match="com_position is not scored"):
        simlab.replay(moment, Forgetful)


def test_a_convergence_study_tests_only_what_is_provided():
    estimators = {"tilt": providing("tilt"), "integrator": GyroscopeIntegrator}
    options = {"truth": "ideal", "parameters": {"duration": 3}, "trials": 2}
    tilt, integrator = simlab.converge("standing", estimators, **options)
    assert (tilt.to_dict()["converged"], integrator.to_dict()["converged"]) == (2, 0)
    assert np.isnan(tilt.trials[0].errors[:, 1]).all()
    with pytest.raises(simlab.InputError, match="provides neither"):
        simlab.converge("standing", providing("gyroscope_bias"), **options)


@pytest.mark.sweep
def test_a_sweep_varies_the_errors_of_what_is_provided():
    vary = {"imu.latency_s": [0.0, 0.05]}
    result = simlab.sweep("walking", GyroscopeIntegrator, vary=vary, runs=2, **SHORT_WALK)
    (curve,) = result.to_dict()["sweeps"]
    assert curve["position_m"] == [None, None]
    assert curve["rotation_deg"][1] > curve["rotation_deg"][0]
    assert "pos m" not in str(result)


@pytest.mark.sweep
@pytest.mark.parametrize("criterion", ["likelihood", "accuracy"])
def test_tuning_fits_the_errors_of_what_is_provided(criterion):
    mistuned = {"noise": {"gyroscope": 0.1}}
    options = {"keys": ["noise.gyroscope"], "tuning": mistuned, "by": criterion, "runs": 4}
    tuned = simlab.tune("walking", providing("tilt"), **options, **SHORT_WALK)
    (held_out,) = tuned.held_out
    assert held_out.after.errors["tilt_deg"] < held_out.before.errors["tilt_deg"]
    assert "tilt °" in str(tuned) and "pos m" not in str(tuned)
