"""One simulation, from which any number of noisy recordings can be drawn."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.control.interface import TICK_RATE_HZ
from simlab.control.passive_fall_controller import PassiveFallController
from simlab.estimators.interface import DEFAULT_NEEDS
from simlab.evaluation.command_tracking import PlanarPath, velocity_tracking_notes
from simlab.evaluation.motion_tracking import motion_tracking_errors, warn_of_poor_tracking
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import controller_notes, simulate_ground_truth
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
from simlab.simulation.fall_history import describe_fall_history, find_falls, to_metadata
from simlab.simulation.ground_penetration import warn_of_sunken_links
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult
from simlab.support.messages import warn
from simlab.support.progress import Progress, no_progress
from simlab.support.seeds import random_stream

_MAX_SAMPLING_PHASES = 10


class SamplingPhase(NamedTuple):
    """The ground truth and the noise-free measurements for one sampling phase."""

    truth: Truth
    ideal_measurements: Measurements


@dataclass(frozen=True)
class Experiment:
    """The noise-free result of a simulation, and the sensor models that add noise to it.

    Attributes:
        body: The nominal model of the body.
        conditions: The model mismatch that applies, including the properties of the simulated ground.
        phases: Pairs of ground truth and noise-free measurements. They differ in the sampling phase,
            which is the physics step at which the first sample is taken. That step is time zero.
        sensors: The sensor profile.
        seed: The seed from which the noise of each run is derived.
        metadata: The description of the simulation that recordings and results store.
        attempt: The index in `simulation_attempts` of the attempt in which the body did not fall.
    """

    body: Body
    conditions: ModelMismatch
    phases: list[SamplingPhase]
    sensors: SensorSpec
    seed: int
    metadata: dict[str, Any]
    attempt: int = 0

    @property
    def truth(self) -> Truth:
        """The ground truth of the first sampling phase."""
        return self.phases[0].truth

    @property
    def ideal_measurements(self) -> Measurements:
        """The noise-free measurements of the first sampling phase."""
        return self.phases[0].ideal_measurements

    def without_unused_streams(self, needs: Collection[str]) -> "Experiment":
        """Drop the optional streams that are not in `needs`, to save generating their noise."""
        removed = dict.fromkeys(STREAMS.keys() - {*DEFAULT_NEEDS, *needs}, None)
        phases = [SamplingPhase(truth, replace(ideal, **removed)) for truth, ideal in self.phases]
        return replace(self, phases=phases)

    def sample_recording(self, run: int) -> Recording:
        """Draw the noise of one run. The recording's body includes any requested model errors."""
        phase = random_stream(self.seed, run, "phase").integers(len(self.phases))
        truth, ideal = self.phases[phase]
        measurements, biases = add_sensor_errors(ideal, self.sensors, self.seed, run)
        return self._recording(run, truth, measurements, biases)

    def in_loop_recording(self, run: int, truth: Truth, live: LiveSensors) -> Recording:
        """Build the recording of a closed-loop run from its ground truth at every physics step."""
        biases = live.sensors["imu"].biases() if "imu" in live.sensors else None
        truth = _resample_to_sensor_rate(truth, self.sensors)
        return self._recording(run, truth, live.measurements_so_far(), biases)

    def model(self, run: int) -> Body:
        """Return the model that estimators receive in one run, with that run's model errors."""
        return draw_mismatched_model(
            self.body, self.conditions, random_stream(self.seed, run, "model")
        )

    def _recording(
        self, run: int, truth: Truth, measurements: Measurements, biases: ImuBiases | None
    ) -> Recording:
        """Assemble one run's recording, and add the IMU's true biases to its ground truth."""
        if biases:
            accelerometer, gyroscope = biases
            truth = replace(truth, accelerometer_bias=accelerometer, gyroscope_bias=gyroscope)
        metadata = self.metadata | {"run": run}
        return Recording(self.model(run), measurements, truth, self.sensors, metadata)


