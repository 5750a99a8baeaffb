"""The function behind `simlab allan`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import FIGURE_FORMATS, check_output_files
from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings, collected_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan.result import AllanResult


@collect_warnings()
def allan(
    log: Recording | PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    kalibr: PathLike | None = None,
    plot: PathLike | None = None,
    rate_hz: float | None = None,
    body: BodyLike | None = None,
    streams: Sequence[str] | None = None,
    progress: Progress = no_progress,
) -> AllanResult:
    """Identify the noise of IMUs, encoders and force-torque sensors from their Allan deviation.

    Args:
        log: A log of sensors at rest, or a table of an IMU's Allan deviation.
        out: The sensor profile to write.
        map: The log map, a TOML file that describes the columns or topics of the log.
        kalibr: A YAML file to which the IMU's noise model is written in Kalibr's format.
        plot: The PNG file for the figure. By default, it is written beside the profile.
        rate_hz: The IMU's sample rate. Give it only for a table of an Allan deviation, which does
            not contain it.
        body: The robot that the log was recorded on. A log of only an IMU needs none.
        streams: The streams to analyse: `imu`, `encoders`, `feet`, `foot_imus` or `wrists`. By
            default, all of those in the log are analysed.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan.analysis import analyse_allan_table, analyse_log
    from simlab.calibration.allan.sources import read_streams
    from simlab.report.allan import plot_allan_deviation
    from simlab.report.canvas import render_figure

    check_output_files(out, kalibr, plot)
    progress("Reading")
    log_path = None if isinstance(log, Recording) else Path(log)
    name = log_path.name if log_path else "recording"
    # The input may be a table of an Allan deviation. If it is not, it is read as a log.
    result = analyse_allan_table(log_path, rate_hz) if log_path and not map else None
    if result is None:
        if rate_hz is not None:
            raise InputError(
                f"{name}: rate_hz is for a curve. A log's rate follows from its timestamps."
            )
        requested = [streams] if isinstance(streams, str) else streams or ()
        result = analyse_log(read_streams(log, map, body, requested), name, progress)
    elif body or streams:
        raise InputError(f"{name}: body and streams are for a log, and this is an IMU's curve.")

    # All contents are prepared and checked first, so that an input error writes no file.
    files: dict[Path, str | bytes] = {}
    if out:
        is_yaml = Path(out).suffix.lower() in (".yaml", ".yml")
        files[Path(out)] = result.kalibr() if is_yaml else result.profile()
    if kalibr:
        files[Path(kalibr)] = result.kalibr()
    if plot or files:
        plot_path = Path(plot) if plot else next(iter(files)).with_suffix(".png")
        suffix = plot_path.suffix.lower().lstrip(".")
        file_format = suffix if suffix in FIGURE_FORMATS else "png"
        files[plot_path] = render_figure(plot_allan_deviation(result), file_format)
    if log_path and log_path.resolve() in {path.resolve() for path in files}:
        raise InputError(f"{log}: writing the result there would overwrite the log.")
    for path, content in files.items():
        write_file(path, content)
    return replace(result, warnings=collected_warnings())
