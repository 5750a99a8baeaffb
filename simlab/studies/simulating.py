"""From a request to its truth: planning, the choice of engine, the cache and the views."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.loading import BodyLike, description_text, load_body
from simlab.errors import FallError, InputError, unknown_name
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.catalogue import SensorsLike, load_sensors
from simlab.simulation.conditions import Conditions
from simlab.simulation.scenario import Scenario, ScenarioLike, load_scenario
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import cached_truth
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent

TRUTH_KINDS = ("physics", "ideal")


@dataclass(frozen=True)
class Request:
    """Everything that decides a simulation, loaded and checked."""

    scenario: Scenario
    parameters: dict[str, Any]
    conditions: Conditions
    body: Body
    truth: str
    sensors: SensorSpec
    seed: int
    cache: bool = True
    gui: bool = False
    video: PathLike | None = None

    @classmethod
    def resolve(
        cls,
        scenario: ScenarioLike,
        parameters: Mapping[str, Any] | None,
        body: BodyLike | None,
        truth: str,
        sensors: SensorsLike | None,
        seed: int,
        **handling: Any,
    ) -> "Request":
        if truth not in TRUTH_KINDS:
            raise unknown_name("truth", truth, TRUTH_KINDS)
        if (video := handling.get("video")) and Path(video).suffix.lower() != ".gif":
            raise InputError(
                f"{video}: a video is written as a GIF; give a name that ends in .gif."
            )
        script = load_scenario(scenario)
        values, conditions = script.parameters(parameters or {})
        loaded = load_body(body or script.default_body)
        spec = load_sensors(sensors or ("suit" if loaded.kind == "human" else "icub"))
        return cls(script, values, conditions, loaded, truth, spec, seed, **handling)

    def scene(self) -> Scene:
        scene = self.scenario.scene(self.body, self.parameters, self.seed)
        if sink := self.conditions.ground_sink_mm:
            scene = replace(scene, terrain=replace(scene.terrain, sink_mm=sink))
        if self.truth == "ideal" and (reason := scene.needs_physics):
            raise InputError(
                f"{self.scenario.name} has {reason}, so it needs physics and has no ideal truth."
            )
        return scene


def simulate(request: Request, scene: Scene, progress: Progress = silent) -> Truth:
    """The truth at every tick. A video that was asked for is written even if the body falls."""
    try:
        truth = (
            _play(request, scene)
            if request.truth == "ideal"
            else _physics(request, scene, progress)
        )
    except FallError as fall:
        _film(request, scene, fall.truth, progress)
        raise
    _film(request, scene, truth, progress)
    return truth


@cache
def versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("simlab", "numpy", "scipy", "numba", "pybullet", "pin")
    }


def _play(request: Request, scene: Scene) -> Truth:
    from simlab.simulation.ideal import play

    truth = play(request.body, scene)
    if request.gui:
        from simlab.simulation.viewing import show

        show(request.body, scene, truth)
    return truth


def _physics(request: Request, scene: Scene, progress: Progress) -> Truth:
    body, path = request.body, request.scenario.path

    def run() -> Truth:
        from simlab.simulation import physics

        return physics.simulate(body, scene, progress, request.gui)

    if request.gui or not request.cache or os.environ.get("SIMLAB_NO_CACHE"):
        return run()
    source = path.read_bytes() if path.is_file() else b""
    return cached_truth((scene, source, body.urdf, description_text(body), versions()), run)


def _film(request: Request, scene: Scene, truth: Truth, progress: Progress) -> None:
    if request.video:
        from simlab.simulation.viewing import write_video

        write_video(request.body, scene, truth, Path(request.video), progress)
