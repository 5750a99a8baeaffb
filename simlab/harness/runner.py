"""Running an estimator over the samples of one run, and checking the estimates that it returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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

Shape = tuple[int, ...]
BATCH_SIZE = 20_000  # the number of samples whose kinematics are in memory at once
# The fields of an estimate that a step without a measurement update leaves out.
_INNOVATION_FIELDS = ("nis", "nis_dimension", "innovation_log_det")
# Unlike NumPy's scalars, these have no attribute `shape`.
_PYTHON_SCALARS = frozenset({float, int})
# The classes that need no warm-up step, because they have had one or have nothing to compile.
_warmed_up: set[Any] = {ProgramEstimator}


@dataclass(frozen=True)
class EstimatorOutput:
    """The estimates of one estimator over one run.

    Attributes:
        time: The timestamp of each estimate (s).
        trajectory: The estimates.
        compute_time_s: The time spent in the estimator and in collecting its estimates.
        contact: The contacts that the estimator was given, shape (time, 2), if it reads them.
    """

    time: Array
    trajectory: Trajectory
    compute_time_s: float
    contact: Array | None = None


def run_estimator(spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> EstimatorOutput:
    """Run a new instance of an estimator over all samples of a feed.

    Raises:
        DivergenceError: If the estimator raises an exception or returns an invalid estimate.
        InputError: If it declares something unknown, such as a misspelt frame or convention.
    """
    collector = _EstimateCollector(setup, feed.time)
    compute_time_s = 0.0
    with collector.detect_divergence():
        estimator = _create_warmed_up_estimator(spec, setup, feed)
        use_step = _prefers_step(estimator)
        accepts_batches = use_step or isinstance(estimator, IncrementalEstimator)
        batch_size = BATCH_SIZE if accepts_batches else len(feed.time)
        for first in range(0, len(feed.time), batch_size):
            # Slicing copies the samples, so the estimator cannot change those of the feed.
            samples = feed.samples(slice(first, first + batch_size))[:]
            start = perf_counter()
            if use_step:
                collector.step_through(estimator, samples)
            else:
                collector.add_trajectory(estimator.run(samples), len(samples))
            compute_time_s += perf_counter() - start
    contact = feed.contact if spec.reads_contact else None
    return EstimatorOutput(feed.time, collector.trajectory(), compute_time_s, contact)


class EstimatorStepper:
    """An estimator that is advanced through `step` while the samples arrive, as in a closed loop.

    Attributes:
        steps_done: The number of samples that the estimator has processed.
    """

    def __init__(self, spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> None:
        self._feed = feed
        self._collector = _EstimateCollector(setup, feed.time)
        self._compute_time_s = 0.0
        self.steps_done = 0
        with self._collector.detect_divergence():
            self._estimator = spec.factory(redact_faults(setup))
        if not hasattr(self._estimator, "step"):
            raise InputError(f"{spec.name} needs step(sample) to run in the loop.")

    def advance(self, until: int) -> Samples:
        """Step through the samples before row `until`, and return the last as a batch of one."""
        samples = self._feed.samples(slice(self.steps_done, until))
        with self._collector.detect_divergence():
            copied = samples[:]
            start = perf_counter()
            self._collector.step_through(self._estimator, copied)
            if self.steps_done:  # The first call is not timed, because it may compile.
                self._compute_time_s += perf_counter() - start
        self.steps_done = until
        return samples[-1:]

    def latest_estimate(self) -> Trajectory:
        """Return the latest estimate as a trajectory of length one."""
        rows = slice(self.steps_done - 1, self.steps_done)
        return slice_trajectory(self._collector.trajectory(), rows)

    def output(self, until: float) -> EstimatorOutput:
        """Return the estimates before the time `until` (s), but at least the first two."""
        count = max(int(np.searchsorted(self._feed.time[: self.steps_done], until)), 2)
        trajectory = slice_trajectory(self._collector.trajectory(), slice(count))
        # The compute time is reduced in proportion to the estimates that are returned.
        compute_time_s = self._compute_time_s * count / self.steps_done
        return EstimatorOutput(self._feed.time[:count], trajectory, compute_time_s)


def _create_warmed_up_estimator(spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> Any:
    """Return a new estimator whose just-in-time compilation will not count as computing time.

    The first time that a class is used in this process, one instance processes the first sample, which
    triggers the compilation. That instance is discarded, and a second one is returned.
    """
    estimator = spec.factory(redact_faults(setup))
    # Only an incremental estimator can be relied on to accept a batch of one sample.
    if not isinstance(estimator, IncrementalEstimator) or type(estimator) in _warmed_up:
        return estimator
    _warmed_up.add(type(estimator))
    # The run will ask for this same batch, and the feed caches it. Asking for only one sample would
    # make the feed build that sample twice.
    first_batch = feed.samples(slice(0, BATCH_SIZE))
    (first_sample,) = first_batch[:1]
    # The base class's `step` passes the sample to `run` as a batch of one. It is called directly so
    # that `run` is compiled even if a subclass overrides `step`.
    IncrementalEstimator.step(estimator, first_sample)
    return spec.factory(redact_faults(setup))


def _prefers_step(estimator: Any) -> bool:
    """Return whether to call `step`: if there is no `run`, or if a subclass overrides only `step`."""
    # The most derived class that defines either method decides.
    for owner in type(estimator).__mro__:
        if "run" in vars(owner) or "step" in vars(owner):
            return "run" not in vars(owner)
    return not hasattr(estimator, "run")


class _EstimateCollector:
    """The storage for a run's estimates.

    It copies each estimate on arrival, because estimators often change their arrays in place. The
    first estimate decides the frame, the convention and which fields are stored. Every later
    estimate is checked against it.
    """

    def __init__(self, setup: Setup, time: Array) -> None:
        self._body = setup.body
        self._time = time
        self._count = 0
        self._arrays: dict[str, Array] = {}
        self._frame = "imu"
        self._convention: Convention | None = None
        # The name, the shape in one estimate and the storage of each field that every step must have.
        self._required_fields: list[tuple[str, Shape, Array]] = []

    @property
    def _current_time(self) -> float:
        return float(self._time[min(self._count, len(self._time) - 1)])

    def step_through(self, estimator: Any, samples: Samples) -> None:
        """Call the estimator's `step` on each sample, and check and store each estimate."""
        # This loop runs for every sample, so it calls the checking methods only if a quick
        # comparison fails. They then raise an error that names the field.
        for sample in samples:
            estimate = estimator.step(sample)
            row = self._count
            if (
                row == 0
                or not isinstance(estimate, Estimate)
                or estimate.frame != self._frame
                or (self._convention is not None and estimate.convention != self._convention)
            ):
                self._check_declarations(estimate, ())
            for name, shape, array in self._required_fields:
                value = getattr(estimate, name)
                if getattr(value, "shape", None) != shape:
                    try:
                        converted = np.asarray(value)  # A list or a Python scalar is valid too.
                    except ValueError:
                        converted = None
                    if value is None or converted is None or converted.shape != shape:
                        self._check_shape(name, value, shape)
                    value = converted
                array[row] = value
            if estimate.nis is not None:
                self._add_innovations(estimate, row, ())
            self._count += 1

    def add_trajectory(self, trajectory: Trajectory, count: int) -> None:
        """Check and store the estimates that `run` returned for `count` samples."""
        self._check_declarations(trajectory, (count,))
        rows = slice(self._count, self._count + count)
        for name, shape, array in self._required_fields:
            array[rows] = self._check_shape(name, getattr(trajectory, name), (count, *shape))
        if trajectory.nis is not None:
            self._add_innovations(trajectory, rows, (count,))
        self._count += count

    def trajectory(self) -> Trajectory:
        """Return the stored estimates. Rows that have not been reached yet are uninitialised."""
        return Trajectory(convention=self._convention, frame=self._frame, **self._arrays)

    @contextmanager
    def detect_divergence(self) -> Iterator[None]:
        """Raise `DivergenceError` if the block raises or stores an estimate that is not finite."""
        first_row = self._count
        try:
            yield
        except InputError:
            raise
        except DivergenceError:
            self._check_finite(first_row)  # The earliest failure is the one to report.
            raise
        except (Exception, SystemExit) as error:
            self._check_finite(first_row)  # An earlier NaN is the likelier cause.
            raise DivergenceError(describe_exception(error), self._current_time) from error
        self._check_finite(first_row)

    def _check_finite(self, first_row: int) -> None:
        """Raise for the field that is the earliest to have a non-finite value from `first_row` on."""
        first_bad_row = {}
        for name, array in self._arrays.items():
            is_finite = np.isfinite(array[first_row : self._count])
            if not is_finite.all():
                row_is_finite = is_finite.reshape(len(is_finite), -1).all(axis=1)
                # `argmin` of a boolean array finds its first false entry.
                first_bad_row[name] = first_row + int(np.argmin(row_is_finite))
        if first_bad_row:
            name = min(first_bad_row, key=first_bad_row.__getitem__)
            time = self._time[first_bad_row[name]]
            raise DivergenceError(f"its {name} is NaN, infinite or missing", time)

    def _add_innovations(self, result: Estimate, rows: int | slice, shape: Shape) -> None:
        """Store a result's innovation statistics. Steps without a measurement update keep zeros.

        `shape` is () for the `Estimate` of one step, and (count,) for a `Trajectory`.
        """
        if result.nis_dimension is None:
            raise InputError(
                "an estimate with `nis` needs `nis_dimension`, the innovation's length. The "
                f"estimate at t = {self._current_time:.2f} s has none."
            )
        for name in _INNOVATION_FIELDS:
            value = getattr(result, name)
            if value is None:
                continue
            is_python_scalar = not shape and type(value) in _PYTHON_SCALARS
            if not is_python_scalar and getattr(value, "shape", None) != shape:
                value = self._check_shape(name, value, shape)
            if name not in self._arrays:
                self._arrays[name] = np.zeros(len(self._time))
            self._arrays[name][rows] = value

    def _check_declarations(self, result: Any, leading_shape: Shape) -> None:
        """Check a result's type, and that its frame and convention are those of the first result.

        `leading_shape` is () for the `Estimate` of one step, and (count,) for a `Trajectory`.
        """
        if not isinstance(result, Estimate):
            expected_type = "Trajectory" if leading_shape else "Estimate"
            reason = f"returned {type(result).__name__}, not a simlab.{expected_type}"
            raise DivergenceError(reason, self._current_time)
        if self._count == 0:
            self._allocate(result)
        expected = {"frame": self._frame}
        # The convention describes the covariance, so it does not matter without one.
        if self._convention is not None and result.covariance is not None:
            expected["convention"] = self._convention
        for name, first_value in expected.items():
            value = getattr(result, name)
            if value != first_value:
                reason = (
                    f"its {name} changed from '{first_value}' to '{value}', but it must be the same "
                    "in every estimate"
                )
                raise DivergenceError(reason, self._current_time)

    def _check_shape(self, name: str, value: Any, shape: Shape) -> Array:
        """Return a field's value as an array, or raise `DivergenceError` if it has another shape.

        Without this check, NumPy would silently broadcast a scalar or a row into the stored array.
        """
        if value is None:
            reason = f"its {name} is missing"
            if self._count:
                reason += ", although its first estimate had one"
            raise DivergenceError(reason, self._current_time)
        try:
            array = np.asarray(value)
        except ValueError:
            reason = f"its {name} has elements of different lengths, but must have shape {shape}"
            raise DivergenceError(reason, self._current_time) from None
        if array.shape != shape:
            reason = f"its {name} has shape {array.shape}, not {shape}"
            raise DivergenceError(reason, self._current_time)
        return array

    def _allocate(self, first_result: Estimate) -> None:
        """Take the frame and the convention from the first result, and allocate its fields."""
        self._body.frame(first_result.frame)  # This raises if the frame is unknown.
        self._frame = first_result.frame
        if first_result.covariance is not None:
            self._convention = Convention.named(first_result.convention)
        names = ["position", "rotation", "velocity", *estimate_arrays(first_result)]
        for name in dict.fromkeys(names):
            if name in _INNOVATION_FIELDS:
                continue
            # In ESTIMATE_SHAPES, a size of None stands for the number of joints.
            shape = tuple(size or len(self._body.joints) for size in ESTIMATE_SHAPES[name])
            dtype = bool if name.endswith(("contact", "slipping")) else float
            self._arrays[name] = np.empty((len(self._time), *shape), dtype)
            self._required_fields.append((name, shape, self._arrays[name]))
