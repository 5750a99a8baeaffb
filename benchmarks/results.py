"""Measures the tables of docs/results.md."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from time import perf_counter
from typing import Any

import gaits as gait_benchmarks
import logs
import numpy as np
from pages import DATA, REAL, ROOT, ate, section, table, verdict

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.convergence import convergence_table

FILTERS = [
    "invariant-kio",
    "diligent-kio",
    "diligent-kio-rie",
    "codiligent-kio",
    "codiligent-kio-rie",
    "ocekf",
    "invekf",
]
ROBOT_ESTIMATORS = [*FILTERS, "swa", "legged-odometry"]
# ATE as the thesis prints it, on the walk and on the sinusoid.
THESIS = {
    "diligent-kio": ("2.29, 0.040, 0.130", "0.59, 0.005, 0.0089"),
    "ocekf": ("4.67, 0.038, 0.132", "0.68, 0.006, 0.0094"),
    "invekf": ("3.34, 0.038, 0.133", "4.27, 0.006, 0.0098"),
    "swa": ("3.98, 0.025, 0.291", "0.39, 0.005, 0.0545"),
    "legged-odometry": ("2.96, 0.020, 0.137", "-"),
}


def on_both_logs(estimators: Any, tuning: Any) -> list[simlab.Result]:
    return [simlab.replay(log, estimators, tuning=tuning) for log in logs.robots()["iCub"].values()]


@section("thesis.md", minutes=1)
def recordings() -> str:
    walk, sinusoid = on_both_logs(ROBOT_ESTIMATORS, "thesis")
    rows = []
    for name in ROBOT_ESTIMATORS:
        printed = THESIS.get(name, "--")
        rows.append([f"`{name}`", printed[0], ate(walk[name]), printed[1], ate(sinusoid[name])])
    for walk, sinusoid in zip(*on_both_logs(["diligent-kio", "invariant-kio"], None), strict=True):
        rows.append([f"**`{walk.estimator}`, `hardware`**", "-", ate(walk), "-", ate(sinusoid)])
    return table(["", "walk: thesis", "walk: simlab", "sinusoid: thesis", "sinusoid: simlab"], rows)


@section("results.md", minutes=7)
def gaits() -> str:
    policy = {"policy": DATA / "policies/unitree-g1/policy.toml"}
    rivals = [
        "invariant-kio",
        "invekf",
        "ocekf",
        "diligent-kio",
        "linear-kf",
        "swa",
        "legged-odometry",
    ]
    tables = []
    for name, parameters in (("brisk-walking", {}), ("policy-walking", policy)):
        options = {"body": "g1", "parameters": parameters}
        plain, tuned = (simlab.run(name, rivals, tune=each, **options) for each in (False, True))
        rows = [
            [
                f"`{each.estimator}`",
                *(f(s) for s in (each, plain[each.estimator]) for f in (ate, verdict)),
            ]
            for each in sorted(tuned, key=lambda each: each.ate["position_m"])
        ]
        tables.append(
            table([f"`{name}`", "`--tune`: ATE", "ANEES", "`matched`: ATE", "ANEES"], rows)
        )
    return "\n\n".join(tables)


def with_every_source() -> dict[str, simlab.Recording]:
    """The real walk, and two simulated ones with both wrenches and torques."""
    found = {"iCub walking": logs.rows()["iCub walking"][0]}
    feet = load_sensors("icub").feet.model_dump() | {"rate_hz": 500}
    world = {"engine": "mujoco", "sensors": {"base": "proprioceptive", "feet": feet}}
    for name in ("g1", "h1"):
        made = simlab.record("policy-walking", **world, **gait_benchmarks.policy(f"unitree-{name}"))
        found[f"`unitree-{name}`"] = replace(made, sensors=None)  # as a log, it has no profile
    return found


@section("results.md", minutes=1)
def contact() -> str:
    rows = []
    for name, log in with_every_source().items():
        steps = np.diff(
            log.truth.base.position[np.searchsorted(log.truth.time, np.arange(log.truth.time[-1]))],
            axis=0,
        )
        way, row = np.linalg.norm(steps, axis=1).sum(), [name]
        for source in ("wrenches", "torques", "kinematics"):
            if source == "torques" and log.measurements.encoders.torque is None:
                row.append("-")
                continue
            (score,) = simlab.replay(log, contact=source)
            drift = np.linalg.norm(
                score.trace.base.position[-1] - score.trace.truth.base.position[-1]
            )
            right = score.metrics["contact"]["agreement"]
            row.append(f"{ate(score)}<br>right {right:.1%}, drift {drift / way:.1%}")
        rows.append(row)
    return table(["", "`wrenches`", "`torques`", "`kinematics`"], rows)


@section("results-verdicts.md", minutes=3)
def tuned() -> str:
    noise, rows = load_tuning("matched", load_sensors("icub")).noise.model_dump(), []
    keys = (
        "accelerometer",
        "gyroscope",
        "accelerometer_walk",
        "gyroscope_walk",
        "stance_linear",
        "stance_angular",
        "encoder",
    )
    small = {"noise": {key: noise[key] / 10 for key in keys}}
    for estimator in ("ocekf", f"{ROOT}/examples/my_filter.py:MyFilter"):
        start = perf_counter()
        fitted = simlab.tune("walking", estimator, tuning=small, runs=4, jobs=1).tuning
        seconds = perf_counter() - start
        scores = [
            simlab.run("walking", estimator, tuning=each, seed=1, runs=50)[0]
            for each in (small, fitted)
        ]
        rows.append([f"`{scores[0].estimator}`", *map(verdict, scores), f"{seconds:.0f}"])
    return table(["", "before", "after", "seconds"], rows)


@section("thesis.md", minutes=1)
def rankings() -> str:
    outside = [f"{ROOT}/examples/gtsam_legged.py:{name}" for name in ("GtsamEkf", "GtsamSmoother")]
    field = [*FILTERS, *outside]
    results = {
        "real walk, `thesis`": on_both_logs(field, "thesis")[0],
        "simulated, `thesis`": simlab.run("walking", field, tuning="thesis", runs=50),
        "simulated, `matched`": simlab.run("walking", field, runs=50),
    }
    tables = []
    for title, result in results.items():
        ranked = enumerate(result.ranking(), start=1)
        rows = [
            [place, f"`{score.estimator}`", verdict(score), ate(score)] for place, score in ranked
        ]
        tables.append(table(["", title, "ANEES", "ATE"], rows))
    return "\n\n".join(tables)


@section("thesis.md", minutes=1)
def convergence() -> str:
    real = simlab.converge(DATA / "icub" / "walking.mat", ROBOT_ESTIMATORS, tuning="thesis", **REAL)
    tables = []
    for title, result in (
        ("real walk, `thesis`", real),
        ("simulated, `matched`", simlab.converge("walking", ROBOT_ESTIMATORS)),
    ):
        headings, rows = convergence_table(result)
        tables.append(table([title, *headings[1:]], [[f"`{row[0]}`", *row[1:]] for row in rows]))
    return "\n\n".join(tables)


@section("results.md", minutes=2)
def landmarks() -> str:
    names = [
        "invariant-kio",
        "invariant-kio-landmarks",
        "diligent-kio-landmarks",
        "landmark-averaging",
    ]
    results = [
        simlab.run("landmark-walking", names, parameters={"distance": 10, "surveyed": surveyed})
        for surveyed in (True, False)
    ]
    rows = [
        [f"`{name}`", *(show(result[name]) for result in results for show in (ate, verdict))]
        for name in names
    ]
    return table(["", "surveyed: ATE", "ANEES", "not surveyed: ATE", "ANEES"], rows)


@section("results-simulation.md", minutes=1)
def mismatch() -> str:
    names, rows = ["invariant-kio", "diligent-kio", "ocekf", "invekf"], []
    for tuning in ("matched", "hardware"):
        result = simlab.run(
            "walking", names, tuning=tuning, parameters={"mismatch": "icub-hardware"}
        )
        rows.append([f"`{tuning}`", *(f"{ate(each)}<br>{verdict(each)}" for each in result)])
    return table(["", *(f"`{name}`" for name in names)], rows)


@section("results-simulation.md", minutes=1)
def allan() -> str:
    fits = simlab.allan(DATA / "allan" / "adis16448.csv").fits
    rows = []
    for sensor, axes in fits.items():
        for axis, fit in zip("xyz", axes, strict=True):
            tau, measured = fit.curve.tau, fit.curve.deviation
            misfit = np.abs(fit.model(tau) / measured - 1)[(tau >= 0.02) & (tau <= 500)].max()
            white = fit.terms["noise_density"] / np.interp(1.0, tau, measured)
            found = ", ".join(
                name for name, value in fit.terms.items() if value and name != "markov_time_s"
            )
            rows.append([f"{sensor} {axis}", f"{misfit:.0%}", f"{white:.2f}", found])
    return table(["", "largest misfit", "white noise / curve at 1 s", "terms"], rows)


@section("results.md", minutes=1)
def learned_contact() -> str:
    with tempfile.TemporaryDirectory() as folder:
        simlab.dataset(ROOT / "examples" / "dataset.toml", folder)
        example = [sys.executable, ROOT / "examples" / "learned_contact.py", folder]
        printed = subprocess.check_output(
            [*example, DATA / "icub" / "walking.mat", REAL["map"]], text=True
        )
    return f"```text\n{printed}```"
