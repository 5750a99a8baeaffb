"""The callback through which long-running functions report their progress."""

from typing import Protocol


class Progress(Protocol):
    """A callback that receives progress reports."""

    def __call__(self, stage: str, done: float = 0, total: float | None = None) -> None:
        """Report that `done` of `total` units of a stage are finished, or only that it has begun."""


def no_progress(stage: str, done: float = 0, total: float | None = None) -> None:
    """Ignore a progress report. This is the default callback."""


def labelled_progress(label: str, progress: Progress) -> Progress:
    """Wrap a callback so that every stage is reported under the same label."""

    def report(stage: str, done: float = 0, total: float | None = None) -> None:
        progress(label, done, total)

    return report
