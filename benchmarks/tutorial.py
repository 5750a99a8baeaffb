"""Run the commands of docs/tutorial.md, and write their output and plots into that page."""

import contextlib
import shlex
import shutil
import tempfile
import textwrap
from importlib import import_module

from pages import ROOT, section

manual = import_module("manual")
PAGE = ROOT / "docs" / "tutorial.md"


def text_block(*outputs: str) -> str:
    """Format output as a Markdown code block, with sentences wrapped and tables unchanged."""
    lines = "\n".join(outputs).splitlines()
    wrapped = (textwrap.fill(each, 104) if each.endswith(".") else each.rstrip() for each in lines)
    return "```text\n" + "\n".join(wrapped) + "\n```"


@section(PAGE.name, minutes=7)
def tutorial() -> dict[str, str]:
    """Follow the tutorial in a temporary folder, and return the output for each marker."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        first, fixed, tuned, checked, _ = manual.follow(PAGE)
        shutil.copy("first/axes-1-LegFilter.png", PAGE.with_name("tutorial-first.png"))
        command = next(c for _, c in manual.blocks(PAGE, "text") if c.startswith("simlab suite"))
        suite_output = manual.python("-m", *shlex.split(command))
    return {
        "first": text_block(first),
        "fixed": text_block(*fixed.splitlines()[1:4]),
        "fitted": text_block(*tuned.splitlines()[1:4], "", *checked.splitlines()[1:4]),
        "exam": text_block(suite_output.partition("\nA cell has")[0]),
    }
