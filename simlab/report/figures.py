"""The figures of a result: trajectory, errors in their envelopes, and NEES in its envelope."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.evaluation.trace import Trace
from simlab.experiments.result import Result
from simlab.lie import angles
from simlab.records.conventions import ERROR_BLOCKS, Convention
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps
from simlab.report import body_figures
from simlab.report.axes_figure import failing_axes
from simlab.report.canvas import (
    TRUTH_STYLE,
    escape_label,
    estimator_colour,
    legend_below,
    new_figure_grid,
    thinned,
)
from simlab.support.arrays import Array

_SIGMAS_99 = 2.576
_BLOCK_UNITS = {"position": ("mm", 1e3), "rotation": ("°", 180 / np.pi), "velocity": ("mm/s", 1e3)}
_SHOWN_GAP = 0.002  # of the time: a shorter one is too thin to see


def file_suffix(index: int, estimator: str) -> str:
    plain = "".join(c if c.isalnum() and c.isascii() else "-" for c in estimator)
    return f"{index + 1}-{plain.strip('-')[:60]}"


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """By their files' names. Time that was not scored is hatched over, so no line crosses it."""
    time = next((score.trace.time for score in result if score.trace), np.zeros(0))
    gaps = find_gaps(time)
    hidden = gaps.index_before[gaps.missing_s > _SHOWN_GAP * np.sum(np.diff(time))]
    for name, figure in _figures(result):
        for panel in filter(_is_over_time, figure.axes):
            for row in hidden:
                panel.axvspan(
                    time[row], time[row + 1], fc="white", ec="0.8", hatch="//", zorder=2.4
                )
        yield name, figure


def _is_over_time(panel: Any) -> bool:
    return any(p.get_xlabel() == "time (s)" for p in panel.get_shared_x_axes().get_siblings(panel))


def _figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Each figure that applies, with a name for its file."""
    for index, score in enumerate(result):
        if score.consistency and score.consistency.failed:
            name = f"axes-{file_suffix(index, score.estimator)}"
            yield name, failing_axes(score.estimator, score.consistency)
    if any(score.consistency for score in result):
        yield "nees", nees(result)
    if any(score.innovations for score in result):
        yield "nis", nis(result)
    if any(score.is_partial for score in result):
        yield "path", path(result)
    if any(score.trace for score in result):
        yield "trajectory", trajectory(result)
    for index, score in enumerate(result):
        if trace := score.trace:
            name, suffix = score.estimator, file_suffix(index, score.estimator)
            if trace.truth:
                yield f"errors-{suffix}", errors(name, trace, estimator_colour(index))
            if result.body and trace.estimate.joint_positions is not None:
                yield f"joints-{suffix}", body_figures.joints(result.body, name, trace)
            if result.body and trace.feet and trace.estimate.vertex_contact is not None:
                yield f"vertices-{suffix}", body_figures.vertices(result.body, name, trace)


def trajectory(result: Result) -> Figure:
    figure, axes = new_figure_grid(f"Base trajectory in one run\n{result.title}", 3, 3, sharex=True)
    traces = [(index, score, score.trace) for index, score in enumerate(result) if score.trace]
    first = traces[0][2]
    start = (first.truth.base if first.truth else first.base).rotation[0]

    def draw(time: Array, base: Motion, **style: Any) -> None:
        time, base = time[thinned(time)], base[thinned(time)]
        turned = np.degrees(np.unwrap(angles.to_rpy(base.rotation @ start.T), axis=0))
        # A file without velocities has zeros for them, which are no measurement.
        velocity = base.velocity if base.velocity.any() else np.full_like(base.velocity, np.nan)
        series = np.hstack([base.position, turned, velocity]).T
        for each, values in zip(axes.flat, series, strict=True):
            each.plot(time, values, **style)

    for index, score, trace in traces:
        draw(
            trace.time,
            trace.base,
            color=estimator_colour(index),
            linewidth=1,
            label=escape_label(score.estimator),
        )
    if first.truth:
        draw(first.time, first.truth.base, **TRUTH_STYLE)
    labels = [f"{axis} (m)" for axis in "xyz"]
    labels += [f"{angle} from start (°)" for angle in ("roll", "pitch", "yaw")]
    for each, label in zip(
        axes.flat, labels + [f"velocity {axis} (m/s)" for axis in "xyz"], strict=True
    ):
        each.set_ylabel(label)
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure


def path(result: Result) -> Figure:
    """Against a partial truth, after the alignment: from above, and the errors over time."""
    panels = 2 + any("yaw_deg" in (score.ate or ()) for score in result)
    figure, (axes,) = new_figure_grid(
        f"Against the partial truth\n{result.title}", 1, panels, height=3.4
    )
    tracked = [(i, s, s.trace.tracked) for i, s in enumerate(result) if s.trace and s.trace.tracked]
    for index, score, (time, ours, true) in tracked:
        rows, style = thinned(time), {"color": estimator_colour(index), "linewidth": 1}
        turn = angles.heading(ours.rotation[rows] @ true.rotation[rows].swapaxes(1, 2))
        axes[0].plot(*ours.position[rows, :2].T, label=escape_label(score.estimator), **style)
        axes[1].plot(
            time[rows], np.linalg.norm(ours.position - true.position, axis=1)[rows], **style
        )
        for each in axes[2:]:
            each.plot(time[rows], np.degrees(turn), **style)
            each.set(xlabel="time (s)", ylabel="yaw error (°)")
    axes[0].plot(*true.position[rows, :2].T, **TRUTH_STYLE)
    axes[0].set(xlabel="x (m)", ylabel="y (m)", aspect="equal", adjustable="datalim")
    axes[1].set(xlabel="time (s)", ylabel="position error (m)")
    legend_below(figure)
    return figure


def errors(name: str, trace: Trace, shade: Any) -> Figure:
    """In the estimator's declared coordinates; without a covariance, of the base in the world."""
    values, sigmas, rows = trace.errors, trace.sigmas, thinned(trace.time)
    about = f"{trace.estimate.convention} error of the {trace.estimate.frame} frame"
    if values is None:
        assert trace.truth
        values = Convention.DECOUPLED_WORLD.error(trace.base, trace.truth.base)
        about = "error of the base"
    figure, axes = new_figure_grid(
        f"{name}: {about}, in one run", values.shape[1] // 3, 3, sharex=True
    )
    time = trace.time[rows]
    for row, (block, columns) in zip(axes, ERROR_BLOCKS.items(), strict=False):
        unit, size = _BLOCK_UNITS[block]
        for each, axis, column in zip(row, "xyz", range(9)[columns], strict=True):
            error = size * values[rows, column]
            each.plot(time, error, color=shade, linewidth=0.9, label="error")
            each.set_ylabel(f"{block} {axis} ({unit})")
            if sigmas is not None:
                bound = _SIGMAS_99 * size * sigmas[rows, column]
                each.fill_between(time, -bound, bound, color="0.85", label="99% envelope")
                # A wide prior must not flatten the rest of the run.
                reach = 1.3 * np.quantile(np.maximum(bound, np.abs(error)), 0.97)
                each.set_ylim(-reach, reach)
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure


