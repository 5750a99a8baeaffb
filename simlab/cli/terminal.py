"""Terminal output: progress, warnings, errors and results."""

import ctypes
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from threading import Timer
from time import monotonic
from typing import Any

import typer

from simlab.errors import SimlabError, SimlabWarning
from simlab.summary.text import SummaryTable
from simlab.support.interrupts import ensure_interrupt
from simlab.support.messages import collected_warnings, format_count
from simlab.support.progress import Progress

_MAX_PRINTED_WARNINGS = 20
_VERDICT_COLOURS = {
    "consistent": "green",
    "conservative": "yellow",
    "inconclusive": "yellow",
    "overconfident": "red",
    "diverged": "red",
    "fails": "red",
    "error": "red",
    "passes": "green",
}


@contextmanager
def command_context() -> Iterator[Progress]:
    """Yield the progress callback for a command, and print its warnings and errors when it ends."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", SimlabWarning)
        try:
            with ensure_interrupt(), _stdout_to_stderr(), _progress() as progress:
                yield progress
        except SimlabError as error:
            print(f"error: {error}", file=sys.stderr)
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            raise typer.Exit(130) from None
        finally:
            # `dict.fromkeys` removes repeated messages and keeps their order.
            messages = dict.fromkeys(str(warning.message) for warning in caught)
            for message in list(messages)[:_MAX_PRINTED_WARNINGS]:
                print_warning(message)
            if len(messages) > _MAX_PRINTED_WARNINGS:
                omitted = format_count(len(messages) - _MAX_PRINTED_WARNINGS, "further warning")
                print(f"Not shown: {omitted}. --json lists all of them.", file=sys.stderr)


def print_warning(message: str) -> None:
    """Print a warning to standard error."""
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def reporting_output_errors() -> Iterator[None]:
    """Exit with one line and status 2 if this block cannot write to standard output."""
    if sys.stdout is None:
        print("error: standard output is closed.", file=sys.stderr)
        raise typer.Exit(2)
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        raise  # A reader such as `head` has seen enough. Typer then exits without a message.
    except OSError as error:
        print(f"error: cannot write to standard output: {error.strerror}.", file=sys.stderr)
        # Python flushes the unwritten text again when it exits, so that text is discarded.
        with suppress(OSError), Path(os.devnull).open("wb") as null_device:
            os.dup2(null_device.fileno(), sys.stdout.fileno())
        raise typer.Exit(2) from None


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirect standard output, so that prints of estimators and C libraries stay out of the result."""
    sys.stdout.flush()
    # Descriptor 1 is standard output, and descriptor 2 is standard error.
    original_stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        # Flush the C library's buffers while their output still goes to standard error.
        with suppress(OSError, TypeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(original_stdout, 1)
        os.close(original_stdout)


@contextmanager
def _progress() -> Iterator[Progress]:
    """Yield a callback that draws a progress bar in a terminal, and prints lines otherwise."""
    if not sys.stderr.isatty():
        plain_progress = _PlainProgress()
        try:
            yield plain_progress
        finally:
            plain_progress.stop()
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


class _PlainProgress:
    """Progress output for a pipe or a CI log. It prints the current step at most every two seconds."""

    def __init__(self) -> None:
        self._stage = ""
        self._last_print_time = monotonic()
        self._timer: Timer | None = None

    def __call__(self, stage: str, done: float = 0, total: float | None = None) -> None:
        if stage != self._stage:
            self.stop()
            self._stage = stage
            # A step is printed after a delay of at least 0.2 s. If it ends sooner, `stop` cancels
            # the timer, so short steps are never shown.
            delay_s = max(self._last_print_time + 2.0 - monotonic(), 0.2)
            self._timer = Timer(delay_s, self._print, [stage])
            self._timer.daemon = True
            self._timer.start()

    def _print(self, stage: str) -> None:
        self._last_print_time = monotonic()
        print(f"{stage} ...", file=sys.stderr, flush=True)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()


def print_json(content: dict[str, Any]) -> None:
    """Print a result as one JSON object, together with the command's warnings."""
    content = {"warnings": collected_warnings()} | content
    print(json.dumps(content, indent=2, default=str, allow_nan=False))


def print_either(as_json: bool, content: dict[str, Any], *lines: str) -> None:
    """Print `content` as JSON if `as_json` is set, and otherwise print `lines`."""
    if as_json:
        print_json(content)
    else:
        print(*lines, sep="\n")


def print_summary(parts: Iterable[SummaryTable | str]) -> None:
    """Print the tables and sentences of a result."""
    for part in parts:
        if isinstance(part, str):
            print(part)
        else:
            print_table(*part)


def print_table(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], left: bool = False
) -> None:
    """Print a table with coloured verdicts. In a narrow terminal it wraps, and is never truncated."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # Unless `left` is set, every column except the first is aligned to the right.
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
        colours = [_VERDICT_COLOURS.get(cell.partition(" ")[0], "") for cell in row]
        table.add_row(*map(Text, row, colours))
    print(title)
    # The console is made very wide so that Rich never shortens a cell. The terminal wraps instead.
    Console(width=400).print(table)
