"""The files under `--out`."""

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simlab.experiments.result import Result
from simlab.formats.recording import save_recording
from simlab.formats.trajectories import write_estimate, write_tum
from simlab.report import convergence, layout, sweep
from simlab.report.animation import animation
from simlab.report.canvas import render_png
from simlab.report.figures import figures, file_suffix
from simlab.report.page import PageSection, PageTable, page
from simlab.studies.convergence import ConvergenceResult, convergence_table
from simlab.studies.suite.result import NO_REGRESSION_MESSAGE, SuiteResult, summarise_suite
from simlab.studies.sweep.result import SWEEP_LEGEND, SweepResult, summarise_sweep, sweep_table
from simlab.summary.diagnosis import summarise_best_score
from simlab.support.files import as_text, write_file

PAGE = "report.html"
Shown = tuple[list[str], list[PageSection]]  # the answers that a page opens with, and the rest


def write_report(
    result: Result | ConvergenceResult | SuiteResult | SweepResult, folder: Path
) -> None:
    _write_tables(content := result.to_dict(), folder)
    show: Any = {Result: _of_scores, ConvergenceResult: _of_convergence, SuiteResult: _of_suite}
    show[SweepResult] = _of_sweep
    answers, sections = show[type(result)](result, folder)
    for name, data in (each for section in sections for each in section.images.items()):
        write_file(folder / name, data)
    write_file(folder / PAGE, page(result.title, answers, sections, content))


def _of_scores(result: Result, folder: Path) -> Shown:
    images = {f"{name}.png": render_png(figure) for name, figure in figures(result)}
    epoch, ranked = result.settings.get("epoch_ns", 0), result.ranking()
    for index, score in enumerate(result):
        if result.body and (trace := score.trace):
            stem = f"estimate-{file_suffix(index, score.estimator)}"
            write_tum(folder / f"{stem}.tum", epoch, trace.time, trace.base)
            write_estimate(folder / f"{stem}.csv", epoch, trace.time, trace.estimate)
        if score.recording:
            save_recording(
                score.recording, folder / f"run-{file_suffix(index, score.estimator)}.h5"
            )
    traced = [(score.estimator, score.trace) for score in ranked if score.trace]
    if result.body and result.body.leg_length and traced:
        images["animation.gif"] = animation(result.body, *traced[0])
    return [summarise_best_score(ranked)], layout.of_result(result, images)


def _of_convergence(result: ConvergenceResult, folder: Path) -> Shown:
    images = {"convergence.png": render_png(convergence.plot_convergence(result))}
    return [], [PageSection("Ranking", table=PageTable(*convergence_table(result)), images=images)]


def _of_suite(result: SuiteResult, folder: Path) -> Shown:
    answers = [summarise_suite(result, name) for name in result.judged]
    return answers + [NO_REGRESSION_MESSAGE] * (result.regressions == []), layout.of_suite(result)


def _of_sweep(result: SweepResult, folder: Path) -> Shown:
    table = PageTable(*sweep_table(result), SWEEP_LEGEND * result.settings["standard"])
    figure = PageSection("Curves", images={"sweep.png": render_png(sweep.plot_sweep(result))})
    answers = [summarise_sweep(result, name) for name in result.estimators]
    return answers, [figure, PageSection("Values", table=table)]


def _write_tables(content: dict[str, Any], folder: Path) -> None:
    """The CSV has a row for each object, and a column for each value, in the JSON's `results`."""
    write_file(folder / "results.json", json.dumps(content, indent=2, default=str) + "\n")
    rows = [dict(_cells(each, "")) for each in content["results"]]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    write_file(folder / "results.csv", text.getvalue())


def _cells(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _cells(each, f"{name}.{key}" if name else key)
    elif name.endswith((".bounds", ".envelope")):
        yield from zip((f"{name}.low", f"{name}.high"), value, strict=True)
    elif isinstance(value, list):
        yield f"{name}.count", len(value)
    elif value is not None:
        yield name, as_text(value) if isinstance(value, str) else value
