"""Where `invariant-kio` holds, and what each of its terms is worth, for docs/invariant-kio.md."""

from collections.abc import Callable
from functools import partial
from typing import Any

import logs
import numpy as np
from gaits import POLICIES, body_of, policy
from pages import section, table

import simlab
from simlab.errors import FallError
from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.harness.registry import load_estimators
from simlab.parallel.executor import Executor
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.monte_carlo import run_monte_carlo
from simlab.support.config import merge_tables, nest_value
from simlab.support.progress import no_progress

ERRORS = {"rotation_deg": "rotation", "position_m": "position", "velocity_mps": "velocity"}
NAMES = {"icub": "iCub", "g1": "G1", "h1": "H1"}


def filtered(bandwidth_hz: float) -> dict[str, Any]:
    profile = load_sensors("icub").model_dump(exclude_unset=True)
    return {"sensors": merge_tables(profile, {"imu": {"bandwidth_hz": bandwidth_hz}})}


WORLDS: dict[str, dict[str, Any]] = {
    "default": {},
    "no foot sensors": {"sensors": "proprioceptive"},
    "MuJoCo": {"engine": "mujoco"},
    **{f"{mm} mm of sink": {"parameters": {"ground_sink_mm": mm}} for mm in (0.5, 1)},
    **{f"{hz} Hz": filtered(hz) for hz in (40, 100, 400)},
    "realistic": {"realistic": True},
}
# Each term, and the value that takes it out.
TERMS = {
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
    found = {
        f"`{name}`, {NAMES[body]}": {"scenario": name, "body": body_of(body)}
        for name in ("walking", "brisk-walking")
        for body in NAMES
    }
    return found | {
        f"`{name}`": {"scenario": "policy-walking", **policy(name)} for name in POLICIES
    }


def simulated(motion: dict[str, Any], world: dict[str, Any]) -> Callable[[Any], Score]:
    """Gives the score over 20 runs for some changes to the world's tuning."""
    made = simulate_experiment(SimulationRequest.from_arguments(**merge_tables(motion, world)))
    base = {"base": "hardware" if "realistic" in world else "matched"}

    def score(changes: dict[str, Any]) -> Score:
        comparison = Comparison.from_arguments(
            load_estimators("invariant-kio"), base | changes, made.sensors
        )
        return run_monte_carlo(
            made,
            comparison.for_measurements(made.ideal_measurements, ""),
            range(20),
            Executor(1),
            no_progress,
        )[0]

    return score


@section("invariant-kio.md", minutes=7)
def honesty() -> str:
    def cell(motion: dict[str, Any], world: dict[str, Any]) -> str:
        try:
            score = simulated(motion, world)({})
        except FallError:
            return "falls"
        blocks = [score.consistency.tests[name].anees for name in ERRORS.values()]
        text = f"{min(blocks):.2f}–{max(blocks):.2f}"
        return f"**{text}**" if score.verdict == "overconfident" else text

    rows = [
        [name, *(cell(motion, world) for world in WORLDS.values())]
        for name, motion in motions().items()
    ]
    return table(["", *WORLDS], rows)


def outcome(scores: list[Score]) -> tuple[dict[str, float], bool]:
    """The median errors, and whether any verdict is overconfident."""
    errors = {k: np.median([s.ate[k] for s in scores]) for k in ERRORS if k in scores[0].ate}
    return errors, any(each.verdict == "overconfident" for each in scores)


def replayed(recordings: list[simlab.Recording], contact: str | None, changes: Any) -> list[Score]:
    return [simlab.replay(each, tuning=changes, contact=contact)[0] for each in recordings]


@section("invariant-kio.md", minutes=4)
def ablation() -> str:
    moves = motions()
    cases: dict[str, Any] = {k: partial(replayed, v, None) for k, v in logs.rows().items()}
    cases["MuJoCo G1, from kinematics"] = partial(replayed, logs.rows()["MuJoCo G1"], "kinematics")
    simulations = {
        f"{name}, {world}": simulated(moves[name], WORLDS[world])
        for name in ("`walking`, iCub", "`brisk-walking`, G1", "`unitree-h1`")
        for world in ("default", "MuJoCo", "1 mm of sink", "100 Hz", "realistic")
    }
    simulations |= {
        "`walking`, H1": simulated(moves["`walking`, H1"], {}),
        "`walking`, iCub, `icub-log`": simulated(moves["`walking`, iCub"], {"sensors": "icub-log"}),
        "`slippery-walking`, iCub": simulated({"scenario": "slippery-walking"}, {}),
    }
    cases |= {name: lambda changes, s=score: [s(changes)] for name, score in simulations.items()}
    whole, rows = {name: outcome(case({})) for name, case in cases.items()}, []
    for key, value in TERMS.items():
        without = {
            name: outcome(case(nest_value(key.split("."), value))) for name, case in cases.items()
        }
        ratio, error, worst = max(
            (found / whole[name][0][error], error, name)
            for name in cases
            for error, found in without[name][0].items()
        )
        turned = [name for name in cases if without[name][1] and not whole[name][1]]
        cost = f"{ERRORS[error]} ×{ratio:.3g} ({worst})" if ratio > 1.005 else "none"
        lost = f"{len(turned)}, such as {turned[0]}" if turned else "none"
        rows.append(
            [f"`{key}`", cost, lost.replace("1, such as ", "") if len(turned) == 1 else lost]
        )
    return table(
        [
            "Without",
            "The error that grows most",
            f"Which of the {len(cases)} cases turn overconfident",
        ],
        rows,
    )
