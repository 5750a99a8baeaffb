"""Evaluate the learned-velocity examples on logs that their networks were not trained on."""

import shutil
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
fine_tuning = import_module("learned_velocity_from_logs")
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


def generate_t1_datasets(folder: Path) -> dict[str, simlab.Dataset]:
    """Generate the fine-tuning example's dataset with each day as its test split, by that day."""
    text = (ROOT / "examples" / "learned_velocity_from_logs.toml").read_text()
    for data_folder in ("robots", "policies", "t1"):
        text = text.replace(f'"{data_folder}/', f'"{DATA.absolute()}/{data_folder}/')
    spec, spec_file = tomllib.loads(text), folder / "spec.toml"
    log_tables = spec.pop("logs")
    # The episodes are simulated only once. The logs are then added to a copy of that dataset.
    spec_file.write_text(tomli_w.dumps(spec))
    simlab.dataset(spec_file, folder / "simulated")
    datasets = {}
    for day in sorted(each["group"] for each in log_tables):
        spec["logs"] = [
            each | {"split": "test" if each["group"] == day else "train"} for each in log_tables
        ]
        spec_file.write_text(tomli_w.dumps(spec))
        simlab.dataset(spec_file, shutil.copytree(folder / "simulated", folder / day))
        datasets[day] = simlab.open_dataset(folder / day)
    return datasets


@section("results.md", minutes=4)
def learned_velocity_from_logs() -> str:
    """Tabulate the planar error on each day of the real T1, for three training seeds."""
    labels = {
        "simulation": "Trained in simulation alone",
        "logs": "Trained on the other day's logs alone",
        "fine-tuned": "Trained in simulation, and fine-tuned on the other day's logs",
        "default": "`invariant-kio`",
    }
    headings, columns = ["Median planar error, m"], []
    with tempfile.TemporaryDirectory() as name:
        for day, dataset in generate_t1_datasets(Path(name)).items():
            errors = [fine_tuning.score_on_test_logs(dataset, {"default": "invariant-kio"})]
            for seed in range(3):
                filters = fine_tuning.learn(dataset, Path(name), seed)
                errors.append(fine_tuning.score_on_test_logs(dataset, filters))
            headings.append(f"On {day} ({len(dataset.logs().split('test'))} logs)")
            columns.append(
                [", ".join(f"{each[key]:.3f}" for each in errors if key in each) for key in labels]
            )
    return table(headings, zip(labels.values(), *columns, strict=True))
