"""The function behind `simlab export`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.errors import InputError
from simlab.support.files import check_writable
from simlab.support.paths import PathLike

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording


def export(
    source: Recording | PathLike,
    format: str,
    out: PathLike,
    *,
    frame: str | None = None,
    map: PathLike | None = None,
    calibration: PathLike | None = None,
    body: BodyLike | None = None,
) -> None:
    """Write a recording or a log in another format.

    Args:
        source: A recording, or a log.
        format: The format to write: csv, parquet, tum, euroc, ros2, or h5 for a simlab recording.
        out: The file to write for tum and h5, or a new folder for the other formats.
        frame: The frame whose ground truth is written. The default is base for tum and imu for
            euroc.
        map: The log map, a TOML file that describes the columns or topics of the log.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        body: The robot or human that a log was recorded on, by name or file.
    """
    from simlab.experiments.export import export_recording
    from simlab.experiments.sources import open_source

    check_writable(Path(out).absolute().parent, is_folder=True)
    if isinstance(source, str | os.PathLike) and Path(source).resolve() == Path(out).resolve():
        raise InputError(f"{out}: the export would overwrite its own source. Choose another --out.")
    export_recording(open_source(source, map, body, calibration), format, Path(out), frame)
