"""Read the streams of a log or a recording that an Allan analysis is to examine."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simlab.bodies.loader import BodyLike
from simlab.bodies.recording import Recording
from simlab.calibration.allan.sensor_kinds import ANALYSED_STREAMS
from simlab.errors import InputError, unknown_name
from simlab.experiments.sources import MappedLog, open_source, source_display_name
from simlab.formats.recording import is_recording
from simlab.logs.checks.log_checks import check_log
from simlab.support.messages import warn
from simlab.support.paths import PathLike


def read_streams(
    source: Recording | PathLike,
    map: PathLike | None,
    body: BodyLike | None,
    requested: Sequence[str],
) -> Iterator[tuple[str, Recording]]:
    """Yield the name of each stream and a recording that has it. A log is read one stream at a time.

    If no stream is `requested`, all are read. One that cannot be read then only causes a warning,
    provided that the source has an IMU to analyse and that the stream is not the IMU.
    """
    for name in requested:
        if name not in ANALYSED_STREAMS:
            raise unknown_name("stream", name, ANALYSED_STREAMS)
    if isinstance(source, Recording) or is_recording(Path(source)):
        recording = open_source(source, map, body)
        for name in _select_streams(requested, recording.measurements.streams, source):
            yield name, recording
        return
    log = MappedLog.open(Path(source), map)
    names = _select_streams(requested, list(log.log_map.sections), source)
    optional = set(names) - {"imu"} if "imu" in names and not requested else set()
    for name in names:
        try:
            # The analysis has its own checks of a sensor at rest, and needs the repeated rows.
            recording = log.read(body, only=[name], examine_channels=False)
            # The feet need not carry the robot's weight, because it may hang here.
            if name != "feet":
                recording = check_log(recording, log.log_map, str(source))
            yield name, recording
        except InputError as error:
            if name not in optional:
                raise
            warn(f"{error} So [{name}] is not analysed.")


def _select_streams(requested: Sequence[str], present: list[str], source: object) -> list[str]:
    """Return the streams to analyse, which by default are all that the source has."""
    for name in requested:
        if name not in present:
            raise InputError(f"{source_display_name(source)}: it has no {name} stream.")
    names = [name for name in ANALYSED_STREAMS if name in (requested or present)]
    if not names:
        raise InputError(f"{source_display_name(source)}: it has no IMU stream.")
    return names
