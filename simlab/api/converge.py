"""The function behind `simlab converge`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    executor,
    output_folder,
    refuse_for_logs,
    reported,
    whole,
)
from simlab.api.command_line import command_line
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
    from simlab.experiments.comparison import Comparison, load_estimators_or_default
    from simlab.experiments.experiment import simulate_experiment
    from simlab.experiments.request import SimulationRequest
    from simlab.experiments.sources import is_scenario, open_source, source_display_name
    from simlab.simulation.scenario import Scenario
    from simlab.studies import convergence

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
