"""Describes, as data, what simlab reads from a release's files and what it simulates from them.

`capture.py` stores what these functions find in a release, and the tests compare it with what they
find today. Nothing here depends on physics, because a simulation amplifies rounding errors.
"""

import dataclasses
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydantic
from surface import next_names

import simlab
from simlab.estimators import Invekf, WearableKio

BRIEF_STAND = {"truth": "ideal", "parameters": {"duration": 0.1}}


def content(value, released=()):
    """Return every number and text in an object, by path. An array is its shape and two sums.

    Args:
        value: A recording, a body, a tuning, or a list or dict of such objects.
        released: The paths that a release had. Their names are tried too, since an old name that
            has become an alias may work although the object does not list it.
    """
    return dict(_content(value, "", next_names(released)))


def _content(value, path, released_names):
    if isinstance(value, simlab.Body):
        parts = ("name", "kind", "mass", "joint_names", "lower", "upper", "posture", "suit")
        poses = value.kinematics(["imu", "left_sole", "right_sole"], value.posture[None])
        value = {name: getattr(value, name) for name in (*parts, "sole_vertices")} | vars(poses)
    elif isinstance(value, pydantic.BaseModel) or dataclasses.is_dataclass(value):
        if isinstance(value, pydantic.BaseModel):
            fields = list(type(value).model_fields)
        else:
            fields = [each.name for each in dataclasses.fields(value)]
        aliases = [name for name in released_names[path] if hasattr(value, name)]
        value = {name: getattr(value, name) for name in (*fields, *aliases)}
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value))

    if isinstance(value, dict):
        for key, each in value.items():
            yield from _content(each, f"{path}.{key}", released_names)
    elif isinstance(value, np.ndarray):
        flat = value.astype(float).ravel()
        yield path, [*value.shape, flat.sum(), flat @ np.cos(np.arange(flat.size))]
    elif value is not None:
        yield path, value


def columns_of(manifest):
    """Return a dataset's manifest as a list for each column, with an empty text in empty cells."""
    return manifest.astype(object).fillna("").to_dict("list")


def without_versions(found):
    """Remove the versions of simlab and its libraries from the result of `content`."""
    return {path: value for path, value in found.items() if ".versions." not in path}


def setup_of(recording, **options):
    """Return the `Setup` that an estimator receives when a recording is replayed."""
    seen = []

    def noting(setup):
        seen.append(setup)
        return Invekf(setup)

    assert not simlab.replay(recording, noting, **options)[0].divergences
    return seen[0]


def commands_of(path):
    """Return the commands that a policy gives the G1's joints in three made-up states."""
    policy, body = simlab.Policy(path), simlab.load_body("g1")
    body = body.freed(policy.joints, "joints")
    controller = simlab.PolicyController(body, policy, [[0, 0.5, 0.2, -0.3]])
    found, motion = [], body.kinematics(["left_sole"], body.posture[None], np.sin(body.upper)[None])
    for time in (0.0, 0.02, 0.04):
        joints = body.posture + time, np.cos(body.posture + 9 * time)
        command = controller(simlab.BodyState(time, motion[0, 0], *joints, np.zeros((2, 3))))
        # The network works in single precision, and a stiff servo's gain is infinite.
        found.append(
            {k: np.minimum(v, 1e6).round(4) for k, v in vars(command).items() if np.ndim(v)}
        )
    return found


def calibrated(recording, calibration):
    """Return the suit's readings as an estimator receives them after a calibration."""
    seen = []

    class Noting(WearableKio):
        def run(self, samples):
            seen.append([samples.suit_rotation, samples.suit_accelerometer, samples.suit_gyroscope])
            return super().run(samples)

    assert not simlab.replay(recording, Noting, calibration=calibration)[0].divergences
    return seen[-1]


def first_window(features, recording):
    """Return the first network input that a features file makes from a recording's samples."""
    windows = []

    class Windowed:
        def __init__(self, setup):
            self.window = simlab.Features.load(features).start(setup.body)
            self.initial = setup.initial

        def step(self, sample):
            windows.append(self.window(sample))
            return simlab.Estimate(
                position=self.initial.position,
                rotation=self.initial.rotation,
                velocity=self.initial.velocity,
            )

    assert not simlab.replay(recording, Windowed)[0].divergences
    return next(window for window in windows if window is not None)


