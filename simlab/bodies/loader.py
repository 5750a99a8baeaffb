"""Load a body by name, from a description file, or from the text that a recording stores."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.bodies.body import Body
from simlab.bodies.description import DESCRIPTION_VERSION, BodyDescription
from simlab.bodies.human import HumanSubject, build_human_urdf
from simlab.bodies.ros_packages import resolve_model_path
from simlab.bodies.urdf import Joint, Link, Urdf
from simlab.bodies.urdf_reader import parse_urdf, read_urdf
from simlab.bodies.xsens import build_xsens_body
from simlab.errors import InputError
from simlab.records.motion import SIDES
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.paths import PathLike, builtin_folder, files_by_name, find_file

BodyLike = Body | PathLike


class _SubjectFile(Config):
    """The schema of a file that describes a human by height and mass."""

    human: HumanSubject
    """The person to model."""


def build_human_body(subject: HumanSubject, name: str) -> Body:
    """Generate the body of a subject."""
    return build_xsens_body(build_human_urdf(subject), name, Path())


def build_imu_only_body() -> Body:
    """Return the body for a log that has only an IMU. Its legs are placeholders."""
    joints = {side: Joint(side, "revolute", "imu", side, np.eye(4)) for side in SIDES}
    links = {"imu": Link("imu", 1.0, inertia=np.eye(3))} | {side: Link(side) for side in SIDES}
    feet = {side: {"frame": side, "x": (-0.01, 0.01), "y": (-0.01, 0.01)} for side in SIDES}
    table = {"name": "imu", "urdf": "", "base": "imu", "imu": {"frame": "imu"}, "feet": feet}
    urdf = Urdf(source="imu", root="imu", links=links, joints=joints)
    return Body(BodyDescription.model_validate(table), urdf, where="imu", folder=Path())


def builtin_bodies(kind: str) -> dict[str, Path]:
    """Return the files of the built-in `robots` or `humans` by name."""
    return files_by_name(builtin_folder(kind), ".toml")


def load_body(body: BodyLike) -> Body:
    """Load a robot or a human.

    Args:
        body: A built-in name, a TOML file, or a human's URDF with Xsens names.
    """
    if isinstance(body, Body):
        return body
    path = find_file("body", body, builtin_bodies("robots") | builtin_bodies("humans"))
    if path.suffix.lower() == ".urdf":
        return build_xsens_body(read_urdf(path), path.stem, path.parent)
    table = read_toml(path)
    if "human" in table:
        check_version(table.pop("format_version", 1), DESCRIPTION_VERSION, path)
        return build_human_body(validate(_SubjectFile, table, path).human, path.stem)
    description = _validate_description({"name": path.stem} | table, str(path))
    urdf = resolve_model_path(description.urdf, path.parent)
    if urdf is None:
        hint = ""
        if "example-robot-data" in description.urdf:
            hint = " It comes with simlab's extra `robots`: pip install example-robot-data"
        raise InputError(f"{path}: urdf: cannot find '{description.urdf}'.{hint}")
    return Body(description, read_urdf(urdf), str(path), urdf.parent)


def description_to_toml(body: Body) -> str:
    """Return the TOML text of the description that belongs to `body.urdf`."""
    return tomli_w.dumps(body.description.model_dump())


def body_from_text(description: str, urdf: str, where: str) -> Body:
    """Build a body from the text of its description and of its URDF."""
    try:
        table = tomllib.loads(description)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{where}: the body's description is damaged: {error}.") from None
    return Body(_validate_description(table, where), parse_urdf(urdf, where), where, Path())


def _validate_description(table: dict[str, Any], where: str) -> BodyDescription:
    check_version(table.get("format_version", 1), DESCRIPTION_VERSION, where)
    return validate(BodyDescription, table, where)
