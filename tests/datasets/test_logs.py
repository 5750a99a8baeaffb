"""Logs become episodes with only the labels that they have, and never leak between splits."""

import json
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.formats.recording import save_recording
from simlab.lie import so3
from simlab.records.measurements import FootWrenchStream
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.report.dataset import write_description

pytestmark = pytest.mark.filterwarnings("ignore::simlab.errors.SimlabWarning")

IMU_MAP = """
time = { column = "t", unit = "s" }
[imu]
accelerometer = { columns = ["ax", "ay", "az"], unit = "m/s^2" }
gyroscope = { columns = ["gx", "gy", "gz"], unit = "rad/s" }
"""
PLANAR_MAP = IMU_MAP + '[truth]\nposition = { columns = ["x", "y"], unit = "m" }\n'
GYROSCOPE, MARKER = "sensors/imu/gyroscope", ["derived/marker/x", "derived/marker/y"]
SCENARIO = """
episodes = 2
draws = 2
truth = "ideal"
scenarios = [{ name = "standing", parameters.duration = { uniform = [0.3, 0.4] } }]
"""
SPEED = np.array([0.5, -0.25])  # The marker of every made-up log moves at this velocity (m/s).


def made_up_log(seed):
    """Return 4 s of a noisy IMU and of a planar position, at 100 Hz."""
    time = np.arange(401) / 100
    readings = np.random.default_rng(seed).normal(0, 0.05, (len(time), 6))
    readings[:, 2] += simlab.GRAVITY
    values = np.column_stack([time, readings, np.outer(time, SPEED)])
    return pd.DataFrame(values, columns=["t", "ax", "ay", "az", "gx", "gy", "gz", "x", "y"])


def table(files, map="planar.toml", **keys):
    keys = {"files": files, "map": map} | keys
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value]
    return "".join(["[[logs]]\n", *lines])


@pytest.fixture
def build(tmp_path, monkeypatch, no_workers):
    """Write two logs of day a and three of day b, and return a function that makes a dataset."""
    monkeypatch.setattr("simlab.report.dataset.write_description", lambda _: None)
    (tmp_path / "planar.toml").write_text(PLANAR_MAP)
    (tmp_path / "imu.toml").write_text(IMU_MAP)
    for seed, name in enumerate(["a1", "a2", "b1", "b2", "b3"]):
        made_up_log(seed).to_csv(tmp_path / f"{name}.csv", index=False)

    def build(*parts, **options):
        (tmp_path / "spec.toml").write_text("\n".join(parts))
        summary = simlab.dataset(tmp_path / "spec.toml", tmp_path / "data", **options)
        return summary if options else simlab.open_dataset(tmp_path / "data")

    return build


def splits_of(dataset):
    return dict(zip(dataset.rows["log.file"], dataset.rows["split"], strict=True))


def test_the_manifest_describes_each_log_and_a_group_stays_in_one_split(build):
    dataset = build(
        "splits = { train = 0.6, test = 0.4 }",
        table("a*.csv", group="a"),
        table("b*.csv", "imu.toml", group="b"),
    )
    rows = dataset.manifest
    assert list(rows["log.file"]) == ["a1.csv", "a2.csv", "b1.csv", "b2.csv", "b3.csv"]
    assert list(rows["split"]) == ["test"] * 2 + ["train"] * 3
    assert list(rows["log.ground_truth"]) == ["planar position"] * 2 + ["none"] * 3
    assert rows["log.real"].all() and set(rows["duration_s"]) == {4.0}


def test_a_named_split_applies_to_the_whole_group(build):
    dataset = build(table("a1.csv", group="a"), table("a2.csv", group="a", split="validation"))
    assert set(dataset.manifest["split"]) == {"validation"}


