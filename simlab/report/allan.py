"""The table and the figure of an Allan analysis."""

from matplotlib.figure import Figure

from simlab.calibration.allan_analysis import AllanResult
from simlab.report.canvas import (
    add_legend_below,
    estimator_colour,
    label_bottom_row,
    new_figure_grid,
)

_SENSOR_UNITS = {"gyroscope": "rad/s", "accelerometer": "m/s²"}
# The unit of each noise term. The braces stand for the unit of the sensor.
_TERM_UNITS = {
    "noise_density": "{}/√Hz",
    "random_walk": "{}/s/√Hz",
    "bias_instability": "{}",
    "markov_bias": "{}",
    "markov_time_s": "s",
    "quantisation": "{}·s",
    "rate_ramp": "{}/s",
}


def noise_term_table(result: AllanResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows of a table with each noise term on each axis."""
    rows = []
    for sensor, unit in _SENSOR_UNITS.items():
        for term, term_unit in _TERM_UNITS.items():
            values = result.term(sensor, term)
            cells = ["not identifiable" if value is None else f"{value:.3e}" for value in values]
            rows.append([f"{sensor} {term} ({term_unit.format(unit)})", *cells])
    return ["term", "x", "y", "z"], rows


def plot_allan_deviation(result: AllanResult) -> Figure:
    """Plot the measured Allan deviation of each axis, and the model that was fitted to it."""
    title = f"Overlapping Allan deviation of {result.source}"
    figure, panels = new_figure_grid(title, 2, 3, height=2.8, sharex=True, sharey="row")
    measured_style = {"color": estimator_colour(0), "markersize": 4, "label": "measured"}
    model_style = {"color": estimator_colour(3), "linewidth": 1.2, "label": "identified terms"}
    for panel_row, (sensor, unit) in zip(panels, _SENSOR_UNITS.items(), strict=True):
        for panel, axis, fit in zip(panel_row, "xyz", result.fits[sensor], strict=True):
            curve = fit.curve
            yscale = "log" if curve.deviation.any() else "linear"
            panel.set(title=f"{sensor} {axis}", xscale="log", yscale=yscale)
            if curve.duration:
                panel.fill_between(curve.tau, *curve.band, color="0.85", label="95% confidence")
            panel.plot(curve.tau, curve.deviation, ".", **measured_style)
            panel.plot(curve.tau, fit.model(curve.tau), **model_style)
        panel_row[0].set_ylabel(unit)
    label_bottom_row(panels, "τ (s)")
    add_legend_below(figure)
    return figure
