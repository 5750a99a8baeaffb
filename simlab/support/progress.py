"""How long-running functions say what they are doing."""

from typing import Protocol


class Progress(Protocol):
    def __call__(self, stage: str, done: float = 0, total: float | None = None) -> None:
        """`done` of `total` units of `stage` are finished; without a total, it has begun."""


def no_progress(stage: str, done: float = 0, total: float | None = None) -> None:
    """The `Progress` that shows nothing."""


def labelled_progress(label: str, progress: Progress) -> Progress:
    """Reports all of its stages as one."""

    def report(stage: str, done: float = 0, total: float | None = None) -> None:
        progress(label, done, total)

    return report
