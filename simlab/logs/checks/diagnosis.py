"""The one procedure by which simlab explains a disagreement between two sources in a log.

1. A `Comparison` measures the disagreement in each window of an excerpt.
2. Each of its candidate corrections is applied, and the disagreement is measured again.
3. A correction is advised only if it removes most of the disagreement, makes no other comparison
   worse, clearly beats the other candidates, and leaves those sources in agreement.
4. A disagreement that remains above its limit is reported without a cause.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from simlab.logs.checks.excerpt import Excerpt
from simlab.support.arrays import Array
from simlab.support.messages import join_first_words

_MAX_REMAINDER = 0.7  # A correction must remove half of the mean square, and so leave this RMS.
_DECISIVE_REMAINDER = 0.4
_MIN_LEAD = 1.3  # Every other explanation must leave this many times as much disagreement.
# A correction is rejected if it worsens a whole comparison, or one window, by these factors.
_MAX_WORSENING, _MAX_WINDOW_WORSENING = 1.25, 2.0
_SHORTLIST = 4
_MAX_CORRECTIONS = 6
_MAX_LISTED_PARTS = 6


def _ignore_empty_windows() -> AbstractContextManager[None]:
    """Silence NumPy's warnings about the statistics of a window without data, which are rightly NaN."""
    return warnings.catch_warnings(action="ignore", category=RuntimeWarning)


@dataclass(frozen=True)
class Correction:
    """A mistake that a log or its log map might have, and the change that undoes it.

    Attributes:
        stream: The stream that it changes.
        advice: The sentences that name the mistake and its remedy. A correction without advice is a
            control, such as discarding a channel. An explanation must beat it to be advised.
        apply: Returns a corrected copy of an excerpt.
        effect: A name that corrections share if they have the same effect on a comparison, as when
            one stream is delayed or the other advanced. The first is advised, unless the other
            comparisons clearly favour a later one.
        is_unit: Whether it changes a unit, or is the control of such a change. Values of an
            implausible size can agree with other streams by chance, so their correction only has
            to keep those comparisons within their limits.
    """

    stream: str
    advice: str
    apply: Callable[[Excerpt], Excerpt]
    effect: str = ""
    is_unit: bool = False

    def followed_by(self, other: "Correction") -> "Correction":
        """Return the correction that applies this one and then another of the same stream."""
        advice = f"{self.advice} {other.advice}"
        return Correction(
            self.stream, advice, lambda each: other.apply(self.apply(each)), self.effect
        )


