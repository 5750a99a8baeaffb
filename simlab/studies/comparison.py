"""One recording through several estimators, to their scores."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import DivergenceError, InputError
from simlab.estimators.interface import Setup
from simlab.estimators.tuning import Tuning, TuningLike, load_tuning
from simlab.evaluation.accuracy import error_side
from simlab.evaluation.judging import first_invalid, judge
from simlab.evaluation.observability import least_sigmas, unmeasured
from simlab.evaluation.scores import Divergence, RunScore
from simlab.harness.detecting import Detector, DetectorLike, detector_for, load_detector
from simlab.harness.feed import Feed, clock_of, warn_of_thinning
from simlab.harness.registry import Candidate, EstimatorsLike, Factory, load_estimators
from simlab.harness.running import Output, estimate
from simlab.records.estimate import one_after_another
from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec
from simlab.studies.starting import initial_belief
from simlab.support.arrays import Array
from simlab.support.neighbours import neighbours
from simlab.support.notices import muted

Outcome = RunScore | Divergence


@dataclass(frozen=True)
class Comparison:
    """The estimators, and the rules that they are run and scored under.

    `own` has the tunings of those that have their own, by name, and `fitted` what `--tune` changed.
    """

    candidates: Sequence[Candidate]
    tuning: Tuning
    side: str = "left"
    detector: Detector | None = None
    align: str | None = None
    own: Mapping[str, Tuning] = field(default_factory=dict)
    fitted: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def tuned(
        cls,
        candidates: Sequence[Candidate],
        tuning: TuningLike | None,
        sensors: SensorSpec | None,
        side: str = "left",
        contact: DetectorLike | None = None,
    ) -> "Comparison":
        detector = None if contact is None else load_detector(contact)
        common, own = _tunings(candidates, tuning, sensors)
        return cls(candidates, common, error_side(side), detector, own=own)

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
    def factories(self) -> list[Factory]:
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

    def on(self, measurements: Measurements, source: str) -> "Comparison":
        """With its contact detector chosen, whose streams then stand in for the feet's."""
        wanted = self.detector or measurements.feet or "feet" in self.needs
        detector = detector_for(self.detector, measurements, source) if wanted else None
        candidates = []
        for each in self.candidates:
            if detector and "feet" in each.needs:
                needs = [name for name in each.needs if name != "feet"]
                needs = list(dict.fromkeys([*needs, *detector.needs]))
                each = replace(each, needs=tuple(needs), reads_contact=True)
            if lacking := each.lacking(measurements):
                hint = " Simulate with --sensors suit, or replay a log with --suit-from-truth."
                hint *= "suit" in each.needs and not measurements.suit
                raise InputError(
                    f"{each.name} needs {lacking}, which {source} does not have. It has: "
                    f"{', '.join(measurements.streams)}.{hint}"
                )
            warn_of_thinning(measurements, each.needs)
            candidates.append(each)
        return replace(self, candidates=candidates, detector=detector)

    def prepared(
        self,
        recording: Recording,
        clock: tuple[str, int],
        initial_error: Array,
        name: str | None = None,
    ) -> tuple[Setup, Feed]:
        start, tuning = (
            getattr(recording.measurements, clock[0]).time[clock[1]],
            self.tuning_of(name),
        )
        belief = initial_belief(recording, start, initial_error, tuning)
        setup = Setup(recording.body, recording.sensors, belief, tuning)
        return setup, Feed.of(setup, recording.measurements, clock, self.detector)

    def trial(
        self,
        recording: Recording,
        initial_error: Array,
        traced: bool,
        stretches: Sequence[Recording] = (),
    ) -> list[Outcome]:
        """Start every estimator `initial_error` (decoupled-world) away from the initial state.

        It does so anew in each of the recording's `stretches`, if they are given.
        """
        stretches = stretches or [recording]

        @lru_cache(maxsize=2)
        def prepared(index: int, clock: tuple[str, int], name: str | None) -> tuple[Setup, Feed]:
            return self.prepared(stretches[index], clock, initial_error, name)

        outcomes: list[Outcome] = []
        seed, run = recording.metadata.get("seed"), recording.metadata.get("run", 0)
        for candidate in self.candidates:
            clocks = [clock_of(part.measurements, candidate.needs) for part in stretches]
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
        self, candidate: Candidate, recording: Recording, outputs: list[Output], traced: bool
    ) -> RunScore:
        time = np.concatenate([each.time for each in outputs])
        trajectory = one_after_another([each.trajectory for each in outputs])
        told = [each.contact for each in outputs if each.contact is not None]
        restarts, contact = (
            [each.time[0] for each in outputs[1:]],
            np.vstack(told) if told else None,
        )
        score = judge(recording, time, trajectory, self.side, restarts, self.align, contact)
        step_us = 1e6 * sum(each.seconds for each in outputs) / len(time)
        score = replace(score, step_us=step_us, trace=score.trace if traced else None)
        blind = unmeasured(candidate.needs)
        if traced and blind and trajectory.covariance is not None:
            longest = max(outputs, key=lambda each: len(each.time))
            score = replace(
                score, unobservable=least_sigmas(longest.time, longest.trajectory, blind)
            )
        return score


def _tunings(
    candidates: Sequence[Candidate], tuning: TuningLike | None, sensors: SensorSpec | None
) -> tuple[Tuning, dict[str, Tuning]]:
    """The common one, and by name those that differ from it."""
    common, own = load_tuning(tuning, sensors), {}
    for each in candidates:
        if each.tuning:
            own[each.name] = load_tuning(each.tuning, sensors, each.tuned_as)
        elif each.tuned_as:
            with muted():  # what it has to warn of has just been said
                own[each.name] = load_tuning(tuning, sensors, each.tuned_as)
    return common, {name: each for name, each in own.items() if each != common}


def _valid(candidate: Candidate, setup: Setup, feed: Feed) -> Output:
    with neighbours(candidate.folder):
        output = estimate(candidate, setup, feed)
    check_valid(output)
    return output


def check_valid(output: Output) -> None:
    if invalid := first_invalid(output.trajectory):
        raise DivergenceError(invalid[1], output.time[invalid[0]])


def candidates_for(estimators: EstimatorsLike | None, streams: Collection[str]) -> list[Candidate]:
    """The user's estimators, or else the built-in one that suits the streams."""
    default = "wearable-kio" if "suit" in streams and "imu" not in streams else "invariant-kio"
    alone = "imu" in streams and "encoders" not in streams
    return load_estimators(estimators or ("dead-reckoning" if alone else default))
