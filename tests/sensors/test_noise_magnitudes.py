"""Test that each sensor error, and the matched tuning, has the magnitude that the profile states."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.estimators.matched_tuning import match_tuning_to_sensors
from simlab.experiments.initialisation import sample_initial_error
from simlab.lie import angles, so3
from simlab.records.measurements import LandmarkStream, SuitStream
from simlab.records.sensor_spec import LandmarkSpec, SensorSpec, SuitSpec
from simlab.sensors.landmarks import LandmarkNoiseModel as LandmarkErrors
from simlab.sensors.suit import SuitNoiseModel as SuitErrors
from simlab.support.seeds import random_stream


def drawn(errors, clean, spec):
    return errors(clean, len(clean.time), spec, partial(random_stream, 0, 0))(clean, slice(None))


def level(*shape):
    return np.tile(np.eye(3), (*shape, 1, 1))


def test_the_initial_error_has_the_stated_standard_deviations():
    sizes = {"position_m": 0.1, "tilt_deg": 2, "yaw_deg": 5, "velocity_mps": 0.3}
    spec = SensorSpec.model_validate({"initial": sizes})
    errors = np.array([sample_initial_error(spec, 0, run) for run in range(2000)])
    assert_allclose(errors.std(axis=0), [*[0.1] * 3, *np.radians([2, 2, 5]), *[0.3] * 3], rtol=0.07)


def test_suit_heading_drift_grows_with_the_square_root_of_time():
    time, zero = np.arange(41) / 10, np.zeros((41, 1000, 3))
    spec = SuitSpec(rate_hz=10, heading_drift_deg=0.5)
    suit = drawn(SuitErrors, SuitStream(time, level(41, 1000), zero, zero), spec)
    headings = np.degrees(angles.to_rpy(suit.rotation)[..., 2])
    assert_allclose(headings[[10, 40]].std(axis=1), [0.5, 1.0], rtol=0.1)


def test_landmark_observations_have_the_stated_noise():
    zero, seen = np.zeros((2000, 1, 3)), np.zeros((2000, 1), int)
    clean = LandmarkStream(
        np.arange(2000.0), seen, zero, level(2000, 1), seen > 0, zero, level(2000, 1)
    )
    noisy = drawn(LandmarkErrors, clean, LandmarkSpec(position_noise=0.02, rotation_noise=0.05))
    assert_allclose([noisy.position.std(), so3.log(noisy.rotation).std()], [0.02, 0.05], rtol=0.04)


def test_every_imu_has_independent_noise():
    streams = simlab.record("standing", truth="ideal", parameters={"duration": 5}).measurements
    readings = np.hstack([streams.imu.gyroscope, streams.foot_imus.gyroscope.reshape(-1, 6)])
    assert np.abs(np.corrcoef(readings.T) - np.eye(9)).max() < 0.2
    # The IMUs must not share the same random draws in a different order either.
    one, other = (
        np.diff(each.ravel()[:900].reshape(-1, 6), axis=0)
        for each in (streams.imu.gyroscope, streams.foot_imus.gyroscope)
    )
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.2


def test_the_matched_encoder_noise_equals_the_quantisation_noise():
    values = np.random.default_rng(0).uniform(-1, 1, 100_000)
    tables, _ = match_tuning_to_sensors(
        SensorSpec.model_validate({"encoders": {"resolution": 0.01}})
    )
    assert tables["noise"]["encoder"] == pytest.approx(np.std(values.round(2) - values), rel=0.01)


def test_the_matched_random_walk_has_the_flicker_noises_allan_deviation_at_ten_seconds():
    spec = SensorSpec.model_validate({"imu": {"gyroscope": {"bias_instability": 1e-4}}})
    walk = match_tuning_to_sensors(spec)[0]["noise"]["gyroscope_walk"]
    assert walk * np.sqrt(10 / 3) == pytest.approx(1e-4 * np.sqrt(2 * np.log(2) / np.pi), rel=0.01)
