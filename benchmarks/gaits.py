"""Measure the walking policies and the brisk walk, for docs/results-simulation.md."""

import tempfile
from dataclasses import replace
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pages import DATA, ROOT, ate, in_parallel, section, table, verdict

import simlab
from simlab.motion import Push, Terrain
from simlab.simulation import runner
from simlab.summary.tables import tracking_table

checks, faults = import_module("truth_checks"), import_module("faults")
POLICIES = ("unitree-g1", "unitree-h1", "playground-g1", "rl-lab-g1")
ROBOTS = ("icub", "g1", "talos", "h1")


def load_robot(name: str) -> simlab.Body:
    """Load a built-in robot, or the H1 from the public test data."""
    is_h1 = name.endswith("h1")
    return simlab.robot(DATA / "robots/h1/urdf/h1.urdf").body if is_h1 else simlab.load_body(name)


def policy_options(name: str) -> dict[str, Any]:
    """Return the `body` and `parameters` with which `policy-walking` runs a named policy."""
    body = load_robot(name if name.endswith("h1") else "g1")
    return {"body": body, "parameters": {"policy": DATA / "policies" / name / "policy.toml"}}


def build_scene(name: str, body: simlab.Body, **parameters: Any) -> simlab.Scene:
    """Build a scenario's scene with seed 0."""
    script = simlab.load_scenario(name)
    return script.scene(body, script.parameters(parameters)[0], 0)


def stays_up(body: simlab.Body, scene: simlab.Scene, **changes: Any) -> bool:
    """Return whether the robot completes the scene, with `changes` applied, without falling."""
    try:
        runner.run_physics(body, replace(scene, **changes))
    except simlab.ScenarioError:
        return False
    return True


def ground_truth_cells(recording: simlab.Recording) -> list[str]:
    """Check the ground truth of a recording that has a sample at every physics step.

    Returns:
        Table cells with the strapdown integration error (mm) and the largest unexplained force.
    """
    force = np.abs(checks.unexplained_force(recording)).max()
    strapdown = checks.strapdown_errors(recording, start=1.0)[0]
    assert checks.sole_error(recording) < 1e-6
    return [f"{1e3 * strapdown:.1f}", f"{force:.1%}"]


def policy_row(name: str) -> list[str]:
    """Return a table row with the checks of a policy's ground truth."""
    recording = simlab.record("policy-walking", sensors=checks.EVERY_TICK, **policy_options(name))
    speeds = np.linalg.norm(np.diff(recording.truth.base.position[::1000, :2], axis=0), axis=1)
    assert abs(speeds.mean() / 0.8 - 1) < 0.2
    return [f"`{name}`", *ground_truth_cells(recording)]


def brisk_row(name: str) -> list[str]:
    """Return a table row that describes a robot's brisk walk."""
    body = load_robot(name)
    recording = simlab.record("brisk-walking", body=body, sensors=checks.EVERY_TICK)
    truth = recording.truth
    progress = np.maximum.accumulate(truth.base.position[:, 0])
    start_and_end_s = truth.time[np.searchsorted(progress, [0.05, 9.95])]
    loaded = truth.wrench[..., 2] > 0.2 * body.weight
    pitch = -np.degrees(np.arcsin(truth.feet.rotation[..., 2, 0][loaded]))
    on_soft_ground = stays_up(body, build_scene("brisk-walking", body), terrain=Terrain(sink_mm=5))
    pitch_range = f"{-pitch.min():.0f}, {pitch.max():.0f}"
    speed = 9.9 / np.ptp(start_and_end_s)
    return [
        name,
        f"{speed:.2f}",
        pitch_range,
        "yes" if on_soft_ground else "no",
        *ground_truth_cells(recording),
    ]


def count_survived_pushes(case: tuple[tuple[str, float], tuple[str, float]]) -> int:
    """Count how many of eight pushes a robot survives: four directions at two times in a step.

    Args:
        case: The pairs (robot, velocity change in m/s) and (scenario, distance in m).
    """
    (name, size), (scenario, distance) = case
    body = load_robot(name)
    scene = build_scene(scenario, body, distance=distance)
    force = 10 * size * body.mass  # The push lasts 0.1 s.
    trials = product((1.9, 2.12), ((force, 0), (0, force), (-force, 0), (0, -force)))
    return sum(stays_up(body, scene, pushes=[Push(at, 0.1, (*xy, 0))]) for at, xy in trials)


@section("results-simulation.md", minutes=1)
def policies() -> str:
    """Tabulate the ground truth checks of each walking policy."""
    headings = ["Policy", "Strapdown, mm", "Unexplained force"]
    return table(headings, in_parallel(policy_row, POLICIES))


@section("results-simulation.md", minutes=1)
def deployed() -> str:
    """Tabulate the default filter's results under four more published policies."""

    def policy_file(name: str) -> Path:
        return DATA / "policies" / name / "policy.toml"

    rows = []
    tron1 = simlab.robot(DATA / "robots/tron1/robot.urdf").body
    with tempfile.TemporaryDirectory() as folder:
        tron1_policy = import_module("policies").tron1_policy(DATA, folder)
        for name, scenario, body, path, seconds in (
            ("booster-t1", "policy-walking", DATA / "robots/t1/legs.toml", None, 10),
            ("holosoma-g1", "policy-walking", "g1", None, 10),
            ("asap-jump", "policy-walking", "g1", None, 3.56),
            ("tron1", ROOT / "examples/tron1/tron1.py", tron1, tron1_policy, 10),
        ):
            parameters = {"policy": path or policy_file(name), "duration": seconds}
            (score,) = simlab.run(scenario, body=body, parameters=parameters)
            flight = np.mean(~score.trace.truth.contact.any(axis=1)) * seconds
            rows.append([f"`{name}`", f"{seconds:g}", f"{flight:.2f}", ate(score), verdict(score)])
    return table(["Policy", "Seconds", "In flight", "ATE: °, m, m/s", "ANEES"], rows)


@section("results-simulation.md", minutes=1)
def brisk() -> str:
    """Tabulate the brisk walk of each robot."""
    headings = ["Robot", "Speed, m/s", "Heel, toe, °", "Stays up at 5 mm"]
    return table([*headings, "Strapdown, mm", "Unexplained force"], in_parallel(brisk_row, ROBOTS))


@section("results-simulation.md", minutes=2)
def pushes() -> str:
    """Tabulate how many pushes the slow walk and the brisk walk survive."""
    sizes = [("g1", 0.2), ("g1", 0.3), ("talos", 0.4)]
    gaits = [("walking", 0.3), ("brisk-walking", 2.0)]
    counts = np.reshape(in_parallel(count_survived_pushes, list(product(sizes, gaits))), (-1, 2))
    rows = [[*size, *(f"{n} of 8" for n in row)] for size, row in zip(sizes, counts, strict=True)]
    return table(["Robot", "Push, m/s", "`walking` stays up", "`brisk-walking` stays up"], rows)


@section("results-simulation.md", minutes=4)
def in_loop() -> str:
    """Tabulate how a policy tracks its commands with each of three estimators in the loop."""
    estimators = ["invariant-kio", faults.Correct, faults.JacobianSign]
    result = simlab.run(
        "policy-walking", estimators, in_loop=True, runs=10, **policy_options("playground-g1")
    )
    assert not result[0].falls and not result[0].divergences
    headings, rows = tracking_table(result.scores)
    return table(headings, [rows[0], *([f"`{row[0]}`", *row[1:]] for row in rows[1:])])
