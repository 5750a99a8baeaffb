"""The files under `--out`."""

import json
from pathlib import Path

from simlab.formats.trajectories import write_estimate, write_tum
from simlab.report.animation import animation
from simlab.report.canvas import png
from simlab.report.convergence import figure_of
from simlab.report.figures import figures, file_suffix
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.result import Result
from simlab.support.files import write_file


def write_report(result: Result, folder: Path) -> None:
    _write_json(result, folder)
    for name, figure in figures(result):
        write_file(folder / f"{name}.png", png(figure))
    epoch = result.settings.get("epoch_ns", 0)
    for index, score in enumerate(result):
        if result.body and (trace := score.trace):
            stem = f"estimate-{file_suffix(index, score.estimator)}"
            write_tum(folder / f"{stem}.tum", epoch, trace.time, trace.base)
            write_estimate(folder / f"{stem}.csv", epoch, trace.time, trace.estimate)
    if (
        result.body
        and result.body.leg_length
        and (first := next((score for score in result if score.trace), None))
    ):
        assert first.trace
        write_file(folder / "animation.gif", animation(result.body, first.estimator, first.trace))


def write_convergence(result: ConvergenceResult, folder: Path) -> None:
    _write_json(result, folder)
    write_file(folder / "convergence.png", png(figure_of(result)))


def _write_json(result: Result | ConvergenceResult, folder: Path) -> None:
    write_file(folder / "results.json", json.dumps(result.to_dict(), indent=2, default=str) + "\n")
