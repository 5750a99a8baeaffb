"""From a request to its truth: by playback, from the cache, or by physics."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from simlab.bodies.loader import description_to_toml
from simlab.errors import FallError
from simlab.experiments.request import SimulationRequest
from simlab.motion.trajectory import Playback
from simlab.records.truth import Truth
from simlab.simulation.mismatch import PLANT_OPTIONS
from simlab.simulation.plant import Plant
from simlab.simulation.scenario import load_scenario
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult, cached_truth, truth_cache_path
from simlab.support.progress import Progress, no_progress
from simlab.support.script_imports import importing_from
from simlab.support.versions import package_versions

_FEEDBACK_COST = 2.5  # times that of a second under servos
_FEEDBACK = "without the balance feedback the body fell at t = {:.1f} s, so that tracks the plan."


def simulate_ground_truth(
    request: SimulationRequest, scene: Scene, progress: Progress = no_progress
) -> SimulationResult:
    """A video that was asked for is written even if the body falls."""
    try:
        made = (
            _play(request, scene)
            if request.uses_kinematic_playback(scene)
            else _physics(request, scene, progress)
        )
    except FallError as fall:
        _film(request, scene, fall.truth, progress)
        raise
    _film(request, scene, made.truth, progress)
    return made


def _play(request: SimulationRequest, scene: Scene) -> SimulationResult:
    from simlab.simulation.playback import kinematic_playback

    truth = kinematic_playback(request.body, scene)
    if request.gui:
        from simlab.simulation.bullet.viewer import show_in_window

        show_in_window(request.body, scene, truth)
    return SimulationResult(
        truth, tuple(scene.plan.notes) if isinstance(scene.plan, Playback) else ()
    )


def simulation_attempts(request: SimulationRequest, scene: Scene) -> list[tuple[Scene, Plant]]:
    """To be tried in turn, since plans are made for the model on PyBullet's rigid ground."""
    from simlab.simulation.drives import uses_balance_feedback

    machine = request.machine(scene)
    foreign = (
        request.realism
        or not machine.relaxed_torque_limits
        or request.conditions_in(scene).active_options(PLANT_OPTIONS)
    )
    if scene.controller or not foreign:
        return [(scene, machine)]
    strong = machine._replace(relaxed_torque_limits=True)
    if scene.fixed_feet:  # bolts let a plan ask for torques that no standing body has
        return [(scene, strong)]
    scenes = (
        [scene]
        if uses_balance_feedback(request.body, scene)
        else [scene, replace(scene, feedback=True)]
    )
    machines = [machine] if machine.relaxed_torque_limits else [machine, strong]
    return [(each, body) for body in machines for each in scenes]


def _physics(request: SimulationRequest, scene: Scene, progress: Progress) -> SimulationResult:
    def run() -> SimulationResult:
        from simlab.simulation import runner

        falls: list[FallError] = []
        for number, (tried, machine) in enumerate(simulation_attempts(request, scene)):
            notes = [_FEEDBACK.format(falls[0].time)] if tried is not scene else []
            try:
                with importing_from(request.scenario.folder):  # for its controller
                    truth = runner.run_physics(
                        request.body, tried, progress, request.gui, None, machine, notes.append
                    )
                return SimulationResult(truth, tuple(notes), number)
            except FallError as fall:
                falls.append(fall)
        raise falls[0]

    inputs = _cache_inputs(request, scene)
    return cached_truth(inputs, run) if inputs else run()


def _cache_inputs(request: SimulationRequest, scene: Scene) -> tuple[Any, ...] | None:
    """What decides the truth, unless the cache is not to be used."""
    if request.gui or not request.cache or os.environ.get("SIMLAB_NO_CACHE"):
        return None
    body, path = request.body, request.scenario.path
    errors = request.conditions_in(scene).active_options(PLANT_OPTIONS)
    return (
        scene,
        path.read_bytes() if path.is_file() else b"",
        body.urdf,
        description_to_toml(body),
        package_versions(request.engine),
        errors and (errors, request.seed),
        bool(request.realism),
    )


def estimate_simulation_wall_time(planned: Sequence[tuple[SimulationRequest, Scene]]) -> float:
    """About how long the truth that is not stored will take, from timing a moment's standing."""
    work: dict[object, float] = {}
    for request, scene in (
        each for each in planned if not each[0].uses_kinematic_playback(each[1])
    ):
        path = truth_cache_path(inputs) if (inputs := _cache_inputs(request, scene)) else None
        if not (path and path.exists()):
            work[path or id(scene)] = scene.seconds * (_FEEDBACK_COST if scene.feedback else 1)
    if not work:
        return 0.0
    probe = replace(planned[0][0], scenario=load_scenario("standing"), truth="physics", cache=False)
    times = []
    for duration in (0.1, 0.1, 1.1):  # the first loads the libraries
        scene, start = (
            replace(probe, parameters={"duration": duration}).build_scene(),
            perf_counter(),
        )
        with suppress(FallError):
            simulate_ground_truth(probe, scene)
        times.append(perf_counter() - start)
    return len(work) * times[1] + sum(work.values()) * max(times[2] - times[1], times[2] / 2)


def _film(request: SimulationRequest, scene: Scene, truth: Truth, progress: Progress) -> None:
    if request.video:
        from simlab.simulation.bullet.viewer import write_video

        write_video(request.body, scene, truth, Path(request.video), progress)
