"""Figures of the estimated quantities and of their errors, with one row of panels for each quantity."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.evaluation.trace import Trace
from simlab.experiments.result import Result
from simlab.records.quantities import BASE_STATE, QUANTITIES
from simlab.report.canvas import (
    TRUTH_STYLE,
    add_legend_below,
    decimate,
    escape_label,
    estimator_colour,
    hide_empty_panels,
    label_bottom_row,
    new_figure_grid,
)

# The envelope is this many standard deviations wide on each side. `ndtri` is the normal quantile.
_ENVELOPE_SIGMAS = ndtri((1 + CONFIDENCE_LEVEL) / 2)
_ENVELOPE_LABEL = f"{CONFIDENCE_LEVEL:.0%} envelope"


def vectors_beyond_base_state(result: Result) -> list[str]:
    """Return the provided quantities that the figure of the base's trajectory does not show."""
    provided = {name for score in result if score.trace for name in score.provides}
    return [
        name for name in QUANTITIES if name in provided and QUANTITIES[name].field not in BASE_STATE
    ]


def plot_quantities(result: Result) -> Figure:
    """Plot the estimates of `vectors_beyond_base_state` in the first run, with their ground truth."""
    names = vectors_beyond_base_state(result)
    title = f"Estimates in one run\n{result.title}"
    figure, panels = new_figure_grid(title, len(names), 3, sharex=True)
    for name, panel_row in zip(names, panels, strict=True):
        quantity = QUANTITIES[name]
        true_series = None
        for index, score in enumerate(result):
            if not (score.trace and name in score.provides):
                continue
            trace, label = score.trace, escape_label(score.estimator)
            style = {"color": estimator_colour(index), "linewidth": 1, "label": label}
            _plot_components(panel_row, trace.time, getattr(trace.estimate, quantity.field), style)
            true_values = getattr(trace.true_values, quantity.field, None)
            if true_series is None and true_values is not None:
                true_series = trace.time, true_values
        if true_series:
            _plot_components(panel_row, *true_series, TRUTH_STYLE)
        for panel, axis in zip(panel_row, "xyz", strict=True):
            panel.set_title(f"{quantity.label} {axis} ({quantity.error_unit})", fontsize=10)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure


def plot_errors(name: str, trace: Trace, colour: Any) -> Figure:
    """Plot an estimator's errors in the first run, inside the envelope of its covariance.

    The errors of a quantity with a covariance are in the estimator's own frame and error convention.
    The others are in world axes.
    """
    subject = "errors"
    if trace.errors is not None and trace.estimate.convention:
        subject = f"{trace.estimate.convention} error of the {trace.estimate.frame} frame"
    figure, panels = new_figure_grid(
        f"{name}: {subject}, in one run", len(trace.quantities), 3, sharex=True
    )
    rows = decimate(trace.time)
    time = trace.time[rows]
    for panel_row, (key, series) in zip(panels, trace.quantities.items(), strict=True):
        label, unit = QUANTITIES[key].label, QUANTITIES[key].unit
        for column in range(series.errors.shape[1]):
            panel, error = panel_row[column], unit.per_si_unit * series.errors[rows, column]
            panel.plot(time, error, color=colour, linewidth=0.9, label="error")
            panel.set_title(f"{label} {'xyz'[column]} ({unit.symbol})", fontsize=10)
            if series.sigmas is not None:
                bound = _ENVELOPE_SIGMAS * unit.per_si_unit * series.sigmas[rows, column]
                panel.fill_between(time, -bound, bound, color="0.85", label=_ENVELOPE_LABEL)
                # A quantile sets the range, so that a wide prior does not flatten the rest of the run.
                limit = 1.5 * np.quantile(np.maximum(bound, np.abs(error)), 0.97)
                panel.set_ylim(-limit, limit)
    label_bottom_row(panels)
    hide_empty_panels(figure)
    add_legend_below(figure)
    return figure


def _plot_components(panels: Any, time: Any, vectors: Any, style: dict[str, Any]) -> None:
    rows = decimate(time)
    for panel, values in zip(panels, vectors[rows].T, strict=True):
        panel.plot(time[rows], values, **style)
