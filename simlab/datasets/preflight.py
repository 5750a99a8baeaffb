"""Validate a whole specification before any simulation, and estimate its cost."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from simlab.datasets.episodes import Episode, build_episode_request, validate_episode
from simlab.datasets.log_episodes import LogEpisode, assign_log_splits
from simlab.datasets.specification import Specification
from simlab.datasets.splits import plan_splits, warn_of_unbalanced_splits
from simlab.errors import InputError, ScenarioError
from simlab.experiments.experiment import simulate_experiment
from simlab.formats.recording_layout import iter_stored_arrays
from simlab.simulation.scenario import load_scenario

Pair = tuple[int, int]  # These are the indices of a scenario and of a body.
_EXAMPLES_PER_PAIR = 2  # This many episodes of each pair are planned to estimate their duration.
_FILE_OVERHEAD_BYTES = 60_000
# A compact file has these fractions of the full size, for the first draw and for each further one.
_COMPACT_FIRST_DRAW_SIZE = 0.37
_COMPACT_LATER_DRAW_SIZE = 0.14


def check(spec: Specification, legacy: bool = False) -> dict[Pair, tuple[int, list[Episode]]]:
    """Raise an input error unless every value that can be drawn is valid.

    Each parameter is validated at its extremes while all others are at their medians. A warning is
    given if the planned splits are unbalanced. `legacy` selects the rule for the splits of a dataset
    with format version 1 or 2.

    Returns:
        For each pair of a scenario and a body, the number of its episodes and the first few.
    """
    counts: Counter[Pair] = Counter()
    examples: dict[Pair, list[Episode]] = defaultdict(list)
    drawn_ranges: dict[Pair, dict[str, list[float]]] = defaultdict(dict)
    split_counts: Counter[tuple[str, str]] = Counter()
    for episode in plan_splits(spec, spec.episodes, legacy):
        split_counts[episode.split, spec.scenarios[episode.scenario].scenario.name] += 1
        pair = (episode.scenario, episode.body)
        counts[pair] += 1
        if counts[pair] <= _EXAMPLES_PER_PAIR:
            examples[pair].append(episode)
        for name, value in episode.values.items():
            if isinstance(value, float):
                low, high = drawn_ranges[pair].get(name, (value, value))
                drawn_ranges[pair][name] = [min(low, value), max(high, value)]
    for index, entry in enumerate(spec.scenarios):
        for body in entry.bodies:
            try:
                _validate_extremes(spec, index, body, drawn_ranges[index, body])
            except InputError as error:
                raise InputError(f"{spec.source}: {error}") from error
    warn_of_unbalanced_splits(spec, split_counts)
    return {pair: (count, examples[pair]) for pair, count in counts.items()}


def _validate_extremes(
    spec: Specification, scenario: int, body: int, drawn_ranges: dict[str, list[float]]
) -> None:
    """Validate each parameter at its extremes, with all other parameters at their medians.

    `scenario` and `body` are indices into the specification. `drawn_ranges` holds the least and the
    greatest value that was drawn for each parameter of this pair.
    """
    distributions = spec.scenarios[scenario].drawn | spec.bodies[body].drawn | spec.sensors
    medians = {name: d.quantiles(np.array([0.5]))[0] for name, d in distributions.items()}
    median_episode = Episode(index=0, scenario=scenario, body=body, seed=0, values=medians)
    for name, distribution in distributions.items():
        for value in distribution.extremes(drawn_ranges.get(name, [])):
            validate_episode(spec, replace(median_episode, values=medians | {name: value}))
    with suppress(ScenarioError):  # Such an error would fail only some episodes.
        build_episode_request(spec, median_episode).build_scene()


def estimate(spec: Specification, legacy: bool = False) -> dict[str, Any]:
    """Estimate the size of a dataset and the time to generate it.

    This plans a few episodes of each kind, and times one second of simulated standing. The sizes of
    the splits follow from the parameters alone, so comparing the simulated motions may change them.
    """
    compact_size = _COMPACT_FIRST_DRAW_SIZE + _COMPACT_LATER_DRAW_SIZE * (spec.draws - 1)
    full_files_per_episode = compact_size if spec.compact else spec.draws
    simulated_s = total_bytes = core_s = 0.0
    for count, examples in check(spec, legacy).values():
        requests = [build_episode_request(spec, episode) for episode in examples]
        durations_s = []
        start = perf_counter()
        for request in requests:
            with suppress(ScenarioError):
                durations_s.append(request.build_scene().seconds)
        planning_s = (perf_counter() - start) / len(requests)
        mean_duration_s = float(np.mean(durations_s or [0]))
        standing = replace(
            requests[0], scenario=load_scenario("standing"), parameters={"duration": 1.0}
        )
        # A short first run loads the libraries, so that the second one can be timed.
        simulate_experiment(replace(standing, parameters={"duration": 0.1}))
        start = perf_counter()
        recording = simulate_experiment(standing).sample_recording(0)
        bytes_per_second = sum(values.nbytes for *_, values in iter_stored_arrays(recording))
        # Physics also settles for half a second, so the timed run simulated 1.5 s instead of 1 s.
        cost_per_second = (perf_counter() - start) / (1.5 if spec.truth == "physics" else 1)
        file_bytes = mean_duration_s * bytes_per_second + _FILE_OVERHEAD_BYTES
        simulated_s += count * mean_duration_s
        total_bytes += count * full_files_per_episode * file_bytes
        core_s += count * (planning_s + mean_duration_s * cost_per_second)
    return {
        "episodes": spec.episodes,
        "recordings": spec.episodes * spec.draws,
        "splits": dict(
            Counter(episode.split for episode in plan_splits(spec, spec.episodes, legacy))
        ),
        "estimated_simulated_s": round(simulated_s),
        "estimated_bytes": round(total_bytes),
        "estimated_core_s": round(core_s),
    }


def add_logs_to_estimate(
    estimated: dict[str, Any],
    spec: Specification,
    logs: Sequence[LogEpisode],
    stored_splits: Mapping[str, str],
) -> dict[str, Any]:
    """Add the logs to the result of `estimate`. `stored_splits` has those that are assigned already."""
    if not logs:
        return estimated
    log_splits = Counter(assign_log_splits(spec, stored_splits).values())
    log_bytes = sum(log.file.stat().st_size for log in logs)
    return estimated | {
        "episodes": estimated["episodes"] + len(logs),
        "recordings": estimated["recordings"] + len(logs),
        "splits": dict(Counter(estimated["splits"]) + log_splits),
        "log_splits": dict(log_splits),
        "estimated_bytes": estimated["estimated_bytes"] + log_bytes,
    }
