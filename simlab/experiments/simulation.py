"""Produce the ground truth of a request, by kinematic playback, from the cache, or by physics."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from simlab.bodies.loader import description_to_toml
from simlab.control.limp_controller import LimpController
from simlab.control.policy import PolicyController
from simlab.control.tracking_controller import TrackingController
from simlab.errors import FallError
from simlab.experiments.request import SimulationRequest
from simlab.motion.trajectory import Playback
from simlab.records.truth import Truth
from simlab.simulation.ground_penetration import warn_of_shapes_starting_in_ground
from simlab.simulation.loads import sample_push
from simlab.simulation.mismatch import PLANT_OPTIONS
from simlab.simulation.plant import Plant
from simlab.simulation.scenario import load_scenario
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult, cached_truth, truth_cache_path
from simlab.support.progress import Progress, no_progress
from simlab.support.script_imports import importing_from
from simlab.support.versions import package_versions

_FEEDBACK_COST = 2.5  # Balance feedback makes a simulation this many times slower.
_FEEDBACK_NOTE = "without the balance feedback the body fell at t = {:.1f} s, so it was turned on."


def simulate_ground_truth(
    request: SimulationRequest, scene: Scene, progress: Progress = no_progress
) -> SimulationResult:
    """Return the ground truth of a scene. A requested video is written even if the body falls."""
    try:
        if request.uses_kinematic_playback(scene):
            result = _play_back(request, scene)
        else:
            result = _simulate_physics(request, scene, progress)
    except FallError as fall:
        _write_video(request, scene, fall.truth, progress)
        # A default that does not fit the policy is a likely cause of the fall.
        fall.args = (" ".join([str(fall), *controller_notes(scene)]),)
        raise
    _write_video(request, scene, result.truth, progress)
    return result


def controller_notes(scene: Scene) -> list[str]:
    """Return the sentences that name the defaults with which the scene's controller runs."""
    return scene.controller.notes if isinstance(scene.controller, TrackingController) else []


def _play_back(request: SimulationRequest, scene: Scene) -> SimulationResult:
    """Compute the ground truth by kinematic playback, and show it if that was requested."""
    from simlab.simulation.playback import kinematic_playback

    truth = kinematic_playback(request.body, scene)
    if request.gui:
        from simlab.simulation.bullet.viewer import show_in_window

        show_in_window(request.body, scene, truth)
    notes = scene.plan.notes if isinstance(scene.plan, Playback) else ()
    return SimulationResult(truth, tuple(notes))


def simulation_attempts(request: SimulationRequest, scene: Scene) -> list[tuple[Scene, Plant]]:
    """Return the pairs of scene and plant to try in turn, until the body does not fall.

    A plan is made for the nominal model on PyBullet's rigid ground. On any other plant it may need
    balance feedback, or relaxed torque limits, to be tracked.
    """
    from simlab.simulation.drives import uses_balance_feedback

    plant = request.plant(scene)
    differs_from_nominal = (
        request.realism
        or scene.payloads
        or not plant.relaxed_torque_limits
        or request.conditions_in(scene).active_options(PLANT_OPTIONS)
    )
    if scene.controller or not differs_from_nominal:
        return [(scene, plant)]
    relaxed = plant._replace(relaxed_torque_limits=True)
    if scene.fixed_feet:  # With fixed feet, a plan may need more torque than a standing body has.
        return [(scene, relaxed)]
    scenes = [scene]
    if not uses_balance_feedback(request.body, scene):
        scenes.append(replace(scene, feedback=True))
    plants = [plant] if plant.relaxed_torque_limits else [plant, relaxed]
    return [(each_scene, each_plant) for each_plant in plants for each_scene in scenes]


