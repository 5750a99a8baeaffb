"""Windows name their episodes, match joints by name, and refuse invalid arguments and files."""

import json
import multiprocessing
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from conftest import skip_workers, sweep
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.datasets import windows as windows_module

SPEC = """
episodes = 4
draws = 2
compact = true
truth = "ideal"
sensors = "proprioceptive"
splits = { train = 1 }
bodies = [{ name = "icub" }, { name = "g1" }]
parameters = { link_error = { uniform = [0, 0.01] }, mismatch = "none" }
[[scenarios]]
name = "standing"
parameters.duration = { uniform = [0.3, 0.5] }
"""
GYROSCOPE, ENCODERS = "sensors/imu/gyroscope", "sensors/encoders/position"


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_bodies")
    (folder / "spec.toml").write_text(SPEC)
    with pytest.MonkeyPatch.context() as patch:
        skip_workers(patch)
        patch.setattr("simlab.report.dataset.write_description", lambda _: None)
        simlab.dataset(folder / "spec.toml", folder / "data")
    return simlab.open_dataset(folder / "data")


def test_a_window_names_its_source_and_has_parameters_as_labels(dataset):
    labels = ["parameters/duration", "truth/base/position", "parameters/link_error"]
    windows = dataset.windows(GYROSCOPE, labels, 10, stride=7, normalise=False)
    rows = dataset.manifest.set_index(["episode", "draw"])
    assert list(windows.episodes) == [windows.source(i).episode for i in range(len(windows))]
    assert windows.label_names[::4] == ("parameters/duration", "parameters/link_error")
    for index in (1, -1):
        source, (_, found) = windows.source(index), windows[index]
        row = rows.loc[source.episode, source.draw]
        assert (source.file, source.body) == (dataset.folder / row["file"], row["body"])
        assert source.parameters["mismatch"] == "none"
        assert_allclose(found[:, ::4], [[row["duration"], row["link_error"]]] * 10, 1e-6)
    assert (windows.source(1).start_s, windows.source(-1).episode) == (0.07, 3)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"length": 100.0}, "length must be a number of rows, given as an integer, not 100.0"),
        ({"length": 100}, r"length 100 does not fit into any recording.*longest has \d+ rows"),
        ({"stride": 2.5}, "stride must be a number of rows"),
        ({"stride": 0}, "stride must be 1 or more"),
        ({"rate_hz": "fast"}, "rate_hz must be a number above 0"),
        ({"rate_hz": float("nan")}, "rate_hz must be a number above 0"),
        ({"joints": "l_knee"}, r"Write joints=\['l_knee'\]"),
        ({"joints": [3]}, "joints must be a list of names"),
        ({"inputs": None}, "inputs must be a list of names"),
        ({"normalise": "no"}, "normalise must be True, False or statistics"),
        ({"labels": "parameters/durations"}, "Did you mean 'parameters/duration'"),
        ({"labels": "parameters/mismatch"}, "must be a number.*has the value 'none'"),
    ],
)
def test_invalid_arguments_of_windows_are_refused(dataset, arguments, message):
    with pytest.raises(simlab.InputError, match=message):
        dataset.windows(**{"inputs": [GYROSCOPE], "labels": [], "length": 10} | arguments)


def test_an_invalid_rate_of_data_frames_is_refused_at_once(dataset):
    with pytest.raises(simlab.InputError, match="rate_hz must be a number above 0"):
        dataset.dataframes(0)


def test_recordings_without_a_window_cause_a_warning(dataset):
    with pytest.warns(simlab.SimlabWarning, match="the test split has no recordings"):
        assert not len(dataset.split("test").windows(GYROSCOPE, [], 10, normalise=False))
    longest = int(dataset.rows["duration_s"].max() * 100)
    with pytest.warns(simlab.SimlabWarning, match="of the 8 recordings .* give no window"):
        dataset.windows(GYROSCOPE, [], longest, normalise=False)


def test_bodies_with_different_joints_are_not_mixed(dataset):
    splits = np.where(dataset.manifest["body"] == "g1", "test", "train")
    split_by_body = replace(dataset, manifest=dataset.manifest.assign(split=splits))
    for call in (
        lambda: dataset.windows(ENCODERS, [], 10),
        lambda: dataset.windows(GYROSCOPE, "truth/joints/position", 10),
        lambda: dataset.statistics(ENCODERS),
        lambda: split_by_body.split("test").windows(ENCODERS, [], 10, normalise=False),
    ):
        with pytest.raises(simlab.InputError, match="have different joints"):
            call()


