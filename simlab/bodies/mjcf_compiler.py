"""Compile a robot's MJCF file with MuJoCo, even if its scene or its meshes are missing."""

import re
from collections.abc import Callable
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree

from simlab.bodies.urdf_reader import LINK_LIMIT, URDF_SIZE_LIMIT
from simlab.errors import InputError
from simlab.support.files import read_text

PART_LIMIT = 20_000  # This counts every copy of each body, geom, site and joint.
_PARTS = ("body", "geom", "site", "joint", "frame", "camera", "light")
_INERTIAL = ("mjSENS_GYRO", "mjSENS_ACCELEROMETER")


class CompiledMjcf(NamedTuple):
    """A MuJoCo model, and the names of the geoms that collide through an explicit contact pair."""

    model: Any
    paired: set[str]


def compile_mjcf(mujoco: Any, path: Path) -> CompiledMjcf:
    """Compile an MJCF file. Its gyroscopes and accelerometers are kept, but no other sensors."""
    try:
        if _part_counter(path.absolute().parent)(path.absolute()) > PART_LIMIT:
            raise ValueError(f"with all copies, it has over {PART_LIMIT:,} bodies, geoms and sites")
        spec = _parse_spec(mujoco, path.absolute())
        if len(spec.bodies) > LINK_LIMIT:
            raise ValueError(f"it has over {LINK_LIMIT} bodies")
        paired = {name for pair in spec.pairs for name in (pair.geomname1, pair.geomname2)}
        _strip_scene_references(spec)
        # Each attempt that fails on a missing mesh file drops that mesh and tries again.
        while True:
            try:
                return CompiledMjcf(spec.compile(), paired)
            except ValueError as error:
                missing = re.search(r"Error opening file '(.*)'", str(error))
                if not (missing and _drop_mesh(spec, missing[1])):
                    raise
    except (ValueError, RecursionError) as error:
        cause = "it includes itself" if isinstance(error, RecursionError) else str(error)
        raise InputError(f"{path}: not a usable MJCF file: {' '.join(cause.split())}") from error


def _parse_spec(mujoco: Any, path: Path) -> Any:
    """Parse an MJCF file into MuJoCo's editable specification."""
    if path.suffix == ".xml" and b"\0" not in path.read_bytes():
        return mujoco.MjSpec.from_file(str(path))
    with chdir(path.parent):  # MuJoCo itself opens neither other suffixes nor UTF-16.
        spec = mujoco.MjSpec.from_string(read_text(path, URDF_SIZE_LIMIT))
    spec.modelfiledir = f"{path.parent}/"
    return spec


def _part_counter(folder: Path) -> Callable[[Path], float]:
    """Return a function that counts the parts of a file, with all its includes and replications.

    MuJoCo makes the copies while it parses, so the size limit must be checked before that.
    """
    models: dict[str, Path] = {}

    @cache
    def count_in_file(path: Path) -> float:
        try:
            text = re.sub(r"<\?xml[^>]*\?>", "", read_text(path, URDF_SIZE_LIMIT))
            return count_in_element(ElementTree.fromstring(text), path.parent)
        except (
            InputError,
            ParseError,
        ):  # MuJoCo will either report the problem or accept the file.
            return 0

    def count_in_element(element: Element, beside: Path) -> float:
        file = folder / element.get("file", "")
        file = file if file.is_file() else beside / element.get("file", "")
        if element.tag == "include":
            return count_in_file(file.resolve())
        if element.tag == "model":
            models[element.get("name", "")] = file.resolve()
        if element.tag == "attach":
            named = models.get(element.get("model", ""))
            return max(map(count_in_file, [named] if named else list(models.values())), default=0)
        # `count` gives the number of copies, and without it the empty product is 1. An element with
        # a `count` is at least one part for each copy, even if it is empty.
        copies = np.prod([float(each) for each in re.findall(r"\d+", element.get("count", ""))])
        inner = sum(count_in_element(child, beside) for child in element)
        return float(copies * max(inner + (element.tag in _PARTS), "count" in element.attrib))

    return count_in_file


def _strip_scene_references(spec: Any) -> None:
    """Delete what a URDF cannot hold and what may refer to the scene or to a missing file."""
    others = [each for each in spec.sensors if each.type.name not in _INERTIAL]
    for each in (*spec.pairs, *spec.excludes, *others, *spec.keys, *spec.actuators, *spec.skins):
        spec.delete(each)
    for each in (*spec.geoms, *spec.sites, *spec.meshes, *spec.tendons):
        each.material = ""
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for texture in list(spec.textures):
        spec.delete(texture)


def _drop_mesh(spec: Any, file: str) -> bool:
    """Delete a missing mesh and its geoms, and return whether it was found in the model.

    A mesh is optional as in a URDF, unless a body's mass is computed from it.
    """
    same_name = [
        each for each in spec.meshes if each.file and Path(each.file).name == Path(file).name
    ]
    # Of the meshes with that file name, the one whose path is the longest ending of `file` wins.
    mesh = max(same_name, key=lambda each: file.endswith(each.file) * len(each.file), default=None)
    if mesh is None:
        return False
    for geom in [each for each in spec.geoms if each.meshname == mesh.name]:
        if not geom.parent.explicitinertial and geom.mass != 0 and geom.density != 0:
            raise ValueError(
                f"the mass of body '{geom.parent.name}' comes from {file}, which is missing"
            )
        spec.delete(geom)
    spec.delete(mesh)
    return True
