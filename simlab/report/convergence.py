"""The figure of a convergence study."""

from matplotlib.figure import Figure

from simlab.report.canvas import (
    add_legend_below,
    escape_label,
    estimator_colour,
    label_bottom_row,
    new_figure_grid,
)
from simlab.studies.convergence import ConvergenceResult

_MAX_PLOTTED_TRIALS = 50
_QUANTITIES = {"tilt_deg": "tilt (°)", "velocity_mps": "velocity (m/s)"}


def plot_convergence(result: ConvergenceResult) -> Figure:
    """Plot the tilt and velocity errors of every trial over time, with one row per estimator."""
    title = f"Errors from wrong initial states\n{result.title}"
    rows = len(result.estimators)
    figure, panels = new_figure_grid(title, rows, 2, height=1.9, sharex=True, sharey="col")
    for row, score in enumerate(result):
        style = {"color": estimator_colour(row), "linewidth": 0.6, "alpha": 0.6}
        for column, (key, label) in enumerate(_QUANTITIES.items()):
            panel = panels[row, column]
            for trial in score.trials[:_MAX_PLOTTED_TRIALS]:
                panel.plot(trial.time, trial.errors[:, column], **style)
            tolerance = result.settings["tolerances"][key]
            panel.axhline(tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
            panel.set(yscale="log", ylabel=label, title=escape_label(score.estimator))
            panel.set_ylim(tolerance / 100, tolerance * 40)
            panel.set_xscale("symlog", linthresh=0.1)
            panel.set_xlim(left=0)
    label_bottom_row(panels)
    add_legend_below(figure)
    return figure
