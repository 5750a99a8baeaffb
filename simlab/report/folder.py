"""The files under `--out`."""

import json
from pathlib import Path

from simlab.report.canvas import png
from simlab.report.figures import figures
from simlab.studies.result import Result
from simlab.support.files import write_file


def write_report(result: Result, folder: Path) -> None:
    write_file(folder / "results.json", json.dumps(result.to_dict(), indent=2, default=str) + "\n")
    for name, figure in figures(result):
        write_file(folder / f"{name}.png", png(figure))
