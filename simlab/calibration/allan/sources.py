"""Read the streams of a log or a recording that an Allan analysis is to examine."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from simlab.bodies.loader import BodyLike
from simlab.bodies.recording import Recording
from simlab.calibration.allan.sensor_kinds import ANALYSED_STREAMS
from simlab.errors import InputError, unknown_name
from simlab.experiments.sources import MappedLog, open_source, source_display_name
from simlab.formats.recording import is_recording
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
    recording = None
    if isinstance(source, Recording) or is_recording(Path(source)):
        recording = open_source(source, map, body)
        present = recording.measurements.streams
    else:
        present = list(MappedLog.open(Path(source), map).log_map.sections)
    names = [name for name in ANALYSED_STREAMS if name in (requested or present)]
    if missing := [name for name in names or ["imu"] if name not in present]:
        stream = "IMU" if missing[0] == "imu" else missing[0]
        raise InputError(f"{source_display_name(source)}: it has no {stream} stream.")
    for name in names:
        try:
            yield name, recording or open_source(source, map, body, only=[name])
        except InputError as error:
            if requested or name == "imu" or "imu" not in names:
                raise
            warn(f"{error} So [{name}] is not analysed.")
