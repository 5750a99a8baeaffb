"""Test the windows that are used for training, and that run time reproduces them."""

import os
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from conftest import skip_drawing, skip_workers, sweep
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.datasets.channels import read_channels, resample_to_clock

SPEC = """
episodes = 3
draws = 2
truth = "ideal"
sensors = "proprioceptive"
splits = {train = 1}
sensor_parameters = {imu.latency_s = {choice = [0, 0.003]}, encoders.rate_hz = 200}
bodies = [{name = "icub"}, {name = "g1"}]
[[scenarios]]
name = "com-sinusoid"
parameters.duration = {uniform = [2, 2.5]}
"""
INPUTS = ["sensors/imu/accelerometer", "sensors/encoders/position", "derived/soles/velocity"]


def made(folder, text):
    (folder / "spec.toml").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        skip_drawing(patch), skip_workers(patch)
        simlab.dataset(folder / "spec.toml", folder / "data")
    return simlab.open_dataset(folder / "data")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return made(tmp_path_factory.mktemp("full"), SPEC)


def test_resampling_averages_the_past_period_and_holds_the_last_reading_in_a_gap():
    stamps, values = np.array([0, 0.1, 0.4, 0.5, 1.6]), np.array([7.0, 1, 2, 3, 9])
    found = resample_to_clock(stamps, values, "averaged", np.arange(4) / 2, 0.5)
    assert_allclose(found.ravel(), [7, (0.1 + 0.6 + 0.3) / 0.5, 3, 3])


def test_downsampling_preserves_the_accelerometers_integral(dataset):
    fast, slow = (
        dataset.windows(INPUTS[:1], [], 3 * n + 1, stride=10**6, rate_hz=5 * n, normalise=False)
        for n in (100, 10)
    )
    for (many, _), (few, _) in zip(fast, slow, strict=True):
        sums = [each[1:].reshape(3, -1, 3).mean(axis=1)[1:] * 0.2 for each in (many, few)]
        assert_allclose(*sums, atol=1e-5)


@pytest.mark.parametrize("rate_hz", [50, 130, *sweep(700)])
def test_run_time_windows_equal_training_windows(dataset, rate_hz, tmp_path):
    one = dataset.bodies(dataset.rows["body"].iloc[0])
    joints = next(iter(one)).body.joint_names[3::-1]
    windows = one.windows(INPUTS, [], 5, stride=1, rate_hz=rate_hz, joints=joints)
    windows.features.save(tmp_path / "features.json")
    features, seen = simlab.Features.load(tmp_path / "features.json"), {}
    assert features.statistics.names[3] == f"sensors/encoders/position_{joints[0]}"

    class Watching:
        needs = features.needs

        def __init__(self, setup):
            self.window, self.start = features.start(setup.body), setup.initial

        def step(self, sample):
            if (window := self.window(sample)) is not None:
                seen[round(self.window.time * rate_hz) - 4] = window
            return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)

    assert not simlab.replay(next(iter(one)), Watching)[0].divergences
    assert len(seen) > 1.8 * min(rate_hz, 500)
    for index in list(seen)[:-3]:
        assert_allclose(seen[index], windows[index][0], atol=1e-4)


def test_derived_labels_are_in_the_frames_own_axes(dataset):
    labels = ["derived/imu/velocity", "derived/imu/gravity", "truth/feet/height"]
    found = dataset.windows([], labels, 500, rate_hz=500, normalise=False)[0][1]
    imu = next(iter(dataset)).truth.imu[:500]
    assert_allclose(np.einsum("tij,tj->ti", imu.rotation, found[:, :3]), imu.velocity, atol=1e-6)
    assert_allclose(found[:, 3:6], -imu.rotation[:, 2], atol=1e-6)
    assert np.abs(found[:, 6:]).max() < 1e-4
    with pytest.raises(simlab.InputError, match="is in no sample"):
        simlab.Features(labels, 1).start(simlab.load_body("icub"))