def test_no_window_or_statistic_comes_from_a_gap(build, tmp_path):
    log = made_up_log(0)
    log.loc[log["t"].between(1.005, 1.995) | (log["t"] > 3.505), ["x", "y"]] = np.nan
    log.loc[log["t"] == 2.5, "gx"] = 0.2  # Holding this reading would shift the mean.
    log = log[~log["t"].between(2.505, 2.995)]
    log.to_csv(tmp_path / "a1.csv", index=False)
    dataset = build(table("a1.csv", split="train"))
    with pytest.warns(simlab.SimlabWarning, match=r"leave out parts of 1 log.*2\.0 s of a1.csv"):
        windows = dataset.windows(GYROSCOPE, MARKER, 50)
    starts = [windows.source(index).start_s for index in range(len(windows))]
    assert starts == [0, 0.5, 2, 3]
    for start, (_, labels) in zip(starts, windows, strict=True):
        assert_allclose(labels, np.outer(start + np.arange(50) / 100, SPEED), atol=1e-6)
    assert windows.source(0).log == "a1.csv"
    assert_allclose(windows.statistics.mean, log[["gx", "gy", "gz"]].mean(), atol=1e-9)
    frame = next(dataset.dataframes())
    is_missing = frame.loc[[0.5, 1.5, 2.75], ["sensors/imu/gyroscope_x", "derived/marker_x"]].isna()
    assert is_missing.to_numpy().tolist() == [[False, False], [False, True], [True, True]]


@pytest.mark.parametrize(
    ("inputs", "label", "log"),
    [
        (GYROSCOPE, "derived/marker/x", "b1.csv"),
        (GYROSCOPE, "derived/marker/z", "a1.csv"),
        (GYROSCOPE, "derived/marker/yaw", "a1.csv"),
        (GYROSCOPE, "derived/imu/velocity", "a1.csv"),
        ("derived/soles/velocity", "derived/marker/x", "a1.csv"),
    ],
)
def test_a_channel_that_a_log_lacks_is_refused_with_the_name_of_the_log(build, inputs, label, log):
    dataset = build(table("a1.csv", split="train"), table("b1.csv", "imu.toml", split="train"))
    with pytest.raises(simlab.InputError, match=rf"episode 1000000\d \(the log {log}\).* has no"):
        dataset.windows(inputs, label, 10, normalise=False)


def test_episodes_can_be_selected_and_a_log_without_ground_truth_has_inputs(build):
    dataset = build(table("a1.csv", split="train"), table("b1.csv", "imu.toml", split="train"))
    has_labels = dataset.manifest["log.ground_truth"] != "none"
    selected = dataset.select(dataset.manifest["episode"][has_labels])
    assert len(selected.windows(GYROSCOPE, MARKER, 100)) == 4
    assert len(dataset.windows(GYROSCOPE, [], 100)) == 8
    with pytest.raises(simlab.InputError, match="not in the manifest's column"):
        dataset.select(has_labels)


def test_a_full_pose_gives_the_imu_velocity_and_assumed_wrenches_are_no_label(build, tmp_path):
    log = simlab.load_log(tmp_path / "a1.csv", tmp_path / "imu.toml", "icub")
    time = log.measurements.imu.time
    rate = np.tile([0, 0, 2.0], (len(time), 1))
    base = Motion(0 * rate, so3.exp(rate * time[:, None]), 0 * rate, rate)
    feet = FootWrenchStream(time, np.tile([0, 0, 150.0, 0, 0, 0], (len(time), 2, 1)), True)
    measurements = replace(log.measurements, feet=feet)
    recording = replace(log, truth=Truth(time, base), measurements=measurements)
    save_recording(recording, tmp_path / "turning.h5")
    dataset = build(table("turning.h5", None, split="train"))
    _, labels = dataset.windows(GYROSCOPE, ["derived/imu/velocity", "derived/marker/yaw"], 400)[0]
    imu_pose = log.body.mount("imu")[1]
    expected = imu_pose[:3, :3].T @ np.cross(rate[0], imu_pose[:3, 3])
    assert np.linalg.norm(expected) > 0.01
    assert_allclose(labels[:, :3], np.tile(expected, (400, 1)), atol=1e-6)
    assert_allclose(labels[:, 3], 2 * time[:400], atol=1e-5)
    with pytest.raises(simlab.InputError, match=r"turning.h5.*assumed and not measured"):
        dataset.windows(GYROSCOPE, "sensors/feet/wrench", 10)
    with pytest.warns(simlab.SimlabWarning, match="assumed and not measured"):
        dataset.windows("sensors/feet/wrench", [], 10)


