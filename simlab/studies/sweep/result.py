"""The result of a sweep, and its summary in tables and sentences.

A sweep varies one parameter at a time. The standard sweep does so for a fixed list of hardware
imperfections, each of which has a typical ("usual") value. The cost of an imperfection is the factor
by which it increases the errors at that value. `plain` is the result with nothing varied.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.evaluation.scores import Score
from simlab.records.quantities import BASE_STATE, QUANTITY_OF_ERROR, list_error_names
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS
from simlab.summary.diagnosis import tuning_notes
from simlab.summary.tables import format_error_cell, format_number
from simlab.summary.text import PrintableResult, SummaryTable

# The JSON always has the keys of these errors, even for an estimator that provides other quantities.
_BASE_STATE_ERRORS = list_error_names(BASE_STATE)
# An internal delay must show in the first of these errors that an estimator has. They do not drift.
_ERRORS_WITHOUT_DRIFT = ("velocity_mps", "body_velocity_mps", "com_velocity_mps", "tilt_deg")
# A latency reveals a delay inside the estimator if it reduces the errors to this fraction.
_DELAY_ERROR_FACTOR = 0.9


@dataclass(frozen=True)
class SweepPoint:
    """The result of one estimator at one value of a parameter.

    Attributes:
        verdict: The verdict, or `fell` or `unreachable` if the body could not perform the motion.
        errors: The RMSE of each quantity that the estimator provides. By default these are the
            rotation (°), the position (m) and the velocity (m/s).
        anees: The ANEES of the total error.
        lag: The time by which the estimate lags ground truth (s), if that explains its error.
        weak: Whether there were too few runs for a conclusive pass.
        error_names: The names of `errors`, such as `position_m`.
    """

    verdict: str | None
    errors: tuple[float, ...] | None = None
    anees: float | None = None
    lag: float | None = None
    weak: bool = False
    error_names: tuple[str, ...] = _BASE_STATE_ERRORS

    @classmethod
    def of(cls, score: Score) -> "SweepPoint":
        """Summarise a score."""
        errors = score.provided_errors
        lag = next((each.size for each in score.patterns if each.cause == "lag"), None)
        anees = score.consistency.anees if score.consistency else None
        weak = score.shown_verdict == "inconclusive"
        return cls(score.verdict, tuple(errors.values()) or None, anees, lag, weak, tuple(errors))

    def error(self, name: str) -> float | None:
        """Return one RMSE, or None if this point does not have it.

        Args:
            name: A name such as `position_m`.
        """
        return dict(zip(self.error_names, self.errors or (), strict=False)).get(name)

    @property
    def fails(self) -> bool:
        """Whether the estimator is overconfident or diverged."""
        return self.verdict in ("overconfident", "diverged")

    def over(self, other: "SweepPoint") -> float:
        """Return the geometric mean of the ratios of these errors to another point's, or NaN."""
        if not (self.errors and other.errors):
            return np.nan
        # Adding 1e-12 keeps the ratios and their logarithms finite if an error is zero.
        ratios = np.add(self.errors, 1e-12) / np.add(other.errors, 1e-12)
        return float(np.exp(np.log(ratios).mean()))


