"""The effect of a log map's keys on the values of a short log."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tabled import columns

import simlab
from simlab.logs.loading import read_log
from simlab.logs.log_map import LogMap

TIME = np.arange(10) / 100


@pytest.fixture
def read(tmp_path, icub):
    """Return a function that reads a table of the time and `rows`. A single row is repeated."""

    def call(rows, time=TIME, body=icub, **sections):
        rows = np.broadcast_to(rows, (len(time), np.shape(rows)[-1]))
        np.savetxt(tmp_path / "a.csv", np.column_stack([time, rows]), "%.9f", ",")
        mapping = LogMap.model_validate({"time": {"column": 1, "unit": "s"}} | sections)
        return read_log(tmp_path / "a.csv", mapping, "map.toml", body).measurements

    return call


def test_the_feets_sign_reverses_forces_and_torques_alike(read):
    feet = {"left_force": columns(2, 3, "N"), "left_torque": columns(5, 3, "Nm")}
    feet |= {"right_force": columns(8, 3, "N"), "right_torque": columns(11, 3, "Nm")}
    wrench = read(np.arange(1, 13), feet=feet | {"sign": -1}).feet.wrench
    assert_allclose(wrench[0], [[-1, -2, -3, -4, -5, -6], [-7, -8, -9, -10, -11, -12]])


def test_a_suits_mount_rotates_its_orientations_and_its_readings(read):
    """The log's x is the body's y and points along the world's x, so the body's x is along −y."""
    suit = {
        "imus": {"Pelvis": "a.csv"},
        "mount_rpy_deg": [0, 0, 90],
        "quaternion_xyzw": columns(2, 4),
        "accelerometer": columns(6, 3, "m/s^2"),
        "gyroscope": columns(9, 3, "rad/s"),
    }
    stream = read([0, 0, 0, 1, 1, 0, 9, 0, 2, 0], body=simlab.load_body("adult"), suit=suit).suit
    assert_allclose(stream.accelerometer[0, 0], [0, 1, 9], atol=1e-12)
    assert_allclose(stream.gyroscope[0, 0], [-2, 0, 0], atol=1e-12)
    assert_allclose(stream.rotation[0, 0], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], atol=1e-12)


def test_joints_are_put_in_the_bodys_order_and_others_are_left_out(read, icub):
    names = [*icub.joint_names[5:], "neck", *icub.joint_names[:5]]
    encoders = {"joints": names, "position": columns(2, 13, "rad")}
    stream = read([5, 6, 7, 8, 9, 10, 11, 99, 0, 1, 2, 3, 4], encoders=encoders).encoders
    assert_allclose(stream.position[0], range(12))


def test_a_derived_joint_velocity_is_differenced_across_a_burst(read, icub):
    """The joints rotate at 2 rad/s. One timestamp follows another by 1 ms instead of 10 ms."""
    time = np.where(np.arange(10) == 5, 0.041, TIME)
    encoders = {"joints": icub.joint_names, "position": columns(2, 12, "rad")}
    stream = read(np.outer(2 * TIME, np.ones(12)), time, encoders=encoders).encoders
    assert_allclose(stream.velocity[:, 0], [0, 2, 2, 2, 2, 0.04 / 0.011, 0.02 / 0.019, 2, 2, 2])
