"""The folder that `--out` writes: the HTML report, its figures, and the results as JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simlab.experiments.result import Result
from simlab.experiments.run_table import dataframe_to_csv
from simlab.formats.recording import save_recording
from simlab.formats.trajectories import write_estimate, write_quantities, write_tum
from simlab.records.quantities import BASE_STATE
from simlab.report import layout
from simlab.report.animation import render_animation
from simlab.report.canvas import ReportFigures
from simlab.report.page import render_page
from simlab.report.replacement import PAGE, replace_report
from simlab.report.result_figures import file_suffix, plot_result
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.log_results import LogResults, describe_accuracy_over_logs
from simlab.studies.result_table import ResultTable
from simlab.studies.suite.result import NO_REGRESSION_MESSAGE, SuiteResult, summarise_suite
from simlab.studies.sweep.result import SweepResult, summarise_sweep
from simlab.support.files import escape_formula, write_file

StudyResult = Result | ResultTable | LogResults | ConvergenceResult | SuiteResult | SweepResult


def write_report(result: StudyResult, folder: Path, figure_format: str = "png") -> None:
    """Write the report of any kind of result into a folder. docs/formats.md lists the files.

    An older report in that folder is replaced completely, or not at all if anything fails.
    """
    with replace_report(folder, result.settings.get("command") or "") as staging:
        _write_files(result, staging, ReportFigures(figure_format))


def _write_files(result: StudyResult, folder: Path, figures: ReportFigures) -> None:
    """Write the files of a report into an empty folder."""
    content = result.to_dict()
    write_file(folder / "results.json", json.dumps(content, indent=2, default=str) + "\n")
    write_file(folder / "results.csv", _to_csv(content["results"]))
    if isinstance(result, Result):
        write_file(folder / "runs.csv", dataframe_to_csv(result.to_dataframe()))
        _write_first_runs(result, folder)
        headlines = layout.result_headlines(result)
        sections = layout.result_sections(result, _render_images(result, figures))
    elif isinstance(result, ResultTable):
        write_file(folder / "runs.csv", dataframe_to_csv(result.runs_to_dataframe()))
        result.to_latex(folder / "table.tex")
        headlines = []
        sections = layout.result_table_sections(result, figures)
    elif isinstance(result, LogResults):
        text_columns = ("log", "estimator", "error")
        write_file(folder / "logs.csv", dataframe_to_csv(result.to_dataframe(), text_columns))
        headlines = describe_accuracy_over_logs(result)
        sections = layout.log_results_sections(result, figures)
    elif isinstance(result, SuiteResult):
        headlines = [summarise_suite(result, name) for name in result.judged]
        if result.regressions == []:  # It is None if there was no baseline.
            headlines.append(NO_REGRESSION_MESSAGE)
        sections = layout.suite_sections(result, figures)
    elif isinstance(result, SweepResult):
        headlines = [summarise_sweep(result, name) for name in result.estimators]
        sections = layout.sweep_sections(result, figures)
    else:
        headlines = []
        sections = layout.convergence_sections(result, figures)
    for name, image in figures.files.items():
        write_file(folder / name, image)
    write_file(folder / PAGE, render_page(result.title, headlines, sections, content))


def _write_first_runs(result: Result, folder: Path) -> None:
    """Write each estimator's trajectory in the first run and, in a closed loop, its recording."""
    epoch_ns = result.settings.get("epoch_ns", 0)
    for index, score in enumerate(result):
        suffix = file_suffix(index, score.estimator)
        if result.body and (trace := score.trace):
            if trace.base:
                write_tum(folder / f"estimate-{suffix}.tum", epoch_ns, trace.time, trace.base)
            if set(BASE_STATE) <= set(score.provides):
                write_estimate(
                    folder / f"estimate-{suffix}.csv", epoch_ns, trace.time, trace.estimate
                )
            if score.provides != BASE_STATE:
                path = folder / f"quantities-{suffix}.csv"
                write_quantities(path, epoch_ns, trace.time, trace.estimate, score.provides)
        if score.recording:
            save_recording(score.recording, folder / f"run-{suffix}.h5")


def _render_images(result: Result, figures: ReportFigures) -> dict[str, bytes]:
    """Add a result's figures and its animation to `figures`, and return the images for the page."""
    images: dict[str, bytes] = {}
    for name, figure in plot_result(result):
        images |= figures.add(name, figure)
    best = next((score for score in result.ranking() if score.trace and score.trace.base), None)
    has_legs = result.body and result.body.leg_length  # A log with only an IMU has none.
    if result.body and has_legs and best and best.trace:
        animation = render_animation(result.body, best.estimator, best.trace)
        images["animation.gif"] = figures.files["animation.gif"] = animation
    return images


def _to_csv(results: list[dict[str, Any]]) -> str:
    """Convert JSON objects to a table with one row for each object and one column for each value."""
    rows = [dict(_flatten(result, "")) for result in results]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the values of a nested JSON object with their dotted names. A list gives its length."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else key)
    elif name.endswith((".bounds", ".envelope")) or name.startswith("intervals."):
        yield from zip((f"{name}.low", f"{name}.high"), value, strict=True)
    elif isinstance(value, list):
        yield f"{name}.count", len(value)
    elif value is not None:
        yield name, escape_formula(value) if isinstance(value, str) else value
