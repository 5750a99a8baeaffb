"""Measure the filters on robot logs, for docs/results.md.

Run as a script, it fits and prints the values of the `hardware` tuning for `invariant-kio`.
"""

from dataclasses import replace
from typing import Any

import logs
import numpy as np
import tomli_w
from pages import ate, section, table

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.estimators.contact.tuning_keys import KinematicContactTuning
from simlab.estimators.legged.invariant_kio.tuning_keys import StanceTuning
from simlab.experiments.comparison import Comparison, adapt_comparison_to_recording
from simlab.harness.registry import load_estimators
from simlab.parallel.executor import Executor
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.tuning.objective import split_log_cases
from simlab.studies.tuning.tuner import fit_tuning
from simlab.support.progress import no_progress

# The search starts from values that were not fitted to any log. They are powers of ten, or defaults
# that were chosen in simulation.
NOISE = {
    "accelerometer": 1e-2,
    "gyroscope": 1e-3,
    "stance_linear": 1e-3,
    "stance_angular": 1e-3,
    "encoder": 1e-3,
    "sole_position": 1e-3,
    "sole_rotation": 1e-3,
}
STANCE_KEYS = {"turn", "pivot_m", "creep", "landing", "settling_s", "flatness_m"}
START: dict[str, Any] = {
    "base": "hardware",
    "noise": NOISE | {"accelerometer_walk": 1e-3, "gyroscope_walk": 1e-4},
    "prior": {"accelerometer_bias": 0.1, "gyroscope_bias": 0.01},
    "imu": {"aliasing_hz": 100.0, "time_offset_std_s": 0.01},
    "stance": StanceTuning().model_dump(include=STANCE_KEYS),
}
FITTED_KEYS = [f"noise.{key}" for key in NOISE if "stance" not in key]
FITTED_KEYS += ["prior.accelerometer_bias", "prior.gyroscope_bias", "imu.aliasing_hz"]
FITTED_KEYS += ["stance.turn", "stance.landing", "stance.settling_s", "stance.creep"]
FILTERS = ["invariant-kio", "invekf", "ocekf", "diligent-kio"]


def median_position_error(scores: list[Any]) -> float:
    """Return the median position error (m), in which a diverged run counts as infinite."""
    return np.median([each.ate.get("position_m", np.inf) for each in scores])


def format_errors(scores: list[Any]) -> str:
    """Format the ATE of one log, or the median position error of several logs."""
    if len(scores) == 1:
        return ate(scores[0])
    return f"{median_position_error(scores):.3f}"


@section("results.md", minutes=1)
def by_default() -> str:
    """Tabulate the results of the default filter and the default tuning on each log."""
    rows = []
    for name, recordings in logs.by_table_row().items():
        scores = [simlab.replay(each)[0] for each in recordings]
        consistency = scores[0].consistency
        slip = np.mean([s.metrics["slip"]["share"] for s in scores])
        blocks = ("rotation", "position", "velocity") if consistency else ()
        anees = ", ".join(f"{consistency.tests[each].anees:.2f}" for each in blocks) or "-"
        rows.append([name, format_errors(scores), anees, f"{slip:.0%}"])
    return table(["", "ATE", "ANEES", "Time in slip"], rows)


@section("results.md", minutes=20)
def left_out() -> str:
    """Tune each filter on all robots but one, and tabulate its errors on the remaining robot.

    The search is the one that `--tune` uses, and the contact thresholds come from simulation.
    """
    contact = load_tuning("matched", load_sensors("icub")).contact.model_dump()
    start = START | {"contact": contact, "kinematics": KinematicContactTuning().model_dump()}
    values = {f"noise.{key}": value for key, value in NOISE.items()}
    robots = logs.by_robot("wrenches")
    rows, scores = logs.by_table_row("wrenches"), {}
    for name in FILTERS:
        comparison = Comparison.from_arguments(load_estimators(name), start, None)
        cases_by_robot = {}
        for robot, robot_logs in robots.items():
            selected = list(robot_logs.items())[:: 4 if robot == "T1" else 1]
            split = [
                split_log_cases(key, adapt_comparison_to_recording(comparison, log, key), log)
                for key, log in selected
            ]
            # The cases of one robot share a source, so that every robot has the same weight.
            cases_by_robot[robot] = [
                [replace(p[i][0], source=robot) for p in split] for i in range(2)
            ]
        for robot, robot_logs in robots.items():
            others = [each for key, each in cases_by_robot.items() if key != robot]
            cases = ([case for each in others for case in each[i]] for i in range(2))
            tuning = fit_tuning(
                start, values, *cases, "accuracy", 0, Executor(), no_progress, quick=True
            ).tuning
            for row in [robot] if robot == "T1" else robot_logs:
                scores[row, name] = [
                    simlab.replay(log, name, tuning=tuning)[0] for log in rows[row]
                ]
    lines = []
    for row in rows:
        position = {name: median_position_error(scores[row, name]) for name in FILTERS}
        best = min(FILTERS, key=position.__getitem__)
        texts = {name: format_errors(scores[row, name]) for name in FILTERS}
        texts[best] = f"**{texts[best]}**"
        lines.append([row, *texts.values()])
    return table(["", *(f"`{name}`" for name in FILTERS)], lines)


if __name__ == "__main__":
    sources = [log for each in logs.by_table_row().values() for log in each[::2]]
    sources += [logs.by_table_row("wrenches")[f"MuJoCo {name}"][0] for name in ("G1", "H1")]
    print(tomli_w.dumps(simlab.tune(sources, keys=FITTED_KEYS, by="accuracy", tuning=START).tuning))
