"""Simulate a robot in its fitted world, and compare the filters' errors with those on its logs.

Both sides use the same filters, tuning, contact detector, kind of ground truth and alignment. The
longer of the two walks is cut to the distance of the other. The logs are not calibrated.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.calibration.robot.walked_path import WalkedPath, turn_of_arc_deg
from simlab.calibration.robot.world import FILTERS, prepare_filters
from simlab.calibration.robot.world_result import ComparedWalks, WorldComparison
from simlab.errors import InputError, ScenarioError, SimlabError
from simlab.evaluation.scores import RunScore
from simlab.evaluation.stated_facts import score_stated_facts
from simlab.experiments.comparison import Comparison, RunOutcome
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.logs_with_gaps import run_on_log_with_gaps
from simlab.experiments.realism import RealismLike
from simlab.experiments.request import SimulationRequest
from simlab.lie import angles
from simlab.logs.preprocessing import crop_recording, split_at_gaps
from simlab.records.stated_facts import StatedFacts
from simlab.records.truth import PartialTruth
from simlab.simulation.scenario import ScenarioLike
from simlab.support.arrays import rotate
from simlab.support.messages import suppress_warnings, warn
from simlab.support.progress import Progress, no_progress

DEFAULT_SCENARIO = "walking"
RUNS = 16
# The default walk is limited to this many leg lengths, which bounds the time to simulate it.
_MAX_DEFAULT_DISTANCE_LEGS = 15
# A robot that moves less than this many leg lengths is taken to stand.
_MIN_WALKING_DISTANCE_LEGS = 0.5
# Two walks are similar if their distances and their radii differ by less than these factors.
_SIMILAR_DISTANCE_RATIO = 1.1
_SIMILAR_RADIUS_RATIO = 1.5
_NO_COMPARISON = "the fitted world is not compared with the logs, because"


class _Walk(NamedTuple):
    """A real or simulated recording, and the path that the robot walks in it."""

    recording: Recording
    path: WalkedPath

    def until(self, distance_m: float) -> "_Walk":
        """Cut the walk at a distance. What is stated about its end point then no longer applies."""
        if self.path.distance_m <= distance_m:
            return self
        path = self.path.until(distance_m)
        recording = crop_recording(self.recording, path.time[0], path.time[-1])
        facts = {"level_floor": _stated_facts(recording).level_floor}
        return _Walk(replace(recording, metadata=recording.metadata | {"facts": facts}), path)


def compare_world_with_logs(
    world: RealismLike,
    logs: Sequence[Recording],
    scenario: ScenarioLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
) -> WorldComparison | None:
    """Return the filters' median errors in a simulated world and on a robot's uncalibrated logs.

    If no comparison is possible, a warning gives the reason, and the result is None.

    Args:
        world: The realistic world, such as the result of `fitted_world`.
        logs: The robot's logs, without a calibration.
        scenario: The scenario to simulate. The default is the built-in walk, along an arc with the
            length and the RMS radius of the logs' median path.
        parameters: The scenario's parameters.
        progress: The progress callback.

    Raises:
        InputError: If the given scenario or parameters are invalid for this robot.
    """
    body = logs[0].body
    real = [_Walk(log, path) for log in logs if (path := _find_path(log))]
    if not real:
        warn(f"{_NO_COMPARISON} they have no ground truth and no stated facts to give real errors.")
        return None
    min_distance_m = _MIN_WALKING_DISTANCE_LEGS * body.leg_length
    walking = [walk for walk in real if walk.path.distance_m >= min_distance_m]
    if not walking and not scenario:
        warn(f"{_NO_COMPARISON} the robot does not walk in them. Name a similar --scenario.")
        return None
    real = walking or real
    # Errors against different kinds of ground truth cannot share a median.
    ground_truth = _describe_ground_truth(real[0].recording)
    real = [walk for walk in real if _describe_ground_truth(walk.recording) == ground_truth]

    try:
        values = ({} if scenario else _match_default_walk(real)) | dict(parameters or {})
        request = SimulationRequest.from_arguments(
            scenario or DEFAULT_SCENARIO, body, parameters=values, realistic=world
        )
        with suppress_warnings():
            simulated = _simulate_walks(request, progress)
    except SimlabError as error:
        if (scenario or parameters) and not isinstance(error, ScenarioError):
            raise
        warn(
            f"{_NO_COMPARISON} the simulation failed: {error} Choose another motion with --scenario "
            "and --set, such as policy-walking with this robot's policy."
        )
        return None
    if walking:
        real, simulated = _cut_to_same_distance(real, simulated, min_distance_m)

    real_errors, simulated_errors = [], []
    filters = [prepare_filters(walk.recording) for walk in real]
    for index, walk in enumerate(real):
        progress("Running the filters on the logs", index + 1, len(real))
        real_errors.append(_measure_errors(walk.recording, filters[index]))
    for run, walk in enumerate(simulated):
        progress("Running the filters in the fitted world", run + 1, len(simulated))
        index = run % len(real)
        recording = _imitate_log(walk.recording, real[index].recording)
        # A simulated robot has no contact switches, so its foot forces take their place.
        has_flags = filters[index].settings["contact"] == "flags"
        comparison = prepare_filters(recording) if has_flags else filters[index]
        simulated_errors.append(_measure_errors(recording, comparison))
    result = WorldComparison(
        scenario=request.scenario.name,
        parameters=simulated[0].recording.metadata["parameters"],
        ground_truth=ground_truth,
        real=_summarise(real, real_errors, filters[0]),
        simulated=_summarise(simulated, simulated_errors, comparison),
    )
    if not any(result.real.errors.values()):
        warn(
            f"{_NO_COMPARISON} no error could be measured on them. A stated distance needs logs "
            "without gaps, and a simulated walk that is as long as theirs, as with --set distance=20."
        )
        return None
    _warn_of_different_paths(result, min_distance_m)
    return result


def _stated_facts(recording: Recording) -> StatedFacts:
    return StatedFacts.from_metadata(recording.metadata)


def _describe_ground_truth(log: Recording) -> str | None:
    if log.track:
        return "planar" if log.track.position.shape[1] == 2 else "position-only"
    return "full" if log.truth else None


def _find_path(recording: Recording) -> WalkedPath | None:
    """Return the true path or else the estimated one, or None if no error can be measured."""
    if recording.truth:
        time, position = recording.truth.time, recording.truth.base.position
    elif recording.track:
        time, position = recording.track.time, recording.track.position
    elif _stated_facts(recording) != StatedFacts():
        filters = prepare_filters(recording)
        (outcome,) = _run_filters(recording, replace(filters, candidates=filters.candidates[:1]))
        if not (isinstance(outcome, RunScore) and outcome.trace and outcome.trace.base):
            return None
        time, steps = outcome.time, np.diff(outcome.trace.base.position, axis=0)
        # After a gap the filter restarts at the origin, and that jump is not part of the walk.
        steps[np.isin(time[1:], outcome.trace.restarts)] = 0
        time, position = time[1:], np.cumsum(steps, axis=0)
    else:
        return None
    assert recording.measurements.imu
    start, end = recording.measurements.imu.time[[0, -1]]
    rows = (time >= start) & (time <= end)
    if rows.sum() < 2:
        return None
    return WalkedPath.from_positions(time[rows], position[rows], recording.body.leg_length)


def _match_default_walk(real: Sequence[_Walk]) -> dict[str, Any]:
    """Return the parameters with which the default walk resembles the median real one."""
    max_distance_m = _MAX_DEFAULT_DISTANCE_LEGS * real[0].recording.body.leg_length
    paths = [walk.path.until(max_distance_m) for walk in real]
    distance_m = float(np.median([path.distance_m for path in paths]))
    radius_m = float(np.median([path.radius_m for path in paths]))
    return {
        "distance": round(distance_m, 2),
        "turn_deg": round(turn_of_arc_deg(distance_m, radius_m)),
    }


def _simulate_walks(request: SimulationRequest, progress: Progress) -> list[_Walk]:
    """Simulate the motion once, and return it with the sensor noise of each run."""
    progress("Planning")
    scene = request.build_scene()
    experiment = simulate_experiment(request, progress, scene).without_unused_streams(())
    facts = {"level_floor": not (scene.terrain.slope_deg or scene.terrain.blocks)}
    experiment = replace(experiment, metadata=experiment.metadata | {"facts": facts})
    recordings = [experiment.sample_recording(run) for run in range(RUNS)]
    path = _find_path(recordings[0])
    if path is None:
        raise InputError(f"{request.scenario.name} is too short for a comparison.")
    return [_Walk(recording, path) for recording in recordings]


def _cut_to_same_distance(
    real: list[_Walk], simulated: list[_Walk], min_distance_m: float
) -> tuple[list[_Walk], list[_Walk]]:
    """Cut the simulated walk or the real ones, if their median distances are not similar."""
    real_m = float(np.median([walk.path.distance_m for walk in real]))
    simulated_m = simulated[0].path.distance_m
    if simulated_m > _SIMILAR_DISTANCE_RATIO * real_m:
        return real, [walk.until(real_m) for walk in simulated]
    if real_m > _SIMILAR_DISTANCE_RATIO * simulated_m and simulated_m >= min_distance_m:
        warn(
            f"the real errors beside the fitted world's cover only the first {simulated_m:.1f} m of "
            "each log, because the simulated walk is that long."
        )
        return [walk.until(simulated_m) for walk in real], simulated
    return real, simulated


def _imitate_log(simulated: Recording, log: Recording) -> Recording:
    """Reduce a simulated recording to the foot forces, the ground truth and the facts of a log."""
    truth, measurements = simulated.truth, simulated.measurements
    assert truth and truth.feet and measurements.imu
    start_and_end = measurements.imu.time[[0, -1]]
    if measurements.feet and log.measurements.feet and log.measurements.feet.normal_only:
        normal_forces = measurements.feet.wrench * np.eye(6)[2]
        feet = replace(measurements.feet, wrench=normal_forces, normal_only=True)
        measurements = replace(measurements, feet=feet)
    track = None
    if log.track:
        marker = truth.base.position + rotate(truth.base.rotation, log.track.marker)
        yaw = None if log.track.yaw is None else np.unwrap(angles.to_rpy(truth.base.rotation)[:, 2])
        track = PartialTruth(
            truth.time, marker[:, : log.track.position.shape[1]], yaw, log.track.marker
        )
    stated = _stated_facts(log)
    facts: dict[str, Any] = {
        "level_floor": stated.level_floor and _stated_facts(simulated).level_floor
    }
    if stated.distance_m:
        ends = truth.feet.resampled(truth.time, start_and_end)
        start, end = ends.position.mean(axis=1)
        facts["distance_m"] = float(np.linalg.norm((end - start)[:2])) or None
    return Recording(
        simulated.body,
        measurements,
        truth if log.truth else None,
        None,
        {"facts": facts},
        track=track,
    )


def _run_filters(recording: Recording, filters: Comparison) -> list[RunOutcome]:
    """Run the filters as a replay would."""
    with suppress_warnings():
        segments = split_at_gaps(recording, filters.needs, "the log")
        return run_on_log_with_gaps(filters, recording, segments, np.zeros(9), "the log")


def _measure_errors(
    recording: Recording, filters: Comparison
) -> dict[str, dict[str, float] | None]:
    """Return each filter's errors in position and in the stated facts, or None if it diverges."""
    errors: dict[str, dict[str, float] | None] = dict.fromkeys(FILTERS)
    for name, outcome in zip(FILTERS, _run_filters(recording, filters), strict=True):
        if isinstance(outcome, RunScore) and outcome.trace:
            ate = outcome.metrics.get("ate", {})
            position = {"position_m": ate["position_m"]} if "position_m" in ate else {}
            with suppress_warnings():
                facts = score_stated_facts(_stated_facts(recording), recording, outcome.trace, name)
            errors[name] = position | facts
    return errors


