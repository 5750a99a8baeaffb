import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from conftest import ROOT, spawn, sweep

QUICK = ("walking", "--truth", "ideal", "--set", "distance=0.1", "--runs", "2")
CHATTY = """
import os, simlab
class Chatty:
    def __init__(self, setup):
        print("hello"); os.write(1, b"hello from C")
        self.start = setup.initial
    def step(self, sample):
        return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)
class Lost(Chatty):
    def step(self, sample):
        return simlab.Estimate([0, 0, 0], self.start.rotation, [0, 0, 0], frame="pelvis")
class Broken(Chatty):
    def step(self, sample):
        raise RuntimeError("no")
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(CHATTY)
    return tmp_path / "mine.py"


def test_the_list_command_shows_the_built_in_names(cli):
    names = cli.json("list")
    assert {"scenarios", "robots", "humans", "estimators", "sensors"} <= set(names)
    assert "walking" in names["scenarios"] and {"perfect", "icub"} <= set(names["sensors"])
    assert "distance=1.0" in cli("list")[1]


@pytest.mark.parametrize("jobs", [1, *sweep(2)])
def test_json_is_one_object_whatever_the_estimators_print(mine, jobs):
    estimators = ("-e", f"{mine}:Chatty", "-e", f"{mine}:Broken", "-e", "invariant-kio")
    process = spawn("run", *QUICK, *estimators, "--runs", 4, "--jobs", jobs, "--json")
    out, err = process.communicate()
    assert process.returncode == 0, err
    chatty, broken, default = json.loads(out)["results"]
    assert chatty["consistency"] is None and chatty["ate"]["position_m"] > 0.01
    assert broken["consistency"]["verdict"] == "diverged" and len(broken["diverged"]) == 4
    assert {"rotation_deg", "tilt_deg", "position_m", "velocity_mps"} <= set(default["ate"])
    assert set(default["rpe"]) == {"rotation_deg", "position_m"} and default["step_us"] > 0


@pytest.mark.usefixtures("drawing")
def test_a_recording_can_be_replayed_with_figures(cli, tmp_path):
    cli.json("record", *QUICK[:-2], "--out", tmp_path / "walk.h5")
    status, out, _ = cli("replay", tmp_path / "walk.h5", "--out", tmp_path / "report")
    assert status == 0 and "matched tuning" in out and "invariant-kio" in out
    figures = {"trajectory.png", "errors-1-invariant-kio.png", "nees.png"}
    assert figures <= {path.name for path in (tmp_path / "report").iterdir()}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "walkin"], ["scenario 'walkin'", "Valid names", "walking"]),
        (["run", "walking", "-e", "diligent"], ["estimator 'diligent'", "legged-odometry"]),
        (["run", "walking", "--set", "distanse=2"], ["parameter 'distanse'", "turn_deg"]),
        (["run", "walking", "--set", "distance=far"], ["distance", "number", "'far'"]),
        (["run", "walking", "--set", "distance=nan"], ["distance", "finite"]),
        (["run", "walking", "--set", "distance=1e9"], ["limit"]),
        (["run", "walking", "--set", "distance"], ["KEY=VALUE"]),
        (["run", "walking", "--body", "icup"], ["body 'icup'", "icub"]),
        (["run", "walking", "--sensors", "nope"], ["perfect"]),
        (["run", "walking", "--tuning", "nope"], ["hardware, matched, thesis"]),
        (["run", "walking", "--truth", "real"], ["ideal, physics"]),
        (["run", "walking", "--runs", "0"], ["runs must be"]),
        (["run", "walking", "--seed", "-1"], ["seed must be"]),
        (["replay", "nowhere.h5"], ["nowhere.h5: no such file"]),
    ],
)
def test_bad_input_gives_one_message_and_exit_status_2(cli, arguments, words):
    message = cli.refuses(*arguments)
    assert all(word in message for word in words), message


@pytest.mark.sweep
@pytest.mark.usefixtures("gaits")
def test_an_unreachable_step_gives_one_message_with_its_time(cli):
    message = cli.refuses("run", "walking", "--set", "step_length=0.5")
    assert "unreachable" in message and "t = " in message


def test_a_misspelt_class_or_frame_lists_the_valid_ones(cli, mine):
    assert "Broken, Chatty, Lost" in cli.refuses("run", *QUICK, "-e", f"{mine}:Chaty")
    message = cli.refuses("run", *QUICK, "-e", f"{mine}:Lost")
    assert "Lost" in message and "unknown frame 'pelvis'" in message and "root_link" in message


def test_a_scenario_script_runs_by_itself():
    command = [sys.executable, ROOT / "scenarios" / "walking.py", *QUICK[1:], "--json"]
    assert json.loads(subprocess.check_output(command))["scenario"] == "walking"


@pytest.fixture
def wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (path,) = tmp_path.glob("*.whl")
    return path


def test_the_wheel_holds_the_built_in_files_and_only_simlab(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert all(name.startswith(("simlab/", "simlab-")) for name in names)
    for each in ("scenarios/walking.py", "robots/icub.toml", "humans/adult.toml"):
        assert f"simlab/builtin/{each}" in names


@pytest.mark.sweep
def test_the_wheel_installs_only_simlab_and_runs_from_any_folder(wheel, tmp_path):
    """Install the wheel with this environment's dependencies but without its editable simlab."""
    site = tmp_path / "site"
    install = ["install", "--no-deps", "--no-index", "--target", site, wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "simlab"}
    script = (
        "import simlab; assert simlab.__file__.startswith(%r); "
        "assert 'builtin' in str(simlab.load_scenario('walking').path); simlab.main()"
    )
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = [
        sys.executable,
        "-c",
        script % str(site),
        "run",
        *QUICK,
        "-e",
        "legged-odometry",
        "--json",
    ]
    out = subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert json.loads(out)["results"][0]["ate"]["position_m"] < 0.02
