"""From a request to its truth: by playback, from the cache, or by physics."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from simlab.bodies.loading import description_text
from simlab.errors import FallError
from simlab.motion.moves import Playback
from simlab.records.truth import Truth
from simlab.simulation.conditions import OF_THE_BODY
from simlab.simulation.machine import Machine
from simlab.simulation.scenario import load_scenario
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import Simulated, cached_truth, truth_file
from simlab.studies.request import Request
from simlab.support.neighbours import neighbours
from simlab.support.progress import Progress, silent
from simlab.support.versions import versions

_FEEDBACK_COST = 2.5  # times that of a second under servos
_FEEDBACK = "without the balance feedback the body fell at t = {:.1f} s, so that tracks the plan."


def simulate(request: Request, scene: Scene, progress: Progress = silent) -> Simulated:
    """A video that was asked for is written even if the body falls."""
    try:
        made = _play(request, scene) if request.plays(scene) else _physics(request, scene, progress)
    except FallError as fall:
        _film(request, scene, fall.truth, progress)
        raise
    _film(request, scene, made.truth, progress)
    return made


def _play(request: Request, scene: Scene) -> Simulated:
    from simlab.simulation.ideal import play

    truth = play(request.body, scene)
    if request.gui:
        from simlab.simulation.bullet.viewing import show

        show(request.body, scene, truth)
    return Simulated(truth, tuple(scene.plan.notes) if isinstance(scene.plan, Playback) else ())


def attempts(request: Request, scene: Scene) -> list[tuple[Scene, Machine]]:
    """To be tried in turn, since plans are made for the model on PyBullet's rigid ground."""
    from simlab.simulation.drives import balances

    machine = request.machine(scene)
    foreign = (
        request.realism or not machine.strong or request.conditions_in(scene).among(OF_THE_BODY)
    )
    if scene.controller or not foreign:
        return [(scene, machine)]
    strong = machine._replace(strong=True)
    if scene.fixed_feet:  # bolts let a plan ask for torques that no standing body has
        return [(scene, strong)]
    scenes = [scene] if balances(request.body, scene) else [scene, replace(scene, feedback=True)]
    machines = [machine] if machine.strong else [machine, strong]
    return [(each, body) for body in machines for each in scenes]


def _physics(request: Request, scene: Scene, progress: Progress) -> Simulated:
    def run() -> Simulated:
        from simlab.simulation import physics

        falls: list[FallError] = []
        for number, (tried, machine) in enumerate(attempts(request, scene)):
            notes = [_FEEDBACK.format(falls[0].time)] if tried is not scene else []
            try:
                with neighbours(request.scenario.folder):  # for its controller
                    truth = physics.simulate(
                        request.body, tried, progress, request.gui, None, machine, notes.append
                    )
                return Simulated(truth, tuple(notes), number)
            except FallError as fall:
                falls.append(fall)
        raise falls[0]

    inputs = _cache_inputs(request, scene)
    return cached_truth(inputs, run) if inputs else run()


def _cache_inputs(request: Request, scene: Scene) -> tuple[Any, ...] | None:
    """What decides the truth, unless the cache is not to be used."""
    if request.gui or not request.cache or os.environ.get("SIMLAB_NO_CACHE"):
        return None
    body, path = request.body, request.scenario.path
    errors = request.conditions_in(scene).among(OF_THE_BODY)
    return (
        scene,
        path.read_bytes() if path.is_file() else b"",
        body.urdf,
        description_text(body),
        versions(request.engine),
        errors and (errors, request.seed),
        bool(request.realism),
    )


def simulating_seconds(planned: Sequence[tuple[Request, Scene]]) -> float:
    """About how long the truth that is not stored will take, from timing a moment's standing."""
    work: dict[object, float] = {}
    for request, scene in (each for each in planned if not each[0].plays(each[1])):
        path = truth_file(inputs) if (inputs := _cache_inputs(request, scene)) else None
        if not (path and path.exists()):
            work[path or id(scene)] = scene.seconds * (_FEEDBACK_COST if scene.feedback else 1)
    if not work:
        return 0.0
    probe = replace(planned[0][0], scenario=load_scenario("standing"), truth="physics", cache=False)
    times = []
    for duration in (0.1, 0.1, 1.1):  # the first loads the libraries
        scene, start = replace(probe, parameters={"duration": duration}).scene(), perf_counter()
        with suppress(FallError):
            simulate(probe, scene)
        times.append(perf_counter() - start)
    return len(work) * times[1] + sum(work.values()) * max(times[2] - times[1], times[2] / 2)


def _film(request: Request, scene: Scene, truth: Truth, progress: Progress) -> None:
    if request.video:
        from simlab.simulation.bullet.viewing import write_video

        write_video(request.body, scene, truth, Path(request.video), progress)