@dataclass(frozen=True, eq=False)
class Comparison:
    """A way to measure the disagreement between two sources, or between a sensor and the body model.

    Attributes:
        measure: Returns the disagreement, shape (windows,) or (windows, parts), or NaN where it
            cannot be measured. The parts are, for example, the joints or the feet. One number, or
            one row, stands for all windows.
        streams: The streams that it needs.
        noise: The disagreement of a good log. It is added in quadrature to every value, so that
            removing less than this does not count as an improvement.
        limit: The largest disagreement that is not reported. It is infinite if the disagreement is
            a fitted time offset, which is reported only with its correction.
        finding: A sentence that states the disagreement, with the fields `value` and `parts`.
        corrections: The functions that yield the candidate corrections.
        part_names: Returns the names of the parts.
        hint: What else the user might consider, if no correction explains the disagreement.
        min_duration_s: How long each stream must be. By default, this is one slow stride, because
            most comparisons need both feet to be in stance, or the accelerations to average out.
        pools_windows: Whether one value is computed from all windows together. Corrections must then
            be tried on all of them, because the body may stand still in any single window.
    """

    measure: Callable[[Excerpt], Array]
    streams: tuple[str, ...]
    noise: float
    limit: float
    finding: str
    corrections: Sequence[Callable[[Excerpt], Iterable[Correction]]] = ()
    part_names: Callable[[Excerpt], Sequence[str]] = lambda _: [""]
    hint: str = ""
    min_duration_s: float = 1.5
    pools_windows: bool = False

    @property
    def is_fitted(self) -> bool:
        """Whether the disagreement is the size of a fitted correction, and not a residual."""
        return math.isinf(self.limit)

    def values(self, excerpt: Excerpt) -> Array:
        """Return the disagreement, shape (windows, parts)."""

        def measure() -> Array:
            with _ignore_empty_windows():
                values = np.atleast_1d(self.measure(excerpt))
            rows = values.reshape(len(values), -1)
            return np.broadcast_to(rows, (len(excerpt.time), rows.shape[1]))

        return excerpt.compute_once(self.measure, measure)

    def remainder(self, before: Excerpt, after: Excerpt) -> float:
        """Return the fraction of the RMS disagreement that a correction leaves."""
        old, new = self.values(before), self.values(after)
        new = np.where(np.isnan(new), old, new)  # Making it unmeasurable is no improvement.
        measured = np.isfinite(old)
        squares = [np.sum(values[measured] ** 2 + self.noise**2) for values in (new, old)]
        return float(np.sqrt(squares[0] / squares[1])) if measured.any() else 1.0

    def applies_to(self, excerpt: Excerpt) -> bool:
        """Return whether the log has all the streams that this comparison needs, for long enough."""
        streams = [excerpt[name] for name in self.streams]
        return all(each and each.time[-1] - each.time[0] >= self.min_duration_s for each in streams)

    def is_violated(self, excerpt: Excerpt) -> bool:
        """Return whether the disagreement exceeds the limit in any window."""
        return bool((self.values(excerpt) > self.limit).any())

    def is_harmed(self, before: Excerpt, after: Excerpt) -> bool:
        """Return whether a correction clearly increases the disagreement where there was little."""
        old, new = self.values(before), self.values(after)
        if (np.isnan(old) & (new > self.limit)).any():
            return True
        # The parts are judged together, because a swap moves a part's usual error to another part.
        squares = (
            np.where(np.isnan(old + new), 0, values**2) + self.noise**2 for values in (old, new)
        )
        old_rms, new_rms = (np.sqrt(each.mean(axis=1)) for each in squares)
        had_agreed = ~(old > self.limit).any(axis=1)
        if (had_agreed & (new_rms > _MAX_WINDOW_WORSENING * old_rms)).any():
            return True
        return not self.is_violated(before) and self.remainder(before, after) > _MAX_WORSENING

    def describe(self, excerpt: Excerpt, with_time: bool = True) -> str:
        """State the largest disagreement and its parts, and its time unless it lasts throughout."""
        values = np.nan_to_num(self.values(excerpt), nan=-np.inf)
        is_large = values > min(self.limit, 0.5 * values.max())
        names = np.array(self.part_names(excerpt))[is_large.any(axis=0)].tolist()
        parts = join_first_words(names, _MAX_LISTED_PARTS, "others")
        finding = self.finding.format(value=values.max(), parts=parts)
        affected = is_large.any(axis=1)
        if affected.all() or not with_time:
            return finding
        start, end = excerpt.time[np.argmax(affected), [0, -1]]
        return f"{finding} This is first seen between t = {start:.0f} and {end:.0f} s."


@dataclass(frozen=True)
class Diagnosis:
    """A disagreement between `streams`, with its `correction` if one has passed the tests."""

    message: str
    streams: tuple[str, ...]
    correction: Correction | None = None


def diagnose(
    excerpt: Excerpt, comparisons: Iterable[Comparison]
) -> tuple[list[Diagnosis], Excerpt]:
    """Run the comparisons whose streams the log has.

    Returns:
        The diagnoses, and the excerpt with the advised corrections. Of several unexplained
        disagreements that share a stream, only the first in the order of `comparisons` is returned.
    """
    applicable = [each for each in comparisons if each.applies_to(excerpt)]
    # A log may have several mistakes, so each correction is applied before the next is sought.
    steps, corrected = [], excerpt
    for _ in range(_MAX_CORRECTIONS):
        with _ignore_empty_windows():
            step = _find_correction(corrected, applicable)
        if step is None:
            break
        comparison, correction = step
        steps.append((comparison, correction, corrected))
        corrected = _apply_once(correction, corrected)
    remaining = [set(each.streams) for each in applicable if each.is_violated(corrected)]
    diagnoses = []
    for comparison, correction, before in steps:
        # A correction that leaves much behind is trusted only if its stream then agrees with all.
        is_decisive = comparison.remainder(before, corrected) < _DECISIVE_REMAINDER
        if not any(
            streams <= set(comparison.streams) or (correction.stream in streams and not is_decisive)
            for streams in remaining
        ):
            message = f"{comparison.describe(before, with_time=False)} {correction.advice}"
            diagnoses.append(Diagnosis(message, comparison.streams, correction))
            excerpt = _apply_once(correction, excerpt)
    suspected: set[str] = set()
    for comparison in applicable:
        if suspected.isdisjoint(comparison.streams) and comparison.is_violated(excerpt):
            suspected.update(comparison.streams)
            message = comparison.describe(excerpt)
            if comparison.corrections:
                message += " No correction that simlab tried explains this."
            diagnoses.append(Diagnosis(f"{message} {comparison.hint}".rstrip(), comparison.streams))
    return diagnoses, excerpt


