"""The function behind `simlab human`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.paths import PathLike

if TYPE_CHECKING:
    from simlab.bodies.body import Body


def human(
    height: float,
    mass: float,
    out: PathLike | None = None,
    *,
    dofs: int = 48,
    lengths: Mapping[str, float] | None = None,
) -> Body:
    """Generate the model of a human from their height and mass.

    Args:
        height: The height, in metres.
        mass: The mass, in kilograms.
        out: The URDF file to write, which other commands accept as a body.
        dofs: The degrees of freedom: 46 (rigid toes), 48 or 66.
        lengths: Lengths of segments in metres, as `{"UpperLeg": 0.45}`.
    """
    from simlab.bodies.human import HumanSubject, build_human_urdf
    from simlab.bodies.loader import build_human_body
    from simlab.bodies.urdf_writer import write_urdf
    from simlab.support.config import validate

    table = {"height_m": height, "mass_kg": mass, "dofs": dofs, "lengths_m": dict(lengths or {})}
    subject = validate(HumanSubject, table, "human")
    name = Path(out).stem if out else "human"
    body = build_human_body(subject, name)
    if out is not None:
        if Path(out).suffix.lower() != ".urdf":
            raise InputError(f"{out}: give a name that ends in .urdf.")
        write_file(Path(out), write_urdf(build_human_urdf(subject), name))
    return body
