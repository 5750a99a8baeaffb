"""The programs that each release shipped, and that users may have copied, run unchanged."""

import re
import runpy
import shutil
import subprocess
import sys

import contents
import pytest
import releases
from conftest import need_program
from releases import expected, lost, since_second_release, since_third_release
from surface import SHORT_WALK

import simlab

pytestmark = releases.EXPECTED_WARNINGS
release = releases.release


@since_third_release
def test_an_external_program_receives_every_released_key_with_the_same_value(release):
    assert lost(expected(release, "setup-messages"), contents.setup_messages(release)) == []


@since_third_release
def test_a_cpp_filter_built_with_the_released_header_reads_its_tuning(release):
    """The released Python filter `Correct` has the same equations, and so the same errors."""
    programs, binary = release / "programs", release / "filter"
    source, include = programs / "examples/filter.cpp", programs / "include"
    subprocess.run(
        [need_program("g++"), "-std=c++17", "-I", include, source, "-o", binary], check=True
    )
    estimators = [simlab.Program(binary), f"{programs}/examples/faults.py:Correct"]

    final_variances = []
    for tuning in ("matched", release / "tunings/mine.toml"):
        cpp, python = simlab.replay(release / "robot.h5", estimators, tuning=tuning)
        assert not cpp.divergences and cpp.ate["position_m"] < 0.01
        assert cpp.ate == pytest.approx(python.ate, rel=0, abs=1e-9)
        variance, python_variance = (
            each.trace.estimate.covariance[-1].trace() for each in (cpp, python)
        )
        assert variance == pytest.approx(python_variance, rel=1e-6)
        final_variances.append(variance)
    # The file is based on the hardware tuning, which assumes far more noise than `matched`.
    assert final_variances[1] > 2 * final_variances[0]


@since_third_release
def test_the_manuals_protocol_client_runs_unchanged(release):
    client = simlab.Program([sys.executable, release / "programs/client.py"])
    result = simlab.run("standing", client, runs=2, jobs=1, **contents.BRIEF_STAND)
    assert not result["still"].divergences and result["still"].ate["position_m"] < 0.01


@since_second_release
def test_the_manuals_filter_and_detector_and_the_plain_python_filter_run_unchanged(release):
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
    *working, faulty = simlab.run("walking", names, runs=2, **SHORT_WALK)
    assert all(not score.divergences and score.ate["tilt_deg"] < 1.5 for score in working)
    assert [score.verdict for score in working[:2]] == ["consistent"] * 2
    assert faulty.verdict == "overconfident"


def test_a_released_reports_command_finds_its_estimator(release):
    """A report names a class that was given in Python by the module that defined it then."""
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


@pytest.mark.sweep
@since_third_release
def test_the_released_learned_velocity_example_runs_unchanged(release, capsys):
    examples = release / "programs" / "examples"
    text = (examples / "learned_velocity.toml").read_text()
    (release / "few.toml").write_text(text.replace("episodes = 24", "episodes = 7"))
    example = runpy.run_path(examples / "learned_velocity.py")
    example["main"](release / "learned", release / "few.toml", steps=2000, runs=1)
    assert float(capsys.readouterr().out.split("learned: ")[1].split()[0]) < 0.1


@pytest.mark.sweep
@since_third_release
def test_the_released_scripted_policy_runs_unchanged(release, data):
    example = release / "programs/examples/tron1"
    for name in ("policy.onnx", "encoder.onnx"):
        shutil.copy(data / "policies/tron1" / name, example)
    body = simlab.robot(data / "robots/tron1/robot.urdf").body
    parameters = {"policy": example / "policy.toml", "duration": 3.5}
    walk = simlab.record(example / "tron1.py", body=body, parameters=parameters)
    assert walk.truth.base.position[-1, 0] > 0.8


@pytest.mark.sweep
@since_second_release
def test_the_released_map_of_a_suit_reads_its_log(release, data):
    log, log_map = data / "human/xsens-walk", release / "programs/examples/xsens_walk/map.toml"
    simlab.calibrate_suit(log, release / "suit-calibration.toml", map=log_map)
    result = simlab.replay(log, map=log_map, calibration=release / "suit-calibration.toml")
    assert result[0].ate["position_m"] < 0.12
