"""The validated description of what to simulate."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.loader import BodyLike, load_body
from simlab.errors import InputError, unknown_name
from simlab.experiments.comparison import load_estimators_or_default
from simlab.experiments.realism import (
    RealismLike,
    RealismPreset,
    load_realism,
    load_sensors_in_world,
)
from simlab.harness.registry import EstimatorsLike, EstimatorSpec
from simlab.motion.trajectory import Playback
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import (
    SensorsLike,
    arrange_for_joints,
    default_profile,
)
from simlab.simulation.engine import check_engine
from simlab.simulation.mismatch import JOINT_OFFSETS, PHYSICS_OPTIONS, PLANT_OPTIONS, ModelMismatch
from simlab.simulation.plant import Plant
from simlab.simulation.scenario import Scenario, ScenarioLike, load_scenario
from simlab.simulation.scene import Scene
from simlab.support.aliases import SCENARIO_OPTIONS, with_both_spellings
from simlab.support.config import merge_tables
from simlab.support.files import check_writable
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike
from simlab.support.versions import package_versions

TRUTH_KINDS = ("physics", "ideal")


@dataclass(frozen=True)
class SimulationRequest:
    """All inputs of a simulation, loaded and validated.

    Attributes:
        scenario: The scenario script.
        parameters: The values of the scenario's parameters.
        conditions: The model mismatch that the user set explicitly.
        body: The nominal model of the body.
        truth: `physics`, or `ideal` for kinematic playback.
        sensors: The sensor profile.
        seed: The random seed.
        cache: Whether ground truth may be read from and written to the cache.
        gui: Whether to show the simulation in a window.
        video: The GIF file to write, if any.
        realism: The sim-to-real preset, if any.
        engine: The name of the physics engine.
    """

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

    def __post_init__(self) -> None:
        """Refuse an offset for a joint that the body does not move."""
        offsets_by_source = {f"scenario {self.scenario.name}": self.conditions.joint_offsets_deg}
        if self.realism:
            offsets = self.realism.options_for(self.body).get(JOINT_OFFSETS, {})
            offsets_by_source[f"realistic world {self.realism.name}"] = offsets
        for source, joints in offsets_by_source.items():
            for joint in joints:
                if joint not in self.body.joint_names:
                    kind, where = f"joint of {self.body.name}", f"{source}: {JOINT_OFFSETS}"
                    raise unknown_name(kind, joint, self.body.joint_names, where)

    @classmethod
    def from_arguments(
        cls,
        scenario: ScenarioLike,
        body: BodyLike | None = None,
        truth: str = "physics",
        sensors: SensorsLike | None = None,
        parameters: Mapping[str, Any] | None = None,
        seed: int = 0,
        realistic: RealismLike | RealismPreset = False,
        engine: str = "pybullet",
        *,
        cache: bool = True,
        gui: bool = False,
        video: PathLike | None = None,
    ) -> "SimulationRequest":
        """Load a request from the arguments of `simlab.record`."""
        check_engine(engine)
        if truth not in TRUTH_KINDS:
            raise unknown_name("truth", truth, TRUTH_KINDS)
        if video and Path(video).suffix.lower() != ".gif":
            raise InputError(
                f"{video}: a video is written as a GIF; give a name that ends in .gif."
            )
        if video:
            check_writable(Path(video))
        script = load_scenario(scenario)
        values, conditions = script.parameters(parameters or {})
        # Without a given body, a scenario may derive one from its parameters.
        model = load_body(body or (script.sized(**values) if script.sized else script.default_body))
        model = model.with_unlocked_joints(script.joints, f"scenario {script.name}: joints")
        # A file parameter, such as a policy or a clip, may also need joints that the body locks.
        for file in (value for value in values.values() if isinstance(value, InputFile)):
            model = model.with_unlocked_joints(file.joints, f"{file}: joints")
        realism = load_realism(realistic)
        spec = load_sensors_in_world(sensors or default_profile(model.kind), realism)
        if spec.suit and spec.suit.imus:
            model = model.with_imus(spec.suit.imus, f"sensor profile {spec.name}: suit.imus")
        request = cls(
            script, values, conditions, model, truth, spec, seed, cache, gui, video, realism, engine
        )
        return request.with_sensors(spec)

    def with_sensors(self, spec: SensorSpec) -> "SimulationRequest":
        """Return the request with another sensor profile, adapted to its joints and its preset."""
        if spec.wrists:
            self.body.require_hands(f"the sensor profile {spec.name}")
        spec = arrange_for_joints(spec, self.body.joint_names)
        return replace(self, sensors=self.realism.applied_to(spec) if self.realism else spec)

    def with_channels_for(self, candidates: Iterable[EstimatorSpec]) -> "SimulationRequest":
        """Return the request with the optional sensor channels that the estimators require."""
        channels = [name for candidate in candidates for name in candidate.channels]
        return replace(self, sensors=self.sensors.with_channels(channels))

    def uses_kinematic_playback(self, scene: Scene) -> bool:
        """Return whether the ground truth comes from kinematic playback instead of physics."""
        return self.truth == "ideal" or isinstance(scene.plan, Playback)

    def conditions_in(self, scene: Scene) -> ModelMismatch:
        """Return the model mismatch in a scene.

        The sim-to-real preset supplies the options that neither the user nor the scene has set.
        Its joint offsets stay for the joints that the user does not name.
        """
        preset = self.realism.options_for(self.body) if self.realism else {}
        set_by_scene = {
            "ground_sink_mm": scene.terrain.sink_mm,
            "friction": scene.terrain.friction != 1,
        }
        excluded: Collection[str] = [key for key, value in set_by_scene.items() if value]
        if self.uses_kinematic_playback(scene):
            excluded = PHYSICS_OPTIONS
        preset = {key: value for key, value in preset.items() if key not in excluded}
        set_by_user = self.conditions.model_dump(exclude_unset=True)
        return self.conditions.model_copy(update=merge_tables(preset, set_by_user))

    def plant(self, scene: Scene) -> Plant:
        """Return the simulated body, which differs from the nominal model by the model mismatch."""
        return Plant.from_mismatch(self.body, self.conditions_in(scene), self.seed, self.engine)

    def metadata(self, scene: Scene, notes: Sequence[str]) -> dict[str, Any]:
        """Return the description of the simulation that recordings and results store."""
        values = {k: str(v) if isinstance(v, InputFile) else v for k, v in self.parameters.items()}
        options = self.conditions.model_dump(mode="json", exclude_unset=True)
        metadata: dict[str, Any] = {
            "scenario": self.scenario.name,
            "parameters": values | with_both_spellings(options, SCENARIO_OPTIONS),
            "body": self.body.name,
            "truth": "ideal" if self.uses_kinematic_playback(scene) else self.truth,
            "realistic": self.realism and self.realism.name,
            "seed": self.seed,
            "engine": None if self.uses_kinematic_playback(scene) else self.engine,
            "versions": package_versions(self.engine),
        }
        if notes or isinstance(scene.plan, Playback):
            metadata["notes"] = list(notes)
        return metadata

    def plan_scene(self) -> Scene:
        """Call the scenario script, and return its scene unchanged."""
        return self.scenario.scene(self.body, self.parameters, self.seed)

    def build_scene(self, planned: Scene | None = None) -> Scene:
        """Return the scene with the requested ground properties. Pass `planned` to reuse a plan.

        Kinematic playback is refused if the scene or one of the options needs physics.
        """
        scene = planned or self.plan_scene()
        options = self.conditions_in(scene).active_options(PHYSICS_OPTIONS)
        # The physics options that do not concern the body are properties of the terrain.
        ground = {
            k.removeprefix("ground_"): v for k, v in options.items() if k not in PLANT_OPTIONS
        }
        if "ground_sink_mm" in self.conditions.model_fields_set:
            # A value of 0 is not an active option, but it replaces a scenario's own soft ground.
            ground["sink_mm"] = self.conditions.ground_sink_mm
        scene = replace(scene, terrain=replace(scene.terrain, **ground))
        if self.conditions_in(scene).continue_after_fall:
            self.body.require_contact_shapes("the option continue_after_fall")
            scene = replace(scene, continue_after_fall=True)
        reason = scene.needs_physics or next(iter(options), None)
        if reason and self.uses_kinematic_playback(scene):
            raise InputError(
                f"{self.scenario.name} has {reason}, so it needs physics and has no ideal truth."
            )
        return scene


def select_estimators_and_sensors(
    request: SimulationRequest, estimators: EstimatorsLike | None, is_default_profile: bool
) -> tuple[SimulationRequest, list[EstimatorSpec]]:
    """Load the estimators, and adapt the sensor profile to them.

    Args:
        request: The simulation, with the user's sensor profile or the default one.
        estimators: The user's estimators. If there are none, a built-in estimator is chosen according
            to the streams of the sensor profile.
        is_default_profile: Whether the user chose no sensor profile. The profile `suit` is then used
            if all estimators require a suit.

    Returns:
        The request, with the optional sensor channels that the estimators require, and the estimators.
    """
    is_human_with_suit = request.body.kind == "human" and "suit" in request.sensors.streams
    # A human with a suit gets the suit's estimator by default, even if the profile has other streams.
    streams = ["suit"] if is_human_with_suit else request.sensors.streams
    candidates = load_estimators_or_default(estimators, streams)
    if is_default_profile and all("suit" in candidate.needs for candidate in candidates):
        request = request.with_sensors(load_sensors_in_world("suit", request.realism))
    return request.with_channels_for(candidates), candidates
