"""The points and curves of a sweep, and the cost of each imperfection.

A sweep varies one parameter at a time. The standard sweep does so for a fixed list of hardware
imperfections, each of which has a typical ("usual") value. The cost of an imperfection is the factor
by which it increases the errors at that value, relative to its absence. `plain` is the result with
nothing varied.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.evaluation.scores import Score
from simlab.evaluation.verdict import is_failure
from simlab.records.quantities import BASE_STATE, list_error_names
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS

# The JSON always has the keys of these errors, even for an estimator that provides other quantities.
BASE_STATE_ERRORS = list_error_names(BASE_STATE)
# An internal delay must show in the first of these errors that an estimator has. They do not drift.
_ERRORS_WITHOUT_DRIFT = ("velocity_mps", "body_velocity_mps", "com_velocity_mps", "tilt_deg")
# A latency reveals a delay inside the estimator if it reduces the errors to this fraction.
_DELAY_ERROR_FACTOR = 0.9


@dataclass(frozen=True)
class SweepPoint:
    """The result of one estimator at one value of a parameter.

    Attributes:
        verdict: The verdict, or `fell` or `unreachable` if the body could not perform the motion,
            or `error` if the point could not be computed. It is `consistent` also if there were too
            few runs for a conclusive pass.
        errors: The RMSE of each quantity that the estimator provides. By default these are the
            rotation (°), the position (m) and the velocity (m/s).
        anees: The ANEES of the total error.
        lag: The time by which the estimate lags ground truth (s), if that explains its error.
        weak: Whether there were too few runs for a conclusive pass.
        error_names: The names of `errors`, such as `position_m`.
        conclusive: Whether there were enough runs to detect a covariance that is wrong by a factor
            of two.
        nis_verdict: The verdict of the NIS test, if the ground truth has none of the quantities.
        causal: Whether the estimator is causal. A smoother that sees the whole run is not.
        delay_s: The delay with which the estimator returns its estimates (s), if it is known.
        reason: Why the point could not be computed, if the verdict is `error`.
    """

    verdict: str | None
    errors: tuple[float, ...] | None = None
    anees: float | None = None
    lag: float | None = None
    weak: bool = False
    error_names: tuple[str, ...] = BASE_STATE_ERRORS
    conclusive: bool = False
    nis_verdict: str | None = None
    causal: bool = True
    delay_s: float | None = 0.0
    reason: str | None = None

    @classmethod
    def of(cls, score: Score) -> "SweepPoint":
        """Summarise a score."""
        errors = score.provided_errors
        lag = next((each.size for each in score.patterns if each.cause == "lag"), None)
        anees = score.consistency.anees if score.consistency else None
        return cls(
            verdict=score.verdict,
            errors=tuple(errors.values()) or None,
            anees=anees,
            lag=lag,
            weak=score.shown_verdict == "inconclusive",
            error_names=tuple(errors),
            conclusive=bool(score.consistency and score.consistency.conclusive),
            nis_verdict=None if score.has_full_ground_truth else score.shown_verdict,
            causal=score.causal,
            delay_s=score.delay_s,
        )

    @property
    def shown_verdict(self) -> str | None:
        """The verdict that tables show. It is the `shown_verdict` of the same score in `run`."""
        return "inconclusive" if self.weak else self.verdict or self.nis_verdict

    def error(self, name: str) -> float | None:
        """Return one RMSE, or None if this point does not have it.

        Args:
            name: A name such as `position_m`.
        """
        return dict(zip(self.error_names, self.errors or (), strict=False)).get(name)

    @property
    def fails(self) -> bool:
        """Whether the estimator is overconfident or diverged."""
        return is_failure(self.shown_verdict, allow_conservative=True)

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
        absent: The result without this imperfection, if the unvaried simulation already has it.
        unfiltered: The same curve without the IMUs' low-pass filters, if the sensors have any. Their
            delay would otherwise be taken for a delay inside the estimator.
    """

    key: str
    estimator: str
    values: list[Any]
    points: list[SweepPoint]
    plain: SweepPoint
    early: dict[float, SweepPoint] = field(default_factory=dict)
    absent: SweepPoint | None = None
    unfiltered: "SweepCurve | None" = None

    @property
    def reference(self) -> SweepPoint:
        """The result to which costs are relative, which is the one without this imperfection."""
        return self.absent or self.plain

    @property
    def own_lag(self) -> float | None:
        """The estimate's lag without any sensor delay (s). It is None unless a latency is varied."""
        return (self.unfiltered or self).reference.lag if self.key.endswith(".latency_s") else None

    @property
    def limit(self) -> Any:
        """The first value at which the estimator is overconfident or diverges, or None."""
        pairs = zip(self.values, self.points, strict=True)
        return next((value for value, point in pairs if point.fails), None)

    @property
    def factors(self) -> list[float]:
        """The factor by which the errors grow at each value, relative to `reference`."""
        return [each.over(self.reference) for each in self.points]

    @property
    def doubled(self) -> Any:
        """The first value at which the errors have doubled, or None."""
        pairs = zip(self.values, self.factors, strict=True)
        return next((value for value, factor in pairs if factor >= 2), None)

    @property
    def own_delay(self) -> tuple[float, float] | None:
        """The estimator's internal delay on this stream (s) and the error factor it causes, or None."""
        if self.unfiltered:
            return self.unfiltered.own_delay
        reference = self.reference
        if not (self.early and reference.errors):
            return None
        # A delay inside the estimator shows as errors that shrink when the stream's timestamps are
        # shifted. Drift can shrink by chance, so an error that does not drift must shrink too.
        names = reference.error_names
        steady_name = next((name for name in _ERRORS_WITHOUT_DRIFT if name in names), names[0])
        steady = names.index(steady_name)
        max_steady_error = _DELAY_ERROR_FACTOR * reference.errors[steady]
        factors_and_latencies = [
            (point.over(reference), latency)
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
        factor = np.inf if point.verdict == "diverged" else point.over(self.reference)
        return None if np.isnan(factor) else factor

    def to_dict(self) -> dict[str, Any]:
        """Return the curve as plain data for JSON."""
        names = dict.fromkeys([*BASE_STATE_ERRORS, *list_curve_errors([self])])
        return {
            "key": self.key,
            "estimator": self.estimator,
            "values": self.values,
            **{name: [each.error(name) for each in self.points] for name in names},
            "anees": [each.anees for each in self.points],
            "verdicts": [each.verdict for each in self.points],
            "conclusive": [each.conclusive for each in self.points],
            "limit": self.limit,
            "doubled_at": self.doubled,
            "cost": None if self.cost == np.inf else self.cost,
            "own_delay_s": self.own_delay and self.own_delay[0],
        }


def list_curve_errors(curves: list[SweepCurve]) -> list[str]:
    """Return the names of the errors that any point has, or those of the base state if none has any."""
    points = [point for curve in curves for point in (curve.plain, *curve.points) if point.errors]
    names = dict.fromkeys(name for point in points for name in point.error_names)
    return list(names or BASE_STATE_ERRORS)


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
        first = next((curve for curve in curves if curve.own_lag), None)
    return sorted(curves, key=lambda curve: (curve is not first, -(curve.cost or 0)))