@pytest.mark.parametrize("copy", ["renamed.csv", "cropped.csv", "exported.h5"])
def test_a_copy_of_a_log_cannot_be_in_another_split(build, tmp_path, copy):
    shutil.copy(tmp_path / "a1.csv", tmp_path / "renamed.csv")
    cropped = made_up_log(0)[150:250]
    cropped.assign(t=cropped["t"] + 7).round(5).to_csv(tmp_path / "cropped.csv", index=False)
    simlab.export(tmp_path / "a1.csv", "h5", tmp_path / "exported.h5", map=tmp_path / "imu.toml")
    with pytest.raises(simlab.InputError, match=f"a1.csv and {copy} contain the same measurements"):
        build(table(["a*.csv", copy]))
    assert not (tmp_path / "data").exists()
    with pytest.warns(simlab.SimlabWarning, match="counts twice"):
        dataset = build(table(["a1.csv", copy], group="a"))
    assert dataset.manifest["split"].nunique() == 1


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([table("a*.csv"), table("./a1.csv")], "a1.csv is listed in two tables"),
        ([table("c*.csv")], r"no file matches 'c\*.csv'"),
        ([table("a1.csv", "absent.toml")], "a1.csv.*absent.toml"),
        ([table("a1.csv", None)], "a1.csv: a log needs the key `map`"),
        ([table("a1.csv", calibration="absent.toml")], "a1.csv.*absent.toml"),
        ([SCENARIO, table(["a1.csv", "imu.toml"])], "imu.toml"),
        (
            [table("a1.csv", group="a", split="test"), table("a2.csv", group="a", split="train")],
            "group 'a' is put into both",
        ),
        (['splits = { train = 1, by = "body" }', table("a1.csv")], "must name its `split`"),
        (["episodes = 3"], r"Add \[\[scenarios\]\] or \[\[logs\]\]"),
    ],
)
def test_a_bad_list_of_logs_is_refused_before_anything_is_written(build, tmp_path, parts, message):
    with pytest.raises(simlab.InputError, match=message):
        build(*parts)
    assert not (tmp_path / "data").exists()


def test_new_logs_extend_a_dataset_and_the_old_ones_keep_their_numbers_and_splits(build, tmp_path):
    parts = ["splits = { train = 0.5, test = 0.5 }", table("a*.csv", group="a"), table("b*.csv")]
    before = build(*parts)
    made_up_log(9).to_csv(tmp_path / "a0.csv", index=False)
    assert build(*parts, verify=True)["problems"] == ["1 of the 6 logs have not been added"]
    before.files[0].unlink()
    after = build(*parts)
    pd.testing.assert_frame_equal(after.manifest[:5], before.manifest)
    assert splits_of(after)["a0.csv"] == splits_of(before)["a1.csv"]
    assert build(*parts, verify=True)["problems"] == []


@pytest.mark.parametrize("verify", [False, True])
def test_a_changed_log_map_or_table_is_refused(build, tmp_path, verify):
    original = table("a*.csv", split="train")
    build(original)

    def assert_refused(text, message):
        with pytest.raises(simlab.InputError, match=f"already in this dataset, but .*{message}"):
            build(text, verify=verify)

    assert_refused(table("a1.csv", split="train"), "no longer lists it")
    assert_refused(table("a*.csv", split="test"), "from train to test")
    assert_refused(table("a*.csv", group="a"), "its group has changed")
    assert_refused(table("a*.csv", body="icub"), "added without icub")
    (tmp_path / "planar.toml").write_text("# A comment changes nothing.\n" + PLANAR_MAP)
    build(original, verify=verify)
    made_up_log(9).to_csv(tmp_path / "a2.csv", index=False)
    assert_refused(original, "a2.csv differs")
    (tmp_path / "planar.toml").write_text(PLANAR_MAP + "time_offset_s = 0.1\n")
    assert_refused(original, "planar.toml differs")


