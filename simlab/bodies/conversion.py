"""MJCF and xacro as the text of a URDF. Only `simlab robot` does this, since xacro evaluates code."""

import re
from contextlib import chdir
from pathlib import Path
from xml.sax.saxutils import escape

from simlab.bodies.mjcf import read_mjcf
from simlab.bodies.packages import resolve
from simlab.bodies.urdf_reader import URDF_LIMIT
from simlab.bodies.urdf_writer import write_urdf
from simlab.errors import InputError
from simlab.support.extras import extra
from simlab.support.files import check_readable, encoding_of


def converted(path: Path) -> tuple[str, str] | None:
    """The format's name and the URDF, whose meshes are found from any folder. None for a URDF."""
    check_readable(path, URDF_LIMIT)
    if ".xacro" in (suffix.lower() for suffix in path.suffixes):
        return "xacro", _expanded(path)
    text = (data := path.read_bytes()).decode(encoding_of(data), errors="replace")
    top = re.search(r"<(\w+)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    return ("mjcf", write_urdf(read_mjcf(path), path.stem)) if top and top[1] == "mujoco" else None


def _expanded(path: Path) -> str:
    xacrodoc, folder = extra("xacrodoc", "models"), path.absolute().parent

    def located(found: re.Match[str]) -> str:
        file = resolve(found[2], folder)
        return found[1] + escape(file.as_posix(), {'"': "&quot;"}) if file else found[0]

    try:
        with chdir(folder):  # where xacrodoc looks for includes
            document = xacrodoc.XacroDoc.from_file(folder / path.name, resolve_packages=False)
        text = document.dom.toxml()
    except Exception as error:  # xacro passes on whatever an expression raises
        raise InputError(
            f"{path}: xacro cannot expand it: {' '.join(str(error).split())}"
        ) from error
    return re.sub(r'(<mesh\b[^>]*?filename=")([^"]*)', located, text)
