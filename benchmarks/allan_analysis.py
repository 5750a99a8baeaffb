"""Measure the accuracy of the Allan analysis, for docs/results-simulation.md."""

import sys
from importlib import import_module

import numpy as np
from pages import DATA, ROOT, section, table

import simlab

sys.path += [str(ROOT / "tests"), str(ROOT / "tests" / "calibration" / "allan")]
LOGS_PER_FILTER = 30


@section("results-simulation.md", minutes=5)
def allan_filters() -> str:
    """Tabulate the errors of the noise density for each kind of filter, on made-up logs."""
    logs = import_module("resting_logs")
    rng = np.random.default_rng(1)  # The tests use the seed 0.
    rows = []
    for kind in logs.FILTERS:
        errors, curve_differences, covered, warned = [], [], 0, 0
        for run in range(LOGS_PER_FILTER):
            values, rate = logs.random_log(rng, kind)
            result = logs.analyse_gyroscope(values, rate)
            fit = result.fits["gyroscope"][0]
            errors.append(abs((fit.terms["noise_density"] or 0) / logs.DENSITY - 1))
            low, high = fit.intervals.get("noise_density", (0, 0))
            covered += low < logs.DENSITY < high
            warned += bool(result.warnings)
            curve_differences.append(logs.simulated_curve_difference(result, values, run))
        rows.append(
            [
                kind,
                f"{np.median(errors):.1%}",
                f"{max(errors):.1%}",
                f"{covered} of {LOGS_PER_FILTER}",
                str(warned),
                f"{max(curve_differences):.0%}",
            ]
        )
    headings = ["filter", "median error", "largest error", "within the 95% interval", "warnings"]
    return table([*headings, "largest difference of the simulated curve"], rows)


@section("results-simulation.md", minutes=1)
def allan() -> str:
    """Tabulate how well the fitted noise model matches a real IMU's Allan deviation."""
    fits = simlab.allan(DATA / "allan" / "adis16448.csv").fits
    rows = []
    for sensor, axes in fits.items():
        for axis, fit in zip("xyz", axes, strict=True):
            tau, measured = fit.curve.tau, fit.curve.deviation
            misfit = np.abs(fit.model(tau) / measured - 1)[(tau >= 0.02) & (tau <= 500)].max()
            white = fit.terms["noise_density"] / np.interp(1.0, tau, measured)
            terms = ", ".join(
                name for name, value in fit.terms.items() if value and name != "markov_time_s"
            )
            rows.append([f"{sensor} {axis}", f"{misfit:.0%}", f"{white:.2f}", terms])
    return table(["", "largest misfit", "white noise / curve at 1 s", "terms"], rows)
