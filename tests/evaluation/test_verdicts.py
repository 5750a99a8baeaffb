"""Test the verdicts: filters with known faults must fail with a reason, and a correct one pass."""

import json
import re
from dataclasses import replace
from functools import cache

import faults
import made_up
import numpy as np
import pytest
from conftest import sweep
from scipy.stats import chi2

import simlab
from simlab import testing
from simlab.estimators import InvariantKio
from simlab.evaluation.contact_phases import describe_contact_phase
from simlab.report.consistency_figures import plot_axis_errors

MISREPORTS = faults._Misreporting.__subclasses__()
FAULTS = [each for each in faults.Correct.__subclasses__() if each not in MISREPORTS]
GROSS = [each for each in FAULTS if each is not faults.ImuLate]


@pytest.fixture(scope="module", params=[0.3, *sweep(1.0)], ids="{} m".format)
def catalogue(request):
    """Return the scores of the correct filters and of the faults that three runs can detect.

    benchmarks/verdicts.py gives each fault 50 runs. A wrong convention shows in the ANEES only once
    the body is far from its first pose.
    """
    near = [each for each in GROSS if each is not faults.WrongConvention]
    results = [
        simlab.run("walking", each, runs=runs, jobs=1, parameters={"distance": distance})
        for each, runs, distance in (
            ([faults.Correct, "invekf"], 6, request.param),
            (near, 3, request.param),
            (faults.WrongConvention, 3, 1.0),
        )
    ]
    return replace(results[0], scores=[score for each in results for score in each])


def failure_of(assertion, *arguments, **options):
    with pytest.raises(AssertionError) as caught:
        assertion(*arguments, **options)
    return str(caught.value)


def assert_caught_and_located(result, fault):
    message = failure_of(testing.assert_consistent, result[fault])
    assert re.match(rf"{fault} is overconfident in (position|rotation|velocity): ANEES", message)
    assert re.search(
        r"Worst at t = [\d.]+ s, in \w+( single)? support.* run \d+ of seed 0", message
    )


@pytest.mark.parametrize("fault", [each.__name__ for each in GROSS])
def test_each_gross_fault_is_caught_and_located(catalogue, fault):
    assert_caught_and_located(catalogue, fault)


@pytest.mark.sweep
def test_the_subtlest_fault_is_caught_and_located_in_fifty_runs():
    assert_caught_and_located(simlab.run("walking", faults.ImuLate, runs=50, jobs=1), "ImuLate")


def on_invariant_kio(fault):
    class Misreported(InvariantKio):
        def run(self, samples):
            return fault.__new__(fault).misreport(super().run(samples), samples.time)

    return Misreported


@cache
def misreported(fault):
    """Return the score of invariant-kio over 50 runs, with the named fault in its reports."""
    estimator = on_invariant_kio(getattr(faults, fault))
    return simlab.run("walking", {fault: estimator}, runs=50, jobs=1)[0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("VerticalHiddenByHorizontal", "in vertical velocity: the axis test"),
        ("HeightBiased", "height is a bias: on average the estimate is too high"),
        *sweep(
            ("BrieflyOverconfident", r"the window test.*\nWorst at t = \d+\.0\d s, in \w+"),
            ("RightOnlyOnAverage", r"the window test.*\nWorst at t = \d+\.0\d s, in \w+"),
            ("YawHiddenByTilt", "in yaw: the axis test"),
            ("VerticalVelocityBiased", "vertical velocity is a bias: .* too high"),
        ),
    ],
)
def test_faults_that_anees_misses_are_caught_and_named(fault, words):
    score = misreported(fault)
    assert all(test.verdict != "overconfident" for test in score.consistency.tests.values())
    message = failure_of(testing.assert_consistent, score, allow_conservative=True)
    assert re.search(words, message) and ("Biased" in fault) == ("bias" in message)


def test_the_axis_error_figure_marks_only_the_failing_axis():
    figure = plot_axis_errors("", misreported("VerticalHiddenByHorizontal").consistency)
    marked = [panel.get_title() for panel in figure.axes if "fails" in panel.get_title()]
    assert len(marked) == 1 and marked[0].startswith("vertical velocity")


def test_a_misreported_covariance_is_also_applied_step_by_step(short_walk):
    short = replace(short_walk, truth=short_walk.truth.at(short_walk.truth.time[:120]))
    right, wrong = simlab.replay(short, [faults.Correct, faults.RightOnlyOnAverage])
    ratio = wrong.trace.estimate.covariance[:, 0, 0] / right.trace.estimate.covariance[:, 0, 0]
    assert ratio[[5, 50, 105]] == pytest.approx([1 / 8, 2, 1 / 8])


@pytest.mark.usefixtures("drawing")
def test_one_run_of_a_real_log_passes_but_is_inconclusive(cli, data, tmp_path):
    log = (data / "icub" / "walking.mat", "--map", data / "icub" / "map.toml", "--body", "icub")
    status, out, _ = cli("replay", *log, "--check", "--out", tmp_path)
    assert status == 0 and " inconclusive " in out and "13 runs are needed" in out
    found = json.loads((tmp_path / "results.json").read_text())["results"][0]["consistency"]
    assert (found["verdict"], found["conclusive"]) == ("consistent", False)
    assert ">inconclusive<" in (tmp_path / "report.html").read_text()


def test_nis_bounds_do_not_depend_on_the_imu_rate(tmp_path):
    for rate in (100, 1000):
        (tmp_path / "s.toml").write_text(f'base = "icub"\nimu.rate_hz = {rate}')
        options = {"truth": "ideal", "runs": 3, "parameters": {"duration": 4}, "jobs": 1}
        found = simlab.run("standing", sensors=tmp_path / "s.toml", **options)[0].innovations
        freedom = 3 * 4 * 12  # The factors are runs, seconds and the dimension of two sole poses.
        assert found.test.bounds == pytest.approx(chi2.ppf([5e-4, 1 - 5e-4], freedom) / freedom)
        assert 0.9 < found.anis < 1.1 and found.conclusive


