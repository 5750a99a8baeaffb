"""Each speed and memory target beside its baseline. Give section names to redo only those."""

import os
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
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

FLAT_FOOT = [
    "invariant-kio",
    "ocekf",
    "diligent-kio",
    "diligent-kio-rie",
    "codiligent-kio",
    "codiligent-kio-rie",
]
missed: list[str] = []
IN_LOOP = "In the loop, over a round trip through `cat`"  # docs/performance.md says why it may miss


def row(name: str, shown: str, value: float, least: float = 0, most: float = np.inf) -> list[str]:
    met = least <= value <= most
    missed.extend([] if met or name == IN_LOOP else [name])
    target = f"at least {least:g}" if least else f"at most {most:g}"
    return [name, shown, f"{value:.3g}", target + " **missed**" * (not met)]


def seconds(work: Callable[[], Any]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def best(*works: Callable[[], float], repeats: int = 5) -> list[float]:
    """The least time of each, taken in turns so that all meet the same machine."""
    return np.min([[work() for work in works] for _ in range(repeats)], axis=0).tolist()


def prepared(scenario: str, **parameters: Any) -> tuple[simlab.Setup, SampleFeed]:
    recording = simlab.record(scenario, truth="ideal", parameters=parameters)
    tuning = load_tuning(None, recording.sensors)
    comparison = Comparison([], tuning).for_measurements(recording.measurements, scenario)
    return comparison.prepare_inputs(recording, ("imu", 0), np.zeros(9))


def filters() -> list[list[str]]:
    setup, feed = prepared("standing", duration=20)
    samples = feed.samples(slice(1, None))[:]
    assert samples.contact.all() and samples.encoders_fresh.all()
    singly = list(samples)
    inputs = [(s.gyroscope, s.accelerometer, s.dt, gtsam_legged.contacts(s)) for s in samples]

    def baseline() -> float:
        ekf = gtsam_legged.GtsamEkf(setup).build(
            gtsam_legged.parameters(setup, next(iter(samples)))
        )
        start = perf_counter()
        for gyroscope, accelerometer, dt, contacts in inputs:
            ekf.predict(gyroscope, accelerometer, dt)
            ekf.processContacts(contacts)
        return perf_counter() - start

    rows = []
    for candidate in load_estimators(["invekf", *FLAT_FOOT]):

        def stepped(factory: Any = candidate.factory) -> float:
            step = factory(setup).step
            step(singly[0])
            return seconds(lambda: deque(map(step, singly), maxlen=0))

        def batched(factory: Any = candidate.factory) -> float:
            built = factory(setup)
            return seconds(lambda: built.run(samples))

        theirs, step, run = (
            1e6 * np.array(best(baseline, stepped, batched, repeats=20)) / len(samples)
        )
        name, points = f"`{candidate.name}`", candidate.name == "invekf"
        rows += [
            row(
                f"{name}, `step` over GTSAM's time",
                f"{step:.1f} and {theirs:.1f} µs",
                step / theirs,
                most=1 if points else 1.3,
            ),
            row(
                f"{name}, `run` over GTSAM's time",
                f"{run:.1f} and {theirs:.1f} µs",
                run / theirs,
                most=0.2 if points else 0.33,
            ),
        ]
    return rows


def simulation() -> list[list[str]]:
    """The bare loop replays the walk's motor targets, but only its `stepSimulation` is timed."""
    body, script = simlab.load_body("icub"), simlab.load_scenario("walking")
    scene = script.scene(body, script.parameters({})[0], 0)

    def bare() -> float:
        total = 0.0
        with open_engine(Plant(body), scene, scene.first_pose(body), False) as engine:
            total += seconds(lambda: runner.settle(engine, scene.plan.joints[0]))
            for _ in Servos(engine, scene.plan).commands(range(scene.ticks)):
                start = perf_counter()
                pybullet.stepSimulation(engine._world.client)
                total += perf_counter() - start
        return total

    steps, whole = best(bare, lambda: seconds(lambda: runner.run_physics(body, scene)), repeats=7)
    shown = f"{whole:.1f} and {steps:.1f} s"
    policy = {"policy": DATA / "policies/unitree-g1/policy.toml"}
    walk = partial(simlab.record, "policy-walking", parameters=policy, cache=False)
    walked, other = best(
        lambda: seconds(walk), lambda: seconds(partial(walk, engine="mujoco")), repeats=3
    )
    return [
        row("Simulation over bare `stepSimulation`", shown, whole / steps, most=1.6),
        row(
            "The 12-joint G1 under a policy, times real time",
            f"{walked:.1f} s for 20",
            20 / walked,
            2,
        ),
        row("The same in MuJoCo, times as fast", f"{other:.1f} s", walked / other, 1.5),
    ]


class Idle:
    def __init__(self, setup: simlab.Setup) -> None:
        start = setup.initial
        state = start.position, start.rotation, start.velocity, np.eye(9), "right-invariant"
        self.estimate = simlab.Estimate(*state, nis=1.0, nis_dimension=1)

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        return self.estimate


def harness() -> list[list[str]]:
    setup, feed = prepared("walking")
    (idle,) = load_estimators(Idle)
    step_us = (
        1e6 * best(lambda: seconds(lambda: run_estimator(idle, setup, feed)))[0] / len(feed.time)
    )
    walk = partial(simlab.run, "human-walk", "wearable-kio", truth="ideal", runs=3, jobs=1)
    worn = min((walk()[0] for _ in range(5)), key=lambda each: each.step_us)
    period_us = 1e6 * np.median(np.diff(worn.trace.time))
    return [
        row("The harness, µs per step", "an estimator that does nothing", step_us, most=10),
        row(
            "`wearable-kio`, times real time",
            f"{worn.step_us:.0f} µs",
            period_us / worn.step_us,
            20,
        ),
    ]


IDLE = """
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
    setup, feed = prepared("walking")
    samples = list(feed.samples(slice(None)))

    def stepped() -> None:
        deque(map(program.factory(setup).step, samples), 0)

    def echoed() -> None:
        for _ in samples:
            os.write(echo.stdin.fileno(), bytes(848))  # an estimate's size
            os.read(echo.stdout.fileno(), 848)

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen("cat", **pipes) as echo:
        build = ["g++", "-std=c++17", "-O2", "-I", simlab.get_include(), "-xc++", "-"]
        subprocess.run([*build, "-o", f"{folder}/idle"], input=IDLE.encode(), check=True)
        program, idle = load_estimators([f"exec:{folder}/idle", Idle])
        works = (
            *(partial(run_estimator, c, setup, feed) for c in (program, idle)),
            stepped,
            echoed,
        )
        us = 1e6 * np.array(best(*(partial(seconds, each) for each in works))) / len(samples)
    return [
        row(name, f"{ours:.1f} and {theirs:.1f} µs", ours / theirs, most=2)
        for name, (ours, theirs) in (
            ("Streamed, over a Python estimator", us[:2]),
            (IN_LOOP, us[2:]),
        )
    ]


def commands() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:

        def command(*arguments: str) -> float:
            line, env = (
                [sys.executable, "-m", "simlab", *arguments],
                os.environ | {"SIMLAB_CACHE": folder},
            )
            return seconds(lambda: subprocess.run(line, env=env, check=True, capture_output=True))

        first = command("run", "walking")
        warm, cached, helped = best(
            lambda: command("run", "walking", "--no-cache"),
            lambda: command("run", "walking", "--runs", "100"),
            lambda: command("--help"),
            repeats=3,
        )
    return [
        row("`simlab run walking`, s", "the very first time", first, most=60),
        row("`simlab run walking`, s", "compiled, but simulating", warm, most=15),
        row("`simlab run walking --runs 100`, s", "on cached truth", cached, most=5),
        row("`simlab --help`, s", "", helped, most=0.4),
    ]


def scaling() -> list[list[str]]:
    probe = PEAK + (
        "import sys, time, simlab\n"
        "run = lambda runs: simlab.run('walking', runs=runs, jobs=1)\n"
        "simlab.run('walking', runs=1); start = time.perf_counter(); run(int(sys.argv[1]))\n"
        "print(time.perf_counter() - start, peak() / 2**20)"
    )

    def probed(runs: str) -> Any:
        line = [sys.executable, "-c", probe, runs]
        return np.array(subprocess.check_output(line).split(), dtype=float)

    (few_s, few_mb), (many_s, many_mb) = np.min(
        [[probed("100"), probed("1000")] for _ in range(2)], axis=0
    )
    short, long = (
        seconds(
            lambda d=d: simlab.run("standing", truth="ideal", parameters={"duration": d}, jobs=1)
        )
        for d in (12, 120)
    )
    return [
        row(
            "Peak memory, 1,000 runs over 100",
            f"{many_mb:.0f} and {few_mb:.0f} MiB",
            many_mb / few_mb,
            most=1.5,
        ),
        row(
            "Time, 1,000 runs over 100", f"{many_s:.1f} and {few_s:.1f} s", many_s / few_s, most=12
        ),
        row(
            "Time, 120 s of motion over 12", f"{long:.1f} and {short:.2f} s", long / short, most=12
        ),
    ]


def hour() -> list[list[str]]:
    """One filter takes the same walk over and over; each covariance must have a Cholesky factor."""
    setup, feed = prepared("walking")
    walk = feed.samples(slice(1, None))[:]
    laps, rows = int(3600 / walk.dt.sum()) + 1, []
    for kind in (
        estimators.InvariantKio,
        estimators.Invekf,
        estimators.Ocekf,
        estimators.DiligentKio,
    ):
        built, failures = kind(setup), 0
        for _ in range(laps):
            try:
                failures += not np.isfinite(np.linalg.cholesky(built.run(walk).covariance)).all()
            except np.linalg.LinAlgError:
                failures += 1
        rows.append(row(f"`{kind.__name__}`", f"failed checks, out of {laps}", failures, most=0))
    return rows


if __name__ == "__main__":
    sections = (filters, simulation, harness, programs, commands, scaling, hour)
    for section in sections:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            fill(
                "performance.md", section.__name__, table(["", "", "measured", "target"], section())
            )
    fill("performance.md", "machine", f"Measured on {machine()}.")
    sys.exit(f"missed: {'; '.join(missed)}" if missed else 0)
