"""One simulation, from which any number of noisy recordings are drawn."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.loading import BodyLike, description_text, load_body
from simlab.errors import unknown_name
from simlab.records.measurements import Measurements
from simlab.records.recording import Recording
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.catalogue import SensorsLike, load_sensors
from simlab.sensors.noise import sense
from simlab.sensors.signals import clean_signals, clock
from simlab.simulation.scenario import Scenario, ScenarioLike, load_scenario
from simlab.simulation.scene import Scene
from simlab.studies.truth_cache import cached_truth
from simlab.support.progress import Progress, silent

TRUTH_KINDS = ("physics", "ideal")


@dataclass(frozen=True)
class Request:
    """Everything that decides a simulation, loaded and checked."""

    scenario: Scenario
    parameters: dict[str, Any]
    body: Body
    truth: str
    sensors: SensorSpec
    seed: int
    cache: bool = True

    @classmethod
    def resolve(
        cls,
        scenario: ScenarioLike,
        parameters: Mapping[str, Any] | None,
        body: BodyLike | None,
        truth: str,
        sensors: SensorsLike | None,
        seed: int,
    ) -> "Request":
        if truth not in TRUTH_KINDS:
            raise unknown_name("truth", truth, TRUTH_KINDS)
        script = load_scenario(scenario)
        values = script.parameters(parameters or {})
        loaded = load_body(body or script.default_body)
        return cls(script, values, loaded, truth, load_sensors(sensors or "icub"), seed)


@dataclass(frozen=True)
class Experiment:
    """`truth` is on the IMU's clock, and `clean` is what perfect sensors would read."""

    body: Body
    truth: Truth
    clean: Measurements
    sensors: SensorSpec
    seed: int
    metadata: dict[str, Any]

    def recording(self, run: int) -> Recording:
        measurements, biases = sense(self.clean, self.sensors, self.seed, run)
        truth = replace(self.truth, accelerometer_bias=biases[0], gyroscope_bias=biases[1])
        return Recording(self.body, measurements, truth, self.sensors, self.metadata | {"run": run})


def conduct(request: Request, progress: Progress = silent) -> Experiment:
    progress("Planning")
    scene = request.scenario.scene(request.body, request.parameters, request.seed)
    truth, sensors = simulate(request, scene, progress), request.sensors
    metadata = {
        "scenario": request.scenario.name,
        "parameters": request.parameters,
        "body": request.body.name,
        "truth": request.truth,
        "seed": request.seed,
        "versions": versions(),
    }
    on_clock = truth.at(clock(truth, sensors.imu))
    clean = clean_signals(request.body, scene, truth, sensors)
    return Experiment(request.body, on_clock, clean, sensors, request.seed, metadata)


def simulate(request: Request, scene: Scene, progress: Progress = silent) -> Truth:
    """The truth at every tick of the simulation."""
    body, script = request.body, request.scenario
    if request.truth == "ideal":
        from simlab.simulation.ideal import play

        return play(body, scene)

    def run_physics() -> Truth:
        from simlab.simulation import physics

        return physics.simulate(body, scene, progress)

    if not request.cache or os.environ.get("SIMLAB_NO_CACHE"):
        return run_physics()
    source = script.path.read_bytes() if script.path.is_file() else b""
    return cached_truth((scene, source, body.urdf, description_text(body), versions()), run_physics)


@cache
def versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("simlab", "numpy", "scipy", "numba", "pybullet", "pin")
    }
