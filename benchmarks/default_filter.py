"""Measure the consistency of `invariant-kio` and ablate its terms, for docs/invariant-kio.md."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import logs
import numpy as np
from gaits import POLICIES, load_robot, policy_options
from pages import section, table
from runs import run_outcomes, score_runs

import simlab
from simlab.errors import FallError
from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.harness.registry import load_estimators
from simlab.motion import Gait, friction_needed, plan_walk
from simlab.parallel.executor import Executor
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.monte_carlo import run_monte_carlo
from simlab.support.config import merge_tables, nest_value
from simlab.support.progress import no_progress

ERRORS = {"rotation_deg": "rotation", "position_m": "position", "velocity_mps": "velocity"}
ROBOT_LABELS = {"icub": "iCub", "g1": "G1", "h1": "H1"}


def imu_bandwidth_options(bandwidth_hz: float) -> dict[str, Any]:
    """Return the options for the iCub's sensors with a low-pass filter on the IMU."""
    profile = load_sensors("icub").model_dump(exclude_unset=True)
    return {"sensors": merge_tables(profile, {"imu": {"bandwidth_hz": bandwidth_hz}})}


CONDITIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "no foot sensors": {"sensors": "proprioceptive"},
    "MuJoCo": {"engine": "mujoco"},
    **{f"{mm} mm of sink": {"parameters": {"ground_sink_mm": mm}} for mm in (0.5, 1)},
    **{f"{hz} Hz": imu_bandwidth_options(hz) for hz in (40, 100, 400)},
    "realistic": {"realistic": True},
}
# Each tuning key maps to the value that disables its term in the filter's model.
ABLATIONS = {
    "stance.turn": 0,
    "noise.swing_angular": 0,
    "stance.pivot_m": 0,
    "stance.creep": 0,
    "stance.landing": 0,
    "stance.flatness_m": 1e3,
    "stance.compliance_std_m": 0,
    "stance.drift": 0,
    "slip.enabled": False,
    "imu.bandwidth_hz": 0,
    "imu.aliasing_hz": 0,
    "imu.time_offset_std_s": 0,
    "noise.gap_accelerometer": 0,
    "noise.gap_gyroscope": 0,
}


def motions() -> dict[str, dict[str, Any]]:
    """Return the simulation options of each walking motion, by its label."""
    planned = {
        f"`{name}`, {ROBOT_LABELS[body]}": {"scenario": name, "body": load_robot(body)}
        for name in ("walking", "brisk-walking")
        for body in ROBOT_LABELS
    }
    return planned | {
        f"`{name}`": {"scenario": "policy-walking", **policy_options(name)} for name in POLICIES
    }


def simulate_case(motion: dict[str, Any], condition: dict[str, Any]) -> Callable[[Any], Score]:
    """Simulate a motion under one condition.

    Returns:
        A function that takes changes to the tuning and returns the filter's score over 20 runs.
    """
    experiment = simulate_experiment(
        SimulationRequest.from_arguments(**merge_tables(motion, condition))
    )
    base = {"base": "hardware" if "realistic" in condition else "matched"}

    def score(changes: dict[str, Any]) -> Score:
        comparison = Comparison.from_arguments(
            load_estimators("invariant-kio"), base | changes, experiment.sensors
        )
        comparison = comparison.for_measurements(experiment.ideal_measurements, "")
        return run_monte_carlo(experiment, comparison, range(20), Executor(1), no_progress)[0]

    return score


@section("invariant-kio.md", minutes=7)
def honesty() -> str:
    """Tabulate the range of the filter's ANEES for each motion under each condition."""

    def cell(motion: dict[str, Any], condition: dict[str, Any]) -> str:
        try:
            score = simulate_case(motion, condition)({})
        except FallError:
            return "falls"
        blocks = [score.consistency.tests[name].anees for name in ERRORS.values()]
        text = f"{min(blocks):.2f}–{max(blocks):.2f}"
        return f"**{text}**" if score.verdict == "overconfident" else text

    rows = [
        [name, *(cell(motion, condition) for condition in CONDITIONS.values())]
        for name, motion in motions().items()
    ]
    return table(["", *CONDITIONS], rows)


def friction_of_slow_walk(body: simlab.Body) -> float:
    """Return the friction coefficient that the gait of `slippery-walking` needs."""
    gait = Gait.of(body, step_time=1.6 * Gait.of(body).step_time, double_support=0.3)
    return float(friction_needed(body, plan_walk(body, [(1.0, 0.0)], gait=gait)))


