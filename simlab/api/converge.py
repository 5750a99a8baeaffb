"""The function behind `simlab converge`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    finish_study,
    make_executor,
    make_output_folder,
    reject_simulation_options,
    require_integer,
    warn_of_log_options,
)
from simlab.api.command_line import format_command_line
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.realism import RealismLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.sensors.profile_loader import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.convergence import ConvergenceResult


TRIAL_LIMIT = 10_000


@collect_warnings()
@ending_children()
def converge(
    source: ScenarioLike | Recording,
    estimators: EstimatorsLike | None = None,
    *,
    trials: int = 25,
    map: PathLike | None = None,
    calibration: PathLike | None = None,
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
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> ConvergenceResult:
    """Measure how long estimators take to recover from a wrong initial state.

    Each trial starts with errors of up to 30° and 0.5 m/s. It has converged once its errors stay
    within both tolerances for one second.

    Args:
        source: A scenario, a recording, or a log.
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        trials: The number of wrong initial states to try.
        map: The log map, a TOML file that describes the columns or topics of the log.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        body: A built-in robot or human, or its file.
        truth: How the ground truth is produced: physics for a simulation, or ideal for kinematic
            playback.
        sensors: The sensor profile of a scenario, by name or file.
        realistic: Add the imperfections of real hardware, such as soft ground and a delayed IMU.
            --realistic=FILE overrides their values.
        engine: The physics engine: pybullet or mujoco.
        tuning: The estimators' tuning, by name or file. The default is matched for simulated data
            and hardware for a log.
        seed: The seed of all random numbers.
        parameters: Values for the scenario's parameters, by name.
        tilt_deg: The tolerance of the tilt error, in degrees.
        velocity_mps: The tolerance of the velocity error, in m/s.
        cache: Whether to read and write the cache of simulated ground truth.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        out: A folder for the report, figures and tables.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.experiments.comparison import Comparison, load_estimators_or_default
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.experiments.sources import is_scenario, open_source, source_display_name
    from simlab.experiments.unused_settings import (
        warn_of_unused_estimator_settings,
        warn_of_unused_simulation_settings,
    )
    from simlab.simulation.scenario import Scenario
    from simlab.studies.convergence import run_convergence_study

    trials = require_integer("trials", trials, 1, TRIAL_LIMIT)
    seed = require_integer("seed", seed, 0)
    executor = make_executor(jobs, scheduler)
    folder = make_output_folder(out, figure_format)
    if is_scenario(source):
        request = SimulationRequest.from_arguments(
            source, body, truth, sensors, parameters, seed, realistic, engine, cache=cache
        )
        specs = load_estimators_or_default(estimators, request.sensors.streams)
        request = request.with_channels_for(specs)
        experiment = simulate_experiment(request, progress)
        warn_of_unused_simulation_settings(request, experiment, sensors)
        warn_of_log_options(map, calibration)
        recording = experiment.sample_recording(0)
        name = request.scenario.name
    else:
        reject_simulation_options(parameters, sensors, realistic, engine, truth)
        assert not isinstance(source, Scenario)
        recording = open_source(source, map, body, calibration)
        name = Path(source_display_name(source)).name
    specs = load_estimators_or_default(estimators, recording.measurements.streams)
    comparison = Comparison.from_arguments(specs, tuning, recording.sensors)
    warn_of_unused_estimator_settings(comparison, tuning, None)
    result = run_convergence_study(
        recording, comparison, name, trials, seed, (tilt_deg, velocity_mps), executor, progress
    )
    result.settings["command"] = format_command_line(
        ["converge", source], specs, parameters, trials=trials, map=map, body=body,
        truth=truth, sensors=sensors, tuning=tuning, seed=seed, tilt_deg=tilt_deg,
        velocity_mps=velocity_mps, realistic=realistic, engine=engine, calibration=calibration,
    )  # fmt: skip
    return finish_study(result, folder, figure_format, progress)
