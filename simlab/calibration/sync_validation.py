"""Check that the estimates of `simlab sync` make the streams of a log agree with each other."""

from dataclasses import replace

import numpy as np

from simlab.bodies.loader import BodyLike
from simlab.calibration.sync_result import SyncParameter, SyncResult
from simlab.experiments.sources import MappedLog
from simlab.logs.checks.diagnosis import Diagnosis
from simlab.logs.checks.log_checks import diagnose_log
from simlab.support.messages import suppress_warnings, warn

# These are the sets of streams from which the values of each section of a log map can be estimated.
_SOURCE_STREAMS = {
    "encoders": [{"imu", "encoders"}],
    "feet": [{"imu", "encoders", "feet"}],
    "truth": [{"imu", "truth"}, {"imu", "encoders", "track"}],
}


def reject_failed_estimates(
    synced: SyncResult, log: MappedLog, body: BodyLike | None
) -> SyncResult:
    """Apply the estimates, and take back those of each stream that then still fails the log checks.

    A fit always returns its best values, even if the fault is a wrong sign or unit that no time
    offset or frame explains. The warnings then describe the log as its own log map reads it.
    """
    estimates = {name: {"time_offset_s": value} for name, value in synced.offsets.items()}
    if synced.found:
        estimates["truth"] = synced.found
    sections = log.log_map.sections
    updated = {}
    for name, parameters in estimates.items():
        values = {
            key: tuple(each.value) if len(each.value) > 1 else each.value[0]
            for key, each in parameters.items()
        }
        updated[name] = sections[name].model_copy(update=values)
    remaining = _diagnose(replace(log, log_map=log.log_map.model_copy(update=updated)), body)
    failed = [name for name in estimates if any(_invalidates(each, name) for each in remaining)]
    if failed:
        for diagnosis in _diagnose(log, body):
            warn(f"{log.path}: {diagnosis.message}")
    for name in failed:
        warn(f"{log.path}: no time offset or frame makes [{name}] agree, so it is left as it is.")
        given = {key: np.ravel(getattr(sections[name], key)).tolist() for key in estimates[name]}
        estimates[name] = {
            key: SyncParameter(value, [None] * len(value)) for key, value in given.items()
        }
    found = estimates.pop("truth", {})
    left_alone = synced.left_alone + [f"everything under [{name}]" for name in failed]
    offsets = {name: parameters["time_offset_s"] for name, parameters in estimates.items()}
    return SyncResult(found, left_alone, synced.warnings, offsets)


def _diagnose(log: MappedLog, body: BodyLike | None) -> list[Diagnosis]:
    """Read a log again, without repeating the warnings of reading it, and check it."""
    without_imu_truth = log.log_map.model_copy(update={"imu_truth": None})
    with suppress_warnings():
        recording = replace(log, log_map=without_imu_truth).read(body, same_clock=False)
    return diagnose_log(recording, log.log_map)


def _invalidates(diagnosis: Diagnosis, section: str) -> bool:
    """Return whether a diagnosis concerns only streams from which a section's values are estimated."""
    return any(set(diagnosis.streams) <= streams for streams in _SOURCE_STREAMS[section])
