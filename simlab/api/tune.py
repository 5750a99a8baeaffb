"""The function behind `simlab tune`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    check_toml_output,
    make_executor,
    reject_simulation_options,
    require_integer,
    warn_of_log_options,
)
from simlab.errors import InputError
from simlab.support.aliases import (
    RENAMED_TUNING_KEYS,
    tuning_with_both_spellings,
    with_both_spellings,
)
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.experiment import Experiment
    from simlab.experiments.realism import RealismLike
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.records.measurements import Measurements
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.tuning.objective import TuningCase
    from simlab.studies.tuning.result import TuningResult

    Source = ScenarioLike | Recording

RUN_LIMIT = 1000
_DEFAULT_RUNS = 16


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
    calibration: PathLike | None = None,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    runs: int = _DEFAULT_RUNS,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> TuningResult:
    """Fit an estimator's tuning on scenarios or logs, and validate it on held-out data.

    For a scenario, the held-out data are further noise draws. For a log, they are its last third.

    Args:
        sources: The scenarios, recordings and logs to fit on.
        estimators: The estimator to tune: a class, a `Program`, or a name as `-e` takes it.
        out: The tuning file to write.
        keys: The keys to fit, such as noise.gyroscope, stance.* or options.gain=0.1. The default is
            the noise densities and every option.
        by: The objective: likelihood, accuracy or innovations. The default is the first of these
            that the data allow.
        map: The log map, a TOML file that describes the columns or topics of the log.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        body: A built-in robot or human, or its file.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile of the scenarios, by name or file.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tuning: The tuning to start from, by name or file. The default is matched for simulated
            data, and hardware if there is a log.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        runs: The number of noise draws of each scenario to fit on. At least as many others are held
            out.
        seed: The seed of all random numbers.
        parameters: Values for the scenarios' parameters, by name.
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    import tomli_w

    from simlab.estimators.builtin_tunings import load_tuning, read_tuning_overrides
    from simlab.experiments.comparison import load_estimators_or_default
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.experiments.sources import is_scenario, open_source, source_display_name
    from simlab.experiments.unused_settings import warn_of_unused_simulation_settings
    from simlab.studies.tuning.keys import nest_dotted_keys, select_tuning_parameters
    from simlab.studies.tuning.tuner import fit_tuning
    from simlab.support.config import merge_tables

    source_list: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    runs = require_integer("runs", runs, 1, RUN_LIMIT)
    seed = require_integer("seed", seed, 0)
    if not source_list:
        raise InputError("give at least one scenario, recording or log.")
    if not any(is_scenario(source) for source in source_list):
        reject_simulation_options(parameters, sensors, realistic, engine, truth)
        if runs != _DEFAULT_RUNS:
            warn_of_no_effect("--runs", "a log has only the noise that was recorded")
    if all(is_scenario(source) for source in source_list):
        warn_of_log_options(map, calibration)
    check_toml_output(out, "a tuning", inputs=[map, body, sensors, calibration])

    data_by_name: dict[str, Experiment | Recording] = {}
    data: Experiment | Recording
    for number, source in enumerate(source_list, start=1):
        if is_scenario(source):
            request = SimulationRequest.from_arguments(
                source, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
            )
            specs = load_estimators_or_default(estimators, request.sensors.streams)
            name = request.scenario.name
            data = simulate_experiment(request.with_channels_for(specs), progress)
            warn_of_unused_simulation_settings(request, data, sensors)
        else:
            progress("Reading")
            name = source_display_name(source)
            data = open_source(source, map, body, calibration)
        # A repeated name, or the generic name of a `Recording` object, gets the source's number.
        needs_number = name in data_by_name or name == "recording"
        data_by_name[f"{name} {number}" if needs_number else name] = data

    # The first source determines the default estimator, and the starting values of the fit.
    first_source = next(iter(data_by_name.values()))
    spec = load_estimators_or_default(estimators, _measurements_of(first_source).streams)[0]
    if tuning and spec.tuning:
        warn_of_no_effect("--tuning", "the estimator has a tuning of its own")
    all_simulated = all(data.sensors for data in data_by_name.values())
    overrides, _ = read_tuning_overrides(spec.tuning or tuning, all_simulated)
    requested_keys = [keys] if isinstance(keys, str) else list(keys or ())
    start_tuning = load_tuning(overrides, first_source.sensors, spec.tuned_as)
    start_values = select_tuning_parameters(start_tuning, requested_keys, spec)
    # A value that is given as `key=value` also becomes part of the starting tuning.
    explicit_keys = {text.partition("=")[0].strip() for text in requested_keys if "=" in text}
    # A key may be given under its older name, so the current names are added.
    explicit_keys |= {RENAMED_TUNING_KEYS.get(key, key) for key in explicit_keys}
    explicit_values = {key: value for key, value in start_values.items() if key in explicit_keys}
    overrides = merge_tables(overrides, nest_dotted_keys(explicit_values))

    training, held_out = [], []
    for name, data in data_by_name.items():
        training_cases, held_out_cases = _split_cases(
            name, data, estimators, overrides, contact, runs
        )
        training += training_cases
        held_out += held_out_cases
    executor = make_executor(jobs, None)
    result = fit_tuning(overrides, start_values, training, held_out, by, seed, executor, progress)
    if out is not None:
        write_file(Path(out), tomli_w.dumps(result.tuning))
    fitted_keys = with_both_spellings(result.keys, RENAMED_TUNING_KEYS)
    return replace(result, tuning=tuning_with_both_spellings(result.tuning), keys=fitted_keys)


def _measurements_of(data: Experiment | Recording) -> Measurements:
    from simlab.experiments.experiment import Experiment

    return data.ideal_measurements if isinstance(data, Experiment) else data.measurements


def _split_cases(
    name: str,
    data: Experiment | Recording,
    estimators: EstimatorsLike | None,
    overrides: dict[str, Any],
    contact: DetectorLike | None,
    runs: int,
) -> tuple[list[TuningCase], list[TuningCase]]:
    """Split one source into the cases to fit on and the cases to hold out.

    `overrides` is the tuning that the fit starts from, as a table of changes to a built-in tuning.
    """
    from simlab.experiments.comparison import (
        Comparison,
        adapt_comparison_to_recording,
        load_estimators_or_default,
    )
    from simlab.experiments.experiment import Experiment
    from simlab.experiments.unused_settings import warn_of_unused_estimator_settings
    from simlab.studies.tuning.objective import split_log_cases, split_scenario_cases

    measurements = _measurements_of(data)
    specs = load_estimators_or_default(estimators, measurements.streams)
    if len(specs) > 1:
        raise InputError("tune fits one estimator at a time.")
    # The estimator's own tuning is removed, because `overrides` already includes it.
    specs = [replace(specs[0], tuning=None)]
    comparison = Comparison.from_arguments(specs, overrides, data.sensors, contact=contact)
    warn_of_unused_estimator_settings(comparison, None, contact)
    if isinstance(data, Experiment):
        comparison = comparison.for_measurements(measurements, name)
        return split_scenario_cases(name, comparison, data, runs)
    return split_log_cases(name, adapt_comparison_to_recording(comparison, data, name), data)
