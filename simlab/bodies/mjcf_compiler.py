"""Compile a robot's MJCF file with MuJoCo, even if its scene or its meshes are missing."""

import re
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
        if _count_parts(path.absolute()) > PART_LIMIT:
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


def _count_parts(main_file: Path) -> float:
    """Return how many bodies, geoms and other parts an MJCF file has once it is expanded.

    The elements <include>, <attach> and <replicate> can multiply the size of a small file. MuJoCo
    expands them while it parses, so the size limit must be checked on the XML beforehand.
    """
    models: dict[str, Path] = {}  # These are the files that <model> elements declare, by name.

    @cache
    def count_in_file(path: Path) -> float:
        try:
            text = re.sub(r"<\?xml[^>]*\?>", "", read_text(path, URDF_SIZE_LIMIT))
            return count_in_element(ElementTree.fromstring(text), path.parent)
        except (InputError, ParseError):
            return 0  # MuJoCo will either report the problem or accept the file.

    def count_in_element(element: Element, current_folder: Path) -> float:
        # A referenced file is looked up beside the main file, and then beside the current one.
        file = main_file.parent / element.get("file", "")
        file = file if file.is_file() else current_folder / element.get("file", "")
        if element.tag == "include":
            return count_in_file(file.resolve())
        if element.tag == "model":
            models[element.get("name", "")] = file.resolve()
        if element.tag == "attach":
            # If the model's name is unknown, the largest declared model gives an upper bound.
            named = models.get(element.get("model", ""))
            return max(map(count_in_file, [named] if named else list(models.values())), default=0)
        parts = sum(count_in_element(child, current_folder) for child in element) + (
            element.tag in _PARTS
        )
        if "count" not in element.attrib:
            return parts
        # `count` holds one or more factors, whose product is the number of copies. Each copy is
        # counted as at least one part, even if it is empty.
        copies = np.prod([float(factor) for factor in re.findall(r"\d+", element.attrib["count"])])
        return float(copies * max(parts, 1))

    return count_in_file(main_file)


def _strip_scene_references(spec: Any) -> None:
    """Delete the elements that a URDF cannot hold, such as actuators, contact pairs and textures.

    They may refer to a scene or to a file that is missing, which would make the compilation fail.
    """
    others = [sensor for sensor in spec.sensors if sensor.type.name not in _INERTIAL]
    for item in (*spec.pairs, *spec.excludes, *others, *spec.keys, *spec.actuators, *spec.skins):
        spec.delete(item)
    for item in (*spec.geoms, *spec.sites, *spec.meshes, *spec.tendons):
        item.material = ""
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for texture in list(spec.textures):
        spec.delete(texture)


def _drop_mesh(spec: Any, file: str) -> bool:
    """Delete the mesh of a missing file and the geoms that use it. Return whether there was one.

    Raises:
        ValueError: If the mesh cannot be dropped because a body's mass is computed from it.
    """
    same_name = [m for m in spec.meshes if m.file and Path(m.file).name == Path(file).name]
    # Of the meshes with that file name, the one whose path is the longest ending of `file` wins.
    mesh = max(same_name, key=lambda m: len(m.file) if file.endswith(m.file) else 0, default=None)
    if mesh is None:
        return False
    for geom in [geom for geom in spec.geoms if geom.meshname == mesh.name]:
        if not geom.parent.explicitinertial and geom.mass != 0 and geom.density != 0:
            raise ValueError(
                f"the mass of body '{geom.parent.name}' comes from {file}, which is missing"
            )
        spec.delete(geom)
    spec.delete(mesh)
    return True
