"""The result of a sweep, and its summary in tables and sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.evaluation.scores import Score
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS
from simlab.summary.diagnosis import tuning_notes
from simlab.summary.tables import format_number
from simlab.summary.text import PrintableResult, SummaryTable

SWEEP_ERROR_NAMES = ("rotation_deg", "position_m", "velocity_mps")
# A latency reveals a delay inside the estimator if it reduces the errors to this fraction.
_DELAY_ERROR_FACTOR = 0.9


@dataclass(frozen=True)
class SweepPoint:
    """The result of one estimator at one value of a parameter.

    Attributes:
        verdict: The verdict, or `fell` or `unreachable` if the body could not perform the motion.
        errors: The RMSEs of rotation (°), position (m) and velocity (m/s).
        anees: The ANEES of the total error.
        lag: The time by which the estimate lags ground truth (s), if that explains its error.
        weak: Whether there were too few runs for a conclusive pass.
    """

    verdict: str | None
    errors: tuple[float, ...] | None = None
    anees: float | None = None
    lag: float | None = None
    weak: bool = False

    @classmethod
    def of(cls, score: Score) -> "SweepPoint":
        """Summarise a score."""
        errors = tuple(score.ate[name] for name in SWEEP_ERROR_NAMES) if score.ate else None
        lag = next((each.size for each in score.patterns if each.cause == "lag"), None)
        anees = score.consistency.anees if score.consistency else None
        return cls(score.verdict, errors, anees, lag, score.shown_verdict == "inconclusive")

    @property
    def fails(self) -> bool:
        """Whether the estimator is overconfident or diverged."""
        return self.verdict in ("overconfident", "diverged")

    def over(self, other: "SweepPoint") -> float:
        """Return the geometric mean of the ratios of these errors to another point's, or NaN."""
        if not (self.errors and other.errors):
            return np.nan
        # Adding 1e-12 keeps the ratios and their logarithms finite if an error is zero.
        return float(
            np.exp(np.log(np.add(self.errors, 1e-12) / np.add(other.errors, 1e-12)).mean())
        )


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
        # Drift can shrink by chance, so the velocity error, which varies less, must shrink too.
        factors_and_latencies = [
            (point.over(self.plain), value)
            for value, point in [*self.early.items(), *zip(self.values, self.points, strict=True)]
            if point.errors and point.errors[2] < _DELAY_ERROR_FACTOR * self.plain.errors[2]
        ]
        factor, best_latency = min(factors_and_latencies, default=(1.0, 0.0))
        # If the errors are least with a stream that is early by d, the estimator delays it by d.
        return (-best_latency, 1 / factor) if factor < _DELAY_ERROR_FACTOR else None

    @property
    def usual(self) -> SweepPoint | None:
        """The point at the typical value of a standard imperfection, if it was tried."""
        value = (
            STANDARD_IMPERFECTIONS[self.key].typical_value
            if self.key in STANDARD_IMPERFECTIONS
            else None
        )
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
        errors = zip(*(each.errors or (None,) * 3 for each in self.points), strict=True)
        return {
            "key": self.key,
            "estimator": self.estimator,
            "values": self.values,
            **dict(zip(SWEEP_ERROR_NAMES, map(list, errors), strict=True)),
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
        plain = {each.estimator: each.plain for each in self.curves}
        points: list[tuple[str, Any, Any, SweepPoint]] = [
            (name, None, None, point) for name, point in plain.items()
        ]
        for each in self.curves:
            points += [
                (each.estimator, each.key, *pair)
                for pair in zip(each.values, each.points, strict=True)
            ]
        rows = [
            {"estimator": name, "key": key, "value": value, "verdict": p.verdict, "anees": p.anees}
            | dict(zip(SWEEP_ERROR_NAMES, p.errors or (None,) * 3, strict=True))
            for name, key, value, p in points
        ]
        return self.settings | {"sweeps": [each.to_dict() for each in self.curves], "results": rows}


def sort_curves_by_cost(curves: list[SweepCurve]) -> list[SweepCurve]:
    """Sort one estimator's curves, with the costliest first.

    A delay inside the estimator comes before all others, because it also matters on perfect hardware.
    """
    delayed_curves = [each for each in curves if each.own_delay]
    # A delay on one stream also shows on the others, so only the strongest is singled out.
    worst = max(delayed_curves, key=lambda each: (each.own_delay or (0, 0))[1], default=None)
    if not worst:  # A lag of the whole estimate adds to any latency.
        worst = next((c for c in curves if c.plain.lag and c.key.endswith(".latency_s")), None)
    return sorted(curves, key=lambda each: (each is not worst, -(each.cost or 0)))


SWEEP_LEGEND = (
    "The cost is the factor on the errors at the usual size: the geometric mean over rotation, "
    "position and velocity. A filter fails where it is overconfident or diverges."
)
_INCONCLUSIVE_NOTE = "With so few runs, a pass is inconclusive."
_MIN_REPORTED_COST = 1.1  # A smaller error factor is not reported as a cost.


def summarise_sweep(result: SweepResult, name: str) -> str:
    """Summarise one estimator's sweep in a few sentences."""
    curves = result.of(name)
    if not result.settings["standard"]:
        return " ".join(
            [*map(_describe_curve, curves), *filter(None, map(_describe_failed_motions, curves))]
        )
    # `sort_curves_by_cost` has put a curve that shows an internal delay first, if there is one.
    first, sentences = curves[0], []
    if first.plain.verdict == "diverged":
        return f"{name} diverges with nothing varied. `simlab run` says why."
    # `delay` holds the delay (s) and the factor by which it increases the errors.
    if delay := first.own_delay:
        stream = first.key.partition(".")[0].replace("imu", "IMU")
        sentences.append(
            f"{name} has a delay of its own on the {stream}: it does best when that stream is "
            f"{1e3 * abs(delay[0]):g} ms {'early' if delay[0] > 0 else 'late'}, and its error is "
            f"{delay[1]:.1f} times as large when it is on time."
        )
    elif first.plain.lag:
        lag = first.plain.lag
        sentences.append(
            f"{name} has a delay of its own: its estimate is {1e3 * abs(lag):.0f} ms "
            f"{'late' if lag > 0 else 'early'} with nothing varied."
        )
    worst = max(curves, key=lambda each: each.cost or 0)
    imperfection, who = STANDARD_IMPERFECTIONS[worst.key], "it" if sentences else name
    if (worst.cost or 0) < _MIN_REPORTED_COST:
        sentences.append(f"At its usual size, no imperfection costs {who} a tenth more error.")
    else:
        what = (
            "it diverges"
            if worst.cost == np.inf
            else f"its error is {worst.cost:.1f} times as large"
        )
        sentences.append(
            f"What costs {who} most is {imperfection.description} ({worst.key}): "
            f"at {imperfection.format_value(imperfection.typical_value)}, {what}."
        )
    if first.plain.fails:
        sentences.append("It is overconfident with nothing varied.")
    elif first.plain.verdict:
        failed = [
            STANDARD_IMPERFECTIONS[c.key].description for c in curves if c.usual and c.usual.fails
        ]
        sentences.append(f"At usual sizes it fails on {', '.join(failed) or 'none'}.")
        if first.plain.weak:
            sentences.append(_INCONCLUSIVE_NOTE)
    return " ".join(sentences)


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
    pairs = zip(curve.values, curve.points, strict=True)
    lost = [str(value) for value, point in pairs if point.verdict in ("fell", "unreachable")]
    return f"The body failed the motion with {curve.key} at {', '.join(lost)}." if lost else ""


def sweep_table(result: SweepResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and a row for each curve of the standard sweep or else for each point."""
    if result.settings["standard"]:
        headings = [
            "estimator",
            "imperfection",
            "usual",
            "cost",
            "stands",
            "fails at",
            "error doubles at",
        ]
        return headings, [*map(_curve_row, result.curves)]
    rows = [
        [curve.estimator, f"{curve.key}={value}", *_point_cells(point), point.verdict or "-"]
        for curve in result.curves
        for value, point in zip(curve.values, curve.points, strict=True)
    ]
    return ["estimator", "value", "rot °", "pos m", "vel m/s", "ANEES", "verdict"], rows


def _point_cells(point: SweepPoint) -> list[str]:
    values = [*(point.errors or (None,) * 3), point.anees]
    return [format_number(*each) for each in zip(values, (".3f", ".4f", ".4f", ".2f"), strict=True)]


def _curve_row(curve: SweepCurve) -> list[str]:
    """Return the table row of one curve of the standard sweep."""
    kind = STANDARD_IMPERFECTIONS[curve.key]
    # The column "stands" shows the last value before the first failure that has an ANEES.
    end = len(curve.values) if curve.limit is None else curve.values.index(curve.limit)
    passed = [v for v, p in zip(curve.values[:end], curve.points, strict=False) if p.anees]
    amounts = (kind.typical_value, passed[-1] if passed else None, curve.limit, curve.doubled)
    usual, *limits = ("-" if each is None else kind.format_value(each) for each in amounts)
    return [curve.estimator, kind.description, usual, format_number(curve.cost, ".2f"), *limits]
