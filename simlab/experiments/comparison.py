"""One recording through several estimators, to their scores."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import DivergenceError, InputError
from simlab.estimators.builtin_tunings import TuningLike, load_tuning
from simlab.estimators.interface import Setup
from simlab.estimators.tuning import Tuning
from simlab.evaluation.accuracy import validate_error_side
from simlab.evaluation.observability import minimum_sigma_ratios, unobservable_directions
from simlab.evaluation.run_evaluation import evaluate_run, find_first_invalid_sample
from simlab.evaluation.scores import Divergence, RunScore
from simlab.experiments.initialisation import initial_belief
from simlab.harness.contact_detection import (
    DetectorLike,
    DetectorSpec,
    load_detector,
    select_detector,
)
from simlab.harness.feed import SampleFeed, select_step_clock, warn_if_downsampled
from simlab.harness.registry import EstimatorFactory, EstimatorsLike, EstimatorSpec, load_estimators
from simlab.harness.runner import BATCH_SIZE, EstimatorOutput, run_estimator
from simlab.records.estimate import concatenate_trajectories
from simlab.records.measurements import Measurements
from simlab.records.sensor_spec import SensorSpec
from simlab.support.arrays import Array
from simlab.support.messages import suppress_warnings, warn
from simlab.support.script_imports import importing_from

RunOutcome = RunScore | Divergence


@dataclass(frozen=True)
class Comparison:
    """The estimators, and the rules that they are run and scored under.

    `own` has the tunings of those that have their own, by name, and `fitted` what `--tune` changed.
    """

    candidates: Sequence[EstimatorSpec]
    tuning: Tuning
    side: str = "left"
    detector: DetectorSpec | None = None
    align: str | None = None
    own: Mapping[str, Tuning] = field(default_factory=dict)
    fitted: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def from_arguments(
        cls,
        candidates: Sequence[EstimatorSpec],
        tuning: TuningLike | None,
        sensors: SensorSpec | None,
        side: str = "left",
        contact: DetectorLike | None = None,
    ) -> "Comparison":
        detector = None if contact is None else load_detector(contact)
        common, own = _tunings(candidates, tuning, sensors)
        return cls(candidates, common, validate_error_side(side), detector, own=own)

    def retuned(self, tuning: TuningLike | None, sensors: SensorSpec | None) -> "Comparison":
        """With every tuning loaded for those sensors, which `matched` follows."""
        common, own = _tunings(self.candidates, tuning, sensors)
        return replace(self, tuning=common, own=own)

    def changed(self, tables: Callable[[Tuning], dict[str, Any]]) -> "Comparison":
        own = {name: each.changed(tables(each)) for name, each in self.own.items()}
        return replace(self, tuning=self.tuning.changed(tables(self.tuning)), own=own)

    def tuning_of(self, name: str | None) -> Tuning:
        return self.own.get(name or "", self.tuning)

    @property
    def needs(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.candidates for name in each.needs))

    @property
    def factories(self) -> list[EstimatorFactory]:
        return [each.factory for each in (*self.candidates, self.detector) if each]

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "tuning": self.tuning.name,
            "tuning_notes": self.tuning.notes,
            "tuned": self.fitted,
            "error_side": self.side,
            "contact": self.detector.name if self.detector else None,
        }

    def for_measurements(self, measurements: Measurements, source: str) -> "Comparison":
        """With its contact detector chosen, whose streams then stand in for the feet's."""
        wanted = self.detector or measurements.feet or "feet" in self.needs
        detector = select_detector(self.detector, measurements, source) if wanted else None
        candidates = []
        for each in self.candidates:
            if detector and "feet" in each.needs:
                needs = [name for name in each.needs if name != "feet"]
                needs = list(dict.fromkeys([*needs, *detector.needs]))
                each = replace(each, needs=tuple(needs), reads_contact=True)
            if lacking := each.describe_missing_inputs(measurements):
                hint = " Simulate with --sensors suit, or replay a log with --suit-from-truth."
                hint *= "suit" in each.needs and not measurements.suit
                raise InputError(
                    f"{each.name} needs {lacking}, which {source} does not have. It has: "
                    f"{', '.join(measurements.streams)}.{hint}"
                )
            warn_if_downsampled(measurements, each.needs)
            candidates.append(each)
        return replace(self, candidates=candidates, detector=detector)

    def prepare_inputs(
        self,
        recording: Recording,
        clock: tuple[str, int],
        initial_error: Array,
        name: str | None = None,
    ) -> tuple[Setup, SampleFeed]:
        start, tuning = (
            getattr(recording.measurements, clock[0]).time[clock[1]],
            self.tuning_of(name),
        )
        belief = initial_belief(recording, start, initial_error, tuning)
        setup = Setup(recording.body, recording.sensors, belief, tuning)
        return setup, SampleFeed.for_estimator(setup, recording.measurements, clock, self.detector)

    def run_estimators(
        self,
        recording: Recording,
        initial_error: Array,
        traced: bool,
        stretches: Sequence[Recording] = (),
    ) -> list[RunOutcome]:
        """Start every estimator `initial_error` (decoupled-world) away from the initial state.

        It does so anew in each of the recording's `stretches`, if they are given.
        """
        stretches = stretches or [recording]

        @lru_cache(maxsize=2)
        def prepared(
            index: int, clock: tuple[str, int], name: str | None
        ) -> tuple[Setup, SampleFeed]:
            return self.prepare_inputs(stretches[index], clock, initial_error, name)

        outcomes: list[RunOutcome] = []
        seed, run = recording.metadata.get("seed"), recording.metadata.get("run", 0)
        for candidate in self.candidates:
            clocks = [select_step_clock(part.measurements, candidate.needs) for part in stretches]
            own = candidate.name if candidate.name in self.own else None  # the others share a feed
            try:
                outputs = [_valid(candidate, *prepared(*each, own)) for each in enumerate(clocks)]
                score = self.judged(candidate, recording, outputs, traced)
                outcomes.append(replace(score, run=run))
            except DivergenceError as error:
                outcomes.append(Divergence(seed, run, error.time, str(error)))
            except InputError as error:
                raise InputError(f"{candidate.name}: {error}") from error
        return outcomes

    def judged(
        self,
        candidate: EstimatorSpec,
        recording: Recording,
        outputs: list[EstimatorOutput],
        traced: bool,
    ) -> RunScore:
        time = np.concatenate([each.time for each in outputs])
        trajectory = concatenate_trajectories([each.trajectory for each in outputs])
        told = [each.contact for each in outputs if each.contact is not None]
        restarts, contact = (
            [each.time[0] for each in outputs[1:]],
            np.vstack(told) if told else None,
        )
        score = evaluate_run(recording, time, trajectory, self.side, restarts, self.align, contact)
        step_us = 1e6 * sum(each.compute_time_s for each in outputs) / len(time)
        score = replace(score, step_us=step_us, trace=score.trace if traced else None)
        blind = unobservable_directions(candidate.needs)
        if traced and blind and trajectory.covariance is not None:
            longest = max(outputs, key=lambda each: len(each.time))
            score = replace(
                score, unobservable=minimum_sigma_ratios(longest.time, longest.trajectory, blind)
            )
        return score


