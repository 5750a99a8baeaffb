"""What all figures share. They never touch pyplot, so they need no display and keep no state."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from simlab.support.arrays import Array

TRUTH_STYLE: dict[str, Any] = {
    "color": "black",
    "linestyle": "--",
    "linewidth": 1.2,
    "label": "truth",
}
_MOST_POINTS = 4000


def estimator_colour(index: int) -> Any:
    return colormaps["tab20"]((2 * index + index // 10) % 20)


def escape_label(text: str) -> str:
    """A user's text as matplotlib shows it unchanged: not as mathematics, nor hidden from legends."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def thinned(time: Array) -> slice:
    """At most as many samples as a figure can show."""
    return slice(None, None, len(time) // _MOST_POINTS + 1)


def peaks(values: Array) -> Array:
    """As many indices as a figure can show, each of the largest value in its stretch."""
    stretches = np.array_split(np.arange(len(values)), min(len(values), _MOST_POINTS))
    return np.array([rows[np.argmax(values[rows])] for rows in stretches])


def new_figure_grid(
    title: str, rows: int, columns: int, height: float = 2.2, **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(11, 0.9 + height * rows), layout="constrained")
    figure.suptitle(escape_label(title))
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for each in axes.flat:
        each.grid(alpha=0.25)
    return figure, axes


def legend_below(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    place = {"loc": "outside lower center", "ncols": min(len(entries), 5), "frameon": False}
    figure.legend(entries.values(), entries.keys(), **place)  # type: ignore[call-overload]


def render_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    if engine := figure.get_layout_engine():  # left to savefig, the layout costs a second drawing
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
