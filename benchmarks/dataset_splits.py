"""Vary each parameter of the built-in scenarios alone, and look for near-copies between splits.

The search for near-copies here shares no code with simlab's own. It compares every held-out window
with the training windows at every time shift, by brute force.
"""

import tempfile
import warnings
from collections import Counter
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import tomli_w
from numpy.lib.stride_tricks import sliding_window_view
from pages import DATA, section, table
from scipy.spatial.distance import cdist
from skeletons import bvh_of, names_in

import simlab
from simlab.datasets.similarity import SegmentIndex, cut_into_segments
from simlab.datasets.specification import read_specification
from simlab.datasets.splits import plan_splits
from simlab.simulation.mismatch import PHYSICS_OPTIONS, ModelMismatch
from simlab.simulation.scenario import builtin_scenarios

EPISODES = 4
RATE_HZ, WINDOW_ROWS, STRIDE_ROWS = 100, 100, 25
# A window is a near-copy if the norm of its difference from a training window is below this fraction
# of the norm of its deviation from its own mean, or if the RMS difference is below the absolute value.
RELATIVE_DIFFERENCE, ABSOLUTE_DIFFERENCE = 0.03, 1e-4


def between(low: float, high: float) -> dict[str, Any]:
    """Return a uniform distribution, of integers if both bounds are integers."""
    are_integers = isinstance(low, int) and isinstance(high, int)
    return {"integers" if are_integers else "uniform": [low, high]}


def one_of(*values: Any) -> dict[str, Any]:
    """Return a distribution that draws one of the values."""
    return {"choice": list(values)}


class Case(NamedTuple):
    """How one scenario is varied.

    Attributes:
        fixed: The values that keep its episodes short.
        varied: The distribution of each parameter, for the dataset in which that one varies.
        truth: `ideal`, or `physics` if the scenario has forces or feedback.
        with_physics: The parameters that are varied with physics even if `truth` is `ideal`.
    """

    fixed: dict[str, Any]
    varied: dict[str, Any]
    truth: str = "ideal"
    with_physics: tuple[str, ...] = ()


