"""The function behind `simlab allan`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings, collected_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan_analysis import AllanResult


@collect_warnings()
def allan(
    log: Recording | PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    kalibr: PathLike | None = None,
    plot: PathLike | None = None,
    rate_hz: float | None = None,
    progress: Progress = no_progress,
) -> AllanResult:
    """Identify an IMU's noise model from its Allan deviation.

    Args:
        log: A log of an IMU at rest, or a table of its Allan deviation.
        out: The sensor profile to write.
        map: The log map, a TOML file that describes the columns or topics of the log.
        kalibr: A YAML file to which the noise model is written in Kalibr's format.
        plot: The PNG file for the figure. By default, it is written beside the profile.
        rate_hz: The IMU's sample rate. Give it only for a table of an Allan deviation, which does
            not contain it.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan_analysis import analyse_allan_table, analyse_imu_noise
    from simlab.experiments.sources import open_source
    from simlab.report.allan import plot_allan_deviation
    from simlab.report.canvas import render_png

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
        imu = open_source(log, map, None, only=["imu"]).measurements.imu
        if imu is None:
            raise InputError(f"{name}: it has no IMU stream.")
        result = analyse_imu_noise(imu, name, progress)

    # All contents are prepared and checked first, so that an input error writes no file.
    files: dict[Path, str | bytes] = {}
    if out:
        is_yaml = Path(out).suffix.lower() in (".yaml", ".yml")
        files[Path(out)] = result.kalibr() if is_yaml else result.profile()
    if kalibr:
        files[Path(kalibr)] = result.kalibr()
    if plot or files:
        plot_path = Path(plot) if plot else next(iter(files)).with_suffix(".png")
        files[plot_path] = render_png(plot_allan_deviation(result))
    if log_path and log_path.resolve() in {path.resolve() for path in files}:
        raise InputError(f"{log}: writing the result there would overwrite the log.")
    for path, content in files.items():
        write_file(path, content)
    return replace(result, warnings=collected_warnings())
