"""The errors of an estimator in each phase of support: on the feet, in flight, and on other links."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simlab.records.truth import Truth
from simlab.support.arrays import Array

SUPPORT_PHASES = ("feet", "flight", "other_links")
# The phases are reported only if the body is off its feet, or on other links, for this fraction of
# the time. An ordinary walk has a few such samples, for example while the body settles at the start.
_MIN_FRACTION_OFF_FEET = 0.02


@dataclass(frozen=True)
class PhaseScore:
    """The errors of an estimator in one phase of support, over all runs.

    Attributes:
        duration_s: The mean time that a run spends in the phase.
        errors: The RMSE of every absolute error in the phase, by names such as `velocity_mps`.
        position_growth_m: How much the length of the position error grows during the phase, on average
            over the runs. It is negative if the estimator corrects an error from an earlier phase.
        anees: The ANEES in the phase, if there is a covariance. It is not tested.
    """

    duration_s: float
    errors: dict[str, float]
    position_growth_m: float | None
    anees: float | None


def find_support_phases(truth: Truth) -> Array | None:
    """Return each sample's index in `SUPPORT_PHASES`, or None if the ground truth has no contacts."""
    if truth.contact is None:
        return None
    phases = np.where(truth.contact.any(axis=1), 0, SUPPORT_PHASES.index("flight"))
    phases[truth.on_other_links] = SUPPORT_PHASES.index("other_links")
    return phases


class PhaseSums:
    """Sums over the runs of one estimator, from which its `PhaseScore` in each phase follows."""

    def __init__(self) -> None:
        self._runs = 0
        self._seconds, self._samples = np.zeros((2, len(SUPPORT_PHASES)))
        self._position_growths: list[Array] = []
        # For each error and for NEES, this holds the sum and the number of samples in each phase.
        self._sums: dict[str, Array] = {}

    def add(
        self,
        time: Array,
        phases: Array,
        squared_errors: Mapping[str, Array],
        nees: Array | None,
    ) -> None:
        """Add one run, given its squared errors and its NEES per degree of freedom at each time."""

        def sum_by_phase(values: Array) -> Array:
            return np.bincount(phases, values, len(SUPPORT_PHASES))

        counts = sum_by_phase(np.ones(len(time)))
        self._runs += 1
        self._samples += counts
        self._seconds += sum_by_phase(np.diff(time, prepend=time[0]))
        if "position_m" in squared_errors:
            lengths = np.sqrt(squared_errors["position_m"])
            self._position_growths.append(sum_by_phase(np.diff(lengths, prepend=lengths[0])))
        series = dict(squared_errors) | ({} if nees is None else {"nees": nees})
        for name, values in series.items():
            self._sums[name] = self._sums.get(name, 0.0) + np.array([sum_by_phase(values), counts])

    def scores(self) -> dict[str, PhaseScore]:
        """Return the score of each phase that occurred, or nothing if the body kept to its feet."""
        if self._samples[1:].sum() <= _MIN_FRACTION_OFF_FEET * self._samples.sum():
            return {}
        growth = np.mean(self._position_growths, axis=0) if self._position_growths else None
        scores = {}
        for phase in np.flatnonzero(self._samples):
            means = {
                name: float(totals[phase] / counts[phase])
                for name, (totals, counts) in self._sums.items()
                if counts[phase]
            }
            anees = means.pop("nees", None)
            scores[SUPPORT_PHASES[phase]] = PhaseScore(
                duration_s=float(self._seconds[phase] / self._runs),
                errors={name: mean**0.5 for name, mean in means.items()},
                position_growth_m=None if growth is None else float(growth[phase]),
                anees=anees,
            )
        return scores
