"""Making and converting data."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import whole
from simlab.bodies.loading import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.recording import save_recording
from simlab.sensors.catalogue import SensorsLike
from simlab.simulation.scenario import ScenarioLike
from simlab.studies.experiment import simulate_experiment
from simlab.studies.opening import open_source
from simlab.studies.simulating import Request
from simlab.support.files import write_file
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent

if TYPE_CHECKING:
    from simlab.studies.allan_analysis import AllanResult


def record(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    gui: bool = False,
    video: PathLike | None = None,
    progress: Progress = silent,
) -> Recording:
    """Simulate a scenario with the noise of run 0 of `seed`, and write it to `out` if given."""
    request = Request.resolve(
        scenario,
        parameters,
        body,
        truth,
        sensors,
        whole("seed", seed, 0),
        cache=cache,
        gui=gui,
        video=video,
    )
    recording = simulate_experiment(request, progress).recording(0)
    if out is not None:
        save_recording(recording, out)
    return recording


def export(
    source: Recording | PathLike,
    format: str,
    out: PathLike,
    *,
    frame: str | None = None,
    map: PathLike | None = None,
    body: BodyLike | None = None,
) -> None:
    """Write recorded data as a `tum` file, or as a `csv`, `parquet`, `euroc` or `ros2` folder."""
    from simlab.studies.exporting import export_recording

    export_recording(open_source(source, map, body), format, Path(out), frame)


def allan(
    log: Recording | PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    kalibr: PathLike | None = None,
    plot: PathLike | None = None,
    progress: Progress = silent,
) -> "AllanResult":
    """Fit a noise model to an IMU at rest, or to a table of its Allan deviation.

    `out` is the TOML profile to write, `kalibr` the YAML, and `plot` a PNG, by default beside `out`.
    """
    from simlab.report.allan import figure_of
    from simlab.report.canvas import png
    from simlab.studies.allan_analysis import analyse, analyse_curves

    progress("Reading")
    name = "recording" if isinstance(log, Recording) else Path(log).name
    result = None if isinstance(log, Recording) or map else analyse_curves(Path(log))
    if result is None:
        imu = open_source(log, map, None, only=["imu"]).measurements.imu
        if imu is None:
            raise InputError(f"{name}: it has no IMU stream.")
        result = analyse(imu, name, progress)
    files: dict[Path, str | bytes] = {}
    for target in (Path(each) for each in (out, kalibr) if each):
        yaml = target.suffix.lower() in (".yaml", ".yml") or (kalibr and target == Path(kalibr))
        files[target] = result.kalibr() if yaml else result.profile()
    if plot or files:
        files[Path(plot) if plot else next(iter(files)).with_suffix(".png")] = png(
            figure_of(result)
        )
    if not isinstance(log, Recording) and Path(log).resolve() in {path.resolve() for path in files}:
        raise InputError(f"{log}: writing the result there would overwrite the log.")
    for path, content in files.items():
        write_file(path, content)
    return result
