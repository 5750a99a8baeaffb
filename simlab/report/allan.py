"""The table and the figure of an Allan analysis."""

from matplotlib.figure import Figure

from simlab.calibration.allan_analysis import AllanResult
from simlab.report.canvas import estimator_colour, legend_below, new_figure_grid

_UNITS = {"gyroscope": "rad/s", "accelerometer": "m/s²"}
_TERM_UNITS = {
    "noise_density": "{}/√Hz",
    "random_walk": "{}/s/√Hz",
    "bias_instability": "{}",
    "markov_bias": "{}",
    "markov_time_s": "s",
    "quantisation": "{}·s",
    "rate_ramp": "{}/s",
}


def terms_table(result: AllanResult) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            f"{sensor} {name} ({pattern.format(unit)})",
            *(
                "not identifiable" if value is None else f"{value:.3e}"
                for value in result.term(sensor, name)
            ),
        ]
        for sensor, unit in _UNITS.items()
        for name, pattern in _TERM_UNITS.items()
    ]
    return ["term", "x", "y", "z"], rows


def figure_of(result: AllanResult) -> Figure:
    figure, axes = new_figure_grid(
        f"Overlapping Allan deviation of {result.source}",
        2,
        3,
        height=2.8,
        sharex=True,
        sharey="row",
    )
    for row, (sensor, unit) in zip(axes, _UNITS.items(), strict=True):
        for each, axis, fit in zip(row, "xyz", result.fits[sensor], strict=True):
            curve = fit.curve
            each.set(
                title=f"{sensor} {axis}",
                xscale="log",
                yscale="log" if curve.deviation.any() else "linear",
            )
            if curve.duration:
                each.fill_between(curve.tau, *curve.band, color="0.85", label="95% confidence")
            each.plot(
                curve.tau,
                curve.deviation,
                ".",
                color=estimator_colour(0),
                markersize=4,
                label="measured",
            )
            each.plot(
                curve.tau,
                fit.model(curve.tau),
                color=estimator_colour(3),
                linewidth=1.2,
                label="identified terms",
            )
        row[0].set_ylabel(unit)
    for each in axes[-1]:
        each.set_xlabel("τ (s)")
    legend_below(figure)
    return figure
