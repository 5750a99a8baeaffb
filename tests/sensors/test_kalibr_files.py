"""Test the reading of the IMU noise files of Kalibr, OpenVINS, VINS and allan_variance_ros."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.sensors.profile_loader import load_sensors

OPENVINS = """%YAML:1.0

imu0:
  T_i_b:
    - [1.0, 0.0, 0.0, 0.0]
  accelerometer_noise_density: 2e-3  # °
  accelerometer_random_walk: 3.0000e-3
  gyroscope_noise_density: 1.6968e-04
  Gyroscope_Random_Walk: 1.9393e-05
  update_rate: 200.0
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_openvins_yaml_file_loads_as_a_sensor_profile(tmp_path, encoding):
    (tmp_path / "imu.yaml").write_bytes(OPENVINS.replace("\n", "\r\n").encode(encoding))
    assert load_sensors(tmp_path / "imu.yaml").imu == load_sensors("adis16448").imu


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            OPENVINS.replace("2e-3", "0"),
            "accelerometer_noise_density: input should be greater than 0",
        ),
        (OPENVINS.replace("update_rate", "rate"), "update_rate: this key is missing"),
        (
            OPENVINS.replace("2e-3", "!!python/object/apply:os.getcwd []"),
            "accelerometer_noise_density",
        ),
        ("Gyr:\n  avg-axis:\n    gyr_n: 1\n", "bias instability"),
        ("a: " + "[" * 100, "nested deeper"),
        ("a: [1\nb", "not valid YAML"),
    ],
)
def test_an_error_in_a_yaml_profile_names_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "imu.yaml").write_text(text)
    with pytest.raises(simlab.InputError, match="imu.yaml: .*" + message):
        load_sensors(tmp_path / "imu.yaml")


@pytest.mark.parametrize(
    ("rate", "used", "words"), [("", 100, "has no rate"), ("update_rate: 2000", 1000, "capped")]
)
def test_a_vins_yaml_file_loads_as_a_sensor_profile(tmp_path, rate, used, words):
    text = f"%YAML:1.0\nacc_n: 0.07\ngyr_n: 0.006\nacc_w: 0.0003\ngyr_w: 3.0e-5\n{rate}\n"
    (tmp_path / "imu.yaml").write_text(text + "noise_convention: density\n")
    with pytest.warns(simlab.SimlabWarning, match=words):
        imu = load_sensors(tmp_path / "imu.yaml").imu
    assert imu.rate_hz == used
    assert_allclose(imu.gyroscope.random_walk, 3e-5)
    assert_allclose(imu.accelerometer.noise_density, 0.07)


VINS = "%YAML:1.0\nupdate_rate: 400\nacc_n: 0.1\ngyr_n: 0.01\nacc_w: 0.002\ngyr_w: 4.0e-5\n"


def test_the_assumed_convention_of_a_vins_file_is_stated_with_the_sigma_that_follows(tmp_path):
    (tmp_path / "vins.yaml").write_text(VINS)
    expected = r"read as noise densities.*σ of 2 m/s² and 0.2 rad/s.*noise_convention: per-sample"
    with pytest.warns(simlab.SimlabWarning, match=expected):
        assert load_sensors(tmp_path / "vins.yaml").imu.accelerometer.noise_density == 0.1


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_a_vins_file_can_state_that_its_values_are_per_sample(tmp_path):
    (tmp_path / "vins.yaml").write_text(VINS + "noise_convention: per-sample\n")
    options = {"truth": "ideal", "parameters": {"duration": 10}}
    recording = simlab.record("standing", sensors=tmp_path / "vins.yaml", **options)
    assert_allclose(recording.measurements.imu.accelerometer.std(axis=0), 0.1, rtol=0.05)
    # In VINS, the bias changes by acc_w · dt in each step. A density K changes it by K √dt.
    assert_allclose(recording.sensors.imu.accelerometer.random_walk * 400**-0.5, 0.002 / 400)
    (tmp_path / "vins.yaml").write_text(VINS + "noise_convention: discrete\n")
    with pytest.raises(simlab.InputError, match=r"vins\.yaml.*noise_convention.*per-sample"):
        load_sensors(tmp_path / "vins.yaml")


def test_the_file_that_allan_variance_ros_writes_under_numpy_2_loads(tmp_path):
    values = {"accelerometer": (2e-3, 3e-3), "gyroscope": (1.6968e-4, 1.9393e-5)}
    lines = [
        f"{sensor}_{term}: {np.float64(value)!r} "
        for sensor, pair in values.items()
        for term, value in zip(("noise_density", "random_walk"), pair, strict=True)
    ]
    lines += ["rostopic: '/sensors/imu' #Make sure this is correct", "update_rate: 200.0 "]
    (tmp_path / "imu.yaml").write_text("\n".join(lines))
    assert load_sensors(tmp_path / "imu.yaml").imu == load_sensors("adis16448").imu
