"""Test the Allan noise that IMUs, force-torque sensors and joint sensors share."""

from functools import partial

import allantools
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import simlab
from simlab.estimators.matched_tuning import match_tuning_to_sensors
from simlab.records.measurements import EncoderStream, FootWrenchStream, ImuStream, slice_stream
from simlab.sensors.interface import import_sensor_module
from simlab.sensors.profile_loader import load_sensors
from simlab.support.seeds import random_stream

RATE = 50
TABLES = ["imu.gyroscope", "encoders.position", "encoders.velocity", "encoders.torque"]
TABLES += ["feet.force", "feet.torque"]


def readings(table, keys, seconds, true=0.0, parts=1):
    """Return the (time, channel) readings of a sensor, processed in this many consecutive parts."""
    stream, name = table.split(".")
    spec = getattr(load_sensors({stream: {"rate_hz": RATE, name: keys}}), stream)
    time = np.arange(seconds * RATE) / RATE
    values = np.zeros((len(time), 12)) + true
    ideal = {
        "imu": ImuStream(time, values[:, :3], values[:, :3]),
        "encoders": EncoderStream(time, *[values[:, :3]] * 3),
        "feet": FootWrenchStream(time, values.reshape(-1, 2, 6)),
    }[stream]
    model = import_sensor_module(stream).NOISE_MODEL(
        ideal, len(time), spec, partial(random_stream, 0, stream)
    )
    slices = [slice(rows[0], rows[-1] + 1) for rows in np.array_split(range(len(time)), parts)]
    channel = "wrench" if stream == "feet" else name
    noisy = np.concatenate([getattr(model(slice_stream(ideal, s), s), channel) for s in slices])
    if stream == "feet":
        noisy = noisy[..., :3] if name == "force" else noisy[..., 3:]
    return noisy.reshape(len(time), -1)


@pytest.mark.parametrize("table", TABLES)
def test_every_sensor_has_the_textbook_allan_deviation_of_each_term(table):
    for keys, tau, expected in (
        ({"noise_density": 2.0}, 0.5, 2.0 / 0.5**0.5),
        ({"random_walk": 2.0}, 0.5, 2.0 * (0.5 / 3) ** 0.5),
        ({"bias_instability": 2.0}, 0.5, 0.664 * 2.0),
        ({"markov_bias": 2.0, "markov_time_s": 0.5}, 0.94, 0.618 * 2.0),
    ):
        channels = readings(table, keys, 600).T
        deviations = [allantools.oadev(each, RATE, "freq", [tau])[1] for each in channels]
        assert np.mean(deviations) == pytest.approx(expected, rel=0.05), keys


@pytest.mark.parametrize("order", [1, 3])
def test_filtered_noise_has_the_spectrum_of_a_butterworth_filter(order):
    keys = {"noise_density": 2.0, "filter_cutoff_hz": 5, "filter_order": order}
    frequency, one_sided = signal.welch(
        readings("feet.force", keys, 600), RATE, nperseg=128, axis=0
    )
    gain = abs(signal.freqs(*signal.butter(order, 5, analog=True), frequency)[1])
    assert_allclose(np.sqrt(one_sided.mean(axis=1) / 2)[2:-1], 2.0 * gain[2:-1], rtol=0.05)


@pytest.mark.parametrize("table", TABLES)
def test_a_slower_sensor_repeats_its_readings_in_one_pass_and_in_parts(table):
    ramp = np.arange(4 * RATE)[:, None] * 1.0
    keys = {"noise_density": 1e-3, "update_rate_hz": 12.5}
    whole = readings(table, keys, 4, ramp)
    assert_allclose(whole[:, 0], ramp[:, 0] // 4 * 4, atol=0.03)
    assert_array_equal(whole, np.repeat(whole[::4], 4, axis=0))
    assert_array_equal(whole, readings(table, keys, 4, ramp, parts=67))


def test_each_foot_and_axis_can_have_its_own_noise():
    densities = [1, 2, 3, 4, 5, 6]
    sigmas = readings("feet.torque", {"noise_density": densities}, 100).std(axis=0)
    assert_allclose(sigmas, np.array(densities) * RATE**0.5, rtol=0.05)


def test_a_force_torque_sensor_saturates():
    keys = {"saturation": [50, 50, 200]}
    assert_array_equal(readings("feet.force", keys, 1, true=-100.0)[0], [-50, -50, -100] * 2)
    assert_array_equal(readings("feet.torque", {"saturation": 30}, 1, true=100.0)[0], [30] * 6)


def test_the_allan_terms_leave_the_random_draws_of_the_per_sample_keys_unchanged():
    tiny = {"noise_density": 1e-12}
    changes = {"encoders": {"position": tiny, "torque": tiny}, "feet": {"force": tiny}}
    options = {"truth": "ideal", "parameters": {"duration": 1}}
    base = {"base": "proprioceptive", "feet": {"enabled": True, "force_noise": 2.0}}
    changes["feet"] |= base["feet"]
    first, second = (
        simlab.record("standing", sensors=each, **options).measurements
        for each in (base, base | changes)
    )
    assert_allclose(second.feet.wrench, first.feet.wrench, atol=1e-9)
    assert_allclose(second.encoders.torque, first.encoders.torque, atol=1e-9)
    assert_allclose(second.encoders.position, first.encoders.position, atol=1e-9)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ({"imu": {"gyroscope": {"noise_density": [1, 2]}}}, "imu.gyroscope.noise_density has 2"),
        ({"feet": {"force": {"random_walk": [1] * 4}}}, "3, or 6 for the left"),
        ({"encoders": {"position": {"noise_density": [1, 2]}}}, "each name in encoders.joints"),
    ],
)
def test_a_list_of_the_wrong_length_is_refused(profile, message):
    with pytest.raises(simlab.InputError, match=message):
        load_sensors(profile)


def test_values_for_each_joint_are_matched_by_name():
    encoders = {"joints": ["l_knee", "r_knee", "neck"], "position": {"noise_density": [3, 1, 2]}}
    with pytest.warns(simlab.SimlabWarning, match="does not list r_hip_pitch"):
        recording = simlab.record(
            "standing", truth="ideal", sensors={"encoders": encoders}, parameters={"duration": 10}
        )
    expected = [{"l_knee": 3, "r_knee": 1}.get(name, 2) for name in recording.body.joint_names]
    assert_allclose(recording.measurements.encoders.position.std(axis=0) / 10, expected, rtol=0.1)


def test_the_matched_tuning_counts_an_encoders_noise_density_like_noise_per_sample():
    def encoder_noise(encoders):
        tables, _ = match_tuning_to_sensors(load_sensors({"encoders": {"rate_hz": 400} | encoders}))
        return tables["noise"]["encoder"], tables["noise"]["encoder_velocity"]

    densities = {"position": {"noise_density": 1e-4}, "velocity": {"noise_density": 1e-3}}
    assert_allclose(encoder_noise(densities), [2e-3, 2e-2])
    assert encoder_noise({"position": {"markov_bias": 0.01}})[0] == pytest.approx(0.01)
