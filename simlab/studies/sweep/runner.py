"""Run a sweep. All points use the same seeds, and the same ground truth unless they change it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from simlab.bodies.loader import BodyLike
from simlab.errors import FallError, InputError, SimlabError, UnreachableError, unknown_name
from simlab.estimators.builtin_tunings import TuningLike
from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment, build_experiment
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import simulate_ground_truth
from simlab.parallel.executor import Executor
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import override_sensor_spec
from simlab.simulation.mismatch import JOINT_OFFSET_PREFIX, PHYSICS_OPTIONS
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import SimulationResult
from simlab.studies.monte_carlo import run_monte_carlo
from simlab.studies.sweep.curves import SweepCurve, SweepPoint, sort_curves_by_cost
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS, value_without_imperfection
from simlab.support.config import flatten_table, nest_value
from simlab.support.messages import suppress_warnings, warn
from simlab.support.progress import Progress, no_progress

Changes = tuple[tuple[str, Any], ...]  # These pairs of a key and a value are applied in order.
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

    def request_with(self, key: str, value: Any, request: SimulationRequest) -> SimulationRequest:
        """Return a request with one value changed.

        A dotted key, such as `imu.latency_s`, belongs to the sensor profile. Any other key, and
        the offset of one joint, is a parameter of the scenario or a model mismatch option.
        """
        stream, *path = key.removeprefix("sensors.").split(".")
        if not path or key.startswith(JOINT_OFFSET_PREFIX):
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
        physics_options = request.conditions_in(scene).active_options(PHYSICS_OPTIONS)
        truth_key = scene_key + repr((physics_options, built_scene.terrain.sink_mm))
        truth = self._truths.get(truth_key) or simulate_ground_truth(request, built_scene, progress)
        # Each cache keeps only its first entry, which is the unchanged request, and the latest.
        self._truths = dict([*self._truths.items()][:1]) | {truth_key: truth}
        # A controller keeps state from its run, so a scene that has one is not reused.
        if not scene.controller:
            self._scenes = dict([*self._scenes.items()][:1]) | {scene_key: scene}
        return build_experiment(request, built_scene, truth)

    def evaluate_changes(self, changes: Changes) -> list[SweepPoint]:
        """Return each estimator's result when some keys have other values.

        A value that cannot be simulated or scored gives failed points, and does not end the sweep.
        """
        count = len(self.comparison.candidates)
        with suppress_warnings():
            try:
                experiment = self._prepare_changed_experiment(changes)
            except (FallError, UnreachableError) as error:
                outcome = "fell" if isinstance(error, FallError) else "unreachable"
                return [SweepPoint(outcome)] * count
            except SimlabError as error:
                return [SweepPoint("error", reason=str(error))] * count
            return self._evaluate_points(experiment, self.comparison)

    def _prepare_changed_experiment(self, changes: Changes) -> Experiment:
        request, negative_latencies = self.request, []
        for key, value in changes:
            if key in _PROBED_LATENCIES and value in _NEGATIVE_LATENCIES_S:
                negative_latencies.append((key.partition(".")[0], value))
            else:
                request = self.request_with(key, value, request)
        experiment = self.prepare_experiment(request)
        # A negative latency would fail validation, so it is set after the experiment is prepared.
        for stream, seconds in negative_latencies:
            sensors = _with_negative_latency(experiment.sensors, stream, seconds)
            experiment = replace(experiment, sensors=sensors)
        return experiment

    def _evaluate_points(self, experiment: Experiment, comparison: Comparison) -> list[SweepPoint]:
        """Return a point for each estimator. An error of one does not affect the others."""
        try:
            return [SweepPoint.of(score) for score in self.score(experiment, comparison)]
        except SimlabError as error:
            if len(comparison.candidates) == 1:
                return [SweepPoint("error", reason=str(error))]
        alone = (replace(comparison, candidates=[each]) for each in comparison.candidates)
        return [self._evaluate_points(experiment, each)[0] for each in alone]

    def score(
        self, experiment: Experiment, comparison: Comparison, progress: Progress = no_progress
    ) -> list[Score]:
        """Run the Monte Carlo study in this process, and return the score of each estimator."""
        comparison = comparison.retuned(self.tuning, experiment.sensors)
        comparison = comparison.for_measurements(
            experiment.ideal_measurements, self.request.scenario.name
        )
        result = run_monte_carlo(experiment, comparison, range(self.runs), Executor(1), progress)
        return list(result)

    def compute_curves(
        self,
        experiment: Experiment,
        plain: Sequence[Score],
        vary: Mapping[str, Sequence[Any]],
        standard: bool,
        executor: Executor,
        progress: Progress,
    ) -> list[SweepCurve]:
        """Return a curve for each estimator and key.

        Args:
            experiment: The simulation with nothing varied.
            plain: The score of each estimator in that simulation.
            vary: The values to try for each key.
            standard: Whether these are the standard imperfections. The sweep then also looks for a
                delay inside each estimator, and sorts the curves by cost.
            executor: What runs the points.
            progress: The progress callback.
        """
        present = _find_present_imperfections(experiment)
        plans = [_plan_curve(key, values, present, standard) for key, values in vary.items()]
        # Curves may share a point. A value may be a list, so points are identified by their text.
        needed = {repr(changes): changes for plan in plans for changes in plan.list_points()}
        points = {repr(()): [SweepPoint.of(score) for score in plain]}
        needed.pop(repr(()), None)
        results = executor.map(self.evaluate_changes, [*needed.values()], self.comparison.factories)
        for done, (name, of_all_estimators) in enumerate(zip(needed, results, strict=True)):
            points[name] = of_all_estimators
            progress("Sweeping", done + 1, len(needed))
        curves = []
        for index, candidate in enumerate(self.comparison.candidates):
            own_points = {name: each[index] for name, each in points.items()}
            own_curves = [plan.build_curve(candidate.name, own_points) for plan in plans]
            curves += sort_curves_by_cost(own_curves) if standard else own_curves
        return curves


@dataclass(frozen=True)
class _CurvePlan:
    """The points that the curve of one key needs.

    Attributes:
        key: The key that is varied.
        values: Its values.
        removal: The changes that remove the imperfection from the unvaried simulation.
        probes: The negative latencies to try.
        unfiltered: The same plan without the IMUs' low-pass filters, if that is needed.
    """

    key: str
    values: Sequence[Any]
    removal: Changes = ()
    probes: Sequence[float] = ()
    unfiltered: "_CurvePlan | None" = None

    def list_points(self) -> list[Changes]:
        """Return the changes of every point, including those of the reference."""
        points = [self.removal, *map(self._changes_at, (*self.values, *self.probes))]
        return points + (self.unfiltered.list_points() if self.unfiltered else [])

    def build_curve(self, estimator: str, points: Mapping[str, SweepPoint]) -> SweepCurve:
        """Build an estimator's curve from its points, which are given by the text of their changes."""
        return SweepCurve(
            self.key,
            estimator,
            list(self.values),
            [points[repr(self._changes_at(value))] for value in self.values],
            plain=points[repr(())],
            early={value: points[repr(self._changes_at(value))] for value in self.probes},
            absent=points[repr(self.removal)] if self.removal else None,
            unfiltered=self.unfiltered.build_curve(estimator, points) if self.unfiltered else None,
        )

    def _changes_at(self, value: Any) -> Changes:
        return (*self.removal, (self.key, value))


