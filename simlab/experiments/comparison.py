"""Run several estimators on one recording under the same conditions, and score them."""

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
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.accuracy import validate_error_side
from simlab.evaluation.observability import minimum_sigma_ratios, unobservable_directions
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.evaluation.scores import Divergence, RunScore
from simlab.evaluation.validity import find_first_invalid_sample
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
# The total force on the feet is plausible between these multiples of the body's weight.
_MIN_PLAUSIBLE_LOAD = 0.65
_MAX_PLAUSIBLE_LOAD = 1.5


@dataclass(frozen=True)
class Comparison:
    """The estimators to compare, and the settings with which they are run and scored.

    Attributes:
        candidates: The estimators.
        tuning: The tuning that they share.
        side: Whether the `left` or the `right` error is computed.
        detector: The contact detector. With None, `for_measurements` selects one.
        align: The alignment to ground truth, or None for the default.
        own: The tunings of the estimators that do not use the shared one, by estimator name.
        fitted: The tuning values that `--tune` changed, by estimator name.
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
        """Load the tuning and the contact detector from a user's arguments."""
        detector = None if contact is None else load_detector(contact)
        common, own = _load_tunings(candidates, tuning, sensors)
        return cls(candidates, common, validate_error_side(side), detector, own=own)

    def retuned(self, tuning: TuningLike | None, sensors: SensorSpec | None) -> "Comparison":
        """Reload all tunings for another sensor profile, on which the tuning `matched` depends."""
        common, own = _load_tunings(self.candidates, tuning, sensors)
        return replace(self, tuning=common, own=own)

    def changed(self, tables: Callable[[Tuning], dict[str, Any]]) -> "Comparison":
        """Return a copy in which each tuning is updated with the result of `tables(tuning)`."""
        own = {name: tuning.changed(tables(tuning)) for name, tuning in self.own.items()}
        return replace(self, tuning=self.tuning.changed(tables(self.tuning)), own=own)

    def tuning_of(self, name: str | None) -> Tuning:
        """Return the tuning of the named estimator, or the shared tuning for None."""
        return self.own.get(name or "", self.tuning)

    @property
    def needs(self) -> list[str]:
        """The names of the streams that at least one estimator requires."""
        return list(dict.fromkeys(name for spec in self.candidates for name in spec.needs))

    @property
    def factories(self) -> list[EstimatorFactory]:
        """The classes or functions that create the estimators and the contact detector."""
        return [spec.factory for spec in (*self.candidates, self.detector) if spec]

    @property
    def settings(self) -> dict[str, Any]:
        """The entries that this comparison adds to `Result.settings`."""
        return {
            "tuning": self.tuning.name,
            "tuning_notes": self.tuning.notes,
            "tuned": self.fitted,
            "error_side": self.side,
            "contact": self.detector.name if self.detector else None,
        }

    def for_measurements(self, measurements: Measurements, source: str) -> "Comparison":
        """Select the contact detector, and check that every estimator's inputs are present.

        An estimator that asks for the feet's stream gets its contact flags from the detector. In the
        returned copy, it therefore requires the detector's streams instead of the feet's.
        """
        needs_detector = self.detector or measurements.feet or "feet" in self.needs
        detector = select_detector(self.detector, measurements, source) if needs_detector else None
        candidates = []
        for candidate in self.candidates:
            if detector and "feet" in candidate.needs:
                needs = [name for name in candidate.needs if name != "feet"]
                needs = list(dict.fromkeys([*needs, *detector.needs]))
                candidate = replace(candidate, needs=tuple(needs), reads_contact=True)
            if missing_inputs := candidate.describe_missing_inputs(measurements):
                hint = ""
                if "suit" in candidate.needs and not measurements.suit:
                    hint = " Simulate with --sensors suit, or replay a log with --suit-from-truth."
                elif "wrists" in candidate.needs and not measurements.wrists:
                    hint = " The sensor profile icub-wrists has wrist sensors."
                elif "odometry" in candidate.needs and not measurements.odometry:
                    hint = " The sensor profile lidar-odometry has odometry."
                raise InputError(
                    f"{candidate.name} needs {missing_inputs}, which {source} does not have. It has: "
                    f"{', '.join(measurements.streams)}.{hint}"
                )
            warn_if_downsampled(measurements, candidate.needs)
            candidates.append(candidate)
        return replace(self, candidates=candidates, detector=detector)

    def prepare_inputs(
        self,
        recording: Recording,
        clock: tuple[str, int],
        initial_error: Array,
        name: str | None = None,
    ) -> tuple[Setup, SampleFeed]:
        """Build the setup and the sample feed of an estimator.

        Args:
            recording: The data to process.
            clock: The stream whose timestamps drive the steps, and the index of the first step.
            initial_error: The error of the initial state, in the decoupled-world convention.
            name: The estimator's name, if it has a tuning of its own.
        """
        stream, first_step = clock
        start = getattr(recording.measurements, stream).time[first_step]
        tuning = self.tuning_of(name)
        belief = initial_belief(recording, start, initial_error, tuning)
        setup = Setup(recording.body, recording.sensors, belief, tuning)
        return setup, SampleFeed.for_estimator(setup, recording.measurements, clock, self.detector)

    def run_estimators(
        self,
        recording: Recording,
        initial_error: Array,
        traced: bool,
        segments: Sequence[Recording] = (),
    ) -> list[RunOutcome]:
        """Run each estimator on a recording, and return its score or its divergence.

        Args:
            recording: The data to process.
            initial_error: The error of the initial state, in the decoupled-world convention.
            traced: Whether the scores keep their full time series.
            segments: The gap-free parts of the recording. Estimators are restarted in each.
        """
        segments = segments or [recording]

        @lru_cache(maxsize=2)
        def cached_inputs(
            index: int, clock: tuple[str, int], name: str | None
        ) -> tuple[Setup, SampleFeed]:
            return self.prepare_inputs(segments[index], clock, initial_error, name)

        outcomes: list[RunOutcome] = []
        seed, run = recording.metadata.get("seed"), recording.metadata.get("run", 0)
        for candidate in self.candidates:
            clocks = [select_step_clock(part.measurements, candidate.needs) for part in segments]
            # Estimators that share the tuning also share the cached setup and feed.
            tuning_owner = candidate.name if candidate.name in self.own else None
            try:
                outputs = [
                    _run_and_validate(candidate, *cached_inputs(index, clock, tuning_owner))
                    for index, clock in enumerate(clocks)
                ]
                score = self.score_outputs(candidate, recording, outputs, traced)
                outcomes.append(replace(score, run=run))
            except DivergenceError as error:
                outcomes.append(Divergence(seed, run, error.time, str(error)))
            except InputError as error:
                raise InputError(f"{candidate.name}: {error}") from error
        return outcomes

    def score_outputs(
        self,
        candidate: EstimatorSpec,
        recording: Recording,
        outputs: list[EstimatorOutput],
        traced: bool,
    ) -> RunScore:
        """Join an estimator's outputs for the segments of a recording, and score them.

        With `traced`, the score keeps its time series, and the longest segment is checked for a σ
        that shrinks in an unobservable direction.
        """
        time = np.concatenate([output.time for output in outputs])
        trajectory = concatenate_trajectories([output.trajectory for output in outputs])
        contacts = [output.contact for output in outputs if output.contact is not None]
        contact = np.vstack(contacts) if contacts else None
        restarts = [output.time[0] for output in outputs[1:]]
        provides = candidate.provides
        score = evaluate_run(
            recording,
            time,
            trajectory,
            provides,
            self.side,
            restarts,
            self.align,
            contact,
            candidate.needs,
        )
        step_times = [output.step_time_s for output in outputs]
        step_us = 1e6 * float(np.average(step_times, weights=[len(each.time) for each in outputs]))
        longest = max(outputs, key=lambda output: len(output.time))
        trace = score.trace if traced else None
        score = replace(score, step_us=step_us, delay_s=longest.delay_s, trace=trace)
        if traced:
            directions = unobservable_directions(candidate.needs)
            ratios = minimum_sigma_ratios(longest.time, longest.trajectory, provides, directions)
            score = replace(score, unobservable=ratios)
        return score


