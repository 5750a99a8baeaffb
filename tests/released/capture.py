"""Writes a release's folder. Run it with that release's simlab on the path: capture.py NEW_FOLDER

A folder is never rewritten, since it stands for what users have stored.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib import import_module
from pathlib import Path

import contents
import numpy as np
import surface
import tomli_w
from capture_datasets import write_datasets, write_features
from capture_keys import write_every_key

import simlab

sys.path.append(str(Path(__file__).resolve().parent.parent))  # for the tests' small network
PACKAGE = Path(simlab.__file__).parent
SHORT = "walking --truth ideal --set distance=0.1"
# Each command is run with --json in a copy of the release's folder.
COMMANDS = [
    "list",
    f"run {SHORT} --runs 2",
    "run human-swing --truth ideal --runs 1 --set duration=3",
    f"run {SHORT} --runs 1 -e programs/broken.py:Broken",
    f"record {SHORT} --out new/walk.h5",
    "replay robot.h5",
    "converge robot.h5 --trials 1",
    "score robot.h5 estimate.csv",
    "allan rest.csv",
    "export robot.h5 --format tum --out new/walk.tum",
    "dataset dataset.toml --dry-run",
    "dataset dataset.toml --out dataset",
    "dataset dataset.toml --out dataset --verify",
    "robot biped.urdf --out new/biped.toml",
    "human --height 1.7 --mass 70 --out new/human.urdf",
    "cache",
    "run policy-walking --set policy=policy.toml --set duration=0.3 --in-loop --runs 1 --jobs 1",
    "suite --stage standing --stage convergence --runs 2 --jobs 1",
    "tune robot.h5 -e ocekf --key noise.encoder --jobs 1 --out new/tuned.toml",
    "sync export-csv --out new/map.toml",
    "calibrate suit.h5 --out new/calibration.toml",
    f"sweep {SHORT} --vary imu.latency_s=0.01 --vary link_error=0.01 --runs 2 --jobs 1",
    f"run {SHORT} --realistic --runs 1",
    "run standing --realistic=world.toml --set duration=0.5 --set body_mass_error=0.05 --runs 1",
    "dataset dataset-compact.toml --out dataset-compact --verify",
]
PROFILE = """format_version = 1
base = "icub"
imu.rate_hz = 25
imu.jitter_s = 0.001
imu.gyroscope.bias_instability = [1e-5, 2e-5, 3e-5]
imu.faults = [{ kind = "bias-jump", start_s = 1.0, channel = "gyroscope", size = 1e-4 }]
encoders = { rate_hz = 25, resolution = 1e-4 }
feet = { rate_hz = 25, cross_talk = 0.001 }
foot_imus.rate_hz = 25
"""
TUNING = 'base = "hardware"\ncontact = { make = 0.3, release = 0.2 }\noptions.gain = 3\n'
POLICY = {
    "format_version": 1,
    "action_scale": [0.05, 0.5, 0.04],
    "action_clip": 0.8,
    "history": 2,
    "observations": [
        {"term": "angular_velocity", "frame": "imu", "scale": 0.25},
        {"term": "linear_velocity"},
        {"term": "gravity"},
        {"term": "command", "scale": [2.0, 2.0, 0.25]},
        {"term": "joint_positions"},
        {"term": "joint_velocities", "scale": 0.05},
        {"term": "last_action"},
        {"term": "phase_sin", "period_s": 0.8, "offsets": [0.0, 0.5]},
        {"term": "phase_cos", "period_s": 0.8},
    ],
}
BROKEN = """import simlab


