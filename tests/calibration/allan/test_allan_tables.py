"""Test `simlab allan` on the Allan deviations that other programs write."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.sensors.profile_loader import load_sensors

TAU = np.geomspace(0.1, 1000, 30)


def curve(path, tau, *sizes, header=""):
    shape = np.sqrt(1 / tau + 0.05**2 * tau / 3)
    rows = np.column_stack([tau, np.outer(shape, np.repeat(sizes, 3))])
    np.savetxt(path, rows, "%.9g", "," if header else " ", header=header, comments="")
    return path


def names(gyroscope, accelerometer):
    sensors = (("gyro", gyroscope), ("accel", accelerometer))
    return ",".join(["tau", *(f"{name}_{x}{unit}" for name, unit in sensors for x in "xyz")])


def test_allan_curves_are_read_in_other_units_and_from_allan_variance_ros(tmp_path):
    per_hour, header = np.degrees(2e-4) * 3600, names(" (°/h)", " (mg)")
    for path in (
        curve(tmp_path / "a.csv", TAU, per_hour, 2e-3 / 9.80665e-3, header=header),
        curve(tmp_path / "allan_variance.csv", np.arange(1, 10_000) / 10, 2e-3, np.degrees(2e-4)),
    ):
        result = simlab.allan(path)
        for sensor, density in (("gyroscope", 2e-4), ("accelerometer", 2e-3)):
            assert_allclose(result.term(sensor, "noise_density"), density, rtol=0.01)
            assert_allclose(result.term(sensor, "random_walk"), 0.05 * density, rtol=0.01)
    with pytest.raises(simlab.InputError, match=r"the unit of 'gyro_x \(LSB\)'"):
        simlab.allan(curve(tmp_path / "a.csv", TAU, 1, 1, header=names(" (LSB)", "")))


@pytest.mark.usefixtures("drawing")
def test_kalibr_export_from_an_allan_curve_requires_the_sample_rate(cli, tmp_path):
    path, out = (
        curve(tmp_path / "a.csv", TAU, 2e-4, 2e-3, header=names("", "")),
        tmp_path / "a.yaml",
    )
    assert "--rate-hz" in cli.refuses("allan", path, "--kalibr", out) and not out.exists()
    cli.json("allan", path, "--kalibr", out, "--rate-hz", 200)
    assert load_sensors(out).imu.rate_hz == 200


def assert_has_the_true_terms(result):
    for sensor, density in (("gyroscope", 2e-4), ("accelerometer", 2e-3)):
        assert_allclose(result.term(sensor, "noise_density"), density, rtol=0.01)
        assert_allclose(result.term(sensor, "random_walk"), 0.05 * density, rtol=0.01)
    assert not result.warnings


@pytest.mark.parametrize("measured_rows", [9999, 6000], ids=["long log", "short log"])
def test_the_table_of_allan_variance_ros_is_read_as_that_program_prints_it(tmp_path, measured_rows):
    """It prints τ with 19 digits. Where fewer than two averages fit in the log, it prints 0/0."""
    lines = []
    for row in range(1, 10_000):
        tau = row * 0.1
        sizes = np.repeat([2e-3, np.degrees(2e-4)], 3) * np.sqrt(1 / tau + 0.05**2 * tau / 3)
        cells = [f"{size:.7g}" for size in sizes]
        if row > measured_rows:
            cells = ["-nan" if row < 9000 else "-0"] * 6
        lines.append(f"{tau:.19g} {' '.join(cells)} \n")
    assert lines[0].startswith("0.1000000000000000056 ")
    (tmp_path / "allan_variance.csv").write_text("".join(lines))
    assert_has_the_true_terms(simlab.allan(tmp_path / "allan_variance.csv", rate_hz=100))


def test_the_curves_of_imu_utils_are_read_from_any_of_its_files(tmp_path):
    """It writes one file for each column, with the gyroscope in °/h."""
    shape = np.sqrt(1 / TAU + 0.05**2 * TAU / 3)
    for sensor, size in (("gyr", 2e-4 * 57.3 * 3600), ("acc", 2e-3)):
        for column in "txyz":
            values = TAU if column == "t" else size * shape
            np.savetxt(tmp_path / f"data_my_imu_{sensor}_{column}.txt", values, "%.10g")
    (tmp_path / "my_imu_imu_param.yaml").write_text("%YAML:1.0\n---\ntype: IMU\n")
    for name in ("my_imu_imu_param.yaml", "data_my_imu_acc_y.txt"):
        assert_has_the_true_terms(simlab.allan(tmp_path / name))
    np.savetxt(tmp_path / "data_my_imu_acc_z.txt", shape[:-1])
    with pytest.raises(simlab.InputError, match=r"acc_z\.txt: it has 29 rows"):
        simlab.allan(tmp_path / "my_imu_imu_param.yaml")
    (tmp_path / "data_my_imu_gyr_y.txt").unlink()
    with pytest.raises(simlab.InputError, match=r"data_my_imu_gyr_y\.txt is missing"):
        simlab.allan(tmp_path / "my_imu_imu_param.yaml")
