"""One HTML page that holds everything it shows."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    legend: str = ""


def page(
    title: str,
    tables: Sequence[Table],
    findings: Sequence[str],
    images: Mapping[str, bytes],
    settings: Mapping[str, Any],
) -> str:
    """The first table, the findings, the other tables, then the images, keyed by file name."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    encoded = {Path(name): base64.b64encode(data).decode() for name, data in images.items()}
    embedded = {
        file.stem: f"data:image/{file.suffix[1:]};base64,{text}" for file, text in encoded.items()
    }
    return templates.get_template("page.html").render(
        title=title,
        tables=tables,
        findings=findings,
        images=embedded,
        warnings=settings.get("warnings", ()),
        command=settings.get("command"),
        parameters=settings.get("parameters", {}),
        notes=[
            *settings.get("notes", ()),
            *(f"Matched tuning: {each}." for each in settings.get("tuning_notes", ())),
        ],
        versions=settings.get("versions", {}),
    )
