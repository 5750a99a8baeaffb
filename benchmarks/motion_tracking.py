"""Measure the public motion-tracking policies, for docs/motion-tracking.md."""

import tempfile
from importlib import import_module
from itertools import product
from pathlib import Path

from pages import DATA, in_parallel, section, table

import simlab
from simlab.summary.tables import tracking_table

policies = import_module("tracking_policies")
ENGINES = {"mujoco": "MuJoCo", "pybullet": "PyBullet"}
LONGEST_IN_LOOP_S = 15.0
RUNS = 3


def measure_policy(case: tuple[str, str]) -> tuple[str, list[list[str]]]:
    """Run one policy in one engine.

    Returns:
        Whether it stays up for its whole motion on the true state, and its rows of tracking errors.
    """
    name, engine = case
    with tempfile.TemporaryDirectory() as folder:
        parameters = {"policy": policies.public_policy(DATA, name, Path(folder))}
        try:
            recording = simlab.record("motion-tracking", parameters=parameters, engine=engine)
        except simlab.ScenarioError as fall:
            return f"falls at {fall.time:.1f} s", []
        duration = float(recording.truth.time[-1])
        result = simlab.run(
            "motion-tracking",
            "invariant-kio",
            parameters=parameters | {"duration": min(duration, LONGEST_IN_LOOP_S)},
            engine=engine,
            in_loop=True,
            runs=RUNS,
            jobs=1,
        )
    _, rows = tracking_table(result.scores, result.settings["motion_tracking"])
    rows[1][0] = f"`{rows[1][0]}`"
    return f"stays up for all {duration:.1f} s", [
        [f"`{name}`", ENGINES[engine], *row] for row in rows
    ]


@section("motion-tracking.md", minutes=3)
def motion_tracking() -> dict[str, str]:
    """Tabulate which policies stay up, and their tracking errors with and without an estimator."""
    cases = list(product(policies.PUBLIC_POLICIES, ENGINES))
    results = dict(zip(cases, in_parallel(measure_policy, cases), strict=True))
    outcomes = [
        [f"`{name}`", *(results[name, engine][0] for engine in ENGINES)]
        for name in policies.PUBLIC_POLICIES
    ]
    headings = ["Policy", "Engine", "Controlled on", "Falls"]
    headings += ["Position, m", "Yaw, °", "Tilt, °", "Joints, °"]
    return {
        "motion_tracking": table(["Policy", *ENGINES.values()], outcomes),
        "motion_tracking_errors": table(
            headings, [row for _, rows in results.values() for row in rows]
        ),
    }
