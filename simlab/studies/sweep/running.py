"""Running a sweep. Every point has the same seeds, and the same truth unless it changes that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from simlab.bodies.loading import BodyLike
from simlab.errors import FallError, InputError, UnreachableError, unknown_name
from simlab.estimators.tuning import TuningLike
from simlab.parallel.executor import Executor
from simlab.records.specification import SensorSpec
from simlab.sensors.catalogue import changed_sensors
from simlab.simulation.conditions import PHYSICAL
from simlab.simulation.scene import Scene
from simlab.simulation.truth_cache import Simulated
from simlab.studies.comparison import Comparison
from simlab.studies.experiment import Experiment, sensed
from simlab.studies.monte_carlo import monte_carlo
from simlab.studies.request import Request
from simlab.studies.simulating import simulate
from simlab.studies.sweep.curves import Curve, Point, costliest_first
from simlab.support.config import nested
from simlab.support.notices import muted
from simlab.support.progress import Progress, silent

POINT_LIMIT = 10_000
_EARLY = (-0.005, -0.01, -0.02, -0.04)  # s
# Not the feet's: a filter may well gain by trusting a foot only some time after it lands.
_PROBED = ("imu.latency_s", "encoders.latency_s", "suit.latency_s")


@dataclass
class Sweep:
    """`request` is the plain one, and `body` and `parameters` are as it was given them.

    A process keeps the plain scene and truth, and the last other ones.
    """

    request: Request
    body: BodyLike | None
    parameters: Mapping[str, Any]
    comparison: Comparison
    tuning: TuningLike | None
    runs: int
    _scenes: dict[str, Scene] = field(default_factory=dict)
    _truths: dict[str, Simulated] = field(default_factory=dict)

    def changed(self, key: str, value: Any) -> Request:
        request, (stream, *path) = self.request, key.removeprefix("sensors.").split(".")
        if not path:
            given = {**self.parameters, key: value}
            if key not in request.scenario.defaults:
                return replace(request, conditions=request.scenario.parameters(given)[1])
            own = request.scenario, self.body, request.truth, request.sensors, given, request.seed
            made = Request.of(*own, cache=request.cache, engine=request.engine)
            return replace(made, realism=request.realism)
        if stream not in (*request.sensors.streams, "initial"):
            raise unknown_name("sensor", stream, request.sensors.streams, f"--vary {key}")
        spec = changed_sensors(request.sensors, nested([stream, *path], value), f"--vary {key}")
        return replace(request, sensors=spec)

    def experiment(self, request: Request, progress: Progress = silent) -> Experiment:
        plan = repr(request.parameters)
        scene = self._scenes.get(plan) or request.planned()
        ground = request.scene(scene)
        motion = plan + repr(request.conditions_in(scene).among(PHYSICAL))
        truth = self._truths.get(motion) or simulate(request, ground, progress)
        if not scene.controller:  # one remembers its run
            self._scenes = dict([*self._scenes.items()][:1]) | {plan: scene}
        self._truths = dict([*self._truths.items()][:1]) | {motion: truth}
        return sensed(request, ground, truth)

    def points(self, change: tuple[str, Any]) -> list[Point]:
        """One for each estimator."""
        key, value = change
        early = key in _PROBED and value in _EARLY
        with muted():
            try:
                made = self.experiment(self.request if early else self.changed(key, value))
            except (FallError, UnreachableError) as error:
                failed = "fell" if isinstance(error, FallError) else "unreachable"
                return [Point(failed)] * len(self.comparison.candidates)
            if early:
                made = replace(made, sensors=_early(made.sensors, key.partition(".")[0], value))
            return self.judged(made)

    def judged(self, made: Experiment, progress: Progress = silent) -> list[Point]:
        comparison = self.comparison.retuned(self.tuning, made.sensors)
        comparison = comparison.on(made.clean, self.request.scenario.name)
        return [
            *map(Point.of, monte_carlo(made, comparison, range(self.runs), Executor(1), progress))
        ]

    def curves(
        self,
        plain: Sequence[Point],
        vary: Mapping[str, Sequence[Any]],
        standard: bool,
        executor: Executor,
        progress: Progress,
    ) -> list[Curve]:
        """Of the `standard` list, latencies are also tried below zero, and the costliest come first."""
        early = {key: _EARLY * (standard and key in _PROBED) for key in vary}
        changes = [(key, value) for key in vary for value in (*vary[key], *early[key])]
        found: dict[str, list[list[Point]]] = {key: [] for key in vary}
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
                own.append(Curve(key, candidate.name, list(values), given, plain[i], below))
            curves += costliest_first(own) if standard else own
        return curves


def checked(sweep: Sweep, vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Every value is tried on the request before any is simulated."""
    lists = {}
    for key, values in vary.items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple | range) or not 0 < len(values) <= POINT_LIMIT:
            raise InputError(f"--vary {key}: give a list of 1 to {POINT_LIMIT:,} values.")
        lists[key] = [each.item() if hasattr(each, "item") else each for each in values]
        for value in lists[key]:
            sweep.changed(key, value)
    return lists


def _early(spec: SensorSpec, stream: str, seconds: float) -> SensorSpec:
    """No profile may say this."""
    own = getattr(spec, stream).model_copy(update={"latency_s": seconds})
    return spec.model_copy(update={stream: own})