def test_the_same_joints_in_another_order_are_matched_by_name(dataset, monkeypatch):
    """The G1's recordings are given the iCub's joint names, with the legs in the other order."""
    icub = simlab.load_body("icub").joint_names
    swapped = icub[6:] + icub[:6]

    def load_renamed(path):
        recording = simlab.load_recording(path)
        if recording.body.name == "g1":
            vars(recording.body)["joint_names"] = swapped
        return recording

    for module in ("windows", "dataset"):
        monkeypatch.setattr(f"simlab.datasets.{module}.load_recording", load_renamed)
    windows = dataset.windows([], "truth/joints/position", 30, normalise=False)
    for index in range(0, len(windows), 2):
        recording = load_renamed(windows.source(index).file)
        columns = [recording.body.joint_names.index(name) for name in windows.features.joints]
        assert_allclose(
            windows[index][1][0], recording.truth.joint_positions[0, columns], atol=1e-6
        )


@pytest.mark.parametrize("has_joints_key", [True, False])
def test_features_start_only_on_a_body_with_their_joints(dataset, tmp_path, has_joints_key):
    path = tmp_path / "features.json"
    features = (
        dataset.bodies("icub").windows(ENCODERS, [], 5, normalise=not has_joints_key).features
    )
    features.save(path)
    if not has_joints_key:  # Earlier releases named the joints only in the statistics.
        path.write_text(json.dumps(json.loads(path.read_text()) | {"joints": []}))
    simlab.Features.load(path).start(simlab.load_body("icub"))
    with pytest.raises(simlab.InputError, match="the body g1 does not have: r_hip_pitch"):
        simlab.Features.load(path).start(simlab.load_body("g1"))
    if features.statistics:
        with pytest.raises(simlab.InputError, match="unknown joint 'r_hip_pitch'"):
            dataset.bodies("g1").windows(ENCODERS, [], 5, normalise=features.statistics)


@pytest.mark.parametrize("fault", ["other episode", "other episode, no checksum", "other motion"])
def test_ground_truth_from_another_episode_is_refused(dataset, tmp_path, fault):
    first, later = (shutil.copy(path, tmp_path) for path in dataset.files[:2])
    if fault == "other motion":
        with h5py.File(first, "r+") as file:
            file["truth/base/position"][0, 0] += 0.1
    else:
        shutil.copy(dataset.files[2], first)
    if "no checksum" in fault:  # Earlier releases did not store it.
        with h5py.File(later, "r+") as file:
            del file["truth"].attrs["rest_checksum"]
    with pytest.raises(simlab.InputError, match=r"0000000-0\.h5, but that file is from another"):
        simlab.load_recording(later)


def test_a_recording_that_another_process_is_writing_is_reported_as_locked(dataset, tmp_path):
    path = shutil.copy(dataset.files[0], tmp_path)
    script = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as writer:
        writer.stdout.readline()
        for read in (simlab.load_recording, simlab.replay):
            with pytest.raises(simlab.InputError, match="the file is locked"):
                read(path)
        writer.communicate(b"\n")


@pytest.mark.parametrize("method", sweep("spawn", "forkserver"))
def test_what_a_worker_decodes_is_not_decoded_again(dataset, method, monkeypatch):
    windows = dataset.windows(GYROSCOPE, [], 10, normalise=False)
    expected = list(dataset.windows(GYROSCOPE, [], 10, normalise=False))
    worker = multiprocessing.get_context(method).Process(target=list, args=(windows,))
    worker.start()
    worker.join()
    monkeypatch.setattr(windows_module, "load_recording", None)
    for (found, _), (inputs, _) in zip(windows, expected, strict=True):
        assert_array_equal(found, inputs)


def test_pickled_windows_outlive_the_original(dataset):
    windows = dataset.windows(GYROSCOPE, [], 10, normalise=False)
    expected, pickled = windows[0][0], pickle.dumps(windows)
    del windows
    assert_array_equal(pickle.loads(pickled)[0][0], expected)


def test_the_contact_example_says_that_the_validation_split_is_empty(dataset):
    import learned_contact

    with pytest.raises(SystemExit, match="the validation split is empty"):
        learned_contact.main(dataset.folder)
