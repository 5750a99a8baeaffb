"""What an estimator can stand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import RUN_LIMIT, executor, output_folder, reported, whole
from simlab.api.command_line import command_line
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
    progress: Progress = no_progress,
) -> SweepResult:
    """Vary one thing at a time, and find what costs estimators most and where they fail.

    Each point is what `simlab run` gives with that value.

    Args:
        scenario: A built-in name, or a script.
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        vary: Values for parameters, options, or sensors' keys such as imu.latency_s. By default a
            standard list of imperfections.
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
        runs: How many times the sensors' noise is drawn at each point.
        seed: The seed of all randomness, which is the same at each point.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to reuse stored truth, and to store new truth.
        jobs: How many processes to use. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        out: A folder for the report, the figure and the tables.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.precompilation import compile_in_background
    from simlab.experiments.request import SimulationRequest, select_estimators_and_sensors
    from simlab.studies.monte_carlo import format_title
    from simlab.studies.sweep.imperfections import standard_sweep_values
    from simlab.studies.sweep.result import SweepResult
    from simlab.studies.sweep.runner import Sweep, validate_sweep_values
    from simlab.studies.tuning.tuner import tune_each_estimator

    runs, seed = whole("runs", runs, 1, RUN_LIMIT), whole("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
    )
    request, candidates = select_estimators_and_sensors(request, estimators, sensors is None)
    comparison = Comparison.from_arguments(candidates, tuning, request.sensors, contact=contact)
    study = Sweep(request, body, parameters or {}, comparison, tuning, runs)
    lists = validate_sweep_values(study, vary or {})
    workers, folder = executor(jobs, scheduler), output_folder(out)
    with compile_in_background(candidates, comparison.tuning, workers, progress):
        progress("Planning")
        made = study.prepare_experiment(request, progress)
    comparison = comparison.for_measurements(made.ideal_measurements, request.scenario.name)
    if tune:
        comparison = tune_each_estimator(comparison, tuning, made, workers, progress)
        # Only the tunings carry over: each point chooses its own contact detector.
        pairs = zip(candidates, comparison.candidates, strict=True)
        tuned = [replace(given, tuning=fitted.tuning) for given, fitted in pairs]
        study.comparison = replace(study.comparison, candidates=tuned)
    plain = study.evaluate_experiment(made, progress)
    if standard := not lists:
        lists = standard_sweep_values(comparison.needs, made.metadata["truth"] == "physics")
    curves = study.compute_curves(plain, lists, standard, workers, progress)
    settings = made.metadata | comparison.settings | {"sensors": made.sensors.name, "runs": runs}
    settings["standard"] = standard
    settings["command"] = command_line(
        ["sweep", scenario], candidates, parameters, body=body, truth=truth, sensors=sensors,
        realistic=realistic, engine=engine, tuning=tuning, tune=tune, contact=contact, runs=runs,
        seed=seed, vary=None if standard else lists,
    )  # fmt: skip
    return reported(
        SweepResult(f"Sweep of {format_title(settings)}", curves, settings), folder, progress
    )
