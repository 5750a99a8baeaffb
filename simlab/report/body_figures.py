"""Figures of the estimated joint angles, and of the forces at the corners of the soles."""

import numpy as np
from matplotlib.figure import Figure

from simlab.bodies.body import Body
from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.evaluation.trace import Trace
from simlab.records.motion import SIDES
from simlab.report.canvas import (
    TRUTH_STYLE,
    add_legend_below,
    decimate,
    escape_label,
    estimator_colour,
    label_bottom_row,
    new_figure_grid,
    rows_needed,
)

_CORNERS = ("front left", "front right", "rear left", "rear right")
_JOINT_COLUMNS = 4


def plot_joint_angles(body: Body, name: str, trace: Trace) -> Figure:
    """Plot the joints of the legs, and fill two more rows with the other joints that move most."""
    true_angles = None if trace.truth is None else trace.truth.joint_positions
    legs = np.concatenate([body.leg(0), body.leg(1)])
    ranges = np.ptp(trace.joints, axis=0)  # A joint that no IMU observes has a range of zero.
    others = [joint for joint in np.argsort(-ranges) if joint not in legs and ranges[joint] > 1e-6]
    # If the legs fill their last row only partly, that row counts as the first of the two.
    joints = [*legs, *others[: 2 * _JOINT_COLUMNS - len(legs) % _JOINT_COLUMNS]]

    grid = rows_needed(len(joints), _JOINT_COLUMNS), _JOINT_COLUMNS
    heading = f"{name}: joint angles (°) in one run"
    figure, panels = new_figure_grid(heading, *grid, 1.5, sharex=True)
    rows = decimate(trace.time)
    time = trace.time[rows]
    for panel, joint in zip(panels.flat, joints, strict=False):
        title = escape_label(body.joint_names[joint])
        panel.plot(time, np.degrees(trace.joints[rows, joint]), linewidth=1, label="estimate")
        if true_angles is not None:
            panel.plot(time, np.degrees(true_angles[rows, joint]), **TRUTH_STYLE)
            rmse = np.sqrt(np.mean((trace.joints[:, joint] - true_angles[:, joint]) ** 2))
            title += f": {np.degrees(rmse):.1f}° RMSE"
        bottom, top = panel.get_ylim()
        for limit in np.degrees([body.lower[joint], body.upper[joint]]):
            if bottom < limit < top:
                panel.axhline(limit, color="red", linestyle=":", label="joint limit")
        panel.set_title(title, fontsize=9)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def plot_vertex_forces(body: Body, name: str, trace: Trace) -> Figure:
    """Plot the normal force at each corner of each sole, and shade its detected contact."""
    assert trace.feet and trace.estimate.vertex_contact is not None
    title = f"{name}: normal forces at the corners of the soles (N)"
    figure, panels = new_figure_grid(title, 4, 2, 1.5, sharex=True, sharey=True)
    force_rows, contact_rows = decimate(trace.feet.time), decimate(trace.time)
    forces = sole_vertex_forces(trace.feet.wrench[force_rows], body.sole_vertices)
    for (corner, foot), panel in np.ndenumerate(panels):
        in_contact = trace.estimate.vertex_contact[contact_rows, foot, corner]
        # With this transform, the shading from 0 to 1 spans the full height of the panel.
        band = {"transform": panel.get_xaxis_transform(), "color": "0.87", "linewidth": 0}
        contact_time = trace.time[contact_rows]
        panel.fill_between(contact_time, 0, 1, in_contact, label="detected contact", **band)
        line = {"color": estimator_colour(0), "linewidth": 1, "label": "force"}
        panel.plot(trace.feet.time[force_rows], forces[:, foot, corner], **line)
        panel.set_title(f"{SIDES[foot]} foot, {_CORNERS[corner]}", fontsize=9)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure
