"""Measure the tables that compare the estimators in the results pages and docs/thesis.md."""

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
from simlab.evaluation.ranking import rank_scores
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
# The thesis publishes these values of the ATE, for the walk and for the sinusoid.
THESIS_ATE = {
    "diligent-kio": ("2.29, 0.040, 0.130", "0.59, 0.005, 0.0089"),
    "ocekf": ("4.67, 0.038, 0.132", "0.68, 0.006, 0.0094"),
    "invekf": ("3.34, 0.038, 0.133", "4.27, 0.006, 0.0098"),
    "swa": ("3.98, 0.025, 0.291", "0.39, 0.005, 0.0545"),
    "legged-odometry": ("2.96, 0.020, 0.137", "-"),
}


def replay_icub_logs(estimators: Any, tuning: Any) -> list[simlab.Result]:
    """Return the results on the iCub's real walk and on its centre-of-mass sinusoid."""
    return [
        simlab.replay(logs.load_as_in_thesis(name), estimators, tuning=tuning)
        for name in ("walking", "com-sinusoid")
    ]


@section("thesis.md", minutes=1)
def recordings() -> str:
    """Compare the errors on the real iCub logs with those published in the thesis."""
    walk, sinusoid = replay_icub_logs(ROBOT_ESTIMATORS, "thesis")
    rows = []
    for name in ROBOT_ESTIMATORS:
        printed = THESIS_ATE.get(name, ("-", "-"))
        rows.append([f"`{name}`", printed[0], ate(walk[name]), printed[1], ate(sinusoid[name])])
    for walk, sinusoid in zip(
        *replay_icub_logs(["diligent-kio", "invariant-kio"], None), strict=True
    ):
        rows.append([f"**`{walk.estimator}`, `hardware`**", "-", ate(walk), "-", ate(sinusoid)])
    return table(["", "walk: thesis", "walk: simlab", "sinusoid: thesis", "sinusoid: simlab"], rows)


