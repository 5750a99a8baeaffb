"""Find what has become significantly worse since an earlier run of the benchmark suite."""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt
from scipy import stats

from simlab.errors import InputError
from simlab.studies.suite.result import SUITE_VERSION, Regression, SuiteResult
from simlab.studies.suite.world import find_difference
from simlab.support.config import check_version, validate
from simlab.support.files import MEGABYTE, read_text
from simlab.support.messages import warn

# This is the probability of any false alarm among the mean squares, and again among the counts.
FALSE_ALARM_PROBABILITY = 0.01
_MIN_FACTOR = 1.02  # A smaller change is ignored, even if it is statistically significant.
_WINDOW_FACTOR = 2.5  # The worst window must fail its test and grow by this factor.
# Rocking and sliding amplify rounding errors, which differ between processors. If two motions agree
# within _SAME_MOTION_M, mean squares differ by under 1%. Otherwise factors up to 2.7 have been
# measured.
_SAME_MOTION_M = 1e-5
_OTHER_MOTION_FACTOR = 4.0
_SIZE_LIMIT = 64 * MEGABYTE


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _RunStatistics(_Record):
    """The statistics over the runs of one mean squared error or mean NEES."""

    runs: NonNegativeInt
    mean: float
    log_mean: float
    log_sigma: NonNegativeFloat


class _Cell(_Record):
    """The stored result of one estimator in one stage."""

    stage: str
    estimator: str
    outcome: str
    runs: NonNegativeInt = 0
    diverged: list[Any] = []
    trials: NonNegativeInt = 0
    converged: NonNegativeInt = 0
    per_run: dict[str, _RunStatistics] = {}
    worst_window: dict[str, float] | None = None
    waypoints_m: list[tuple[float, float, float]] = []


class Baseline(_Record):
    """The parts of an earlier suite's `results.json` that the comparison uses."""

    body: str
    sensors: str | None
    realistic: str | None = None
    engine: str = "pybullet"
    world: dict[str, Any] | None = None  # Earlier releases stored only the names above.
    command: str = ""
    first_failure: dict[str, str | None]
    results: list[_Cell]

    def match_estimator_names(self, judged: list[str], path: Path) -> dict[str, str]:
        """Map the name of each estimator under test to its name in the baseline.

        If both suites test exactly one estimator, the names do not need to be equal.
        """
        names = list(dict.fromkeys(each.estimator for each in self.results))
        # `first_failure` has a key for each estimator that the baseline tested.
        if len(judged) == len(self.first_failure) == 1:
            return {judged[0]: next(iter(self.first_failure))}
        if missing := [name for name in judged if name not in names]:
            raise InputError(
                f"{path}: it has no results of {missing[0]}, only of {', '.join(names)}."
            )
        return {name: name for name in judged}


def read_baseline(path: Path, settings: Mapping[str, Any]) -> Baseline:
    """Read a `results.json` or the folder with it, and check that its settings are the same."""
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
    _check_same_world(baseline, settings, path)
    return baseline


def _check_same_world(baseline: Baseline, settings: Mapping[str, Any], path: Path) -> None:
    """Raise an input error unless the body, the sensors, the world and the engine are the same."""
    difference = baseline.world and find_difference(baseline.world, settings["world"])
    # A difference begins with a dotted key, whose first part names the setting that differs.
    differing_setting = difference[0].partition(".")[0] if difference else None
    for key in ("body", "sensors", "realistic", "engine"):
        # If both suites have stored the same content, a different name does not matter.
        has_content = baseline.world and key in baseline.world and key in settings["world"]
        if has_content and key != differing_setting:
            continue
        if getattr(baseline, key) != settings[key]:
            setting = "world" if key == "realistic" else key
            raise InputError(
                f"{path}: it was made with the {setting} {getattr(baseline, key) or 'of the stages'}, "
                f"and this suite has {settings[key] or 'those of the stages'}."
            )
    if baseline.world is None:
        _check_world_by_command(baseline, settings, path)
    elif difference:
        key, old, new = difference
        setting = key.partition(".")[0].replace("realistic", "realistic world")
        raise InputError(
            f"{path}: it was made with {'other' if setting == 'sensors' else 'another'} {setting}: "
            f"{key} was {_format_setting(old)}, and is now {_format_setting(new)}."
        )