def _find_present_imperfections(experiment: Experiment) -> dict[str, Any]:
    """Return the standard imperfections that a simulation has, with the value that removes each."""
    values = flatten_table(experiment.sensors.model_dump()) | experiment.conditions.model_dump()
    return {
        key: value_without_imperfection(key)
        for key in STANDARD_IMPERFECTIONS
        if values.get(key) not in (None, value_without_imperfection(key))
        and key.partition(".")[0] in (key, *experiment.sensors.streams)
    }


def _plan_curve(
    key: str, values: Sequence[Any], present: Mapping[str, Any], standard: bool
) -> _CurvePlan:
    """Plan the curve of a key. `present` is the result of `_find_present_imperfections`."""
    if not (standard and key.endswith(".latency_s")):
        name = key.removeprefix("sensors.")
        return _CurvePlan(key, values, ((name, present[name]),) if name in present else ())
    # The latency of one stream can cancel that of another, so all of them are removed together.
    latencies = tuple(item for item in present.items() if item[0].endswith(".latency_s"))
    filters = tuple(item for item in present.items() if item[0].endswith(".bandwidth_hz"))
    probes = _NEGATIVE_LATENCIES_S if key in _PROBED_LATENCIES else ()
    if not filters:
        return _CurvePlan(key, values, latencies, probes)
    unfiltered = _CurvePlan(key, values if probes else (), latencies + filters, probes)
    return _CurvePlan(key, values, latencies, unfiltered=unfiltered)


def warn_of_keys_without_effect(curves: Sequence[SweepCurve]) -> None:
    """Warn of each key whose different values gave every estimator exactly the same result."""
    for key in dict.fromkeys(curve.key for curve in curves):
        own_curves = [curve for curve in curves if curve.key == key]
        has_several_values = len(set(map(repr, own_curves[0].values))) > 1
        if has_several_values and all(
            point.errors and point == curve.plain for curve in own_curves for point in curve.points
        ):
            warn(
                f"--vary {key} has no effect: every value gives the same result. The estimators do "
                "not read what it changes, or it does not apply to this scenario."
            )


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
            sweep.request_with(key, value, sweep.request)
    return lists


def _with_negative_latency(spec: SensorSpec, stream: str, seconds: float) -> SensorSpec:
    """Set a latency without validation, because a sensor profile does not allow negative ones."""
    stream_spec = getattr(spec, stream).model_copy(update={"latency_s": seconds})
    return spec.model_copy(update={stream: stream_spec})
