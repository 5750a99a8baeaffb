"""The commands that make bodies."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import print_json, working

Foot = Annotated[str | None, Option(metavar="LINK", help="The last link of that leg.")]
Size = Annotated[float | None, Option(metavar="M", help="In metres.")]


def robot(
    urdf: Annotated[Path, Argument(metavar="URDF")],
    out: Annotated[Path, Option(metavar="FILE.toml", help="The description to write.")],
    base: Annotated[str | None, Option(metavar="LINK", help="The link that is scored.")] = None,
    imu: Annotated[str | None, Option(metavar="FRAME", help="A link or a <sensor>.")] = None,
    left_foot: Foot = None,
    right_foot: Foot = None,
    forward: Annotated[
        str | None, Option(metavar="AXIS", help="Of the root link, as x or -x.")
    ] = None,
    sole_length: Size = None,
    sole_width: Size = None,
    json: options.Json = False,
) -> None:
    """Write the description of a humanoid from its URDF, and say what was guessed."""
    with working():
        described = simlab.robot(
            urdf,
            out,
            base=base,
            imu=imu,
            left_foot=left_foot,
            right_foot=right_foot,
            forward=forward,
            sole_length=sole_length,
            sole_width=sole_width,
        )
    body = described.body
    if json:
        print_json(
            {"file": out, "mass_kg": body.mass, "notes": described.notes}
            | body.description.model_dump()
        )
    else:
        print(
            *described.notes,
            f"Wrote {out}: {body.mass:.1f} kg, {len(body.joints)} moving joints",
            sep="\n",
        )


def human(
    height: Annotated[float, Option(metavar="M", help="In metres.")],
    mass: Annotated[float, Option(metavar="KG", help="In kilograms.")],
    out: Annotated[Path, Option(metavar="FILE.urdf", help="The URDF to write; --body takes it.")],
    dofs: Annotated[int, Option(metavar="46|48|66", help="46 has rigid toes.")] = 48,
    length: Annotated[
        list[str] | None, Option(metavar="SEGMENT=M", help="As UpperLeg=0.45.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Generate the URDF of a human."""
    with working():
        simlab.human(height, mass, out, dofs=dofs, lengths=options.parameters(length, "--length"))
    if json:
        print_json({"file": out, "height_m": height, "mass_kg": mass, "dofs": dofs})
    else:
        print(f"Wrote {out}: {height} m, {mass} kg, {dofs} degrees of freedom")
