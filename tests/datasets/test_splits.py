"""Episodes that share a stretch of motion share a split, and near-copies cause a warning."""

import json
import shutil
import warnings
from collections import defaultdict

import h5py
import numpy as np
import pytest
from conftest import ROOT, skip_drawing

import simlab
from simlab.datasets.similarity import SegmentIndex, cut_into_segments
from simlab.datasets.specification import read_specification
from simlab.datasets.splits import plan_splits

SPLITS = "splits = { train = 0.5, validation = 0.5 }\n"
# Only `frequency` changes this motion. The other parameters shorten it, delay it or do nothing.
SWAY = """
import numpy as np
import simlab
from simlab.motion import plan, smoothstep, stand

@simlab.scenario
def sway(body, frequency=1.0, seconds=1.6, delay=0.0, colour=0.0, angle=0.05):
    moves = stand(body, delay + seconds)
    time = np.maximum(moves.time - delay, 0)
    wave = np.sin(2 * np.pi * frequency * time) * smoothstep(time / 0.3)
    moves.pelvis_rpy[:, 1] = angle * wave
    return simlab.Scene(plan(body, moves))
"""


@pytest.fixture(autouse=True)
def no_workers_or_figures(no_workers, monkeypatch):
    skip_drawing(monkeypatch)
    monkeypatch.setattr("simlab.report.dataset.write_description", lambda _: None)


def write_specification(folder, parameters, episodes=4, scenario="sway.py", more=""):
    (folder / "sway.py").write_text(SWAY)
    (folder / "spec.toml").write_text(
        f'episodes = {episodes}\ntruth = "ideal"\nsensors = "proprioceptive"\n{SPLITS}{more}\n'
        f'[[scenarios]]\nname = "{scenario}"\nparameters = {{ {parameters} }}\n'
    )
    return folder / "spec.toml"


def generate(specification, **options):
    """Generate or verify a dataset, and return its summary, its manifest and all warnings."""
    folder = specification.parent / "data"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = simlab.dataset(specification, folder, **options)
    messages = "\n".join(str(each.message) for each in caught)
    return summary, simlab.open_dataset(folder).manifest, messages


def begin_as_version_1(specification):
    """Create the folder as a release with format version 1 did before its first episode."""
    folder = specification.parent / "data"
    folder.mkdir()
    identity = {"format_version": 1, "specification": read_specification(specification).keys}
    (folder / "dataset.json").write_text(json.dumps(identity))


@pytest.mark.parametrize(
    "scenario, motion, other",
    [
        ("human-stride", "speed", "duration = { uniform = [2, 4] }"),
        ("human-squat", "period", "repeats = { integers = [1, 9] }"),
        ("walking", "distance", "friction = { uniform = [0.7, 1] }"),
        ("walking", "distance", "ground_sink_mm = { uniform = [0, 1] }"),
        ("sway.py", "frequency", "friction = { uniform = [0.7, 1] }"),
    ],
)
def test_the_plan_ignores_a_different_duration_or_ground(tmp_path, scenario, motion, other):
    bodies = 'bodies = [{ name = "adult" }]' if "human" in scenario else ""
    parameters = f"{motion} = {{ choice = [1.0, 1.3] }}, {other}"
    spec = read_specification(write_specification(tmp_path, parameters, 40, scenario, bodies))
    splits = defaultdict(set)
    for episode in plan_splits(spec, 40):
        splits[episode.values[motion]].add(episode.split)
    assert sorted(map(sorted, splits.values())) == [["train"], ["validation"]]
    legacy = {(each.values[motion], each.split) for each in plan_splits(spec, 40, legacy=True)}
    assert len(legacy) == 4


def test_a_dry_run_warns_if_all_episodes_share_one_motion(tmp_path):
    path = write_specification(tmp_path, "duration = { uniform = [1, 2] }", scenario="standing")
    with pytest.warns(simlab.SimlabWarning, match="validation split is empty.*too few different"):
        assert simlab.dataset(path, dry_run=True)["splits"] == {"train": 4}


@pytest.mark.parametrize(
    "other",
    [
        "seconds = { uniform = [1.5, 2.5] }, delay = { uniform = [0, 0.7] }",
        pytest.param("seconds = { uniform = [0.6, 4] }", marks=pytest.mark.sweep),
        pytest.param("colour = { uniform = [0, 1] }", marks=pytest.mark.sweep),
        pytest.param("angle = { uniform = [0.05, 0.051] }", marks=pytest.mark.sweep),
    ],
)
def test_episodes_of_a_users_scenario_share_a_split_if_they_share_a_motion(tmp_path, other):
    parameters = f"frequency = {{ choice = [0.7, 1.2] }}, {other}"
    summary, manifest, messages = generate(write_specification(tmp_path, parameters, 5))
    assert len(set(zip(manifest["frequency"], manifest["split"], strict=True))) == 2
    assert summary["splits"].keys() == {"train", "validation"}
    assert summary["similarity"][0]["shared_motion_fraction"] == 0
    assert "near-copy of motion" not in messages


