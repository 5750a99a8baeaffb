"""Test the orientation that an IMU reports, from the sensor model to a user's estimator."""

from functools import partial

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from tabled import columns, said

import simlab
from simlab.experiments.sources import open_source
from simlab.records.measurements import ImuStream
from simlab.records.sensor_spec import AttitudeSpec
from simlab.sensors.attitude_filter import AttitudeFilter
from simlab.support.seeds import random_stream

WALK = {"parameters": {"distance": 0.6, "turn_deg": 60}}
REPORTING = {"base": "icub", "imu": {"attitude": {}}}


@pytest.fixture(scope="module")
def walk():
    return simlab.record("walking", sensors=REPORTING, **WALK)


def at_rest(force, rate, biases, pieces=1):
    time, level = np.arange(4000) / 100, np.tile(np.eye(3), (4000, 1, 1))
    follow = AttitudeFilter(AttitudeSpec(time_constant_s=2), biases, partial(random_stream, 0))
    force, rate = (
        np.tile(np.add(force, [0, 0, simlab.GRAVITY]), (4000, 1)),
        np.tile(rate, (4000, 1)),
    )
    parts = np.array_split(np.arange(4000), pieces)
    found = np.concatenate([follow(ImuStream(time[p], force[p], rate[p]), level[p]) for p in parts])
    return time, Rotation.from_matrix(found).as_rotvec()


@pytest.mark.parametrize("pieces", [1, 7])
def test_a_gyroscope_bias_step_causes_a_transient_tilt_error_and_a_lasting_yaw_drift(pieces):
    """The filter is critically damped, so a bias step b gives a tilt of b t exp(-t / 2T)."""
    time, turn = at_rest([0, 0, 0], [1e-3, 0, 2e-4], (np.zeros(3), np.zeros(3)), pieces)
    assert_allclose(turn[:, 0], 1e-3 * time * np.exp(-time / 4), atol=2e-5)
    assert_allclose(turn[:, 2], 2e-4 * time, atol=1e-5)


def test_an_accelerometer_bias_causes_a_constant_tilt_error():
    bias = np.array([0, 0.1, 0])
    _, turn = at_rest(bias, np.full(3, 0.01), (bias, np.full(3, 0.01)))
    assert_allclose(turn, np.tile([0.1 / simlab.GRAVITY, 0, 0], (4000, 1)), atol=1e-5)


def test_the_imu_attitude_has_a_small_error_and_changes_no_other_reading(walk, turning_walk):
    imu, plain = walk.measurements.imu, turning_walk.measurements.imu
    true = walk.truth.at(imu.time).imu.rotation
    tilt = np.degrees(np.linalg.norm(imu.attitude[:, 2] - true[:, 2], axis=1))
    assert 0.02 < np.sqrt(np.mean(tilt**2)) < 0.6
    assert plain.attitude is None
    assert_array_equal(imu.gyroscope, plain.gyroscope)


def test_an_estimator_that_needs_the_imu_attitude_receives_it(turning_walk):
    class Believes:
        needs = ("attitude",)

        def __init__(self, setup):
            self.position = setup.initial.position

        def step(self, sample):
            return simlab.Estimate(self.position, sample.attitude, np.zeros(3))

    assert 0.02 < simlab.run("walking", Believes, runs=1, **WALK)[0].ate["tilt_deg"] < 0.6
    with pytest.raises(simlab.InputError, match="needs the channel attitude"):
        simlab.replay(turning_walk, Believes)


@pytest.mark.parametrize("format", ["h5", "csv", *sweep("ros2", "parquet")])
def test_the_imu_attitude_survives_a_round_trip_through_a_file(walk, tmp_path, format):
    path = tmp_path / f"log.{format}"
    if format == "h5":
        simlab.record("walking", sensors=REPORTING, out=path, **WALK)
    else:
        simlab.export(walk, format, path := tmp_path / "log")
    found = open_source(path, None, None).measurements.imu.attitude
    assert_allclose(found, walk.measurements.imu.attitude, atol=1e-8)


def test_a_log_map_reads_the_attitude_in_any_form_and_a_wrong_order_is_diagnosed(walk, tables):
    turns = Rotation.from_matrix(true := walk.measurements.imu.attitude)
    yaw = turns.as_euler("xyz")[:, 2]
    tables["imu"] = np.column_stack([tables["imu"], turns.as_quat(), -true[:, 2], yaw])
    for form in (
        {"quaternion_xyzw": columns(8, 4)},
        {"gravity": columns(12, 3), "yaw": columns(15, 1, "rad")},
    ):
        tables.map["imu"]["attitude"] = form
        assert_allclose(
            open_source(tables.write(), None, None).measurements.imu.attitude, true, atol=1e-6
        )
    tables.map["imu"]["attitude"] = {"quaternion_wxyz": columns(8, 4)}
    assert "The quaternion's order is wrong. Map it as quaternion_" in said(tables.replay())
