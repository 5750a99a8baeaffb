"""The function behind `simlab sync`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.errors import InputError
from simlab.support.messages import collect_warnings, collected_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.calibration.synchronisation import SyncResult


@collect_warnings()
def sync(
    log: PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    progress: Progress = no_progress,
) -> SyncResult:
    """Find how late a log's encoders, feet and truth are, and the truth's world and markers.

    They follow from the log's own motion, which should turn about more than one axis. What it does
    not show is left as the map has it.

    Args:
        log: A log with an IMU, and with encoders or a truth.
        out: The map to write, with what was found.
        map: The TOML file that says what the log holds.
        body: The robot or human that the log was recorded on, by name or file.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.calibration.synchronisation import synchronise_log

    if out is not None and Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out}: a map is a TOML file; give a name that ends in .toml.")
    progress("Fitting")
    return replace(synchronise_log(Path(log), map, body, out), warnings=collected_warnings())
