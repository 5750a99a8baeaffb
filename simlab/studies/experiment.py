"""One simulation, from which any number of noisy recordings are drawn."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.control.interface import TICK_RATE_HZ
from simlab.estimators.interface import DEFAULT_NEEDS
from simlab.evaluation.tracking import Course, obedience
from simlab.motion.commands import checked_commands, commanded_path
from simlab.records.measurements import STREAMS, Measurements
from simlab.records.specification import CommandSpec, SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.imu import Biases
from simlab.sensors.interface import Sensed
from simlab.sensors.live import LiveSensors
from simlab.sensors.mismatch import mismodelled
from simlab.sensors.noise import sense
from simlab.sensors.signals import clean_signals, clock
from simlab.simulation.conditions import Conditions
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import Simulated
from simlab.studies.request import Request
from simlab.studies.simulating import simulate
from simlab.support.progress import Progress, silent
from simlab.support.seeds import generator

_MOST_PHASES = 10


@dataclass(frozen=True)
class Experiment:
    """Each of `phases` has the truth on the IMU's or the suit's clock, and what perfect sensors would
    read. They differ in when that clock's first sample is taken, which is then called time 0.
    """

    body: Body
    conditions: Conditions
    phases: list[tuple[Truth, Measurements]]
    sensors: SensorSpec
    seed: int
    metadata: dict[str, Any]
    attempt: int = 0  # in which the body stayed up

    @property
    def truth(self) -> Truth:
        return self.phases[0][0]

    @property
    def clean(self) -> Measurements:
        return self.phases[0][1]

    def trimmed(self, needs: Collection[str]) -> "Experiment":
        """Without the optional streams that no estimator reads, whose noise would only cost time."""
        unread = dict.fromkeys(STREAMS.keys() - {*DEFAULT_NEEDS, *needs})
        return replace(self, phases=[(a, replace(clean, **unread)) for a, clean in self.phases])

    def recording(self, run: int) -> Recording:
        """Its body is the model that estimators are given, with any errors that were asked for."""
        truth, clean = self.phases[generator(self.seed, run, "phase").integers(len(self.phases))]
        return self._recording(run, truth, *sense(clean, self.sensors, self.seed, run))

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
    return replace(truth, joint_targets=None).at(clock(truth, next(iter(sensors.streams.values()))))


def simulate_experiment(
    request: Request, progress: Progress = silent, scene: Scene | None = None
) -> Experiment:
    """`scene` is the request's, if it has been planned already."""
    progress("Planning")
    scene = scene or request.scene()
    return sensed(request, scene, simulate(request, scene, progress))


def sensed(request: Request, scene: Scene, made: Simulated) -> Experiment:
    conditions, sensors, truth = request.conditions_in(scene), request.sensors, made.truth
    notes = list(made.notes)
    if scene.commands is not None:
        sensors = sensors.model_copy(update={"commands": sensors.commands or CommandSpec()})
        path = commanded_path(checked_commands(scene.commands), truth.time)
        notes += obedience(truth, Course(truth.time, *path), request.scenario.name)
    real, metadata = request.machine(scene), request.metadata(scene, notes)
    phases = [
        (
            _on_clock(each, sensors),
            clean_signals(Sensed(real.body, scene, each, conditions), sensors),
        )
        for each in (_shifted(truth, sensors) if conditions.random_phase else [truth])
    ]
    return Experiment(
        request.body, conditions, phases, sensors, request.seed, metadata, made.attempt
    )


def _shifted(truth: Truth, sensors: SensorSpec) -> Iterator[Truth]:
    """Started at ticks that are spread over the clock's first period, and all equally long."""
    period = round(TICK_RATE_HZ / next(iter(sensors.streams.values())).rate_hz)
    period, arrays = min(period, len(truth.time) // 2), truth.arrays()
    count = len(truth.time) - period + 1
    for first in np.linspace(0, period, min(period, _MOST_PHASES), endpoint=False, dtype=int):
        rows = {name: values[first : first + count] for name, values in arrays.items()}
        yield Truth.from_arrays(rows | {"time": truth.time[:count]})
