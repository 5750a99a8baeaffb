"""The function behind `simlab sync`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import check_toml_output
from simlab.support.messages import collect_warnings, collected_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.calibration.sync_result import SyncResult


@collect_warnings()
def sync(
    log: PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    progress: Progress = no_progress,
) -> SyncResult:
    """Estimate the time offsets of a log's streams, and the extrinsics of its ground truth.

    They are estimated from the motion in the log, which should rotate about more than one axis. A
    value that the motion does not determine stays as it is in the log map.

    Args:
        log: A log that has an IMU, and also encoders or ground truth.
        out: The log map to write, with the estimated values.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The robot or human that the log was recorded on, by name or file.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.calibration.synchronisation import synchronise_log

    check_toml_output(out, "a log map")
    progress("Fitting")
    return replace(synchronise_log(Path(log), map, body, out), warnings=collected_warnings())
