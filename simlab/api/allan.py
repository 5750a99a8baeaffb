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
    """Find an IMU's noise model by Allan analysis.

    Args:
        log: A log of an IMU at rest, or a table of its Allan deviation.
        out: The sensor profile to write.
        map: The TOML file that says what the log holds.
        kalibr: A YAML file to write the same to, in Kalibr's format.
        plot: The PNG file for the figure. By default it goes beside the profile.
        rate_hz: The IMU's rate, for a table of its Allan deviation, which does not show it.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan_analysis import analyse_allan_table, analyse_imu_noise
    from simlab.experiments.sources import open_source
    from simlab.report.allan import figure_of
    from simlab.report.canvas import render_png

    progress("Reading")
    name = "recording" if isinstance(log, Recording) else Path(log).name
    result = None if isinstance(log, Recording) or map else analyse_allan_table(Path(log), rate_hz)
    if result is None:
        if rate_hz is not None:
            raise InputError(f"{name}: rate_hz is for a curve. A log's rate is in its stamps.")
        imu = open_source(log, map, None, only=["imu"]).measurements.imu
        if imu is None:
            raise InputError(f"{name}: it has no IMU stream.")
        result = analyse_imu_noise(imu, name, progress)
    files: dict[Path, str | bytes] = {}
    for target in (Path(each) for each in (out, kalibr) if each):
        yaml = target.suffix.lower() in (".yaml", ".yml") or (kalibr and target == Path(kalibr))
        files[target] = result.kalibr() if yaml else result.profile()
    if plot or files:
        files[Path(plot) if plot else next(iter(files)).with_suffix(".png")] = render_png(
            figure_of(result)
        )
    if not isinstance(log, Recording) and Path(log).resolve() in {path.resolve() for path in files}:
        raise InputError(f"{log}: writing the result there would overwrite the log.")
    for path, content in files.items():
        write_file(path, content)
    return replace(result, warnings=collected_warnings())
