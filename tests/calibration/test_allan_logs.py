"""Test `simlab allan` on logs with gaps, bursts or a warm-up, and on other programs' curves."""

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from tabled import quietly, said

import simlab
from simlab.bodies.loader import build_imu_only_body
from simlab.records.measurements import ImuStream, Measurements
from simlab.sensors.profile_loader import load_sensors

pytestmark = pytest.mark.usefixtures("equal_curves_are_fitted_once")
TAU = np.geomspace(0.1, 1000, 30)


def analysed(time, rate, drift=0.0):
    """Analyse a log with noise on the gyroscope only, since a constant signal needs no fit."""
    noise = np.random.default_rng(0).normal(scale=2e-4 * np.sqrt(rate), size=(len(time), 3))
    imu = ImuStream(time, np.tile([0, 0, 9.75], (len(time), 1)), noise + drift)
    return quietly(simlab.allan, simlab.Recording(build_imu_only_body(), Measurements(imu)))


def test_a_gap_late_in_a_log_does_not_change_the_estimated_rate():
    time = np.arange(1_100_000) / 400
    result = analysed(time + 8000 * (time > 2600), 400)
    assert result.rate_hz == pytest.approx(400) and "has a gap of 8e+03 s" in said(result)
    assert_allclose(result.term("gyroscope", "noise_density"), 2e-4, rtol=0.02)


def test_samples_that_arrive_in_bursts_are_not_reported_as_gaps():
    rows = np.arange(3000)
    result = analysed(rows // 7 * 0.07 + rows % 7 * 1e-5, 100)
    assert result.rate_hz == pytest.approx(100, rel=1e-3) and not result.warnings


@pytest.mark.parametrize(
    "warm_up",
    [*sweep(lambda t: 4e-7 * t), lambda t: 3e-3 * (1 - np.exp(-t / 1800))],
    ids=["ramp", "decay"],
)
def test_warm_up_drift_is_not_mistaken_for_a_random_walk(warm_up):
    time = np.arange(3 * 3600 * 20) / 20
    walk = np.cumsum(np.random.default_rng(1).normal(scale=4e-6 / 20**0.5, size=(len(time), 3)), 0)
    result = analysed(time, 20, walk + warm_up(time)[:, None])
    assert "as in a warm-up" in said(result) and all(result.term("gyroscope", "rate_ramp"))
    walks = [each for each in result.term("gyroscope", "random_walk") if each]
    assert_allclose(walks, 4e-6, rtol=0.5)


def test_the_confidence_band_has_95_percent_coverage_at_the_first_cluster_size():
    samples = np.random.default_rng(0).normal(size=(10_000, 100))
    bands = np.array([simlab.allan_deviation(each, 1).band for each in samples])[..., 0]
    assert np.mean((bands[:, 0] < 1) & (bands[:, 1] > 1)) == pytest.approx(0.95, abs=0.01)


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


@pytest.mark.parametrize(
    ("rate", "used", "words"), [("", 100, "has no rate"), ("update_rate: 2000", 1000, "capped")]
)
def test_a_vins_yaml_file_loads_as_a_sensor_profile(tmp_path, rate, used, words):
    text = f"%YAML:1.0\nacc_n: 0.07\ngyr_n: 0.006\nacc_w: 0.0003\ngyr_w: 3.0e-5\n{rate}\n"
    (tmp_path / "imu.yaml").write_text(text)
    with pytest.warns(simlab.SimlabWarning, match=words):
        imu = load_sensors(tmp_path / "imu.yaml").imu
    assert imu.rate_hz == used
    assert_allclose(imu.gyroscope.random_walk, 3e-5)
    assert_allclose(imu.accelerometer.noise_density, 0.07)
