"""Follows docs/tutorial.md, and writes into it what its commands print and draw."""

import contextlib
import shlex
import shutil
import tempfile
import textwrap
from importlib import import_module

from pages import ROOT, section

manual, PAGE = import_module("manual"), ROOT / "docs" / "tutorial.md"


def shown(*outputs: str) -> str:
    """Tables as they are, and sentences wrapped."""
    lines = "\n".join(outputs).splitlines()
    wrapped = (textwrap.fill(each, 104) if each.endswith(".") else each.rstrip() for each in lines)
    return "```text\n" + "\n".join(wrapped) + "\n```"


@section(PAGE.name, minutes=7)
def tutorial() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        first, mended, tuned, checked, _ = manual.follow(PAGE)
        shutil.copy("first/axes-1-LegFilter.png", PAGE.with_name("tutorial-first.png"))
        command = next(c for _, c in manual.blocks(PAGE, "text") if c.startswith("simlab suite"))
        exam = manual.python("-m", *shlex.split(command))
    return {
        "first": shown(first),
        "mended": shown(*mended.splitlines()[1:4]),
        "fitted": shown(*tuned.splitlines()[1:4], "", *checked.splitlines()[1:4]),
        "exam": shown(exam.partition("\nA cell has")[0]),
    }
