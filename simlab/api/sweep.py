"""The function behind `simlab sweep`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    finish_study,
    make_executor,
    make_output_folder,
    require_integer,
)
from simlab.api.command_line import format_command_line
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.sweep.result import SweepResult


@collect_warnings()
@ending_children()
def sweep(
    scenario: ScenarioLike,
    estimators: EstimatorsLike | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    tune: bool = False,
    contact: DetectorLike | None = None,
    runs: int = 20,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> SweepResult:
    """Vary one imperfection at a time, and find which ones matter to each estimator.

    Each point of the sweep has the same result as `simlab run` with that value.

    Args:
        scenario: The name of a built-in scenario, or a scenario script.
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        vary: The values to try for scenario parameters, scenario options, or sensor keys such as
            imu.latency_s. The default is a standard list of imperfections.
        body: A built-in robot or human, or its file. The default is the scenario's own body.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile, by name or file. The default is icub for a robot and suit for a
            human.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. The default is matched.
        tune: Before scoring, fit each estimator's noise and contact keys on other seeds.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        runs: The number of Monte Carlo runs at each point.
        seed: The seed of all random numbers. Every point uses the same seed.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the report, the figure and the tables.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.request import SimulationRequest, select_estimators_and_sensors
    from simlab.experiments.unused_settings import (
        warn_of_unused_estimator_settings,
        warn_of_unused_simulation_settings,
    )
    from simlab.studies.monte_carlo import format_title
    from simlab.studies.sweep.imperfections import standard_sweep_values
    from simlab.studies.sweep.result import SweepResult
    from simlab.studies.sweep.runner import (
        Sweep,
        validate_sweep_values,
        warn_of_keys_without_effect,
    )
    from simlab.studies.tuning.tuner import tune_each_estimator
    from simlab.summary.notes import inconclusive_note, scope_notes

    runs = require_integer("runs", runs, 1, RUN_LIMIT)
    seed = require_integer("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
    )
    request, specs = select_estimators_and_sensors(request, estimators, sensors is None)
    comparison = Comparison.from_arguments(specs, tuning, request.sensors, contact=contact)
    study = Sweep(request, body, parameters or {}, comparison, tuning, runs)
    swept_values = validate_sweep_values(study, vary or {})
    executor = make_executor(jobs, scheduler)
    folder = make_output_folder(out, figure_format)

    with compile_in_background(specs, comparison.tuning, executor, progress):
        progress("Planning")
        experiment = study.prepare_experiment(request, progress)
    warn_of_unused_simulation_settings(request, experiment, sensors)
    warn_of_unused_estimator_settings(comparison, tuning, contact)
    comparison = comparison.for_measurements(experiment.ideal_measurements, request.scenario.name)
    if tune:
        comparison = tune_each_estimator(comparison, tuning, experiment, executor, progress)
        # Keep only the fitted tunings, because each point chooses its own contact detector.
        pairs = zip(specs, comparison.candidates, strict=True)
        tuned = [replace(spec, tuning=fitted.tuning) for spec, fitted in pairs]
        study.comparison = replace(study.comparison, candidates=tuned)

    baseline = study.score(experiment, study.comparison, progress)
    uses_standard_values = not swept_values
    if uses_standard_values:
        uses_physics = experiment.metadata["truth"] == "physics"
        swept_values = standard_sweep_values(comparison.needs, uses_physics)
    curves = study.compute_curves(
        experiment, baseline, swept_values, uses_standard_values, executor, progress
    )
    if not uses_standard_values:
        warn_of_keys_without_effect(curves)

    settings = experiment.metadata | comparison.settings
    settings |= {"sensors": experiment.sensors.name, "runs": runs, "standard": uses_standard_values}
    notes = [*settings.get("notes", ()), *scope_notes(baseline), inconclusive_note(baseline)]
    if any(notes):
        settings["notes"] = list(filter(None, notes))
    settings["command"] = format_command_line(
        ["sweep", scenario], specs, parameters, body=body, truth=truth, sensors=sensors,
        realistic=realistic, engine=engine, tuning=tuning, tune=tune, contact=contact, runs=runs,
        seed=seed, vary=None if uses_standard_values else swept_values,
    )  # fmt: skip
    result = SweepResult(f"Sweep of {format_title(settings)}", curves, settings)
    return finish_study(result, folder, figure_format, progress)
