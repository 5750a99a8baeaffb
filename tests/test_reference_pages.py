"""docs/reference/ describes everything, and is that of the code."""

import re

import pytest
import reference
from conftest import ROOT

from simlab.support.config import Config


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_page_is_of_the_code(page):
    """Only the words count, since other tools lay out two of the pages. Run `make reference`."""
    stored = (ROOT / "docs" / "reference" / f"{page}.md").read_text(encoding="utf-8")
    ours, theirs = (
        re.findall(r"\w+", t) for t in (reference.HEAD + reference.PAGES[page](), stored)
    )
    assert set(ours) == set(theirs) and len(ours) == pytest.approx(len(theirs), rel=0.02)
    assert page in ("python", "results", "commands") or ours == theirs


def test_a_key_or_a_parameter_without_a_description_stops_it():
    class Table(Config):
        gain: float = 1.0

    def function(a, b):
        """Something.

        Args:
            a: The first.
        """

    with pytest.raises(reference.UndescribedError, match=r"Table\.gain"):
        list(reference._key_rows(Table, ""))
    with pytest.raises(reference.UndescribedError, match="'b'"):
        reference.parameter_descriptions(function, ["a", "b"], "function")
