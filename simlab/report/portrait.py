"""A picture of a body in its posture, in which a wrong frame or sole is seen at once."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.bodies.body import SOLES, Body
from simlab.records.motion import SIDES
from simlab.report.canvas import escape_label, estimator_colour, legend_below, new_figure_grid
from simlab.support.arrays import Array, rotate

_VIEWS = {"from its right": (0, 2), "from the front": (1, 2), "from above": (0, 1)}
_AXES = {"x": "tab:red", "y": "tab:green", "z": "tab:blue"}


def portrait(body: Body) -> Figure:
    """Seen from the left sole's frame, so the floor is z = 0 and forward is x."""
    names = [*body.link_names, "base", "imu", *SOLES]
    frames = body.kinematics(names, body.posture[None], reference=SOLES[0])[0]
    position, rotation = (
        dict(zip(names, each, strict=True)) for each in (frames.position, frames.rotation)
    )

    def placed(name: str, points: Array) -> Array:
        return position[name] + rotate(rotation[name], points)

    figure, (panels,) = new_figure_grid(f"{body.name} in its posture", 1, 3, height=5)
    for panel, (view, plane) in zip(panels, _VIEWS.items(), strict=True):

        def draw(points: Array, panel: Any = panel, plane: Any = plane, **style: Any) -> None:
            panel.plot(*np.asarray(points)[:, plane].T, **style)

        for name in body.link_names:
            for bone in body.model.links[name].bones:
                draw(placed(name, bone), color="0.7", marker="o", markersize=3)
        for foot, sole in enumerate(SOLES):
            outline = placed(sole, body.sole_vertices[foot, [0, 1, 3, 2, 0]])
            draw(
                outline,
                color=estimator_colour(4 + foot),
                linewidth=2.5,
                label=f"{SIDES[foot]} sole",
            )
            ankle = position[body.link_names[body.mount(sole)[0]]]
            draw(np.array([ankle, position[sole]]), color="0.7")
        for role, marker in (("base", "s"), ("imu", "^")):
            spec = body.description.base if role == "base" else body.description.imu.frame
            label = escape_label(f"{role}: {spec}")
            draw(
                position[role][None], color="k", marker=marker, fillstyle="none", ls="", label=label
            )
            for (axis, shade), tip in zip(
                _AXES.items(), 0.15 * body.leg_length * np.eye(3), strict=True
            ):
                draw(placed(role, np.array([0 * tip, tip])), color=shade, label=f"their {axis}")
        across, up = (("forward", "left", "up")[each] for each in plane)
        panel.set(title=view, xlabel=f"{across} (m)", ylabel=f"{up} (m)")
        panel.set_aspect("equal", "datalim")
    legend_below(figure)
    return figure
