import os
import pickle
import shutil
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, skip_drawing, skip_workers, spawn, sweep, wait_until
from numpy.testing import assert_allclose, assert_array_equal

import simlab

SPEC = """
episodes = 10
draws = 2
splits = {train = 0.6, validation = 0.2, test = 0.2}
sensor_parameters.imu.rate_hz = {choice = [100, 200]}
[[scenarios]]
name = "bow.py"
parameters.angle = {uniform = [0.01, 0.05]}
"""
# This user scenario imports a helper module. A cluster's workers have neither file.
BOW = """
import simlab
from bow_shape import shape
from simlab.motion import plan, stand

@simlab.scenario
def bow(body, angle=0.0, fate="live"):
    moves = stand(body, 1.0)
    moves.pelvis_rpy[:, 1] = angle * shape(moves.time)
    return simlab.Scene(plan(body, moves), controller=FATES[fate])

def crash(state):
    import os
    os._exit(1)

FATES = {"live": None, "fall": lambda state: simlab.Command(torques=[0.0] * 12), "crash": crash}
"""


# Episodes must take long enough that the process can be killed during generation.
slowly_made = pytest.mark.parametrize("spec", sweep("physics"), indirect=True)


@pytest.fixture(scope="module", params=["ideal", *sweep("physics")])
def spec(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spec")
    (folder / "bow.py").write_text(BOW)
    (folder / "bow_shape.py").write_text("def shape(time):\n    return time**2 * (3 - 2 * time)\n")
    (folder / "spec.toml").write_text(f'truth = "{request.param}"{SPEC}')
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "ideal":
            skip_drawing(patch)
        yield folder / "spec.toml"


def changed(spec, old, new):
    (spec.parent / "changed.toml").write_text(spec.read_text().replace(old, new))
    return spec.parent / "changed.toml"


@pytest.fixture(scope="module")
def reference(spec, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    with pytest.MonkeyPatch.context() as patch:
        skip_workers(patch)
        assert simlab.dataset(spec, folder, jobs=1)["status"] == {"ok": 10}
    return folder


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def recordings_in(folder):
    return list(folder.glob("episodes/*/[!.]*.h5"))


def test_the_dry_run_estimates_the_dataset_size(cli, spec, reference):
    estimate = cli.json("dataset", spec, "--dry-run")
    assert (
        estimate["splits"] == {"train": 6, "validation": 2, "test": 2}
        and estimate["recordings"] == 20
    )
    assert 0.5 < estimate["estimated_bytes"] / sum(map(len, contents(reference).values())) < 2


@pytest.mark.parametrize("in_worker", [False, *sweep(True)])
def test_generating_again_gives_the_same_dataset_and_a_concurrent_run_is_refused(
    spec, reference, tmp_path, monkeypatch, in_worker
):
    if not in_worker:
        skip_workers(monkeypatch)
    refusals = []

    def intrude(stage, done=0, total=None):
        if stage == "Episodes" and done == 1:
            for call in (partial(simlab.dataset, spec), simlab.open_dataset):
                with pytest.raises(simlab.InputError) as refused:
                    call(tmp_path)
                refusals.append(str(refused.value))

    simlab.dataset(spec, tmp_path, jobs=1, progress=intrude)
    assert "another run is writing" in refusals[0] and "unfinished" in refusals[1]
    assert contents(tmp_path) == contents(reference)


@slowly_made
@pytest.mark.parametrize("counts", [[12], [3, 12]], ids=str)
def test_a_killed_parallel_generation_resumes_and_gives_the_same_dataset(
    spec, reference, tmp_path, counts
):
    whole = contents(reference)
    for point in (
        lambda: (tmp_path / "dataset.json").exists(),
        *(lambda n=n: len(recordings_in(tmp_path)) >= n for n in counts),
    ):
        process = spawn("dataset", spec, "--out", tmp_path, "--jobs", 2)
        wait_until(point)
        if len(recordings_in(tmp_path)) < 3:
            with pytest.raises(simlab.InputError, match="another run is writing"):
                simlab.dataset(spec, tmp_path)
        process.send_signal(signal.SIGKILL)
        process.communicate(
            timeout=30
        )  # This returns only after the workers, which share the pipes, have exited.
        assert all(
            whole[name] == data
            for name, data in contents(tmp_path).items()
            if not Path(name).name.startswith(".")
        )
    with pytest.raises(simlab.InputError, match="unfinished"):
        simlab.open_dataset(tmp_path)
    assert 0 < simlab.dataset(spec, tmp_path, jobs=2)["made"] <= 5
    assert contents(tmp_path) == whole


@slowly_made
def test_a_dask_cluster_gives_the_same_dataset_even_if_a_worker_is_killed(
    spec, reference, cluster, tmp_path
):
    address, workers = cluster

    def kill_one_midway(stage, done=0, total=None):
        if stage == "Episodes" and done == 3:
            workers[0].kill()

    simlab.dataset(spec, tmp_path / "out", scheduler=address, progress=kill_one_midway)
    assert workers[0].poll() is not None and contents(tmp_path / "out") == contents(reference)
    options = {"truth": "ideal", "runs": 4, "parameters": {"distance": 0.1}}
    here, there = (
        simlab.run("walking", **options, **where)[0]
        for where in ({"jobs": 1}, {"scheduler": address})
    )
    assert here.metrics == there.metrics and here.consistency.anees == there.consistency.anees


@pytest.mark.usefixtures("no_workers")
def test_a_full_disk_gives_a_clear_error_and_resuming_adds_only_missing_episodes(
    spec, reference, tmp_path, monkeypatch
):
    sync, calls = os.fsync, iter(range(100))

    def fill_up(descriptor):
        if next(calls) > 7:
            raise OSError(28, "full")
        sync(descriptor)

    fewer = changed(spec, "episodes = 10", "episodes = 7")
    with (
        monkeypatch.context() as patch,
        pytest.raises(simlab.InputError, match="cannot write: No space left"),
    ):
        patch.setattr(os, "fsync", fill_up)
        simlab.dataset(fewer, tmp_path, jobs=1)
    assert simlab.dataset(fewer, tmp_path, jobs=1)["made"] == 5
    assert (
        simlab.dataset(spec, tmp_path, jobs=1)["made"] == 3
        and simlab.dataset(fewer, tmp_path, jobs=1)["made"] == 0
    )
    assert contents(tmp_path) == contents(reference)


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize("spec", ["ideal"], indirect=True)
def test_a_fall_is_recorded_and_the_other_episodes_continue(spec, tmp_path):
    text = 'episodes = 4\nseed = 1\n[[scenarios]]\nname = "bow.py"\n'
    (spec.parent / "falls.toml").write_text(text + 'parameters.fate = {choice = ["live", "fall"]}')
    simlab.dataset(spec.parent / "falls.toml", tmp_path)
    manifest = pd.read_csv(tmp_path / "manifest.csv")
    outcomes = set(zip(manifest["fate"], manifest["status"], strict=True))
    assert outcomes == {("live", "ok"), ("fall", "fell")}
    assert "fell at t =" in " ".join(manifest["reason"].dropna())
    assert len(simlab.open_dataset(tmp_path)) == (manifest["fate"] == "live").sum()


@pytest.mark.parametrize("spec", sweep("physics"), indirect=True)
def test_falls_and_crashes_are_recorded_and_the_other_episodes_continue(spec, tmp_path):
    text = 'episodes = 4\nseed = 1\n[[scenarios]]\nname = "bow.py"\n'
    text += 'parameters.fate = {choice = ["live", "fall", "crash"]}'
    (spec.parent / "fates.toml").write_text(text)
    simlab.dataset(spec.parent / "fates.toml", tmp_path)
    manifest = pd.read_csv(tmp_path / "manifest.csv")
    assert dict(zip(manifest["fate"], manifest["status"], strict=True)) == {
        "live": "ok",
        "fall": "fell",
        "crash": "crashed",
    }
    reasons = " ".join(manifest["reason"].dropna())
    assert "fell at t =" in reasons and "worker process died" in reasons
    assert len(simlab.open_dataset(tmp_path)) == (manifest["fate"] == "live").sum()


@pytest.mark.usefixtures("no_workers")
def test_a_foreign_output_folder_is_refused_and_damaged_files_are_detected(
    cli, spec, reference, tmp_path
):
    (tmp_path / "notes.txt").write_text("mine")
    assert "holds notes.txt" in cli.refuses("dataset", spec, "--out", tmp_path)
    assert contents(tmp_path) == {"notes.txt": b"mine"}
    shutil.copytree(reference, tmp_path, dirs_exist_ok=True)
    assert "differ in draws" in cli.refuses(
        "dataset", changed(spec, "draws = 2", "draws = 3"), "--out", tmp_path
    )
    assert cli("dataset", spec, "--out", tmp_path, "--verify")[0] == 0
    victim = recordings_in(tmp_path)[0]
    victim.write_bytes(victim.read_bytes()[:-1] + b"?")
    status, out, _ = cli("dataset", spec, "--out", tmp_path, "--verify")
    assert status == 1 and f"{victim.name} differs" in out
    victim.unlink()
    assert cli.json("dataset", spec, "--out", tmp_path)["made"] == 1
    assert contents(tmp_path) == contents(reference) | {"notes.txt": b"mine"}


def test_splits_share_no_trajectory(reference):
    dataset = simlab.open_dataset(reference)
    ends = [
        {each.truth.base.rotation[-1].tobytes() for each in dataset.split(name)}
        for name in ("train", "validation", "test")
    ]
    assert all(ends) and sum(map(len, ends)) == len(set().union(*ends)) == 10
    # The sizes of the splits may differ from their shares, because similar bows share a split.
    episodes = dataset.manifest.drop_duplicates("episode").sort_values("angle")
    is_near_previous = episodes["angle"].pct_change() < 0.03
    has_split_of_previous = episodes["split"] == episodes["split"].shift()
    assert is_near_previous.any() and has_split_of_previous[is_near_previous].all()


def test_windows_are_on_one_clock_and_normalised_by_the_training_split(reference):
    dataset, inputs = (
        simlab.open_dataset(reference),
        ["sensors/imu/gyroscope", "sensors/encoders/position"],
    )
    labels = ["truth/base/velocity", "truth/feet/vertex_contact", "truth/feet/slip_velocity"]
    everything = np.concatenate([x for x, _ in dataset.split("train").windows(inputs, labels, 101)])
    assert_allclose(
        [everything.mean(axis=0), everything.std(axis=0)], [[0] * 15, [1] * 15], atol=1e-4
    )

    test = dataset.split("test")
    windows = pickle.loads(pickle.dumps(test.windows(inputs, labels, 20, stride=10, rate_hz=50)))
    assert_array_equal(windows.statistics.mean, dataset.split("train").statistics(inputs, 50).mean)
    recording, (x, y) = list(test)[-1], windows[-1]
    every = round(recording.sensors.imu.rate_hz / 50)
    assert len(windows) == 4 * len(test)
    assert (x.shape, y.shape, x.dtype) == ((20, 15), (20, 17), np.float32)
    raw = x[:, :3] * windows.statistics.std[:3] + windows.statistics.mean[:3]
    means = recording.measurements.imu.gyroscope[1:].reshape(-1, every, 3).mean(axis=1)
    assert_allclose(raw, means[29:49], atol=1e-6)
    assert_allclose(y[:, :3], recording.truth.base.velocity[::every][30:50], atol=1e-6)
    frame = list(test.dataframes(50))[-1]
    assert_allclose(frame["truth/base_velocity_x"].iloc[30:50], y[:, 0], atol=1e-6)
    with pytest.raises(simlab.InputError, match="Did you mean 'sensors/imu/gyroscope'"):
        test.windows(["sensors/imu/gyro"], labels, 10)


@pytest.mark.sweep
@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize("body, has_hands", [("icub", True), ("biped.toml", False)])
def test_the_readme_explains_the_loads_that_the_recordings_hold(
    tmp_path, monkeypatch, body, has_hands
):
    skip_drawing(monkeypatch)
    for name in ("biped.toml", "biped.urdf"):
        shutil.copy(ROOT / "tests/released/5295073" / name, tmp_path)
    (tmp_path / "spec.toml").write_text(
        f'episodes = 1\ntruth = "ideal"\nsplits.train = 1\nbodies = [{{ name = "{body}" }}]\n'
        'scenarios = [{ name = "standing", parameters.duration = 0.3 }]'
    )
    simlab.dataset(tmp_path / "spec.toml", tmp_path / "data")
    readme = (tmp_path / "data/README.md").read_text()
    assert "`truth/centroidal/payload_mass` is the total mass" in readme
    assert ("`truth/hands/wrench` is the force" in readme) == has_hands
    assert ("| truth/hands/wrench |" in readme) == has_hands
