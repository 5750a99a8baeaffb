"""Programs and files from each release work today. A folder here is what one release wrote."""

import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
from functools import reduce
from itertools import filterfalse
from pathlib import Path

import pytest
import surface
from conftest import sweep

import simlab
from simlab.formats import recording

HERE = Path(__file__).parent
RELEASES = ["aef55df", "5295073"]  # oldest first
SHORT = {"truth": "ideal", "parameters": {"distance": 0.1}, "jobs": 1}
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(other versions|not identifiable|too short|no longer)"
)


every_release = pytest.mark.parametrize("release", RELEASES, indirect=True)
since_the_second = pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
latest_release = pytest.mark.parametrize("release", RELEASES[-1:], indirect=True)


@pytest.fixture(params=[*sweep(*RELEASES[:-1]), RELEASES[-1]])
def release(request, tmp_path):
    return shutil.copytree(HERE / request.param, tmp_path / "release")


def lost(release, name, today):
    return list(surface.lost(json.loads((release / f"{name}.json").read_text()), today))


def test_each_release_is_guarded_and_has_an_older_version():
    def numbers(version):
        return tuple(map(int, version.split(".")))

    assert {path.parent.name for path in HERE.glob("*/names.json")} == set(RELEASES)
    today = simlab.record("standing", truth="ideal", parameters={"duration": 0.1})
    assert today.metadata["versions"]["simlab"] == simlab.__version__
    for name in RELEASES:
        then = simlab.load_recording(HERE / name / "robot.h5").metadata["versions"]["simlab"]
        assert numbers(then) < numbers(simlab.__version__)


@every_release
def test_names_parameters_and_flags_remain(release):
    assert lost(release, "names", surface.names()) == []
    assert lost(release, "flags", surface.flags()) == []


@pytest.mark.sweep
def test_the_attributes_of_results_remain(release):
    assert lost(release, "attributes", surface.attributes(release)) == []


def test_json_keys_remain(release, cli):
    commands = json.loads((release / "keys.json").read_text())
    assert lost(release, "keys", surface.json_keys(release, cli.json, commands)) == []


@every_release
def test_stored_files_open_whole(release):
    """What a tuning leaves out comes from its base, whose values a release may choose again."""

    def is_inherited(line):
        name, key = line.split()[:2]
        if not name.startswith("tunings/") or " was " not in line:
            return False
        table = tomllib.loads((release / name).read_text())
        *sections, last = key.strip(".").split(".")
        return last not in reduce(lambda each, step: each.get(step, {}), sections, table)

    assert [*filterfalse(is_inherited, lost(release, "content", surface.stored(release)))] == []


@latest_release
def test_the_guard_notices_a_lost_name_and_a_changed_parameter(release, monkeypatch):
    def ease(share, steepness):
        pass

    monkeypatch.delattr("simlab.estimators.Ocekf")
    monkeypatch.setattr("simlab.motion.ease", ease)
    monkeypatch.setitem(inspect.unwrap(simlab.run).__kwdefaults__, "runs", 21)
    found = "\n".join(lost(release, "names", surface.names()))
    assert "simlab.estimators.Ocekf is gone" in found
    assert "ease progress is gone" in found and "ease steepness is new and required" in found
    assert "simlab.run runs was * = 20, and is * = 21" in found


@latest_release
def test_the_guard_notices_an_array_that_is_no_longer_read(release, monkeypatch):
    kept = [entry for entry in recording.LAYOUT["truth"] if entry.field != "slip_velocity"]
    monkeypatch.setitem(recording.LAYOUT, "truth", kept)
    found = lost(release, "content", surface.stored(release))
    assert " robot.h5 .truth.slip_velocity is gone" in found


def test_recordings_and_exports_replay(release):
    names = ["invariant-kio", "swa-feet-imu", "invariant-kio-landmarks"]
    original = simlab.replay(release / "robot.h5", names)
    assert all(score.ate["position_m"] < 0.01 for score in original)
    assert simlab.replay(release / "export-csv")[0].ate == pytest.approx(original[0].ate)
    assert simlab.replay(release / "export-ros2")[0].ate["position_m"] < 0.01
    assert simlab.replay(release / "human.h5", "wearable-kio")[0].ate["position_m"] < 0.02
    scored = simlab.score(release / "robot.h5", release / "estimate.csv")[0]
    assert scored.ate["position_m"] < 0.01 and scored.verdict == "consistent"


def test_descriptions_and_profiles_simulate(release):
    walk = simlab.run(
        "walking", body=release / "biped.toml", sensors=release / "fitted.toml", **SHORT
    )
    assert walk[0].verdict == "consistent"
    stand = simlab.record("standing", body=release / "human.urdf", parameters={"duration": 0.2})
    assert stand.truth.contact[-1].all()