def _simulate_physics(
    request: SimulationRequest, scene: Scene, progress: Progress
) -> SimulationResult:
    """Return the cached result, or else that of the first attempt without a fall.

    If the body falls in every attempt, the first fall is raised.
    """

    def run() -> SimulationResult:
        from simlab.simulation import runner

        falls: list[FallError] = []
        for attempt, (variant, plant) in enumerate(simulation_attempts(request, scene)):
            # An attempt has another scene only if balance feedback was added after a fall.
            notes = [_FEEDBACK_NOTE.format(falls[0].time)] if variant is not scene else []
            try:
                with importing_from(request.scenario.folder):  # Its controller may import modules.
                    truth = runner.run_physics(
                        request.body, variant, progress, request.gui, None, plant, notes.append
                    )
                return SimulationResult(truth, tuple(notes), attempt)
            except FallError as fall:
                falls.append(fall)
        raise falls[0]

    policy: object = scene.controller
    if isinstance(policy, LimpController):
        policy = policy.policy
    if isinstance(policy, PolicyController) and request.plant(scene).has_explicit_damping:
        policy.warn_if_damping_is_unstable()
    warn_of_shapes_starting_in_ground(request.body, scene)
    inputs = _cache_inputs(request, scene)
    return cached_truth(inputs, run) if inputs else run()


def _cache_inputs(request: SimulationRequest, scene: Scene) -> tuple[Any, ...] | None:
    """Return everything that determines the ground truth, or None if the cache must not be used."""
    if request.gui or not request.cache or os.environ.get("SIMLAB_NO_CACHE"):
        return None
    body, path = request.body, request.scenario.path
    model_errors = request.conditions_in(scene).active_options(PLANT_OPTIONS)
    # A push may hold functions of time, which cannot be hashed. Their values are hashed instead.
    with importing_from(request.scenario.folder):
        pushes = [
            (push.start, push.duration, push.link, sample_push(push, scene.ticks))
            for push in scene.pushes
        ]
    return (
        replace(scene, pushes=()),
        pushes,
        path.read_bytes() if path.is_file() else b"",
        body.urdf,
        description_to_toml(body),
        package_versions(request.engine),
        # The seed is part of the key only if the simulated body has model errors.
        model_errors and (model_errors, request.seed),
        bool(request.realism),
    )


def estimate_simulation_wall_time(planned: Sequence[tuple[SimulationRequest, Scene]]) -> float:
    """Estimate the seconds needed to simulate those of the scenes that are not cached.

    The estimate is extrapolated from the time that a short standing simulation takes.
    """
    simulated_s_by_scene: dict[object, float] = {}
    for request, scene in planned:
        if request.uses_kinematic_playback(scene):
            continue
        path = truth_cache_path(inputs) if (inputs := _cache_inputs(request, scene)) else None
        if not (path and path.exists()):
            # Scenes with the same cache file are simulated only once, so they share a key.
            cost_factor = _FEEDBACK_COST if scene.feedback else 1
            simulated_s_by_scene[path or id(scene)] = scene.seconds * cost_factor
    if not simulated_s_by_scene:
        return 0.0
    request, _ = planned[0]
    standing = replace(request, scenario=load_scenario("standing"), truth="physics", cache=False)
    wall_times = []
    for duration in (0.1, 0.1, 1.1):  # The first run only loads the libraries.
        scene = replace(standing, parameters={"duration": duration}).build_scene()
        start = perf_counter()
        with suppress(FallError):
            simulate_ground_truth(standing, scene)
        wall_times.append(perf_counter() - start)
    _, short_run_s, long_run_s = wall_times
    # The two timed runs differ by one simulated second, and the short one gives the fixed cost of a
    # simulation. The lower limit guards against noise in the timing.
    per_simulated_second = max(long_run_s - short_run_s, long_run_s / 2)
    fixed_cost = len(simulated_s_by_scene) * short_run_s
    return fixed_cost + sum(simulated_s_by_scene.values()) * per_simulated_second


def _write_video(
    request: SimulationRequest, scene: Scene, truth: Truth, progress: Progress
) -> None:
    if request.video:
        from simlab.simulation.bullet.viewer import write_video

        write_video(request.body, scene, truth, Path(request.video), progress)
