"""The time series that the viewer plots, as plain data that is grouped into tabs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.normalised_errors import TOTAL
from simlab.evaluation.scores import Score
from simlab.evaluation.trace import ErrorSeries, Trace
from simlab.lie import angles
from simlab.records.measurements import ROTATION_UNIT, STREAMS
from simlab.records.motion import SIDES
from simlab.records.quantities import BIASES, QUANTITIES, rotation_error
from simlab.studies.inspection import InspectedRun
from simlab.summary.axis_labels import AXIS_LABELS
from simlab.support.arrays import Array

Colour = tuple[int, int, int]
TRUTH_COLOUR = (200, 200, 200)
_ESTIMATOR_COLOURS = {
    "orange": (255, 140, 40), "blue": (70, 160, 255), "yellow": (240, 220, 70), "pink": (235, 100, 220)
}  # fmt: skip
_SMALLEST_PLOTTED = (
    1e-4  # Smaller values of NEES and NIS are clipped before their logarithm is taken.
)
# Landmarks change their identity from row to row, and a covariance has too many numbers to plot.
_UNPLOTTED_STREAMS, _UNPLOTTED_CHANNELS = {"landmarks"}, {"covariance"}


class Series(NamedTuple):
    """One or more lines of a plot.

    Attributes:
        names: The name of each line.
        time: The timestamps (s).
        values: The values, of shape (time,) or (time, lines).
        colour: The colour of all lines. By default, each has its own.
        is_bound: Whether the lines are bounds, which are drawn thinner.
    """

    names: Sequence[str]
    time: Array
    values: Array
    colour: Colour | None = None
    is_bound: bool = False


Plots = dict[str, list[Series]]  # These are the plots of one tab, by their titles.


def colour_estimators(run: InspectedRun) -> Iterator[tuple[Score, str, Colour]]:
    """Yield each estimator's score, and the name and value of the colour in which it is drawn."""
    for score, (name, colour) in zip(run.result, cycle(_ESTIMATOR_COLOURS.items())):
        yield score, name, colour


def collect_plots(run: InspectedRun) -> dict[str, Plots]:
    """Return the plots of each tab. A tab without plots is left out."""
    tabs: dict[str, Plots] = defaultdict(lambda: defaultdict(list))
    entries = [*_ground_truth_plots(run.recording), *_sensor_plots(run.recording)]
    for score, _, colour in colour_estimators(run):
        if score.trace:
            entries += _error_plots(score.estimator, score.trace, colour)
            entries += _consistency_plots(score, colour)
            entries += _signal_plots(score.estimator, score.trace, colour)
    if traces := [score.trace for score in run.result if score.trace]:
        entries += _detected_contact_plots(traces[0])
    for tab, title, series in entries:
        tabs[tab][title].append(series)
    return tabs


Entry = tuple[str, str, Series]  # These are the tab, the plot's title, and some lines of that plot.


def _error_plots(name: str, trace: Trace, colour: Colour) -> Iterator[Entry]:
    """Yield the error along each axis, with the ±3σ envelope that the estimator claims."""
    time, quantities = trace.time, trace.quantities
    if trace.tracked:
        time, quantities = trace.tracked.time, _errors_against_partial_truth(trace)
    for key, (errors, sigmas) in quantities.items():
        quantity = QUANTITIES[key]
        if key == "tilt" and "rotation" in quantities:
            continue
        tab, factor = "Bias errors" if key in BIASES else "Errors", quantity.unit.per_si_unit
        for column, axis in enumerate(quantity.axes):
            if trace.tracked and abs(errors[:, column]).max() < 1e-9:
                continue  # The ground truth lacks this axis, which was copied from the estimate.
            title = f"{AXIS_LABELS[axis].replace(' world', '')} ({quantity.unit.symbol})"
            yield tab, title, Series([name], time, factor * errors[:, column], colour)
            if sigmas is not None:
                envelope = np.outer(3 * factor * sigmas[:, column], [1, -1])
                yield tab, title, Series(["+3σ", "−3σ"], time, envelope, colour, is_bound=True)


def _errors_against_partial_truth(trace: Trace) -> dict[str, ErrorSeries]:
    assert trace.tracked
    _, estimated, true = trace.tracked
    return {
        "position": ErrorSeries(true.position - estimated.position),
        "rotation": ErrorSeries(rotation_error(estimated.rotation, true.rotation)),
    }


