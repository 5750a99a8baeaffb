"""The function behind `simlab run`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    executor,
    output_folder,
    reported,
    save_programs_input,
    whole,
)
from simlab.api.command_line import command_line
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
    progress: Progress = no_progress,
) -> Result:
    """Simulate a scenario and judge estimators on it.

    Args:
        scenario: A built-in name, or a script.
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        body: A built-in robot or human, or its file. By default the scenario's own.
        truth: physics for a simulation, or ideal for kinematic playback.
        sensors: The sensor profile, by name or file. By default icub, and suit for a human.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. By default matched.
        tune: First fit each estimator's contact and noise keys, on other seeds.
        contact: Where contact comes from: flags, wrenches, torques, kinematics, or your own class.
            By default the first of these that the streams allow.
        in_loop: Simulate each run anew, with the controller acting on the estimate and the sensors.
        runs: How many times the sensors' noise is drawn.
        seed: The seed of all randomness.
        first_run: The number of the first run, which is the one that the figures show.
        parameters: Values for the scenario's parameters, by name.
        error_side: The invariance of ATE and RPE: left or right.
        cache: Whether to reuse stored truth, and to store new truth.
        jobs: How many processes to use. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        out: A folder for the report, figures and tables.
        gui: Show the simulation live in PyBullet's window.
        video: A GIF file to render the simulation to, with no screen.
        save_input: A file for all that a program reads in one run, to feed it under a debugger.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.request import SimulationRequest, select_estimators_and_sensors
    from simlab.studies import closed_loop as closed
    from simlab.studies.monte_carlo import run_monte_carlo

    seed = whole("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario,
        body,
        truth,
        sensors,
        parameters,
        seed,
        realistic,
        engine,
        cache=cache,
        gui=gui,
        video=video,
    )
    request, candidates = select_estimators_and_sensors(request, estimators, sensors is None)
    comparison = Comparison.from_arguments(candidates, tuning, request.sensors, error_side, contact)
    runs, first = whole("runs", runs, 1, RUN_LIMIT), whole("first_run", first_run, 0, RUN_LIMIT)
    workers, folder = executor(jobs, scheduler), output_folder(out)
    save_programs_input(save_input, candidates, runs)
    if in_loop:
        request = closed.prepare_closed_loop(request)
    with compile_in_background(candidates, comparison.tuning, workers, progress):
        experiment = simulate_experiment(request, progress)
        if folder:
            import_module("simlab.report.folder")  # while a first run waits for the compiler
    source = f"{request.scenario.name} with the sensor profile {request.sensors.name}"
    comparison = comparison.for_measurements(experiment.ideal_measurements, source)
    if tune:
        from simlab.studies.tuning.tuner import tune_each_estimator

        comparison = tune_each_estimator(comparison, tuning, experiment, workers, progress)
    study = partial(closed.run_closed_loop, request) if in_loop else run_monte_carlo
    result = study(experiment, comparison, range(first, first + runs), workers, progress)
    result.settings["command"] = command_line(
        ["run", scenario], candidates, parameters, body=body, truth=truth, sensors=sensors,
        tuning=tuning, tune=tune, contact=contact, in_loop=in_loop, runs=runs, seed=seed,
        first_run=first_run, error_side=error_side, realistic=realistic, engine=engine,
    )  # fmt: skip
    return reported(result, folder, progress)
