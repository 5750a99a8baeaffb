"""Judging estimators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    RUN_LIMIT,
    executor,
    output_folder,
    refuse_for_logs,
    reported,
    save_programs_input,
    whole,
)
from simlab.api.reproducing import command_line
from simlab.support.children import ending_children
from simlab.support.notices import collect_warnings
from simlab.support.places import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loading import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.tuning import TuningLike
    from simlab.harness.detecting import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.catalogue import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.convergence import ConvergenceResult
    from simlab.studies.realism import RealismLike
    from simlab.studies.result import Result

TRIAL_LIMIT = 10_000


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
    from simlab.studies import in_loop as closed
    from simlab.studies.comparison import Comparison
    from simlab.studies.compiling import compile_in_background
    from simlab.studies.experiment import simulate_experiment
    from simlab.studies.monte_carlo import run_monte_carlo
    from simlab.studies.request import SimulationRequest, select_estimators_and_sensors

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
        from simlab.studies.tuning.each import tune_each_estimator

        comparison = tune_each_estimator(comparison, tuning, experiment, workers, progress)
    study = partial(closed.run_closed_loop, request) if in_loop else run_monte_carlo
    result = study(experiment, comparison, range(first, first + runs), workers, progress)
    result.settings["command"] = command_line(
        ["run", scenario], candidates, parameters, body=body, truth=truth, sensors=sensors,
        tuning=tuning, tune=tune, contact=contact, in_loop=in_loop, runs=runs, seed=seed,
        first_run=first_run, error_side=error_side, realistic=realistic, engine=engine,
    )  # fmt: skip
    return reported(result, folder, progress)


@collect_warnings()
@ending_children()
def replay(
    source: Recording | PathLike,
    estimators: EstimatorsLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    error_side: str = "left",
    suit_from_truth: bool = False,
    calibration: PathLike | None = None,
    align: str | None = None,
    out: PathLike | None = None,
    save_input: PathLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Judge estimators on a recording or a real log.

    Args:
        source: A recording, or a log.
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        map: The TOML file that says what a log holds.
        body: The robot or human that a log was recorded on, by name or file.
        tuning: The estimators' tuning, by name or file. By default matched on simulated data,
            and hardware on a log.
        contact: Where contact comes from: flags, wrenches, torques, kinematics, or your own class.
            By default the first of these that the streams allow.
        error_side: The invariance of ATE and RPE: left or right.
        suit_from_truth: Derive an inertial suit's readings from the truth and the encoders.
        calibration: The suit's, as `simlab calibrate` wrote it.
        align: How the estimate is moved onto the truth for ATE: none, first, yaw or se3. By default
            none, and yaw for a partial truth. NEES is never aligned.
        out: A folder for the report, figures and tables.
        save_input: A file for all that a program reads, to feed it under a debugger.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.sensors import suit
    from simlab.studies import replay as replaying
    from simlab.studies.comparison import Comparison, load_estimators_or_default
    from simlab.studies.opening import open_source, source_display_name

    progress("Reading")
    recording = open_source(source, map, body, calibration=calibration)
    if suit_from_truth:
        streams = replace(recording.measurements, suit=suit.synthesise_suit_stream(recording))
        recording = replace(recording, measurements=streams)
    present = ["suit"] if suit_from_truth else recording.measurements.streams
    candidates, folder = load_estimators_or_default(estimators, present), output_folder(out)
    comparison = Comparison.from_arguments(
        candidates, tuning, recording.sensors, error_side, contact
    )
    save_programs_input(save_input, candidates, 1)
    result = replaying.run_replay(
        recording, replace(comparison, align=align), source_display_name(source), progress
    )
    result.settings["command"] = command_line(
        ["replay", source], candidates, map=map, body=body, tuning=tuning, contact=contact,
        error_side=error_side, suit_from_truth=suit_from_truth, calibration=calibration,
        align=align,
    )  # fmt: skip
    return reported(result, folder, progress)


@collect_warnings()
@ending_children()
def converge(
    source: ScenarioLike | Recording,
    estimators: EstimatorsLike | None = None,
    *,
    trials: int = 25,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    tuning: TuningLike | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    tilt_deg: float = 2.0,
    velocity_mps: float = 0.05,
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
) -> ConvergenceResult:
    """Time how long estimators take to recover from a wrong initial state.

    They start up to 30° and 0.5 m/s wrong, and have converged once their errors stay within both
    tolerances for a second.

    Args:
        source: A scenario, a recording, or a log.
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        trials: How many wrong initial states to try.
        map: The TOML file that says what a log holds.
        body: A built-in robot or human, or its file.
        truth: For a scenario: physics for a simulation, or ideal for kinematic playback.
        sensors: For a scenario: the sensor profile, by name or file.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. By default matched on simulated data,
            and hardware on a log.
        seed: The seed of all randomness.
        parameters: Values for the scenario's parameters, by name.
        tilt_deg: The tolerance of the tilt error, in degrees.
        velocity_mps: The tolerance of the velocity error, in m/s.
        cache: Whether to reuse stored truth, and to store new truth.
        jobs: How many processes to use. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        out: A folder for the report, figures and tables.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.simulation.scenario import Scenario
    from simlab.studies import convergence
    from simlab.studies.comparison import Comparison, load_estimators_or_default
    from simlab.studies.experiment import simulate_experiment
    from simlab.studies.opening import is_scenario, open_source, source_display_name
    from simlab.studies.request import SimulationRequest

    trials, seed = whole("trials", trials, 1, TRIAL_LIMIT), whole("seed", seed, 0)
    if is_scenario(source):
        request = SimulationRequest.from_arguments(
            source, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
        )
        request = request.with_channels_for(
            load_estimators_or_default(estimators, request.sensors.streams)
        )
        recording, name = (
            simulate_experiment(request, progress).sample_recording(0),
            request.scenario.name,
        )
    else:
        refuse_for_logs(parameters, sensors, realistic, engine)
        assert not isinstance(source, Scenario)
        recording, name = open_source(source, map, body), Path(source_display_name(source)).name
    candidates = load_estimators_or_default(estimators, recording.measurements.streams)
    comparison = Comparison.from_arguments(candidates, tuning, recording.sensors)
    workers, folder = executor(jobs, scheduler), output_folder(out)
    result = convergence.run_convergence_study(
        recording, comparison, name, trials, seed, (tilt_deg, velocity_mps), workers, progress
    )
    result.settings["command"] = command_line(
        ["converge", source], candidates, parameters, trials=trials, map=map, body=body,
        truth=truth, sensors=sensors, tuning=tuning, seed=seed, tilt_deg=tilt_deg,
        velocity_mps=velocity_mps, realistic=realistic, engine=engine,
    )  # fmt: skip
    return reported(result, folder, progress)


