"""Replay several logs in parallel, so that one bad log does not end the others."""

import glob
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simlab.bodies.recording import Recording
from simlab.errors import InputError, SimlabError
from simlab.experiments.result import Result
from simlab.parallel.executor import Executor
from simlab.studies.log_results import LogResults, name_logs
from simlab.studies.log_scores import ReplayedLog, summarise_log
from simlab.support.messages import format_count, warn, withhold_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress
from simlab.support.versions import package_versions

Source = Recording | PathLike


def is_pattern(source: object) -> bool:
    """Return whether a source is a glob pattern. The name of an existing file never is one."""
    if not isinstance(source, str | os.PathLike):
        return False
    return any(character in str(source) for character in "*?[") and not os.path.lexists(source)


def name_sources(sources: Iterable[Source]) -> dict[str, Source]:
    """Expand any patterns, and return each log under the name that it has in the table."""
    named: dict[str, Source] = {}
    seen: set[object] = set()
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Recording):
            matches: dict[str, Source] = {f"recording {number}": source}
        elif not isinstance(source, str | os.PathLike):
            raise InputError(
                f"source {number} is a {type(source).__name__}, not a log or a recording."
            )
        elif is_pattern(source):
            paths = glob.glob(str(source), recursive=True)
            matches = {path: path for path in sorted(paths)}
            if not matches:
                raise InputError(f"{source}: no file matches this pattern.")
        else:
            matches = {str(source): source}
        for name, match in matches.items():
            # A repeated log would count twice in the medians and in the paired test.
            identity = id(match) if isinstance(match, Recording) else Path(match).resolve()
            if identity in seen:
                warn(f"{name} was given more than once, and is used only once.")
            else:
                seen.add(identity)
                named[name] = match
    if not named:
        raise InputError("give one or more logs.")
    return named


def replay_logs(
    sources: dict[str, Source],
    replay_one: Callable[[Source], Result],
    executor: Executor,
    user_code: Iterable[Any],
    progress: Progress,
) -> LogResults:
    """Replay each log, and issue all warnings in this process. It is an error if every log fails.

    Args:
        sources: The logs, by their names in the table.
        replay_one: The function that replays a single log.
        executor: The executor that distributes the logs.
        user_code: The user's classes and functions that `replay_one` needs.
        progress: The callback that receives the number of finished logs.
    """
    stage = f"Replaying {format_count(len(sources), 'log')}"
    progress(stage, 0, len(sources))
    outcomes = executor.map(
        partial(_replay_and_summarise, replay_one),
        list(sources.items()),
        user_code,
        if_worker_dies=lambda item, error: ReplayedLog(item[0], f"{error}."),
    )
    logs = []
    for log in outcomes:
        logs.append(log)
        progress(stage, len(logs), len(sources))
    if all(log.error for log in logs):
        _issue_warnings(logs[:1])
        raise InputError(
            f"no log could be replayed. The first is {logs[0].source}: {logs[0].error}"
        )
    for log in logs:
        if log.error:
            warn(f"{log.source} is left out: {log.error}")
    _issue_warnings(logs)
    details = [log.details for log in logs if not log.error]
    bodies, tunings = (
        ", ".join(dict.fromkeys(d[key] for d in details)) for key in ("body", "tuning")
    )
    title = f"{format_count(len(logs), 'log')}: {bodies}, {tunings} tuning"
    return LogResults(title, logs, {"versions": package_versions()})


def _replay_and_summarise(
    replay_one: Callable[[Source], Result], named_source: tuple[str, Source]
) -> ReplayedLog:
    """Replay one log, and return its scores or its error, together with its warnings."""
    name, source = named_source
    with withhold_warnings() as warnings:
        try:
            log = summarise_log(name, replay_one(source))
        except SimlabError as error:
            log = ReplayedLog(name, _without_name(str(error), name))
        except Exception as error:
            advice = "Replay this log alone to see the traceback."
            log = ReplayedLog(name, f"unexpected {type(error).__name__}: {error}. {advice}")
    details = log.details | {"source": name} if log.details else {}
    return replace(log, warnings=warnings, details=details)


def _without_name(message: str, name: str) -> str:
    """Remove the name of the log from the start of a message."""
    for prefix in (name, str(Path(name)), "recording"):
        message = message.removeprefix(f"{prefix}: ")
    return message


def _issue_warnings(logs: Sequence[ReplayedLog]) -> None:
    """Issue each distinct warning once, with the names of the logs to which it applies."""
    sources_of_warning = defaultdict(list)
    for log in logs:
        for message in log.warnings:
            sources_of_warning[_without_name(message, log.source)].append(log.source)
    for message, sources in sources_of_warning.items():
        warn(f"{name_logs(sources, logs)}: {message}")
