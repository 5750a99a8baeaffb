"""The commands that make bodies."""

from typing import Any

from simlab.api import models
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either


@command(models.robot, needs_out=True, out="FILE.toml", imu="FRAME", forward="AXIS")
def show_robot(described: models.BodyResult, given: dict[str, Any], json: Json = False) -> None:
    body, out = described.body, given["out"]
    content = {"file": out, "mass_kg": body.mass, "notes": described.notes}
    wrote = f"Wrote {out} and its picture: {body.mass:.1f} kg, {len(body.joints)} moving joints"
    *guesses, abilities = described.notes
    print_either(json, content | body.description.model_dump(), *guesses, wrote, abilities)


@command(models.human, 0, needs_out=True, mass="KG", out="FILE.urdf", dofs="46|48|66")
def show_human(body: object, given: dict[str, Any], json: Json = False) -> None:
    out, height, mass, dofs = (given[name] for name in ("out", "height", "mass", "dofs"))
    content = {"file": out, "height_m": height, "mass_kg": mass, "dofs": dofs}
    print_either(json, content, f"Wrote {out}: {height} m, {mass} kg, {dofs} degrees of freedom")
