from functools import partial

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.records.measurements import Imu
from simlab.sensors.catalogue import load_sensors
from simlab.sensors.imu import noisy_imu
from simlab.support.seeds import generator

SHORT = {"truth": "ideal", "parameters": {"distance": 0.3, "turn_deg": 20}}


def at_rest(spec, seconds, run=0):
    time = np.arange(int(seconds * spec.rate_hz)) / spec.rate_hz
    zero = np.zeros((len(time), 3))
    return noisy_imu(Imu(time, zero, zero), spec, partial(generator, 0, run))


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
def test_the_bias_walks_at_the_same_pace_at_any_rate(rate):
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