def test_the_correct_filter_passes_and_agrees_with_the_compiled_one(catalogue):
    assert len(FAULTS) == 8
    dense, compiled = catalogue["Correct"], catalogue["invekf"]
    for assertion in (testing.assert_consistent, testing.assert_innovations):
        assertion(dense)
    assert dense.ate == pytest.approx(compiled.ate, rel=0.01)
    assert dense.innovations.anis == pytest.approx(compiled.innovations.anis, rel=0.01)
    # The filters that only misreport their covariance are exactly as accurate.
    assert catalogue.winner is None


@pytest.mark.sweep
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_correct_filters_raise_no_false_alarm(seed):
    result = simlab.run("walking", ["invariant-kio", "invekf"], runs=50, seed=seed, jobs=1)
    testing.assert_consistent(result)
    testing.assert_innovations(result)


class Glitch(InvariantKio):
    """A filter with an error in lateral velocity around t = 3 s."""

    def run(self, samples):
        result = super().run(samples)
        result.velocity[:, 1] += 0.2 * np.exp(-(((samples.time - 3.0) / 0.05) ** 2))
        return result


@pytest.mark.parametrize("runs", [3, *sweep(10)])
def test_the_diagnosis_locates_an_injected_error_and_its_run_can_be_repeated(runs):
    result = simlab.run("walking", Glitch, truth="ideal", runs=runs, seed=4)
    message, score = failure_of(testing.assert_consistent, result), result[0]
    assert "overconfident in velocity" in message and "velocity along world y" in message
    assert score.worst["velocity"].time == pytest.approx(3.0, abs=0.02)
    left, right = score.trace.truth.contact[300]
    assert left != right and f"in {'left' if left else 'right'} single support" in message
    alone = [
        simlab.run("walking", Glitch, truth="ideal", runs=1, seed=4, first_run=run)[0].consistency
        for run in range(runs)
    ]
    each = [one.tests["velocity"].anees for one in alone]
    assert f"--seed 4 --first-run {np.argmax(each)} --runs 1" in message
    assert np.mean(each) == pytest.approx(score.consistency.tests["velocity"].anees)
    assert "Worst at t = 3.0" in failure_of(testing.assert_accurate, result, velocity_mps=0.01)


def test_the_contact_phase_description_names_a_recent_touchdown(short_walk):
    trace = simlab.replay(short_walk)[0].trace
    landing = np.flatnonzero(np.diff(trace.truth.contact[:, 1].astype(int)) > 0)[0] + 1
    phase = describe_contact_phase(trace, trace.time[landing + 3])
    assert phase == "double support, 0.03 s after the right foot's touchdown"
    assert describe_contact_phase(trace, 0.0) == "double support"


def test_nis_gives_a_verdict_without_ground_truth(short_walk):
    result = simlab.replay(replace(short_walk, truth=None), [faults.Correct, faults.NotReanchored])
    assert result[0].verdict is None
    testing.assert_consistent(result[0])
    assert "overconfident in its innovations" in failure_of(testing.assert_consistent, result)
    without = simlab.replay(short_walk, "legged-odometry")
    assert "gives no NIS" in failure_of(testing.assert_innovations, without)


def test_nis_detects_a_conservative_tuning_on_the_real_walk(real):
    timid = real("walking", "invariant-kio", tuning={"noise": {"encoder": 0.05}})
    assert "conservative in its innovations" in failure_of(testing.assert_innovations, timid)
    testing.assert_innovations(timid, allow_conservative=True)


def test_only_a_filter_that_gains_information_along_unobservable_directions_fails():
    sound = ["invariant-kio", "invekf", "ocekf"]
    result = simlab.run("walking", [*sound, "diligent-kio"], runs=1, tuning=testing.WIDE_PRIOR)
    for name in sound:
        testing.assert_unobservable(result[name])
    message = failure_of(testing.assert_unobservable, result)
    assert message.startswith("diligent-kio gains information") and "yaw" in message


@pytest.mark.parametrize("distance", [0.3, *sweep(1.0)])
def test_the_check_option_sets_the_exit_status(cli, distance):
    quick = ("run", "walking", "--set", f"distance={distance}", "--runs", 5, "--check")
    assert cli(*quick, "-e", "invekf", "-e", "legged-odometry")[0] == 0
    status, out, err = cli(*quick, "-e", "faults:BiasLeftOut", "--json")
    assert status == 1 and out.startswith("{") and "check failed: BiasLeftOut is overconf" in err
    assert cli(*quick, "-e", "legged-odometry")[0] == 1
    assert cli(*quick, "--tuning", "thesis")[0] == 1
    assert cli(*quick, "--tuning", "thesis", "--allow-conservative")[0] == 0


def test_gtsam_runs_through_the_public_interface():
    from gtsam_legged import GtsamEkf, GtsamSmoother

    exact = simlab.run(
        "walking", [GtsamEkf, GtsamSmoother], truth="ideal", sensors="perfect", runs=1
    )
    testing.assert_accurate(exact, rotation_deg=0.05, position_m=0.001, velocity_mps=0.003)
    noisy = simlab.run("walking", GtsamEkf, runs=10)
    assert 0.3 < noisy[0].consistency.anees < 3  # A wrong order or convention gives over 10.


def test_an_inconclusive_pass_warns_and_names_the_runs_that_are_needed():
    with pytest.warns(simlab.SimlabWarning, match=r"with 3 runs.* 13 runs are needed \(runs=13\)"):
        testing.assert_consistent(made_up.score(runs=3, anees=2))
