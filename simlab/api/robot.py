"""The function behind `simlab robot`."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import check_output_files
from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.paths import PathLike

if TYPE_CHECKING:
    from simlab.bodies.body import Body


@dataclass(frozen=True)
class BodyResult:
    """The result of `simlab.robot`.

    Attributes:
        body: The robot, which other functions accept as `body`.
        notes: One sentence on how each part was identified. The last sentence says which motions
            simlab can plan for the robot.
    """

    body: Body
    notes: list[str]


def robot(
    urdf: PathLike,
    out: PathLike | None = None,
    *,
    base: str | None = None,
    imu: str | None = None,
    left_foot: str | None = None,
    right_foot: str | None = None,
    forward: str | None = None,
    sole_length: float | None = None,
    sole_width: float | None = None,
    arguments: Mapping[str, object] | None = None,
) -> BodyResult:
    """Write the description of a humanoid from its URDF, MJCF or xacro model.

    The command identifies the base, the IMU and the soles, fits contact shapes to the other links,
    and explains how it did so. Each option overrides one of these guesses.

    Args:
        urdf: The robot's model. An MJCF or xacro file is converted to a URDF beside the
            description.
        out: The description to write. A picture of the robot is written beside it.
        base: The base link, whose motion is scored.
        imu: The IMU's link or <sensor>.
        left_foot: The last link of the left leg.
        right_foot: The last link of the right leg.
        forward: The root link's axis that points forward, as x or -x.
        sole_length: The length of each sole, in metres.
        sole_width: The width of each sole, in metres.
        arguments: The values of a xacro file's arguments.
    """
    from simlab.bodies.body import Body
    from simlab.bodies.conversion import convert_to_urdf
    from simlab.bodies.description import BodyDescription
    from simlab.bodies.description_draft import DescriptionHints, draft_description
    from simlab.bodies.urdf_reader import parse_urdf, read_urdf
    from simlab.experiments.capabilities import describe_capabilities
    from simlab.report.canvas import render_figure
    from simlab.report.portrait import plot_body
    from simlab.support.config import validate

    path = Path(urdf)
    target = Path(out or urdf)
    if out is not None and target.suffix.lower() != ".toml":
        raise InputError(f"{target}: a description is a TOML file; give a name that ends in .toml.")
    check_output_files(out)
    conversion = convert_to_urdf(path, arguments)  # This is None if the model is already a URDF.
    folder = path.absolute().parent
    urdf_path = target.with_suffix(f".{conversion.format}.urdf") if conversion else path
    model = conversion.model if conversion else read_urdf(path)
    hints = DescriptionHints(base, imu, left_foot, right_foot, forward, sole_length, sole_width)
    draft = draft_description(model, folder, _urdf_reference(urdf_path, target), hints)
    description = validate(BodyDescription, {"name": target.stem} | tomllib.loads(draft.text), path)
    if conversion and model.compiled:
        # Return the same body that later commands will load from the converted file.
        model = parse_urdf(conversion.text, str(path))
    body = Body(description, model, str(path), folder)
    capabilities = describe_capabilities(body)
    if out is not None:
        if conversion:
            write_file(urdf_path, conversion.text)
        write_file(target.with_suffix(".png"), render_figure(plot_body(body)))
        write_file(target, draft.text)
    return BodyResult(body, [*draft.notes, capabilities])


def _urdf_reference(urdf: Path, description: Path) -> str:
    """Return the path by which a description file refers to its URDF.

    The path is relative, unless it would have to go up by two or more folders.
    """
    relative = Path(os.path.relpath(urdf.resolve(), description.resolve().parent))
    return (relative if relative.parts.count("..") < 2 else urdf.resolve()).as_posix()
