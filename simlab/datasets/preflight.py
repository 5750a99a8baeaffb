"""Checking a whole specification before any work, and estimating what it will cost."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from simlab.datasets.episodes import Episode, build_episode_request, checked, draw_episodes
from simlab.datasets.specification import Specification
from simlab.errors import InputError, ScenarioError
from simlab.experiments.experiment import simulate_experiment
from simlab.formats.recording import iter_stored_arrays
from simlab.simulation.scenario import load_scenario
from simlab.support.messages import warn

Pair = tuple[int, int]  # a scenario and a body
_PROBES = 2  # episodes of each pair that are planned, but not simulated
_FILE_OVERHEAD = 60_000  # bytes
_COMPACT = (0.37, 0.14)  # of the size, for the first draw and for each other


def check(spec: Specification) -> dict[Pair, tuple[int, list[Episode]]]:
    """Raises `InputError` unless every value that can be drawn is valid.

    Returns, for each pair of a scenario and a body, its number of episodes and the first few.
    """
    counts: Counter[Pair] = Counter()
    examples: dict[Pair, list[Episode]] = defaultdict(list)
    spans: dict[tuple[Pair, str], list[float]] = {}
    held: dict[str, set[str]] = defaultdict(set)
    for episode in draw_episodes(spec, spec.episodes):
        held[episode.split].add(spec.scenarios[episode.scenario].scenario.name)
        counts[pair := (episode.scenario, episode.body)] += 1
        examples[pair] += [episode] * (counts[pair] <= _PROBES)
        for name, value in episode.values.items():
            if isinstance(value, float):
                low, high = spans.get((pair, name), (value, value))
                spans[pair, name] = [min(low, value), max(high, value)]
    for split, own in held.items():
        if lacking := sorted(set().union(*held.values()) - own):
            warn(
                f"{spec.source}: the split {split} has no episode of {', '.join(lacking)}, which "
                "another has. Episodes of one motion share a split: vary it, or make more."
            )
    for index, entry in enumerate(spec.scenarios):
        for body in entry.bodies:
            drawn = entry.drawn | spec.bodies[body].drawn | spec.sensors
            middle = Episode(
                0, index, body, 0, {k: v.quantiles(np.array([0.5]))[0] for k, v in drawn.items()}
            )
            try:
                for name, distribution in drawn.items():
                    for value in distribution.extremes(spans.get(((index, body), name), [])):
                        checked(spec, replace(middle, values=middle.values | {name: value}))
                with suppress(ScenarioError):  # which would only be one failed episode
                    build_episode_request(spec, middle).build_scene()
            except InputError as error:
                raise InputError(f"{spec.source}: {error}") from error
    return {pair: (count, examples[pair]) for pair, count in counts.items()}


def estimate(spec: Specification) -> dict[str, Any]:
    """From planning a few episodes of each kind, and simulating a second of standing."""
    seconds = size = work = 0.0
    for count, examples in check(spec).values():
        requests = [build_episode_request(spec, each) for each in examples]
        lengths = []
        start = perf_counter()
        for request in requests:
            with suppress(ScenarioError):
                lengths.append(request.build_scene().seconds)
        planning, length = (perf_counter() - start) / len(requests), float(np.mean(lengths or [0]))
        still = replace(
            requests[0], scenario=load_scenario("standing"), parameters={"duration": 1.0}
        )
        simulate_experiment(replace(still, parameters={"duration": 0.1}))  # loads the libraries
        start, recording = perf_counter(), simulate_experiment(still).sample_recording(0)
        rate = sum(values.nbytes for *_, values in iter_stored_arrays(recording))
        seconds += count * length
        files = _COMPACT[0] + _COMPACT[1] * (spec.draws - 1) if spec.compact else spec.draws
        size += count * files * (length * rate + _FILE_OVERHEAD)
        # Physics also settles for half a second.
        work += count * (
            planning + length * (perf_counter() - start) / (1.5 if spec.truth == "physics" else 1)
        )
    return {
        "episodes": spec.episodes,
        "recordings": spec.episodes * spec.draws,
        "splits": dict(Counter(each.split for each in draw_episodes(spec, spec.episodes))),
        "estimated_simulated_s": round(seconds),
        "estimated_bytes": round(size),
        "estimated_core_s": round(work),
    }
