"""Running a sweep. Every point has the same seeds, and the same truth unless it changes that."""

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
_EARLY = (-0.005, -0.01, -0.02, -0.04)  # s
# Not the feet's: a filter may well gain by trusting a foot only some time after it lands.
_PROBED = ("imu.latency_s", "encoders.latency_s", "suit.latency_s")


@dataclass
class Sweep:
    """`request` is the plain one, and `body` and `parameters` are as it was given them.

    A process keeps the plain scene and truth, and the last other ones.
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
        request, (stream, *path) = self.request, key.removeprefix("sensors.").split(".")
        if not path:
            given = {**self.parameters, key: value}
            if key not in request.scenario.defaults:
                return replace(request, conditions=request.scenario.parameters(given)[1])
            own = request.scenario, self.body, request.truth, request.sensors, given, request.seed
            made = SimulationRequest.from_arguments(
                *own, cache=request.cache, engine=request.engine
            )
            return replace(made, realism=request.realism)
        if stream not in (*request.sensors.streams, "initial"):
            raise unknown_name("sensor", stream, request.sensors.streams, f"--vary {key}")
        spec = override_sensor_spec(
            request.sensors, nest_value([stream, *path], value), f"--vary {key}"
        )
        return replace(request, sensors=spec)

    def prepare_experiment(
        self, request: SimulationRequest, progress: Progress = no_progress
    ) -> Experiment:
        plan = repr(request.parameters)
        scene = self._scenes.get(plan) or request.planned()
        ground = request.build_scene(scene)
        motion = plan + repr(request.conditions_in(scene).active_options(PHYSICS_OPTIONS))
        truth = self._truths.get(motion) or simulate_ground_truth(request, ground, progress)
        if not scene.controller:  # one remembers its run
            self._scenes = dict([*self._scenes.items()][:1]) | {plan: scene}
        self._truths = dict([*self._truths.items()][:1]) | {motion: truth}
        return build_experiment(request, ground, truth)

    def points(self, change: tuple[str, Any]) -> list[SweepPoint]:
        """One for each estimator."""
        key, value = change
        early = key in _PROBED and value in _EARLY
        with suppress_warnings():
            try:
                made = self.prepare_experiment(self.request if early else self.changed(key, value))
            except (FallError, UnreachableError) as error:
                failed = "fell" if isinstance(error, FallError) else "unreachable"
                return [SweepPoint(failed)] * len(self.comparison.candidates)
            if early:
                made = replace(made, sensors=_early(made.sensors, key.partition(".")[0], value))
            return self.evaluate_experiment(made)

    def evaluate_experiment(
        self, made: Experiment, progress: Progress = no_progress
    ) -> list[SweepPoint]:
        comparison = self.comparison.retuned(self.tuning, made.sensors)
        comparison = comparison.for_measurements(
            made.ideal_measurements, self.request.scenario.name
        )
        return [
            *map(
                SweepPoint.of,
                run_monte_carlo(made, comparison, range(self.runs), Executor(1), progress),
            )
        ]

    def compute_curves(
        self,
        plain: Sequence[SweepPoint],
        vary: Mapping[str, Sequence[Any]],
        standard: bool,
        executor: Executor,
        progress: Progress,
    ) -> list[SweepCurve]:
        """Of the `standard` list, latencies are also tried below zero, and the costliest come first."""
        early = {key: _EARLY * (standard and key in _PROBED) for key in vary}
        changes = [(key, value) for key in vary for value in (*vary[key], *early[key])]
        found: dict[str, list[list[SweepPoint]]] = {key: [] for key in vary}
        for done, points in enumerate(
            executor.map(self.points, changes, self.comparison.factories)
        ):
            found[changes[done][0]].append(points)
            progress("Sweeping", done + 1, len(changes))
        curves = []
        for i, candidate in enumerate(self.comparison.candidates):
            own = []
            for key, values in vary.items():
                points = [each[i] for each in found[key]]
                given, probes = points[: len(values)], points[len(values) :]
                below = dict(zip(early[key], probes, strict=True))
                own.append(SweepCurve(key, candidate.name, list(values), given, plain[i], below))
            curves += sort_curves_by_cost(own) if standard else own
        return curves


def validate_sweep_values(sweep: Sweep, vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Every value is tried on the request before any is simulated."""
    lists = {}
    for key, values in vary.items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple | range) or not 0 < len(values) <= MAX_SWEEP_VALUES:
            raise InputError(f"--vary {key}: give a list of 1 to {MAX_SWEEP_VALUES:,} values.")
        lists[key] = [each.item() if hasattr(each, "item") else each for each in values]
        for value in lists[key]:
            sweep.changed(key, value)
    return lists


def _early(spec: SensorSpec, stream: str, seconds: float) -> SensorSpec:
    """No profile may say this."""
    own = getattr(spec, stream).model_copy(update={"latency_s": seconds})
    return spec.model_copy(update={stream: own})
