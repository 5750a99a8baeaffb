"""The set of figures for a `Result`, and the figures of the base's trajectory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from simlab.experiments.result import Result
from simlab.lie import angles, so3
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, find_true_ranges
from simlab.records.truth import Truth
from simlab.report.body_figures import plot_joint_angles, plot_vertex_forces
from simlab.report.canvas import (
    TIME_LABEL,
    TRUTH_STYLE,
    add_legend_below,
    decimate,
    escape_label,
    estimator_colour,
    label_bottom_row,
    new_figure_grid,
)
from simlab.report.consistency_figures import plot_axis_errors, plot_nees, plot_nis
from simlab.report.quantity_figures import plot_errors, plot_quantities, vectors_beyond_base_state
from simlab.support.arrays import Array, transposed

_MIN_VISIBLE_GAP = 0.002  # A gap shorter than this fraction of the run is too thin to see.
_MIN_MARKED_LOAD = 1e-6  # A smaller force (N) or torque (N·m) is only rounding.
_LOAD_STYLE: dict[str, Any] = {
    "color": "#f2a900",
    "alpha": 0.18,
    "linewidth": 0,
    "label": "a load acts",
}
_OTHER_LINKS_STYLE: dict[str, Any] = _LOAD_STYLE | {
    "color": "#9467bd",
    "label": "other links touch the ground",
}
_MIN_SHADED_BREAK_S = 0.1  # A shorter break in the contact of other links is shaded too.

# Roll and yaw are ill-conditioned near a pitch of 90°, so they are plotted only below this pitch.
_MAX_EULER_PITCH = np.radians(60.0)


def file_suffix(index: int, estimator: str) -> str:
    """Return the part of a file name that identifies an estimator, such as `1-invariant-kio`."""
    safe_name = "".join(char if char.isalnum() and char.isascii() else "-" for char in estimator)
    return f"{index + 1}-{safe_name.strip('-')[:60]}"


def plot_result(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that applies to a result, with the stem of its file name.

    Gaps in the scored time are hatched, so that no line appears to cross them. The times at which an
    external load acts are shaded, and so are those at which links other than the feet touch the ground.
    """
    # An estimator of keyframes has fewer timestamps than the others.
    traces = [score.trace for score in result if score.trace]
    densest = max(traces, key=lambda trace: len(trace.time), default=None)
    time = densest.time if densest else np.zeros(0)
    gaps = find_gaps(time)
    visible_gaps = gaps.index_before[gaps.missing_s > _MIN_VISIBLE_GAP * np.sum(np.diff(time))]
    loads = find_load_intervals(densest.truth) if densest and densest.truth else []
    on_links = find_other_link_intervals(densest.truth) if densest and densest.truth else []
    for name, figure in _applicable_figures(result):
        for panel in filter(_has_time_axis, figure.axes):
            for row in visible_gaps:
                panel.axvspan(*time[row : row + 2], fc="white", ec="0.8", hatch="//", zorder=2.4)
            for start, end in loads:
                panel.axvspan(start, end, **_LOAD_STYLE)
            for start, end in on_links:
                panel.axvspan(start, end, **_OTHER_LINKS_STYLE)
        if loads or on_links:
            add_legend_below(figure)
        yield name, figure


def find_load_intervals(truth: Truth) -> list[tuple[float, float]]:
    """Return the start and the end (s) of each interval in which a push or a payload acts."""
    # A recording of an earlier release has only the pushes on the base.
    load = truth.push if truth.external_wrench is None else truth.external_wrench
    if load is None:
        return []
    is_loaded = np.abs(load).max(axis=1) > _MIN_MARKED_LOAD
    if truth.link_force is not None and truth.push is not None:
        # The external wrench includes the ground's force on links other than the feet, which is not a
        # load. While there is such a force, only a push on the base can be told from it.
        is_loaded &= ~_has_force_on_other_links(truth)
        is_loaded |= np.abs(truth.push).max(axis=1) > _MIN_MARKED_LOAD
    if truth.payload_mass is not None:
        is_loaded |= truth.payload_mass > 0
    ranges = find_true_ranges(is_loaded)
    # Each sample is the mean since the previous one, so a load begins one sample earlier.
    return [(truth.time[max(start - 1, 0)], truth.time[stop - 1]) for start, stop in ranges]


def _has_force_on_other_links(truth: Truth) -> Array:
    """Return whether the ground exerts any force, however small, on more links than the feet."""
    assert truth.link_force is not None and truth.wrench is not None
    link_count, foot_count = (
        (np.abs(forces).max(axis=2) > _MIN_MARKED_LOAD).sum(axis=1)
        for forces in (truth.link_force, truth.wrench[..., :3])
    )
    return np.asarray(link_count > foot_count)


def find_other_link_intervals(truth: Truth) -> list[tuple[float, float]]:
    """Return the start and the end (s) of each interval in which other links touch the ground."""
    intervals: list[tuple[float, float]] = []
    for start, stop in find_true_ranges(truth.on_other_links):
        start_time = truth.time[start]
        if intervals and start_time - intervals[-1][1] < _MIN_SHADED_BREAK_S:
            start_time, _ = intervals.pop()
        intervals.append((start_time, truth.time[stop - 1]))
    return intervals


def _has_time_axis(panel: Any) -> bool:
    """Return whether a panel, or one that shares its x axis, is labelled with time."""
    siblings = panel.get_shared_x_axes().get_siblings(panel)
    return any(sibling.get_xlabel() == TIME_LABEL for sibling in siblings)


