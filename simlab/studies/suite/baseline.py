"""What got worse than in an earlier suite, by more than chance."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt
from scipy import stats

from simlab.errors import InputError
from simlab.studies.suite.result import SUITE_VERSION, Regression, SuiteResult
from simlab.support.config import check_version, validate
from simlab.support.files import MEGABYTE, read_text
from simlab.support.messages import warn

FALSE_ALARM_PROBABILITY = (
    0.01  # the chance of any false alarm among the errors and the NEES, and again among counts
)
_LEAST_FACTOR = 1.02  # a smaller change counts as none, however sure it is
_WINDOW_FACTOR = 2.5
# Rocking and sliding amplify the last digits, which differ between processors. A motion that is within
# _SAME_MOTION changes mean squares by under 1%; one that is not has changed them by up to 2.7 times.
_SAME_MOTION = 1e-5  # m
_OTHER_MOTION_FACTOR = 4.0
_SIZE_LIMIT = 64 * MEGABYTE


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Spread(_Record):
    runs: NonNegativeInt
    mean: float
    log_mean: float
    log_sigma: NonNegativeFloat


class _Cell(_Record):
    stage: str
    estimator: str
    outcome: str
    runs: NonNegativeInt = 0
    diverged: list[Any] = []
    trials: NonNegativeInt = 0
    converged: NonNegativeInt = 0
    per_run: dict[str, _Spread] = {}
    worst_window: dict[str, float] | None = None
    waypoints_m: list[tuple[float, float, float]] = []


class Baseline(_Record):
    body: str
    sensors: str | None
    realistic: str | None = None
    engine: str = "pybullet"
    first_failure: dict[str, str | None]
    results: list[_Cell]

    def match_estimator_names(self, judged: list[str], path: Path) -> dict[str, str]:
        """Each estimator's name in the baseline: its own or, if both have just one, the other's."""
        names = list(dict.fromkeys(each.estimator for each in self.results))
        if len(judged) == len(self.first_failure) == 1:
            return {judged[0]: next(iter(self.first_failure))}
        if missing := [name for name in judged if name not in names]:
            raise InputError(
                f"{path}: it has no results of {missing[0]}, only of {', '.join(names)}."
            )
        return {name: name for name in judged}


def read_baseline(path: Path, settings: Mapping[str, Any]) -> Baseline:
    """Of a suite's `results.json`, or of the folder that holds it."""
    path = path / "results.json" if path.is_dir() else path
    try:
        content = json.loads(read_text(path, _SIZE_LIMIT))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}.") from None
    if not isinstance(content, dict) or "stages" not in content:
        raise InputError(
            f"{path}: a baseline is the results.json that `simlab suite --out` writes."
        )
    check_version(content.get("format_version"), SUITE_VERSION, path)
    baseline = validate(Baseline, content, path)
    for key in ("body", "sensors", "realistic", "engine"):
        if (theirs := getattr(baseline, key)) != (ours := settings[key]):
            raise InputError(
                f"{path}: it was made with the {key.replace('realistic', 'world')} "
                f"{theirs or 'of the stages'}, "
                f"and this suite has {ours or 'those of the stages'}."
            )
    return baseline


def find_regressions(
    result: SuiteResult, baseline: Baseline, names: Mapping[str, str]
) -> list[Regression]:
    before = {(each.stage, each.estimator): each for each in baseline.results}
    pairs = []
    for cell in (
        each for each in result.cells if each.estimator in names and result.counts(each.stage)
    ):
        old = before.get((cell.stage.name, names[cell.estimator]))
        if old and old.outcome != "skipped":
            pairs.append((old, _Cell.model_validate(cell.to_dict())))
        elif not cell.skipped:
            warn(
                f"the baseline has no result of the stage {cell.stage.name}, which is not compared."
            )
    if moved := dict.fromkeys(new.stage for old, new in pairs if _moved_otherwise(old, new)):
        warn(
            f"in {', '.join(moved)}, the body did not move exactly as for the baseline, as happens on "
            "another processor or version. Only an error that has doubled counts there. For the "
            "finer test, make the baseline on this machine."
        )
    level = FALSE_ALARM_PROBABILITY / max(sum(len(new.per_run) for _, new in pairs), 1)
    return [
        Regression(new.stage, new.estimator, *found)
        for old, new in pairs
        for found in _worse(old, new, level, FALSE_ALARM_PROBABILITY / len(pairs))
    ]


def _moved_otherwise(old: _Cell, new: _Cell) -> bool:
    pairs = zip(old.waypoints_m, new.waypoints_m, strict=False)
    return any(math.dist(*pair) > _SAME_MOTION for pair in pairs)


def _worse(old: _Cell, new: _Cell, level: float, count_level: float) -> Iterator[tuple[str, bool]]:
    least = _OTHER_MOTION_FACTOR if _moved_otherwise(old, new) else _LEAST_FACTOR
    if new.outcome in ("skipped", "no verdict") and old.outcome != new.outcome:
        yield f"it was {old.outcome}, and is now {new.outcome}", False
    elif (old.outcome, new.outcome) == ("passes", "fails") and not new.trials:
        yield "it now learns position or yaw", False
    counts = [
        (each.trials - each.converged or len(each.diverged), each.trials or each.runs)
        for each in (new, old)
    ]
    table = [[bad, whole - bad] for bad, whole in counts]
    everywhere = 0 == counts[1][0] < counts[0][0] == counts[0][1]
    if everywhere or (counts[0][0] and stats.fisher_exact(table, "greater").pvalue < count_level):
        what = "fails to converge" if new.trials else "diverges"
        yield (
            f"it {what} in {counts[0][0]} of {counts[0][1]}, "
            f"and did in {counts[1][0]} of {counts[1][1]}",
            False,
        )
    for name in (each for each in new.per_run if each in old.per_run):
        was, now = old.per_run[name], new.per_run[name]
        if min(was.runs, now.runs) < 2 or abs(now.log_mean - was.log_mean) < math.log(least):
            continue
        sides = [(each.log_mean, max(each.log_sigma, 1e-9), each.runs) for each in (now, was)]
        if stats.ttest_ind_from_stats(*sides[0], *sides[1], equal_var=False).pvalue > level:
            continue
        higher, (group, _, part) = now.log_mean > was.log_mean, name.partition(".")
        if group == "ate" and higher:
            yield f"its error {part} rose from {was.mean**0.5:.3g} to {now.mean**0.5:.3g}", False
        elif group != "ate" and higher == (now.mean > 1):
            label = "ANEES of" if group == "nees" else "mean square over σ² in"
            yield (
                f"its {label} {part.replace('_', ' ')} went from {was.mean:.3g} to {now.mean:.3g}",
                not higher,
            )
    if old.worst_window and new.worst_window:
        was_at, now_at = (each.get("value", 0) for each in (old.worst_window, new.worst_window))
        if new.worst_window["excess"] > 1 and now_at > max(_WINDOW_FACTOR, least) * was_at:
            yield f"its worst window went from {was_at:.3g} to {now_at:.3g}", False
