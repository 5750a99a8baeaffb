"""The public names, parameters, flags, attributes and JSON keys of every release still exist."""

import inspect
import json

import pytest
import releases
import surface
from releases import HERE, RELEASES, expected, latest_release, lost, since_third_release

import simlab
import simlab.testing

pytestmark = releases.EXPECTED_WARNINGS
release = releases.release


def lost_attributes(folder, labels=None):
    released = expected(folder, "attributes")
    released = {label: released[label] for label in labels or released}
    results = surface.results(folder, released)
    today = {label: surface.attributes(results[label], released[label]) for label in released}
    return lost(released, today)


def test_each_release_is_guarded_and_has_an_older_version():
    def numbers(version):
        return tuple(map(int, version.split(".")))

    assert {path.parent.name for path in HERE.glob("*/names.json")} == set(RELEASES)
    today = simlab.record("standing", truth="ideal", parameters={"duration": 0.1})
    assert today.metadata["versions"]["simlab"] == simlab.__version__
    for name in RELEASES:
        then = simlab.load_recording(HERE / name / "robot.h5").metadata["versions"]["simlab"]
        assert numbers(then) < numbers(simlab.__version__)


def test_names_parameters_and_flags_remain(release):
    assert lost(expected(release, "names"), surface.names()) == []
    assert lost(expected(release, "flags"), surface.flags()) == []


@since_third_release
def test_built_in_names_remain(release):
    assert lost(expected(release, "builtins"), simlab.available()) == []


@since_third_release
def test_the_attributes_of_scores_recordings_and_sweeps_remain(release):
    assert lost_attributes(release, ["run", "load_recording", "sweep"]) == []


@pytest.mark.sweep
def test_the_attributes_of_all_results_remain(release):
    assert lost_attributes(release) == []


def test_json_keys_remain(release, cli):
    released = expected(release, "keys")
    assert lost(released, surface.json_keys(release, cli.json, released)) == []


@latest_release
def test_settings_work_as_a_dict(release):
    result = surface.results(release, ["run"])["run"]
    settings = result.settings
    assert settings["scenario"] == settings.get("scenario") == "walking"
    assert settings.get("no such key") is None and "seed" in settings
    assert (settings | {"seed": 7})["seed"] == 7 and {**settings}["runs"] == 2
    assert json.loads(json.dumps(settings))["parameters"]["distance"] == 0.1
    assert json.loads(json.dumps(result.to_dict()))["realistic"] == settings["realistic"]


@latest_release
def test_warnings_and_diagnoses_work_as_text_and_as_json(release):
    labels = ["replay with a warning", "run that diverges", "suite with a regression"]
    warned, diverged, suite = surface.results(release, labels).values()

    assert "slip.onset" in "\n".join(warned.warnings)
    assert json.loads(json.dumps(warned.to_dict()))["warnings"] == warned.warnings
    assert json.loads(json.dumps(warned.warnings)) == warned.settings["warnings"]

    (divergence,) = diverged[0].divergences
    assert "on purpose" in divergence.reason and divergence.reason in str(divergence)
    (printed,) = json.loads(json.dumps(diverged.to_dict()))["results"][0]["diverged"]
    assert printed["reason"] == divergence.reason
    with pytest.raises(AssertionError, match="on purpose"):
        simlab.testing.assert_consistent(diverged)

    texts = [regression.what for regression in suite.regressions]
    assert "velocity" in "\n".join(texts)
    printed = json.loads(json.dumps(suite.to_dict()))["regressions"]
    assert [regression["what"] for regression in printed] == texts


@latest_release
def test_the_guard_notices_a_lost_name_and_a_changed_parameter(release, monkeypatch):
    def ease(share, steepness):
        pass

    monkeypatch.delattr("simlab.estimators.Ocekf")
    monkeypatch.setattr("simlab.motion.ease", ease)
    monkeypatch.setitem(inspect.unwrap(simlab.run).__kwdefaults__, "runs", 21)
    found = "\n".join(lost(expected(release, "names"), surface.names()))
    assert "simlab.estimators.Ocekf is gone" in found
    assert "ease progress is gone" in found and "ease steepness is new and required" in found
    assert "simlab.run runs was * = 20, and is * = 21" in found


@latest_release
def test_the_guard_notices_a_lost_attribute_and_accepts_an_alias(release, monkeypatch):
    def old_names(score, name):
        if name != "is_partial":
            raise AttributeError(name)
        return False

    score_class = type(simlab.replay(release / "robot.h5", "invekf")[0])
    monkeypatch.delattr(score_class, "rpe")
    monkeypatch.delattr(score_class, "is_partial")
    monkeypatch.setattr(score_class, "__getattr__", old_names, raising=False)
    monkeypatch.setattr(simlab.Result, "warnings", "")
    found = "\n".join(lost_attributes(release, ["replay"]))
    assert ".scores[].rpe is gone" in found and "is_partial" not in found
    assert ".warnings was sequence, and is text" in found
