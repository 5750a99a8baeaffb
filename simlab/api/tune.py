"""Fitting an estimator's tuning."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import executor, output_folder, refuse_for_logs, whole
from simlab.errors import InputError
from simlab.support.aliases import (
    DOTTED_TUNING_KEYS,
    tuning_with_both_spellings,
    with_both_spellings,
)
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.tuning.result import TuningResult

    Source = ScenarioLike | Recording

RUN_LIMIT = 1000


@collect_warnings()
@ending_children()
def tune(
    sources: Source | Sequence[Source],
    estimators: EstimatorsLike | None = None,
    out: PathLike | None = None,
    *,
    keys: Sequence[str] | None = None,
    by: str | None = None,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    runs: int = 16,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> TuningResult:
    """Fit an estimator's tuning on scenarios or logs, and judge it on data that is held out.

    Of a scenario, other draws of the noise are held out, and of a log its last third.

    Args:
        sources: Scenarios, recordings and logs.
        estimators: The one estimator: a class, a `Program`, or a name as `-e` takes it.
        out: The tuning file to write.
        keys: What to fit, such as noise.gyroscope, stance.* or options.gain=0.1. By default the noise
            densities and every option.
        by: likelihood, accuracy or innovations. By default the first that the data allow.
        map: The TOML file that says what the logs hold.
        body: A built-in robot or human, or its file.
        truth: For a scenario: physics for a simulation, or ideal for kinematic playback.
        sensors: For a scenario: the sensor profile, by name or file.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        tuning: The tuning to start from, by name or file. By default matched on simulated data, and
            hardware if there is a log.
        contact: Where contact comes from: flags, wrenches, torques, kinematics, or your own class.
        runs: How many draws of a scenario's noise are fitted on. As many are held out.
        seed: The seed of all randomness.
        parameters: Values for the scenarios' parameters, by name.
        cache: Whether to reuse stored truth, and to store new truth.
        jobs: How many processes to use. By default one per core.
        progress: Called with the stage's name, the work done and the work in all.
    """
    import tomli_w

    from simlab.estimators.builtin_tunings import load_tuning, read_tuning_overrides
    from simlab.experiments.comparison import (
        Comparison,
        adapt_comparison_to_recording,
        load_estimators_or_default,
    )
    from simlab.experiments.experiment import Experiment, simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.experiments.sources import is_scenario, open_source, source_display_name
    from simlab.studies.tuning import objective
    from simlab.studies.tuning.keys import nest_dotted_keys, select_tuning_parameters
    from simlab.studies.tuning.tuner import fit_tuning
    from simlab.support.config import merge_tables

    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    runs, seed = whole("runs", runs, 1, RUN_LIMIT), whole("seed", seed, 0)
    if not listed:
        raise InputError("give at least one scenario, recording or log.")
    if not any(is_scenario(each) for each in listed):
        refuse_for_logs(parameters, sensors, realistic, engine)
    if out is not None:
        _check_target(Path(out), map, body, sensors)
    data: dict[str, Any] = {}
    found: Experiment | Recording
    for number, source in enumerate(listed, start=1):
        if is_scenario(source):
            request = SimulationRequest.from_arguments(
                source, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
            )
            request = request.with_channels_for(
                load_estimators_or_default(estimators, request.sensors.streams)
            )
            name, found = request.scenario.name, simulate_experiment(request, progress)
        else:
            progress("Reading")
            name, found = source_display_name(source), open_source(source, map, body)
        data[f"{name} {number}" if name in data or name == "recording" else name] = found

    first = next(iter(data.values()))
    present = (
        first.ideal_measurements if isinstance(first, Experiment) else first.measurements
    ).streams
    asked = load_estimators_or_default(estimators, present)[0]
    start = read_tuning_overrides(
        asked.tuning or tuning, all(each.sensors for each in data.values())
    )[0]
    wanted = [keys] if isinstance(keys, str) else list(keys or ())
    values = select_tuning_parameters(
        load_tuning(start, first.sensors, asked.tuned_as), wanted, "suit" in asked.needs
    )
    given = {each.partition("=")[0].strip() for each in wanted if "=" in each}
    given |= {DOTTED_TUNING_KEYS.get(key, key) for key in given}
    start = merge_tables(
        start, nest_dotted_keys({key: values[key] for key in values if key in given})
    )
    fitted: list[objective.TuningCase] = []
    held: list[objective.TuningCase] = []
    for name, each in data.items():
        streams = each.ideal_measurements if isinstance(each, Experiment) else each.measurements
        if len(candidates := load_estimators_or_default(estimators, streams.streams)) > 1:
            raise InputError("tune fits one estimator at a time.")
        candidates = [replace(candidates[0], tuning=None)]
        comparison = Comparison.from_arguments(candidates, start, each.sensors, contact=contact)
        if isinstance(each, Experiment):
            parts = objective.split_scenario_cases(
                name, comparison.for_measurements(streams, name), each, runs
            )
        else:
            parts = objective.split_log_cases(
                name, adapt_comparison_to_recording(comparison, each, name), each
            )
        fitted, held = fitted + parts[0], held + parts[1]
    tuned = fit_tuning(start, values, fitted, held, by, seed, executor(jobs, None), progress)
    if out is not None:
        write_file(Path(out), tomli_w.dumps(tuned.tuning))
    keys_found = with_both_spellings(tuned.keys, DOTTED_TUNING_KEYS)
    return replace(tuned, tuning=tuning_with_both_spellings(tuned.tuning), keys=keys_found)


def _check_target(out: Path, *inputs: Any) -> None:
    """Before the work starts, so that a bad path costs no time."""
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"{out}: a tuning is a TOML file; give a name that ends in .toml.")
    if any(
        isinstance(each, str | os.PathLike) and Path(each).resolve() == out.resolve()
        for each in inputs
    ):
        raise InputError(f"{out}: this is one of the inputs, and no tuning. Give another name.")
    output_folder(out.parent)
