"""Measure `centroidal-kf` for docs/centroidal.md, and `tilt-kf` for docs/estimators.md."""

from importlib import import_module
from itertools import product
from typing import Any

from gaits import load_robot
from pages import in_parallel, section, table, verdict

import simlab
from simlab.estimators import InvariantKio

runs = import_module("centroidal_runs")
ROBOTS = ("icub", "g1", "talos")
# The filters' constants were chosen without this seed.
MONTE_CARLO: dict[str, Any] = {"seed": 11, "runs": 50}
MODEL_ERROR = {"com_error_mm": 20}


def accuracy_row(case: tuple[str, str, str]) -> list[str]:
    """Return a table row that compares the filter with kinematics alone."""
    scenario, robot, engine = case
    parameters = {} if scenario == "carrying" else MODEL_ERROR
    options = MONTE_CARLO | {"body": load_robot(robot), "engine": engine, "parameters": parameters}
    filtered = runs.run_and_keep(scenario, **options)
    kinematic = runs.run_and_keep(scenario, runs.KinematicsAlone, **options)
    base = runs.run_and_keep(scenario, InvariantKio, **options)
    errors_mm = [
        filtered.com_error_mm,
        filtered.horizontal_error_mm,
        filtered.error_relative_to_imu_mm(base),
        1e3 * runs.rmse(base.errors("position")[..., :2]),
        kinematic.com_error_mm,
        kinematic.error_relative_to_imu_mm(base),
    ]
    cells = [f"{error:.1f}" for error in errors_mm]
    return [f"`{scenario}`", robot, engine, *cells, verdict(filtered.score)]


def quantities_row(case: tuple[str, str, dict[str, Any]]) -> list[str]:
    """Return a table row with the RMSE of all four quantities, and those that are overconfident."""
    label, scenario, options = case
    (score,) = simlab.run(scenario, "centroidal-kf", jobs=1, **MONTE_CARLO, **options)
    position, velocity, momentum, force = (each.rmse for each in score.quantities.values())
    cells = [f"{1e3 * position:.1f}", f"{1e3 * velocity:.1f}", f"{momentum:.3f}", f"{force:.1f}"]
    failed = [
        f"`{name}`" for name, each in score.quantities.items() if each.verdict == "overconfident"
    ]
    return [label, *cells, ", ".join(failed) or "none"]


def force_row(case: tuple[str, str]) -> list[str]:
    """Return a table row with the errors of the external force on `hand-push`."""
    robot, engine = case
    pushed = runs.run_and_keep("hand-push", body=robot, engine=engine, **MONTE_CARLO)
    whole_run_n = pushed.score.quantities["external_force"].rmse
    errors = (pushed.steady_force_error_n, whole_run_n, pushed.com_error_mm)
    return [robot, engine, *(f"{error:.1f}" for error in errors), verdict(pushed.score)]


@section("centroidal.md", minutes=8)
def centroidal() -> dict[str, str]:
    """Tabulate the errors of the centre of mass and of the external force."""
    cases = [
        *product(("com-sinusoid", "walking"), (*ROBOTS, "h1"), ["pybullet"]),
        *product(("com-sinusoid", "walking"), ["g1"], ["mujoco"]),
        *product(("carrying", "brisk-walking"), ROBOTS, ["pybullet"]),
    ]
    headings = ["Scenario", "Robot", "Engine", "All axes", "Horizontal", "Relative to the IMU"]
    headings += [
        "IMU's position",
        "Kinematics alone, all axes",
        "Kinematics alone, relative",
        "ANEES",
    ]
    accuracy = table(headings, in_parallel(accuracy_row, cases))

    headings = ["Robot", "Engine", "Steady force, N", "Whole run, N", "Centre of mass, mm", "ANEES"]
    force = table(headings, in_parallel(force_row, list(product(ROBOTS, ("pybullet", "mujoco")))))

    biased_feet = {"base": "icub", "feet": {"force_bias": 3.0, "torque_bias": 0.3}}
    variants: dict[str, dict[str, Any]] = {
        "The defaults": {},
        "Foot sensors with biases of 3 N and 0.3 N·m": {"sensors": biased_feet},
        "`--sensors bmi088`": {"sensors": "bmi088"},
        "`--sensors icub-log`": {"sensors": "icub-log"},
        "`--sensors proprioceptive`": {"sensors": "proprioceptive"},
        "`--contact kinematics`": {"contact": "kinematics"},
        "`--realistic`": {"realistic": True},
        "`--realistic --tuning hardware`": {"realistic": True, "tuning": "hardware"},
    }
    conditions = [
        (label, "walking", options | {"parameters": MODEL_ERROR})
        for label, options in variants.items()
    ]
    conditions.append(("`perturbed-stance`", "perturbed-stance", {"parameters": MODEL_ERROR}))
    headings = ["Condition", "Centre of mass, mm", "Its velocity, mm/s", "Momentum, kg·m²/s"]
    others = table(
        [*headings, "Force, N", "Overconfident in"], in_parallel(quantities_row, conditions)
    )
    return {"centroidal": accuracy, "centroidal_force": force, "centroidal_conditions": others}


def tilt_cell(case: tuple[str, str]) -> str:
    """Return the RMSE of the tilt, the ANEES and the verdict."""
    scenario, robot = case
    (score,) = simlab.run(scenario, "tilt-kf", body=robot, jobs=1, **MONTE_CARLO)
    return f"{score.errors['tilt_deg']:.2f}°, {verdict(score)}"


@section("estimators.md", minutes=2)
def tilt() -> str:
    """Tabulate the scores of `tilt-kf` for each robot and several motions."""
    rows = [
        [f"`{scenario}`", *in_parallel(tilt_cell, list(product([scenario], ROBOTS)))]
        for scenario in ("standing", "com-sinusoid", "walking", "brisk-walking")
    ]
    return table(["Scenario", *ROBOTS], rows)
