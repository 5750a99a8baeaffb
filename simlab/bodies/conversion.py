"""MJCF and xacro as a URDF. Only `simlab robot` does this, since xacro evaluates code."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from simlab.bodies.mjcf_reader import read_mjcf
from simlab.bodies.urdf import Urdf
from simlab.bodies.urdf_reader import URDF_SIZE_LIMIT, parse_urdf
from simlab.bodies.urdf_writer import write_urdf
from simlab.bodies.xacro import expand_xacro
from simlab.errors import InputError
from simlab.support.files import check_readable, encoding_of


class ConvertedModel(NamedTuple):
    """`text` is the URDF, whose meshes are found from any folder. `model` may know more than it."""

    format: str
    text: str
    model: Urdf


def convert_to_urdf(
    path: Path, arguments: Mapping[str, object] | None = None
) -> ConvertedModel | None:
    """None for a URDF. `arguments` are a xacro file's."""
    check_readable(path, URDF_SIZE_LIMIT)
    if ".xacro" in (suffix.lower() for suffix in path.suffixes):
        text = expand_xacro(path, arguments or {})
        return ConvertedModel("xacro", text, parse_urdf(text, str(path)))
    if arguments:
        raise InputError(f"{path}: --arg is for a file that has .xacro in its name.")
    text = (data := path.read_bytes()).decode(encoding_of(data), errors="replace")
    top = re.search(r"<(\w+)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    if not top or top[1] != "mujoco":
        return None
    model = read_mjcf(path)
    return ConvertedModel("mjcf", write_urdf(model, path.stem), model)
