"""Results that print as their tables."""

from importlib import import_module


class PrintableResult:
    """The words are `simlab.report.text`'s. It knows every result, so it is imported on first use."""

    def __repr__(self) -> str:
        return str(import_module("simlab.report.text").plain(self))

    def _repr_html_(self) -> str:
        return str(import_module("simlab.report.text").for_notebooks(self))