def _applicable_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each plot for which the result has the data."""
    for index, score in enumerate(result):
        if score.consistency and score.consistency.failed:
            name = f"axes-{file_suffix(index, score.estimator)}"
            yield name, plot_axis_errors(score.estimator, score.consistency)
    if any(score.consistency for score in result):
        yield "nees", plot_nees(result)
    if any(score.innovations for score in result):
        yield "nis", plot_nis(result)
    if any(score.is_partial for score in result):
        yield "path", plot_planar_path(result)
    if any(score.trace and score.trace.base for score in result):
        yield "trajectory", plot_trajectory(result)
    if vectors_beyond_base_state(result):
        yield "quantities", plot_quantities(result)
    for index, score in enumerate(result):
        trace, name = score.trace, score.estimator
        if trace is None:
            continue
        suffix = file_suffix(index, name)
        if trace.quantities:
            yield f"errors-{suffix}", plot_errors(name, trace, estimator_colour(index))
        if result.body and trace.estimate.joint_positions is not None:
            yield f"joints-{suffix}", plot_joint_angles(result.body, name, trace)
        if result.body and trace.feet and trace.estimate.vertex_contact is not None:
            yield f"vertices-{suffix}", plot_vertex_forces(result.body, name, trace)


def plot_trajectory(result: Result) -> Figure:
    """Plot the position, orientation and velocity of the base in the first run."""
    title = f"Base trajectory in one run\n{result.title}"
    figure, panels = new_figure_grid(title, 3, 3, sharex=True)
    first = next(score.trace for score in result if score.trace and score.trace.base)
    assert first.base
    rotations = (first.truth.base if first.truth else first.base).rotation
    initial_rotation = rotations[0]
    pitch = angles.to_rpy(rotations @ initial_rotation.T)[:, 1]
    if (np.abs(pitch) > _MAX_EULER_PITCH).any():
        to_angles, angle_names = _to_tilt_and_heading, ("sideways tilt", "forward tilt", "heading")
    else:
        to_angles, angle_names = angles.to_rpy, ("roll", "pitch", "yaw")

    def draw(time: Array, base: Motion, **style: Any) -> None:
        rows = decimate(time)
        time, base = time[rows], base[rows]
        angles_deg = np.degrees(np.unwrap(to_angles(base.rotation @ initial_rotation.T), axis=0))
        # If a trajectory file has no velocities, they are zeros, which should not be plotted.
        velocity = base.velocity if base.velocity.any() else np.full_like(base.velocity, np.nan)
        series = np.hstack([base.position, angles_deg, velocity]).T
        for panel, values in zip(panels.flat, series, strict=True):
            panel.plot(time, values, **style)

    for index, score in enumerate(result):
        if (trace := score.trace) and trace.base:
            label = escape_label(score.estimator)
            draw(trace.time, trace.base, color=estimator_colour(index), linewidth=1, label=label)
    if first.truth:
        draw(first.time, first.truth.base, **TRUTH_STYLE)

    labels = [f"{axis} (m)" for axis in "xyz"]
    labels += [f"{angle} from start (°)" for angle in angle_names]
    labels += [f"velocity {axis} (m/s)" for axis in "xyz"]
    for panel, label in zip(panels.flat, labels, strict=True):
        panel.set_ylabel(label)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def _to_tilt_and_heading(rotation: ArrayLike) -> Array:
    """Return the angles (x, y, ψ) for which a rotation is Rz(ψ) Exp((x, y, 0)), in radians.

    For a small tilt they are close to roll, pitch and yaw. Unlike those, they are singular only for
    a body that is upside down, and not for one that lies on its front or its back.
    """
    heading = angles.heading(rotation)
    tilt = so3.log(angles.about_z(-heading) @ rotation)
    return np.column_stack([tilt[:, :2], heading])


def plot_planar_path(result: Result) -> Figure:
    """Plot the aligned estimates and partial ground truth from above, and the errors over time."""
    has_yaw = any("yaw_deg" in (score.ate or ()) for score in result)
    title = f"Comparison with the position-only ground truth\n{result.title}"
    figure, (panels,) = new_figure_grid(title, 1, 3 if has_yaw else 2, height=3.4)
    path_panel, error_panel, yaw_panel = panels[0], panels[1], panels[-1]
    for index, score in enumerate(result):
        if not (score.trace and score.trace.tracked):
            continue
        time, estimate, truth = score.trace.tracked
        rows = decimate(time)
        time, estimate, truth = time[rows], estimate[rows], truth[rows]
        style = {"color": estimator_colour(index), "linewidth": 1}
        path_panel.plot(*estimate.position[:, :2].T, label=escape_label(score.estimator), **style)
        error_panel.plot(time, np.linalg.norm(estimate.position - truth.position, axis=1), **style)
        if has_yaw:
            yaw_error = angles.heading(estimate.rotation @ transposed(truth.rotation))
            yaw_panel.plot(time, np.degrees(yaw_error), **style)
            yaw_panel.set(xlabel=TIME_LABEL, ylabel="yaw error (°)")
    # The ground truth is drawn once, from the last estimator of the loop above.
    path_panel.plot(*truth.position[:, :2].T, **TRUTH_STYLE)
    path_panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    error_panel.set(xlabel=TIME_LABEL, ylabel="position error (m)")
    add_legend_below(figure)
    return figure
