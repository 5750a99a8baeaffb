"""The argument checks and the final step that several commands share."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from simlab.errors import InputError, unknown_name
from simlab.support.files import check_writable, make_folder
from simlab.support.messages import collected_warnings, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.progress import Progress

if TYPE_CHECKING:
    from simlab.harness.registry import EstimatorSpec
    from simlab.parallel.executor import Executor

RUN_LIMIT = 1_000_000
JOB_LIMIT = 1024
FIGURE_FORMATS = ("png", "pdf", "svg")
_MAX_INTEGER = 2**63 - 1
Study = TypeVar("Study", bound=Any)


def require_integer(name: str, value: int, minimum: int, maximum: int = _MAX_INTEGER) -> int:
    """Return `value`, or raise an error unless it is an integer within the given range."""
    if not isinstance(value, Integral) or not minimum <= value <= maximum:
        upper = "" if maximum == _MAX_INTEGER else f" to {maximum:,}"
        raise InputError(f"{name} must be a whole number from {minimum}{upper}, not {value!r}.")
    return int(value)


def reject_simulation_options(
    parameters: object, sensors: object, realistic: object, engine: str, truth: str
) -> None:
    """Raise an error if an option that applies only to simulation was given for a log."""
    if parameters or sensors or realistic or engine != "pybullet":
        raise InputError(
            "parameters, sensors, realistic and engine apply to a scenario, not to a log."
        )
    if truth != "physics":  # Earlier releases accepted this option.
        warn_of_no_effect(f"--truth {truth}", "it applies to a scenario and not to a log")


def warn_of_log_options(map: object, calibration: object) -> None:
    """Warn about each option that applies only to logs, but was given for a scenario."""
    for option, value in (("--map", map), ("--calibration", calibration)):
        if value:
            warn_of_no_effect(option, "a scenario is simulated and not read from a log")


def make_executor(jobs: int | None, scheduler: str | None) -> Executor:
    """Return the executor for the options `--jobs` and `--scheduler`."""
    from simlab.parallel.executor import Executor

    if jobs is not None:
        jobs = require_integer("jobs", jobs, 1, JOB_LIMIT)
    if jobs is not None and scheduler:
        warn_of_no_effect("--jobs", "the cluster of --scheduler has its own number of workers")
    return Executor(jobs, scheduler)


def make_output_folder(out: PathLike | None, figure_format: str = "png") -> Path | None:
    """Create the folder for `--out`. Call this before the work, so that a bad path fails early."""
    if figure_format not in FIGURE_FORMATS:
        raise unknown_name("figure format", figure_format, FIGURE_FORMATS)
    if out is None and figure_format != "png":
        raise InputError("--figure-format applies to the files of a report, so it needs --out.")
    if out is None:
        return None
    make_folder(Path(out))
    check_writable(Path(out), is_folder=True)
    return Path(out)


def check_output_files(*paths: PathLike | None) -> None:
    """Raise an error if one of these files cannot be written. Call this before the work."""
    for path in filter(None, paths):
        check_writable(Path(path))


def check_toml_output(out: PathLike | None, content: str, inputs: Sequence[object] = ()) -> None:
    """Raise an error unless `out` is a TOML file that can be written. Call this before the work.

    `content` says what the file will hold, such as "a tuning". The file must be none of `inputs`.
    """
    if out is None:
        return
    if Path(out).suffix.lower() != ".toml" or Path(out).is_dir():
        raise InputError(f"{out}: {content} is a TOML file; give a name that ends in .toml.")
    input_paths = {Path(path).resolve() for path in inputs if isinstance(path, str | os.PathLike)}
    if Path(out).resolve() in input_paths:
        raise InputError(f"{out}: this is one of the inputs, not {content}. Give another name.")
    check_output_files(out)


def save_program_input(path: PathLike | None, specs: Sequence[EstimatorSpec], runs: int) -> None:
    """Apply `--save-input`: make the one external program among the estimators record its input."""
    from simlab.harness.program import Program

    if path is None:
        return
    programs = [spec.factory for spec in specs if isinstance(spec.factory, Program)]
    if len(programs) != 1 or runs != 1:
        raise InputError(
            "--save-input needs one estimator that is a program, and one run: choose it with "
            "--first-run N --runs 1."
        )
    make_folder(Path(path).parent)
    check_writable(Path(path))
    programs[0].saved_input = Path(path)


def finish_study(
    result: Study, folder: Path | None, figure_format: str, progress: Progress
) -> Study:
    """Attach the command's warnings to a result, write its report if requested, and return it."""
    result.settings["warnings"] = collected_warnings()
    if folder:
        from simlab.report.folder import write_report

        progress("Drawing figures")
        write_report(result, folder, figure_format)
    return result