DISTANCE, TURN, STEP_TIME = between(0.2, 0.5), between(-20.0, 20.0), between(0.7, 1.0)
DURATION, STEP_LENGTH = between(3.0, 5.0), between(0.06, 0.12)
POLICIES = [str(DATA / "policies" / name / "policy.toml") for name in ("unitree-g1", "rl-lab-g1")]
SPINKICK = str(DATA / "policies" / "spinkick-g1" / "policy.onnx")
GETTING_UP_POLICY = str(DATA / "policies" / "amp-g1" / "policy.toml")
# fmt: off
CASES = {
    "ankle-limit-fall": Case(
        {"sweep_time": 1.0}, {"sweep_time": between(1.0, 2.0), "lean_deg": between(5.0, 15.0)},
        "physics"),
    "brisk-walking": Case(
        {"distance": 1.2},
        {"distance": between(1.0, 2.0), "speed": between(0.3, 0.6), "turn_deg": TURN,
         "pushes": between(0, 2), "push_mps": between(0.05, 0.2)}, "physics"),
    "carrying": Case(
        {"distance": 0.2},
        {"mass": between(0.5, 3.0), "hand": one_of("both", "left", "right"), "distance": DISTANCE,
         "turn_deg": TURN, "step_length": STEP_LENGTH, "step_time": STEP_TIME},
        with_physics=("mass", "hand")),
    "com-sinusoid": Case(
        {"duration": 4.0},
        {"axis": one_of("x", "y", "z"), "amplitude": between(0.01, 0.03),
         "frequency": between(0.2, 0.5), "duration": DURATION,
         "control": one_of("torque", "position")}, with_physics=("control",)),
    "fall-recovery": Case(
        {"policy": GETTING_UP_POLICY, "push_time": 1.0, "limp_duration": 1.0, "duration": 4.0},
        {"policy": one_of(GETTING_UP_POLICY), "speed": between(0.3, 0.8),
         "push_time": between(0.5, 1.5), "push_mps": between(1.0, 2.0),
         "direction_deg": between(0.0, 360.0), "limp_duration": between(0.5, 1.5),
         "duration": DURATION, "friction": between(0.6, 1.0)}, "physics"),
    "falling": Case(
        {"duration": 3.0},
        {"push_mps": between(0.5, 1.5), "direction_deg": between(0.0, 360.0), "duration": DURATION},
        "physics"),
    "hand-push": Case(
        {"hold_time": 0.5, "ramp_time": 0.5},
        {"force": between(5.0, 20.0), "direction_deg": between(0.0, 360.0),
         "hand": one_of("left", "right"), "hold_time": between(0.2, 1.0),
         "ramp_time": between(0.4, 0.8)}, "physics"),
    "human-clip": Case(
        {"file": "slow.bvh"},
        {"file": one_of("slow.bvh", "fast.bvh"), "unit": between(0.0095, 0.0105),
         "up": one_of("y"), "names": one_of("names.toml", "same-names.toml"),
         "smoothing_hz": between(4.0, 10.0)}),
    "human-lift": Case(
        {"lift_time": 1.2},
        {"mass": between(2.0, 12.0), "depth": between(0.15, 0.27), "lift_time": between(1.2, 1.8)},
        with_physics=("mass",)),
    "human-march": Case(
        {"steps": 2},
        {"steps": between(2, 4), "lift": between(0.1, 0.25), "step_time": between(1.3, 1.8)}),
    "human-squat": Case(
        {"repeats": 1},
        {"depth": between(0.1, 0.22), "repeats": between(1, 3), "period": between(2.5, 4.0)}),
    "human-stride": Case({"duration": 3.0}, {"speed": between(0.6, 1.4), "duration": DURATION}),
    "human-swing": Case(
        {"duration": 4.0},
        {"share": between(0.7, 1.0), "period": between(2.5, 4.0), "duration": DURATION}),
    "human-walk": Case(
        {"distance": 0.6},
        {"distance": between(0.5, 1.2), "step_length": between(0.15, 0.3),
         "step_time": between(0.8, 1.1), "heel_deg": between(2.0, 10.0),
         "toe_deg": between(4.0, 14.0)}),
    "jumping": Case({"jumps": 1}, {"height": between(0.015, 0.03), "jumps": between(1, 3)}),
    "landmark-walking": Case(
        {"distance": 0.2},
        {"distance": DISTANCE, "spacing": between(0.5, 1.5), "surveyed": one_of(True, False)}),
    "path-walking": Case(
        {"path": [[0.2, 0], [0.1, 10]]},
        {"path": one_of([[0.3, 0]], [[0.3, 0], [0.2, 20]], [[0, 20], [0.3, 0]]),
         "step_time": STEP_TIME}),
    "perturbed-stance": Case(
        {"pushes": 1, "interval": 2.0},
        {"pushes": between(1, 2), "interval": between(2.0, 3.0), "strength": between(0.1, 0.3)},
        "physics"),
    "motion-tracking": Case(
        {"policy": SPINKICK, "duration": 3.0},
        {"policy": one_of(SPINKICK), "duration": between(3.0, 4.5), "pushes": between(0, 2),
         "push_mps": between(0.05, 0.2), "friction": between(0.6, 1.0)}, "physics"),
    "policy-walking": Case(
        {"policy": POLICIES[0], "duration": 3.0},
        {"policy": one_of(*POLICIES), "speed": between(0.3, 0.8), "sideways": between(0.0, 0.3),
         "turn": between(0.0, 0.5), "duration": DURATION, "change_every": between(1.0, 2.0),
         "pushes": between(0, 2), "push_mps": between(0.1, 0.3), "slope_deg": between(-3.0, 3.0),
         "step_height": between(0.0, 0.02), "friction": between(0.6, 1.0),
         "every_way": one_of(True, False)}, "physics"),
    "slippery-walking": Case(
        {"distance": 0.3}, {"distance": between(0.2, 0.4), "friction": between(0.05, 0.3)},
        "physics"),
    "slope-walking": Case({"distance": 0.2}, {"distance": DISTANCE, "slope_deg": between(-5.0, 5.0)}),
    "standing": Case({}, {"duration": between(1.0, 3.0)}),
    "step-walking": Case({"steps": 1}, {"steps": between(1, 2), "height": between(0.004, 0.01)}),
    "torso-motion": Case(
        {"duration": 4.0}, {"amplitude_deg": between(4.0, 12.0), "duration": DURATION}),
    "walking": Case(
        {"distance": 0.3},
        {"distance": DISTANCE, "turn_deg": TURN, "step_length": STEP_LENGTH, "step_time": STEP_TIME,
         "sway_deg": between(0.0, 3.0)}),
}
# The options that every scenario takes are varied on a short walk.
OPTIONS = Case(
    {"distance": 0.15},
    {"mismatch": one_of("none", "icub-hardware"), "friction": between(0.7, 1.0),
     "random_phase": one_of(True, False), "com_error_mm": between(0.0, 20.0),
     "com_error_direction_deg": between(0.0, 360.0), "stride_scale": between(1.0, 1.1),
     "imu_mount_rpy_deg": one_of([0, 0, 0], [0, 3, 0]),
     "joint_offsets_deg": one_of({}, {"l_knee": 3})}
    | dict.fromkeys(
        ["backlash_deg", "compliance_deg", "sole_deflection_deg", "imu_mount_deg", "imu_mount_mm",
         "ground_sink_mm", "body_imu_mount_deg", "body_imu_mount_mm"], between(0.0, 0.5))
    | dict.fromkeys(
        ["link_error", "body_mass_error", "body_link_error", "body_gain_error"], between(0.0, 0.02)),
    with_physics=("mismatch", *PHYSICS_OPTIONS))