def new_accumulator(candidate: EstimatorSpec, seed: int | None = None) -> ScoreAccumulator:
    """Return an empty accumulator for an estimator's runs. `seed` is None for a real log."""
    return ScoreAccumulator(candidate.name, seed, candidate.provides, candidate.causal)


def _load_tunings(
    candidates: Sequence[EstimatorSpec], tuning: TuningLike | None, sensors: SensorSpec | None
) -> tuple[Tuning, dict[str, Tuning]]:
    """Return the shared tuning, and the tunings that differ from it by estimator name.

    An estimator may have its own tuning. Otherwise, if it has a `tuned_as` name, the shared tuning
    is loaded again with the values that it sets for that name.
    """
    shared, own = load_tuning(tuning, sensors), {}
    for candidate in candidates:
        if candidate.tuning:
            own[candidate.name] = load_tuning(candidate.tuning, sensors, candidate.tuned_as)
        elif candidate.tuned_as:
            with suppress_warnings():  # Loading the shared tuning gave the same warnings.
                own[candidate.name] = load_tuning(tuning, sensors, candidate.tuned_as)
    return shared, {name: own[name] for name in own if own[name] != shared}


def _run_and_validate(candidate: EstimatorSpec, setup: Setup, feed: SampleFeed) -> EstimatorOutput:
    """Run an estimator, and raise a `DivergenceError` if any of its estimates is invalid."""
    with importing_from(candidate.folder):
        output = run_estimator(candidate, setup, feed)
    raise_if_diverged(candidate, output)
    return output