class Broken:
    def __init__(self, setup: simlab.Setup) -> None:
        self.setup = setup

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        raise RuntimeError("on purpose")
"""

SAVE_SETUP = r'''"""Saves its setup message as JSON and holds the initial state: save_setup.py FILE"""

import json
import struct
import sys
from pathlib import Path

read, output = sys.stdin.buffer.read, sys.stdout.buffer


def send(kind, body):
    output.write(kind + struct.pack("<I", len(body)) + body)
    output.flush()


output.write(b"simlab-protocol 1\n")
send(b"HELO", b"needs\0imu encoders feet\0convention\0decoupled-world\0")
while header := read(8):
    kind, length = struct.unpack("<4sI", header)
    body = read(length)
    if kind == b"INIT":
        texts = body.decode().split("\0")
        setup = dict(zip(texts[:-1:2], texts[1::2], strict=True))
        Path(sys.argv[1]).write_text(json.dumps(setup))
        parts = ("position", "rotation", "velocity", "covariance")
        state = [float(each) for part in parts for each in setup[f"initial.{part}"].split()]
    else:
        (time,) = struct.unpack_from("<d", body)
        send(b"ESTI", struct.pack("<106d", time, *state, *[0] * 9))
'''


def biped():
    """Return the URDF of a small biped with six joints in each leg."""

    def link(name, mass, box=""):
        inertia = " ".join(f'i{a}{b}="{0.01 * mass * (a == b):g}"' for a, b in PAIRS)
        inertial = f'<inertial><mass value="{mass}"/><inertia {inertia}/></inertial>'
        return f'<link name="{name}">{inertial}{box}</link>'

    sole = '<origin xyz="0.03 0 -0.04"/><geometry><box size="0.2 0.09 0.02"/></geometry>'
    parts = [link("pelvis", 15), '<link name="imu"/>']
    parts += ['<joint name="mount" type="fixed"><parent link="pelvis"/><child link="imu"/>']
    parts += ['<origin xyz="0.05 0 0.1" rpy="0 0 1"/></joint>']
    for side, y in (("left", 0.08), ("right", -0.08)):
        parent = "pelvis"
        for name, axis, z, lower, upper in LEG:
            child, hip = f"{side}_{name}", y * (parent == "pelvis")
            parts += [
                link(child, 1, f"<collision>{sole}</collision>" * (name == "ankle_roll")),
                f'<joint name="{child}_joint" type="revolute"><parent link="{parent}"/>',
                f'<child link="{child}"/><origin xyz="0 {hip} {z}"/><axis xyz="{axis}"/>',
                f'<limit lower="{lower}" upper="{upper}" effort="150" velocity="10"/></joint>',
            ]
            parent = child
    return "\n".join(['<robot name="biped">', *parts, "</robot>\n"])


PAIRS = ("xx", "xy", "xz", "yy", "yz", "zz")
LEG = [
    ("hip_yaw", "0 0 1", -0.05, -1, 1),
    ("hip_roll", "1 0 0", 0, -1, 1),
    ("hip_pitch", "0 1 0", 0, -2, 1),
    ("knee", "0 1 0", -0.3, 0, 2.4),
    ("ankle_pitch", "0 1 0", -0.3, -1, 1),
    ("ankle_roll", "1 0 0", 0, -0.6, 0.6),
]


def write_programs():
    """Copy what users may have copied: examples, scenarios, the manual's scripts and the header."""
    for name in ("examples", "scenarios"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE.parent / name, f"programs/{name}", ignore=ignored)
    for page in (PACKAGE.parent / "docs").glob("*.md"):
        for code, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", page.read_text(), re.S):
            if not name.startswith("test_"):
                Path("programs", name).write_text(code)
    Path("programs/broken.py").write_text(BROKEN)
    Path("programs/save_setup.py").write_text(SAVE_SETUP)
    shutil.copytree(simlab.get_include(), "programs/include")


def write_builtin_tunings():
    """Copy the built-in tunings without the table `only`, which a user's file cannot have."""
    Path("tunings").mkdir()
    for path in (PACKAGE / "estimators" / "tunings").glob("*.toml"):
        table = tomllib.loads(path.read_text())
        table.pop("only", None)
        Path("tunings", path.name).write_text(tomli_w.dumps(table))


