"""The tables and the figure of an Allan analysis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simlab.calibration.allan.fit import AllanFit
from simlab.calibration.allan.result import AllanResult
from simlab.calibration.allan.sensor_kinds import SENSOR_KINDS
from simlab.calibration.allan.sensor_noise import SensorNoise
from simlab.report.canvas import escape_label, estimator_colour, new_figure_grid
from simlab.summary.text import SummaryTable

# The unit of each reported value. The braces stand for the unit of the sensor.
_UNITS = {
    "noise_density": "{}/√Hz",
    "random_walk": "{}/√s",
    "bias_instability": "{}",
    "markov_bias": "{}",
    "markov_time_s": "s",
    "quantisation": "{}·s",
    "rate_ramp": "{}/s",
    "bandwidth_hz": "Hz",
}
_MAX_LEGEND_CHANNELS = 6


def summarise_noise(result: AllanResult) -> list[SummaryTable | str]:
    """Return a table of the identified terms for each sensor, and the sentences that explain them."""
    parts: list[SummaryTable | str] = []
    for name, sensor in result.sensors.items():
        kind = SENSOR_KINDS[name]
        title = f"{name} of {result.source}{_describe_rate(sensor)}"
        shown = [key for key in _UNITS if any(key in fit.intervals for fit in sensor.fits)]
        if not shown:
            parts += [f"{title}: no term is identifiable.", ""]
            continue
        headings = ["", *(f"{key}\n({_UNITS[key].format(kind.unit)})" for key in shown)]
        rows = [
            [channel, *(_format_value(fit, key) for key in shown)]
            for channel, fit in zip(sensor.channels, sensor.fits, strict=True)
        ]
        parts.append(SummaryTable(title, headings, rows))
        if absent := [term for term in kind.terms if term not in shown]:
            parts.append(f"These terms are not identifiable: {', '.join(absent)}.")
        parts.append("")
    if result.velocity_by_differencing:
        parts.append(
            "The joint velocities are computed from the positions, so they are not fitted. A profile "
            "simulates them without any smoothing that the robot applies."
        )
    return [*parts, "The percentages give each value's 95% confidence interval."]


def _describe_rate(sensor: SensorNoise) -> str:
    if sensor.sample_rate_hz != sensor.stream_rate_hz:
        return (
            f", which measures at {sensor.sample_rate_hz:.1f} Hz and is repeated in rows at "
            f"{sensor.stream_rate_hz:.1f} Hz"
        )
    return f", at {sensor.stream_rate_hz:.1f} Hz" if sensor.stream_rate_hz else ""


def _format_value(fit: AllanFit, key: str) -> str:
    """Format a term or the bandwidth with its confidence interval, as in `1.70e-04 ±0.6%`."""
    value = fit.bandwidth_hz if key == "bandwidth_hz" else fit.terms[key]
    if value is None:
        return "no filter" if key == "bandwidth_hz" else "not identifiable"
    low, high = fit.intervals[key]
    number = f"{value:.3g}" if key in ("bandwidth_hz", "markov_time_s") else f"{value:.3e}"
    if high < 1.05 * value:
        return f"{number} ±{high / value - 1:.1%}"
    return f"{number} −{1 - low / value:.0%} +{high / value - 1:.0%}"


def plot_allan_deviation(result: AllanResult) -> Figure:
    """Plot each sensor's Allan deviation and spectrum, with the model that was fitted to them."""
    title = f"Noise in {result.source}. Dots are measured, and lines are the identified terms."
    has_spectra = any(fit.spectrum for sensor in result.sensors.values() for fit in sensor.fits)
    figure, panels = new_figure_grid(
        title, len(result.sensors), 2 if has_spectra else 1, height=3.2
    )
    for row, (name, sensor) in zip(panels, result.sensors.items(), strict=True):
        unit = SENSOR_KINDS[name].unit
        row[0].set(title=f"{name}: overlapping Allan deviation", xlabel="τ (s)", ylabel=unit)
        if has_spectra:
            row[1].set(title=f"{name}: √(two-sided power spectral density)", ylabel=f"{unit}/√Hz")
            row[1].set_xlabel("frequency (Hz)")
        for index, (channel, fit) in enumerate(zip(sensor.channels, sensor.fits, strict=True)):
            _plot_deviation(row[0], fit, escape_label(channel), estimator_colour(index))
            _plot_spectrum(row[-1], fit, estimator_colour(index))
        for empty_panel in (panel for panel in row if not panel.lines):
            empty_panel.set(xticks=[], yticks=[])
            empty_panel.text(0.5, 0.5, "The readings do not show the noise.", ha="center")
        if row[0].lines and len(sensor.channels) <= _MAX_LEGEND_CHANNELS:
            row[0].legend(ncols=3, frameon=False, title="shaded: 95% confidence", fontsize="small")
    return figure


def _plot_deviation(panel: Any, fit: AllanFit, label: str, colour: Any) -> None:
    curve = fit.curve
    if not curve.deviation.all():  # A constant channel has no place on a logarithmic axis.
        return
    if curve.duration:
        panel.fill_between(curve.tau, *curve.band, color=colour, alpha=0.1, linewidth=0)
    panel.loglog(curve.tau, curve.deviation, ".", color=colour, markersize=4, label=label)
    if any(fit.terms.values()):
        panel.plot(curve.tau, fit.model(curve.tau), color=colour, linewidth=1.0)


def _plot_spectrum(panel: Any, fit: AllanFit, colour: Any) -> None:
    if fit.spectrum is None:
        return
    frequency, density = fit.spectrum
    for vibration_hz in fit.vibrations_hz:
        panel.axvline(vibration_hz, color="0.5", linestyle=":", linewidth=0.8)
    panel.loglog(frequency, np.sqrt(density), ".", color=colour, markersize=2, alpha=0.5)
    panel.plot(frequency, np.sqrt(fit.model_spectrum(frequency)), color=colour, linewidth=1.0)