def _find_correction(
    excerpt: Excerpt, comparisons: list[Comparison]
) -> tuple[Comparison, Correction] | None:
    """Return the correction that reduces all disagreements most, among those that can be advised."""
    proposed = (
        each for comparison in comparisons for each in _shortlist_corrections(excerpt, comparison)
    )
    # The dictionary's keys remove the candidates that several comparisons have proposed.
    candidates = {each.advice or each: each for each in proposed}.values()
    totals = {each: _total_remainder(excerpt, comparisons, each) for each in candidates}
    totals = {correction: total for correction, total in totals.items() if total < 1}
    winners, undecided = [], set()
    for comparison in comparisons:
        if ranked := _rank_explanations(excerpt, comparison, totals):
            first, *others = ranked
            if first.advice and all(totals[other] > _MIN_LEAD * totals[first] for other in others):
                winners.append((comparison, first))
            else:
                undecided.update(ranked)
    winners = [(comparison, first) for comparison, first in winners if first not in undecided]
    best = min(winners, key=lambda winner: totals[winner[1]], default=None)
    return best if best and totals[best[1]] < _MAX_REMAINDER else None


def _total_remainder(
    excerpt: Excerpt, comparisons: list[Comparison], correction: Correction
) -> float:
    """Return the product of all comparisons' remainders after a correction, or 1 if it is no help."""
    trial = _apply_once(correction, excerpt)
    affected = [each for each in comparisons if correction.stream in each.streams]
    # A fitted time offset is always removed by its own correction, so it is no evidence alone. Nor is
    # it evidence against one, which may only have uncovered a second time offset.
    residuals = [each for each in affected if not each.is_fitted]
    is_implausible = any(
        each.streams == (correction.stream,) and each.is_violated(excerpt) for each in residuals
    )
    if correction.is_unit and is_implausible:
        residuals = [
            each
            for each in residuals
            if each.is_violated(trial) or each.remainder(excerpt, trial) < 1
        ]
    if any(each.is_harmed(excerpt, trial) for each in residuals):
        return 1.0
    total = math.prod(each.remainder(excerpt, trial) for each in residuals)
    if not total < 1:
        return 1.0
    fitted = (each.remainder(excerpt, trial) for each in affected if each.is_fitted)
    return total * math.prod(min(remainder, 1) for remainder in fitted)


def _rank_explanations(
    excerpt: Excerpt, comparison: Comparison, totals: dict[Correction, float]
) -> list[Correction]:
    """Return the corrections that remove most of a disagreement, one for each effect and best first."""
    by_effect: dict[object, Correction] = {}
    for correction, total in totals.items():
        is_relevant = comparison.corrections and correction.stream in comparison.streams
        if (
            is_relevant
            and comparison.remainder(excerpt, _apply_once(correction, excerpt)) <= _MAX_REMAINDER
        ):
            earlier = by_effect.setdefault(correction.effect or correction, correction)
            if _MIN_LEAD * total < totals[earlier]:
                by_effect[correction.effect] = correction
    return sorted(by_effect.values(), key=totals.__getitem__)


def _apply_once(correction: Correction, excerpt: Excerpt) -> Excerpt:
    """Apply a correction. Several comparisons try the same ones, and so share the result."""
    return excerpt.compute_once(correction.advice or correction, lambda: correction.apply(excerpt))


def _shortlist_corrections(excerpt: Excerpt, comparison: Comparison) -> list[Correction]:
    """Try every candidate on the window that disagrees most, and return the best in their order."""
    if not comparison.corrections:
        return []
    disagreement = np.nan_to_num(comparison.values(excerpt)).max(axis=1)
    if disagreement.max() <= comparison.noise:
        return []
    candidates = [each for generate in comparison.corrections for each in generate(excerpt)]
    if len(candidates) <= _SHORTLIST:
        return candidates
    window = excerpt if comparison.pools_windows else excerpt.window(int(np.argmax(disagreement)))
    remainders = np.array(
        [comparison.remainder(window, _apply_once(each, window)) for each in candidates]
    )
    best = np.argsort(remainders, kind="stable")[:_SHORTLIST]
    chosen = [candidates[index] for index in sorted(best) if remainders[index] < _MAX_REMAINDER]
    if not chosen:
        return []
    # The controls always compete, however many similar candidates rank above them.
    return chosen + [each for each in candidates if not each.advice and each not in chosen]
