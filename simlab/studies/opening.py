"""Opening whatever a user gives as recorded data."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from simlab.bodies.loading import BodyLike, bare_imu, load_body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.logs.euroc import euroc_map
from simlab.formats.logs.maps import read_map
from simlab.formats.logs.reading import read_log
from simlab.formats.recording import is_recording, load_recording
from simlab.sensors.catalogue import load_sensors
from simlab.simulation.scenario import Scenario, ScenarioLike, builtin_scenarios
from simlab.support.places import PathLike


def is_scenario(source: ScenarioLike | Recording) -> bool:
    """A name that is no file counts as one, so that a misspelling gets the list of scenarios."""
    if isinstance(source, Scenario | Recording):
        return isinstance(source, Scenario)
    path = Path(source)
    return (
        source in builtin_scenarios() or path.suffix == ".py" or not (path.suffix or path.exists())
    )


def name_of(source: object) -> str:
    return "recording" if isinstance(source, Recording) else str(source)


def open_source(
    source: Recording | PathLike,
    map: PathLike | None,
    body: BodyLike | None,
    only: Collection[str] = (),
) -> Recording:
    """A recording as it is, or a log through its map. `body` replaces a recording's own.

    `only` names the sections of the map to read.
    """
    if not isinstance(source, Recording):
        if not Path(source).exists():
            raise InputError(f"{source}: no such file.")
        if not is_recording(Path(source)):
            return _open_log(Path(source), Path(map) if map else None, body, only)
    recording = source if isinstance(source, Recording) else load_recording(source)
    other = load_body(body or recording.body)
    if other.joint_names != recording.body.joint_names:
        raise InputError(
            f"body {other.name} cannot replace {recording.body.name}, whose joints in this "
            f"recording are {', '.join(recording.body.joint_names)}."
        )
    return replace(recording, body=other)


def _open_log(
    log: Path, map_path: Path | None, body: BodyLike | None, only: Collection[str]
) -> Recording:
    if map_path is None and (log / "map.toml").is_file():
        map_path = log / "map.toml"
    mapping = read_map(map_path) if map_path else euroc_map(log)
    if mapping is None:
        raise InputError(f"{log}: a log needs --map, a TOML file that says what it holds.")

    def beside_map(name: str) -> PathLike:
        return map_path.parent / name if map_path and Path(name).suffix else name

    if map_path is None and mapping.truth:
        body = bare_imu()  # EuRoC's truth is the IMU's
    if body is None and mapping.body:
        body = beside_map(mapping.body)
    if body is None and set(only or mapping.sections) - {"imu", "truth"}:
        raise InputError(f"{log}: a log needs --body, the robot or human that it was recorded on.")
    recording = read_log(log, mapping, str(map_path or log), load_body(body or bare_imu()), only)
    return (
        replace(recording, sensors=load_sensors(beside_map(mapping.sensors)))
        if mapping.sensors
        else recording
    )