@dataclass(frozen=True)
class SweepCurve:
    """The results of one estimator over the values of one parameter.

    Attributes:
        key: The name of the parameter.
        estimator: The estimator's name.
        values: The values that were tried.
        points: The result at each value.
        plain: The result with nothing varied.
        early: The results at negative latencies, which reveal a delay inside the estimator.
    """

    key: str
    estimator: str
    values: list[Any]
    points: list[SweepPoint]
    plain: SweepPoint
    early: dict[float, SweepPoint] = field(default_factory=dict)

    @property
    def limit(self) -> Any:
        """The first value at which the estimator is overconfident or diverges, or None."""
        pairs = zip(self.values, self.points, strict=True)
        return next((value for value, point in pairs if point.fails), None)

    @property
    def factors(self) -> list[float]:
        """The factor by which the errors grow at each value, relative to `plain`."""
        return [each.over(self.plain) for each in self.points]

    @property
    def doubled(self) -> Any:
        """The first value at which the errors have doubled, or None."""
        pairs = zip(self.values, self.factors, strict=True)
        return next((value for value, factor in pairs if factor >= 2), None)

    @property
    def own_delay(self) -> tuple[float, float] | None:
        """The estimator's internal delay on this stream (s) and the error factor it causes, or None."""
        if not (self.early and self.plain.errors):
            return None
        # A delay inside the estimator shows as errors that shrink when the stream's timestamps are
        # shifted. Drift can shrink by chance, so an error that does not drift must shrink too.
        names = self.plain.error_names
        steady = names.index(
            next((name for name in _ERRORS_WITHOUT_DRIFT if name in names), names[0])
        )
        max_steady_error = _DELAY_ERROR_FACTOR * self.plain.errors[steady]
        factors_and_latencies = [
            (point.over(self.plain), latency)
            for latency, point in [*self.early.items(), *zip(self.values, self.points, strict=True)]
            if point.errors and point.errors[steady] < max_steady_error
        ]
        factor, best_latency = min(factors_and_latencies, default=(1.0, 0.0))
        # If the errors are least with a stream that is early by d, the estimator delays it by d.
        return (-best_latency, 1 / factor) if factor < _DELAY_ERROR_FACTOR else None

    @property
    def usual(self) -> SweepPoint | None:
        """The point at the typical value of a standard imperfection, if it was tried."""
        imperfection = STANDARD_IMPERFECTIONS.get(self.key)
        value = imperfection.typical_value if imperfection else None
        return self.points[self.values.index(value)] if value and value in self.values else None

    @property
    def cost(self) -> float | None:
        """The error factor at the typical value. It is infinite if the estimator diverges."""
        if not (point := self.usual):
            return None
        factor = np.inf if point.verdict == "diverged" else point.over(self.plain)
        return None if np.isnan(factor) else factor

    def to_dict(self) -> dict[str, Any]:
        """Return the curve as plain data for JSON."""
        names = dict.fromkeys([*_BASE_STATE_ERRORS, *_error_names_of([self])])
        return {
            "key": self.key,
            "estimator": self.estimator,
            "values": self.values,
            **{name: [each.error(name) for each in self.points] for name in names},
            "anees": [each.anees for each in self.points],
            "verdicts": [each.verdict for each in self.points],
            "limit": self.limit,
            "doubled_at": self.doubled,
            "cost": None if self.cost == np.inf else self.cost,
            "own_delay_s": self.own_delay and self.own_delay[0],
        }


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
        return _error_names_of(self.curves)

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
        names = dict.fromkeys([*_BASE_STATE_ERRORS, *self.error_names])

        def row(estimator: str, key: str | None, value: Any, point: SweepPoint) -> dict[str, Any]:
            errors = {name: point.error(name) for name in names}
            scores = {"verdict": point.verdict, "anees": point.anees, **errors}
            return {"estimator": estimator, "key": key, "value": value, **scores}

        # Each estimator's result with nothing varied comes first, without a key or a value.
        plain = {curve.estimator: curve.plain for curve in self.curves}
        rows = [row(estimator, None, None, point) for estimator, point in plain.items()]
        for curve in self.curves:
            for value, point in zip(curve.values, curve.points, strict=True):
                rows.append(row(curve.estimator, curve.key, value, point))
        return self.settings | {"sweeps": [each.to_dict() for each in self.curves], "results": rows}


def _error_names_of(curves: list[SweepCurve]) -> list[str]:
    """Return the names of the errors that any point has, or those of the base state if none has any."""
    points = [point for curve in curves for point in (curve.plain, *curve.points) if point.errors]
    names = dict.fromkeys(name for point in points for name in point.error_names)
    return list(names or _BASE_STATE_ERRORS)


def sort_curves_by_cost(curves: list[SweepCurve]) -> list[SweepCurve]:
    """Sort one estimator's curves, with the costliest first.

    If the estimator delays a signal internally, the curve that shows this delay comes before all
    others, because that fault also matters on perfect hardware.
    """

    def delay_error_factor(curve: SweepCurve) -> float:
        _, factor = curve.own_delay or (0, 0)
        return factor

    # A delay on one stream also shows on the others, so only the strongest is put first.
    first = max(filter(delay_error_factor, curves), key=delay_error_factor, default=None)
    if not first:  # If the whole estimate lags, any latency adds to that, so a latency comes first.
        first = next((c for c in curves if c.plain.lag and c.key.endswith(".latency_s")), None)
    return sorted(curves, key=lambda curve: (curve is not first, -(curve.cost or 0)))


SWEEP_LEGEND = (
    "The cost is the factor on the errors at the usual size: the geometric mean over the quantities "
    "that the estimator provides. A filter fails where it is overconfident or diverges."
)
_INCONCLUSIVE_NOTE = "With so few runs, a pass is inconclusive."
_MIN_REPORTED_COST = 1.1  # A smaller error factor is not reported as a cost.