def test_datasets_resume_and_keep_their_episodes(release):
    spec, first = release / "dataset.toml", "episodes/0000/0000000-0.h5"
    before = (release / "dataset" / first).read_bytes()
    assert simlab.dataset(spec, release / "interrupted", jobs=1)["made"] == 1
    spec.write_text(spec.read_text().replace("episodes = 2", "episodes = 3"))
    assert simlab.dataset(spec, release / "dataset", jobs=1)["made"] == 1
    assert simlab.dataset(spec, release / "dataset", verify=True)["problems"] == []
    for name in ("dataset", "interrupted"):
        assert (release / name / first).read_bytes() == before
    manifests = [
        simlab.open_dataset(release / name).manifest for name in ("dataset", "interrupted")
    ]
    drawn = [each[["seed", "split", "distance"]][:2].to_dict() for each in manifests]
    assert drawn[0] == drawn[1]


def test_a_specification_still_makes_the_same_episodes(release):
    """The second release's has mismatch options."""
    simlab.dataset(release / "dataset.toml", release / "anew", jobs=1)
    then, now = (surface.content([*simlab.open_dataset(release / n)]) for n in ("dataset", "anew"))
    kept = {key: value for key, value in then.items() if ".versions." not in key}
    assert list(surface.lost(kept, now)) == []


@since_the_second
def test_a_baseline_passes_the_same_filter_and_fails_a_worse_one(release):
    options = {"stages": ["standing"], "runs": 13, "baseline": release / "baseline.json", "jobs": 1}
    same = simlab.suite(seed=1, **options)
    assert same.regressions == [] and same.settings["warnings"] == []
    worse = simlab.suite(tuning={"noise": {"accelerometer": 1e-3}, "slip": {"gate": 0}}, **options)
    assert any("ANEES of velocity" in each.what for each in worse.regressions)


@since_the_second
def test_a_policy_a_calibration_and_the_default_filters_keys_still_act(release):
    parameters = {"policy": release / "policy.toml", "duration": 0.3}
    script = release / "programs/scenarios/policy_walking.py"
    assert simlab.record(script, parameters=parameters).truth.contact[-1].all()
    worn = simlab.replay(release / "suit.h5", calibration=release / "calibration.toml")[0]
    assert worn.ate["position_m"] < 0.05
    own, base = (
        simlab.replay(release / "robot.h5", tuning=each)[0].ate
        for each in (release / "tunings/invariant-kio.toml", "hardware")
    )
    assert own != base and own["position_m"] < 0.01


@since_the_second
def test_the_manuals_filter_and_detector_and_the_plain_twin_run_unchanged(release):
    programs, walk = release / "programs", release / "robot.h5"
    names = ["leg_filter.py:LegFilter", "examples/invariant_kio.py:PlainInvariantKio"]
    scores = simlab.replay(walk, [f"{programs}/{name}" for name in names]).scores
    scores += simlab.replay(walk, contact=f"{programs}/lower_foot.py:LowerFoot")
    assert all(score.ate["position_m"] < 0.05 for score in scores)


def test_released_estimators_run_unchanged(release):
    examples = release / "programs" / "examples"
    good = ["my_filter.py:MyFilter", "faults.py:Correct", "gtsam_legged.py:GtsamEkf"]
    others = ["gtsam_legged.py:GtsamSmoother", "../strapdown.py:Strapdown"]
    names = [f"{examples}/{name}" for name in (*good, *others, "faults.py:LeverArmIgnored")]
    *working, faulty = simlab.run("walking", names, runs=2, **SHORT)
    assert all(not score.divergences and score.ate["tilt_deg"] < 1.5 for score in working)
    assert [score.verdict for score in working[:2]] == ["consistent"] * 2
    assert faulty.verdict == "overconfident"


def test_a_released_reports_command_finds_its_estimator(release):
    """A class that was given in Python is named there by the module that defined it."""
    assert simlab.replay(release / "robot.h5", "simlab.estimators.ocekf:Ocekf")[0].ate


@pytest.mark.sweep
def test_released_scenarios_and_specifications_run_unchanged(release, data):
    programs = release / "programs"
    files = {"policy": release / "policy.toml", "file": min(data.glob("clips/*.bvh"))}
    for path in (programs / "scenarios").glob("*.py"):
        script = simlab.load_scenario(path)
        if given := {name: files[name] for name in script.files.keys() & files}:
            given |= {"duration": 1.1} if "policy" in given else {}
            assert simlab.record(script, parameters=given).truth.time[-1] > 1
        else:
            body, (parameters, _) = simlab.load_body(script.default_body), script.parameters({})
            assert script.scene(body, parameters, 0).plan.time[-1] > 1
    for name in ("nod.py", "twist.py"):
        assert simlab.record(programs / name).truth.contact[-1].all()
    assert simlab.dataset(programs / "examples" / "dataset.toml", dry_run=True)["episodes"] > 1


@pytest.mark.sweep
def test_the_released_training_example_runs_unchanged(release):
    script = release / "programs" / "examples" / "learned_contact.py"
    printed = subprocess.check_output([sys.executable, script, release / "dataset"], text=True)
    degrees = dict(re.findall(r"a validation walk, ([\w ]+): ([\d.]+)°", printed))
    built_in = degrees.get("wrenches") or degrees["Schmitt trigger"]
    assert float(degrees["learned"]) == pytest.approx(float(built_in), abs=0.1)
