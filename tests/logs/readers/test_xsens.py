"""Reading of the files that Xsens's MT Manager and Xsens DOT sensors write."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import simlab
from simlab.experiments.sources import MappedLog

pytestmark = pytest.mark.filterwarnings("error::simlab.SimlabWarning")
IMUS = ("Pelvis", "LeftFoot", "RightFoot")
ROWS = 60
ROTATIONS = Rotation.from_rotvec(np.outer(np.arange(ROWS + 5), [0.01, 0.02, 0.03]))
BY_COLUMN = [f"Mat[{row}][{column}]" for column in (1, 2, 3) for row in (1, 2, 3)]
READINGS = {"Acc_X": 0.1, "Acc_Y": 0.2, "Acc_Z": 9.8, "Gyr_X": 0.6, "Gyr_Y": 1.2, "Gyr_Z": 1.8}
COUNTER = '{ column = "PacketCounter", rate_hz = 60 }'
QUATERNION = 'quaternion_wxyz = { columns = ["Quat_W", "Quat_X", "Quat_Y", "Quat_Z"] }'


def read_suit(folder, orientation, time=COUNTER, imu_line='{0} = "{0}.csv"'):
    lines = [
        f'body = "adult"\ntime = {time}\n[suit]\n{orientation}',
        'accelerometer = { columns = ["Acc_X", "Acc_Y", "Acc_Z"], unit = "m/s^2" }',
        'gyroscope = { columns = ["Gyr_X", "Gyr_Y", "Gyr_Z"], unit = "rad/s" }',
        "[suit.imus]",
        *(imu_line.format(imu) for imu in IMUS),
    ]
    (folder / "map.toml").write_text("\n".join(lines))
    return MappedLog.open(folder, None).read(None).measurements.suit


def write_rows(path, preamble, separator, rows):
    path.write_text(preamble + "".join(separator.join(map(str, row)) + "\n" for row in rows))


def assert_rotations(suit, first=0):
    expected = ROTATIONS.as_matrix()[first : first + len(suit.time)]
    for imu in range(len(IMUS)):
        assert_allclose(suit.rotation[:, imu], expected, atol=1e-9)


@pytest.mark.parametrize("columns", [BY_COLUMN, sorted(BY_COLUMN)], ids=["by column", "by row"])
def test_the_matrix_of_mt_manager_is_read_by_its_names(tmp_path, columns):
    rows = [["PacketCounter", "SampleTimeFine", *READINGS, *BY_COLUMN]]
    for row, matrix in enumerate(ROTATIONS.as_matrix()):
        rows.append([f"{3583 + row:05}", "", *READINGS.values(), *matrix.ravel(order="F")])
    for imu in IMUS:
        write_rows(tmp_path / f"{imu}.csv", "// Update Rate: 60.0Hz\n", "\t", rows)
    assert_rotations(read_suit(tmp_path, f"matrix = {{ columns = {columns} }}"))


def test_the_matrices_of_several_imus_in_one_table_are_read_by_their_names(tmp_path):
    rows = [["PacketCounter", *(f"{imu}_{n}" for imu in IMUS for n in (*READINGS, *BY_COLUMN))]]
    for row, matrix in enumerate(ROTATIONS.as_matrix()):
        rows.append([row, *[*READINGS.values(), *matrix.ravel(order="F")] * len(IMUS)])
    write_rows(tmp_path / "log.csv", "", ",", rows)
    orientation = f"matrix = {{ columns = {BY_COLUMN} }}"
    assert_rotations(read_suit(tmp_path, orientation, imu_line='{0}.prefix = "{0}_"'))


def write_dot_files(folder, first_samples, start_us=2_268_972_329, clock_offsets_us=(0, 0, 0)):
    """Write a file for each sensor. Each starts at its own sample, and counts from 1."""
    for imu, first, offset in zip(IMUS, first_samples, clock_offsets_us, strict=True):
        rows = [["PacketCounter", "SampleTimeFine", *(f"Quat_{a}" for a in "WXYZ"), *READINGS]]
        for row in range(ROWS):
            ticks = (start_us + offset + 16_667 * (first + row)) % 2**32
            quaternion = np.roll(ROTATIONS[first + row].as_quat(), 1)
            rows.append([row + 1, ticks, *quaternion, *READINGS.values()])
        write_rows(folder / f"{imu}.csv", "SyncStatus:,Synced\nOutputRate:,60Hz\n\n", ",", rows)


@pytest.mark.parametrize("time", [COUNTER, "{ rate_hz = 60 }"])
@pytest.mark.parametrize("start_us", [2_268_972_329, 2**32 - 500_000], ids=["plain", "wrapping"])
def test_the_advice_on_dot_counters_aligns_the_sensors(tmp_path, time, start_us):
    write_dot_files(tmp_path, (2, 0, 1), start_us)
    with pytest.warns(simlab.SimlabWarning, match="Pelvis started 33 ms after LeftFoot") as caught:
        read_suit(tmp_path, QUATERNION, time)
    advised = re.search(r"time = (\{.*\})", str(caught[0].message))[1]
    suit = read_suit(tmp_path, QUATERNION, advised)
    assert_rotations(suit, first=2)
    assert_allclose(np.diff(suit.time), 0.016667)


def test_dot_sensors_that_start_together_cause_no_warning(tmp_path):
    write_dot_files(tmp_path, (0, 0, 0))
    assert_rotations(read_suit(tmp_path, QUATERNION))


def test_the_clocks_of_unsynchronised_dot_sensors_are_not_advised(tmp_path):
    write_dot_files(tmp_path, (0, 0, 0), clock_offsets_us=(0, 90_000_000, 0))
    with pytest.warns(simlab.SimlabWarning, match="by 90 s. The sensors were probably not synch"):
        read_suit(tmp_path, QUATERNION)
