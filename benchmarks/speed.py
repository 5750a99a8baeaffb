"""Measure speed and memory against their targets, and write the tables of docs/performance.md.

Usage: speed.py [SECTION...]

Without arguments, it measures every section. The exit status is nonzero if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np
from bare_policy_loop import time_bare_loop
from pages import DATA, PEAK, ROOT, fill, machine, table

import simlab
from simlab import estimators
from simlab.estimators.builtin_tunings import load_tuning
from simlab.experiments.comparison import Comparison
from simlab.harness.feed import SampleFeed
from simlab.harness.registry import load_estimators
from simlab.harness.runner import run_estimator
from simlab.simulation import runner
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.drives import Servos
from simlab.simulation.engine import open_engine
from simlab.simulation.plant import Plant

sys.path.insert(0, str(ROOT / "examples"))
import gtsam_legged

FLAT_FOOT_FILTERS = [
    "invariant-kio",
    "ocekf",
    "diligent-kio",
    "diligent-kio-rie",
    "codiligent-kio",
    "codiligent-kio-rie",
]
missed_targets: list[str] = []
# This row may miss its target without failing the script. docs/performance.md explains why.
IN_LOOP = "In the loop, over a round trip through `cat`"
ESTIMATE_BYTES = 848  # This is the size of one estimate in the protocol.


def target_row(
    name: str, details: str, value: float, least: float = 0, most: float = np.inf
) -> list[str]:
    """Return a table row that compares a value with its target, and record a missed target.

    Args:
        name: What was measured.
        details: The raw measurements from which `value` was computed.
        value: The number that the target applies to.
        least: The smallest acceptable value.
        most: The largest acceptable value.
    """
    target = f"at least {least:g}" if least else f"at most {most:g}"
    if not least <= value <= most:
        target += " **missed**"
        if name != IN_LOOP:
            missed_targets.append(name)
    return [name, details, f"{value:.3g}", target]


def elapsed_s(work: Callable[[], Any]) -> float:
    """Call `work` and return the wall-clock time that it took (s)."""
    start = perf_counter()
    work()
    return perf_counter() - start


def best_times(*works: Callable[[], float], repeats: int = 5) -> list[float]:
    """Return the shortest time that each function reports over several repeats.

    The functions are called in turn, so that changes in the machine's load affect them alike.
    """
    return np.min([[work() for work in works] for _ in range(repeats)], axis=0).tolist()


def estimator_inputs(scenario: str, **parameters: Any) -> tuple[simlab.Setup, SampleFeed]:
    """Return an estimator's setup and samples for the kinematic playback of a scenario."""
    recording = simlab.record(scenario, truth="ideal", parameters=parameters)
    tuning = load_tuning(None, recording.sensors)
    comparison = Comparison([], tuning).for_measurements(recording.measurements, scenario)
    return comparison.prepare_inputs(recording, ("imu", 0), np.zeros(9))


def filters() -> list[list[str]]:
    """Compare the time per sample of each built-in filter with that of GTSAM's EKF."""
    setup, feed = estimator_inputs("standing", duration=20)
    samples = feed.samples(slice(1, None))[:]
    assert samples.contact.all() and samples.encoders_fresh.all()
    sample_list = list(samples)
    inputs = [(s.gyroscope, s.accelerometer, s.dt, gtsam_legged.contacts(s)) for s in samples]

    def time_gtsam() -> float:
        parameters = gtsam_legged.parameters(setup, sample_list[0])
        ekf = gtsam_legged.GtsamEkf(setup).build(parameters)
        start = perf_counter()
        for gyroscope, accelerometer, dt, contacts in inputs:
            ekf.predict(gyroscope, accelerometer, dt)
            ekf.processContacts(contacts)
        return perf_counter() - start

    rows = []
    for candidate in load_estimators(["invekf", *FLAT_FOOT_FILTERS]):

        def step_each_sample(factory: Any = candidate.factory) -> float:
            step = factory(setup).step
            step(sample_list[0])
            return elapsed_s(lambda: deque(map(step, sample_list), maxlen=0))

        def run_batch(factory: Any = candidate.factory) -> float:
            estimator = factory(setup)
            return elapsed_s(lambda: estimator.run(samples))

        times_s = best_times(time_gtsam, step_each_sample, run_batch, repeats=20)
        baseline_us, step_us, run_us = 1e6 * np.array(times_s) / len(samples)
        step_limit, run_limit = (1, 0.2) if candidate.name == "invekf" else (1.3, 0.33)
        for method, time_us, limit in (("step", step_us, step_limit), ("run", run_us, run_limit)):
            name = f"`{candidate.name}`, `{method}` over GTSAM's time"
            details = f"{time_us:.1f} and {baseline_us:.1f} µs"
            rows.append(target_row(name, details, time_us / baseline_us, most=limit))
    return rows