@section("results.md", minutes=7)
def gaits() -> str:
    """Rank the estimators on two fast gaits of the G1, with and without `--tune`."""
    policy = {"policy": DATA / "policies/unitree-g1/policy.toml"}
    estimators = [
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
        untuned, tuned = (
            simlab.run(name, estimators, tune=each, **options) for each in (False, True)
        )
        rows = []
        for score in sorted(tuned, key=lambda each: each.ate["position_m"]):
            matched = untuned[score.estimator]
            cells = [ate(score), verdict(score), ate(matched), verdict(matched)]
            rows.append([f"`{score.estimator}`", *cells])
        tables.append(
            table([f"`{name}`", "`--tune`: ATE", "ANEES", "`matched`: ATE", "ANEES"], rows)
        )
    return "\n\n".join(tables)


def contact_recordings() -> dict[str, simlab.Recording]:
    """Return the real iCub walk, and two simulated walks with both wrenches and torques."""
    walks = {"iCub walking": logs.by_table_row()["iCub walking"][0]}
    feet = load_sensors("icub").feet.model_dump() | {"rate_hz": 500}
    options = {"engine": "mujoco", "sensors": {"base": "proprioceptive", "feet": feet}}
    for name in ("g1", "h1"):
        walk = simlab.record(
            "policy-walking", **options, **gait_benchmarks.policy_options(f"unitree-{name}")
        )
        walks[f"`unitree-{name}`"] = replace(walk, sensors=None)  # A log has no sensor profile.
    return walks


@section("results.md", minutes=1)
def contact() -> str:
    """Tabulate the default filter's errors with each contact detector."""
    rows = []
    for name, log in contact_recordings().items():
        every_second = np.searchsorted(log.truth.time, np.arange(log.truth.time[-1]))
        steps = np.diff(log.truth.base.position[every_second], axis=0)
        distance = np.linalg.norm(steps, axis=1).sum()
        row = [name]
        for source in ("wrenches", "torques", "kinematics"):
            if source == "torques" and log.measurements.encoders.torque is None:
                row.append("-")
                continue
            (score,) = simlab.replay(log, contact=source)
            drift = np.linalg.norm(
                score.trace.base.position[-1] - score.trace.truth.base.position[-1]
            )
            agreement = score.metrics["contact"]["agreement"]
            row.append(f"{ate(score)}<br>right {agreement:.1%}, drift {drift / distance:.1%}")
        rows.append(row)
    return table(["", "`wrenches`", "`torques`", "`kinematics`"], rows)


@section("results-verdicts.md", minutes=3)
def tuned() -> str:
    """Tabulate how well `simlab tune` corrects noise values that are ten times too small."""
    noise = load_tuning("matched", load_sensors("icub")).noise.model_dump()
    rows = []
    keys = (
        "accelerometer",
        "gyroscope",
        "accelerometer_walk",
        "gyroscope_walk",
        "stance_linear",
        "stance_angular",
        "encoder",
    )
    too_small = {"noise": {key: noise[key] / 10 for key in keys}}
    for estimator in ("ocekf", f"{ROOT}/examples/my_filter.py:MyFilter"):
        start = perf_counter()
        fitted = simlab.tune("walking", estimator, tuning=too_small, runs=4, jobs=1).tuning
        seconds = perf_counter() - start
        scores = [
            simlab.run("walking", estimator, tuning=each, seed=1, runs=50)[0]
            for each in (too_small, fitted)
        ]
        rows.append([f"`{scores[0].estimator}`", *map(verdict, scores), f"{seconds:.0f}"])
    return table(["", "before", "after", "seconds"], rows)


@section("thesis.md", minutes=1)
def rankings() -> str:
    """Rank the filters on the real walk and on a simulated walk."""
    gtsam_estimators = [
        f"{ROOT}/examples/gtsam_legged.py:{name}" for name in ("GtsamEkf", "GtsamSmoother")
    ]
    estimators = [*FILTERS, *gtsam_estimators]
    results = {
        "real walk, `thesis`": replay_icub_logs(estimators, "thesis")[0],
        "simulated, `thesis`": simlab.run("walking", estimators, tuning="thesis", runs=50),
        "simulated, `matched`": simlab.run("walking", estimators, runs=50),
    }
    tables = []
    for title, result in results.items():
        ranked = rank_scores(result.scores)
        rows = [
            [place, f"`{score.estimator}`", verdict(score), ate(score)] for place, score in ranked
        ]
        tables.append(table(["", title, "ANEES", "ATE"], rows))
    return "\n\n".join(tables)


@section("thesis.md", minutes=1)
def convergence() -> str:
    """Tabulate the convergence from wrong initial states on a real and a simulated walk."""
    real = simlab.converge(logs.load_as_in_thesis("walking"), ROBOT_ESTIMATORS, tuning="thesis")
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
    """Tabulate the errors on a 10 m walk, with known and with unknown landmark positions."""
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
    """Tabulate the errors when the simulated iCub differs from the estimators' model."""
    names, rows = ["invariant-kio", "diligent-kio", "ocekf", "invekf"], []
    for tuning in ("matched", "hardware"):
        result = simlab.run(
            "walking", names, tuning=tuning, parameters={"mismatch": "icub-hardware"}
        )
        rows.append([f"`{tuning}`", *(f"{ate(each)}<br>{verdict(each)}" for each in result)])
    return table(["", *(f"`{name}`" for name in names)], rows)


@section("results.md", minutes=1)
def learned_contact() -> str:
    """Run examples/learned_contact.py, and return its output as a code block."""
    with tempfile.TemporaryDirectory() as folder:
        simlab.dataset(ROOT / "examples" / "dataset.toml", folder)
        example = [sys.executable, ROOT / "examples" / "learned_contact.py", folder]
        printed = subprocess.check_output(
            [*example, DATA / "icub" / "walking.mat", REAL["map"]], text=True
        )
    return f"```text\n{printed}```"
