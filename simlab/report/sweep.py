"""A sweep's answer, its table and its figure."""

from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlab.report.canvas import escape_label, estimator_colour, legend_below, new_figure_grid
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS
from simlab.studies.sweep.result import SWEEP_ERROR_NAMES, SweepCurve, SweepResult

_LABELS = ("rotation (°)", "position (m)", "velocity (m/s)", "ANEES")
_MOST_ROWS = 30  # of the figure


def plot_sweep(result: SweepResult) -> Figure:
    keys = list(dict.fromkeys(each.key for each in result.curves))[:_MOST_ROWS]
    figure = (_overview if result.settings["standard"] else _details)(result, keys)
    legend_below(figure)
    return figure


def _overview(result: SweepResult, keys: list[str]) -> Figure:
    title = f"Errors over those with nothing varied, costliest first\n{result.title}"
    figure, axes = new_figure_grid(title, -(-len(keys) // 4), 4, sharey=True)
    for each, key in zip(axes.flat, keys, strict=False):
        kind = STANDARD_IMPERFECTIONS[key]
        for curve in (curve for curve in result.curves if curve.key == key):
            _draw(each, result, curve, np.multiply(curve.values, kind.factor), curve.factors)
        ticks = np.multiply(kind.values, kind.factor)
        each.axvline(
            kind.typical_value * kind.factor, color="grey", linestyle=":", label="usual size"
        )
        each.set(xscale="log", yscale="log", title=kind.description, xlabel=kind.unit.strip())
        each.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        each.tick_params("x", which="minor", bottom=False, labelbottom=False)
        each.set_xlim(*np.sort(each.get_xlim())[:: 1 if ticks[0] < ticks[-1] else -1])
    low, high = axes[0, 0].get_ylim()
    marks = [
        each for each in (0.1, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 100, 1000) if low <= each <= high
    ]
    axes[0, 0].set_yticks(marks, [f"×{each:g}" for each in marks])
    axes[0, 0].set_yticks([], minor=True)
    for each in axes.flat[len(keys) :]:
        each.set_visible(False)
    return figure


def _details(result: SweepResult, keys: list[str]) -> Figure:
    figure, axes = new_figure_grid(result.title, len(keys), len(_LABELS), height=2.6)
    for curve in (each for each in result.curves if each.key in keys):
        numbers = all(isinstance(each, Real) for each in curve.values)
        x = np.array(curve.values if numbers else range(len(curve.values)), float)
        rows = [[*(p.errors or [None] * len(SWEEP_ERROR_NAMES)), p.anees] for p in curve.points]
        columns = np.array(rows, float).T
        for each, label, y in zip(axes[keys.index(curve.key)], _LABELS, columns, strict=True):
            _draw(each, result, curve, x, y.tolist())
            each.set(xlabel=escape_label(curve.key), ylabel=label)
            if not numbers:
                each.set_xticks(
                    x, [escape_label(str(value)) for value in curve.values], rotation=20
                )
            elif x.min() > 0 and x.max() > 30 * x.min():
                each.set_xscale("log")
    for each in axes.flat:
        drawn = np.concatenate([[], *(np.ravel(line.get_ydata()) for line in each.lines)])
        if len(drawn := drawn[drawn > 0]) and drawn.max() > 10 * drawn.min():
            each.set_yscale("log")
    for each in axes[:, -1]:
        each.axhline(1, color="black", linestyle="--", linewidth=1, label="knows its error")
    return figure


def _draw(
    axes: Axes, result: SweepResult, curve: SweepCurve, x: np.ndarray, y: list[float]
) -> None:
    own, order = estimator_colour(result.estimators.index(curve.estimator)), np.argsort(x)
    axes.plot(x[order], np.array(y)[order], ".-", color=own, label=escape_label(curve.estimator))
    if curve.limit is not None:
        at = curve.values.index(curve.limit)
        axes.plot([], [], "x", color="black", markersize=10, label="first fails")
        if np.isnan(y[at]):
            axes.axvline(x[at], color=own, linewidth=1)
        axes.plot(x[at], y[at], "x", color=own, markersize=10, markeredgewidth=2)