def _check_world_by_command(baseline: Baseline, settings: Mapping[str, Any], path: Path) -> None:
    """Check the realistic world of a baseline that has no content, by the command that made it."""
    old, new = ("--realistic=" in command for command in (baseline.command, settings["command"]))
    if old != new:
        raise InputError(
            f"{path}: only one of it and this suite takes its realistic world from a file."
        )
    if old or baseline.sensors:
        warn(
            f"{path}: it is from an earlier release, so its sensors and its realistic world are "
            "matched only by name. Make a new baseline to match them by content."
        )


def _format_setting(value: Any) -> str:
    if value is None:
        return "not set"
    return textwrap.shorten(json.dumps(value), 60, placeholder=" ...")


def find_regressions(
    result: SuiteResult, baseline: Baseline, names: Mapping[str, str]
) -> list[Regression]:
    """Return everything that is significantly worse in `result` than in the baseline.

    A result that cannot be compared is listed too, because it must not pass. `names` maps the name of
    each estimator under test to its name in the baseline.
    """
    old_cells = {(each.stage, each.estimator): each for each in baseline.results}
    pairs, not_compared = [], []
    for cell in result.cells:
        if cell.estimator not in names or not result.counts(cell.stage):
            continue
        old = old_cells.get((cell.stage.name, names[cell.estimator]))
        new = _Cell.model_validate(cell.to_dict())
        if old and old.outcome != "skipped":
            pairs.append((old, new))
        if not cell.skipped and (reason := _reason_not_compared(old, new, cell.stage.check)):
            not_compared.append(Regression(new.stage, new.estimator, reason, compared=False))
    for name in names:
        cells = [cell for cell in result.cells if cell.estimator == name and not cell.skipped]
        if not any(result.counts(cell.stage) for cell in cells):
            for cell in cells:
                reason = f"the stage counts only with --{cell.stage.required_option}"
                not_compared.append(Regression(cell.stage.name, name, reason, compared=False))
    # `dict.fromkeys` lists each stage once, even if it has results of several estimators.
    if changed_stages := dict.fromkeys(
        new.stage for old, new in pairs if _motion_differs(old, new)
    ):
        warn(
            f"in {', '.join(changed_stages)}, the body did not move exactly as for the "
            "baseline, as happens on "
            "another processor or version. Only an error that has doubled counts there. For the "
            "finer test, make the baseline on this machine."
        )
    # The Bonferroni correction divides the false alarm probability by the number of tests.
    level = FALSE_ALARM_PROBABILITY / max(sum(len(new.per_run) for _, new in pairs), 1)
    regressions = [
        Regression(new.stage, new.estimator, *change)
        for old, new in pairs
        for change in _compare_stage(old, new, level, FALSE_ALARM_PROBABILITY / len(pairs))
    ]
    return regressions + not_compared


def _reason_not_compared(old: _Cell | None, new: _Cell, check: str) -> str | None:
    """Return why the errors of a stage cannot be compared with the baseline's, or None if they can."""
    if old is None or old.outcome == "skipped":
        return "the baseline has no such result, so make a new one"
    if check != "verdict":  # The other stages compare outcomes, and not errors.
        return None
    for cell, owner in ((new, "this suite"), (old, "the baseline")):
        if cell.runs - len(cell.diverged) < 2:
            return f"{owner} has fewer than two completed runs, so its errors cannot be tested"
    if new.per_run.keys().isdisjoint(old.per_run):
        return "it has no error in common with the baseline"
    return None


def _motion_differs(old: _Cell, new: _Cell) -> bool:
    """Return whether the simulated body took different paths in two runs of a stage."""
    pairs = zip(old.waypoints_m, new.waypoints_m, strict=False)
    return any(math.dist(*pair) > _SAME_MOTION_M for pair in pairs)