def _consistency_plots(score: Score, colour: Colour) -> Iterator[Entry]:
    """Yield the logarithms of NEES and NIS, because the viewer has no logarithmic axis."""
    if consistency := score.consistency:
        for column, test in enumerate(consistency.tests):
            tab = "Overview" if test == TOTAL else "NEES by quantity"
            title = "log10 NEES" if test == TOTAL else f"log10 NEES, {AXIS_LABELS[test]}"
            values = _log10(consistency.per_step[:, column])
            yield tab, title, Series([score.estimator], consistency.time, values, colour)
            bounds = np.tile(np.log10(consistency.envelope(test)), (2, 1))
            ends = consistency.time[[0, -1]]
            yield tab, title, Series(["2.5%", "97.5%"], ends, bounds, colour, is_bound=True)
    if nis := score.innovations:
        rows = np.isfinite(nis.per_step)
        values = _log10(nis.per_step[rows])
        yield "Overview", "log10 NIS", Series([score.estimator], nis.time[rows], values, colour)


def _log10(values: Array) -> Array:
    return np.asarray(np.log10(np.maximum(values, _SMALLEST_PLOTTED)))


def _signal_plots(name: str, trace: Trace, colour: Colour) -> Iterator[Entry]:
    """Yield the estimator's own signals, and its estimates of the biases and of slip."""
    estimate = trace.estimate
    fields = {key: getattr(estimate, key) for key in (*BIASES, "slipping")}
    for key, values in {**fields, **(estimate.signals or {})}.items():
        if values is not None and values.ndim == 1:
            yield "Signals", f"{name}: {key}", Series([key], trace.time, values, colour)
        elif values is not None:
            yield "Signals", f"{name}: {key}", Series(_name_columns(values), trace.time, values)


def _name_columns(values: Array) -> list[str]:
    count = values.shape[1]
    return list("xyz") if count == 3 else [str(index) for index in range(count)]


def _contact_series(kind: str, time: Array, contact: Array, shift: float, colour: Colour) -> Series:
    """Return both feet's contacts as steps, with the left foot above the right one."""
    names = [f"{side}, {kind}" for side in SIDES]
    return Series(names, time, 0.7 * contact + [1 + shift, shift], colour)


_CONTACT_TITLE = "contact: left above right"


def _detected_contact_plots(trace: Trace) -> Iterator[Entry]:
    if trace.contact is not None:
        series = _contact_series("detected", trace.time, trace.contact, 0.08, (90, 210, 200))
        yield "Overview", _CONTACT_TITLE, series


def _ground_truth_plots(recording: Recording) -> Iterator[Entry]:
    """Yield the true contacts and loads."""
    if (truth := recording.truth) is None:
        return
    if truth.contact is not None:
        series = _contact_series("true", truth.time, truth.contact, 0.0, TRUTH_COLOUR)
        yield "Overview", _CONTACT_TITLE, series
    if truth.external_wrench is not None and truth.external_wrench.any():
        force = Series("xyz", truth.time, truth.external_wrench[:, :3])
        yield "Loads", "true external force (N)", force
    if truth.payload_mass is not None and truth.payload_mass.any():
        yield "Loads", "true payload (kg)", Series(["mass"], truth.time, truth.payload_mass)


def _sensor_plots(recording: Recording) -> Iterator[Entry]:
    """Yield a plot for each channel of each stream."""
    body = recording.body
    for name in recording.measurements.streams:
        stream, definition = getattr(recording.measurements, name), STREAMS[name]
        sensors = {"joints": body.joint_names, "suit": list(body.suit), 2: SIDES}
        for key, channel in definition.channels.items():
            values = getattr(stream, key)
            if values is None or name in _UNPLOTTED_STREAMS or key in _UNPLOTTED_CHANNELS:
                continue
            parts: dict[str, tuple[Array, Sequence[str]]] = {
                f"{key} ({channel.unit})": (values, "xyz")
            }
            if channel.unit == ROTATION_UNIT:
                parts = {
                    f"{key} (°)": (np.degrees(angles.to_rpy(values)), ("roll", "pitch", "yaw"))
                }
            elif key == "wrench":
                parts = {
                    "force (N)": (values[..., :3], "xyz"),
                    "torque (N m)": (values[..., 3:], "xyz"),
                }
            for title, (numbers, axes) in parts.items():
                names = list(axes) if channel.shape else [""]
                for size in definition.sensor_shape:
                    names = [
                        f"{sensor} {axis}".strip() for sensor in sensors[size] for axis in names
                    ]
                lines = numbers.reshape(len(numbers), -1)
                yield "Sensors", f"{name}: {title}", Series(names, stream.time, lines)
