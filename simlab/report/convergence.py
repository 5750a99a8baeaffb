"""The table and the figure of a convergence study."""

from matplotlib.figure import Figure

from simlab.report.canvas import escape_label, estimator_colour, legend_below, new_figure_grid
from simlab.studies.convergence import ConvergenceResult

_MOST_CURVES = 50


def plot_convergence(result: ConvergenceResult) -> Figure:
    title = f"Errors from wrong initial states\n{result.title}"
    figure, axes = new_figure_grid(
        title, len(result.estimators), 2, height=1.9, sharex=True, sharey="col"
    )
    quantities = (("tilt_deg", "tilt (°)"), ("velocity_mps", "velocity (m/s)"))
    for index, (row, entry) in enumerate(zip(axes, result, strict=True)):
        for column, (each, (key, label)) in enumerate(zip(row, quantities, strict=True)):
            for trial in entry.trials[:_MOST_CURVES]:
                each.plot(
                    trial.time,
                    trial.errors[:, column],
                    color=estimator_colour(index),
                    linewidth=0.6,
                    alpha=0.6,
                )
            tolerance = result.settings["tolerances"][key]
            each.axhline(tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
            each.set(yscale="log", ylabel=label, title=escape_label(entry.estimator))
            each.set_ylim(tolerance / 100, tolerance * 40)
            each.set_xscale("symlog", linthresh=0.1)
            each.set_xlim(left=0)
    for each in axes[-1]:
        each.set_xlabel("time (s)")
    legend_below(figure)
    return figure
