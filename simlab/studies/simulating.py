"""From a request to its truth: planning, the choice of engine, the cache and the views."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.loading import BodyLike, description_text, load_body
from simlab.errors import FallError, InputError, unknown_name
from simlab.harness.registry import Candidate, EstimatorsLike
from simlab.motion.moves import Playback
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.catalogue import SensorsLike, default_profile, load_sensors
from simlab.simulation.conditions import OF_THE_BODY, PHYSICAL, Conditions
from simlab.simulation.engine import check_engine
from simlab.simulation.machine import Machine
from simlab.simulation.scenario import Scenario, ScenarioLike, load_scenario
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import Simulated, cached_truth, truth_file
from simlab.studies.comparison import candidates_for
from simlab.studies.realism import Realism, RealismLike, load_realism
from simlab.support.inputs import InputFile
from simlab.support.neighbours import neighbours
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent
from simlab.support.versions import versions

TRUTH_KINDS = ("physics", "ideal")
_FEEDBACK_COST = 2.5  # times that of a second under servos
_FEEDBACK = "without the balance feedback the body fell at t = {:.1f} s, so that tracks the plan."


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
    realism: Realism | None = None
    engine: str = "pybullet"

    @classmethod
    def of(
        cls,
        scenario: ScenarioLike,
        body: BodyLike | None = None,
        truth: str = "physics",
        sensors: SensorsLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        seed: int = 0,
        *,
        cache: bool = True,
        gui: bool = False,
        video: PathLike | None = None,
        realistic: RealismLike = False,
        engine: str = "pybullet",
    ) -> "Request":
        """From names and files, as `simlab.record` takes them."""
        check_engine(engine)
        if truth not in TRUTH_KINDS:
            raise unknown_name("truth", truth, TRUTH_KINDS)
        if video and Path(video).suffix.lower() != ".gif":
            raise InputError(
                f"{video}: a video is written as a GIF; give a name that ends in .gif."
            )
        script = load_scenario(scenario)
        values, conditions = script.parameters(parameters or {})
        model = load_body(body or (script.sized(**values) if script.sized else script.default_body))
        for file in (each for each in values.values() if isinstance(each, InputFile)):
            model = model.freed(file.joints, f"{file}: joints")
        spec = load_sensors(sensors or default_profile(model.kind))
        if spec.suit and spec.suit.imus:
            model = model.wearing(spec.suit.imus, f"sensor profile {spec.name}: suit.imus")
        realism = load_realism(realistic)
        request = cls(
            script, values, conditions, model, truth, spec, seed, cache, gui, video, realism, engine
        )
        return request.sensing(spec)

    def sensing(self, spec: SensorSpec) -> "Request":
        return replace(self, sensors=self.realism.laid_under(spec) if self.realism else spec)

    def serving(self, candidates: Iterable[Candidate]) -> "Request":
        """With the optional channels that some estimators need, and its sensors can give."""
        channels = [name for each in candidates for name in each.channels]
        return replace(self, sensors=self.sensors.serving(channels))

    def plays(self, scene: Scene) -> bool:
        """Whether its truth is played back, and not simulated."""
        return self.truth == "ideal" or isinstance(scene.plan, Playback)

    def conditions_in(self, scene: Scene) -> Conditions:
        """Those that were given, and the realistic world's where they and the scene leave room."""
        laid = self.realism.options_for(self.body) if self.realism else {}
        own = {"ground_sink_mm": scene.terrain.sink_mm, "friction": scene.terrain.friction != 1}
        taken = PHYSICAL if self.plays(scene) else [key for key, value in own.items() if value]
        laid = {key: value for key, value in laid.items() if key not in taken}
        return self.conditions.model_copy(
            update=laid | self.conditions.model_dump(exclude_unset=True)
        )

    def machine(self, scene: Scene) -> Machine:
        return Machine.of(self.body, self.conditions_in(scene), self.seed, self.engine)

    def metadata(self, scene: Scene, notes: Sequence[str]) -> dict[str, Any]:
        said = {"notes": list(notes)} if notes or isinstance(scene.plan, Playback) else {}
        plain = {k: str(v) if isinstance(v, InputFile) else v for k, v in self.parameters.items()}
        return {
            "scenario": self.scenario.name,
            "parameters": plain | self.conditions.model_dump(exclude_unset=True),
            "body": self.body.name,
            "truth": "ideal" if self.plays(scene) else self.truth,
            "realistic": self.realism and self.realism.name,
            "seed": self.seed,
            "engine": None if self.plays(scene) else self.engine,
            "versions": versions(self.engine),
        } | said

    def planned(self) -> Scene:
        """As its script makes it."""
        return self.scenario.scene(self.body, self.parameters, self.seed)

    def scene(self, planned: Scene | None = None) -> Scene:
        """On the ground that the conditions ask for."""
        scene = planned or self.planned()
        found = self.conditions_in(scene).among(PHYSICAL)
        ground = {k.removeprefix("ground_"): v for k, v in found.items() if k not in OF_THE_BODY}
        scene = replace(scene, terrain=replace(scene.terrain, **ground))
        if self.plays(scene) and (reason := scene.needs_physics or next(iter(found), None)):
            raise InputError(
                f"{self.scenario.name} has {reason}, so it needs physics and has no ideal truth."
            )
        return scene


def with_estimators(
    request: Request, estimators: EstimatorsLike | None, any_sensors: bool
) -> tuple[Request, list[Candidate]]:
    """By default the one that suits the body. With `any_sensors`, a suit is put on for its own."""
    human = request.body.kind == "human" and "suit" in request.sensors.streams
    candidates = candidates_for(estimators, ["suit"] if human else request.sensors.streams)
    if any_sensors and all("suit" in each.needs for each in candidates):
        request = request.sensing(load_sensors("suit"))
    return request.serving(candidates), candidates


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
