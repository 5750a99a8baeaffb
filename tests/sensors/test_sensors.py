from functools import partial

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.lie import angles, so3
from simlab.records.measurements import ImuStream
from simlab.records.motion import Motion
from simlab.sensors.imu import ImuNoiseModel as ImuErrors
from simlab.sensors.imu import band_limited_readings
from simlab.sensors.profile_loader import load_sensors
from simlab.support.seeds import random_stream

SHORT = {"truth": "ideal", "parameters": {"distance": 0.3, "turn_deg": 20}}


def at_rest(spec, seconds, run=0):
    time = np.arange(int(seconds * spec.rate_hz)) / spec.rate_hz
    zero = np.zeros((len(time), 3))
    errors = ImuErrors(
        clean := ImuStream(time, zero, zero), len(time), spec, partial(random_stream, 0, run)
    )
    return errors(clean, slice(None)), errors.biases


def deviation(samples, rate, taus):
    return allantools.oadev(samples, rate=rate, data_type="freq", taus=taus)[1]


@pytest.mark.parametrize("rate", [100, 1000])
def test_allan_deviation_matches_the_profile(rate):
    spec = load_sensors("icub").imu.model_copy(update={"rate_hz": rate})
    imu, _ = at_rest(spec, 1200)
    taus = np.array([0.01, 0.1, 1.0])
    for axis in range(3):
        assert_allclose(
            deviation(imu.gyroscope[:, axis], rate, taus), 3.16e-4 / taus**0.5, rtol=0.1
        )
        assert_allclose(
            deviation(imu.accelerometer[:, axis], rate, taus), 8.9e-3 / taus**0.5, rtol=0.1
        )


@pytest.mark.parametrize("rate", [100, 1000])
def test_the_bias_random_walk_does_not_depend_on_the_sample_rate(rate):
    _, (_, bias) = at_rest(load_sensors("icub").imu.model_copy(update={"rate_hz": rate}), 1200)
    taus = np.array([0.1, 1.0])
    assert_allclose(deviation(bias[:, 0], rate, taus), 1e-5 * np.sqrt(taus / 3), rtol=0.1)


def test_turn_on_bias_is_drawn_for_each_run():
    spec = load_sensors("icub").imu
    biases = np.array([np.array(at_rest(spec, 0.05, run)[1])[:, 0] for run in range(400)])
    assert_allclose(biases.std(axis=(0, 2)), [0.01, 0.002], rtol=0.08)


def test_encoder_and_wrench_noise_is_per_sample(short_walk):
    truth, streams = short_walk.truth, short_walk.measurements
    assert np.std(streams.encoders.position - truth.joint_positions) == pytest.approx(
        1.745e-3, rel=0.05
    )
    assert np.std(streams.encoders.velocity - truth.joint_velocities) == pytest.approx(
        0.02, rel=0.05
    )
    assert_allclose(
        np.std(streams.feet.wrench - truth.wrench, axis=(0, 1)), [2] * 3 + [0.05] * 3, rtol=0.1
    )


def test_changing_one_sensor_changes_no_other(tmp_path, short_walk):
    (tmp_path / "slow.toml").write_text('base = "icub"\n[encoders]\nrate_hz = 30')
    other = simlab.record("walking", sensors=tmp_path / "slow.toml", **SHORT).measurements
    assert np.diff(other.encoders.time) == pytest.approx(1 / 30)
    assert_array_equal(other.imu.gyroscope, short_walk.measurements.imu.gyroscope)
    assert_array_equal(other.feet.wrench, short_walk.measurements.feet.wrench)


@pytest.fixture
def sensed(tmp_path):
    """Return a function that records a short walk with only the given sensor errors (TOML)."""

    def record(text):
        (tmp_path / "profile.toml").write_text(text + "\n")
        return simlab.record("walking", sensors=tmp_path / "profile.toml", **SHORT)

    return record


def test_imu_scale_error_misalignment_and_saturation_are_applied(sensed):
    clean = sensed("").measurements.imu
    imu = sensed(
        "imu.gyroscope = {scale_error = 0.02, misalignment = 0.01}\nimu.accelerometer.saturation = 8"
    ).measurements.imu
    matrix, residual, *_ = np.linalg.lstsq(clean.gyroscope, imu.gyroscope)
    assert residual.max() < 1e-20 and 0.002 < np.abs(matrix - np.eye(3)).max() < 0.08
    assert_array_equal(imu.accelerometer, clean.accelerometer.clip(-8, 8))


def test_encoder_resolution_offset_and_differencing_are_applied(sensed):
    recording = sensed(
        "encoders = {resolution = 0.001, offset = 0.02, velocity_by_differencing = true}"
    )
    encoders = recording.measurements.encoders
    errors = encoders.position - recording.truth.joint_positions
    assert_allclose(encoders.position * 1000, np.rint(encoders.position * 1000), atol=1e-9)
    assert np.ptp(errors, axis=0).max() <= 0.001 < np.abs(errors).mean()
    assert_allclose(encoders.velocity[1:], np.diff(encoders.position, axis=0) * 100)


