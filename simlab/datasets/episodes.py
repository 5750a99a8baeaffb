"""Draw the episodes of a dataset specification, and simulate them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.human import HumanSubject
from simlab.bodies.loader import build_human_body
from simlab.datasets.distributions import Distribution, choose
from simlab.datasets.specification import BodyEntry, Specification
from simlab.errors import FallError, SimlabError, UnreachableError
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.formats.recording import serialise_recording
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import override_sensor_spec
from simlab.support.arrays import Array
from simlab.support.config import merge_tables, nest_value, validate
from simlab.support.scripts import describe_exception
from simlab.support.seeds import random_stream

_EPISODES_PER_BLOCK = 4096  # Changing this number would change the episodes of existing datasets.


@dataclass(frozen=True)
class Episode:
    """The random choices of one episode.

    Attributes:
        index: The episode's number.
        scenario: The index of its scenario in the specification.
        body: The index of its body in the specification.
        seed: The seed of its simulation.
        values: All drawn parameter values, by dotted name.
        split: The split that it belongs to, once `simlab.datasets.splits` has assigned one.
    """

    index: int
    scenario: int
    body: int
    seed: int
    values: dict[str, Any]
    split: str = ""


@dataclass(frozen=True)
class EpisodeResult:
    """The outcome of simulating an episode.

    Attributes:
        status: `ok`, `fell`, `unreachable`, `error` or `crashed`.
        reason: The error message. An `ok` episode has none, unless its body fell and did not get up.
        duration: The simulated time (s).
        recordings: The content of one recording file for each draw of the noise.
    """

    status: str
    reason: str = ""
    duration: float = 0.0
    recordings: tuple[bytes, ...] = ()


def recording_path(episode: int, draw: int) -> str:
    """Return the path of a recording, relative to the dataset's folder."""
    return f"episodes/{episode // 1000:04d}/{episode:07d}-{draw}.h5"


def draw_episodes(spec: Specification, count: int) -> Iterator[Episode]:
    """Yield the first `count` episodes, without splits. None depends on how many follow it."""
    for first in range(0, count, _EPISODES_PER_BLOCK):
        yield from _draw_block(spec, first)[: count - first]


def _draw_block(spec: Specification, first: int) -> list[Episode]:
    """Draw the block of episodes that starts at index `first`.

    Each quantity has its own random stream, so adding a parameter does not change the others.
    Values are drawn for every scenario and body, and each episode takes those of its own.
    """

    @cache
    def uniform(name: str) -> Array:
        return random_stream(spec.seed, "dataset", first, name).random(_EPISODES_PER_BLOCK)

    def draw_values(distributions: dict[str, Distribution]) -> dict[str, list[Any]]:
        """Return each parameter's value for every episode of the block."""
        return {
            name: distribution.quantiles(uniform(f"value of {name}"))
            for name, distribution in distributions.items()
        }

    scenarios = choose([entry.weight for entry in spec.scenarios], uniform("scenario")).tolist()
    body_choices_by_scenario = [
        choose([spec.bodies[body].weight for body in entry.bodies], uniform("body"))
        for entry in spec.scenarios
    ]
    scenario_values = [draw_values(entry.drawn) for entry in spec.scenarios]
    body_values = [draw_values(entry.drawn) for entry in spec.bodies]
    sensor_values = draw_values(spec.sensors)
    seeds = (uniform("seed") * 2**48).astype(np.int64).tolist()
    episodes = []
    for row, scenario in enumerate(scenarios):
        body = spec.scenarios[scenario].bodies[body_choices_by_scenario[scenario][row]]
        columns = scenario_values[scenario] | body_values[body] | sensor_values
        values = {name: column[row] for name, column in columns.items()}
        episodes.append(Episode(first + row, scenario, body, seeds[row], values))
    return episodes


def partition_values(
    values: dict[str, Any],
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Separate drawn values into the scenario's, the human's and the sensors' parameters."""
    parameters: dict[str, Any] = {}
    tables: dict[str, Any] = {"body": {}, "sensors": {}}
    for name, value in values.items():
        if "." in name and name.partition(".")[0] in tables:
            tables = merge_tables(tables, nest_value(name.split("."), value))
        else:
            parameters[name] = value
    return parameters, tables["body"], tables["sensors"]


def validate_episode(
    spec: Specification, episode: Episode
) -> tuple[dict[str, Any], HumanSubject | None, SensorSpec]:
    """Validate an episode's values, and return its scenario parameters, its subject and its sensors."""
    parameters, human, overrides = partition_values(episode.values)
    entry: BodyEntry = spec.bodies[episode.body]
    # This is called only for its checks of the parameters.
    spec.scenarios[episode.scenario].scenario.parameters(parameters)
    subject = None if entry.body else validate(HumanSubject, human, f"body {entry.name}")
    sensors = override_sensor_spec(entry.sensors, overrides, "sensor_parameters")
    return parameters, subject, sensors


def build_episode_request(spec: Specification, episode: Episode) -> SimulationRequest:
    """Return the simulation request of an episode."""
    parameters, subject, sensors = validate_episode(spec, episode)
    entry = spec.bodies[episode.body]
    body = build_human_body(subject, entry.name) if subject else entry.body
    scenario = spec.scenarios[episode.scenario].scenario
    return SimulationRequest.from_arguments(
        scenario,
        body,
        spec.truth,
        sensors,
        parameters,
        episode.seed,
        spec.realistic,
        spec.engine,
        cache=False,
    )


def simulate_episode(spec: Specification, episode: Episode) -> EpisodeResult:
    """Simulate an episode and serialise its recordings. This runs on a worker and writes no file."""
    try:
        experiment = simulate_experiment(build_episode_request(spec, episode))
        first_recording = experiment.sample_recording(0)
        # In a compact dataset, the later draws refer to the first file for their ground truth.
        first_name = Path(recording_path(episode.index, 0)).name
        shared = (first_name, first_recording) if spec.compact else None
        files = [serialise_recording(first_recording, spec.compact)]
        for draw in range(1, spec.draws):
            recording = experiment.sample_recording(draw)
            files.append(serialise_recording(recording, spec.compact, shared))
    except (FallError, UnreachableError) as error:
        return EpisodeResult("fell" if isinstance(error, FallError) else "unreachable", str(error))
    except SimlabError as error:
        return EpisodeResult("error", str(error))
    except Exception as error:  # A cause such as a lack of memory may be gone on the next attempt.
        return EpisodeResult("crashed", describe_exception(error))
    falls = experiment.metadata.get("falls")
    reason = "the body did not get up" if falls and falls[-1]["recovery_time"] is None else ""
    return EpisodeResult("ok", reason, float(experiment.truth.time[-1]), tuple(files))