def _compare_stage(
    old: _Cell, new: _Cell, mean_square_level: float, count_level: float
) -> Iterator[tuple[str, bool]]:
    """Compare an estimator's new result in one stage with its old result.

    Args:
        old: The result in the baseline.
        new: The result now.
        mean_square_level: The significance level for each comparison of mean squared errors.
        count_level: The significance level for the comparison of the numbers of failures.

    Yields:
        A description of each regression, and whether it is that the covariance became too large.
    """
    min_factor = _OTHER_MOTION_FACTOR if _motion_differs(old, new) else _MIN_FACTOR
    if new.outcome in ("skipped", "no verdict") and old.outcome != new.outcome:
        yield f"it was {old.outcome}, and is now {new.outcome}", False
    # Only the convergence and unobservability stages pass or fail. A stage without trials is the
    # latter, whose failure means that the covariance shrinks in position or yaw.
    elif (old.outcome, new.outcome) == ("passes", "fails") and not new.trials:
        yield "it now learns position or yaw", False
    if description := _compare_failure_counts(old, new, count_level):
        yield description, False
    yield from _compare_mean_squares(old, new, mean_square_level, min_factor)
    if new.per_run:
        # The estimator may have stopped providing a quantity.
        for name in sorted(old.per_run.keys() - new.per_run.keys()):
            if name.startswith("ate."):
                yield f"it no longer has the error {name.removeprefix('ate.')}", False
    if old.worst_window and new.worst_window:
        # The worst window is the time interval whose ANEES `value` comes closest to failing.
        # An `excess` above 1 means that the interval fails its consistency test.
        old_anees, new_anees = old.worst_window.get("value", 0), new.worst_window.get("value", 0)
        has_grown = new_anees > max(_WINDOW_FACTOR, min_factor) * old_anees
        if new.worst_window["excess"] > 1 and has_grown:
            yield f"its worst window went from {old_anees:.3g} to {new_anees:.3g}", False


def _compare_failure_counts(old: _Cell, new: _Cell, level: float) -> str | None:
    """Describe a significant rise in failed runs or trials by Fisher's exact test, or return None."""

    def count_failures(cell: _Cell) -> tuple[int, int]:
        """Return the number of failures and the total, of the trials or else of the runs."""
        if cell.trials:
            return cell.trials - cell.converged, cell.trials
        return len(cell.diverged), cell.runs

    failed, total = count_failures(new)
    old_failed, old_total = count_failures(old)
    if not failed:
        return None
    table = [[failed, total - failed], [old_failed, old_total - old_failed]]
    # A change from no failures to only failures counts even with too few runs for significance.
    from_none_to_all = old_failed == 0 and failed == total
    if from_none_to_all or stats.fisher_exact(table, "greater").pvalue < level:
        what = "fails to converge" if new.trials else "diverges"
        return f"it {what} in {failed} of {total}, and did in {old_failed} of {old_total}"
    return None


def _compare_mean_squares(
    old: _Cell, new: _Cell, level: float, min_factor: float
) -> Iterator[tuple[str, bool]]:
    """Compare the RMSEs and ANEES values of two results by Welch's t-test on their logarithms.

    A change counts if it is significant at `level`, is at least a factor of `min_factor`, and is for
    the worse.

    Yields:
        A description of each regression, and whether it is that the covariance became too large.
    """
    for name, now in new.per_run.items():
        was = old.per_run.get(name)
        if was is None or min(was.runs, now.runs) < 2:
            continue
        if abs(now.log_mean - was.log_mean) < math.log(min_factor):
            continue
        # The lower limit on σ keeps the test defined if all runs gave the same value.
        new_sample = (now.log_mean, max(now.log_sigma, 1e-9), now.runs)
        old_sample = (was.log_mean, max(was.log_sigma, 1e-9), was.runs)
        if stats.ttest_ind_from_stats(*new_sample, *old_sample, equal_var=False).pvalue > level:
            continue
        higher = now.log_mean > was.log_mean
        # A name has the form `group.part`. The group `ate` holds squared errors, for which lower is
        # better. The other groups hold squared errors divided by their variances, which are ideally 1.
        group, _, part = name.partition(".")
        if group == "ate" and higher:
            yield f"its error {part} rose from {was.mean**0.5:.3g} to {now.mean**0.5:.3g}", False
        elif group != "ate" and _distance_from_one(now.mean) > _distance_from_one(was.mean):
            label = "ANEES of" if group == "nees" else "mean square over σ² in"
            change = f"went from {was.mean:.3g} to {now.mean:.3g}"
            yield f"its {label} {part.replace('_', ' ')} {change}", now.mean < 1


def _distance_from_one(mean_square: float) -> float:
    """Return how wrong a covariance is, such that half and twice the right one are equally wrong."""
    return abs(math.log(max(mean_square, 1e-300)))
