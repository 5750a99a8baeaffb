"""The result of a sweep, and its summary in tables and sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.evaluation.verdict import VERDICTS
from simlab.records.quantities import QUANTITY_OF_ERROR
from simlab.studies.sweep.curves import BASE_STATE_ERRORS, SweepCurve, SweepPoint, list_curve_errors
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS
from simlab.summary.notes import tuning_notes
from simlab.summary.tables import format_error_cell, format_number
from simlab.summary.text import PrintableResult, SummaryTable


@dataclass(frozen=True, repr=False)
class SweepResult(PrintableResult):
    """The result of `simlab.sweep`.

    Args:
        title: One line that describes the study.
        curves: The curve of each estimator and key. In the standard sweep, the costliest is first.
        settings: The inputs of the study.
    """

    title: str
    curves: list[SweepCurve]
    settings: dict[str, Any]

    @property
    def estimators(self) -> list[str]:
        """The names of the estimators."""
        return list(dict.fromkeys(each.estimator for each in self.curves))

    @property
    def error_names(self) -> list[str]:
        """The names of the errors that any estimator has, such as `position_m`."""
        return list_curve_errors(self.curves)

    def of(self, estimator: str) -> list[SweepCurve]:
        """Return the curves of one estimator.

        Args:
            estimator: The estimator's name.
        """
        return [each for each in self.curves if each.estimator == estimator]

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *sweep_table(self), left=True)
        if self.settings["standard"]:
            yield SWEEP_LEGEND
        yield from tuning_notes(self.settings)
        yield from self.settings.get("notes", ())
        yield from (f"\n{summarise_sweep(self, name)}" for name in self.estimators)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints. Its `results` has a row for each point."""
        names = dict.fromkeys([*BASE_STATE_ERRORS, *self.error_names])

        def row(estimator: str, key: str | None, value: Any, point: SweepPoint) -> dict[str, Any]:
            errors = {name: point.error(name) for name in names}
            scores = {"verdict": point.verdict, "anees": point.anees, **errors}
            details = {
                "conclusive": point.conclusive,
                "causal": point.causal,
                "delay_s": point.delay_s,
                "reason": point.reason,
            }
            return {"estimator": estimator, "key": key, "value": value, **scores, **details}

        # Each estimator's result with nothing varied comes first, without a key or a value.
        plain = {curve.estimator: curve.plain for curve in self.curves}
        rows = [row(estimator, None, None, point) for estimator, point in plain.items()]
        for curve in self.curves:
            for value, point in zip(curve.values, curve.points, strict=True):
                rows.append(row(curve.estimator, curve.key, value, point))
        return self.settings | {"sweeps": [each.to_dict() for each in self.curves], "results": rows}


SWEEP_LEGEND = (
    "The cost is the factor by which the errors grow from the absence of an imperfection to its "
    "typical size. It is the geometric mean over the quantities that the estimator provides. A filter "
    "fails where it is overconfident or diverges."
)
_INCONCLUSIVE_NOTE = "With so few runs, a pass is inconclusive."
_MIN_REPORTED_COST = 1.1  # A smaller error factor is not reported as a cost.
_MAX_DESCRIBED_ERRORS = 3


def summarise_sweep(result: SweepResult, name: str) -> str:
    """Summarise one estimator's sweep in a few sentences."""
    curves = result.of(name)
    failed_points = [sentence for curve in curves for sentence in _describe_errors(curve)]
    if not result.settings["standard"]:
        failed_motions = filter(None, map(_describe_failed_motions, curves))
        return " ".join([*map(_describe_curve, curves), *failed_motions, *failed_points])
    plain = curves[0].plain
    if plain.verdict == "diverged":
        return f"{name} diverges with nothing varied. `simlab run` says why."
    # `sort_curves_by_cost` has put a curve that shows an internal delay first, if there is one.
    delay = _describe_internal_delay(curves[0])
    sentences = [delay, _describe_highest_cost(curves, "it" if delay else name)]
    if plain.fails:
        sentences.append(_describe_unvaried_failure(curves))
    elif plain.shown_verdict:
        failed_keys = [curve.key for curve in curves if curve.usual and curve.usual.fails]
        failed = ", ".join(STANDARD_IMPERFECTIONS[key].description for key in failed_keys)
        sentences.append(f"At typical sizes it fails on {failed or 'none'}.")
        if any(map(_has_inconclusive_point, curves)):
            sentences.append(_INCONCLUSIVE_NOTE)
    return " ".join(filter(None, [*sentences, *failed_points]))


def _describe_unvaried_failure(curves: list[SweepCurve]) -> str:
    """Say that the unvaried run fails, and name each imperfection whose removal alone ends that."""
    # The latencies of all streams are removed together, so they cannot be told apart.
    causes = dict.fromkeys(
        "the latencies of the sensors"
        if curve.key.endswith(".latency_s")
        else STANDARD_IMPERFECTIONS[curve.key].description
        for curve in curves
        if curve.absent and curve.absent.shown_verdict in VERDICTS and not curve.absent.fails
    )
    exception = f", but not after removing {' or '.join(causes)}" if causes else ""
    return f"It is overconfident with nothing varied{exception}."


def _has_inconclusive_point(curve: SweepCurve) -> bool:
    return any(point.weak for point in (curve.plain, *curve.points))


