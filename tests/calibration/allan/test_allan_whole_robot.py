"""Test `simlab allan` on the encoders and force-torque sensors of a robot at rest."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from resting_logs import butterworth, largest_curve_difference, noise
from scipy import signal
from tabled import quietly, said

import simlab
from simlab.records.measurements import EncoderStream, FootWrenchStream, ImuStream, Measurements
from simlab.sensors.profile_loader import load_sensors

RATE = 100


def stand(seconds, sensors):
    return simlab.record(
        "standing", truth="ideal", sensors=sensors, parameters={"duration": seconds}
    )


@pytest.fixture(scope="module")
def short_stand():
    return stand(5, {"base": "icub", "foot_imus": {"enabled": False}})


def made_up_robot_log(body, seconds):
    """Return a log in which every joint and every axis has a noise of its own size."""
    rng = np.random.default_rng(0)

    def channels(count, density, walk, low_pass=None):
        return noise(rng, RATE, seconds, low_pass, density, walk, count) * np.linspace(1, 3, count)

    time = np.arange(seconds * RATE) / RATE
    imu = ImuStream(time, channels(3, 2e-3, 3e-4) + np.array([0, 0, 9.8]), channels(3, 2e-4, 2e-5))
    encoders = EncoderStream(
        time,
        position=channels(12, 1e-5, 2e-5) + body.posture,
        velocity=channels(12, 1e-3, 0, butterworth(1, 10, RATE)),
        torque=channels(12, 0.01, 0.01) + 5,
    )
    markov_bias = signal.lfilter([1], [1, -np.exp(-1 / RATE)], channels(6, 0.005, 0), axis=0)
    force = channels(6, 0.1, 0) + markov_bias + [0, 0, 160] * 2
    torque = channels(6, 0.003, 0.003, butterworth(2, 15, RATE))
    wrench = np.concatenate([force.reshape(-1, 2, 3), torque.reshape(-1, 2, 3)], axis=-1)
    return simlab.Recording(body, Measurements(imu, encoders, FootWrenchStream(time, wrench)))


@pytest.mark.sweep
def test_the_fitted_profile_reproduces_the_curve_of_every_channel_of_a_robot(short_stand, tmp_path):
    log = made_up_robot_log(short_stand.body, 400)
    result = simlab.allan(log, tmp_path / "robot.toml")
    assert not result.warnings
    simulated = stand(400, tmp_path / "robot.toml").measurements
    compared = {"imu": ["gyroscope", "accelerometer"], "feet": ["wrench"]}
    for stream, names in (compared | {"encoders": ["position", "velocity", "torque"]}).items():
        for name in names:
            first, second = (
                getattr(getattr(each, stream), name) for each in (log.measurements, simulated)
            )
            for index in np.ndindex(first.shape[1:]):
                difference = largest_curve_difference(first[:, *index], second[:, *index], RATE)
                assert difference < 0.15, (name, index)


@pytest.mark.usefixtures("drawing")
def test_one_profile_gets_the_noise_of_all_streams(cli, short_stand, tmp_path):
    simlab.export(short_stand, "csv", tmp_path / "log")
    found = cli.json("allan", tmp_path / "log", "--out", tmp_path / "robot.toml")
    assert found["details"]["joint_position"]["channels"] == list(short_stand.body.joint_names)
    fitted, true = load_sensors(tmp_path / "robot.toml"), load_sensors("icub")
    for table, sigma in (
        (fitted.encoders.position, true.encoders.position_noise),
        (fitted.encoders.velocity, true.encoders.velocity_noise),
        (fitted.feet.force, true.feet.force_noise),
        (fitted.feet.torque, true.feet.torque_noise),
    ):
        assert_allclose(table.noise_density, sigma / RATE**0.5, rtol=0.12)
    # The noise is not counted twice.
    assert fitted.encoders.position_noise == fitted.feet.force_noise == 0


def test_only_the_requested_streams_are_analysed(short_stand, tmp_path):
    result = simlab.allan(short_stand, streams=["feet"])
    assert list(result.sensors) == ["foot_force", "foot_torque"]
    with pytest.raises(simlab.InputError, match="Kalibr's format is for an IMU"):
        result.kalibr()
    with pytest.raises(simlab.InputError, match="it has no foot_imus stream"):
        simlab.allan(short_stand, streams=["foot_imus"])
    with pytest.raises(simlab.InputError, match="stream 'foot'"):
        simlab.allan(short_stand, streams=["foot"])


def test_without_a_body_the_imu_of_a_robots_log_is_still_analysed(short_stand, tmp_path):
    simlab.export(short_stand, "csv", tmp_path / "log")
    log_map = tmp_path / "log" / "map.toml"
    lines = log_map.read_text().splitlines()
    log_map.write_text("\n".join(line for line in lines if not line.startswith("body")))
    result = quietly(simlab.allan, tmp_path / "log")
    assert list(result.sensors) == ["gyroscope", "accelerometer"]
    assert "a log needs --body" in said(result) and "[encoders] is not analysed" in said(result)
    assert "joint_position" in simlab.allan(tmp_path / "log", body="icub").sensors


def test_streams_that_move_are_left_out(short_walk):
    result = quietly(simlab.allan, short_walk)
    assert list(result.sensors) == ["gyroscope", "accelerometer"]
    assert "[encoders] is not at rest" in said(result) and "[feet] is not at rest" in said(result)


def with_encoders(recording, **channels):
    encoders = replace(recording.measurements.encoders, **channels)
    return replace(recording, measurements=Measurements(encoders=encoders))


def test_velocities_that_were_computed_from_the_positions_are_not_fitted(short_stand, tmp_path):
    differences = np.gradient(short_stand.measurements.encoders.position, axis=0) * RATE
    velocity = signal.lfilter([0.5], [1, -0.5], differences, axis=0)
    result = simlab.allan(with_encoders(short_stand, velocity=velocity))
    assert list(result.sensors) == ["joint_position"]
    (tmp_path / "robot.toml").write_text(result.profile())
    encoders = load_sensors(tmp_path / "robot.toml").encoders
    assert encoders.velocity_by_differencing and encoders.velocity_noise == 0


def test_encoders_that_never_change_do_not_become_noise_free(short_stand, tmp_path):
    position = np.full_like(short_stand.measurements.encoders.position, 0.25)
    result = simlab.allan(with_encoders(short_stand, position=position))
    with pytest.warns(simlab.SimlabWarning, match="icub's encoders.position_noise"):
        (tmp_path / "robot.toml").write_text(result.profile())
    assert load_sensors(tmp_path / "robot.toml").encoders.position_noise > 0


def test_encoders_that_flicker_by_one_count_are_at_rest_and_give_the_resolution(
    short_stand, tmp_path
):
    time = np.arange(5000) / 500 + np.random.default_rng(0).uniform(0, 1e-3, 5000)
    position = np.zeros((len(time), 12))
    position[:, 3] = 0.0015 * (np.random.default_rng(1).random(len(time)) < 0.15)
    velocity = np.diff(position, axis=0, prepend=0) / np.diff(time, prepend=-1)[:, None]
    log = with_encoders(short_stand, time=time, position=position, velocity=velocity, target=None)
    result = quietly(simlab.allan, log)
    assert "only flicker by one step of 0.0015" in said(result) and "at rest" not in said(result)
    with pytest.warns(simlab.SimlabWarning, match="encoders.resolution = 0.0015"):
        (tmp_path / "robot.toml").write_text(result.profile())
    encoders = load_sensors(tmp_path / "robot.toml").encoders
    assert encoders.resolution == 0.0015 and encoders.position_noise == 0
    assert encoders.velocity_by_differencing


def test_a_hanging_robot_causes_no_warning_and_torques_of_zero_are_no_sensor(short_stand, tmp_path):
    streams = short_stand.measurements
    feet = replace(streams.feet, wrench=streams.feet.wrench - streams.feet.wrench.mean(axis=0))
    encoders = replace(streams.encoders, torque=np.zeros_like(streams.encoders.position))
    log = replace(short_stand, measurements=replace(streams, feet=feet, encoders=encoders))
    simlab.export(log, "csv", tmp_path / "log")
    result = simlab.allan(tmp_path / "log")
    assert "foot_force" in result.sensors and "joint_torque" not in result.sensors
    assert not result.warnings
