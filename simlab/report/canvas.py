"""Styles and helpers that all figures share.

Figures are created without pyplot, so they need no display and leave no global state.
"""

import io
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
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
_MAX_LEGEND_COLUMNS = 5
_MAX_LEGEND_LINE = 70  # A label with more characters is wrapped.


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
    handles_by_label = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    labels = [textwrap.fill(label, _MAX_LEGEND_LINE) for label in handles_by_label]
    style: dict[str, Any] = {"loc": "outside lower center", "frameon": False}
    # The legend gets as many columns as fit into the figure's width.
    for columns in range(min(len(labels), _MAX_LEGEND_COLUMNS), 0, -1):
        figure.legends.clear()
        legend = figure.legend(handles_by_label.values(), labels, ncols=columns, **style)
        if legend.get_window_extent().width <= figure.bbox.width:
            break


def render_figure(figure: Figure, file_format: str = "png") -> bytes:
    """Render a figure as the content of a PNG, PDF or SVG file."""
    buffer = io.BytesIO()
    # If `savefig` computed the layout itself, it would draw the figure twice.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    # Many publishers refuse Matplotlib's default Type 3 fonts, so a PDF gets TrueType fonts.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=file_format, dpi=100)
    return buffer.getvalue()


class ReportFigures:
    """Renders the figures of one report, for its page and as files in the format that the user chose.

    Attributes:
        files: The content of each figure's file, by file name.
    """

    def __init__(self, file_format: str) -> None:
        self._format = file_format
        self.files: dict[str, bytes] = {}

    def add(self, name: str, figure: Figure) -> dict[str, bytes]:
        """Keep a figure's file, and return the PNG image for the page under its file name."""
        image = render_figure(figure)
        content = image if self._format == "png" else render_figure(figure, self._format)
        self.files[f"{name}.{self._format}"] = content
        return {f"{name}.png": image}
