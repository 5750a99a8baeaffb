"""Test convergence from many wrong initial tilts and velocities, as in Ramadoss's thesis."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.estimators.tuning import Tuning
from simlab.evaluation.accuracy import tilt_angle
from simlab.evaluation.scores import Divergence
from simlab.evaluation.trace import Trace
from simlab.experiments.comparison import Comparison, adapt_comparison_to_recording
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.lie import angles, so3
from simlab.logs.preprocessing import split_at_gaps
from simlab.parallel.executor import Executor
from simlab.summary.tables import format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.arrays import Array, rotate_inverse, transposed
from simlab.support.messages import warn
from simlab.support.progress import Progress
from simlab.support.seeds import random_stream
from simlab.support.versions import package_versions

TILT_RANGE_DEG = 30.0
VELOCITY_RANGE_MPS = 0.5
HOLD_TIME_S = 1.0  # The errors must stay within their tolerances for this long.
_PRIOR_TILT_DEG = 10.0  # This is the σ that the thesis uses.
_CURVE_SAMPLES = 2000


@dataclass(frozen=True)
class ConvergenceTrial:
    """One run from a wrong initial state.

    Attributes:
        seconds: The time to converge, which is infinite if the estimator never does.
        time: The time since the start (s), for up to the first 2,000 samples.
        errors: The tilt error (°) and the error of the body-frame velocity (m/s) at those times.
            Neither depends on the yaw, which is unobservable. What the estimator does not provide is
            NaN, and is not required to converge.
    """

    seconds: float
    time: Array
    errors: Array


@dataclass(frozen=True)
class ConvergenceScore:
    """The convergence trials of one estimator.

    Attributes:
        estimator: The estimator's name.
        trials: The trials that ran to the end.
        divergences: The trials in which the estimator diverged.
    """

    estimator: str
    trials: list[ConvergenceTrial]
    divergences: list[Divergence]

    def to_dict(self) -> dict[str, Any]:
        """Return a summary for JSON. A trial that never converged counts as infinitely slow.

        An infinite time is written as None.
        """
        times = [trial.seconds for trial in self.trials] + [np.inf] * len(self.divergences)
        summary = {"time_to_converge_s": np.median(times), "slowest_s": max(times)}
        return {
            "estimator": self.estimator,
            "trials": len(times),
            "converged": int(np.isfinite(times).sum()),
            **{key: float(value) if np.isfinite(value) else None for key, value in summary.items()},
            "diverged": [asdict(each) for each in self.divergences],
        }


@dataclass(frozen=True, repr=False)
class ConvergenceResult(PrintableResult):
    """The result of `simlab.converge`. Iterating over it gives the score of each estimator.

    Attributes:
        title: One line that describes the study.
        estimators: The score of each estimator.
        settings: The inputs of the study.
    """

    title: str
    estimators: list[ConvergenceScore]
    settings: dict[str, Any]

    def __iter__(self) -> Iterator[ConvergenceScore]:
        return iter(self.estimators)

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *convergence_table(self))

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        return self.settings | {"results": [each.to_dict() for each in self]}


def run_convergence_study(
    recording: Recording,
    comparison: Comparison,
    source: str,
    trials: int,
    seed: int,
    tolerances: tuple[float, float],
    executor: Executor,
    progress: Progress,
) -> ConvergenceResult:
    """Run each estimator from `trials` random initial errors on one recording.

    The tuning's prior is widened, so that the estimators expect such errors. `tolerances` holds the
    largest tilt error (°) and velocity error (m/s) that count as converged.
    """
    if recording.truth is None:
        has = "only a partial one, with no tilt or velocity" if recording.track else "none"
        raise InputError(f"{source}: a convergence study needs ground truth, and this has {has}.")
    if not min(tolerances) > 0:
        raise InputError("the tolerances must be above zero.")
    for candidate in comparison.candidates:
        if not can_test_convergence(candidate.provides):
            raise InputError(
                f"a convergence study tests the tilt and the velocity, and {candidate.name} "
                "provides neither."
            )
    comparison = adapt_comparison_to_recording(comparison, recording, source)
    segments = split_at_gaps(recording, comparison.needs, source)
    # The longest segment is the one with the most samples in the first stream.
    stream = recording.measurements.streams[0]
    recording = max(segments, key=lambda part: len(getattr(part.measurements, stream).time))
    if len(segments) > 1:
        warn(f"{source}: only the longest segment between its gaps is used.")
    comparison = comparison.changed(_widened_prior)
    results = [ConvergenceScore(candidate.name, [], []) for candidate in comparison.candidates]
    task = partial(_run_trial, recording, comparison, seed, tolerances)
    progress(FIRST_RUN_MESSAGE)
    all_outcomes = executor.map(task, range(trials), comparison.factories)
    for done, outcomes in enumerate(all_outcomes, start=1):
        for result, outcome in zip(results, outcomes, strict=True):
            if isinstance(outcome, Divergence):
                result.divergences.append(outcome)
            else:
                result.trials.append(outcome)
        progress("Trials", done, trials)
    tilt_deg, velocity_mps = tolerances
    settings = {
        "versions": package_versions(recording.metadata.get("engine") or "pybullet"),
        **{key: recording.metadata.get(key) for key in ("engine", "realistic")},
        "source": source,
        "tuning": comparison.tuning.name,
        "seed": seed,
        "tolerances": {"tilt_deg": tilt_deg, "velocity_mps": velocity_mps, "hold_s": HOLD_TIME_S},
    }
    title = f"{source}: {recording.body.name}, {comparison.tuning.name} tuning, {trials} trials"
    return ConvergenceResult(title, results, settings)


def can_test_convergence(provides: Collection[str]) -> bool:
    """Return whether an estimator provides the tilt or a velocity, which the trials start wrong."""
    return not {"rotation", "tilt", "velocity", "body_velocity"}.isdisjoint(provides)


def time_to_converge(time: Array, within_tolerance: Array) -> float:
    """Return the time (s) from the start until the errors first stay small for `HOLD_TIME_S`.

    `within_tolerance` says for each sample whether its errors are small. The result is infinite if
    they never stay small for that long.
    """
    # A hold that begins at sample i ends at sample `ends[i]`. It succeeds if it fits in the run and
    # if the running count of samples outside the tolerances does not grow during it.
    ends = np.searchsorted(time, time + HOLD_TIME_S - 1e-9)
    violations_before = np.concatenate([[0], np.cumsum(~within_tolerance)])
    violations_during = violations_before[np.minimum(ends + 1, len(time))] - violations_before[:-1]
    steady = (ends < len(time)) & (violations_during == 0)
    return float(time[np.argmax(steady)] - time[0]) if steady.any() else np.inf


def _run_trial(
    recording: Recording,
    comparison: Comparison,
    seed: int,
    tolerances: tuple[float, float],
    index: int,
) -> list[ConvergenceTrial | Divergence]:
    """Run every estimator from the random initial error of trial number `index`.

    `tolerances` holds the largest tilt error (°) and velocity error (m/s) that count as converged.
    """
    rng = random_stream(seed, index, "convergence")
    roll, pitch = np.radians(rng.uniform(-TILT_RANGE_DEG, TILT_RANGE_DEG, 2))
    tilt = so3.log(angles.from_rpy([roll, pitch, 0.0]))
    velocity = rng.uniform(-VELOCITY_RANGE_MPS, VELOCITY_RANGE_MPS, 3)
    # The error is ordered as position, rotation and velocity.
    error = np.concatenate([np.zeros(3), -tilt, velocity])
    trials: list[ConvergenceTrial | Divergence] = []
    for outcome in comparison.run_estimators(recording, error, traced=True):
        if isinstance(outcome, Divergence):
            trials.append(replace(outcome, seed=seed, run=index))
            continue
        assert outcome.trace
        time, errors = outcome.time, _tilt_and_velocity_errors(outcome.trace)
        seconds = time_to_converge(time, ~np.any(errors >= tolerances, axis=1))
        elapsed = time[:_CURVE_SAMPLES] - time[0]
        trials.append(ConvergenceTrial(seconds, elapsed, errors[:_CURVE_SAMPLES]))
    return trials


def _tilt_and_velocity_errors(trace: Trace) -> Array:
    """Return the tilt error (°) and the body-frame velocity error (m/s), or NaN for a missing one."""
    errors = np.full((len(trace.time), 2), np.nan)
    if "body_velocity" in trace.quantities:
        errors[:, 1] = np.linalg.norm(trace.quantities["body_velocity"].errors, axis=1)
    if trace.scored is None:
        return errors
    _, estimated, true = trace.scored
    if "rotation" in trace.quantities or "tilt" in trace.quantities:
        errors[:, 0] = np.degrees(tilt_angle(true.rotation @ transposed(estimated.rotation)))
    if "velocity" in trace.quantities:
        true_velocity = rotate_inverse(true.rotation, true.velocity)
        estimated_velocity = rotate_inverse(estimated.rotation, estimated.velocity)
        errors[:, 1] = np.linalg.norm(true_velocity - estimated_velocity, axis=1)
    return errors


def _widened_prior(tuning: Tuning) -> dict[str, Any]:
    """Return the changes to a tuning that make its prior cover the trials' initial errors."""
    tilt = max(tuning.prior.tilt_deg, _PRIOR_TILT_DEG)
    velocity = max(tuning.prior.velocity_mps, VELOCITY_RANGE_MPS)
    return {"prior": {"tilt_deg": tilt, "velocity_mps": velocity}}


def convergence_table(result: ConvergenceResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and one row for each estimator with the fastest first."""
    entries = [each.to_dict() for each in result]
    # A median of None is infinite and sorts last. Ties go to the one that converged more often.
    entries.sort(
        key=lambda e: (e["time_to_converge_s"] is None, e["time_to_converge_s"], -e["converged"])
    )
    rows = [
        [
            entry["estimator"],
            f"{entry['converged']} of {entry['trials']}",
            str(len(entry["diverged"])),
            *(format_number(entry[key], ".2f") for key in ("time_to_converge_s", "slowest_s")),
        ]
        for entry in entries
    ]
    return ["estimator", "converged", "diverged", "median s", "slowest s"], rows
