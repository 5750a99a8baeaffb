"""The learned velocity of examples/learned_velocity.py, on a log that it never saw."""

import tempfile
import tomllib
from functools import partial
from importlib import import_module
from pathlib import Path

import logs
import numpy as np
import tomli_w
from pages import DATA, ROOT, section, table

import simlab

example = import_module("learned_velocity")
POLICIES = ("unitree-g1", "playground-g1", "rl-lab-g1")


def made(folder: Path, realistic: bool) -> simlab.Dataset:
    """The example's specification, with twenty minutes of policies in place of its walks."""
    spec = tomllib.loads((ROOT / "examples" / "learned_velocity.toml").read_text())
    files = [str(DATA / "policies" / name / "policy.toml") for name in POLICIES]
    drawn = {"policy": {"choice": files}, "duration": 12, "change_every": 2, "every_way": True}
    drawn |= {"speed": 1.0, "sideways": 0.3, "turn": 0.6}
    spec |= {"episodes": 100, "realistic": realistic}
    spec["scenarios"] = [{"name": "policy-walking", "parameters": drawn}]
    (folder / "spec.toml").write_text(tomli_w.dumps(spec))
    simlab.dataset(folder / "spec.toml", folder / "data")
    return simlab.open_dataset(folder / "data")


@section("results.md", minutes=19)
def learned_velocity() -> str:
    log, rows = logs.robots()["G1"]["MuJoCo G1"], []

    def error(estimator: object) -> float:
        return simlab.replay(log, estimator)[0].ate.get("velocity_mps", np.inf)

    for realistic in (True, False):
        with tempfile.TemporaryDirectory() as name:
            dataset, found = made(folder := Path(name), realistic), []
            for seed in range(3):
                example.learn(dataset, folder, seed)
                found.append(error(partial(example.LearnedVelocity, folder=folder)))
        world = "realistic" if realistic else "default"
        rows.append([f"Learned in the {world} world", ", ".join(f"{each:.4f}" for each in found)])
    return table(
        ["", "RMS error of the velocity, m/s"],
        [*rows, ["`invariant-kio`", f"{error('invariant-kio'):.4f}"]],
    )
