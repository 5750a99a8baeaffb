"""The figure of a replay of several logs: each error on every log, and its median."""

import math

from matplotlib.figure import Figure

from simlab.report.canvas import (
    add_legend_below,
    escape_label,
    estimator_colour,
    hide_empty_panels,
    new_figure_grid,
    rows_needed,
)
from simlab.studies.log_results import LogResults, error_in_column, list_columns, median_in_column

_MAX_COLUMNS = 4
_MARKERS = "osD^vPX"
_MAX_LABELLED_LOGS = 40  # With more logs, the axis shows their numbers instead of their names.
_MAX_LABEL_LENGTH = 30
_MAX_LINEAR_RATIO = 20  # Errors that span a larger ratio get a logarithmic axis.


def plot_log_results(results: LogResults) -> Figure:
    """Plot one panel for each error, with a point for each log and estimator."""
    columns, logs = list_columns(results), results.logs
    width = min(len(columns), _MAX_COLUMNS)
    height = 1.0 + 0.2 * min(len(logs), _MAX_LABELLED_LOGS)
    title = "Errors on each log. Each dashed line is an estimator's median."
    figure, panels = new_figure_grid(
        title, rows_needed(len(columns), width), width, height, sharey=True
    )
    for panel, column in zip(panels.flat, columns, strict=False):
        plotted: list[float] = []
        for index, name in enumerate(results.estimators):
            errors = {row: error_in_column(log, name, column) for row, log in enumerate(logs, 1)}
            points = {row: error for row, error in errors.items() if error is not None}
            colour, marker = estimator_colour(index), _MARKERS[index % len(_MARKERS)]
            label = escape_label(name)
            panel.plot([*points.values()], [*points], marker, color=colour, ms=4, label=label)
            plotted += points.values()
            median, _ = median_in_column(results, name, column) or (math.inf, 0)
            if math.isfinite(median):
                panel.axvline(median, color=colour, linestyle="--", linewidth=1)
        panel.set_xlabel(column[0])
        if max(plotted) > _MAX_LINEAR_RATIO * min(plotted) > 0:
            panel.set_xscale("log")
        else:
            panel.set_xlim(left=0)
    if len(logs) <= _MAX_LABELLED_LOGS:
        labels = [escape_label(_shorten(log.source)) for log in logs]
        panels[0, 0].set_yticks(range(1, len(logs) + 1), labels)
    else:
        panels[0, 0].set_ylabel("number of the log")
    panels[0, 0].set_ylim(len(logs) + 0.5, 0.5)  # The first log is at the top.
    hide_empty_panels(figure)
    add_legend_below(figure)
    return figure


def _shorten(path: str) -> str:
    return path if len(path) <= _MAX_LABEL_LENGTH else f"…{path[1 - _MAX_LABEL_LENGTH :]}"