def nees(result: Result) -> Figure:
    title = f"NEES per dimension, averaged over runs: 1 is right\n{result.title}"
    figure, axes = new_figure_grid(title, 2, 2, height=2.6, sharex=True)
    judged = [
        (index, score, score.consistency) for index, score in enumerate(result) if score.consistency
    ]
    tests = judged[0][2].tests
    axes[1, 1].set_visible("velocity" in tests)
    for column, (each, test) in enumerate(zip(axes.flat, tests, strict=False)):
        low, high = max((entry[2] for entry in judged), key=lambda one: one.runs).envelope(test)
        each.axhspan(low, high, color="0.85", label="95% χ² envelope")
        for index, score, consistency in judged:
            rows = thinned(consistency.time)
            values = np.maximum(consistency.per_step[rows, column], 1e-4)
            label = f"{escape_label(score.estimator)}: {score.shown_verdict}"
            each.plot(
                consistency.time[rows],
                values,
                color=estimator_colour(index),
                linewidth=0.9,
                label=label,
            )
        each.set(yscale="log", title=test)
        bottom, top = each.get_ylim()
        each.set_ylim(min(bottom, 0.1), max(top, 10))
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure


def nis(result: Result) -> Figure:
    title = f"NIS per dimension, averaged over runs: 1 is right\n{result.title}"
    figure, ((axes,),) = new_figure_grid(title, 1, 1, height=3.0)
    axes.axhline(1.0, color="0.4", linewidth=1)
    for index, score in enumerate(result):
        if found := score.innovations:
            measured = np.isfinite(found.per_step)
            time, values = found.time[measured], np.maximum(found.per_step[measured], 1e-4)
            label, rows = f"{escape_label(score.estimator)}: {found.verdict}", thinned(time)
            axes.plot(
                time[rows], values[rows], color=estimator_colour(index), linewidth=0.9, label=label
            )
    axes.set(yscale="log", xlabel="time (s)")
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, 0.1), max(top, 10))
    legend_below(figure)
    return figure
