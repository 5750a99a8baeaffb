"""Figures of the consistency tests: NEES, NIS, and the normalised error along each axis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.experiments.result import Result
from simlab.report.canvas import (
    add_legend_below,
    decimate,
    decimate_keeping_peaks,
    escape_label,
    estimator_colour,
    label_bottom_row,
    new_figure_grid,
)
from simlab.summary.axis_labels import AXIS_LABELS
from simlab.support.arrays import Array

_VERDICT_COLOURS = {"overconfident": "#b3121f", "conservative": "#8a5a00"}
_SMALLEST_PLOTTED = 1e-4  # Smaller values are clipped, because the scale is logarithmic.


def plot_nees(result: Result) -> Figure:
    """Plot every estimator's NEES over time, for the whole state and for each block."""
    title = f"NEES per dimension, averaged over runs. Its expected value is 1.\n{result.title}"
    figure, panels = new_figure_grid(title, 2, 2, height=2.6, sharex=True)
    consistencies = [score.consistency for score in result if score.consistency]
    tests = consistencies[0].tests
    with_most_runs = max(consistencies, key=lambda consistency: consistency.runs)
    panels[1, 1].set_visible("velocity" in tests)
    for column, (panel, test) in enumerate(zip(panels.flat, tests, strict=False)):
        panel.axhspan(*with_most_runs.envelope(test), color="0.85", label="95% χ² envelope")
        for index, score in enumerate(result):
            if consistency := score.consistency:
                label = f"{escape_label(score.estimator)}: {score.shown_verdict}"
                nees = consistency.per_step[:, column]
                _plot_statistic(panel, consistency.time, nees, index, label)
        panel.set_title(test)
        _use_log_scale_around_one(panel)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def plot_nis(result: Result) -> Figure:
    """Plot every estimator's NIS over time."""
    title = f"NIS per dimension, averaged over runs. Its expected value is 1.\n{result.title}"
    figure, panels = new_figure_grid(title, 1, 1, height=3.0)
    panel = panels[0, 0]
    panel.axhline(1.0, color="0.4", linewidth=1)
    for index, score in enumerate(result):
        if nis := score.innovations:
            has_update = np.isfinite(nis.per_step)
            label = f"{escape_label(score.estimator)}: {nis.verdict}"
            _plot_statistic(panel, nis.time[has_update], nis.per_step[has_update], index, label)
    _use_log_scale_around_one(panel)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def plot_axis_errors(name: str, consistency: Consistency) -> Figure:
    """Plot error/σ along each world axis, and highlight the axes on which a test failed."""
    title = f"{name}: error/σ along the world's axes. The RMS should be 1 and the mean 0."
    axis_count = len(consistency.axes)
    figure, panels = new_figure_grid(title, axis_count // 3, 3, sharex=True)
    window_time, mean_squares = consistency.windows
    rms_by_axis = np.sqrt(mean_squares[:, -axis_count:])  # The first columns belong to the blocks.
    for index, (panel, axis) in enumerate(zip(panels.flat, consistency.axis_names, strict=True)):
        panel.axhline(1.0, color="0.4", linewidth=0.8)
        if consistency.runs > 1:
            limit = np.sqrt(consistency.window_limit(1))
            panel.axhspan(0, limit, color="0.9", label=f"RMS allowed over {NEES_WINDOW_S} s")
        rms = rms_by_axis[:, index]
        rows = decimate_keeping_peaks(rms)
        rms_label = f"RMS over runs and {NEES_WINDOW_S} s"
        panel.plot(window_time[rows], rms[rows], linewidth=1.1, label=rms_label)
        mean = consistency.errors.per_step[:, index]
        rows = decimate_keeping_peaks(np.abs(mean))
        panel.plot(consistency.time[rows], mean[rows], linewidth=0.6, label="mean over runs")
        panel.set_title(AXIS_LABELS[axis], fontsize=10)
        if failed := [check for check in consistency.failed if check.axis == axis]:
            _highlight_failure(panel, failed)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def _plot_statistic(panel: Any, time: Array, values: Array, index: int, label: str) -> None:
    rows = decimate(time)
    values = np.maximum(values[rows], _SMALLEST_PLOTTED)
    panel.plot(time[rows], values, color=estimator_colour(index), linewidth=0.9, label=label)


def _use_log_scale_around_one(panel: Any) -> None:
    panel.set_yscale("log")
    bottom, top = panel.get_ylim()
    panel.set_ylim(min(bottom, 0.1), max(top, 10))


def _highlight_failure(panel: Any, failed: list[ConsistencyCheck]) -> None:
    """Colour a panel by the first failed test, name all failed tests, and mark the time."""
    colour = _VERDICT_COLOURS[failed[0].verdict]
    tests = ", ".join(dict.fromkeys(check.test.replace("anees", "ANEES") for check in failed))
    title = f"{panel.get_title()}\nfails: {tests}"
    panel.set_title(title, color=colour, fontsize=10, weight="bold")
    panel.axvline(failed[0].time, color=colour, linestyle=":", label="worst instant")
    for spine in panel.spines.values():
        spine.set(color=colour, linewidth=2)
