"""The filters on logs. As a script, it fits the values that `hardware` has for `invariant-kio`."""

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

# No log has shaped these. They are powers of ten, and the defaults that were chosen in simulation.
NOISE = {
    "accelerometer": 1e-2,
    "gyroscope": 1e-3,
    "stance_linear": 1e-3,
    "stance_angular": 1e-3,
    "encoder": 1e-3,
    "sole_position": 1e-3,
    "sole_rotation": 1e-3,
}
OWN = {"turn", "pivot_m", "creep", "landing", "settling_s", "flatness_m"}
START: dict[str, Any] = {
    "base": "hardware",
    "noise": NOISE | {"accelerometer_walk": 1e-3, "gyroscope_walk": 1e-4},
    "prior": {"accelerometer_bias": 0.1, "gyroscope_bias": 0.01},
    "imu": {"aliasing_hz": 100.0, "time_offset_std_s": 0.01},
    "stance": StanceTuning().model_dump(include=OWN),
}
KEYS = [f"noise.{key}" for key in NOISE if "stance" not in key]
KEYS += ["prior.accelerometer_bias", "prior.gyroscope_bias", "imu.aliasing_hz"]
KEYS += ["stance.turn", "stance.landing", "stance.settling_s", "stance.creep"]
RIVALS = ["invariant-kio", "invekf", "ocekf", "diligent-kio"]


def errors(scores: list[Any]) -> str:
    """Of one log, or the median in position of the T1's."""
    if len(scores) == 1:
        return ate(scores[0])
    return f"{np.median([each.ate.get('position_m', np.inf) for each in scores]):.3f}"


@section("results.md", minutes=1)
def by_default() -> str:
    rows = []
    for name, recordings in logs.rows().items():
        scores = [simlab.replay(each)[0] for each in recordings]
        found, slip = scores[0].consistency, np.mean([s.metrics["slip"]["share"] for s in scores])
        blocks = ("rotation", "position", "velocity") if found else ()
        anees = ", ".join(f"{found.tests[each].anees:.2f}" for each in blocks) or "-"
        rows.append([name, errors(scores), anees, f"{slip:.0%}"])
    return table(["", "ATE", "ANEES", "Time in slip"], rows)


@section("results.md", minutes=20)
def left_out() -> str:
    """The search is that of `--tune`. The thresholds of contact are those of simulation."""
    contact = load_tuning("matched", load_sensors("icub")).contact.model_dump()
    start = START | {"contact": contact, "kinematics": KinematicContactTuning().model_dump()}
    values, robots = (
        {f"noise.{key}": value for key, value in NOISE.items()},
        logs.robots("wrenches"),
    )
    rows, cells = logs.rows("wrenches"), {}
    for name in RIVALS:
        comparison, parts = Comparison.from_arguments(load_estimators(name), start, None), {}
        for robot, own in robots.items():  # each weighs the same
            some = list(own.items())[:: 4 if robot == "T1" else 1]
            split = [
                split_log_cases(key, adapt_comparison_to_recording(comparison, log, key), log)
                for key, log in some
            ]
            parts[robot] = [[replace(p[i][0], source=robot) for p in split] for i in range(2)]
        for robot, own in robots.items():
            others = [each for key, each in parts.items() if key != robot]
            cases = ([case for each in others for case in each[i]] for i in range(2))
            tuning = fit_tuning(
                start, values, *cases, "accuracy", 0, Executor(), no_progress, quick=True
            ).tuning
            for row in [robot] if robot == "T1" else own:
                cells[row, name] = [simlab.replay(log, name, tuning=tuning)[0] for log in rows[row]]
    lines = []
    for row in rows:
        position = {
            n: np.median([s.ate.get("position_m", np.inf) for s in cells[row, n]]) for n in RIVALS
        }
        best = min(RIVALS, key=position.__getitem__)
        lines.append(
            [
                row,
                *(("**{}**" if n == best else "{}").format(errors(cells[row, n])) for n in RIVALS),
            ]
        )
    return table(["", *(f"`{name}`" for name in RIVALS)], lines)


if __name__ == "__main__":
    sources = [log for each in logs.rows().values() for log in each[::2]]
    sources += [logs.rows("wrenches")[f"MuJoCo {name}"][0] for name in ("G1", "H1")]
    print(tomli_w.dumps(simlab.tune(sources, keys=KEYS, by="accuracy", tuning=START).tuning))
