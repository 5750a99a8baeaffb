"""The function behind `simlab run`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    finish_study,
    make_executor,
    make_output_folder,
    require_integer,
    save_program_input,
)
from simlab.api.command_line import add_view_command, format_command_line
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.experiments.result import Result
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike


@collect_warnings()
@ending_children()
def run(
    scenario: ScenarioLike,
    estimators: EstimatorsLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    tune: bool = False,
    contact: DetectorLike | None = None,
    in_loop: bool = False,
    runs: int = 20,
    seed: int = 0,
    first_run: int = 0,
    parameters: Mapping[str, Any] | None = None,
    error_side: str = "left",
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    gui: bool = False,
    video: PathLike | None = None,
    save_input: PathLike | None = None,
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> Result:
    """Simulate a scenario, run estimators on it, and score their accuracy and consistency.

    Args:
        scenario: The name of a built-in scenario, or a scenario script.
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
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
        in_loop: Close the control loop through the estimator. Each run is then simulated
            separately.
        runs: The number of Monte Carlo runs, each of which draws new sensor noise.
        seed: The seed of all random numbers.
        first_run: The index of the first run, which is the one that the figures show.
        parameters: Values for the scenario's parameters, by name.
        error_side: Whether ATE and RPE use the left-invariant error (body axes) or the
            right-invariant one (world axes).
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the report, figures and tables.
        gui: Show the simulation live in PyBullet's window.
        video: A GIF file to which the simulation is rendered. This needs no display.
        save_input: A file in which to save an external program's input for one run, for replay in a
            debugger.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.request import SimulationRequest, select_estimators_and_sensors
    from simlab.experiments.unused_settings import (
        warn_of_unused_estimator_settings,
        warn_of_unused_scoring_settings,
        warn_of_unused_simulation_settings,
    )
    from simlab.studies.closed_loop import prepare_closed_loop, run_closed_loop
    from simlab.studies.failure_causes.search import add_failure_causes
    from simlab.studies.failure_causes.trial import Trial
    from simlab.studies.monte_carlo import run_monte_carlo

    seed = require_integer("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario, body, truth, sensors, parameters, seed, realistic, engine,
        cache=cache, gui=gui, video=video,
    )  # fmt: skip
    request, specs = select_estimators_and_sensors(request, estimators, sensors is None)
    comparison = Comparison.from_arguments(specs, tuning, request.sensors, error_side, contact)
    runs = require_integer("runs", runs, 1, RUN_LIMIT)
    first_run = require_integer("first_run", first_run, 0, RUN_LIMIT)
    executor = make_executor(jobs, scheduler)
    folder = make_output_folder(out, figure_format)
    save_program_input(save_input, specs, runs)
    if in_loop:
        request = prepare_closed_loop(request, specs)

    with compile_in_background(specs, comparison.tuning, executor, progress):
        experiment = simulate_experiment(request, progress)
        if folder:
            # Matplotlib is slow to import, so use the time in which the filters are compiling.
            import_module("simlab.report.folder")
    warn_of_unused_simulation_settings(request, experiment, sensors)
    # In the loop, the controller also reads the forces of the contact detector.
    warn_of_unused_estimator_settings(comparison, tuning, None if in_loop else contact)
    source = f"{request.scenario.name} with the sensor profile {request.sensors.name}"
    comparison = comparison.for_measurements(experiment.ideal_measurements, source)
    if tune:
        from simlab.studies.tuning.tuner import tune_each_estimator

        comparison = tune_each_estimator(comparison, tuning, experiment, executor, progress)

    run_indices = range(first_run, first_run + runs)
    if in_loop:
        result = run_closed_loop(request, experiment, comparison, run_indices, executor, progress)
    else:
        result = run_monte_carlo(experiment, comparison, run_indices, executor, progress)
        study = Trial(experiment, comparison, run_indices, executor, progress)
        result = add_failure_causes(result, study)
    warn_of_unused_scoring_settings(result.scores, error_side)
    options: dict[str, Any] = {
        "body": body, "truth": truth, "sensors": sensors, "tuning": tuning, "tune": tune,
        "contact": contact, "in_loop": in_loop,
    }  # fmt: skip
    world: dict[str, Any] = {"realistic": realistic, "engine": engine}
    result.settings["command"] = format_command_line(
        ["run", scenario], specs, parameters, **options, runs=runs, seed=seed, first_run=first_run,
        error_side=error_side, **world,
    )  # fmt: skip
    scores = [
        add_view_command(result[spec.name], spec, scenario, parameters, **options, **world)
        for spec in specs
    ]
    return finish_study(replace(result, scores=scores), folder, figure_format, progress)