def test_a_calibration_is_passed_to_the_loader_and_a_change_is_refused(
    build, tmp_path, monkeypatch
):
    received = []

    def open_source(path, map, body, calibration):
        received.append(calibration)
        return simlab.load_log(path, map, body)

    monkeypatch.setattr("simlab.datasets.log_episodes.open_source", open_source)
    (tmp_path / "calibration.toml").write_text("scale = 1.1")
    build(table("a1.csv", calibration="calibration.toml"))
    assert received == [tmp_path / "calibration.toml"]
    with pytest.raises(simlab.InputError, match="its calibration has been removed"):
        build(table("a1.csv"))
    (tmp_path / "calibration.toml").write_text("scale = 1.2")
    with pytest.raises(simlab.InputError, match=r"calibration\.toml differs"):
        build(table("a1.csv", calibration="calibration.toml"))


def test_a_changed_file_that_the_map_names_is_refused(build, tmp_path):
    (tmp_path / "planar.toml").write_text(PLANAR_MAP + 'file = "b1.csv"\n')
    build(table("a1.csv"))
    made_up_log(9).to_csv(tmp_path / "b1.csv", index=False)
    with pytest.raises(simlab.InputError, match=r"b1\.csv differs"):
        build(table("a1.csv"))


def test_a_warning_of_several_logs_is_given_once_and_names_them_all(build, tmp_path):
    for seed, name in enumerate(["a1.csv", "a2.csv"]):
        made_up_log(seed).iloc[[0] * (seed + 2) + [*range(401)]].to_csv(tmp_path / name)
    with pytest.warns(simlab.SimlabWarning, match="a1.csv.*repeated.*also applies to .*a2.csv"):
        build(table("a*.csv"))


@pytest.mark.sweep
def test_logs_can_be_added_to_simulated_episodes_without_changing_them(build, tmp_path):
    before = build(SCENARIO)
    assert not any(name.startswith("log.") for name in before.manifest)
    assert "logs" not in (tmp_path / "data/dataset.json").read_text()
    made_up_log(0).drop(range(100, 150)).iloc[[0, *range(351)]].to_csv(tmp_path / "a1.csv")
    parts = [SCENARIO.replace("episodes = 2", "episodes = 3"), table("a1.csv", split="train")]
    assert build(*parts, dry_run=True)["recordings"] == 7
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        after = build(*parts)
    assert any("a1.csv" in str(each.message) and "repeated" in str(each.message) for each in issued)
    assert list(after.manifest["sha256"][:4]) == list(before.manifest["sha256"])
    assert list(after.manifest["log.real"]) == [False] * 6 + [True]
    assert (len(after.simulated()), len(after.logs())) == (6, 1)
    assert len(set(after.windows(GYROSCOPE, MARKER, 10).episodes)) == 4
    write_description(after)
    description = (tmp_path / "data/README.md").read_text()
    assert "| 10000000 | a1.csv |  | train | 4.0 | imu | planar position |" in description
    assert "repeated" in description


@pytest.mark.sweep
def test_fine_tuning_on_real_logs_improves_the_network_of_the_example(data, tmp_path, capsys):
    import learned_velocity_from_logs as example

    text = Path(example.__file__).with_suffix(".toml").read_text()
    text = text.replace("episodes = 60", "episodes = 7")
    text = text.replace("3-*", "3-9.8*").replace("2-*", "2-9.2*")  # Five logs are enough.
    (tmp_path / "spec.toml").write_text(text)
    for folder in ("robots", "policies", "t1"):
        (tmp_path / folder).symlink_to((data / folder).absolute())
    example.main(tmp_path / "out", tmp_path / "spec.toml", steps=2000)
    printed = re.findall(r"(\S+): ([\d.]+) m", capsys.readouterr().out)
    errors = {name: float(error) for name, error in printed}
    assert errors["fine-tuned"] < 0.5 * errors["simulation"]