def write_files():
    """Write tunings, bodies, sensor profiles, recordings and exports."""
    write_builtin_tunings()
    texts = {"biped.urdf": biped(), "profile.toml": PROFILE}
    for name, text in (texts | {"tunings/mine.toml": TUNING}).items():
        Path(name).write_text(text)
    simlab.robot("biped.urdf", "biped.toml")
    simlab.human(1.7, 70, "human.urdf")
    options = {"body": "biped.toml", "sensors": "profile.toml", "parameters": {"distance": 0.1}}
    simlab.record("landmark-walking", "robot.h5", **options)
    for name in ("csv", "ros2"):
        simlab.export("robot.h5", name, f"export-{name}")
    with tempfile.TemporaryDirectory() as scratch:
        slow = Path(scratch, "slow.toml")
        slow.write_text('base = "suit"\nsuit.rate_hz = 20\nfeet.rate_hz = 20')
        simlab.record(
            "standing", "human.h5", body="adult", sensors=slow, parameters={"duration": 1}
        )
        simlab.replay("robot.h5", out=scratch)
        shutil.copy(Path(scratch, "estimate-1-invariant-kio.csv"), "estimate.csv")
        rest = simlab.record("standing", truth="ideal", parameters={"duration": 4})
        simlab.export(rest, "euroc", Path(scratch, "rest"))
        shutil.copy(Path(scratch, "rest/mav0/imu0/data.csv"), "rest.csv")
        simlab.allan("rest.csv", "fitted.toml", plot=Path(scratch, "a.png"))


def write_own_keys():
    """Write a tuning that changes every key which only `invariant-kio` reads."""
    tuning, seen = {"base": "hardware"}, contents.setup_of("robot.h5", tuning="hardware").tuning
    for name in ("stance", "slip"):
        tuning[name] = {key: round(1.1 * value or 0.004, 6) for key, value in getattr(seen, name)}
    tuning["noise"] = {"gap_accelerometer": 0.3, "gap_gyroscope": 0.2, "blow_timing": 0.5}
    Path("tunings/invariant-kio.toml").write_text(tomli_w.dumps(tuning))


def write_policy():
    policies = import_module("policies")
    weights = np.random.default_rng(0).normal(0, 0.1, (3, 48))
    policies.write_policy(Path(), policies.network(weights, 0.1, recurrent=True), **POLICY)


def write_calibration():
    """Record a suit whose IMUs are mounted some degrees off, and calibrate it."""
    Path("suit.toml").write_text(
        'base = "suit-legs"\nsuit = { rate_hz = 30, mounting_deg = 10, heading_deg = 20 }\n'
    )
    simlab.record("human-stride", "suit.h5", sensors="suit.toml", parameters={"duration": 2})
    simlab.calibrate_suit("suit.h5", "calibration.toml")


def write_baseline():
    result = simlab.suite(stages=["standing", "convergence"], runs=13)
    Path("baseline.json").write_text(json.dumps(result.to_dict(), indent=1))


def write_expected_values():
    """Store what the tests will compare today's code with, in one JSON file for each topic."""

    def call(*arguments):
        command = [sys.executable, "-m", "simlab", *arguments, "--json"]
        return json.loads(subprocess.check_output(command))

    with tempfile.TemporaryDirectory() as scratch:
        keys = surface.json_keys(shutil.copytree(".", Path(scratch, "copy")), call, COMMANDS)
    folder = Path()
    results = surface.results(folder)
    window = contents.first_window("features.json", "robot.h5")
    topics = {
        "names": surface.names(),
        "flags": surface.flags(),
        "keys": keys,
        "attributes": {label: surface.attributes(each) for label, each in results.items()},
        "builtins": simlab.available(),
        "scenario-parameters": surface.scenario_parameters(),
        "content": contents.stored(folder),
        "every-key": contents.every_key(folder),
        "setup-messages": contents.setup_messages(folder),
        "window": {"first": window.tolist()},
    }
    for name, table in topics.items():
        rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        Path(f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def check_subprocesses_use_the_release():
    """Stop if a subprocess would import another simlab, such as one that is installed."""
    command = [sys.executable, "-c", "import simlab; print(simlab.__file__)"]
    found = subprocess.check_output(command, text=True).strip()
    if found != simlab.__file__:
        sys.exit(f"Subprocesses import {found}. Put {PACKAGE.parent} on PYTHONPATH.")
    print(f"Capturing simlab {simlab.__version__} from {PACKAGE}.")


if __name__ == "__main__":
    # The folder must not get bytecode when the programs in it are run.
    sys.dont_write_bytecode = True
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    check_subprocesses_use_the_release()
    write_programs()
    write_files()
    write_own_keys()
    write_policy()
    write_calibration()
    write_baseline()
    write_datasets()
    write_features()
    write_every_key(PACKAGE.parent / "docs" / "reference")
    write_expected_values()