def raise_if_diverged(candidate: EstimatorSpec, output: EstimatorOutput) -> None:
    """Raise a `DivergenceError` at the first invalid estimate, if there is one."""
    if invalid := find_first_invalid_sample(output.trajectory, candidate.provides):
        index, reason = invalid
        raise DivergenceError(reason, output.time[index])


def load_estimators_or_default(
    estimators: EstimatorsLike | None, streams: Collection[str]
) -> list[EstimatorSpec]:
    """Load the given estimators, or else the built-in one that suits the available streams."""
    if "suit" in streams and "imu" not in streams:
        default = "wearable-kio"
    elif "imu" in streams and "encoders" not in streams:
        default = "dead-reckoning"
    else:
        default = "invariant-kio"
    return load_estimators(estimators or default)


def adapt_comparison_to_recording(
    comparison: Comparison, recording: Recording, source: str
) -> Comparison:
    """Select the contact detector for a recording, and check the joint torques if it uses them.

    Logged torques may be zeros or motor currents, or have the opposite sign. The foot forces
    computed from them then differ from the body's weight, which causes a warning. In that case,
    contact is detected from kinematics instead, unless the user chose the detector.
    """
    adapted = comparison.for_measurements(recording.measurements, source)
    _warn_of_missing_contact_shapes(comparison, recording, source)
    # A recording with a sensor profile is taken to be simulated, so its torques are trusted.
    if not adapted.detector or adapted.detector.name != "torques" or recording.sensors:
        return adapted
    clock = select_step_clock(recording.measurements, adapted.detector.needs)
    _, feed = adapted.prepare_inputs(recording, clock, np.zeros(9))
    samples = feed.samples(slice(BATCH_SIZE))
    # This is the median vertical force of both feet in the first batch, in body weights.
    load = np.median(samples.wrench[..., 2].sum(axis=1)) / recording.body.weight
    if _MIN_PLAUSIBLE_LOAD < load < _MAX_PLAUSIBLE_LOAD:
        return adapted
    fallback_note = "" if comparison.detector else " Contact is found from kinematics instead."
    warn(
        f"{source}: by its joint torques, the feet carry {load:.0%} of the body's weight. Check "
        f"their unit and sign, and the model's masses.{fallback_note}"
    )
    detector = comparison.detector or load_detector("kinematics")
    return replace(comparison, detector=detector).for_measurements(recording.measurements, source)


def _warn_of_missing_contact_shapes(
    comparison: Comparison, recording: Recording, source: str
) -> None:
    """Warn if an estimator that uses contact shapes replays a real log of a body that has none.

    A simulated body without contact shapes cannot touch the ground with any other link.
    """
    if recording.body.contacts or recording.sensors:
        return
    for candidate in comparison.candidates:
        if getattr(candidate.factory, "uses_contact_shapes", False):
            warn(
                f"{source}: {recording.body.name} has no contact shapes, so {candidate.name} uses "
                "only its soles. If other links touch the ground, give --body a description with "
                "[contacts], such as g1-29dof for the G1."
            )
