"""Reading of `[odometry]` and of arrival times from tables and from named arrays."""

import tomllib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.spatial.transform import Rotation
from tabled import columns

import simlab
from simlab.bodies.mounted_frames import mounted_frame_motion
from simlab.logs.alignment.time_offsets import remove_stream_offset
from simlab.logs.loading import read_log
from simlab.logs.log_map import LogMap
from simlab.logs.preprocessing import crop_recording, split_at_gaps
from simlab.support.config import validate
from simlab.support.messages import withhold_warnings

START = 500.0
IMU_TIME = START + np.arange(400) / 100
IMU = np.column_stack(
    [IMU_TIME, np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.8], 0.01, (400, 6))]
)
TIME = np.arange(38) / 10
POSITION = np.column_stack([0.3 * TIME + 1, np.sin(TIME), 0 * TIME])
POSITION[10] += 2.0  # This is an outlier.
POSITION[20:] += 0.5  # This is a permanent jump.
ROTATION = Rotation.from_rotvec(np.outer(TIME + 1, [0.1, 0.0, 0.3]))
SECONDS = {"unit": "s"}
IMU_SECTION = {"gyroscope": columns(2, 3, "rad/s"), "accelerometer": columns(5, 3, "m/s^2")}


def odometry_rows(delay=0.08):
    """Return the timestamp, the arrival time, the position and the quaternion of each pose."""
    return np.column_stack([START + TIME, START + TIME + delay, POSITION, ROTATION.as_quat()])


@pytest.fixture
def read(tmp_path, icub):
    """Return a function that reads an IMU and rows of odometry. `warnings` has what it warned of."""

    def read(rows=None, imu=None, **keys):
        np.savetxt(tmp_path / "imu.csv", IMU, "%.9f", ",")
        np.savetxt(tmp_path / "poses.csv", odometry_rows() if rows is None else rows, "%.9f", ",")
        section = {
            "file": "poses.csv",
            "arrival": {"column": 2, **SECONDS},
            "position": columns(3, 3, "m"),
            "quaternion_xyzw": columns(6, 4),
        }
        table = {
            "time": {"column": 1, **SECONDS},
            "imu": {"file": "imu.csv", **IMU_SECTION, **(imu or {})},
            "odometry": section | keys,
        }
        with withhold_warnings() as read.warnings:
            return read_log(tmp_path, validate(LogMap, table, "map.toml"), "map.toml", icub)

    return read


def assert_has_all_poses(recording, delay=0.08, rows=slice(None)):
    odometry = recording.measurements.odometry
    assert_allclose(odometry.time, TIME[rows], atol=1e-8)
    assert_allclose(odometry.arrival, (TIME + delay)[rows], atol=1e-8)
    assert_allclose(odometry.position, POSITION[rows], atol=1e-8)
    assert_allclose(odometry.rotation, ROTATION.as_matrix()[rows], atol=1e-8)


def test_jumps_outliers_and_dropouts_are_kept_and_split_nothing(read):
    kept = np.r_[:12, 36:38]
    rows = odometry_rows()
    rows[12:36, 2:] = np.nan
    recording = read(rows)
    assert_has_all_poses(recording, rows=kept)
    assert len(split_at_gaps(recording, ["imu", "odometry"], "log")) == 1
    assert_has_all_poses(read())
    assert not read.warnings and recording.measurements.imu.arrival is None


def test_rows_in_the_order_of_arrival_are_all_kept(read):
    delay = np.resize([0.35, 0.02, 0.17], len(TIME))
    rows = odometry_rows(delay)
    assert_has_all_poses(read(rows[np.argsort(rows[:, 1])]), delay)
    assert not read.warnings


@pytest.mark.parametrize("between", ["repeated", "empty"])
def test_a_wide_table_gives_each_pose_once_with_its_first_arrival(read, between):
    latest = np.searchsorted(START + TIME + 0.08, IMU_TIME + 1e-6) - 1
    rows = odometry_rows()[latest]
    rows[latest < 0] = 0.0
    if between == "empty":
        rows[np.diff(latest, prepend=-1) == 0] = np.nan
    rows[:, 1] = IMU_TIME
    assert_has_all_poses(read(rows))
    assert "no timestamp" not in str(read.warnings) and "frozen" not in str(read.warnings)


