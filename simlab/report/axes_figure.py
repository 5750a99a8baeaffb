"""The figure of a failed verdict: which axis fails, when, and whether its error is a bias."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.report.canvas import legend_below, new_figure_grid, peaks
from simlab.summary.diagnosis import AXIS_LABELS

_COLOURS = {"overconfident": "#b3121f", "conservative": "#8a5a00"}


def failing_axes(name: str, consistency: Consistency) -> Figure:
    title = (
        f"{name}: error over its σ along the world's axes. An RMS of 1 and a mean of 0 are right"
    )
    figure, panels = new_figure_grid(title, len(consistency.axes) // 3, 3, sharex=True)
    time, squares = consistency.windows
    for i, (panel, axis) in enumerate(zip(panels.flat, consistency.axis_names, strict=True)):
        rms = np.sqrt(squares[:, i - len(consistency.axes)])
        mean = consistency.errors.per_step[:, i]
        panel.axhline(1.0, color="0.4", linewidth=0.8)
        if consistency.runs > 1:
            limit = np.sqrt(consistency.window_limit(1))
            panel.axhspan(0, limit, color="0.9", label=f"RMS allowed over {NEES_WINDOW_S} s")
        rows, steps = peaks(rms), peaks(np.abs(mean))
        panel.plot(
            time[rows], rms[rows], linewidth=1.1, label=f"RMS over runs and {NEES_WINDOW_S} s"
        )
        panel.plot(consistency.time[steps], mean[steps], linewidth=0.6, label="mean over runs")
        panel.set_title(AXIS_LABELS[axis], fontsize=10)
        if failed := [each for each in consistency.failed if each.axis == axis]:
            _mark(panel, failed)
    for panel in panels[-1]:
        panel.set_xlabel("time (s)")
    legend_below(figure)
    return figure


def _mark(panel: Any, failed: list[ConsistencyCheck]) -> None:
    colour = _COLOURS[failed[0].verdict]
    tests = ", ".join(dict.fromkeys(each.test.replace("anees", "ANEES") for each in failed))
    panel.set_title(
        f"{panel.get_title()}\nfails: {tests}", color=colour, fontsize=10, weight="bold"
    )
    panel.axvline(failed[0].time, color=colour, linestyle=":", label="worst instant")
    for spine in panel.spines.values():
        spine.set(color=colour, linewidth=2)
