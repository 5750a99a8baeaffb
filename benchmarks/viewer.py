"""Measure the time and the file size of `simlab view` against a replay, for docs/performance.md."""

import sys
import tempfile
from pathlib import Path

from pages import fill, table
from timing import best_times, time_command

import simlab

DURATIONS_S = (20, 200)
SENSORS = {"base": "icub", **{name: {"rate_hz": 500} for name in ("imu", "encoders", "feet")}}
MAX_TIME_RATIO, MAX_MEGABYTES = 2.0, 50.0


def main() -> None:
    """Write the table, and fail if the short recording misses a limit or the cost grows too fast."""
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        log, file = Path(folder, "log.h5"), Path(folder, "log.rrd")
        for duration in DURATIONS_S:
            simlab.record(
                "torso-motion", log, body="g1-29dof", truth="ideal", sensors=SENSORS,
                parameters={"duration": duration}, cache=False,
            )  # fmt: skip
            replay_s, view_s = best_times(
                lambda: time_command("replay", log),
                lambda: time_command("view", log, "--out", file),
                repeats=3,
            )
            measured.append((replay_s, view_s, file.stat().st_size / 1e6))
    rows = [
        [duration, f"{replay_s:.1f}", f"{view_s:.1f}", f"{view_s / replay_s:.2f}", f"{size:.0f}"]
        for duration, (replay_s, view_s, size) in zip(DURATIONS_S, measured, strict=True)
    ]
    headings = ["Recording, s", "`replay`, s", "`view`, s", "Ratio", "File, MB"]
    fill("performance.md", "viewer", table(headings, rows))
    (replay_s, view_s, size), (_, long_view_s, long_size) = measured
    growth = max(long_view_s / view_s, long_size / size) / (DURATIONS_S[1] / DURATIONS_S[0])
    if view_s > MAX_TIME_RATIO * replay_s or size > MAX_MEGABYTES or growth > 1:
        sys.exit("The viewer misses a limit of time or size.")


if __name__ == "__main__":
    main()
