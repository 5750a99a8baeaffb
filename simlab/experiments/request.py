"""What to simulate, loaded and checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.loader import BodyLike, load_body
from simlab.errors import InputError, unknown_name
from simlab.experiments.comparison import load_estimators_or_default
from simlab.experiments.realism import RealismLike, RealismPreset, load_realism
from simlab.harness.registry import EstimatorsLike, EstimatorSpec
from simlab.motion.trajectory import Playback
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import SensorsLike, default_profile, load_sensors
from simlab.simulation.engine import check_engine
from simlab.simulation.mismatch import PHYSICS_OPTIONS, PLANT_OPTIONS, ModelMismatch
from simlab.simulation.plant import Plant
from simlab.simulation.scenario import Scenario, ScenarioLike, load_scenario
from simlab.simulation.scene import Scene
from simlab.support.aliases import SCENARIO_OPTIONS, with_both_spellings
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike
from simlab.support.versions import package_versions

TRUTH_KINDS = ("physics", "ideal")


@dataclass(frozen=True)
class SimulationRequest:
    """Everything that decides a simulation, loaded and checked."""

    scenario: Scenario
    parameters: dict[str, Any]
    conditions: ModelMismatch
    body: Body
    truth: str
    sensors: SensorSpec
    seed: int
    cache: bool = True
    gui: bool = False
    video: PathLike | None = None
    realism: RealismPreset | None = None
    engine: str = "pybullet"

    @classmethod
    def from_arguments(
        cls,
        scenario: ScenarioLike,
        body: BodyLike | None = None,
        truth: str = "physics",
        sensors: SensorsLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        seed: int = 0,
        realistic: RealismLike = False,
        engine: str = "pybullet",
        *,
        cache: bool = True,
        gui: bool = False,
        video: PathLike | None = None,
    ) -> "SimulationRequest":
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
        model = model.with_unlocked_joints(script.joints, f"scenario {script.name}: joints")
        for file in (each for each in values.values() if isinstance(each, InputFile)):
            model = model.with_unlocked_joints(file.joints, f"{file}: joints")
        spec = load_sensors(sensors or default_profile(model.kind))
        if spec.suit and spec.suit.imus:
            model = model.with_imus(spec.suit.imus, f"sensor profile {spec.name}: suit.imus")
        realism = load_realism(realistic)
        request = cls(
            script, values, conditions, model, truth, spec, seed, cache, gui, video, realism, engine
        )
        return request.sensing(spec)

    def sensing(self, spec: SensorSpec) -> "SimulationRequest":
        return replace(self, sensors=self.realism.laid_under(spec) if self.realism else spec)

    def with_channels_for(self, candidates: Iterable[EstimatorSpec]) -> "SimulationRequest":
        """With the optional channels that some estimators need, and its sensors can give."""
        channels = [name for each in candidates for name in each.channels]
        return replace(self, sensors=self.sensors.with_channels(channels))

    def uses_kinematic_playback(self, scene: Scene) -> bool:
        """Whether its truth is played back, and not simulated."""
        return self.truth == "ideal" or isinstance(scene.plan, Playback)

    def conditions_in(self, scene: Scene) -> ModelMismatch:
        """Those that were given, and the realistic world's where they and the scene leave room."""
        laid = self.realism.options_for(self.body) if self.realism else {}
        own = {"ground_sink_mm": scene.terrain.sink_mm, "friction": scene.terrain.friction != 1}
        taken = (
            PHYSICS_OPTIONS
            if self.uses_kinematic_playback(scene)
            else [key for key, value in own.items() if value]
        )
        laid = {key: value for key, value in laid.items() if key not in taken}
        return self.conditions.model_copy(
            update=laid | self.conditions.model_dump(exclude_unset=True)
        )

    def machine(self, scene: Scene) -> Plant:
        return Plant.from_mismatch(self.body, self.conditions_in(scene), self.seed, self.engine)

    def metadata(self, scene: Scene, notes: Sequence[str]) -> dict[str, Any]:
        said = {"notes": list(notes)} if notes or isinstance(scene.plan, Playback) else {}
        plain = {k: str(v) if isinstance(v, InputFile) else v for k, v in self.parameters.items()}
        options = self.conditions.model_dump(exclude_unset=True)
        return {
            "scenario": self.scenario.name,
            "parameters": plain | with_both_spellings(options, SCENARIO_OPTIONS),
            "body": self.body.name,
            "truth": "ideal" if self.uses_kinematic_playback(scene) else self.truth,
            "realistic": self.realism and self.realism.name,
            "seed": self.seed,
            "engine": None if self.uses_kinematic_playback(scene) else self.engine,
            "versions": package_versions(self.engine),
        } | said

    def planned(self) -> Scene:
        """As its script makes it."""
        return self.scenario.scene(self.body, self.parameters, self.seed)

    def build_scene(self, planned: Scene | None = None) -> Scene:
        """On the ground that the conditions ask for."""
        scene = planned or self.planned()
        found = self.conditions_in(scene).active_options(PHYSICS_OPTIONS)
        ground = {k.removeprefix("ground_"): v for k, v in found.items() if k not in PLANT_OPTIONS}
        scene = replace(scene, terrain=replace(scene.terrain, **ground))
        if self.uses_kinematic_playback(scene) and (
            reason := scene.needs_physics or next(iter(found), None)
        ):
            raise InputError(
                f"{self.scenario.name} has {reason}, so it needs physics and has no ideal truth."
            )
        return scene


def select_estimators_and_sensors(
    request: SimulationRequest, estimators: EstimatorsLike | None, any_sensors: bool
) -> tuple[SimulationRequest, list[EstimatorSpec]]:
    """By default the one that suits the body. With `any_sensors`, a suit is put on for its own."""
    human = request.body.kind == "human" and "suit" in request.sensors.streams
    candidates = load_estimators_or_default(
        estimators, ["suit"] if human else request.sensors.streams
    )
    if any_sensors and all("suit" in each.needs for each in candidates):
        request = request.sensing(load_sensors("suit"))
    return request.with_channels_for(candidates), candidates
