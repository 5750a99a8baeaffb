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

    def changed(self, key: str, value: Any) -> SimulationRequest:
        """Return the request with one scenario parameter, option or dotted sensor key changed."""
        request = self.request
        stream, *path = key.removeprefix("sensors.").split(".")
        if not path:
            given = {**self.parameters, key: value}
            # A key that is not one of the scenario's own parameters changes only the conditions.
            if key not in request.scenario.defaults:
                return replace(request, conditions=request.scenario.parameters(given)[1])
            arguments = (
                request.scenario,
                self.body,
                request.truth,
                request.sensors,
                given,
                request.seed,
            )
            prepared = SimulationRequest.from_arguments(
                *arguments, cache=request.cache, engine=request.engine
            )
            return replace(prepared, realism=request.realism)
        if stream not in (*request.sensors.streams, "initial"):
            raise unknown_name("sensor", stream, request.sensors.streams, f"--vary {key}")
        spec = override_sensor_spec(
            request.sensors, nest_value([stream, *path], value), f"--vary {key}"
        )
        return replace(request, sensors=spec)

    def prepare_experiment(
        self, request: SimulationRequest, progress: Progress = no_progress
    ) -> Experiment:
        """Simulate a request, reusing the cached scene and ground truth where they are the same."""
        scene_key = repr(request.parameters)
        scene = self._scenes.get(scene_key) or request.plan_scene()
        built_scene = request.build_scene(scene)
        truth_key = scene_key + repr(request.conditions_in(scene).active_options(PHYSICS_OPTIONS))
        truth = self._truths.get(truth_key) or simulate_ground_truth(request, built_scene, progress)
        if (
            not scene.controller
        ):  # A controller keeps state from its run, so its scene is not reused.
            self._scenes = dict([*self._scenes.items()][:1]) | {scene_key: scene}
        # Each cache keeps only its first entry, which is the unchanged request, and the latest.
        self._truths = dict([*self._truths.items()][:1]) | {truth_key: truth}
        return build_experiment(request, built_scene, truth)

    def points(self, change: tuple[str, Any]) -> list[SweepPoint]:
        """Evaluate each estimator with one (key, value) change."""
        key, value = change
        # A negative latency would fail validation, so it is set after the experiment is prepared.
        early = key in _PROBED_LATENCIES and value in _NEGATIVE_LATENCIES_S
        with suppress_warnings():
            try:
                prepared = self.prepare_experiment(
                    self.request if early else self.changed(key, value)
                )
            except (FallError, UnreachableError) as error:
                failed = "fell" if isinstance(error, FallError) else "unreachable"
                return [SweepPoint(failed)] * len(self.comparison.candidates)
            if early:
                prepared = replace(
                    prepared,
                    sensors=_with_negative_latency(prepared.sensors, key.partition(".")[0], value),
                )
            return self.evaluate_experiment(prepared)

    def evaluate_experiment(
        self, prepared: Experiment, progress: Progress = no_progress
    ) -> list[SweepPoint]:
        """Run the Monte Carlo study in this process, and return a point for each estimator."""
        comparison = self.comparison.retuned(self.tuning, prepared.sensors)
        comparison = comparison.for_measurements(
            prepared.ideal_measurements, self.request.scenario.name
        )
        result = run_monte_carlo(prepared, comparison, range(self.runs), Executor(1), progress)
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

        In the `standard` sweep, negative latencies are tried too, and curves are sorted by cost.
        """
        early = {
            key: _NEGATIVE_LATENCIES_S if standard and key in _PROBED_LATENCIES else ()
            for key in vary
        }
        changes = [(key, value) for key in vary for value in (*vary[key], *early[key])]
        points_by_key: dict[str, list[list[SweepPoint]]] = {key: [] for key in vary}
        for done, points in enumerate(
            executor.map(self.points, changes, self.comparison.factories)
        ):
            points_by_key[changes[done][0]].append(points)
            progress("Sweeping", done + 1, len(changes))
        curves = []
        for i, candidate in enumerate(self.comparison.candidates):
            estimator_curves = []
            for key, values in vary.items():
                points = [each[i] for each in points_by_key[key]]
                given, probes = points[: len(values)], points[len(values) :]
                early_points = dict(zip(early[key], probes, strict=True))
                estimator_curves.append(
                    SweepCurve(key, candidate.name, list(values), given, plain[i], early_points)
                )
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
            sweep.changed(key, value)
    return lists


def _with_negative_latency(spec: SensorSpec, stream: str, seconds: float) -> SensorSpec:
    """Set a latency without validation, because a sensor profile does not allow negative ones."""
    stream_spec = getattr(spec, stream).model_copy(update={"latency_s": seconds})
    return spec.model_copy(update={stream: stream_spec})
