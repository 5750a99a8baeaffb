"""Giving each estimator a tuning of its own before it is judged, by one search for all."""

from dataclasses import replace
from typing import Any

from simlab.estimators.tuning import TuningLike, read_tuning_overrides
from simlab.harness.registry import EstimatorSpec
from simlab.parallel.executor import Executor
from simlab.studies.comparison import Comparison
from simlab.studies.experiment import Experiment
from simlab.studies.tuning.cases import split_scenario_cases
from simlab.studies.tuning.fitting import fit_tuning
from simlab.studies.tuning.keys import contact_and_noise_parameters
from simlab.support.aliases import DOTTED_TUNING_KEYS, with_both_spellings
from simlab.support.progress import Progress, labelled_progress

_RUNS = 4
_OTHER_SEEDS = 2**63  # past any that a user can give


def tune_each_estimator(
    comparison: Comparison,
    tuning: TuningLike | None,
    experiment: Experiment,
    executor: Executor,
    progress: Progress,
) -> Comparison:
    """It is fitted on other noise over the same motion. `tuning` is where those without one start."""
    other, sensors = replace(experiment, seed=experiment.seed + _OTHER_SEEDS), experiment.sensors
    detector, fitted = comparison.settings["contact"], dict[str, dict[str, float]]()

    def tuned(candidate: EstimatorSpec) -> EstimatorSpec:
        start: dict[str, Any] = read_tuning_overrides(candidate.tuning or tuning, True)[0]
        alone = replace(comparison, candidates=[replace(candidate, tuning=None)])
        alone = alone.retuned(start, sensors)
        values = contact_and_noise_parameters(
            alone.tuning_of(candidate.name), detector, "suit" in candidate.needs
        )
        cases, shown = (
            split_scenario_cases("", alone, other, _RUNS),
            labelled_progress(f"Tuning {candidate.name}", progress),
        )
        found = fit_tuning(start, values, *cases, None, 0, executor, shown, quick=True)
        changed = {k: v.after for k, v in found.keys.items() if v.after != v.before}
        fitted[candidate.name] = with_both_spellings(changed, DOTTED_TUNING_KEYS)
        return replace(candidate, tuning=found.tuning)

    candidates = [tuned(each) for each in comparison.candidates]
    return replace(comparison, candidates=candidates, fitted=fitted).retuned(tuning, sensors)
