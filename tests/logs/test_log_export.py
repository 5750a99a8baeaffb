"""Export of recordings as logs, and reading them back."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import EPOCH, sweep
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.experiments.sources import open_source
from simlab.formats.units import absolute_timestamps_ns


@pytest.mark.parametrize(
    ("scenario", "format"),
    [
        ("walking", "parquet"),
        ("human-swing", "csv"),
        *sweep(("walking", "csv"), ("walking", "ros2")),
        *sweep(("human-swing", "parquet"), ("human-swing", "ros2")),
    ],
)
def test_an_export_replays_to_the_same_scores(cli, tmp_path, format, scenario):
    shorter = (
        ("--body", "talos", "--set", "distance=0.2")
        if scenario == "walking"
        else ("--set", "duration=1")
    )
    cli.json("record", scenario, *shorter, "--truth", "ideal", "--out", tmp_path / "a.h5")
    cli.json("export", tmp_path / "a.h5", "--format", format, "--out", tmp_path / "log")
    before, after = (cli.json("replay", tmp_path / name)["results"][0] for name in ("a.h5", "log"))
    for group in ("ate", "rpe"):
        assert after[group] == pytest.approx(before[group], rel=1e-5)
    assert after["consistency"]["anees"] == pytest.approx(before["consistency"]["anees"], rel=1e-5)
    assert "exists already" in cli.refuses(
        "export", tmp_path / "a.h5", "--format", format, "--out", tmp_path / "log"
    )


# The new timestamps do not fit the motion, which rightly causes these warnings.
@pytest.mark.filterwarnings("ignore:.*(the ground truth|the IMU)")
@pytest.mark.parametrize("format", ["parquet", "euroc", *sweep("csv", "ros2")])
def test_nanosecond_timestamps_survive_an_export(tmp_path, short_walk, format):
    stamps = EPOCH + np.cumsum(
        np.random.default_rng(0).integers(1, 2 * 10**7, len(short_walk.truth.time))
    )
    imu = replace(short_walk.measurements.imu, time=(stamps - EPOCH) / 1e9)
    simlab.export(
        replace(short_walk, measurements=replace(short_walk.measurements, imu=imu), epoch_ns=EPOCH),
        format,
        tmp_path / "log",
    )
    again = open_source(tmp_path / "log", None, None)
    assert_array_equal(absolute_timestamps_ns(again.epoch_ns, again.measurements.imu.time), stamps)
    assert_array_equal(again.measurements.imu.gyroscope, imu.gyroscope)


@pytest.mark.usefixtures("drawing")
def test_a_euroc_imu_file_needs_no_log_map_and_gives_a_trajectory(cli, tmp_path, short_walk):
    simlab.export(short_walk, "euroc", tmp_path / "log")
    result = cli.json("replay", tmp_path / "log/mav0/imu0/data.csv", "--out", tmp_path)["results"][
        0
    ]
    assert result["estimator"] == "dead-reckoning" and result["ate"] is None
    assert np.loadtxt(tmp_path / "estimate-1-dead-reckoning.tum").shape == (
        len(short_walk.truth.time),
        8,
    )
    assert 0 < cli.json("replay", tmp_path / "log")["results"][0]["ate"]["tilt_deg"] < 2


def test_a_wrong_topic_and_a_truncated_bag_are_refused(tmp_path, short_walk):
    simlab.export(short_walk, "ros2", tmp_path / "bag")
    (storage,) = (tmp_path / "bag").glob("*.mcap")
    text = (tmp_path / "bag" / "map.toml").read_text()
    assert simlab.replay(storage, map=tmp_path / "bag" / "map.toml")[0].ate
    for wrong, message in (
        ('"/imus"', "unknown topic '/imus'.*/joint_states"),
        ('"/joint_states"', "holds JointState, not Imu"),
    ):
        (tmp_path / "bag" / "other.toml").write_text(text.replace('"/imu"', wrong))
        with pytest.raises(simlab.InputError, match=message):
            simlab.replay(tmp_path / "bag", map=tmp_path / "bag" / "other.toml")
    storage.write_bytes(storage.read_bytes()[:9000])
    with pytest.raises(simlab.InputError, match="damaged, truncated"):
        simlab.replay(tmp_path / "bag")


@pytest.mark.parametrize("format", ["csv", "parquet", "h5"])
def test_odometry_and_arrival_times_survive_an_export(tmp_path, format):
    delays = {"transport_delay_s": 0.02, "transport_jitter_s": 0.1}
    odometry = {"frame": "imu", "position_noise": 0.01, "rotation_noise": 0.002} | delays
    sensors = {"base": "icub", "odometry": odometry, "encoders": delays, "feet": delays}
    recording = simlab.record(
        "walking", truth="ideal", sensors=sensors, parameters={"distance": 0.1}
    )
    out = tmp_path / ("log.h5" if format == "h5" else "log")
    simlab.export(replace(recording, epoch_ns=EPOCH), format, out)
    before, after = recording.measurements, open_source(out, None, None).measurements
    assert after.imu.arrival is None and (np.diff(before.odometry.arrival) < 0).any()
    for name in ("odometry", "encoders", "feet"):
        assert_allclose(
            getattr(after, name).arrival, getattr(before, name).arrival, rtol=0, atol=1e-9
        )
    for key in ("time", "position", "rotation", "covariance"):
        assert_allclose(getattr(after.odometry, key), getattr(before.odometry, key), atol=1e-12)
    frames = [each.odometry.frame for each in (before, after)]
    assert frames[0].link == frames[1].link and any(frames[0].xyz)
    assert_allclose(*(each.xyz + each.rpy for each in frames), atol=1e-12)