def _summarise(
    walks: Sequence[_Walk],
    errors: Sequence[Mapping[str, dict[str, float] | None]],
    filters: Comparison,
) -> ComparedWalks:
    """Return the medians over some walks. A filter that diverges has infinite errors in that walk."""
    kinds = dict.fromkeys(kind for walk in errors for each in walk.values() for kind in each or ())
    medians: dict[str, dict[str, float]] = {name: {} for name in FILTERS}
    for name in FILTERS:
        results = [walk[name] for walk in errors]
        for kind in kinds:
            values = [math.inf if each is None else each.get(kind) for each in results]
            if measured := [value for value in values if value is not None]:
                medians[name][kind] = float(np.median(measured))
    return ComparedWalks(
        count=len(walks),
        distance_m=float(np.median([walk.path.distance_m for walk in walks])),
        radius_m=float(np.median([walk.path.radius_m for walk in walks])),
        duration_s=float(np.median([walk.path.duration_s for walk in walks])),
        contact=filters.settings["contact"],
        errors=medians,
    )


def _warn_of_different_paths(result: WorldComparison, min_distance_m: float) -> None:
    """Warn if the robot walks on either side, and the two paths have different sizes."""
    real, simulated = result.real, result.simulated
    smaller, larger = sorted([real.radius_m, simulated.radius_m])
    is_walking = max(real.distance_m, simulated.distance_m) >= min_distance_m
    if is_walking and larger > _SIMILAR_RADIUS_RATIO * smaller:
        warn(
            f"the simulated path has an RMS radius of {simulated.radius_m:.2f} m, and the logs' paths "
            f"have {real.radius_m:.2f} m. Position errors grow with that radius, so they are not "
            "comparable. Use --set to make the simulated path more like the real ones."
        )
