"""Figures of joints and of the forces at the soles' vertices."""

import numpy as np
from matplotlib.figure import Figure

from simlab.bodies.body import Body
from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.evaluation.trace import Trace
from simlab.records.motion import SIDES
from simlab.report.canvas import (
    TRUTH_STYLE,
    escape_label,
    estimator_colour,
    legend_below,
    new_figure_grid,
    thinned,
)

_CORNERS = ("front left", "front right", "rear left", "rear right")


def joints(body: Body, name: str, trace: Trace) -> Figure:
    """The legs' joints, and as many of the others, those that move most."""
    true = None if trace.truth is None else trace.truth.joint_positions
    legs = np.concatenate([body.leg(0), body.leg(1)])
    spans = np.ptp(trace.joints, axis=0)  # one that no IMU shows stays in the posture
    others = [j for j in np.argsort(-spans) if j not in legs and spans[j] > 1e-6]
    shown = [*legs, *others[: 8 - len(legs) % 4]]
    figure, axes = new_figure_grid(
        f"{name}: joint angles (°) in one run", -(-len(shown) // 4), 4, 1.5, sharex=True
    )
    rows = thinned(trace.time)
    for each, joint in zip(axes.flat, shown, strict=False):
        each.plot(
            trace.time[rows], np.degrees(trace.joints[rows, joint]), linewidth=1, label="estimate"
        )
        if true is not None:
            each.plot(trace.time[rows], np.degrees(true[rows, joint]), **TRUTH_STYLE)
        span = each.get_ylim()
        for limit in np.degrees([body.lower[joint], body.upper[joint]]):
            if span[0] < limit < span[1]:
                each.axhline(limit, color="red", linestyle=":", label="limit")
        title = escape_label(body.joint_names[joint])
        if true is not None:
            title += (
                f": {np.degrees(np.sqrt(np.mean((trace.joints - true)[:, joint] ** 2))):.1f}° RMS"
            )
        each.set_title(title, fontsize=9)
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure


def vertices(body: Body, name: str, trace: Trace) -> Figure:
    assert trace.feet and trace.estimate.vertex_contact is not None
    figure, axes = new_figure_grid(
        f"{name}: normal forces at the vertices (N)", 4, 2, 1.5, sharex=True, sharey=True
    )
    rows, steps = thinned(trace.feet.time), thinned(trace.time)
    forces = sole_vertex_forces(trace.feet.wrench[rows], body.sole_vertices)
    for (corner, foot), each in np.ndenumerate(axes):
        detected = trace.estimate.vertex_contact[steps, foot, corner]
        band = {"transform": each.get_xaxis_transform(), "color": "0.87", "linewidth": 0}
        each.fill_between(trace.time[steps], 0, 1, detected, label="detected contact", **band)
        each.plot(
            trace.feet.time[rows],
            forces[:, foot, corner],
            color=estimator_colour(0),
            linewidth=1,
            label="force",
        )
        each.set_title(f"{SIDES[foot]} foot, {_CORNERS[corner]}", fontsize=9)
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure
