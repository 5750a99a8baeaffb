"""Convert the logs of a specification into episodes, and assign them to the splits."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from simlab.bodies.recording import Recording
from simlab.datasets.log_entries import LogEntry, reword_for_specification
from simlab.datasets.specification import SPLITS, Specification
from simlab.errors import InputError
from simlab.experiments.sources import open_source
from simlab.formats.recording import serialise_recording
from simlab.support.files import write_file
from simlab.support.messages import format_count, join_words, warn, withhold_warnings
from simlab.support.progress import Progress

WARNINGS_KEY = "log_warnings"  # A log's recording has its warnings under this key of its metadata.
# Two logs overlap if they have a sequence of this many readings in common. The readings are rounded,
# so that a copy in single precision or with fewer digits is recognised too.
_SEQUENCE_LENGTH = 16
_COMPARED_DECIMALS = 3
# Only the sequences whose hash is a multiple of this number are kept, which saves memory.
_HASH_SUBSAMPLING = 4


@dataclass(frozen=True)
class LogEpisode:
    """A log that has been read and converted into a recording.

    Attributes:
        entry: The log as the specification lists it.
        file: The temporary file that holds its recording.
        duration: The time of its last measurement (s).
        body: The name of its body.
        is_real: Whether it is anything other than a recording that simlab simulated.
        ground_truth: A few words that say which ground truth it has.
    """

    entry: LogEntry
    file: Path
    duration: float
    body: str
    is_real: bool
    ground_truth: str


@contextmanager
def read_logs(spec: Specification, progress: Progress) -> Iterator[list[LogEpisode]]:
    """Read and check all logs of a specification. Their recordings exist until the block ends."""
    episodes, overlap_warnings = [], []
    warnings_by_log: dict[str, list[str]] = {}
    first_log_with_hash: dict[int | str, LogEntry] = {}
    with TemporaryDirectory(prefix="simlab-logs-") as folder:
        for number, entry in enumerate(spec.logs):
            progress("Reading the logs", number, len(spec.logs))
            recording = _read_log(entry)
            warnings_by_log[str(entry.path)] = recording.metadata[WARNINGS_KEY]
            hashes: list[int | str] = [entry.user_files["log"].fingerprint]
            hashes += _hash_reading_sequences(recording)
            owners = (first_log_with_hash.setdefault(each, entry) for each in hashes)
            overlapping = {owner.name: owner for owner in owners if owner is not entry}
            overlap_warnings += [
                _check_overlap(spec, other, entry) for other in overlapping.values()
            ]
            file = Path(folder) / f"{number}.h5"
            write_file(file, serialise_recording(recording, spec.compact))
            episodes.append(_describe_log(entry, recording, file))
        # The warnings come last, so that they do not hide the error of a log that cannot be read.
        for message in overlap_warnings + _merge_warnings(warnings_by_log):
            warn(message)
        yield episodes


def _read_log(entry: LogEntry) -> Recording:
    """Read a log as `simlab replay` does, and store its warnings in the metadata."""
    with withhold_warnings() as warnings:
        try:
            recording = open_source(
                entry.path, entry.map, entry.body, calibration=entry.calibration
            )
        except InputError as error:
            raise InputError(reword_for_specification(str(error), entry.path)) from error
    if not recording.measurements.streams:
        raise InputError(f"{entry.path}: it has no measurements.")
    messages = [reword_for_specification(message, entry.path) for message in warnings]
    return replace(recording, metadata=recording.metadata | {WARNINGS_KEY: messages})


def _merge_warnings(warnings_by_log: Mapping[str, list[str]]) -> list[str]:
    """Merge the warnings of different logs that differ only in their numbers.

    Many logs would otherwise give so many warnings that those about the splits are not shown.
    """
    messages_by_kind: dict[str, dict[str, list[str]]] = {}
    for log, messages in warnings_by_log.items():
        for message in messages:
            kind = re.sub(r"\d[\d.,]*", "", message.replace(log, ""))
            messages_by_kind.setdefault(kind, {}).setdefault(log, []).append(message)
    merged = []
    for messages_by_log in messages_by_kind.values():
        first_log, *other_logs = messages_by_log
        merged += messages_by_log[first_log]
        if other_logs:
            merged[-1] += (
                f" This warning also applies to {join_words(other_logs)}. The dataset's README.md "
                "gives the values for each log."
            )
    return merged


def _describe_log(entry: LogEntry, recording: Recording, file: Path) -> LogEpisode:
    partial_truth = recording.track
    _, duration = recording.measurements.time_span
    ground_truth = "full pose" if recording.truth else "none"
    if partial_truth:
        ground_truth = "position" if partial_truth.position.shape[1] == 3 else "planar position"
        if partial_truth.yaw is not None:
            ground_truth += " and yaw"
    is_real = "scenario" not in recording.metadata
    return LogEpisode(entry, file, duration, recording.body.name, is_real, ground_truth)


def _hash_reading_sequences(recording: Recording) -> list[int]:
    """Return hashes of short sequences of readings, which a copy of any part of a log shares.

    The norm of each reading is used, so the hashes depend neither on the timestamps nor on the
    sensor's mounting.
    """
    measurements = recording.measurements
    if inertial := measurements.imu or measurements.suit:
        readings = inertial.accelerometer
    elif measurements.encoders:
        readings = measurements.encoders.position
    else:
        return []
    norms = np.linalg.norm(readings.reshape(len(readings), -1), axis=1)
    values = np.rint(norms * 10**_COMPARED_DECIMALS).astype(np.int64).tolist()
    sequences = zip(*(values[shift:] for shift in range(_SEQUENCE_LENGTH)), strict=False)
    # A sensor at rest repeats a few values, and unrelated logs could share such a sequence by chance.
    varied = (sequence for sequence in sequences if len(set(sequence)) > _SEQUENCE_LENGTH // 2)
    return [each for each in map(hash, varied) if each % _HASH_SUBSAMPLING == 0]


def _check_overlap(spec: Specification, first: LogEntry, second: LogEntry) -> str:
    """Refuse two overlapping logs that could be in different splits, or else return a warning."""
    finding = (
        f"{spec.source}: the logs {first.name} and {second.name} contain the same measurements"
    )
    if first.split_key == second.split_key or (first.split and first.split == second.split):
        return f"{finding}, wholly or in part. They are in one split, where that data counts twice."
    raise InputError(
        f"{finding}, wholly or in part, so they must not be in different splits. List only one of "
        "them, or give both the same `group`."
    )


def assign_log_splits(spec: Specification, stored: Mapping[str, str]) -> dict[str, str]:
    """Return the split of each log, by its name.

    Logs are divided by their number, independently of the simulated episodes. The largest groups are
    assigned first, each to the split that is furthest below its share.

    Args:
        spec: The dataset's specification.
        stored: The splits that logs already have in the dataset. They are never changed.
    """
    split_of_key = {log.split_key: stored[log.name] for log in spec.logs if log.name in stored}
    sizes = Counter(log.split_key for log in spec.logs if not log.split)
    shares = {name: share for name in SPLITS if (share := getattr(spec.splits, name))}
    shortfall = {name: share * sizes.total() for name, share in shares.items()}
    for key in sizes.keys() & split_of_key.keys():
        shortfall[split_of_key[key]] = shortfall.get(split_of_key[key], 0) - sizes[key]
    for key, size in sizes.most_common():
        if key not in split_of_key:
            split_of_key[key] = max(shares, key=lambda name: shortfall[name])
            shortfall[split_of_key[key]] -= size
    splits = {log.name: log.split or split_of_key[log.split_key] for log in spec.logs}
    lacking = [name for name in shares if name not in splits.values()]
    if sizes and lacking:
        warn(
            f"{spec.source}: of {format_count(len(splits), 'log')}, none is in the "
            f"{' or the '.join(lacking)} split. A log or a group is never divided, so add more of "
            "them, or choose their splits with the key `split` under [[logs]]."
        )
    return splits
