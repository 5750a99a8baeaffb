"""Shared helpers that format measurements and write them into the pages under docs/."""

import os
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from simlab.evaluation.scores import Score
from simlab.parallel.executor import Executor

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SIMLAB_TEST_DATA", ROOT.parent / "shared" / "data"))
sys.path += [str(ROOT / "tests"), str(ROOT / "examples")]
REAL: dict[str, Any] = {"map": DATA / "icub" / "map.toml", "body": "icub"}
# A script that begins with this text can call peak() to get its own peak memory in bytes.
PEAK = """
def peak():
    return 1024 * int(next(row for row in open("/proc/self/status") if "VmHWM" in row).split()[1])
"""


class Section(NamedTuple):
    """A part of the manual that `make results` measures.

    Attributes:
        page: The page that shows the results, as a path relative to `docs/`.
        measure: Returns the text that belongs between the markers named after the section, or a
            dict of texts by marker name.
        minutes: Roughly how long the measurement takes on one core, and at least 1. It is shown in
            the list of sections, and it decides which sections start first.
    """

    page: str
    measure: Callable[[], str | dict[str, str]]
    minutes: int


SECTIONS: dict[str, Section] = {}


def section(page: str, minutes: int) -> Callable[[Any], Any]:
    """Register a function as a section of `make results`, under the function's name."""

    def add(measure: Any) -> Any:
        SECTIONS[measure.__name__] = Section(page, measure, minutes)
        return measure

    return add


def in_parallel(task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Apply `task` to every item on the available cores, and return the results in order."""
    return list(Executor().map(task, items))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Format headings and rows as a Markdown table."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def ate(score: Score) -> str:
    """Format the absolute trajectory error (ATE) in rotation (°), position (m), velocity (m/s)."""
    if not score.ate:
        return "diverged"
    return "{rotation_deg:.2f}, {position_m:.4f}, {velocity_mps:.4f}".format(**score.ate)


def verdict(score: Score) -> str:
    """Format the average normalised estimation error squared (ANEES) and the verdict."""
    if not score.consistency:
        return score.verdict or "-"
    return f"{score.consistency.anees:.3g} {score.shown_verdict}"


def machine() -> str:
    """Describe this machine's processor, operating system and Python version."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {system}"


def fill(page: str, section: str, content: str) -> None:
    """Replace the text between a section's two markers in a page under docs/."""
    path = ROOT / "docs" / page
    start, end = f"<!-- {section} -->\n", f"\n<!-- /{section} -->"
    before, rest = path.read_text().split(start)
    path.write_text(before + start + content + rest[rest.index(end) :])
    print(f"{page}: {section}\n{content}\n", flush=True)
