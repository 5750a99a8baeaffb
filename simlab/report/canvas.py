"""Styles and helpers that all figures share.

Figures are created without pyplot, so they need no display and leave no global state.
"""

import io
import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from simlab.support.arrays import Array

TRUTH_STYLE: dict[str, Any] = {
    "color": "black",
    "linestyle": "--",
    "linewidth": 1.2,
    "label": "ground truth",
}
TIME_LABEL = "time (s)"
_MAX_PLOTTED_POINTS = 4000


def estimator_colour(index: int) -> Any:
    """Return the colour of the estimator with this index: ten dark colours, then ten light ones."""
    # The colour map has its dark colours at even indices, and the light ones at odd indices.
    return colormaps["tab20"]((2 * index + index // 10) % 20)


def escape_label(text: str) -> str:
    """Escape a user's text so that Matplotlib displays it unchanged."""
    text = text.replace("$", r"\$")  # A dollar sign would start a formula.
    return f" {text}" if text.startswith("_") else text  # A legend omits labels that start with _.


def decimate(time: Array) -> slice:
    """Return a slice that keeps about as many samples as a figure can resolve."""
    return slice(None, None, len(time) // _MAX_PLOTTED_POINTS + 1)


def decimate_keeping_peaks(values: Array) -> Array:
    """Return the indices to plot, choosing the largest value from each group of samples."""
    groups = np.array_split(np.arange(len(values)), min(len(values), _MAX_PLOTTED_POINTS))
    return np.array([group[np.argmax(values[group])] for group in groups])


def new_figure_grid(
    title: str, rows: int, columns: int, height: float = 2.2, **sharing: Any
) -> tuple[Figure, Any]:
    """Create a figure and its (rows, columns) array of panels, each `height` inches high."""
    figure = Figure(figsize=(11, 0.9 + height * rows), layout="constrained")
    figure.suptitle(escape_label(title))
    panels = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in panels.flat:
        panel.grid(alpha=0.25)
    return figure, panels


def rows_needed(panel_count: int, columns: int) -> int:
    """Return how many rows a grid needs for this many panels."""
    return math.ceil(panel_count / columns)


def label_bottom_row(panels: Any, label: str = TIME_LABEL) -> None:
    """Label the horizontal axes of the last row of a grid."""
    for panel in panels[-1]:
        panel.set_xlabel(label)


def hide_empty_panels(figure: Figure) -> None:
    """Hide the panels of a grid in which no line was drawn."""
    for panel in figure.axes:
        panel.set_visible(bool(panel.lines))


def add_legend_below(figure: Figure) -> None:
    """Put one legend below all panels, with each label listed once. It replaces any earlier one."""
    figure.legends.clear()
    handles_by_label = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(handles_by_label), 5)
    style: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False}
    figure.legend(handles_by_label.values(), handles_by_label.keys(), **style)


def render_png(figure: Figure) -> bytes:
    """Render a figure as a PNG image."""
    buffer = io.BytesIO()
    # If `savefig` computed the layout itself, it would draw the figure twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
