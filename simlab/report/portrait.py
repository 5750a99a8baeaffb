"""A drawing of a standing body, with which a user can check its frames, soles and shapes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from simlab.bodies.body import SOLES, Body
from simlab.bodies.capsule_fit import DIRECTIONS
from simlab.records.motion import SIDES
from simlab.report.canvas import (
    add_legend_below,
    escape_label,
    estimator_colour,
    new_figure_grid,
)
from simlab.support.arrays import Array, rotate

# The two coordinates that each view shows.
_VIEWS = {"from its right": (0, 2), "from the front": (1, 2), "from above": (0, 1)}
_DIRECTIONS = ("forward", "left", "up")
_AXIS_COLOURS = {"x": "tab:red", "y": "tab:green", "z": "tab:blue"}
_SOLE_OUTLINE = [0, 1, 3, 2, 0]  # The order of the vertices around a sole.


def plot_body(body: Body) -> Figure:
    """Draw a body in its standing posture from three sides, in the frame of its left sole."""
    figure, (panels,) = new_figure_grid(f"{body.name} in its standing posture", 1, 3, height=5)
    polylines = list(_polylines(body))
    surfaces = list(_contact_surfaces(body))
    for panel, (view, (across, up)) in zip(panels, _VIEWS.items(), strict=True):
        for points, style in polylines:
            panel.plot(points[:, across], points[:, up], **style)
        for surface in surfaces:
            projected = surface[:, [across, up]]
            outline = projected[ConvexHull(projected).vertices]
            panel.fill(*outline.T, color="tab:cyan", alpha=0.15, lw=0, label="contact shape")
        panel.set(title=view, xlabel=f"{_DIRECTIONS[across]} (m)", ylabel=f"{_DIRECTIONS[up]} (m)")
        panel.set_aspect("equal", "datalim")
    add_legend_below(figure)
    return figure


def _contact_surfaces(body: Body) -> Iterator[Array]:
    """Yield points (N, 3) on the surface of each contact shape, in the frame of the left sole."""
    links = body.kinematics(body.link_names, body.posture[None], reference=SOLES[0])[0]
    for shape in body.contacts:
        link = links[shape.link_index]
        ends = link.position + rotate(link.rotation, np.array([shape.start, shape.end]))
        yield (ends[:, None] + shape.radius * DIRECTIONS).reshape(-1, 3)


def _polylines(body: Body) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Yield the points (N, 3) and the style of each link, each sole, and the base and IMU axes."""
    names = [*body.link_names, "base", "imu", *SOLES]
    frames = body.kinematics(names, body.posture[None], reference=SOLES[0])[0]
    positions = dict(zip(names, frames.position, strict=True))
    rotations = dict(zip(names, frames.rotation, strict=True))

    def transform(frame: str, points: Array) -> Array:
        return positions[frame] + rotate(rotations[frame], points)

    for name in body.link_names:
        for bone in body.model.links[name].bones:
            yield transform(name, bone), {"color": "0.7", "marker": "o", "markersize": 3}
    for foot, sole in enumerate(SOLES):
        label = f"{SIDES[foot]} sole"
        style = {"color": estimator_colour(4 + foot), "linewidth": 2.5, "label": label}
        yield transform(sole, body.sole_vertices[foot, _SOLE_OUTLINE]), style
        foot_link, _ = body.mount(sole)
        yield np.array([positions[body.link_names[foot_link]], positions[sole]]), {"color": "0.7"}

    axis_tips = 0.15 * body.leg_length * np.eye(3)
    marked_frames = (("base", body.description.base, "s"), ("imu", body.description.imu.frame, "^"))
    for role, frame_name, symbol in marked_frames:
        style = {"color": "k", "marker": symbol, "fillstyle": "none", "ls": ""}
        yield positions[role][None], style | {"label": escape_label(f"{role}: {frame_name}")}
        for (axis, colour), tip in zip(_AXIS_COLOURS.items(), axis_tips, strict=True):
            origin_and_tip = np.array([np.zeros(3), tip])
            yield transform(role, origin_and_tip), {"color": colour, "label": f"{axis} axis"}
