"""How often the verdict is right: on filters with known faults, and on correct ones."""

import sys
from collections import Counter

from pages import ROOT, fill, table

import simlab

sys.path.insert(0, str(ROOT / "examples"))
import faults

RUNS, SEEDS = 50, 100


def caught() -> str:
    kinds = [faults.Correct, *faults.Correct.__subclasses__()]
    rows = []
    for kind, score in zip(kinds, simlab.run("walking", kinds, runs=RUNS), strict=True):
        blocks = {name: test.anees for name, test in score.consistency.tests.items()}
        worst = max(blocks, key=blocks.get)
        found = [score.verdict, f"{blocks[worst]:.3g} in {worst}", f"{score.innovations.anis:.3g}"]
        rows.append([f"`{kind.__name__}`", "-" if kind is faults.Correct else kind.__doc__, *found])
    return table(["", "fault", "verdict", "highest ANEES", "NIS"], rows)


def false_alarms() -> str:
    failed: dict[str, Counter[str]] = {}
    for seed in range(1, SEEDS + 1):
        for score in simlab.run("walking", [faults.Correct, "invariant-kio"], runs=RUNS, seed=seed):
            found = {"NEES": score.verdict, "NIS": score.innovations.verdict}
            alarms = [test for test, verdict in found.items() if verdict != "consistent"]
            failed.setdefault(score.estimator, Counter()).update(alarms)
            print(seed, score.estimator, found, file=sys.stderr)
    rows = [[f"`{name}`", count["NEES"], count["NIS"]] for name, count in failed.items()]
    return table(["", f"seeds of {SEEDS} that fail the verdict", "that fail NIS"], rows)


if __name__ == "__main__":
    for section in (caught, false_alarms):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            fill("verdicts.md", section.__name__, section())
