"""Streams that contradict each other cause a warning, and the key that it names corrects them."""

import re
import tomllib

import numpy as np
import pytest
from conftest import sweep
from scipy.spatial.transform import Rotation
from tabled import LEFT_LEG, RIGHT_LEG, quietly, said

import simlab


def advice(result):
    """Return the keys and values that the warnings suggest."""
    return tomllib.loads("\n".join(re.findall(r"\w+ = \[.*?\]", said(result))))


def test_late_ground_truth_is_diagnosed_and_corrected(tables, clean):
    tables["truth"][:, 0] += 0.1
    assert re.search(r"0\.(099|1|10.) s late.*time_offset_s under \[truth\]", said(tables.replay()))
    tables.map["truth"]["time_offset_s"] = -0.1
    assert tables.replay()[0].ate == pytest.approx(clean, rel=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["feet", *sweep("encoders")])
def test_a_late_sensor_is_diagnosed_and_corrected(tables, clean, name):
    tables[name][:, 0] += 0.3
    advised = re.search(rf"Add (\S+) to time_offset_s under \[{name}\]", said(tables.replay()))
    assert float(advised[1]) == pytest.approx(-0.3, abs=0.02)
    tables.map[name]["time_offset_s"] = -0.3
    assert tables.replay()[0].ate == pytest.approx(clean, rel=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "markers",
    [
        (10, -20, 130),
        *(pytest.param(rpy, marks=pytest.mark.sweep) for rpy in [(0, 0, 0), (90, 0, 0)]),
    ],
)
def test_a_y_up_world_and_rotated_markers_are_diagnosed_and_corrected(tables, clean, markers):
    tables.turn_world((90, 0, 0))
    tables.move_markers(markers)
    result = tables.replay()
    assert "y-up" in said(result)
    advised = {"marker_rpy_deg": [0, 0, 0]} | advice(result)
    assert advised["world_rpy_deg"] == [90, 0, 0]
    assert advised["marker_rpy_deg"] == pytest.approx(markers, abs=0.5)
    tables.map["truth"] |= advised | {"marker_rpy_deg": list(markers)}
    corrected = tables.replay()
    assert not corrected.warnings and corrected[0].ate == pytest.approx(clean, rel=1e-4)


@pytest.mark.sweep
def test_a_world_tilted_by_one_degree_is_distinguished_from_accelerometer_bias(tables):
    imu = tables["imu"].copy()
    tables["imu"][:, 1] += 0.17
    assert not tables.replay().warnings
    tables["imu"] = imu
    tables.turn_world((1, 0, 0))
    assert advice(tables.replay())["world_rpy_deg"] == pytest.approx([1, 0, 0], abs=0.15)


@pytest.mark.sweep
def test_a_tilt_of_the_orientations_alone_is_not_blamed_on_the_world(tables):
    positions = tables["truth"][:, 1:4].copy()
    tables.turn_world((0, 1.5, 0))
    tables["truth"][:, 1:4] = positions
    assert "world_rpy_deg" not in said(tables.replay("dead-reckoning"))


@pytest.mark.sweep
def test_a_marker_lever_arm_is_diagnosed_and_corrected(tables, clean):
    tables.move_markers(xyz_m=(-0.1, 0, 0.2))
    assert re.search(r"a point 0\.2. m from the base.*marker_xyz_m", said(tables.replay()))
    tables.map["truth"]["marker_xyz_m"] = [-0.1, 0, 0.2]
    assert tables.replay()[0].ate == pytest.approx(clean, rel=0.02)


@pytest.mark.sweep
def test_a_rotated_imu_mount_is_diagnosed_and_corrected(tables, clean):
    mount = Rotation.from_euler("xyz", (0, 20, 90), degrees=True)
    tables["imu"][:, 1:] = mount.inv().apply(tables["imu"][:, 1:].reshape(-1, 3)).reshape(-1, 6)
    assert advice(tables.replay()) == {"mount_rpy_deg": pytest.approx([0, 20, 90], abs=0.3)}
    tables.map["imu"]["mount_rpy_deg"] = [0, 20, 90]
    assert tables.replay()[0].ate == pytest.approx(clean, rel=1e-4)