@collect_warnings()
def score(
    truth: PathLike,
    estimate: PathLike,
    *,
    align: str = "none",
    error_side: str = "left",
    max_gap: float = 0.01,
    frame: str | None = None,
    convention: str | None = None,
    truth_format: str | None = None,
    estimate_format: str | None = None,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    out: PathLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Judge a trajectory that another program estimated.

    Args:
        truth: A trajectory file, a recording, a bag or a mapped log, or a folder of them.
        estimate: The same, or a folder with one for each run.
        align: How the estimate is moved onto the truth for ATE. NEES is never aligned.
        error_side: The invariance of ATE and RPE: left or right.
        max_gap: The most by which two stamps that are paired may differ, in seconds. A
            recording's truth is interpolated instead.
        frame: The frame that was estimated, if the file does not say. By default base.
        convention: The error that the covariance describes, if the file does not say.
        truth_format: The truth's format, if its columns have no names: tum, euroc, orbslam,
            ov_eval or kitti.
        estimate_format: The same for the estimate.
        map: A TOML file whose [truth] and [estimate] say what those logs hold.
        body: The robot or human, for a truth of another frame than the estimate.
        out: A folder for the report, figures and tables.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.bodies.loading import load_body
    from simlab.studies.scoring import ScoringOptions, score_files

    files = truth_format, estimate_format, Path(map) if map else None
    model = load_body(body) if body else None
    rules = ScoringOptions(align, error_side, max_gap, frame, convention, *files, model)
    result = score_files(Path(truth), Path(estimate), rules, progress)
    result.settings["command"] = command_line(
        ["score", truth, estimate], align=align, error_side=error_side, max_gap=max_gap,
        frame=frame, convention=convention, truth_format=truth_format,
        estimate_format=estimate_format, map=map, body=body,
    )  # fmt: skip
    return reported(result, output_folder(out), progress)
