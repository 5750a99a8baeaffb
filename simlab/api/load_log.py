"""The function `simlab.load_log`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from simlab.support.paths import PathLike

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording


def load_log(
    path: PathLike,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    *,
    calibration: PathLike | None = None,
) -> Recording:
    """Read a real log as a `Recording`, with the same repairs and warnings as in `simlab.replay`.

    Args:
        path: The log's file or folder.
        map: The log map, a TOML file that describes the columns or topics of the log. The default is
            the file `map.toml` in the log's folder, if the log is a folder.
        body: The robot or human that the log was recorded on, by name or file. The default is the one
            that the log map names.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.

    Returns:
        The measurements, any ground truth, and any stated facts under `metadata["facts"]`.
    """
    from simlab.experiments.sources import open_source

    return open_source(path, map, body, calibration=calibration)