# fmt: on
# These parameters have an effect only together with another one.
ALSO_NEEDED: dict[str, dict[str, float]] = {
    "com_error_direction_deg": {"com_error_mm": 10.0},
    "every_way": {"change_every": 1.5},
    "push_mps": {"pushes": 1},
}


def write_clips(folder: Path) -> None:
    """Write the files from which the scenario `human-clip` draws."""
    for name, speed in (("slow", 0.8), ("fast", 1.3)):
        walk = simlab.record("human-stride", parameters={"speed": speed, "duration": 3.0})
        (folder / f"{name}.bvh").write_text(bvh_of(walk))
    names = {key: name for key, name in names_in("mixamo").items() if key not in ("Pelvis", "T8")}
    for name in ("names", "same-names"):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(names))


def generate_in_this_process(specification: Path, folder: str) -> None:
    """Generate a dataset without a worker or a figure, which take longer than its few episodes."""

    def map_here(_: Any, task: Any, items: Any, *__: Any) -> Any:
        return ((item, task(item)) for item in items)

    with (
        patch("simlab.parallel.executor.Executor.map_isolated", map_here),
        patch("simlab.report.dataset.write_description"),
    ):
        simlab.dataset(specification, folder, jobs=1)


def cut_windows(recording: simlab.Recording) -> np.ndarray:
    """Return every window of the true joint angles and base velocity, shape (N, values, rows)."""
    truth = recording.truth
    velocity = np.einsum("tji,tj->ti", truth.base.rotation, truth.base.velocity)
    clock = np.arange(0, truth.time[-1], 1 / RATE_HZ)
    columns = np.hstack([truth.joint_positions, velocity]).T
    rows = np.column_stack([np.interp(clock, truth.time, column) for column in columns])
    return sliding_window_view(rows, WINDOW_ROWS, axis=0)


def count_near_copies(windows: list[np.ndarray], splits: list[str]) -> tuple[int, int]:
    """Return the number of held-out windows that are near-copies, and of all held-out windows."""
    training = [each for each, split in zip(windows, splits, strict=True) if split == "train"]
    copies = total = 0
    for episode, split in zip(windows, splits, strict=True):
        if split == "train":
            continue
        held_out = episode[::STRIDE_ROWS]
        flat = held_out.reshape(len(held_out), -1)
        distance = np.full(len(flat), np.inf)
        for other in (each for each in training if each.shape[1:] == episode.shape[1:]):
            distance = np.minimum(distance, cdist(flat, other.reshape(len(other), -1)).min(axis=1))
        deviation = np.sqrt(WINDOW_ROWS * held_out.var(axis=2).sum(axis=1))
        least = ABSOLUTE_DIFFERENCE * np.sqrt(flat.shape[1])
        copies += int(np.sum(distance < np.maximum(RELATIVE_DIFFERENCE * deviation, least)))
        total += len(flat)
    return copies, total