def test_a_pose_that_is_repeated_under_new_timestamps_counts_once(read):
    rows = np.repeat(odometry_rows(), 5, axis=0)
    rows[:, :2] += np.tile(np.arange(5) / 50, len(TIME))[:, None]
    assert_has_all_poses(read(rows))
    assert not read.warnings
    rows[100:150, 2:] = rows[100, 2:]
    assert_has_all_poses(read(rows), rows=np.r_[:21, 30:38])
    assert "row 101: [odometry] repeats this pose for 0.98 s" in read.warnings[0]
    rows[:, 2:] = rows[0, 2:]
    assert read(rows).measurements.odometry is None and "never changes" in read.warnings[0]


@pytest.mark.parametrize("suffix", [".mat", ".h5"])
def test_odometry_may_have_fewer_rows_than_the_other_arrays_of_its_file(suffix, tmp_path, icub):
    rows = odometry_rows()
    arrays = {
        "t": IMU_TIME,
        "imu": IMU,
        "stamp": rows[:, 0],
        "got": 1e3 * rows[:, 1],
        "pose": rows.T,
    }
    arrays["cov"] = np.tile(np.diag([1.0, 2, 3, 4, 5, 6]), (len(rows), 1, 1))
    path = tmp_path / f"log{suffix}"
    if suffix == ".mat":
        savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    table = {
        "time": {"field": "t", **SECONDS},
        "imu": {
            "gyroscope": {"field": "imu[1:4]", "unit": "rad/s"},
            "accelerometer": {"field": "imu[4:7]", "unit": "m/s^2"},
        },
        "odometry": {
            "time": {"field": "stamp", **SECONDS},
            "arrival": {"field": "got", "unit": "ms"},
            "position": {"field": "pose[2:5]", "unit": "m"},
            "quaternion_xyzw": {"field": "pose[5:9]"},
            "covariance": {"field": "cov"},
        },
    }
    recording = read_log(path, LogMap(**table), "map", icub)
    assert_has_all_poses(recording)
    assert_allclose(recording.measurements.odometry.covariance, arrays["cov"])
    table["odometry"]["arrival"]["field"] = "t"
    with pytest.raises(simlab.InputError, match=r"t has 400 values.*each of the 38 timestamps"):
        read_log(path, LogMap(**table), "map", icub)


def test_every_shift_of_the_clock_keeps_the_delay(read):
    recording = read(time_offset_s=-0.25)
    assert recording.epoch_ns == round((START - 0.25) * 1e9)
    assert_has_all_poses(recording)
    assert recording.measurements.imu.time[0] == pytest.approx(0.25)
    shifted = crop_recording(remove_stream_offset(recording, "odometry", 0.5), 1.0, 2.0)
    odometry = shifted.measurements.odometry
    assert_allclose(odometry.time[[0, -1]], [1.0, 2.0])
    assert_allclose(odometry.arrival - odometry.time, 0.08)


def test_a_known_delay_can_be_stated_and_any_sensor_may_have_arrival_times(read):
    late = {"column": 1, "offset_s": 0.2, **SECONDS}
    recording = read(arrival=late, imu={"arrival": late | {"offset_s": 0.003}})
    assert_has_all_poses(recording, 0.2)
    imu = recording.measurements.imu
    assert_allclose(imu.arrival - imu.time, 0.003)
    assert read(arrival="timestamp").measurements.odometry.arrival is None


@pytest.mark.parametrize(
    ("delay", "message"),
    [(-0.3, "arrives 0.3 s before its timestamp"), (3600, "arrive 3600 s after their timestamps")],
)
def test_arrival_times_on_another_clock_are_refused(read, delay, message):
    with pytest.raises(simlab.InputError, match=f"poses.csv: row .*{message}.*different clocks"):
        read(odometry_rows(delay))


