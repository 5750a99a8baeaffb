"""The speed of the filters and of the harness that calls them. speed.py runs these measurements."""

import os
import subprocess
import sys
import tempfile
from collections import deque
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from pages import ROOT
from timing import Measurement, best_times, elapsed_s

import simlab
from simlab import estimators
from simlab.estimators.builtin_tunings import load_tuning
from simlab.experiments.comparison import Comparison
from simlab.harness.feed import SampleFeed
from simlab.harness.registry import load_estimators
from simlab.harness.runner import run_estimator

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
ESTIMATE_BYTES = 848  # This is the size of one estimate in the protocol.


def estimator_inputs(scenario: str, **parameters: Any) -> tuple[simlab.Setup, SampleFeed]:
    """Return an estimator's setup and samples for the kinematic playback of a scenario."""
    recording = simlab.record(scenario, truth="ideal", parameters=parameters)
    tuning = load_tuning(None, recording.sensors)
    comparison = Comparison([], tuning).for_measurements(recording.measurements, scenario)
    return comparison.prepare_inputs(recording, ("imu", 0), np.zeros(9))


def filters() -> list[Measurement]:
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
            rows.append(Measurement(name, details, time_us / baseline_us, most=limit))
    return rows


def extended_filters() -> list[Measurement]:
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
        Measurement(
            "`invariant-kio-odometry`, `run` over that of `invariant-kio`",
            f"{odometry_us:.1f} and {default_us:.1f} µs",
            odometry_us / default_us,
            most=2,
        ),
        Measurement(
            "`whole-body-kio`, real time over `run`",
            f"{period_us:.0f} and {whole_body_us:.1f} µs",
            period_us / whole_body_us,
            least=20,
        ),
    ]


class Idle:
    """An estimator that returns a constant, so that only the harness's overhead is timed."""

    def __init__(self, setup: simlab.Setup) -> None:
        start = setup.initial
        state = start.position, start.rotation, start.velocity, np.eye(9), "right-invariant"
        self.estimate = simlab.Estimate(*state, nis=1.0, nis_dimension=1)

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Return the initial state."""
        return self.estimate


def harness() -> list[Measurement]:
    """Measure the harness's overhead per step, and the speed of `wearable-kio`."""
    setup, feed = estimator_inputs("walking")
    (idle,) = load_estimators(Idle)
    (run_s,) = best_times(lambda: elapsed_s(lambda: run_estimator(idle, setup, feed)))
    step_us = 1e6 * run_s / len(feed.time)
    walk = partial(simlab.run, "human-walk", "wearable-kio", truth="ideal", runs=3, jobs=1)
    wearable = min((walk()[0] for _ in range(5)), key=lambda each: each.step_us)
    period_us = 1e6 * np.median(np.diff(wearable.trace.time))
    return [
        Measurement("The harness, µs per step", "an estimator that does nothing", step_us, most=10),
        Measurement(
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


def programs() -> list[Measurement]:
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
    streamed_us, python_us, in_loop_us, echo_us = times_us
    return [
        Measurement(
            "Streamed, over a Python estimator",
            f"{streamed_us:.1f} and {python_us:.1f} µs",
            streamed_us / python_us,
            most=2,
        ),
        # docs/performance.md explains why this target is not required.
        Measurement(
            "In the loop, over a round trip through `cat`",
            f"{in_loop_us:.1f} and {echo_us:.1f} µs",
            in_loop_us / echo_us,
            most=2,
            is_required=False,
        ),
    ]


def hour() -> list[Measurement]:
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
        rows.append(Measurement(f"`{filter_class.__name__}`", details, failures, most=0))
    return rows