def extended_filters() -> list[list[str]]:
    """Compare the filters that extend `invariant-kio` with it, and with real time at 500 Hz."""
    walk = simlab.record("brisk-walking", body="g1-29dof", truth="ideal", sensors="lidar-odometry")
    setup, samples = simlab.estimator_inputs(walk, "invariant-kio-odometry")

    def run_batch(factory: Any) -> float:
        return elapsed_s(partial(factory(setup).run, samples))

    candidates = load_estimators(["invariant-kio", "invariant-kio-odometry", "whole-body-kio"])
    runs = [partial(run_batch, candidate.factory) for candidate in candidates]
    default_us, odometry_us, whole_body_us = (
        1e6 * np.array(best_times(*runs, repeats=20)) / len(samples)
    )
    period_us = 1e6 * np.median(samples.dt)
    return [
        target_row(
            "`invariant-kio-odometry`, `run` over that of `invariant-kio`",
            f"{odometry_us:.1f} and {default_us:.1f} µs",
            odometry_us / default_us,
            most=2,
        ),
        target_row(
            "`whole-body-kio`, real time over `run`",
            f"{period_us:.0f} and {whole_body_us:.1f} µs",
            period_us / whole_body_us,
            least=20,
        ),
    ]


def simulation() -> list[list[str]]:
    """Measure the simulation's overhead and the speed of both physics engines.

    The baseline replays the walk's motor targets and times only the calls of `stepSimulation`.
    """
    body, script = simlab.load_body("icub"), simlab.load_scenario("walking")
    scene = script.scene(body, script.parameters({})[0], 0)

    def time_physics_steps() -> float:
        total = 0.0
        with open_engine(Plant(body), scene, scene.first_pose(body), False) as engine:
            total += elapsed_s(lambda: runner.settle(engine, scene.plan.joints[0]))
            for _ in Servos(engine, scene.plan).commands(range(scene.ticks)):
                start = perf_counter()
                pybullet.stepSimulation(engine._world.client)
                total += perf_counter() - start
        return total

    physics_s, total_s = best_times(
        time_physics_steps, lambda: elapsed_s(lambda: runner.run_physics(body, scene)), repeats=7
    )
    details = f"{total_s:.1f} and {physics_s:.1f} s"
    policy = {"policy": DATA / "policies/unitree-g1/policy.toml"}
    walk = partial(simlab.record, "policy-walking", parameters=policy, cache=False)
    pybullet_s, mujoco_s = best_times(
        lambda: elapsed_s(walk), lambda: elapsed_s(partial(walk, engine="mujoco")), repeats=3
    )
    return [
        target_row("Simulation over bare `stepSimulation`", details, total_s / physics_s, most=1.6),
        target_row(
            "The 12-joint G1 under a policy, times real time",
            f"{pybullet_s:.1f} s for 20",
            20 / pybullet_s,
            least=2,
        ),
        target_row(
            "The same in MuJoCo, times as fast",
            f"{mujoco_s:.1f} s",
            pybullet_s / mujoco_s,
            least=1.5,
        ),
    ]


