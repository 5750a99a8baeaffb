"""The function behind `simlab score`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import (
    finish_study,
    make_output_folder,
)
from simlab.api.command_line import format_command_line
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
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> Result:
    """Score a trajectory that another program has estimated.

    Args:
        truth: The ground truth: a trajectory file, a recording, a bag or a log with a log map, or a
            folder of these.
        estimate: The estimate, in any of the same forms. In a folder, each file is one run.
        align: How the estimate is aligned with the ground truth for ATE. NEES never uses the
            alignment.
        error_side: Whether ATE and RPE use the left-invariant error (body axes) or the
            right-invariant one (world axes).
        max_gap: The largest difference between two associated timestamps, in seconds. The ground
            truth of a recording is interpolated instead.
        frame: The frame that was estimated, if the file does not name it. The default is base.
        convention: The error convention of the covariance, if the file does not name it.
        truth_format: The format of the ground truth, if its columns have no names: tum, euroc,
            orbslam, ov_eval or kitti.
        estimate_format: The format of the estimate, if its columns have no names.
        map: A log map whose tables [truth] and [estimate] describe the two logs.
        body: The robot or human. It is needed if the ground truth and the estimate describe
            different frames.
        out: A folder for the report, figures and tables.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.bodies.loader import load_body
    from simlab.experiments.unused_settings import warn_of_unused_scoring_settings
    from simlab.studies.trajectory_scores import ScoringOptions, score_files

    options = ScoringOptions(
        align, error_side, max_gap, frame, convention, truth_format, estimate_format,
        Path(map) if map else None, load_body(body) if body else None,
    )  # fmt: skip
    folder = make_output_folder(out, figure_format)
    result = score_files(Path(truth), Path(estimate), options, progress)
    warn_of_unused_scoring_settings(result.scores, error_side)
    result.settings["command"] = format_command_line(
        ["score", truth, estimate], align=align, error_side=error_side, max_gap=max_gap,
        frame=frame, convention=convention, truth_format=truth_format,
        estimate_format=estimate_format, map=map, body=body,
    )  # fmt: skip
    return finish_study(result, folder, figure_format, progress)