def _tunings(
    candidates: Sequence[EstimatorSpec], tuning: TuningLike | None, sensors: SensorSpec | None
) -> tuple[Tuning, dict[str, Tuning]]:
    """The common one, and by name those that differ from it."""
    common, own = load_tuning(tuning, sensors), {}
    for each in candidates:
        if each.tuning:
            own[each.name] = load_tuning(each.tuning, sensors, each.tuned_as)
        elif each.tuned_as:
            with suppress_warnings():  # what it has to warn of has just been said
                own[each.name] = load_tuning(tuning, sensors, each.tuned_as)
    return common, {name: each for name, each in own.items() if each != common}


def _valid(candidate: EstimatorSpec, setup: Setup, feed: SampleFeed) -> EstimatorOutput:
    with importing_from(candidate.folder):
        output = run_estimator(candidate, setup, feed)
    raise_if_diverged(output)
    return output


def raise_if_diverged(output: EstimatorOutput) -> None:
    if invalid := find_first_invalid_sample(output.trajectory):
        raise DivergenceError(invalid[1], output.time[invalid[0]])


def load_estimators_or_default(
    estimators: EstimatorsLike | None, streams: Collection[str]
) -> list[EstimatorSpec]:
    """The user's estimators, or else the built-in one that suits the streams."""
    default = "wearable-kio" if "suit" in streams and "imu" not in streams else "invariant-kio"
    alone = "imu" in streams and "encoders" not in streams
    return load_estimators(estimators or ("dead-reckoning" if alone else default))


_CARRIED = (0.65, 1.5)  # of the weight


def adapt_comparison_to_recording(
    comparison: Comparison, recording: Recording, source: str
) -> Comparison:
    """A log's torques may be zeros, currents or of the other sign. Then they do not carry the body."""
    fitted = comparison.for_measurements(recording.measurements, source)
    if not fitted.detector or fitted.detector.name != "torques" or recording.sensors:
        return fitted
    clock = select_step_clock(recording.measurements, fitted.detector.needs)
    samples = fitted.prepare_inputs(recording, clock, np.zeros(9))[1].samples(slice(BATCH_SIZE))
    carried = np.median(samples.wrench[..., 2].sum(axis=1)) / recording.body.weight
    if _CARRIED[0] < carried < _CARRIED[1]:
        return fitted
    instead = "" if comparison.detector else " Contact is found from kinematics instead."
    warn(
        f"{source}: by its joint torques, the feet carry {carried:.0%} of the body's weight. Check "
        f"their unit and sign, and the model's masses.{instead}"
    )
    detector = comparison.detector or load_detector("kinematics")
    return replace(comparison, detector=detector).for_measurements(recording.measurements, source)