def policy_simulation() -> list[list[str]]:
    """Compare the processor time of recording `amp-g1` in MuJoCo with that of a bare loop."""
    policy = simlab.Policy(DATA / "policies/amp-g1/policy.toml")
    duration, speed = 20.0, 0.8
    parameters = {"policy": policy.path, "duration": duration, "speed": speed}
    record = partial(
        simlab.record, "policy-walking", parameters=parameters, engine="mujoco", cache=False
    )

    def time_recording(body: simlab.Body) -> float:
        start = process_time()
        record(body=body)
        return process_time() - start

    rows = []
    for name in ("g1", "g1-29dof"):
        # This first run loads the kernels, and gives the body with the policy's joints unlocked.
        body = record(body=name).body
        simlab_s, bare_s = best_times(
            partial(time_recording, body),
            partial(time_bare_loop, body, policy, duration, speed),
            repeats=9,
        )
        details = f"{simlab_s:.2f} and {bare_s:.2f} s"
        rows.append(
            target_row(f"`{name}`, over the bare loop", details, simlab_s / bare_s, most=1.6)
        )
    return rows


class Idle:
    """An estimator that returns a constant, so that only the harness's overhead is timed."""

    def __init__(self, setup: simlab.Setup) -> None:
        start = setup.initial
        state = start.position, start.rotation, start.velocity, np.eye(9), "right-invariant"
        self.estimate = simlab.Estimate(*state, nis=1.0, nis_dimension=1)

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Return the initial state."""
        return self.estimate


def harness() -> list[list[str]]:
    """Measure the harness's overhead per step, and the speed of `wearable-kio`."""
    setup, feed = estimator_inputs("walking")
    (idle,) = load_estimators(Idle)
    (run_s,) = best_times(lambda: elapsed_s(lambda: run_estimator(idle, setup, feed)))
    step_us = 1e6 * run_s / len(feed.time)
    walk = partial(simlab.run, "human-walk", "wearable-kio", truth="ideal", runs=3, jobs=1)
    wearable = min((walk()[0] for _ in range(5)), key=lambda each: each.step_us)
    period_us = 1e6 * np.median(np.diff(wearable.trace.time))
    return [
        target_row("The harness, µs per step", "an estimator that does nothing", step_us, most=10),
        target_row(
            "`wearable-kio`, times real time",
            f"{wearable.step_us:.0f} µs",
            period_us / wearable.step_us,
            least=20,
        ),
    ]


IDLE_CPP = """
#include <simlab.hpp>
struct Idle {
  static constexpr auto convention = "right-invariant";
  simlab::Estimate estimate;
  Idle(const simlab::Setup& s)
      : estimate{s.initial.position, s.initial.rotation, s.initial.velocity, s.initial.covariance} {}
  simlab::Estimate step(const simlab::Sample&) { return estimate; }
};
int main() { return simlab::serve<Idle>(); }
"""


def programs() -> list[list[str]]:
    """Measure the overhead of running a C++ estimator in a separate process."""
    setup, feed = estimator_inputs("walking")
    samples = list(feed.samples(slice(None)))

    def step_each_sample() -> None:
        deque(map(program.factory(setup).step, samples), 0)

    def echo_each_sample() -> None:
        for _ in samples:
            os.write(echo.stdin.fileno(), bytes(ESTIMATE_BYTES))
            os.read(echo.stdout.fileno(), ESTIMATE_BYTES)

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen("cat", **pipes) as echo:
        build = ["g++", "-std=c++17", "-O2", "-I", simlab.get_include(), "-xc++", "-"]
        subprocess.run([*build, "-o", f"{folder}/idle"], input=IDLE_CPP.encode(), check=True)
        program, idle = load_estimators([f"exec:{folder}/idle", Idle])
        streamed = [partial(run_estimator, each, setup, feed) for each in (program, idle)]
        works = (*streamed, step_each_sample, echo_each_sample)
        times_s = best_times(*(partial(elapsed_s, each) for each in works))
    times_us = 1e6 * np.array(times_s) / len(samples)
    pairs = {"Streamed, over a Python estimator": times_us[:2], IN_LOOP: times_us[2:]}
    return [
        target_row(name, f"{time_us:.1f} and {baseline_us:.1f} µs", time_us / baseline_us, most=2)
        for name, (time_us, baseline_us) in pairs.items()
    ]


