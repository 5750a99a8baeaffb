"""Test giving each estimator its own tuning, with NAME@TUNING or with --tune."""

import pytest
from made_up import score
from test_tuning_logic import spy

import simlab
from simlab.harness.registry import load_estimators
from simlab.studies.suite.result import StageResult, SuiteResult, summarise_suite
from simlab.studies.suite.stages import select_stages

SHORT = {"truth": "ideal", "parameters": {"distance": 0.1}}


def test_a_per_estimator_tuning_gives_the_same_score_as_a_common_tuning(tmp_path):
    (tmp_path / "soft.toml").write_text("noise.stance_linear = 0.1\ntorques.contact.make = 0.3")
    tunings = {"invekf@thesis": "thesis", "invekf": None, "invekf@soft": tmp_path / "soft.toml"}
    names = ["invekf@thesis", "invekf", f"invekf@{tmp_path}/soft.toml"]
    together = simlab.run("walking", names, runs=2, **SHORT)
    for name, tuning in tunings.items():
        assert (
            together[name].ate
            == simlab.run("walking", "invekf", tuning=tuning, runs=2, **SHORT)[0].ate
        )
    assert len({each.ate["position_m"] for each in together}) == 3
    assert "-e invekf@thesis" in together.settings["command"]
    with pytest.raises(simlab.InputError, match="Did you mean 'thesis'"):
        simlab.run("walking", "invekf@thesys", **SHORT)


def test_every_study_accepts_a_per_estimator_tuning():
    own, common = {"estimators": "ocekf@thesis"}, {"estimators": "ocekf", "tuning": "thesis"}

    def outcomes(given):
        cells = simlab.suite(**given, stages=["standing"], runs=1).cells
        curves = simlab.sweep(
            "walking", **given, vary={"link_error": [0.01]}, runs=1, **SHORT
        ).curves
        (trial,) = simlab.converge("walking", **given, trials=1, **SHORT).estimators[0].trials
        return cells[0].score.ate, curves[0].points, trial.errors.tolist()

    assert outcomes(own) == outcomes(common)


def test_an_at_sign_in_a_path_is_not_mistaken_for_a_tuning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "me@lab").mkdir()
    (tmp_path / "me@lab/f.py").write_text("class F:\n    def step(self, sample): ...")
    plain, tuned = load_estimators(["me@lab/f.py:F", "me@lab/f.py:F@me@lab/t.toml"])
    assert (plain.name, plain.tuning, tuned.name, tuned.tuning) == (
        "F",
        None,
        "F@t",
        "me@lab/t.toml",
    )


def test_the_tune_option_fits_and_evaluates_on_different_noise():
    seen = [[]]

    def progress(stage, *_):
        seen.extend([[]] * (stage.startswith("Monte") and len(seen) == 1))

    options = {"parameters": {"duration": 0.1}, "truth": "ideal", "jobs": 1, "runs": 13}
    result = simlab.run("standing", spy(seen), tune=True, progress=progress, **options)
    assert "tuned from matched" in result.title
    fitted, judged = ({each.gyroscope[0, 0] for each in part} for part in seen)
    # Only the first run's noise may be shared.
    assert len(fitted) >= 12 and len(judged) >= 12 and len(fitted & judged) <= 1


@pytest.mark.sweep
def test_the_tune_option_corrects_a_mistuned_filter_and_reports_the_changes(cli, tmp_path):
    (tmp_path / "t.toml").write_text("noise.encoder = 1e-4")
    run = [
        "run",
        "walking",
        "--truth",
        "ideal",
        "--set",
        "distance=0.2",
        "-e",
        f"ocekf@{tmp_path}/t.toml",
    ]
    before, after = cli.json(*run), cli.json(*run, "--tune")
    assert before["results"][0]["consistency"]["verdict"] == "overconfident"
    assert after["results"][0]["consistency"]["anees"] == pytest.approx(1, abs=0.4)
    assert after["tuned"]["ocekf@t"]["noise.encoder"] == pytest.approx(0.00175, rel=0.3)


def test_the_suite_distinguishes_a_mistuned_filter_from_a_wrong_model():
    stages, anees = (
        select_stages("robot", ["standing", "walking", "brisk"]),
        [(1, 1), (5, 1), (9, 5)],
    )
    cells = [
        StageResult(
            stage,
            "a",
            score=score(anees=after),
            untuned=StageResult(stage, "a", score=score(anees=before)),
        )
        for stage, (before, after) in zip(stages, anees, strict=True)
    ]
    text = summarise_suite(SuiteResult("", cells, ["a"], {}), "a")
    assert "only mistuned in walking:" in text and "model is wrong in brisk:" in text
