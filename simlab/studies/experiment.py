"""One simulation, from which any number of noisy recordings are drawn."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.estimators.interface import DEFAULT_NEEDS
from simlab.records.measurements import STREAMS, Measurements
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.imu import Biases
from simlab.sensors.interface import Sensed
from simlab.sensors.live import LiveSensors
from simlab.sensors.mismatch import mismodelled
from simlab.sensors.noise import sense
from simlab.sensors.signals import clean_signals, clock
from simlab.simulation.conditions import Conditions
from simlab.simulation.scene import Scene
from simlab.studies.simulating import Request, simulate
from simlab.support.progress import Progress, silent
from simlab.support.seeds import generator


@dataclass(frozen=True)
class Experiment:
    """`truth` is on the IMU's or the suit's clock, and `clean` is what perfect sensors would read."""

    body: Body
    conditions: Conditions
    truth: Truth
    clean: Measurements
    sensors: SensorSpec
    seed: int
    metadata: dict[str, Any]

    def trimmed(self, needs: Collection[str]) -> "Experiment":
        """Without the optional streams that no estimator reads, whose noise would only cost time."""
        unread = STREAMS.keys() - {*DEFAULT_NEEDS, *needs}
        return replace(self, clean=replace(self.clean, **dict.fromkeys(unread)))

    def recording(self, run: int) -> Recording:
        """Its body is the model that estimators are given, with any errors that were asked for."""
        return self._recording(run, self.truth, *sense(self.clean, self.sensors, self.seed, run))

    def in_loop_recording(self, run: int, truth: Truth, live: LiveSensors) -> Recording:
        """`truth` is that run's own, at every tick."""
        biases = live.sensors["imu"].biases() if "imu" in live.sensors else None
        return self._recording(run, _on_clock(truth, self.sensors), live.so_far(), biases)

    def model(self, run: int) -> Body:
        return mismodelled(self.body, self.conditions, generator(self.seed, run, "model"))

    def _recording(
        self, run: int, truth: Truth, measurements: Measurements, biases: Biases | None
    ) -> Recording:
        if biases:
            truth = replace(truth, accelerometer_bias=biases[0], gyroscope_bias=biases[1])
        metadata = self.metadata | {"run": run}
        return Recording(self.model(run), measurements, truth, self.sensors, metadata)


def _on_clock(truth: Truth, sensors: SensorSpec) -> Truth:
    return truth.at(clock(truth, next(iter(sensors.streams.values()))))


def simulate_experiment(
    request: Request, progress: Progress = silent, scene: Scene | None = None
) -> Experiment:
    """`scene` is the request's, if it has been planned already."""
    progress("Planning")
    body, conditions, sensors = request.body, request.conditions, request.sensors
    scene = scene or request.scene()
    truth = simulate(request, scene, progress)
    on_clock = _on_clock(truth, sensors)
    clean = clean_signals(Sensed(body, scene, truth, conditions), sensors)
    return Experiment(
        body, conditions, on_clock, clean, sensors, request.seed, request.metadata(scene)
    )