def stored(folder, released=None):
    """Return the content of each file in a release's folder, read through public names alone.

    Args:
        folder: The release's folder.
        released: What this function returned in the release, if it is being checked.
    """

    def profile(path):
        return simlab.record("standing", sensors=path, **BRIEF_STAND).sensors

    loaded = {name: simlab.load_recording(folder / name) for name in ("robot.h5", "human.h5")}
    loaded |= {name: simlab.load_body(folder / name) for name in ("biped.toml", "human.urdf")}
    loaded |= {name: profile(folder / name) for name in ("profile.toml", "fitted.toml")}
    for path in (folder / "tunings").iterdir():
        loaded[f"tunings/{path.name}"] = setup_of(folder / "robot.h5", tuning=path).tuning
    if (folder / "policy.toml").exists():
        loaded["policy.toml"] = commands_of(folder / "policy.toml")
        loaded["calibration.toml"] = calibrated(folder / "suit.h5", folder / "calibration.toml")
    if (folder / "features.json").exists():
        loaded["features.json"] = simlab.Features.load(folder / "features.json")
    for specification in folder.glob("dataset*.toml"):
        dataset = simlab.open_dataset(specification.with_suffix(""))
        loaded[specification.stem] = [columns_of(dataset.manifest), *dataset]
    for name in ("csv", "ros2"):
        trace = simlab.replay(folder / f"export-{name}", "legged-odometry")[0].trace
        loaded[f"export-{name}"] = [trace.time, trace.truth.base, trace.joints, trace.feet]
    return _content_by_name(loaded, released)


def every_key(folder, released=None):
    """Return what simlab makes of the files in `every-key/`, which set every released key.

    Args:
        folder: The release's folder.
        released: What this function returned in the release, if it is being checked.
    """
    files = folder / "every-key"
    options = json.loads((files / "options.json").read_text())
    stand = {"truth": "ideal", "body": folder / "biped.toml", "parameters": {"duration": 0.5}}
    with_options = stand | {"parameters": stand["parameters"] | options["kinematic"]}
    # Up to simlab 0.3, the built-in profile wrongly took precedence over a realistic-world file. A
    # user's own profile still does, so a copy of the built-in one must give the released result.
    own_profile = simlab.record("standing", **stand).sensors.model_dump(exclude_unset=True)
    in_world = stand | {"realistic": files / "world.toml", "sensors": own_profile}
    loaded = {
        "tuning": setup_of(folder / "robot.h5", tuning=files / "tuning.toml").tuning,
        "profile": simlab.record("standing", sensors=files / "profile.toml", **stand),
        "description": simlab.load_body(files / "description.toml"),
        "subject": simlab.load_body(files / "subject.toml"),
        "policy": commands_of(files / "policy.toml"),
        "options": simlab.record("standing", **with_options),
        "world": simlab.record("standing", **in_world),
        "built-in world": simlab.record("standing", realistic=True, **stand),
    }
    found = _content_by_name(loaded, released)
    return {name: without_versions(each) for name, each in found.items()}


def _content_by_name(loaded, released):
    released = released or {}
    return {name: content(loaded[name], released.get(name, ())) for name in sorted(loaded)}


def setup_messages(folder):
    """Return the setup message that an external program receives under each of several tunings.

    A value is a list of numbers where it can be read as one, and otherwise its text.
    """
    files = folder / "every-key"
    stand = simlab.record(
        "standing", body=folder / "biped.toml", sensors=files / "profile.toml", **BRIEF_STAND
    )
    cases = {name: (folder / "robot.h5", name) for name in ("matched", "hardware", "thesis")}
    cases["every key"] = stand, files / "tuning.toml"
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "setup.json")
        program = simlab.Program([sys.executable, folder / "programs/save_setup.py", saved])
        for name, (recording, tuning) in cases.items():
            assert not simlab.replay(recording, program, tuning=tuning)[0].divergences
            entries = json.loads(saved.read_text())
            found[name] = {key: _numbers_or_text(text) for key, text in entries.items()}
            # The model's last digits depend on the processor, so only its presence is compared.
            assert found[name]["body.urdf"].startswith("<?xml")
            found[name]["body.urdf"] = None
    return found


def _numbers_or_text(text):
    try:
        return [float(line) for line in text.split("\n")]
    except ValueError:
        return text