def _resample_to_sensor_rate(truth: Truth, sensors: SensorSpec) -> Truth:
    """Resample ground truth at the timestamps of the first sensor."""
    first_sensor = next(iter(sensors.streams.values()))
    return replace(truth, joint_targets=None).at(sampling_times(truth, first_sensor))


def simulate_experiment(
    request: SimulationRequest, progress: Progress = no_progress, scene: Scene | None = None
) -> Experiment:
    """Simulate a request. Pass `scene` if it has already been planned."""
    progress("Planning")
    scene = scene or request.build_scene()
    return build_experiment(request, scene, simulate_ground_truth(request, scene, progress))


def build_experiment(
    request: SimulationRequest, scene: Scene, simulation: SimulationResult
) -> Experiment:
    """Compute the noise-free measurements of a finished simulation."""
    conditions, sensors, truth = request.conditions_in(scene), request.sensors, simulation.truth
    if not request.uses_kinematic_playback(scene):
        # The terrain already has the ground's options, whether they came from the request or not.
        ground = {"ground_sink_mm": scene.terrain.sink_mm, "friction": scene.terrain.friction}
        conditions = conditions.model_copy(update=ground)
    notes = [*controller_notes(scene), *simulation.notes]
    falls = find_falls(request.body, scene, truth) if scene.continue_after_fall else None
    if falls:
        warn_of_sunken_links(request.body, scene, truth)
    if falls is not None:
        notes.append(describe_fall_history(request.body.name, falls))
        is_meant_to_stay_down = isinstance(scene.controller, PassiveFallController)
        if falls and falls[-1].recovery_time is None and not is_meant_to_stay_down:
            warn(
                f"{request.scenario.name}: the body fell and did not get up before the run ended. "
                "It counts as having got up only after it has stood for a full second."
            )
    # Velocity commands become a stream. Unless the body fell, a note says how well it followed them.
    if scene.commands is not None:
        sensors = sensors.model_copy(update={"commands": sensors.commands or CommandSpec()})
    if scene.commands is not None and not falls:
        path = commanded_path(validate_commands(scene.commands), truth.time)
        notes += velocity_tracking_notes(
            truth, PlanarPath(truth.time, *path), request.scenario.name
        )
    plant = request.plant(scene)
    metadata = request.metadata(scene, notes)
    if scene.reference:
        metadata["motion_tracking"] = motion_tracking_errors(truth, scene.reference)
        warn_of_poor_tracking(metadata["motion_tracking"], request.scenario.name)
    if falls is not None:
        metadata["falls"] = to_metadata(falls)
    phases = []
    for shifted_truth in _sampling_phases(truth, sensors) if conditions.random_phase else [truth]:
        context = SensorContext(plant.body, scene, shifted_truth, conditions)
        ideal = compute_ideal_measurements(context, sensors)
        phases.append(SamplingPhase(_resample_to_sensor_rate(shifted_truth, sensors), ideal))
    return Experiment(
        request.body, conditions, phases, sensors, request.seed, metadata, simulation.attempt
    )


def _sampling_phases(truth: Truth, sensors: SensorSpec) -> Iterator[Truth]:
    """Yield copies of the ground truth that each start a few physics steps later.

    A real sensor's samples can fall anywhere relative to an event such as a foot's impact. The
    starts are therefore spread over one sampling period of the first sensor. All copies have the
    same length and the same timestamps.
    """
    first_sensor = next(iter(sensors.streams.values()))
    steps_per_sample = min(round(TICK_RATE_HZ / first_sensor.rate_hz), len(truth.time) // 2)
    phase_count = min(steps_per_sample, _MAX_SAMPLING_PHASES)
    arrays = truth.arrays()
    count = len(truth.time) - steps_per_sample + 1
    for first in np.linspace(0, steps_per_sample, phase_count, endpoint=False, dtype=int):
        rows = {name: values[first : first + count] for name, values in arrays.items()}
        yield Truth.from_arrays(rows | {"time": truth.time[:count]})
