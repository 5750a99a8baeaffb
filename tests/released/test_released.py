"""Programs and files from each release work today. A folder here is what one release wrote."""

import json
import shutil
import subprocess
import sys
import tomllib
from functools import reduce
from itertools import filterfalse
from pathlib import Path

import pytest
import surface

import simlab
from simlab.formats import recording

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
SHORT = {"truth": "ideal", "parameters": {"distance": 0.1}, "jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*(other versions|not identifiable|too short)")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def lost(release, name, today):
    return list(surface.lost(json.loads((release / f"{name}.json").read_text()), today))


def test_names_parameters_and_flags_remain(release):
    assert lost(release, "names", surface.names()) == []
    assert lost(release, "attributes", surface.attributes(release)) == []
    assert lost(release, "flags", surface.flags()) == []


def test_json_keys_remain(release, cli):
    assert lost(release, "keys", surface.json_keys(release, cli.json)) == []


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


def test_the_guard_notices_a_lost_name_and_a_changed_parameter(release, monkeypatch):
    def ease(share, steepness):
        pass

    monkeypatch.delattr("simlab.estimators.Ocekf")
    monkeypatch.setattr("simlab.motion.ease", ease)
    monkeypatch.setitem(simlab.run.__wrapped__.__kwdefaults__, "runs", 21)
    found = "\n".join(lost(release, "names", surface.names()))
    assert "simlab.estimators.Ocekf is gone" in found
    assert "ease progress is gone" in found and "ease steepness is new and required" in found
    assert "simlab.run runs was * = 20, and is * = 21" in found


def test_the_guard_notices_an_array_that_is_no_longer_read(release, monkeypatch):
    kind, entries = recording.LAYOUT["truth"]
    kept = [entry for entry in entries if entry.field != "slip_velocity"]
    monkeypatch.setitem(recording.LAYOUT, "truth", (kind, kept))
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


def test_released_scenarios_and_specifications_run_unchanged(release):
    programs = release / "programs"
    for path in (programs / "scenarios").glob("*.py"):
        script = simlab.load_scenario(path)
        body, (parameters, _) = simlab.load_body(script.default_body), script.parameters({})
        scene = script.scene(body, parameters, 0)
        assert scene.plan.time[-1] > 1
    for name in ("nod.py", "twist.py"):
        assert simlab.record(programs / name).truth.contact[-1].all()
    assert simlab.dataset(programs / "examples" / "dataset.toml", dry_run=True)["episodes"] > 1


def test_the_released_training_example_runs_unchanged(release):
    script = release / "programs" / "examples" / "learned_contact.py"
    printed = subprocess.check_output([sys.executable, script, release / "dataset"], text=True)
    assert "a validation walk, learned: 0." in printed