def fraction_of_doubled_sigma(estimate: simlab.Trajectory) -> float:
    """Return the fraction of the samples in which the velocity's σ is over twice its median."""
    sigma = np.sqrt(np.trace(estimate.covariance[:, 6:, 6:], axis1=1, axis2=2))
    return float(np.mean(sigma > 2 * np.median(sigma)))


@section("invariant-kio.md", minutes=4)
def slip_inflation() -> str:
    """Tabulate how steady the covariance is without slip, and how often it fails to cover a slip."""
    friction_ratios = (0.33, 0.4, 0.47, 0.55, 0.7, 0.85)
    seeds = range(100, 105)  # The constants were chosen with other seeds.
    rows = []
    for name, label in {"icub": "iCub", "g1": "G1", "talos": "Talos"}.items():
        walk = simulate_experiment(SimulationRequest.from_arguments("walking", name))
        runs = run_outcomes(walk, "invariant-kio", seeds[0], range(20), traced=True)
        doubled = np.mean([fraction_of_doubled_sigma(run.trace.estimate) for (run,) in runs])
        needed = friction_of_slow_walk(walk.body)
        verdicts: dict[float, list[str | None]] = {ratio: [] for ratio in friction_ratios}
        for ratio, engine in product(friction_ratios, ("pybullet", "mujoco")):
            request = SimulationRequest.from_arguments(
                "slippery-walking", name, engine=engine, parameters={"friction": ratio * needed}
            )
            slippery = simulate_experiment(request)
            for seed in seeds:
                runs = run_outcomes(slippery, "invariant-kio", seed, range(20))
                verdicts[ratio].append(score_runs(run for (run,) in runs).verdict)
        counts = [f"{each.count('overconfident')} of {len(each)}" for each in verdicts.values()]
        rows.append([label, f"{doubled:.1%}", *counts])
    return table(["", "σ doubled", *(f"{ratio:.0%}" for ratio in friction_ratios)], rows)


def summarise(scores: list[Score]) -> tuple[dict[str, float], bool]:
    """Return the median errors of some scores, and whether any verdict is overconfident."""
    errors = {k: np.median([s.ate[k] for s in scores]) for k in ERRORS if k in scores[0].ate}
    return errors, any(each.verdict == "overconfident" for each in scores)


def replay_all(
    recordings: list[simlab.Recording], contact: str | None, changes: Any
) -> list[Score]:
    """Run the default filter on each recording, with `changes` applied to its tuning."""
    return [simlab.replay(each, tuning=changes, contact=contact)[0] for each in recordings]


@section("invariant-kio.md", minutes=4)
def ablation() -> str:
    """Disable each term in turn, and tabulate the effect on accuracy and consistency."""
    walks = motions()
    real = logs.by_table_row()
    cases: dict[str, Any] = {name: partial(replay_all, group, None) for name, group in real.items()}
    cases["MuJoCo G1, from kinematics"] = partial(replay_all, real["MuJoCo G1"], "kinematics")
    simulations = {
        f"{name}, {condition}": simulate_case(walks[name], CONDITIONS[condition])
        for name in ("`walking`, iCub", "`brisk-walking`, G1", "`unitree-h1`")
        for condition in ("default", "MuJoCo", "1 mm of sink", "100 Hz", "realistic")
    }
    simulations |= {
        "`walking`, H1": simulate_case(walks["`walking`, H1"], {}),
        "`walking`, iCub, `icub-log`": simulate_case(
            walks["`walking`, iCub"], {"sensors": "icub-log"}
        ),
        "`slippery-walking`, iCub": simulate_case({"scenario": "slippery-walking"}, {}),
    }
    cases |= {name: lambda changes, s=score: [s(changes)] for name, score in simulations.items()}
    baseline = {name: summarise(case({})) for name, case in cases.items()}
    rows = []
    for key, value in ABLATIONS.items():
        changes = nest_value(key.split("."), value)
        ablated = {name: summarise(case(changes)) for name, case in cases.items()}
        ratio, error, worst = max(
            (ablated_error / baseline[name][0][error], error, name)
            for name in cases
            for error, ablated_error in ablated[name][0].items()
        )
        overconfident = [name for name in cases if ablated[name][1] and not baseline[name][1]]
        error_cell = f"{ERRORS[error]} ×{ratio:.3g} ({worst})" if ratio > 1.005 else "none"
        verdict_cell = overconfident[0] if overconfident else "none"
        if len(overconfident) > 1:
            verdict_cell = f"{len(overconfident)}, such as {overconfident[0]}"
        rows.append([f"`{key}`", error_cell, verdict_cell])
    verdict_heading = f"Which of the {len(cases)} cases turn overconfident"
    return table(["Without", "The error that grows most", verdict_heading], rows)
