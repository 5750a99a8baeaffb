"""One HTML page that holds everything it shows."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from simlab.support.aliases import SCENARIO_OPTIONS


@dataclass(frozen=True)
class PageTable:
    """`links` gives a cell, by its row and column, the `name` of the section that it leads to."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    legend: str = ""
    links: Mapping[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True)
class PageSection:
    """Its parts are shown in this order. `images` are keyed by their files' names."""

    title: str
    findings: Sequence[str] = ()
    table: PageTable | None = None
    notes: Sequence[str] = ()
    command: str | None = None
    images: Mapping[str, bytes] = field(default_factory=dict)
    folded: bool = False
    name: str = ""


def page(
    title: str, answers: Sequence[str], sections: Sequence[PageSection], settings: Mapping[str, Any]
) -> str:
    """The warnings, the answers and the sections, and then how to reproduce them."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = _embedded
    parameters = settings.get("parameters", {})
    notes = [f"Matched tuning: {each}." for each in settings.get("tuning_notes", ())]
    return templates.get_template("page.html").render(
        title=title,
        answers=answers,
        sections=sections,
        warnings=settings.get("warnings", ()),
        command=settings.get("command"),
        parameters={
            k: v for k, v in parameters.items() if SCENARIO_OPTIONS.get(k) not in parameters
        },
        notes=[*settings.get("notes", ()), *notes],
        versions=settings.get("versions", {}),
    )


def _embedded(data: bytes, name: str) -> str:
    return f"data:image/{Path(name).suffix[1:]};base64,{base64.b64encode(data).decode()}"
