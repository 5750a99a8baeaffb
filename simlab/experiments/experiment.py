"""One simulation, from which any number of noisy recordings are drawn."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.control.interface import TICK_RATE_HZ
from simlab.estimators.interface import DEFAULT_NEEDS
from simlab.evaluation.command_tracking import PlanarPath, velocity_tracking_notes
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import simulate_ground_truth
from simlab.motion.commands import commanded_path, validate_commands
from simlab.records.measurements import STREAMS, Measurements
from simlab.records.sensor_spec import CommandSpec, SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.imu import ImuBiases
from simlab.sensors.interface import SensorContext
from simlab.sensors.live import LiveSensors
from simlab.sensors.mismatch import draw_mismatched_model
from simlab.sensors.simulated_sensor import (
    add_sensor_errors,
    compute_ideal_measurements,
    sampling_times,
)
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult
from simlab.support.progress import Progress, no_progress
from simlab.support.seeds import random_stream

_MOST_PHASES = 10


@dataclass(frozen=True)
class Experiment:
    """Each of `phases` has the truth on the IMU's or the suit's clock, and what perfect sensors would
    read. They differ in when that clock's first sample is taken, which is then called time 0.
    """

    body: Body
    conditions: ModelMismatch
    phases: list[tuple[Truth, Measurements]]
    sensors: SensorSpec
    seed: int
    metadata: dict[str, Any]
    attempt: int = 0  # in which the body stayed up

    @property
    def truth(self) -> Truth:
        return self.phases[0][0]

    @property
    def ideal_measurements(self) -> Measurements:
        return self.phases[0][1]

    def without_unused_streams(self, needs: Collection[str]) -> "Experiment":
        """Without the optional streams that no estimator reads, whose noise would only cost time."""
        unread = dict.fromkeys(STREAMS.keys() - {*DEFAULT_NEEDS, *needs})
        return replace(self, phases=[(a, replace(clean, **unread)) for a, clean in self.phases])

    def sample_recording(self, run: int) -> Recording:
        """Its body is the model that estimators are given, with any errors that were asked for."""
        truth, clean = self.phases[
            random_stream(self.seed, run, "phase").integers(len(self.phases))
        ]
        return self._recording(run, truth, *add_sensor_errors(clean, self.sensors, self.seed, run))

    def in_loop_recording(self, run: int, truth: Truth, live: LiveSensors) -> Recording:
        """`truth` is that run's own, at every tick."""
        biases = live.sensors["imu"].biases() if "imu" in live.sensors else None
        return self._recording(
            run, _on_clock(truth, self.sensors), live.measurements_so_far(), biases
        )

    def model(self, run: int) -> Body:
        return draw_mismatched_model(
            self.body, self.conditions, random_stream(self.seed, run, "model")
        )

    def _recording(
        self, run: int, truth: Truth, measurements: Measurements, biases: ImuBiases | None
    ) -> Recording:
        if biases:
            truth = replace(truth, accelerometer_bias=biases[0], gyroscope_bias=biases[1])
        metadata = self.metadata | {"run": run}
        return Recording(self.model(run), measurements, truth, self.sensors, metadata)


def _on_clock(truth: Truth, sensors: SensorSpec) -> Truth:
    return replace(truth, joint_targets=None).at(
        sampling_times(truth, next(iter(sensors.streams.values())))
    )


def simulate_experiment(
    request: SimulationRequest, progress: Progress = no_progress, scene: Scene | None = None
) -> Experiment:
    """`scene` is the request's, if it has been planned already."""
    progress("Planning")
    scene = scene or request.build_scene()
    return build_experiment(request, scene, simulate_ground_truth(request, scene, progress))


def build_experiment(
    request: SimulationRequest, scene: Scene, made: SimulationResult
) -> Experiment:
    conditions, sensors, truth = request.conditions_in(scene), request.sensors, made.truth
    notes = list(made.notes)
    if scene.commands is not None:
        sensors = sensors.model_copy(update={"commands": sensors.commands or CommandSpec()})
        path = commanded_path(validate_commands(scene.commands), truth.time)
        notes += velocity_tracking_notes(
            truth, PlanarPath(truth.time, *path), request.scenario.name
        )
    real, metadata = request.machine(scene), request.metadata(scene, notes)
    phases = [
        (
            _on_clock(each, sensors),
            compute_ideal_measurements(SensorContext(real.body, scene, each, conditions), sensors),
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