def _describe_errors(curve: SweepCurve) -> list[str]:
    """Return a sentence for each of the first few values whose point could not be computed."""
    pairs = zip(curve.values, curve.points, strict=True)
    failed = [(value, point.reason) for value, point in pairs if point.reason]
    return [
        f"The point {curve.key}={value} failed: {reason}"
        for value, reason in failed[:_MAX_DESCRIBED_ERRORS]
    ]


def _describe_internal_delay(curve: SweepCurve) -> str:
    """Return a sentence on the delay that the estimator itself causes, or "" if there is none."""
    if curve.own_delay:
        delay_s, error_factor = curve.own_delay
        stream = curve.key.partition(".")[0].replace("imu", "IMU")
        return (
            f"{curve.estimator} has a delay of its own on the {stream}: it does best when that "
            f"stream is {1e3 * abs(delay_s):g} ms {'early' if delay_s > 0 else 'late'}, and its "
            f"error is {error_factor:.1f} times as large when it is on time."
        )
    if lag := curve.own_lag:
        return (
            f"{curve.estimator} has a delay of its own: its estimate is {1e3 * abs(lag):.0f} ms "
            f"{'late' if lag > 0 else 'early'} when no sensor is delayed."
        )
    return ""


def _describe_highest_cost(curves: list[SweepCurve], subject: str) -> str:
    """Return a sentence on the costliest imperfection, which calls the estimator `subject`."""
    worst = max(curves, key=lambda curve: curve.cost or 0)
    imperfection, cost = STANDARD_IMPERFECTIONS[worst.key], worst.cost or 0
    if cost < _MIN_REPORTED_COST:
        return f"At its typical size, no imperfection costs {subject} a tenth more error."
    effect = "it diverges" if cost == np.inf else f"its error is {cost:.1f} times as large"
    return (
        f"What costs {subject} most is {imperfection.description} ({worst.key}): "
        f"at {imperfection.format_value(imperfection.typical_value)}, {effect}."
    )


def _describe_curve(curve: SweepCurve) -> str:
    """Return a sentence that says at which value the estimator first fails, if it does."""
    start = f"Over {curve.key}, {curve.estimator}"
    if curve.limit is not None:
        verdict = curve.points[curve.values.index(curve.limit)].verdict
        fails = "first diverges" if verdict == "diverged" else "is first overconfident"
        return f"{start} {fails} at {curve.limit}."
    if any(each.shown_verdict in VERDICTS for each in curve.points):
        text = f"{start} is never overconfident."
        return f"{text} {_INCONCLUSIVE_NOTE}" if _has_inconclusive_point(curve) else text
    return f"{start} gets no verdict."


def _describe_failed_motions(curve: SweepCurve) -> str:
    """Return a sentence that lists the values at which the body fell or had no feasible plan."""
    pairs = zip(curve.values, curve.points, strict=True)
    values = [str(value) for value, point in pairs if point.verdict in ("fell", "unreachable")]
    return f"The body failed the motion with {curve.key} at {', '.join(values)}." if values else ""


def sweep_table(result: SweepResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and a row for each curve of the standard sweep or else for each point."""
    if result.settings["standard"]:
        limits = ["passes up to", "fails at", "error doubles at"]
        headings = ["estimator", "imperfection", "typical size", "cost", *limits]
        rows = [_curve_row(curve) for curve in result.curves]
        points = [curve.plain for curve in result.curves]
    else:
        names = result.error_names
        error_headings = [QUANTITY_OF_ERROR[name].heading for name in names]
        headings = ["estimator", "value", *error_headings, "ANEES", "verdict"]
        rows = [
            [curve.estimator, f"{curve.key}={value}", *_point_cells(point, names)]
            for curve in result.curves
            for value, point in zip(curve.values, curve.points, strict=True)
        ]
        points = [point for curve in result.curves for point in curve.points]
    if any(not point.causal or point.delay_s for point in points):
        headings.append("delay s")
        for row, point in zip(rows, points, strict=True):
            row.append(format_number(point.delay_s, ".3g") if point.causal else "not causal")
    return headings, rows


def _point_cells(point: SweepPoint, error_names: list[str]) -> list[str]:
    """Format the named errors of a point, and then its ANEES and its verdict."""
    errors = [format_error_cell(name, point.error(name)) for name in error_names]
    return [*errors, format_number(point.anees, ".2f"), point.shown_verdict or "-"]


def _curve_row(curve: SweepCurve) -> list[str]:
    """Return the table row of one curve of the standard sweep.

    After the names, the row holds the imperfection's typical value, its cost, the last value that the
    estimator withstands, the first at which it fails, and the first at which its errors double.
    """
    imperfection = STANDARD_IMPERFECTIONS[curve.key]

    def cell(value: float | None) -> str:
        return "-" if value is None else imperfection.format_value(value)

    # A point without a verdict was not judged, so it does not count as withstood.
    first_failure = len(curve.values) if curve.limit is None else curve.values.index(curve.limit)
    withstood = [i for i in range(first_failure) if curve.points[i].shown_verdict in VERDICTS]
    last_withstood = cell(curve.values[withstood[-1]] if withstood else None)
    if withstood and curve.points[withstood[-1]].weak:
        last_withstood += " (inconclusive)"
    # If the estimator fails without this imperfection too, its first value is not the cause.
    fails_anyway = curve.reference.fails and first_failure == 0
    limit = "also without it" if fails_anyway else cell(curve.limit)
    limits = [last_withstood, limit, cell(curve.doubled)]
    typical, cost = cell(imperfection.typical_value), format_number(curve.cost, ".2f")
    return [curve.estimator, imperfection.description, typical, cost, *limits]