def test_a_clock_that_is_reset_is_refused(read):
    rows = odometry_rows()
    rows[:, :2] = START + 3 * (rows[:, :2] - START)
    with pytest.raises(simlab.InputError, match=r"row 39: .* runs backward by 11.1 s"):
        read(np.vstack([rows, rows]))


def test_the_covariance_may_be_variances_and_follows_the_world(read):
    variances = np.tile([1.0, 2, 3, 4, 5, 6], (len(TIME), 1))
    variances[3, 0], variances[4], variances[5, 2] = -1, 0, np.nan
    rows = np.hstack([odometry_rows(), variances])
    odometry = read(rows, covariance=columns(10, 6), world_rpy_deg=[90, 0, 0]).measurements.odometry
    assert_allclose(odometry.covariance[0], np.diag([1, 3, 2, 4, 6, 5]), atol=1e-12)
    assert_allclose(odometry.position, POSITION[:, [0, 2, 1]] * [1, -1, 1], atol=1e-8)
    assert not odometry.covariance[3:6].any()
    assert "row 6: the covariance of [odometry] lacks a value" in read.warnings[0]
    for unknown in (0.0, -1.0):
        rows = np.hstack([odometry_rows(), np.full((len(TIME), 36), unknown)])
        assert read(rows, covariance=columns(10, 36)).measurements.odometry.covariance is None


@pytest.mark.parametrize("key", ["link", "frame"])
def test_the_frame_is_a_link_and_an_offset(read, icub, key):
    keys = {key: "imu", "marker_xyz_m": [0.1, 0, 0.2], "marker_rpy_deg": [0, 90, 0]}
    frame = read(**keys).measurements.odometry.frame
    in_imu = mounted_frame_motion(icub, frame, icub.posture[None], reference="imu")
    assert_allclose(in_imu.position[0], [0.1, 0, 0.2], atol=1e-6)
    assert_allclose(in_imu.rotation[0], [[0, 0, 1], [0, 1, 0], [-1, 0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": "lidar"}, "odometry.link: .*lidar"),
        ({"quaternion_xyzw": None}, "give a topic, or position and rpy"),
        ({"arrival": "receipt"}, "only a ROS bag has times of receipt"),
        ({"arrival": "late"}, "odometry.arrival: give a table such as"),
        ({"arrival": {"colum": 2}}, "odometry.arrival: unknown key 'colum'"),
        ({"arrival": {"column": 2}}, "odometry.arrival: time: give its unit"),
        ({"arrival": {"rate_hz": 10}}, "give the field or the column"),
        ({"covariance": columns(3, 6, "mm^2")}, "must be in metres and radians"),
        ({"covariance": columns(3, 6), "position": columns(3, 3, "mm")}, "must be in metres"),
        ({"position": columns(3, 3, "m") | {"file": "imu.csv"}}, "must share their file"),
    ],
)
def test_a_wrong_section_is_refused(read, keys, message):
    with pytest.raises(simlab.InputError, match=message):
        read(**keys)


def test_a_draft_tells_odometry_from_ground_truth_by_name_and_says_so(tmp_path):
    names = ["t", "odom_stamp", *(f"{stem}{axis}" for stem in ("odom_", "pos_") for axis in "xyz")]
    names += [f"odom_q{axis}" for axis in "xyzw"]
    np.savetxt(tmp_path / "a.csv", np.ones((5, 12)), "%g", ",", header=",".join(names), comments="")
    with pytest.raises(simlab.InputError, match=r"pos_x for ground truth.*odom_x for odometry"):
        simlab.replay(tmp_path / "a.csv")
    draft = tomllib.loads((tmp_path / "a.map.draft.toml").read_text())
    assert draft["truth"]["time"]["column"] == "t"
    assert draft["odometry"]["time"]["column"] == "odom_stamp"
    assert draft["odometry"]["quaternion_xyzw"]["columns"] == names[-4:]
