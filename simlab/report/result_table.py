"""The figure of a `ResultTable`: each error with its confidence interval, in every scenario."""

import numpy as np
from matplotlib.figure import Figure

from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.records.quantities import QUANTITY_OF_ERROR
from simlab.report.canvas import (
    add_legend_below,
    escape_label,
    estimator_colour,
    hide_empty_panels,
    new_figure_grid,
    rows_needed,
)
from simlab.studies.result_table import ResultTable
from simlab.summary.comparison import label_with_scope

_MAX_COLUMNS = 3
_MARKERS = "osD^vPX"  # The estimators differ by marker too, for a paper that is printed in grey.
# The estimators of a scenario share this fraction of the space between two scenarios.
_ROW_HEIGHT = 0.7


def plot_result_table(table: ResultTable) -> Figure:
    """Plot one panel for each error, with a line of points for each scenario."""
    names, estimators = table.error_names, table.estimators
    columns = min(len(names), _MAX_COLUMNS)
    height = 1.0 + len(table.results) * (0.2 + 0.12 * len(estimators))
    title = f"RMSE with its {CONFIDENCE_LEVEL:.0%} confidence interval"
    figure, panels = new_figure_grid(
        title, rows_needed(len(names), columns), columns, height, sharey=True
    )
    for panel, name in zip(panels.flat, names, strict=False):
        quantity = QUANTITY_OF_ERROR[name]
        plotted = []
        for row, result in enumerate(table.results.values()):
            for score in (each for each in result if name in each.errors):
                index = estimators.index(score.estimator)
                y = row + _ROW_HEIGHT * ((index + 0.5) / len(estimators) - 0.5)
                colour = estimator_colour(index)
                label = escape_label(label_with_scope(score, result.scores))
                error = quantity.to_shown_unit(score.errors[name])
                panel.plot(
                    error, y, _MARKERS[index % len(_MARKERS)], color=colour, ms=4, label=label
                )
                if interval := score.intervals.get(name):
                    panel.plot([*map(quantity.to_shown_unit, interval)], [y, y], "|-", color=colour)
                plotted.append(error)
        panel.set_xlabel(f"{quantity.label} ({quantity.unit.symbol})")
        if min(plotted) > 0 and max(plotted) > 20 * min(plotted):
            panel.set_xscale("log")
        else:
            panel.set_xlim(left=0)
    rows = np.arange(len(table.results))
    panels[0, 0].set_yticks(rows, [escape_label(label) for label in table.results])
    panels[0, 0].set_ylim(rows[-1] + 0.5, -0.5)  # The first scenario is at the top.
    hide_empty_panels(figure)
    add_legend_below(figure)
    return figure