def vary_parameter(folder: Path, scenario: str, case: Case, parameter: str) -> Counter[str]:
    """Generate a dataset in which one parameter varies, and count its outcomes."""
    needed = ALSO_NEEDED.get(parameter, {})
    # A scenario with a single push has `push_mps`, but no number of pushes.
    needed = {key: value for key, value in needed.items() if key in case.varied}
    parameters = case.fixed | needed | {parameter: case.varied[parameter]}
    specification = {
        "episodes": EPISODES,
        "truth": "physics" if parameter in case.with_physics else case.truth,
        "sensors": "proprioceptive",
        "splits": {"train": 0.5, "validation": 0.25, "test": 0.25},
        "bodies": [{"name": simlab.load_scenario(scenario).default_body}],
        "scenarios": [{"name": scenario, "parameters": parameters}],
    }
    path = folder / "specification.toml"
    path.write_text(tomli_w.dumps(specification))
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        generate_in_this_process(path, out)
        dataset = simlab.open_dataset(out)
        windows = [cut_windows(recording) for recording in dataset]
    messages = " ".join(str(each.message) for each in caught)
    splits = list(dataset.rows["split"])
    copies, total = count_near_copies(windows, splits)
    earlier = list(plan_splits(read_specification(path), EPISODES, legacy=True))
    earlier_splits = [earlier[episode].split for episode in dataset.rows["episode"]]
    earlier_copies, earlier_total = count_near_copies(windows, earlier_splits)
    if not total:
        outcome = "one split" if "split is empty" in messages else "silent"
    elif not copies:
        outcome = "no copies"
    else:
        outcome = "warned" if "near-cop" in messages else "silent"
    counts = {"failed": EPISODES - len(windows), "copies": copies, "windows": total}
    counts |= {"earlier copies": earlier_copies, "earlier windows": earlier_total}
    print(scenario, parameter, outcome, counts, flush=True)
    return Counter(counts | {outcome: 1, "parameters": 1})


@section("datasets.md", minutes=7)
def dataset_splits() -> str:
    """Tabulate, for each scenario, what happens when each of its parameters is varied alone."""
    assert CASES.keys() == builtin_scenarios().keys(), "Give each built-in scenario a case."
    # The option continue_after_fall does not change a walk without a fall.
    options = ModelMismatch.model_fields.keys() - {"continue_after_fall"}
    assert OPTIONS.varied.keys() == options, "Vary each option."
    for name, case in CASES.items():
        assert case.varied.keys() == simlab.load_scenario(name).defaults.keys(), name
    cases = [(f"`{name}`", name, case) for name, case in CASES.items()]
    cases.append(("Options of every scenario", "walking", OPTIONS))
    results = {}
    with tempfile.TemporaryDirectory() as name:
        write_clips(Path(name))
        for label, scenario, case in cases:
            outcomes = [vary_parameter(Path(name), scenario, case, each) for each in case.varied]
            results[label] = sum(outcomes, Counter())
    results["All"] = sum(results.values(), Counter())
    headings = ["Scenario", "Parameters", "No near-copy", "One split, with a warning"]
    headings += ["Near-copies, with a warning", "Warning missing", "Copied windows"]
    headings += ["Copied windows in earlier releases"]
    rows = [
        [
            label,
            *(count[key] for key in ("parameters", "no copies", "one split", "warned", "silent")),
            f"{count['copies']:,} of {count['windows']:,}",
            f"{count['earlier copies']:,} of {count['earlier windows']:,}",
        ]
        for label, count in results.items()
    ]
    return table(headings, rows)


def time_comparison(episodes: int) -> float:
    """Return the processor time (s) to compare each of some made-up gaits with the earlier ones."""
    generator, index = np.random.default_rng(0), SegmentIndex()
    time = np.arange(700) / 100
    phases, mixing = generator.uniform(0, 2 * np.pi, 21), generator.normal(size=(4, 21))
    start = process_time()
    for episode in range(episodes):
        # Five parameters vary: the frequency, and four that change the amplitudes of the joints.
        amplitudes = 0.2 + 0.05 * generator.uniform(-1, 1, 4) @ mixing
        angle = 2 * np.pi * generator.uniform(0.5, 1.0) * time
        segments = cut_into_segments((), time, amplitudes * np.sin(angle[:, None] + phases))
        index.find_originals(segments)
        index.add(episode, segments)
    return process_time() - start


@section("datasets.md", minutes=1)
def split_comparison_cost() -> str:
    """Tabulate how the time for the search for near-copies grows with the number of episodes."""
    rows = [
        [f"{count:,}", f"{1000 * time_comparison(count) / count:.1f}"]
        for count in (100, 1000, 10_000)
    ]
    return table(["Episodes of 7 s", "Processor time for each episode, ms"], rows)
