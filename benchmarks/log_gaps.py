"""Measure how gaps in a log change the errors that a replay reports."""

import numpy as np
from logs import by_robot
from pages import section, table

import simlab

ESTIMATORS = ("invariant-kio", "invekf", "diligent-kio", "ocekf", "legged-odometry")
GAP_LENGTHS_S = (0.15, 0.24, 0.5, 1.0, 2.0)
TRIALS = 64
MAX_GAPS = 6
MAX_MISSING_S = 4.0  # The T1's logs last only 10 s.
ERROR_LABELS = {"position_m": "position", "rotation_deg": "rotation", "yaw_deg": "yaw"}


def replay_with_random_gaps(
    recordings: list[simlab.Recording], length_s: float
) -> list[tuple[int, list[dict[str, float]], bool]]:
    """Replay the recordings in turn, each time with other gaps in all sensors.

    Returns:
        For each trial, the index of its recording, the errors of each estimator, and whether they
        are lower bounds.
    """
    from gaps import draw_gap_starts, with_gaps

    rng = np.random.default_rng(0)
    max_count = min(MAX_GAPS, int(MAX_MISSING_S / length_s))
    trials = []
    for trial in range(TRIALS):
        index = trial % len(recordings)
        count = rng.integers(1, max_count, endpoint=True)
        starts = draw_gap_starts(rng, recordings[index], count, length_s)
        result = simlab.replay(with_gaps(recordings[index], starts, length_s), ESTIMATORS)
        are_lower_bounds = any(score.errors_are_lower_bounds for score in result)
        trials.append((index, [score.errors for score in result], are_lower_bounds))
    return trials


def format_ratios(ratios: list[float]) -> str:
    """Format the median of some ratios, with their 10th and 90th percentiles."""
    median, low, high = np.quantile(ratios, [0.5, 0.1, 0.9])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def tabulate_ratios(label: str, recordings: list[simlab.Recording]) -> list[list[str]]:
    """Return a row for each error and gap length, with each estimator's ratios to the whole log."""
    whole = [[score.errors for score in simlab.replay(each, ESTIMATORS)] for each in recordings]
    rows: dict[str, list[list[str]]] = {
        name: [] for name in ERROR_LABELS if any(name in errors[0] for errors in whole)
    }
    for length_s in GAP_LENGTHS_S:
        trials = replay_with_random_gaps(recordings, length_s)
        marked = f"{np.mean([are_lower_bounds for _, _, are_lower_bounds in trials]):.0%}"
        for name in rows:
            row = [f"{label}, {ERROR_LABELS[name]}", f"{length_s:g}", marked]
            for column in range(len(ESTIMATORS)):
                ratios = [
                    errors[column].get(name, np.inf) / whole[index][column][name]
                    for index, errors, _ in trials
                    if name in whole[index][column]
                ]
                row.append(format_ratios(ratios))
            rows[name].append(row)
    return [row for rows_of_error in rows.values() for row in rows_of_error]


@section("logs.md", minutes=4)
def log_gaps() -> str:
    """Tabulate the ratio of the error with random gaps to the error without them."""
    rows = []
    for robot in ("G1", "T1"):
        rows += tabulate_ratios(robot, list(by_robot("wrenches")[robot].values()))
    headings = ["Logs and error", "Gap (s)", "Marked ≥", *(f"`{name}`" for name in ESTIMATORS)]
    return table(headings, rows)
