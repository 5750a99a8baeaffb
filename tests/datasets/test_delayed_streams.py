"""Tests of datasets with odometry and with streams that arrive late."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import skip_drawing, skip_workers
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.datasets.channels import read_channels

SPEC = """
episodes = 2
truth = "ideal"
sensors = "lidar-odometry"
splits = {train = 1}
bodies = [{name = "icub"}]
[sensor_parameters]
odometry.transport_delay_s = {uniform = [0.05, 0.2]}
odometry.position_noise = {uniform = [0.001, 0.01]}
encoders.transport_delay_s = 0.031
[[scenarios]]
name = "com-sinusoid"
parameters.duration = {uniform = [2, 2.5]}
"""
ODOMETRY = ["sensors/odometry/position", "derived/odometry/age", "sensors/odometry/covariance"]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delayed")
    (folder / "spec.toml").write_text(SPEC)
    with pytest.MonkeyPatch.context() as patch:
        skip_drawing(patch), skip_workers(patch)
        simlab.dataset(folder / "spec.toml", folder / "data")
    return simlab.open_dataset(folder / "data")


def newest_arrived(stream, values, times, missing=0):
    """Return for each time the value of the last reading that has arrived by then."""
    counts = np.searchsorted(stream.arrival, times + 1e-9)
    return np.concatenate([np.full_like(values[:1], missing), values])[counts]


def test_the_manifest_has_the_delay_that_each_recording_was_drawn_with(dataset):
    delays = dataset.rows["sensors.odometry.transport_delay_s"]
    assert delays.nunique() == 2
    for recording, delay in zip(dataset, delays, strict=True):
        odometry = recording.measurements.odometry
        assert_allclose(odometry.arrival - odometry.time, delay)


def test_each_row_holds_the_newest_reading_that_has_arrived(dataset):
    recording, table = next(iter(dataset)), next(dataset.dataframes(rate_hz=500))
    odometry, encoders = recording.measurements.odometry, recording.measurements.encoders
    times = table.index.to_numpy()
    for column, stream, values in [
        ("odometry/position_x", odometry, odometry.position[:, 0]),
        ("odometry/covariance_rz_rz", odometry, odometry.covariance[:, 5, 5]),
        ("odometry/arrival", odometry, odometry.arrival),
        (f"encoders/velocity_{recording.body.joint_names[0]}", encoders, encoders.velocity[:, 0]),
    ]:
        assert_allclose(table[f"sensors/{column}"], newest_arrived(stream, values, times))
    ages, _ = read_channels(recording, ["derived/odometry/age"], len(times), 500, ())
    assert_allclose(ages[:, 0], times - newest_arrived(odometry, odometry.time, times), atol=1e-12)


def test_run_time_windows_of_the_odometry_equal_training_windows(dataset):
    windows = dataset.windows(ODOMETRY, [], 5, stride=1, rate_hz=50)

    class Reader:
        needs = windows.features.needs

        def __init__(self, setup): ...

        def step(self, sample): ...

    setup, samples = simlab.estimator_inputs(next(iter(dataset)), Reader)
    at_run_time = [w for w in map(windows.features.start(setup.body), samples) if w is not None]
    assert len(at_run_time) > 90
    assert_allclose(at_run_time, [windows[i][0] for i in range(len(at_run_time))], atol=1e-5)


@pytest.mark.sweep
def test_landmarks_appear_in_the_rows_from_their_arrival():
    walk = simlab.record("landmark-walking", truth="ideal", parameters={"distance": 0.2})
    landmarks = replace(
        walk.measurements.landmarks, arrival=walk.measurements.landmarks.time + 0.25
    )
    walk = replace(walk, measurements=replace(walk.measurements, landmarks=landmarks))
    times = np.arange(200) / 100
    for key, missing in (("identity", -1), ("position", 0)):
        found, _ = read_channels(walk, [f"sensors/landmarks/{key}"], len(times), 100, ())
        expected = newest_arrived(landmarks, getattr(landmarks, key), times, missing)
        assert_array_equal(found, expected.reshape(len(times), -1))
