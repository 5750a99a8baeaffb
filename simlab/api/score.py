"""The function behind `simlab score`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import (
    output_folder,
    reported,
)
from simlab.api.command_line import command_line
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.experiments.result import Result


@collect_warnings()
def score(
    truth: PathLike,
    estimate: PathLike,
    *,
    align: str = "none",
    error_side: str = "left",
    max_gap: float = 0.01,
    frame: str | None = None,
    convention: str | None = None,
    truth_format: str | None = None,
    estimate_format: str | None = None,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Judge a trajectory that another program estimated.

    Args:
        truth: A trajectory file, a recording, a bag or a mapped log, or a folder of them.
        estimate: The same, or a folder with one for each run.
        align: How the estimate is moved onto the truth for ATE. NEES is never aligned.
        error_side: The invariance of ATE and RPE: left or right.
        max_gap: The most by which two stamps that are paired may differ, in seconds. A
            recording's truth is interpolated instead.
        frame: The frame that was estimated, if the file does not say. By default base.
        convention: The error that the covariance describes, if the file does not say.
        truth_format: The truth's format, if its columns have no names: tum, euroc, orbslam,
            ov_eval or kitti.
        estimate_format: The same for the estimate.
        map: A TOML file whose [truth] and [estimate] say what those logs hold.
        body: The robot or human, for a truth of another frame than the estimate.
        out: A folder for the report, figures and tables.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.bodies.loader import load_body
    from simlab.studies.trajectory_scores import ScoringOptions, score_files

    files = truth_format, estimate_format, Path(map) if map else None
    model = load_body(body) if body else None
    rules = ScoringOptions(align, error_side, max_gap, frame, convention, *files, model)
    result = score_files(Path(truth), Path(estimate), rules, progress)
    result.settings["command"] = command_line(
        ["score", truth, estimate], align=align, error_side=error_side, max_gap=max_gap,
        frame=frame, convention=convention, truth_format=truth_format,
        estimate_format=estimate_format, map=map, body=body,
    )  # fmt: skip
    return reported(result, output_folder(out), progress)
