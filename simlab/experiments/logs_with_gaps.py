"""Score estimators on a log with gaps, so that restarts at the ground truth give no advantage.

A restart resets an estimator's velocity, tilt and biases, which lowers its errors. Without a restart,
its covariance would be blamed for data that it never received. Each estimator therefore runs twice:

- The restarted run starts anew after every gap. It gives the verdict on consistency.
- The continuous run steps across the short gaps, as it would on the robot. It gives the errors.

Both runs restart after a long gap. The errors are then marked as lower bounds.
"""

from collections.abc import Sequence
from dataclasses import replace

from simlab.bodies.recording import Recording
from simlab.evaluation.scores import Divergence, RunScore
from simlab.experiments.comparison import Comparison, RunOutcome
from simlab.logs.preprocessing import split_at_gaps
from simlab.support.arrays import Array, nearest_index
from simlab.support.messages import format_count, suppress_warnings, warn, withhold_warnings

# The continuous run steps across gaps up to this length (s). A longer gap can hide a whole footstep.
# The errors would then measure the motion that was missed, and not the estimator.
MAX_CONTINUOUS_GAP_S = 0.25


def run_on_log_with_gaps(
    comparison: Comparison,
    recording: Recording,
    segments: Sequence[Recording],
    initial_error: Array,
    source: str,
) -> list[RunOutcome]:
    """Return each estimator's score or divergence on a recording that has several segments.

    Args:
        comparison: The estimators and their settings.
        recording: The whole recording.
        segments: Its parts between the gaps.
        initial_error: The error of the initial state, in the decoupled-world convention.
        source: The file that messages start with.
    """

    def run(parts: Sequence[Recording]) -> list[RunOutcome]:
        return comparison.run_estimators(recording, initial_error, traced=True, segments=parts)

    with suppress_warnings():  # The gaps were reported when the segments were found.
        long_segments = split_at_gaps(recording, comparison.needs, source, MAX_CONTINUOUS_GAP_S)
    _warn_of_restarts(recording, len(segments) - 1, len(long_segments) - 1, source)
    has_ground_truth = recording.truth or recording.track
    if not has_ground_truth or len(long_segments) >= len(segments):
        return run(segments)

    # The warnings about scoring apply only to the run whose errors are reported.
    with withhold_warnings() as warnings_of_restarted_runs:
        restarted_runs = run(segments)
    outcomes: list[RunOutcome] = []
    runs = zip(comparison.candidates, restarted_runs, run(long_segments), strict=True)
    for candidate, restarted, continuous in runs:
        if isinstance(restarted, Divergence):
            outcomes.append(restarted)
        elif isinstance(continuous, Divergence):
            warn(
                f"{source}: the errors of {candidate.name} come from the run with restarts, and are "
                f"only lower bounds. When it had to step across the gaps, it {continuous}"
            )
            for message in warnings_of_restarted_runs:
                warn(message)
            outcomes.append(restarted)
        else:
            outcomes.append(_replace_errors(restarted, continuous))
    return outcomes


def _replace_errors(restarted: RunScore, continuous: RunScore) -> RunScore:
    """Return the score of the restarted run, with the errors of the continuous run."""
    assert restarted.trace and continuous.trace
    # If the IMU has no gap but another stream has, only the continuous run has estimates during it.
    rows = nearest_index(continuous.time, restarted.time)
    return replace(
        restarted,
        metrics=continuous.metrics,
        squared_errors={name: values[rows] for name, values in continuous.squared_errors.items()},
        coverage=continuous.coverage,
        errors_are_lower_bounds=continuous.errors_are_lower_bounds,
        trace=replace(restarted.trace, scored=continuous.trace.scored),
    )


def _warn_of_restarts(recording: Recording, count: int, long_gaps: int, source: str) -> None:
    """Say how often the estimators were restarted, and what that means for their scores."""
    if not (recording.truth or recording.track):
        consequence = "Each part of an estimated trajectory therefore begins at the origin."
    elif long_gaps:
        consequence = (
            f"The log has {format_count(long_gaps, 'gap')} of over {MAX_CONTINUOUS_GAP_S} s, so "
            "their errors are only lower bounds."
        )
    else:
        consequence = (
            "This affects their verdicts and trajectory files. Their errors come from a second run "
            "without restarts."
        )
    warn(f"{source}: the estimators were restarted {format_count(count, 'time')}. {consequence}")
