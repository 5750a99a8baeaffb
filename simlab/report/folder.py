"""The files under `--out`."""

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simlab.formats.recording import save_recording
from simlab.formats.trajectories import write_estimate, write_tum
from simlab.report import convergence, layout, suite, sweep
from simlab.report.animation import animation
from simlab.report.canvas import png
from simlab.report.diagnosis import answer
from simlab.report.figures import figures, file_suffix
from simlab.report.page import Section, Table, page
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.result import Result
from simlab.studies.suite.result import SuiteResult
from simlab.studies.sweep.curves import SweepResult
from simlab.support.files import as_text, write_file

PAGE = "report.html"
Shown = tuple[list[str], list[Section]]  # the answers that a page opens with, and the rest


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
    images = {f"{name}.png": png(figure) for name, figure in figures(result)}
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
    return [answer(ranked)], layout.of_result(result, images)


def _of_convergence(result: ConvergenceResult, folder: Path) -> Shown:
    images = {"convergence.png": png(convergence.figure_of(result))}
    return [], [Section("Ranking", table=Table(*convergence.ranking(result)), images=images)]


def _of_suite(result: SuiteResult, folder: Path) -> Shown:
    answers = [suite.answer(result, name) for name in result.judged]
    return answers + [suite.NO_WORSE] * (result.regressions == []), layout.of_suite(result)


def _of_sweep(result: SweepResult, folder: Path) -> Shown:
    table = Table(*sweep.table(result), sweep.LEGEND * result.settings["standard"])
    figure = Section("Curves", images={"sweep.png": png(sweep.figure_of(result))})
    answers = [sweep.answer(result, name) for name in result.estimators]
    return answers, [figure, Section("Values", table=table)]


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
