"""Progress, messages and results on the terminal."""

import ctypes
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from threading import Timer
from time import monotonic
from typing import Any

import typer

from simlab.errors import SimlabError, SimlabWarning
from simlab.summary.text import SummaryTable
from simlab.support.messages import collected_warnings
from simlab.support.progress import Progress


@contextmanager
def working() -> Iterator[Progress]:
    """The frame of every command's work: progress bars, warnings, and errors as one message."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", SimlabWarning)
        try:
            with _stdout_to_stderr(), _progress() as progress:
                yield progress
        except SimlabError as error:
            print(f"error: {error}", file=sys.stderr)
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            raise typer.Exit(130) from None
        finally:
            for message in list(dict.fromkeys(str(each.message) for each in caught))[:20]:
                print(f"warning: {message}", file=sys.stderr)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep whatever estimators, workers and C libraries print out of the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, TypeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        lines = _Lines()
        try:
            yield lines
        finally:
            lines.stop()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        "{task.description}",
        bars.BarColumn(),
        bars.TaskProgressColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=console, transient=True
    ) as display:

        def show(stage: str, done: float = 0, total: float | None = None) -> None:
            if not display.tasks or display.tasks[0].description != stage:
                for task in display.task_ids:
                    display.remove_task(task)
                display.add_task(stage, total=total)
            display.update(display.task_ids[0], completed=done)

        show("Starting")
        yield show


class _Lines:
    """Progress for a pipe or a CI log: the stage under way, at most once in two seconds."""

    def __init__(self) -> None:
        self._stage, self._printed = "", monotonic()
        self._timer: Timer | None = None

    def __call__(self, stage: str, done: float = 0, total: float | None = None) -> None:
        if stage != self._stage:
            self.stop()
            self._stage = stage
            self._timer = Timer(max(self._printed + 2.0 - monotonic(), 0.2), self._print, [stage])
            self._timer.daemon = True
            self._timer.start()

    def _print(self, stage: str) -> None:
        self._printed = monotonic()
        print(f"{stage} ...", file=sys.stderr, flush=True)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()


def print_json(content: dict[str, Any]) -> None:
    print(
        json.dumps(
            {"warnings": collected_warnings()} | content, indent=2, default=str, allow_nan=False
        )
    )


def print_either(as_json: bool, content: dict[str, Any], *lines: str) -> None:
    if as_json:
        print_json(content)
    else:
        print(*lines, sep="\n")


def print_summary(parts: Iterable[SummaryTable | str]) -> None:
    for part in parts:
        print(part) if isinstance(part, str) else print_table(*part)


def print_table(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], left: bool = False
) -> None:
    """A table is never squeezed: in a narrow terminal its lines wrap, and no digit is lost."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    colours = {
        "consistent": "green",
        "conservative": "yellow",
        "inconclusive": "yellow",
        "overconfident": "red",
        "diverged": "red",
        "fails": "red",
        "passes": "green",
    }
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        padding=(0, int(left)),
    )
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index and not left else "left")
    for row in rows:
        table.add_row(*(Text(cell, style=colours.get(cell.partition(" ")[0], "")) for cell in row))
    print(title)
    Console(width=400).print(table)