@pytest.mark.parametrize("split", ["test", *sweep("train", None)])
def test_normalised_windows_decode_each_recording_once(dataset, split, monkeypatch):
    splits = np.where(dataset.manifest["episode"] == 1, "test", "train")
    dataset = replace(dataset, manifest=dataset.manifest.assign(split=splits))
    chosen = dataset.split(split) if split else dataset
    inputs, labels = INPUTS[:1], ["derived/imu/velocity"]
    statistics = dataset.statistics(inputs)
    expected = list(chosen.windows(inputs, labels, 20, normalise=statistics))
    decoded = []

    def read_and_count(recording, names, count, *options):
        if names == inputs and count > 1:  # A single row is read to find the number of columns.
            decoded.append(recording)
        return read_channels(recording, names, count, *options)

    monkeypatch.setattr("simlab.datasets.windows.read_channels", read_and_count)
    windows = chosen.windows(inputs, labels, 20)
    for window, expected_window in zip(windows, expected, strict=True):
        assert_array_equal(np.hstack(window), np.hstack(expected_window))
    assert_array_equal(windows.statistics.mean, statistics.mean)
    assert_array_equal(windows.statistics.std, statistics.std)
    assert len(decoded) == len({*chosen.files, *dataset.split("train").files})


def test_forked_and_spawned_workers_read_the_same_windows(dataset):
    windows = dataset.windows(INPUTS[:1], [], 20)
    if not (child := os.fork()):
        os._exit(int(windows[-1][0].shape != (20, 3)))
    assert os.waitpid(child, 0)[1] == 0
    copy = pickle.loads(pickle.dumps(windows))
    assert_array_equal(copy[-1][0], windows[-1][0])


def test_a_compact_dataset_holds_the_same_data_in_a_third_of_the_space(dataset, tmp_path):
    compact = made(tmp_path, "compact = true" + SPEC)
    assert compact.manifest["bytes"].sum() < dataset.manifest["bytes"].sum() / 3
    for ours, full in zip(compact, dataset, strict=True):
        for name, values in full.truth.arrays().items():
            assert_allclose(ours.truth.arrays()[name] * 1.0, values * 1.0, 1e-6, 1e-6)
        assert_allclose(ours.measurements.imu.gyroscope, full.measurements.imu.gyroscope, 1e-6)
    assert simlab.dataset(tmp_path / "spec.toml", compact.folder, verify=True)["problems"] == []
    with pytest.raises(simlab.InputError, match=r"0000000-0\.h5, which is not beside it"):
        simlab.load_recording(shutil.copy(compact.files[1], tmp_path))


@pytest.mark.filterwarnings("ignore:.*(less than half|has no episode of com-sinusoid)")
def test_a_split_that_lacks_a_scenario_raises_a_warning(tmp_path):
    text = 'episodes = 30\ntruth = "ideal"\n[[scenarios]]\nname = "standing"\n'
    (tmp_path / "spec.toml").write_text(
        text + '[[scenarios]]\nname = "com-sinusoid"\nparameters.frequency = {uniform = [0.2, 0.4]}'
    )
    with pytest.warns(simlab.SimlabWarning, match="has no episode of standing, which another has"):
        simlab.dataset(tmp_path / "spec.toml", dry_run=True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[1", "no file of features"),
        ('{"format_version": 2}', "newer than"),
        ('{"inputs": ["gyro"], "length": 1, "rate_hz": 1, "statistics": null}', "unknown channel"),
        ('{"inputs": [], "length": 0, "rate_hz": 1, "statistics": null}', "length must be"),
    ],
)
def test_a_bad_file_of_features_is_refused(text, said, tmp_path):
    (tmp_path / "f.json").write_text(text)
    with pytest.raises(simlab.InputError, match=f"f.json.*{said}"):
        simlab.Features.load(tmp_path / "f.json")


@pytest.mark.sweep
def test_the_learned_velocity_example_runs_to_the_end_and_is_accurate(tmp_path, capsys):
    import learned_velocity as example

    text = example.SPECIFICATION.read_text().replace("episodes = 24", "episodes = 7")
    (tmp_path / "spec.toml").write_text(text)
    example.main(tmp_path, tmp_path / "spec.toml", steps=2000, runs=2)
    assert float(capsys.readouterr().out.split("learned: ")[1].split()[0]) < 0.1