def test_wrench_bias_drift_and_cross_talk_are_applied(sensed):
    def errors(text):
        recording = sensed(text)
        return recording.measurements.feet.wrench - recording.truth.wrench, recording.truth.contact

    bias, _ = errors("feet.force_bias = 5")
    assert (
        np.ptp(bias, axis=0).max() < 1e-9
        and np.abs(bias[0, :, :3]).mean() > 1
        and not bias[..., 3:].any()
    )
    assert np.diff(errors("feet.torque_drift = 2")[0][..., 3:], axis=0).std() == pytest.approx(
        0.2, rel=0.05
    )
    leak, contact = errors("feet.cross_talk = 0.01")
    assert np.abs(leak[~contact]).max() < 0.05 and np.abs(leak[contact][:, 0]).max() > 0.3


def test_latency_jitter_drops_repeats_and_stalls_are_applied(sensed):
    clean = sensed("").measurements
    late = sensed(
        "imu = {latency_s = 0.02, jitter_s = 0.001}\nfeet.drop_probability = 0.2"
    ).measurements
    lag = late.imu.time - clean.imu.time
    assert (lag.mean(), lag.std()) == pytest.approx((0.02, 0.001), rel=0.1)
    assert len(late.feet.time) == pytest.approx(0.8 * len(clean.feet.time), rel=0.07)
    real = simlab.record("standing", truth="ideal", sensors="icub-log")
    steps, imu = np.diff(real.measurements.imu.time), real.measurements.imu
    assert (
        0 < steps.min() < 1e-4
        and 0.15 < steps.max() < 0.2
        and np.median(steps) == pytest.approx(0.01, rel=0.05)
    )
    assert np.mean(np.diff(imu.gyroscope[:, 0]) == 0) == pytest.approx(0.1, abs=0.02)
    assert simlab.replay(real, tuning="hardware")[0].ate["position_m"] < 0.005


FAULTS = """
imu.faults = [{kind = "bias-jump", start_s = 2, channel = "gyroscope", size = [0, 0, 0.1]}]
encoders.faults = [{kind = "stuck", start_s = 2, duration_s = 0.5, channel = "position"}]
feet.faults = [{kind = "dropout", start_s = 1, duration_s = 0.5}]
"""


def test_sensor_faults_occur_at_their_scheduled_times(sensed):
    clean, faulty = sensed("").measurements, sensed(FAULTS)
    streams, jump = faulty.measurements, np.outer(clean.imu.time >= 2, [0, 0, 0.1])
    assert_allclose(streams.imu.gyroscope - clean.imu.gyroscope, jump, atol=1e-12)
    assert_allclose(faulty.truth.gyroscope_bias, jump)
    assert (streams.encoders.position[200:250] == clean.encoders.position[199]).all()
    assert_array_equal(streams.encoders.position[250:], clean.encoders.position[250:])
    assert np.diff(streams.feet.time).max() == pytest.approx(0.51)
    with pytest.raises(simlab.InputError, match=r"unknown channel of a fault 'gyro'.*gyroscope"):
        sensed(FAULTS.replace('"gyroscope"', '"gyro"'))


def test_the_matched_tuning_approximates_unmodelled_noise_terms_and_adds_notes(cli, tmp_path):
    terms = "bias_instability = 3e-4, markov_bias = 1e-3, markov_time_s = 20, quantisation = 1e-5"
    (tmp_path / "a.toml").write_text(
        f'base = "icub"\nimu.gyroscope = {{{terms}}}\nencoders.resolution = 0.005'
    )
    result = cli.json(
        "run", "walking", "--truth", "ideal", "--sensors", tmp_path / "a.toml", "--jobs", 1
    )
    assert (
        len(result["tuning_notes"]) == 4
        and result["results"][0]["consistency"]["verdict"] == "consistent"
    )


@pytest.mark.parametrize("frequency", [2.0, 20.0, 45.0])
def test_a_band_limited_imu_has_a_butterworth_response(frequency):
    ticks, omega = np.arange(2001) / 1000, 2 * np.pi * frequency
    wave, along_x = 1e-3 * np.sin(omega * ticks), np.array([1.0, 0, 0])
    zero = np.zeros((len(ticks), 3))
    frame = Motion(zero, angles.about_z(wave), np.outer(wave, along_x), zero)
    force, rate = band_limited_readings(ticks, frame, 30.0, time := ticks[500::10])
    response = 1 / (1 - (frequency / 30) ** 2 + 1j * np.sqrt(2) * frequency / 30)
    expected = np.real(1e-3 * omega * response * np.exp(1j * omega * time))
    for found in (force[:, 0], rate[:, 2]):
        assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_instantaneous_imu_samples_suit_the_trapezoid_rule_and_averaged_ones_the_rectangle(sensed):
    def best_rule(recording):
        gyroscope, R = recording.measurements.imu.gyroscope, recording.truth.imu.rotation
        turned = so3.log(R[:-1].swapaxes(1, 2) @ R[1:]) * 100
        rules = {"rectangle": gyroscope[1:], "trapezoid": (gyroscope[1:] + gyroscope[:-1]) / 2}
        return min(rules, key=lambda name: np.std(rules[name] - turned))

    instant = sensed("imu.bandwidth_hz = 400\nsuit.bandwidth_hz = 400\nsuit.rate_hz = 100")
    assert (best_rule(sensed("")), best_rule(instant)) == ("rectangle", "trapezoid")
    spins = (instant.measurements.suit.gyroscope[:, 0], instant.measurements.imu.gyroscope)
    assert_allclose(*(np.linalg.norm(each, axis=1) for each in spins), atol=1e-6)
