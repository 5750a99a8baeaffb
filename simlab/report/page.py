"""The HTML report, which is a single file with its images embedded."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from simlab.support.aliases import SCENARIO_OPTIONS

# Many logs have many warnings. The others are collapsed, so that the table remains in view.
_MAX_WARNINGS_ABOVE_LOG_TABLE = 5


@dataclass(frozen=True)
class PageTable:
    """A table of the report.

    Attributes:
        headings: The column headings.
        rows: The formatted cells.
        legend: An explanation that is printed below the table.
        links: For a cell, given as (row, column), the `name` of the section that it links to.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    legend: str = ""
    links: Mapping[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True)
class PageSection:
    """A section of the report, whose parts appear in the order of these attributes.

    Attributes:
        title: The heading.
        findings: Paragraphs that are highlighted.
        table: A table, if there is one.
        notes: Further paragraphs.
        command: A shell command that reproduces the findings.
        images: The image files, by file name.
        folded: Whether the section is initially collapsed.
        name: The anchor that table cells link to.
    """

    title: str
    findings: Sequence[str] = ()
    table: PageTable | None = None
    notes: Sequence[str] = ()
    command: str | None = None
    images: Mapping[str, bytes] = field(default_factory=dict)
    folded: bool = False
    name: str = ""


def render_page(
    title: str,
    headlines: Sequence[str],
    sections: Sequence[PageSection],
    settings: Mapping[str, Any],
) -> str:
    """Render the warnings, the headline sentences, the sections, and how to reproduce them."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = _to_data_url
    # An option that has been renamed is in the settings under both names. Show only the new one.
    all_parameters = settings.get("parameters", {})
    repeated = {old for old, new in SCENARIO_OPTIONS.items() if new in all_parameters}
    parameters = {key: value for key, value in all_parameters.items() if key not in repeated}
    notes = [f"Matched tuning: {note}." for note in settings.get("tuning_notes", ())]
    warnings = settings.get("warnings", ())
    shown_count = _MAX_WARNINGS_ABOVE_LOG_TABLE if "logs" in settings else len(warnings)
    return templates.get_template("page.html").render(
        title=title,
        answers=headlines,
        sections=sections,
        warnings=warnings[:shown_count],
        folded_warnings=warnings[shown_count:],
        command=settings.get("command"),
        parameters=parameters,
        notes=[*settings.get("notes", ()), *notes],
        versions=settings.get("versions", {}),
    )


def _to_data_url(data: bytes, name: str) -> str:
    return f"data:image/{Path(name).suffix[1:]};base64,{base64.b64encode(data).decode()}"
