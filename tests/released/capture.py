"""Writes a release's folder. Run it in a checkout of that release: capture.py NEW_FOLDER

A folder is never rewritten, since it stands for what users have stored.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import surface
import tomli_w

import simlab

sys.path.append(str(Path(__file__).resolve().parent.parent))  # for the tests' small network
PACKAGE = Path(simlab.__file__).parent
SHORT = "walking --truth ideal --set distance=0.1"
# Run in a copy of a release's folder, each with --json.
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
DATASET = """format_version = 1
episodes = 2
truth = "ideal"
splits = { train = 0.5, validation = 0.5 }
sensor_parameters = { imu.rate_hz = 25, encoders.rate_hz = 25, feet.rate_hz = 25, foot_imus.enabled = false }

[[scenarios]]
name = "walking"
parameters.distance = { uniform = [0.05, 0.1] }
parameters.mismatch = "icub-hardware"
parameters.backlash_deg = { uniform = [0.1, 1.0] }
parameters.link_error = { uniform = [0.005, 0.02] }
parameters.imu_mount_deg = 2.0
parameters.ground_sink_mm = 0
"""  # noqa: E501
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


def biped():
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
    """What users may have copied: the examples, the scenarios, and the manual's scripts."""
    for name in ("examples", "scenarios"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE.parent / name, f"programs/{name}", ignore=ignored)
    for page in (PACKAGE.parent / "docs").glob("*.md"):
        for code, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", page.read_text(), re.S):
            if not name.startswith("test_"):
                Path("programs", name).write_text(code)
    Path("programs/broken.py").write_text(BROKEN)


def write_files():
    shutil.copytree(PACKAGE / "estimators" / "tunings", "tunings")
    texts = {"biped.urdf": biped(), "profile.toml": PROFILE, "dataset.toml": DATASET}
    for name, text in (texts | {"tunings/mine.toml": TUNING}).items():
        Path(name).write_text(text)
    simlab.robot("biped.urdf", "biped.toml")
    simlab.human(1.7, 70, "human.urdf")
    options = {"body": "biped.toml", "sensors": "profile.toml", "parameters": {"distance": 0.1}}
    simlab.record("landmark-walking", "robot.h5", **options)
    for name in ("csv", "ros2"):
        simlab.export("robot.h5", name, f"export-{name}")
    simlab.dataset("dataset.toml", "dataset")

    def interrupt(stage, done=0, total=None):
        if done == 1:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        simlab.dataset("dataset.toml", "interrupted", jobs=1, progress=interrupt)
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
    """A tuning that sets every key which `invariant-kio` alone reads, and to no default."""
    tuning, seen = {"base": "hardware"}, surface.setup_of("robot.h5", tuning="hardware").tuning
    for name in ("stance", "slip"):
        tuning[name] = {key: round(1.1 * value or 0.004, 6) for key, value in getattr(seen, name)}
    tuning["noise"] = {"gap_accelerometer": 0.3, "gap_gyroscope": 0.2, "blow_timing": 0.5}
    Path("tunings/invariant-kio.toml").write_text(tomli_w.dumps(tuning))


def write_policy():
    policies = import_module("policies")
    weights = np.random.default_rng(0).normal(0, 0.1, (3, 48))
    policies.write_policy(Path(), policies.network(weights, 0.1, recurrent=True), **POLICY)


def write_calibration():
    """Of a suit whose IMUs are mounted some degrees off."""
    Path("suit.toml").write_text(
        'base = "suit-legs"\nsuit = { rate_hz = 30, mounting_deg = 10, heading_deg = 20 }\n'
    )
    simlab.record("human-stride", "suit.h5", sensors="suit.toml", parameters={"duration": 2})
    simlab.calibrate_suit("suit.h5", "calibration.toml")


def write_baseline():
    result = simlab.suite(stages=["standing", "convergence"], runs=13)
    Path("baseline.json").write_text(json.dumps(result.to_dict(), indent=1))


def write_promises():
    def call(*arguments):
        command = [sys.executable, "-m", "simlab", *arguments, "--json"]
        return json.loads(subprocess.check_output(command))

    with tempfile.TemporaryDirectory() as scratch:
        keys = surface.json_keys(shutil.copytree(".", Path(scratch, "copy")), call, COMMANDS)
    found = {"names": surface.names(), "flags": surface.flags(), "keys": keys}
    found |= {"attributes": surface.attributes(Path()), "content": surface.stored(Path())}
    for name, table in found.items():
        rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        Path(f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    write_programs()
    write_files()
    write_own_keys()
    write_policy()
    write_calibration()
    write_baseline()
    write_promises()
