"""The figure of a sweep.

A sweep varies one setting at a time, which is called its key. A curve holds one estimator's scores
for the values of one key, and its `limit` is the first value at which the estimator fails.
"""

from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlab.records.quantities import QUANTITY_OF_ERROR
from simlab.report.canvas import (
    add_legend_below,
    escape_label,
    estimator_colour,
    new_figure_grid,
    rows_needed,
)
from simlab.studies.sweep.curves import SweepCurve
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS
from simlab.studies.sweep.result import SweepResult
from simlab.support.arrays import Array

_MAX_PLOTTED_KEYS = 30
_FACTOR_TICKS = (0.1, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 100, 1000)


def plot_sweep(result: SweepResult) -> Figure:
    """Plot the scores of each estimator against each key that was varied."""
    keys = list(dict.fromkeys(curve.key for curve in result.curves))[:_MAX_PLOTTED_KEYS]
    plot = _plot_error_factors if result.settings["standard"] else _plot_scores
    figure = plot(result, keys)
    add_legend_below(figure)
    return figure


def _plot_error_factors(result: SweepResult, keys: list[str]) -> Figure:
    """Plot one panel for each standard imperfection, with the factor by which the errors grow."""
    title = (
        f"Error relative to the absence of each imperfection, largest effect first\n{result.title}"
    )
    figure, panels = new_figure_grid(title, rows_needed(len(keys), 4), 4, sharey=True)
    for panel, key in zip(panels.flat, keys, strict=False):
        imperfection = STANDARD_IMPERFECTIONS[key]
        scale = imperfection.factor  # This converts the values to the unit that is displayed.
        for curve in result.curves:
            if curve.key == key:
                _draw_curve(panel, result, curve, np.multiply(curve.values, scale), curve.factors)
        typical = imperfection.typical_value * scale
        panel.axvline(typical, color="grey", linestyle=":", label="typical size")
        unit = imperfection.unit.strip()
        panel.set(xscale="log", yscale="log", title=imperfection.description, xlabel=unit)
        ticks = np.multiply(imperfection.values, scale)
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.tick_params("x", which="minor", bottom=False, labelbottom=False)
        panel.xaxis.set_inverted(ticks[0] > ticks[-1])  # Every axis runs from mild to severe.
    bottom, top = panels[0, 0].get_ylim()
    factors = [factor for factor in _FACTOR_TICKS if bottom <= factor <= top]
    panels[0, 0].set_yticks(factors, [f"×{factor:g}" for factor in factors])
    panels[0, 0].set_yticks([], minor=True)
    for panel in panels.flat[len(keys) :]:
        panel.set_visible(False)
    return figure


def _plot_scores(result: SweepResult, keys: list[str]) -> Figure:
    """Plot one row for each key that the user chose, with the errors and the ANEES."""
    names = result.error_names
    quantities = [QUANTITY_OF_ERROR[name] for name in names]
    labels = [*(f"{each.label} ({each.error_unit})" for each in quantities), "ANEES"]
    figure, panels = new_figure_grid(result.title, len(keys), len(labels), height=2.6)
    for curve in result.curves:
        if curve.key not in keys:
            continue
        is_numeric = all(isinstance(value, Real) for value in curve.values)
        x = np.array(curve.values if is_numeric else range(len(curve.values)), float)
        rows = [[*map(point.error, names), point.anees] for point in curve.points]
        scores = np.array(rows, float)  # A missing score becomes NaN, which is not drawn.
        panel_row = panels[keys.index(curve.key)]
        for panel, label, y in zip(panel_row, labels, scores.T, strict=True):
            _draw_curve(panel, result, curve, x, y.tolist())
            panel.set(xlabel=escape_label(curve.key), ylabel=label)
            if not is_numeric:
                tick_labels = [escape_label(str(value)) for value in curve.values]
                panel.set_xticks(x, tick_labels, rotation=20)
            elif x.min() > 0 and x.max() > 30 * x.min():
                panel.set_xscale("log")
    # A panel whose values span more than a factor of ten gets a logarithmic scale.
    for panel in panels.flat:
        plotted = np.concatenate([[], *(np.ravel(line.get_ydata()) for line in panel.lines)])
        positive = plotted[plotted > 0]
        if len(positive) and positive.max() > 10 * positive.min():
            panel.set_yscale("log")
    for panel in panels[:, -1]:
        panel.axhline(1, color="black", linestyle="--", linewidth=1, label="expected ANEES")
    return figure


def _draw_curve(
    panel: Axes, result: SweepResult, curve: SweepCurve, x: Array, y: list[float]
) -> None:
    """Draw one estimator's curve, and mark the first value at which the estimator fails."""
    colour = estimator_colour(result.estimators.index(curve.estimator))
    order = np.argsort(x)
    label = escape_label(curve.estimator)
    panel.plot(x[order], np.array(y)[order], ".-", color=colour, label=label)
    if curve.limit is not None:
        failure = curve.values.index(curve.limit)
        # This empty plot only adds a black marker to the legend.
        panel.plot([], [], "x", color="black", markersize=10, label="first failure")
        if np.isnan(y[failure]):  # The estimator diverged, so there is no point to mark.
            panel.axvline(x[failure], color=colour, linewidth=1)
        panel.plot(x[failure], y[failure], "x", color=colour, markersize=10, markeredgewidth=2)
