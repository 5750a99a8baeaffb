"""Evaluate the network of examples/learned_velocity.py on a log that it was not trained on."""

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


def generate_dataset(folder: Path, realistic: bool) -> simlab.Dataset:
    """Generate the example's dataset, with twenty minutes of policies instead of its walks."""
    spec = tomllib.loads((ROOT / "examples" / "learned_velocity.toml").read_text())
    files = [str(DATA / "policies" / name / "policy.toml") for name in POLICIES]
    parameters = {"policy": {"choice": files}, "duration": 12, "change_every": 2, "every_way": True}
    parameters |= {"speed": 1.0, "sideways": 0.3, "turn": 0.6}
    spec |= {"episodes": 100, "realistic": realistic}
    spec["scenarios"] = [{"name": "policy-walking", "parameters": parameters}]
    (folder / "spec.toml").write_text(tomli_w.dumps(spec))
    simlab.dataset(folder / "spec.toml", folder / "data")
    return simlab.open_dataset(folder / "data")


@section("results.md", minutes=19)
def learned_velocity() -> str:
    """Tabulate the velocity error for three seeds, with and without the `realistic` preset."""
    log = logs.by_robot()["G1"]["MuJoCo G1"]
    rows = []

    def velocity_error(estimator: object) -> float:
        return simlab.replay(log, estimator)[0].ate.get("velocity_mps", np.inf)

    for realistic in (True, False):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            dataset = generate_dataset(folder, realistic)
            errors = []
            for seed in range(3):
                example.learn(dataset, folder, seed)
                errors.append(velocity_error(partial(example.LearnedVelocity, folder=folder)))
        world = "realistic" if realistic else "default"
        rows.append([f"Learned in the {world} world", ", ".join(f"{each:.4f}" for each in errors)])
    rows.append(["`invariant-kio`", f"{velocity_error('invariant-kio'):.4f}"])
    return table(["", "RMS error of the velocity, m/s"], rows)
