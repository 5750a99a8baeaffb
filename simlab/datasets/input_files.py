"""Fingerprints of the user's files that a dataset specification refers to.

A fingerprint is a JSON value that is stored in `dataset.json`. It holds what the user wrote and
never one of simlab's own data structures, so it stays valid when simlab renames a field or adds a
default. Built-in scenarios, bodies and profiles have no fingerprint. They are part of simlab, and
the specification identifies them by name.
"""

import hashlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.urdf import Urdf
from simlab.errors import InputError
from simlab.support.config import read_toml
from simlab.support.input_file import InputFile

# Two numbers count as equal if they differ by less than this, relatively or absolutely. The last
# digits of a computed model depend on the processor and on the linear algebra library.
ROUNDING_TOLERANCE = 1e-9
_TEXT_SUFFIXES = (".py", ".yaml", ".yml", ".bvh")
_LARGEST_JOINT_LIMIT = 1e6  # stands for "no limit", since JSON has no infinity

Role = Literal[
    "script",
    "parameter",
    "description",
    "model",
    "profile",
    "realistic",
    "log",
    "log map",
    "calibration",
]


@dataclass(frozen=True)
class UserFile:
    """A file of the user's that determines the episodes of a dataset.

    Attributes:
        role: What the specification uses the file for. A "parameter" is a file that a scenario
            takes, such as a policy or a motion-capture clip.
        path: Where the file is on this machine.
        fingerprint: A JSON value that changes if the content of the file changes.
    """

    role: Role
    path: Path
    fingerprint: Any


def user_file(role: Role, path: Path) -> UserFile:
    """Fingerprint a TOML file by its parsed content, and any other file by its checksum."""
    if path.suffix.lower() == ".toml":
        table = read_toml(path)
        table.pop("format_version", None)
        if role == "profile":
            table.pop("source", None)  # It only says where the values come from.
        return UserFile(role, path, json.loads(json.dumps(table, default=str)))
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if path.suffix.lower() in _TEXT_SUFFIXES:
        content = content.replace(b"\r\n", b"\n")  # Git may convert line endings on checkout.
    return UserFile(role, path, hashlib.sha256(content).hexdigest())


def parameter_files(name: str, loaded: InputFile) -> dict[str, UserFile]:
    """Fingerprint a scenario's file parameter, and the files that it refers to in turn."""
    files = {name: user_file("parameter", loaded.path)}
    for key, path in loaded.referenced_files.items():
        files[f"{name}: {key}"] = user_file("parameter", path)
    return files


def body_files(name: str, path: Path, body: Body) -> dict[str, UserFile]:
    """Fingerprint the file that `body` was loaded from, and the URDF that the file refers to."""
    model = body.full_model
    if path.suffix.lower() == ".urdf":
        # Without a description, the soles are derived from the shapes of the feet.
        sole_poses = [pose for _, pose in map(body.mount, SOLES)]
        soles = [_numbers(array) for array in (*sole_poses, body.sole_vertices)]
        return {name: UserFile("model", path, model_fingerprint(model) | {"soles": soles})}
    description = user_file("description", path)
    if "urdf" not in description.fingerprint:  # simlab generates a human from height and mass
        return {name: description}
    del description.fingerprint["urdf"]  # The model may be moved, as long as it stays the same.
    urdf = UserFile("model", Path(model.source), model_fingerprint(model))
    return {name: description, f"{name}: urdf": urdf}


def model_fingerprint(model: Urdf) -> dict[str, Any]:
    """Return the inertias, joints and sensor frames of a model. Its appearance is left out."""
    # The last row of a 4×4 pose is constant, so only the first three rows are stored.
    parts: dict[str, Any] = {}
    for name, link in model.links.items():
        parts[f"link {name}"] = _numbers(link.mass, link.centre, link.inertia)
    for name, joint in model.joints.items():
        limits = np.clip([joint.lower, joint.upper], -_LARGEST_JOINT_LIMIT, _LARGEST_JOINT_LIMIT)
        numbers = _numbers(joint.origin[:3], joint.axis, limits, joint.effort, joint.speed)
        numbers += _numbers(joint.ratio, joint.offset, joint.drawn)
        parts[f"joint {name}"] = [joint.kind, joint.parent, joint.child, joint.mimics, *numbers]
    for name, (link_name, pose) in model.sensors.items():
        parts[f"sensor {name}"] = [link_name, *_numbers(pose[:3])]
    return parts


def equal_up_to_rounding(first: Any, second: Any) -> bool:
    """Compare two JSON values, allowing their numbers to differ by `ROUNDING_TOLERANCE`."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() != second.keys():
            return False
        return all(equal_up_to_rounding(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(equal_up_to_rounding, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=ROUNDING_TOLERANCE, abs_tol=ROUNDING_TOLERANCE)
    return bool(first == second)


def _numbers(*values: Any) -> list[float]:
    """Flatten scalars and arrays into one list."""
    return [float(number) for value in values for number in np.ravel(value)]
