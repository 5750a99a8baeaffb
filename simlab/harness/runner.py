"""Running an estimator over the samples of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from time import perf_counter
from typing import Any

import numpy as np

from simlab.errors import DivergenceError, InputError
from simlab.estimators.interface import IncrementalEstimator, Samples, Setup
from simlab.harness.feed import SampleFeed, redact_faults
from simlab.harness.program import ProgramEstimator
from simlab.harness.registry import EstimatorSpec
from simlab.records.conventions import Convention
from simlab.records.estimate import (
    ESTIMATE_SHAPES,
    Estimate,
    Trajectory,
    estimate_arrays,
    slice_trajectory,
)
from simlab.support.arrays import Array
from simlab.support.scripts import describe_exception

BATCH_SIZE = 20_000  # samples whose kinematics are in memory at once
# A step without a measurement leaves these out.
_OCCASIONAL = ("nis", "nis_dimension", "innovation_log_det")
_compiled: set[Any] = {ProgramEstimator}


@dataclass(frozen=True)
class EstimatorOutput:
    time: Array
    trajectory: Trajectory
    compute_time_s: float  # spent in the estimator and in collecting its estimates
    contact: Array | None = None  # as the estimator was told it


def run_estimator(candidate: EstimatorSpec, setup: Setup, feed: SampleFeed) -> EstimatorOutput:
    """Raises `DivergenceError` for a failure of the estimator, `InputError` for a misspelt name."""
    collector = _Collector(setup, feed.time)
    with collector.guarding():
        estimator = candidate.factory(redact_faults(setup))
        stepwise, incremental = (
            _prefers_step(estimator),
            isinstance(estimator, IncrementalEstimator),
        )
        if incremental and type(estimator) not in _compiled:
            # Keep compilation out of the time per step.
            _compiled.add(type(estimator))
            IncrementalEstimator.step(estimator, next(iter(feed.samples(slice(0, BATCH_SIZE))[:1])))
            estimator = candidate.factory(redact_faults(setup))
        size, seconds = BATCH_SIZE if stepwise or incremental else len(feed.time), 0.0
        for first in range(0, len(feed.time), size):
            samples = feed.samples(slice(first, first + size))[:]
            start = perf_counter()
            if stepwise:
                collector.step_through(estimator, samples)
            else:
                collector.add_many(estimator.run(samples), len(samples))
            seconds += perf_counter() - start
    contact = feed.contact if candidate.reads_contact else None
    return EstimatorOutput(feed.time, collector.trajectory(), seconds, contact)


class EstimatorStepper:
    """The same for samples that come one after another, through `step`."""

    def __init__(self, candidate: EstimatorSpec, setup: Setup, feed: SampleFeed) -> None:
        self._feed, self._collector, self._seconds = feed, _Collector(setup, feed.time), 0.0
        with self._collector.guarding():
            self._estimator = candidate.factory(redact_faults(setup))
        if not hasattr(self._estimator, "step"):
            raise InputError(f"{candidate.name} needs step(sample) to run in the loop.")
        self.steps_done = 0

    def advance(self, until: int) -> Samples:
        """Step through the samples before row `until`, and give the last of them."""
        samples = self._feed.samples(slice(self.steps_done, until))
        with self._collector.guarding():
            own, start = samples[:], perf_counter()
            self._collector.step_through(self._estimator, own)
            self._seconds += (perf_counter() - start) * bool(
                self.steps_done
            )  # the first may compile
        self.steps_done = until
        return samples[-1:]

    def latest_estimate(self) -> Trajectory:
        return slice_trajectory(
            self._collector.trajectory(), slice(self.steps_done - 1, self.steps_done)
        )

    def output(self, until: float) -> EstimatorOutput:
        rows = slice(max(int(np.searchsorted(self._feed.time[: self.steps_done], until)), 2))
        seconds = self._seconds * rows.stop / self.steps_done
        return EstimatorOutput(
            self._feed.time[rows], slice_trajectory(self._collector.trajectory(), rows), seconds
        )


def _prefers_step(estimator: Any) -> bool:
    """Use `run` unless there is none, or a subclass overrides `step` alone."""
    for owner in type(estimator).__mro__:
        if "run" in vars(owner) or "step" in vars(owner):
            return "run" not in vars(owner)
    return not hasattr(estimator, "run")


class _Collector:
    """Copies estimates as they come, since estimators often change their arrays in place."""

    def __init__(self, setup: Setup, time: Array) -> None:
        self._body, self._time, self._filled = setup.body, time, 0
        self._arrays: dict[str, Array] = {}
        self._declared: tuple[str, Any] = ("imu", None)
        self._copied: tuple[list[Array], Any] = (
            [],
            None,
        )  # where a step's values go, and come from

    @property
    def now(self) -> float:
        return float(self._time[min(self._filled, len(self._time) - 1)])

    def step_through(self, estimator: Any, samples: Samples) -> None:
        step, (arrays, values_of) = estimator.step, self._copied
        for sample in samples:
            result = step(sample)
            if values_of is None:
                self._accept(result, ())
                kept = [name for name in self._arrays if name not in _OCCASIONAL]
                self._copied = [self._arrays[name] for name in kept], attrgetter(*kept)
                arrays, values_of = self._copied
            for array, value in zip(arrays, values_of(result), strict=True):
                array[self._filled] = value
            if result.nis is not None:
                self._add_innovations(result, self._filled)
            self._filled += 1

    def add_many(self, result: Trajectory, count: int) -> None:
        self._accept(result, (count,))
        rows = slice(self._filled, self._filled + count)
        for name in self._arrays.keys() - _OCCASIONAL:
            self._arrays[name][rows] = getattr(result, name)
        if result.nis is not None:
            self._add_innovations(result, rows)
        self._filled += count

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Whatever goes wrong within, or is not finite, becomes a `DivergenceError`."""
        first = self._filled
        try:
            yield
        except (InputError, DivergenceError):
            raise
        except (Exception, SystemExit) as error:
            self._check_finite(first)
            raise DivergenceError(describe_exception(error), self.now) from error
        self._check_finite(first)

    def _check_finite(self, first: int) -> None:
        broken = {
            name: first + int(np.argmin(np.isfinite(done).reshape(len(done), -1).all(axis=1)))
            for name, array in self._arrays.items()
            if not np.isfinite(done := array[first : self._filled]).all()
        }
        if broken:
            name = min(broken, key=broken.__getitem__)
            raise DivergenceError(
                f"its {name} is NaN, infinite or missing", self._time[broken[name]]
            )

    def trajectory(self) -> Trajectory:
        frame, convention = self._declared
        return Trajectory(convention=convention, frame=frame, **self._arrays)

    def _add_innovations(self, result: Estimate, rows: int | slice) -> None:
        if result.nis_dimension is None:
            raise InputError(
                "an estimate with `nis` needs `nis_dimension`, the innovation's length."
            )
        for name in _OCCASIONAL:
            if (value := getattr(result, name)) is not None:
                if name not in self._arrays:
                    self._arrays[name] = np.zeros(len(self._time))
                self._arrays[name][rows] = value

    def _accept(self, result: Any, leading: tuple[int, ...]) -> None:
        """Check a result's form; the first one decides which fields are kept."""
        if not isinstance(result, Estimate):
            wanted = "Trajectory" if leading else "Estimate"
            raise DivergenceError(
                f"returned {type(result).__name__}, not a simlab.{wanted}", self.now
            )
        self._body.frame(result.frame)
        convention = None if result.covariance is None else Convention.named(result.convention)
        self._declared = (result.frame, convention)
        given: dict[str, Any] = dict.fromkeys(["position", "rotation", "velocity"])
        given |= estimate_arrays(result)
        for name, value in given.items():
            shape = tuple(size or len(self._body.joints) for size in ESTIMATE_SHAPES[name])
            if np.shape(value) != leading + shape:
                found = f"shape {np.shape(value)}, not {leading + shape}"
                raise DivergenceError(f"its {name} has {found}", self.now)
            if not self._filled and name not in _OCCASIONAL:
                kind = bool if name.endswith(("contact", "slipping")) else float
                self._arrays[name] = np.empty((len(self._time), *shape), kind)
