"""Write a run as a Rerun file, with the layout in which the viewer opens it."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rerun as rr
import rerun.blueprint as rrb

from simlab.studies.inspection import Event, InspectedRun
from simlab.summary.diagnosis import summarise_score
from simlab.support.arrays import Array
from simlab.support.files import atomic_file
from simlab.viewer.plots import Plots, Series, collect_plots, colour_estimators
from simlab.viewer.world import CAMERA_TARGET, TIMELINE, log_world, time_column

_MARK = "marked_moment"
_MARK_COLOUR = (255, 60, 60)
_LOOP_MARGIN_S = 1.0  # The viewer first plays this long before and after the marked moment.
# These are for x, y and z, and in paler shades for those of a second sensor.
_AXIS_COLOURS = [
    (240, 70, 70),
    (70, 200, 90),
    (80, 130, 255),
    (250, 175, 175),
    (175, 235, 185),
    (180, 205, 255),
]
_MAX_RANGE_IN_TICKS = 2.5
_TAB_ORDER = ("Errors", "Sensors", "NEES by quantity", "Bias errors", "Loads", "Signals")
_CAMERA_OFFSET = np.array([1.6, -3.2, 0.9])  # This is from the base to the camera, in leg lengths.


def write_rerun_file(path: Path, run: InspectedRun, marked: Event | None) -> None:
    """Write the scene, the plots and the events. The playback loops around the `marked` moment."""
    tabs = collect_plots(run)
    with atomic_file(path) as temporary:
        stream = rr.RecordingStream("simlab")
        try:
            stream.save(temporary)
            stream.send_recording_name(run.result.title)
            followed = log_world(stream, run)
            for tab, plots in tabs.items():
                for title, lines in plots.items():
                    for number, series in enumerate(lines):
                        _log_series(stream, f"{_plot_entity(tab, title)}/{number}", series)
            _log_events(stream, [*run.events(), *filter(None, [marked])])
            summary = "\n".join([run.result.title, *map(summarise_score, run.result)])
            stream.log("summary", rr.TextDocument(summary), static=True)
            if marked:
                style = rr.SeriesPoints(
                    colors=_MARK_COLOUR, markers="Diamond", marker_sizes=5, names="marked moment"
                )
                stream.log(_MARK, style, static=True)
                stream.send_columns(
                    _MARK, time_column([marked.time]), rr.Scalars.columns(scalars=[0.0])
                )
            stream.send_blueprint(_layout(run, tabs, followed, marked))
            stream.flush()
        finally:
            stream.disconnect()


def _plot_entity(tab: str, title: str) -> str:
    return rr.new_entity_path(["plots", tab, title])


def _log_series(stream: rr.RecordingStream, entity: str, series: Series) -> None:
    count = len(series.names)
    colours = _AXIS_COLOURS[:count] if count in (3, 6) else None
    if series.colour:
        brightness = 0.6 if series.is_bound else 1.0
        colours = (
            np.tile(brightness * np.array(series.colour), (count, 1)).astype(np.uint8).tolist()
        )
    style = rr.SeriesLines(
        names=list(series.names),
        colors=colours,
        widths=1.0 if series.is_bound else 1.5,
    )
    stream.log(entity, style, static=True)
    # Single precision is enough for a plot, and makes the file compress better.
    values = rr.Scalars.columns(scalars=np.asarray(series.values, np.float32))
    stream.send_columns(entity, time_column(series.time), values)


def _log_events(stream: rr.RecordingStream, events: Sequence[Event]) -> None:
    if events:
        times, levels, texts = zip(*sorted(events), strict=True)
        lines = [f"{time:.2f} s: {text}" for time, text in zip(times, texts, strict=True)]
        entries = rr.TextLog.columns(text=lines, level=list(levels))
        stream.send_columns("events", time_column(times), entries)


def _layout(
    run: InspectedRun,
    tabs: dict[str, Plots],
    followed: tuple[Array, Array] | None,
    marked: Event | None,
) -> rrb.Blueprint:
    """Put the scene and the events on the left, and the plots on the right."""
    start, end = run.recording.measurements.time_span
    loop = None
    if marked:
        start = max(marked.time - _LOOP_MARGIN_S, start)
        end = min(marked.time + _LOOP_MARGIN_S, end)
        loop = rr.encodings.AbsoluteTimeRange(rr.TimeInt(seconds=start), rr.TimeInt(seconds=end))
    camera = None
    if followed:
        times, positions = followed
        target = positions[np.argmin(abs(times - start))]
        eye = target + run.true_body.leg_length * _CAMERA_OFFSET
        camera = rrb.EyeControls3D(position=eye, look_target=target, tracking_entity=CAMERA_TARGET)
    scene = rrb.Spatial3DView(
        origin="world",
        name=_describe_colours(run),
        eye_controls=camera,
        line_grid=run.terrain is None,
    )
    texts = rrb.Tabs(
        rrb.TextLogView(
            origin="events",
            name="Events",
            columns=rrb.TextLogColumns(text_log_columns=["loglevel", "body"]),
        ),
        rrb.TextDocumentView(origin="summary", name="Scores of this run"),
    )
    plots = [rrb.Tabs(*(_plot_grid(tab, tabs[tab]) for tab in _TAB_ORDER if tab in tabs))]
    if "Overview" in tabs:
        plots.append(_plot_grid("Overview", tabs["Overview"]))
    return rrb.Blueprint(
        rrb.Horizontal(
            rrb.Vertical(scene, texts, row_shares=[3, 1]),
            rrb.Vertical(*plots, row_shares=[3, 1][: len(plots)]),
            column_shares=[2, 3],
        ),
        rrb.BlueprintPanel(state="collapsed"),
        rrb.SelectionPanel(state="collapsed"),
        rrb.TimePanel(
            state="collapsed",
            timeline=TIMELINE,
            time_selection=loop,
            loop_mode="selection" if loop else None,
        ),
    )


def _describe_colours(run: InspectedRun) -> str:
    names = [f"{score.estimator}: {name}" for score, name, _ in colour_estimators(run)]
    has_ground_truth = run.recording.truth or run.recording.track
    return ", ".join(["Ground truth: grey", *names] if has_ground_truth else names)


def _plot_grid(tab: str, plots: Plots) -> rrb.Grid:
    """Return a tab's plots, whose time axes are linked."""
    is_errors = tab in ("Errors", "Bias errors")
    views = []
    for title, lines in plots.items():
        views.append(
            rrb.TimeSeriesView(
                origin=_plot_entity(tab, title),
                contents=["$origin/**", f"/{_MARK}"],
                name=title,
                axis_x=rrb.TimeAxis(link="LinkToGlobal"),
                axis_y=rrb.ScalarAxis(range=_error_range(lines)) if is_errors else None,
                # A legend would cover the plot. Pointing at a line shows its name.
                plot_legend=rrb.PlotLegend(visible=False),
            )
        )
    columns = 3 if is_errors or tab == "Overview" else math.ceil(len(views) / 4)
    return rrb.Grid(*views, grid_columns=min(columns, len(views)), name=tab)


def _error_range(lines: Sequence[Series]) -> tuple[float, float]:
    """Return a range that shows the errors and most of the envelopes, and has a labelled tick.

    The quantiles leave out the wide envelope at the start, and the last errors before a divergence.
    """
    sizes = [np.quantile(abs(each.values), 0.9 if each.is_bound else 0.995) for each in lines]
    limit = 1.1 * float(np.max(sizes, initial=1e-6))
    # In a small plot, the viewer labels only powers of ten, and only those that are far apart.
    tick = 10 ** math.ceil(math.log10(limit / _MAX_RANGE_IN_TICKS))
    limit = max(limit, 1.15 * tick)
    return -limit, limit
