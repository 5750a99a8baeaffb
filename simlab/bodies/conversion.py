"""Convert MJCF and xacro files to URDF. Only `simlab robot` does this, since xacro runs code."""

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
    """A converted model.

    Attributes:
        format: Either `mjcf` or `xacro`.
        text: The URDF, with absolute mesh paths.
        model: The parsed model, which may hold more than a URDF can, such as mesh vertices.
    """

    format: str
    text: str
    model: Urdf


def convert_to_urdf(
    path: Path, arguments: Mapping[str, object] | None = None
) -> ConvertedModel | None:
    """Convert a model file, or return None if it is a URDF already. `arguments` are for xacro."""
    check_readable(path, URDF_SIZE_LIMIT)
    if ".xacro" in (suffix.lower() for suffix in path.suffixes):
        text = expand_xacro(path, arguments or {})
        return ConvertedModel("xacro", text, parse_urdf(text, str(path)))
    if arguments:
        raise InputError(f"{path}: --arg is for a file that has .xacro in its name.")
    data = path.read_bytes()
    text = data.decode(encoding_of(data), errors="replace")
    # The first tag outside the comments tells the format.
    first_tag = re.search(r"<(\w+)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    if not first_tag or first_tag[1] != "mujoco":
        return None
    model = read_mjcf(path)
    return ConvertedModel("mjcf", write_urdf(model, path.stem), model)