def summarise_sweep(result: SweepResult, name: str) -> str:
    """Summarise one estimator's sweep in a few sentences."""
    curves = result.of(name)
    if not result.settings["standard"]:
        failed_motions = filter(None, map(_describe_failed_motions, curves))
        return " ".join([*map(_describe_curve, curves), *failed_motions])
    plain = curves[0].plain
    if plain.verdict == "diverged":
        return f"{name} diverges with nothing varied. `simlab run` says why."
    # `sort_curves_by_cost` has put a curve that shows an internal delay first, if there is one.
    delay = _describe_internal_delay(curves[0])
    sentences = [delay, _describe_highest_cost(curves, "it" if delay else name)]
    if plain.fails:
        sentences.append("It is overconfident with nothing varied.")
    elif plain.verdict:
        failed_keys = [curve.key for curve in curves if curve.usual and curve.usual.fails]
        failed = ", ".join(STANDARD_IMPERFECTIONS[key].description for key in failed_keys)
        sentences.append(f"At usual sizes it fails on {failed or 'none'}.")
        if plain.weak:
            sentences.append(_INCONCLUSIVE_NOTE)
    return " ".join(filter(None, sentences))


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
    if lag := curve.plain.lag:
        return (
            f"{curve.estimator} has a delay of its own: its estimate is {1e3 * abs(lag):.0f} ms "
            f"{'late' if lag > 0 else 'early'} with nothing varied."
        )
    return ""


def _describe_highest_cost(curves: list[SweepCurve], subject: str) -> str:
    """Return a sentence on the costliest imperfection, which calls the estimator `subject`."""
    worst = max(curves, key=lambda curve: curve.cost or 0)
    imperfection, cost = STANDARD_IMPERFECTIONS[worst.key], worst.cost or 0
    if cost < _MIN_REPORTED_COST:
        return f"At its usual size, no imperfection costs {subject} a tenth more error."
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
    if any(each.anees for each in curve.points):
        text = f"{start} is never overconfident."
        return f"{text} {_INCONCLUSIVE_NOTE}" if curve.plain.weak else text
    return f"{start} gets no verdict."


def _describe_failed_motions(curve: SweepCurve) -> str:
    """Return a sentence that lists the values at which the body fell or had no feasible plan."""
    pairs = zip(curve.values, curve.points, strict=True)
    values = [str(value) for value, point in pairs if point.verdict in ("fell", "unreachable")]
    return f"The body failed the motion with {curve.key} at {', '.join(values)}." if values else ""


def sweep_table(result: SweepResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and a row for each curve of the standard sweep or else for each point."""
    if result.settings["standard"]:
        limits = ["stands", "fails at", "error doubles at"]
        headings = ["estimator", "imperfection", "usual", "cost", *limits]
        return headings, [_curve_row(curve) for curve in result.curves]
    names = result.error_names
    rows = [
        [curve.estimator, f"{curve.key}={value}", *_point_cells(point, names), point.verdict or "-"]
        for curve in result.curves
        for value, point in zip(curve.values, curve.points, strict=True)
    ]
    error_headings = [QUANTITY_OF_ERROR[name].heading for name in names]
    return ["estimator", "value", *error_headings, "ANEES", "verdict"], rows


def _point_cells(point: SweepPoint, error_names: list[str]) -> list[str]:
    """Format the named errors of a point, and then its ANEES."""
    errors = [format_error_cell(name, point.error(name)) for name in error_names]
    return [*errors, format_number(point.anees, ".2f")]


def _curve_row(curve: SweepCurve) -> list[str]:
    """Return the table row of one curve of the standard sweep.

    After the names, the row holds the imperfection's typical value, its cost, the last value that the
    estimator withstands, the first at which it fails, and the first at which its errors double.
    """
    imperfection = STANDARD_IMPERFECTIONS[curve.key]

    def cell(value: float | None) -> str:
        return "-" if value is None else imperfection.format_value(value)

    # A point without an ANEES was not judged, so it does not count as withstood.
    first_failure = len(curve.values) if curve.limit is None else curve.values.index(curve.limit)
    withstood = [curve.values[i] for i in range(first_failure) if curve.points[i].anees]
    limits = map(cell, (withstood[-1] if withstood else None, curve.limit, curve.doubled))
    typical, cost = cell(imperfection.typical_value), format_number(curve.cost, ".2f")
    return [curve.estimator, imperfection.description, typical, cost, *limits]
