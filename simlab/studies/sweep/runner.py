"""Run a sweep. All points use the same seeds, and the same ground truth unless they change it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from simlab.bodies.loader import BodyLike
from simlab.errors import FallError, InputError, UnreachableError, unknown_name
from simlab.estimators.builtin_tunings import TuningLike
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment, build_experiment
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import simulate_ground_truth
from simlab.parallel.executor import Executor
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import override_sensor_spec
from simlab.simulation.mismatch import PHYSICS_OPTIONS
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult
from simlab.studies.monte_carlo import run_monte_carlo
from simlab.studies.sweep.result import SweepCurve, SweepPoint, sort_curves_by_cost
from simlab.support.config import nest_value
from simlab.support.messages import suppress_warnings
from simlab.support.progress import Progress, no_progress

MAX_SWEEP_VALUES = 10_000
_NEGATIVE_LATENCIES_S = (-0.005, -0.01, -0.02, -0.04)
# The feet are left out, because a correct filter may gain from a late contact signal.
_PROBED_LATENCIES = ("imu.latency_s", "encoders.latency_s", "suit.latency_s")


@dataclass
class Sweep:
    """The fixed inputs of a sweep, and a cache of its simulations.

    Each process caches the scene and the ground truth of the unchanged request, and the latest others.

    Attributes:
        request: The request with nothing varied.
        body: The body as the user gave it.
        parameters: The scenario's parameters as the user gave them.
        comparison: The estimators and their settings.
        tuning: The tuning, which is reloaded for the sensors of each point.
        runs: The number of Monte Carlo runs at each point.
    """

    request: SimulationRequest
    body: BodyLike | None
    parameters: Mapping[str, Any]
    comparison: Comparison
    tuning: TuningLike | None
    runs: int
    _scenes: dict[str, Scene] = field(default_factory=dict)
    _truths: dict[str, SimulationResult] = field(default_factory=dict)

    def request_with(self, key: str, value: Any) -> SimulationRequest:
        """Return the request with one value changed.

        A dotted key, such as `imu.latency_s`, belongs to the sensor profile. Any other key is a
        parameter of the scenario or a model mismatch option.
        """
        request = self.request
        stream, *path = key.removeprefix("sensors.").split(".")
        if not path:
            parameters = {**self.parameters, key: value}
            if key not in request.scenario.defaults:  # The key is a model mismatch option.
                _, conditions = request.scenario.parameters(parameters)
                return replace(request, conditions=conditions)
            changed = SimulationRequest.from_arguments(
                request.scenario, self.body, request.truth, request.sensors, parameters,
                request.seed, engine=request.engine, cache=request.cache,
            )  # fmt: skip
            return replace(changed, realism=request.realism)
        if stream not in (*request.sensors.streams, "initial"):
            raise unknown_name("sensor", stream, request.sensors.streams, f"--vary {key}")
        override = nest_value([stream, *path], value)
        sensors = override_sensor_spec(request.sensors, override, f"--vary {key}")
        return replace(request, sensors=sensors)

    def prepare_experiment(
        self, request: SimulationRequest, progress: Progress = no_progress
    ) -> Experiment:
        """Simulate a request, reusing the cached scene and ground truth where they are the same."""
        scene_key = repr(request.parameters)
        scene = self._scenes.get(scene_key) or request.plan_scene()
        built_scene = request.build_scene(scene)
        # The ground truth also depends on those model mismatch options that change the physics.
        truth_key = scene_key + repr(request.conditions_in(scene).active_options(PHYSICS_OPTIONS))
        truth = self._truths.get(truth_key) or simulate_ground_truth(request, built_scene, progress)
        # Each cache keeps only its first entry, which is the unchanged request, and the latest.
        self._truths = dict([*self._truths.items()][:1]) | {truth_key: truth}
        # A controller keeps state from its run, so a scene that has one is not reused.
        if not scene.controller:
            self._scenes = dict([*self._scenes.items()][:1]) | {scene_key: scene}
        return build_experiment(request, built_scene, truth)

    def evaluate_change(self, change: tuple[str, Any]) -> list[SweepPoint]:
        """Return each estimator's result when one key has another value. `change` is (key, value)."""
        key, value = change
        # A negative latency would fail validation, so it is set after the experiment is prepared.
        is_negative_latency = key in _PROBED_LATENCIES and value in _NEGATIVE_LATENCIES_S
        with suppress_warnings():
            try:
                request = self.request if is_negative_latency else self.request_with(key, value)
                experiment = self.prepare_experiment(request)
            except (FallError, UnreachableError) as error:
                failed = "fell" if isinstance(error, FallError) else "unreachable"
                return [SweepPoint(failed)] * len(self.comparison.candidates)
            if is_negative_latency:
                sensors = _with_negative_latency(experiment.sensors, key.partition(".")[0], value)
                experiment = replace(experiment, sensors=sensors)
            return self.evaluate_experiment(experiment)

    def evaluate_experiment(
        self, experiment: Experiment, progress: Progress = no_progress
    ) -> list[SweepPoint]:
        """Run the Monte Carlo study in this process, and return a point for each estimator."""
        comparison = self.comparison.retuned(self.tuning, experiment.sensors)
        comparison = comparison.for_measurements(
            experiment.ideal_measurements, self.request.scenario.name
        )
        result = run_monte_carlo(experiment, comparison, range(self.runs), Executor(1), progress)
        return [SweepPoint.of(score) for score in result]

    def compute_curves(
        self,
        plain: Sequence[SweepPoint],
        vary: Mapping[str, Sequence[Any]],
        standard: bool,
        executor: Executor,
        progress: Progress,
    ) -> list[SweepCurve]:
        """Return a curve for each estimator and key. `plain` holds the points with nothing varied.

        `vary` holds the values to try for each key. The `standard` sweep also probes negative
        latencies, which reveal a delay inside an estimator, and sorts the curves by cost.
        """
        probes = {
            key: _NEGATIVE_LATENCIES_S if standard and key in _PROBED_LATENCIES else ()
            for key in vary
        }
        changes = [(key, value) for key in vary for value in (*vary[key], *probes[key])]
        # For each key, this holds a list of all estimators' points for each of its values.
        points_by_key: dict[str, list[list[SweepPoint]]] = {key: [] for key in vary}
        results = executor.map(self.evaluate_change, changes, self.comparison.factories)
        for done, points in enumerate(results):
            key, _ = changes[done]
            points_by_key[key].append(points)
            progress("Sweeping", done + 1, len(changes))
        curves = []
        for i, candidate in enumerate(self.comparison.candidates):
            estimator_curves = []
            for key, values in vary.items():
                points = [of_all_estimators[i] for of_all_estimators in points_by_key[key]]
                at_values = points[: len(values)]
                at_probes = dict(zip(probes[key], points[len(values) :], strict=True))
                curve = SweepCurve(key, candidate.name, [*values], at_values, plain[i], at_probes)
                estimator_curves.append(curve)
            curves += sort_curves_by_cost(estimator_curves) if standard else estimator_curves
        return curves


def validate_sweep_values(sweep: Sweep, vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the values of each key as a list, after checking all of them before any simulation."""
    lists = {}
    for key, values in vary.items():
        # NumPy arrays and scalars are converted to Python values.
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple | range) or not 0 < len(values) <= MAX_SWEEP_VALUES:
            raise InputError(f"--vary {key}: give a list of 1 to {MAX_SWEEP_VALUES:,} values.")
        lists[key] = [each.item() if hasattr(each, "item") else each for each in values]
        for value in lists[key]:
            # This is called only for its checks of the key and the value.
            sweep.request_with(key, value)
    return lists


def _with_negative_latency(spec: SensorSpec, stream: str, seconds: float) -> SensorSpec:
    """Set a latency without validation, because a sensor profile does not allow negative ones."""
    stream_spec = getattr(spec, stream).model_copy(update={"latency_s": seconds})
    return spec.model_copy(update={stream: stream_spec})
