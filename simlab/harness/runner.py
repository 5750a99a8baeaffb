"""Running an estimator over the samples of one run, all at once or while they arrive."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.estimators.interface import IncrementalEstimator, Samples, Setup
from simlab.harness.collector import EstimateCollector
from simlab.harness.feed import SampleFeed, redact_faults
from simlab.harness.program import ProgramEstimator
from simlab.harness.registry import EstimatorSpec
from simlab.records.estimate import Trajectory, slice_trajectory
from simlab.records.quantities import BASE_STATE, list_labels
from simlab.support.arrays import Array, latest_index

BATCH_SIZE = 20_000  # the number of samples whose kinematics are in memory at once
_TIME_TOLERANCE_S = 1e-6  # Estimates whose times differ by less describe the same instant.
# The classes that need no warm-up step, because they have had one or have nothing to compile.
_warmed_up: set[Any] = {ProgramEstimator}


@dataclass(frozen=True)
class EstimatorOutput:
    """The estimates of one estimator over one run.

    Attributes:
        time: The instant that each estimate describes (s), in increasing order.
        trajectory: The estimates.
        step_time_s: The time per sample that was spent in the estimator and in collecting its
            estimates.
        contact: The contacts that the estimator was given, shape (time, 2), if it reads them.
        delay_s: The median time from the instant that an estimate describes to the sample after
            which it was returned. It is None if that is not known, and for a smoother.
    """

    time: Array
    trajectory: Trajectory
    step_time_s: float
    contact: Array | None = None
    delay_s: float | None = 0.0


def run_estimator(spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> EstimatorOutput:
    """Run a new instance of an estimator over all samples of a feed.

    Raises:
        DivergenceError: If the estimator raises an exception or returns an invalid estimate.
        InputError: If it declares something unknown, such as a misspelt frame or convention.
    """
    collector = EstimateCollector(setup.body, feed.time, spec.provides)
    compute_time_s = 0.0
    with collector.detect_divergence():
        estimator = _create_warmed_up_estimator(spec, setup, feed)
        if not spec.causal and not hasattr(estimator, "run"):
            raise InputError("it is not causal, so it needs run(samples) to take the whole run.")
        use_step = spec.causal and _prefers_step(estimator)
        accepts_batches = spec.causal and (use_step or isinstance(estimator, IncrementalEstimator))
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
    time, trajectory, delay_s = _order_by_time(collector, feed.time)
    contact = feed.contact if spec.reads_contact else None
    if contact is not None and not np.array_equal(time, feed.time):
        contact = contact[latest_index(feed.time, time)]
    step_time_s = compute_time_s / len(feed.time)
    return EstimatorOutput(time, trajectory, step_time_s, contact, delay_s if spec.causal else None)


def check_usable_in_loop(spec: EstimatorSpec) -> None:
    """Raise an input error if a controller cannot act on an estimator's output."""
    if not spec.causal:
        raise InputError(f"{spec.name} is not causal, so it cannot run in the loop.")
    if lacking := [name for name in BASE_STATE if name not in spec.provides]:
        raise InputError(
            f"{spec.name} cannot run in the loop, because the controller needs the "
            f"{list_labels(lacking)}, which it does not provide."
        )


class EstimatorStepper:
    """An estimator that is advanced through `step` while the samples arrive, as in a closed loop.

    Attributes:
        steps_done: The number of samples that the estimator has processed.
    """

    def __init__(self, spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> None:
        self._feed = feed
        self._collector = EstimateCollector(setup.body, feed.time, spec.provides)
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

    def latest_estimate(self) -> tuple[float, Trajectory] | None:
        """Return the latest estimate's time and a trajectory with only that estimate, if any."""
        if not self._collector.count:
            return None
        time, _ = self._collector.times()
        return float(time[-1]), slice_trajectory(self._collector.trajectory(), slice(-1, None))

    def output(self, until: float) -> EstimatorOutput:
        """Return the estimates before the time `until` (s), but at least the first two."""
        sample_times = self._feed.time[: self.steps_done]
        time, trajectory, delay_s = _order_by_time(self._collector, sample_times)
        if isinstance(self._estimator, ProgramEstimator):
            trajectory = self._estimator.without_unreported_fields(trajectory)
        rows = slice(max(int(np.searchsorted(time, until)), 2))
        trajectory = slice_trajectory(trajectory, rows)
        step_time_s = self._compute_time_s / self.steps_done
        return EstimatorOutput(time[rows], trajectory, step_time_s, delay_s=delay_s)


def _order_by_time(
    collector: EstimateCollector, sample_times: Array
) -> tuple[Array, Trajectory, float | None]:
    """Return the increasing times of a run's estimates, the estimates, and their delay (s).

    If estimates have their own times, those outside the run are dropped. Of several estimates of the
    same instant, the one that was returned last is kept.
    """
    collector.check_skipped_samples()
    time, returned = collector.times()
    if returned is None:
        return time, collector.trajectory(), 0.0
    start, end = sample_times[0], sample_times[-1]
    rows = np.flatnonzero((time > start - _TIME_TOLERANCE_S) & (time < end + _TIME_TOLERANCE_S))
    delays = (returned - time)[rows]
    # Number the instants in order of time, and find the highest row of each.
    rows = rows[np.argsort(time[rows])]
    instant_starts = np.flatnonzero(np.diff(time[rows], prepend=-np.inf) > _TIME_TOLERANCE_S)
    if len(instant_starts) < min(2, len(sample_times)):
        raise InputError(
            f"fewer than two of its estimates describe different instants of the run, which lasts "
            f"from {start:.3f} to {end:.3f} s. An estimate's `time` is on the clock of `sample.time`."
        )
    rows = np.maximum.reduceat(rows, instant_starts)
    delay_s = float(np.median(delays)) if np.isfinite(delays).all() else None
    return time[rows].clip(start, end), slice_trajectory(collector.trajectory(), rows), delay_s


def _create_warmed_up_estimator(spec: EstimatorSpec, setup: Setup, feed: SampleFeed) -> Any:
    """Return a new estimator whose just-in-time compilation will not count as computing time.

    The first time that a class is used in this process, one instance processes the first sample, which
    triggers the compilation. That instance is discarded, and a second one is returned.
    """
    estimator = spec.factory(redact_faults(setup))
    # Only an incremental estimator can be relied on to accept a batch of one sample.
    is_incremental = spec.causal and isinstance(estimator, IncrementalEstimator)
    if not is_incremental or type(estimator) in _warmed_up:
        return estimator
    _warmed_up.add(type(estimator))
    # The run will ask for this same batch, and the feed caches it. Asking for only one sample would
    # make the feed build that sample twice.
    first_batch = feed.samples(slice(0, BATCH_SIZE))
    estimator.run(first_batch[:1])
    return spec.factory(redact_faults(setup))


def _prefers_step(estimator: Any) -> bool:
    """Return whether to call `step`: if there is no `run`, or if a subclass overrides only `step`."""
    # The most derived class that defines either method decides.
    for owner in type(estimator).__mro__:
        if "run" in vars(owner) or "step" in vars(owner):
            return "run" not in vars(owner)
    return not hasattr(estimator, "run")
