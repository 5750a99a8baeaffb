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
from pathlib import Path

import surface

import simlab

PACKAGE = Path(simlab.__file__).parent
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
"""  # noqa: E501
TUNING = 'base = "hardware"\ncontact = { make = 0.3, release = 0.2 }\noptions.gain = 3\n'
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


def write_promises():
    def call(*arguments):
        command = [sys.executable, "-m", "simlab", *arguments, "--json"]
        return json.loads(subprocess.check_output(command))

    with tempfile.TemporaryDirectory() as scratch:
        keys = surface.json_keys(shutil.copytree(".", Path(scratch, "copy")), call)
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
    write_promises()
