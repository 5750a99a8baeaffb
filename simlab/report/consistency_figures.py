"""Figures of the consistency tests: NEES, NIS, and the normalised error along each axis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.evaluation.normalised_errors import TOTAL
from simlab.experiments.result import Result
from simlab.records.quantities import QUANTITIES
from simlab.report.canvas import (
    add_legend_below,
    decimate,
    decimate_keeping_peaks,
    escape_label,
    estimator_colour,
    hide_empty_panels,
    label_bottom_row,
    new_figure_grid,
    rows_needed,
)
from simlab.summary.axis_labels import AXIS_LABELS
from simlab.support.arrays import Array

_VERDICT_COLOURS = {"overconfident": "#b3121f", "conservative": "#8a5a00"}
_SMALLEST_PLOTTED = 1e-4  # Smaller values are clipped, because the scale is logarithmic.


def plot_nees(result: Result) -> Figure:
    """Plot every estimator's NEES over time, for all of its quantities together and for each one."""
    title = f"NEES per dimension, averaged over runs. Its expected value is 1.\n{result.title}"
    consistencies = [score.consistency for score in result if score.consistency]
    tests = list(dict.fromkeys(test for each in consistencies for test in each.tests))
    if len(tests) == 2:  # The total is the same as the only quantity.
        tests.remove(TOTAL)
    columns = min(len(tests), 2)
    grid = rows_needed(len(tests), columns), columns
    figure, panels = new_figure_grid(title, *grid, height=2.6, sharex=True)
    for panel, test in zip(panels.flat, tests, strict=False):
        # The envelope that is drawn is the narrowest of those of the estimators.
        envelopes = [each.envelope(test) for each in consistencies if test in each.tests]
        panel.axhspan(*max(envelopes), color="0.85", label="95% χ² envelope")
        for index, score in enumerate(result):
            if (consistency := score.consistency) and test in consistency.tests:
                label = f"{escape_label(score.estimator)}: {score.shown_verdict}"
                nees = consistency.per_step[:, list(consistency.tests).index(test)]
                _plot_statistic(panel, consistency.time, nees, index, label)
        panel.set_title(AXIS_LABELS.get(test, test))
        _use_log_scale_around_one(panel)
    label_bottom_row(panels)
    hide_empty_panels(figure)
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
    """Plot error/σ along each axis, and highlight the axes on which a test failed."""
    title = f"{name}: error/σ along each axis. The RMS should be 1 and the mean 0."
    axis_count = len(consistency.axes)
    # Each quantity gets a row of panels. The axes of the tilt are among those of the rotation.
    quantities = [
        q for q in consistency.quantities if q != "tilt" or "rotation" not in consistency.tests
    ]
    figure, panels = new_figure_grid(title, len(quantities), 3, sharex=True)
    panel_of_axis = {
        axis: panel
        for quantity, panel_row in zip(quantities, panels, strict=True)
        for axis, panel in zip(QUANTITIES[quantity].axes, panel_row, strict=False)
    }
    window_time, mean_squares = consistency.windows
    # The first columns belong to whole quantities.
    rms_by_axis = np.sqrt(mean_squares[:, -axis_count:])
    for index, axis in enumerate(consistency.axis_names):
        panel = panel_of_axis[axis]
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
    hide_empty_panels(figure)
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
