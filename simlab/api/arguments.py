"""What several functions do first and last."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from simlab.errors import InputError
from simlab.support.files import make_folder
from simlab.support.messages import collected_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress

if TYPE_CHECKING:
    from simlab.harness.registry import EstimatorSpec
    from simlab.parallel.executor import Executor

RUN_LIMIT = 1_000_000
JOB_LIMIT = 1024
Study = TypeVar("Study", bound=Any)


def whole(name: str, value: int, least: int, most: int = 2**63 - 1) -> int:
    if not isinstance(value, Integral) or not least <= value <= most:
        span = f"from {least}" if most == 2**63 - 1 else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def refuse_for_logs(parameters: object, sensors: object, realistic: object, engine: str) -> None:
    if parameters or sensors or realistic or engine != "pybullet":
        raise InputError(
            "parameters, sensors, realistic and engine apply to a scenario, not to a log."
        )


def executor(jobs: int | None, scheduler: str | None) -> Executor:
    from simlab.parallel.executor import Executor

    return Executor(None if jobs is None else whole("jobs", jobs, 1, JOB_LIMIT), scheduler)


def output_folder(out: PathLike | None) -> Path | None:
    """Made before the work starts, so that a bad path costs no time."""
    if out is None:
        return None
    make_folder(Path(out))
    return Path(out)


def save_programs_input(
    path: PathLike | None, candidates: Sequence[EstimatorSpec], runs: int
) -> None:
    from simlab.harness.program import Program

    if path is None:
        return
    programs = [each.factory for each in candidates if isinstance(each.factory, Program)]
    if len(programs) != 1 or runs != 1:
        raise InputError(
            "--save-input needs one estimator that is a program, and one run: choose it with "
            "--first-run N --runs 1."
        )
    make_folder(Path(path).parent)
    programs[0].saved_input = Path(path)


def reported(result: Study, folder: Path | None, progress: Progress) -> Study:
    result.settings["warnings"] = collected_warnings()
    if folder:
        from simlab.report.folder import write_report

        progress("Drawing figures")
        write_report(result, folder)
    return result
