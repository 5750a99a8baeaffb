"""How well the log checks find planted faults, for docs/log-checks.md."""

import sys
import warnings
from importlib import import_module
from typing import Any

from pages import DATA, ROOT, in_parallel, section, table

import simlab

sys.path.append(str(ROOT / "tests"))
SEEDS = range(30_000, 30_600)  # The checks were developed on other seeds.


def run_trial(seed: int) -> dict[str, Any]:
    """Plant one fault, and return what came of it."""
    sys.path.append(str(ROOT / "tests"))
    warnings.simplefilter("ignore", simlab.SimlabWarning)
    trial = import_module("planted_faults").run_trial(seed, DATA)
    counts = trial.doubles_error, trial.doubles_error and trial.is_named, trial.has_advice
    return {"kind": trial.kind, "counts": (True, *counts, trial.advice_is_wrong)}


@section("log-checks.md", minutes=12)
def planted_faults() -> str:
    """Count, for each kind of fault, how often it is named and how often the advice is wrong."""
    trials = in_parallel(run_trial, SEEDS)
    rows = []
    for kind in (*import_module("planted_faults").KINDS, "all"):
        counts = [trial["counts"] for trial in trials if kind in (trial["kind"], "all")]
        planted, harmful, named, advised, wrong = map(sum, zip(*counts, strict=True))
        share = f" ({named / harmful:.0%})" if harmful else ""
        rows.append([kind, planted, harmful, f"{named}{share}", advised, wrong])
    headings = [
        "Fault",
        "Planted",
        "Doubled the error",
        "Of those, named",
        "Advice",
        "Wrong advice",
    ]
    return table(headings, rows)
