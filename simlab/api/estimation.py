"""Judging estimators."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from simlab.api.arguments import RUN_LIMIT, executor, output_folder, whole
from simlab.api.reproducing import command_line
from simlab.bodies.loading import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError, unknown_name
from simlab.estimators.tuning import TuningLike, load_tuning
from simlab.evaluation.accuracy import ERROR_SIDES
from simlab.harness.registry import Candidate, EstimatorsLike, load_estimators
from simlab.sensors import suit
from simlab.sensors.catalogue import SensorsLike, load_sensors
from simlab.simulation.scenario import Scenario, ScenarioLike, builtin_scenarios
from simlab.studies import convergence
from simlab.studies import replay as replaying
from simlab.studies.experiment import simulate_experiment
from simlab.studies.monte_carlo import FIRST_RUN, monte_carlo
from simlab.studies.opening import open_source
from simlab.studies.result import Result
from simlab.studies.scoring import Rules, score_files
from simlab.studies.simulating import Request
from simlab.studies.trial import Comparison
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent

TRIAL_LIMIT = 10_000


def run(
    scenario: ScenarioLike,
    estimators: EstimatorsLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    tuning: TuningLike | None = None,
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
    progress: Progress = silent,
) -> Result:
    """Simulate a scenario once, and score estimators on `runs` draws of the sensor noise.

    `estimators` is a class, a name as `-e` takes it, a list of those, or a dict that names them.
    `parameters` are the scenario's, as `--set` gives them. Runs are numbered from `first_run`, and
    the figures show that one. Without `cache`, physics runs anew and its truth is not stored.
    """
    request = Request.resolve(
        scenario,
        parameters,
        body,
        truth,
        sensors,
        whole("seed", seed, 0),
        cache=cache,
        gui=gui,
        video=video,
    )
    human = request.body.kind == "human" and "suit" in request.sensors.streams
    candidates = _candidates(estimators, ["suit"] if human else request.sensors.streams)
    if sensors is None and all("suit" in each.needs for each in candidates):
        request = replace(request, sensors=load_sensors("suit"))
    comparison = Comparison(candidates, load_tuning(tuning, request.sensors), error_side)
    runs, first = whole("runs", runs, 1, RUN_LIMIT), whole("first_run", first_run, 0, RUN_LIMIT)
    workers, folder = executor(jobs, scheduler), output_folder(out)
    experiment = simulate_experiment(request, progress)
    source = f"{request.scenario.name} with the sensor profile {request.sensors.name}"
    comparison.check_streams(experiment.clean.streams, source)
    result = monte_carlo(experiment, comparison, range(first, first + runs), workers, progress)
    script = request.scenario.path if isinstance(scenario, Scenario) else scenario
    options = {"body": body, "truth": truth, "sensors": sensors, "tuning": tuning, "runs": runs}
    options |= {"seed": seed, "first_run": first or None, "error_side": error_side}
    result.settings["command"] = command_line("run", [script], candidates, parameters, options)
    return _reported(result, folder, progress)


def replay(
    source: Recording | PathLike,
    estimators: EstimatorsLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    tuning: TuningLike | None = None,
    error_side: str = "left",
    suit_from_truth: bool = False,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Result:
    """Score estimators on a recording, or on a real log with its `map` and `body`.

    `suit_from_truth` derives an inertial suit's readings from the truth and the encoders.
    """
    progress("Reading")
    recording = open_source(source, map, body)
    if suit_from_truth:
        streams = replace(recording.measurements, suit=suit.suit_from_truth(recording))
        recording = replace(recording, measurements=streams)
    candidates = _candidates(
        estimators, ["suit"] if suit_from_truth else recording.measurements.streams
    )
    comparison = Comparison(candidates, load_tuning(tuning, recording.sensors), error_side)
    folder, name = output_folder(out), "recording" if isinstance(source, Recording) else str(source)
    progress(FIRST_RUN)
    result = replaying.replay(recording, comparison, name)
    options: dict[str, Any] = {"map": map, "body": body, "tuning": tuning, "error_side": error_side}
    options["suit_from_truth"] = suit_from_truth
    result.settings["command"] = command_line("replay", [source], candidates, None, options)
    return _reported(result, folder, progress)


def converge(
    source: ScenarioLike | Recording,
    estimators: EstimatorsLike | None = None,
    *,
    trials: int = 25,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    tuning: TuningLike | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    tilt_deg: float = 2.0,
    velocity_mps: float = 0.05,
    cache: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress = silent,
) -> convergence.ConvergenceResult:
    """Start estimators up to 30° and 0.5 m/s wrong, on a scenario, a recording or a log.

    A trial has converged once its errors stay under `tilt_deg` and `velocity_mps` for a second.
    """
    trials, seed = whole("trials", trials, 1, TRIAL_LIMIT), whole("seed", seed, 0)
    if isinstance(source, Scenario) or (not isinstance(source, Recording) and _is_script(source)):
        request = Request.resolve(source, parameters, body, truth, sensors, seed, cache=cache)
        recording, name = simulate_experiment(request, progress).recording(0), request.scenario.name
    elif parameters or sensors:
        raise InputError("parameters and sensors apply to a scenario, not to recorded data.")
    else:
        recording = open_source(source, map, body)
        name = "recording" if isinstance(source, Recording) else Path(source).name
    candidates = _candidates(estimators, recording.measurements.streams)
    comparison, folder = (
        Comparison(candidates, load_tuning(tuning, recording.sensors)),
        output_folder(out),
    )
    result = convergence.converge(
        recording,
        comparison,
        name,
        trials,
        seed,
        (tilt_deg, velocity_mps),
        executor(jobs, scheduler),
        progress,
    )
    options: dict[str, Any] = {
        "trials": trials,
        "map": map,
        "body": body,
        "truth": truth,
        "sensors": sensors,
    }
    options |= {"tuning": tuning, "seed": seed, "tilt_deg": tilt_deg, "velocity_mps": velocity_mps}
    result.settings["command"] = command_line("converge", [source], candidates, parameters, options)
    if folder:
        from simlab.report.folder import write_convergence

        write_convergence(result, folder)
    return result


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
    out: PathLike | None = None,
    progress: Progress = silent,
) -> Result:
    """Score a trajectory file, or a folder of runs, against TUM, EuRoC or recorded truth.

    Stamps pair up within `max_gap` seconds; a recording's truth is interpolated instead. `frame` and
    `convention` say what the estimate is of, if its file does not. NEES is never aligned.
    """
    if error_side not in ERROR_SIDES:
        raise unknown_name("error side", error_side, ERROR_SIDES)
    rules = Rules(align, error_side, max_gap, frame, convention, truth_format, estimate_format)
    result = score_files(Path(truth), Path(estimate), rules, progress)
    options = {"align": align, "error_side": error_side, "max_gap": max_gap, "frame": frame}
    options |= {
        "convention": convention,
        "truth_format": truth_format,
        "estimate_format": estimate_format,
    }
    result.settings["command"] = command_line("score", [truth, estimate], (), None, options)
    return _reported(result, output_folder(out), progress)


def _candidates(estimators: EstimatorsLike | None, streams: Collection[str]) -> list[Candidate]:
    default = "wearable-kio" if "suit" in streams and "imu" not in streams else "invariant-kio"
    return load_estimators(
        estimators or ("dead-reckoning" if list(streams) == ["imu"] else default)
    )


def _is_script(source: PathLike) -> bool:
    path = Path(source)
    return (
        source in builtin_scenarios() or path.suffix == ".py" or not (path.suffix or path.exists())
    )


def _reported(result: Result, folder: Path | None, progress: Progress) -> Result:
    if folder:
        from simlab.report.folder import write_report

        progress("Drawing figures")
        write_report(result, folder)
    return result