@pytest.mark.sweep
@pytest.mark.parametrize("angle", [0.05, 0.0])
def test_a_split_that_stays_empty_after_the_simulation_causes_a_warning(tmp_path, angle):
    path = write_specification(tmp_path, f"angle = {angle}, seconds = {{ uniform = [1, 2] }}")
    summary, _, messages = generate(path)
    assert summary["splits"] == {"train": 4} and "the validation split is empty" in messages
    assert "the validation split is empty" in generate(path, verify=True)[2]
    assert json.loads((tmp_path / "data/dataset.json").read_text())["format_version"] == 3


@pytest.mark.sweep
def test_an_extended_dataset_has_the_splits_of_one_that_was_generated_at_once(tmp_path):
    parameters = "frequency = { choice = [0.5, 0.8, 1.2] }, colour = { uniform = [0, 1] }"
    _, at_once, _ = generate(write_specification(tmp_path, parameters, 8))
    shutil.rmtree(tmp_path / "data")
    for episodes in (3, 8):
        _, extended, _ = generate(write_specification(tmp_path, parameters, episodes))
    assert extended.equals(at_once)


def test_an_older_dataset_keeps_its_splits_and_its_near_copies_are_explained(tmp_path):
    parameters = "seconds = { uniform = [1, 1.2] }"
    begin_as_version_1(write_specification(tmp_path, parameters, 2))
    for episodes, options in ((2, {}), (3, {}), (3, {"verify": True})):
        path = write_specification(tmp_path, parameters, episodes)
        summary, manifest, messages = generate(path, **options)
        assert list(manifest["split"]) == ["train", "validation", "train"][:episodes]
        assert summary["similarity"][0]["shared_motion_fraction"] > 0.8
        assert "differs in seconds. An earlier simlab began this dataset" in messages
    assert summary["problems"] == []
    assert json.loads((tmp_path / "data/dataset.json").read_text())["format_version"] == 1


@pytest.mark.sweep
def test_verifying_a_released_dataset_warns_of_copies_and_of_damaged_ground_truth(tmp_path):
    for name in ("dataset-own-files.toml", "sway.py", "biped.toml", "biped.urdf", "profile.toml"):
        shutil.copy(ROOT / "tests/released/d462864" / name, tmp_path)
    shutil.copytree(ROOT / "tests/released/d462864/dataset-own-files", tmp_path / "data")
    episodes = tmp_path / "data/episodes/0000"
    shutil.copy(episodes / "0000000-0.h5", episodes / "0000001-0.h5")
    messages = generate(tmp_path / "dataset-own-files.toml", verify=True)[2]
    assert "is a near-copy of motion" in messages
    assert "0000001-0.h5 differs from its checksum" in messages
    with h5py.File(episodes / "0000001-0.h5", "r+") as file:
        file["truth/joints/position"][3, 0] = np.nan
    assert "omits 1 episode" in generate(tmp_path / "dataset-own-files.toml", verify=True)[2]


@pytest.mark.sweep
def test_bodies_with_fixed_splits_keep_them_and_the_warning_says_so(tmp_path):
    human = "human = { height_m = 1.7, mass_kg = %d }"
    bodies = (
        f'bodies = [{{ name = "a", split = "train", {human % 70} }}, '
        f'{{ name = "b", split = "validation", {human % 71} }}]'
    )
    path = write_specification(tmp_path, "duration = 2", 6, "human-stride", bodies)
    _, manifest, messages = generate(path)
    assert set(zip(manifest["body"], manifest["split"], strict=True)) == {
        ("a", "train"),
        ("b", "validation"),
    }
    assert "assigns the splits by body" in messages


@pytest.mark.sweep
def test_a_long_shared_rest_causes_a_warning_but_does_not_join_episodes(tmp_path):
    path = write_specification(tmp_path, "delay = 3, frequency = { choice = [0.7, 1.2] }", 5)
    summary, _, messages = generate(path)
    assert summary["similarity"][0]["shared_rest_fraction"] == pytest.approx(3 / 4.6, abs=0.05)
    assert "at rest in the same posture" in messages and "near-copy of motion" not in messages


def test_the_index_finds_shifted_copies_and_no_other_motion():
    time = np.arange(400) / 100

    def segments(seed, shift=0.0, scale=1.0):
        frequencies, phases = np.random.default_rng(seed).uniform(0.3, 1.5, (2, 6))
        motion = scale * np.sin(2 * np.pi * (np.outer(time + shift, frequencies) + phases))
        return cut_into_segments(("joint",), time, motion)

    index = SegmentIndex()
    for seed in range(40):
        index.add(seed, segments(seed))
    for seed in (0, 17, 39):
        assert set(index.find_originals(segments(seed, scale=1.01))) == {seed}
        shifted = segments(seed, shift=0.237)
        assert shifted.covered_time(index.find_originals(shifted) == seed) > 2
        assert set(index.find_originals(segments(seed, scale=1.3))) == {-1}
        assert set(index.find_originals(segments(seed + 100))) == {-1}