def test_a_reversed_joint_is_diagnosed_and_corrected(tables, clean):
    tables["encoders"][:, [4, 16]] *= -1
    advised = advice(tables.replay())
    assert advised == {"reversed": ["r_knee"]}
    tables.map["encoders"] |= advised
    assert tables.replay()[0].ate == clean


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "part", "size", "words"),
    [
        ("imu", np.s_[4:7], 57.3, 'Set unit = "deg/s" for the gyroscope'),
        ("imu", np.s_[4:7], 1 / 57.3, 'Set unit = "rad/s" for the gyroscope'),
        ("imu", np.s_[4:7], 2, "reads 2 times the true rate"),
        ("imu", np.s_[5], -1, r"signs = \[1, -1, 1\] for the gyroscope"),
        ("imu", np.s_[1:4], -1, r"signs = \[-1, -1, -1\] for the accelerometer"),
        ("imu", np.s_[1:4], 1 / 9.81, 'Set unit = "g" for the accelerometer'),
        (
            "truth",
            np.s_[1:4],
            1000,
            r"positions under \[truth\] are 1000 times what they should be",
        ),
        (
            "truth",
            np.s_[1:4],
            1 / 0.0254,
            r"positions under \[truth\] are 39.37 times what they should be",
        ),
        *sweep(
            (
                "truth",
                np.s_[1:4],
                1 / 0.3048,
                r"positions under \[truth\] are 3.281 times what they should be",
            ),
            (
                "truth",
                np.s_[1:4],
                0.1,
                r"positions under \[truth\] are 0.1 times what they should be",
            ),
        ),
        ("feet", np.s_[1:], -1, "sign = -1"),
        ("feet", np.s_[1:], 1 / 9.81, 'unit = "kgf"'),
        ("encoders", np.s_[1:], 1 / 57.3, 'unit = "rad"'),
        ("encoders", np.s_[1:], 57.3, 'unit = "deg" for the position, and'),
        ("encoders", np.s_[13:], 57.3, 'unit = "deg/s" for the velocity'),
    ],
)
def test_a_wrong_unit_or_sign_is_diagnosed(tables, name, part, size, words):
    if size == 1 / 57.3:  # The log is in radians, but its log map states degrees.
        for channel in tables.map[name].values():
            if "unit" in channel:
                channel["unit"] = channel["unit"].replace("rad", "deg")
    else:
        tables[name][:, part] *= size
    assert re.search(words, said(tables.replay()))


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "one", "other", "words"),
    [
        ("feet", [1], [2], "The left and the right foot are swapped"),
        ("encoders", [1, 13], [4, 16], "r_hip_pitch and r_knee are swapped"),
        *sweep(("encoders", RIGHT_LEG, LEFT_LEG, "The left and the right leg are swapped")),
        ("truth", [4, 5, 6, 7], [7, 4, 5, 6], "quaternion's order"),
    ],
)
def test_swapped_columns_are_diagnosed(tables, name, one, other, words):
    rows = tables[name].copy()
    tables[name][:, other], tables[name][:, one] = rows[:, one], rows[:, other]
    assert words in said(tables.replay())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["walking", "com-sinusoid"])
def test_the_real_recordings_raise_no_warning(real, name):
    assert not real(name, "dead-reckoning").warnings


@pytest.mark.sweep
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("robot", "urdf"), [("g1", "g1_12dof.urdf"), ("h1", "urdf/h1.urdf")])
@pytest.mark.usefixtures("drawing")
def test_logs_of_another_simulator_raise_no_warning(data, tmp_path, robot, urdf):
    folder, body = data / "mujoco", tmp_path / "body.toml"
    quietly(simlab.robot, data / "robots" / robot / urdf, body)
    for kind in ("wrenches", "torques"):
        mapping = folder / f"{robot}-{kind}.toml"
        assert not simlab.replay(folder / f"{robot}.mat", map=mapping, body=body).warnings