def commands() -> list[list[str]]:
    """Time the command line, first with an empty cache and then with a filled one."""
    with tempfile.TemporaryDirectory() as folder:

        def time_command(*arguments: str) -> float:
            line = [sys.executable, "-m", "simlab", *arguments]
            env = os.environ | {"SIMLAB_CACHE": folder}
            return elapsed_s(lambda: subprocess.run(line, env=env, check=True, capture_output=True))

        first_s = time_command("run", "walking")
        uncached_s, cached_s, help_s = best_times(
            lambda: time_command("run", "walking", "--no-cache"),
            lambda: time_command("run", "walking", "--runs", "100"),
            lambda: time_command("--help"),
            repeats=3,
        )
    return [
        target_row("`simlab run walking`, s", "the very first time", first_s, most=60),
        target_row("`simlab run walking`, s", "compiled, but simulating", uncached_s, most=15),
        target_row("`simlab run walking --runs 100`, s", "on cached truth", cached_s, most=5),
        target_row("`simlab --help`, s", "", help_s, most=0.4),
    ]


def scaling() -> list[list[str]]:
    """Measure how time and memory grow with the number of runs and the motion's duration."""
    probe = PEAK + (
        "import sys, time, simlab\n"
        "run = lambda runs: simlab.run('walking', runs=runs, jobs=1)\n"
        "simlab.run('walking', runs=1); start = time.perf_counter(); run(int(sys.argv[1]))\n"
        "print(time.perf_counter() - start, peak() / 2**20)"
    )

    def time_and_memory(runs: str) -> Any:
        line = [sys.executable, "-c", probe, runs]
        return np.array(subprocess.check_output(line).split(), dtype=float)

    (few_s, few_mb), (many_s, many_mb) = np.min(
        [[time_and_memory("100"), time_and_memory("1000")] for _ in range(2)], axis=0
    )
    stand = partial(simlab.run, "standing", truth="ideal", jobs=1)
    short_s = elapsed_s(partial(stand, parameters={"duration": 12}))
    long_s = elapsed_s(partial(stand, parameters={"duration": 120}))
    return [
        target_row(
            "Peak memory, 1,000 runs over 100",
            f"{many_mb:.0f} and {few_mb:.0f} MiB",
            many_mb / few_mb,
            most=1.5,
        ),
        target_row(
            "Time, 1,000 runs over 100", f"{many_s:.1f} and {few_s:.1f} s", many_s / few_s, most=12
        ),
        target_row(
            "Time, 120 s of motion over 12",
            f"{long_s:.1f} and {short_s:.2f} s",
            long_s / short_s,
            most=12,
        ),
    ]


def hour() -> list[list[str]]:
    """Check that each filter's covariance stays positive definite for an hour of data.

    Each filter processes the same walk repeatedly, without being reset.
    """
    setup, feed = estimator_inputs("walking")
    walk = feed.samples(slice(1, None))[:]
    repeats = int(3600 / walk.dt.sum()) + 1
    rows = []
    for filter_class in (
        estimators.InvariantKio,
        estimators.Invekf,
        estimators.Ocekf,
        estimators.DiligentKio,
    ):
        estimator, failures = filter_class(setup), 0
        for _ in range(repeats):
            try:
                factor = np.linalg.cholesky(estimator.run(walk).covariance)
                failures += not np.isfinite(factor).all()
            except np.linalg.LinAlgError:
                failures += 1
        details = f"failed checks, out of {repeats}"
        rows.append(target_row(f"`{filter_class.__name__}`", details, failures, most=0))
    return rows


if __name__ == "__main__":
    sections = (
        filters,
        extended_filters,
        simulation,
        policy_simulation,
        harness,
        programs,
        commands,
        scaling,
        hour,
    )
    for section in sections:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            content = table(["", "", "measured", "target"], section())
            fill("performance.md", section.__name__, content)
    fill("performance.md", "machine", f"Measured on {machine()}.")
    sys.exit(f"missed: {'; '.join(missed_targets)}" if missed_targets else 0)
