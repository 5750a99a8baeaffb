"""Tests that each error of the odometry, and the transport delay, has the size that its key states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.lie import angles, so3
from simlab.records.measurements import OdometryStream, slice_stream
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.simulated_sensor import SimulatedSensor
from simlab.support.arrays import transposed

RUNS = 300
# The σ of RUNS values has a relative standard error of 4%, so this allows for four of them.
RUNS_TOLERANCE = 0.16


def path(count, distance=0.0, turn=0.0):
    """Return poses at 10 Hz that move along x by `distance` (m), and rotate about z by `turn`."""
    share = np.linspace(0, 1, count)
    position = np.outer(share, [distance, 0, 0])
    return OdometryStream(np.arange(count) / 10, position, angles.about_z(turn * share))


def sensor(ideal, run=0, **keys):
    spec = SensorSpec.model_validate({"odometry": {"own_world": False} | keys})
    return SimulatedSensor("odometry", ideal, ideal.time, spec, 0, run)


def errors(ideal, run=0, **keys):
    """Return the errors of the position and of the rotation in world axes, shape (time, 6)."""
    noisy = sensor(ideal, run, **keys).read(ideal)
    rotation_error = so3.log(noisy.rotation @ transposed(ideal.rotation))
    return np.hstack([noisy.position - ideal.position, rotation_error])


def test_white_noise_has_its_size_and_is_uncorrelated():
    found = errors(path(5000, 10, 3), position_noise=0.01, rotation_noise=0.002)
    assert_allclose(found.std(axis=0), [0.01] * 3 + [0.002] * 3, rtol=0.05)
    assert np.abs(np.corrcoef(np.hstack([found[1:], found[:-1]]).T) - np.eye(12)).max() < 0.06


# A random walk of the yaw with the density q displaces the end of a path of length L by q √(L³/3).
_SIDEWAYS = 0.002 * np.sqrt(16**3 / 3)


@pytest.mark.parametrize(
    ("keys", "motion", "expected"),
    [
        ({"position_drift": 0.01}, (16, 0), [0.04, 0.04, 0.04, 0, 0, 0]),
        ({"yaw_drift": 0.002}, (16, 0), [0, _SIDEWAYS, 0, 0, 0, 0.008]),
        ({"tilt_drift": 0.002}, (16, 0), [0, 0, _SIDEWAYS, 0.008, 0.008, 0]),
        ({"turn_drift": 0.01}, (0, 9), [0, 0, 0, 0, 0, 0.03]),
        ({"scale_error": 0.01}, (16, 0), [0.16, 0, 0, 0, 0, 0]),
        ({"mounting_m": 0.02, "mounting_deg": 1}, (0, 1), [0.02] * 3 + [np.radians(1)] * 3),
    ],
)
def test_the_error_at_the_end_of_a_path_has_the_stated_spread(keys, motion, expected):
    ideal = path(50, *motion)
    final = np.array([errors(ideal, run, **keys)[-1] for run in range(RUNS)])
    assert_allclose(final.std(axis=0), expected, rtol=RUNS_TOLERANCE, atol=0.01 * max(expected))


def test_nothing_drifts_while_the_frame_is_at_rest():
    keys = ["position_drift", "yaw_drift", "tilt_drift", "turn_drift", "scale_error"]
    assert not errors(path(100), **dict.fromkeys(keys, 0.1)).any()


def test_the_mounting_error_is_constant_in_the_frames_own_axes():
    ideal = path(20, 2, 3)
    found = errors(ideal, mounting_m=0.02, mounting_deg=1).reshape(-1, 2, 3) @ ideal.rotation
    assert np.abs(found[0]).min() > 1e-5 and np.ptp(found, axis=0).max() < 1e-12


@pytest.mark.parametrize("key", ["outlier_probability", "jump_probability"])
def test_an_outlier_displaces_one_pose_and_a_jump_displaces_all_later_ones(key):
    found = errors(path(20_000), displacement_m=0.2, displacement_yaw_deg=1, **{key: 0.05})
    events = np.diff(found, axis=0) if key == "jump_probability" else found
    events = events[np.abs(events).max(axis=1) > 1e-9]
    assert len(events) == pytest.approx(1000, abs=4 * np.sqrt(1000))
    assert_allclose(events.std(axis=0), [0.2, 0.2, 0.2, 0, 0, np.radians(1)], rtol=0.1, atol=1e-9)


def test_its_own_world_differs_by_a_translation_and_a_heading_that_change_between_runs():
    ideal, worlds = path(20, 2, 3), []
    for run in range(2):
        noisy = sensor(ideal, run, own_world=True).read(ideal)
        heading = noisy.rotation[0]
        assert_allclose(heading[2], [0, 0, 1], atol=1e-12)
        assert_allclose(noisy.rotation, heading @ ideal.rotation, atol=1e-12)
        assert_allclose(noisy.position - noisy.position[0], ideal.position @ heading.T, atol=1e-12)
        worlds.append([*noisy.position[0], heading[0, 0]])
    assert np.abs(np.subtract(*worlds)).min() > 1e-3


def test_a_bias_jump_is_a_jump_at_a_chosen_time():
    fault = {"kind": "bias-jump", "channel": "position", "start_s": 0.5, "size": [0.3, 0, 0]}
    assert_allclose(errors(path(10, 1), faults=[fault])[:, 0], [0] * 5 + [0.3] * 5, atol=1e-12)


def test_the_transport_delay_changes_only_the_arrival_times():
    ideal = path(5000, 10)
    keys = {"position_noise": 0.01, "latency_s": 0.02, "drop_probability": 0.1}
    prompt = sensor(ideal, **keys).read(ideal)
    late = sensor(ideal, transport_delay_s=0.08, transport_jitter_s=0.05, **keys).read(ideal)
    assert prompt.arrival is None
    assert_array_equal(late.time, prompt.time)
    assert_array_equal(late.position, prompt.position)
    jitter = late.arrival - late.time - 0.08
    assert 0 <= jitter.min() < 1e-3 and (np.diff(late.arrival) < 0).any()
    assert_allclose([jitter.mean(), jitter.std()], 0.05, rtol=0.08)


def test_reading_in_parts_equals_reading_at_once():
    ideal = path(60, 5, 2)
    keys = dict.fromkeys(["position_noise", "rotation_noise", "position_drift", "yaw_drift"], 0.01)
    keys |= dict.fromkeys(["tilt_drift", "turn_drift", "scale_error", "mounting_m"], 0.02)
    keys |= dict.fromkeys(["outlier_probability", "jump_probability", "drop_probability"], 0.2)
    keys |= {"own_world": True, "repeat_probability": 0.2, "transport_jitter_s": 0.1}
    whole, in_parts = sensor(ideal, **keys).read(ideal), sensor(ideal, **keys)
    bounds = [0, 1, 2, 3, 4, 5, 20, 21, 60]
    parts = [in_parts.read(slice_stream(ideal, rows)) for rows in map(slice, bounds, bounds[1:])]
    for key in ("time", "arrival", "position", "rotation"):
        joined = np.concatenate([getattr(part, key) for part in parts])
        assert_allclose(joined, getattr(whole, key), atol=1e-12)


def record(**keys):
    sensors = {"base": "perfect", "odometry": {"own_world": False} | keys}
    return simlab.record("com-sinusoid", truth="ideal", sensors=sensors, parameters={"duration": 2})


def test_without_errors_it_reports_the_true_pose_of_its_frame():
    recording = record(frame="imu", reports_covariance=False)
    odometry, truth = recording.measurements.odometry, recording.truth
    true = truth.imu.resampled(truth.time, odometry.time)
    assert_allclose(odometry.position, true.position, atol=1e-6)
    assert_allclose(odometry.rotation, true.rotation, atol=1e-6)
    assert odometry.covariance is None


def test_the_reported_covariance_is_that_of_the_white_noise_times_the_ratio():
    keys = {"position_noise": 0.02, "rotation_noise": 0.004, "reported_std_ratio": 0.5}
    covariance = record(**keys).measurements.odometry.covariance
    assert_allclose(covariance[-1], np.diag([0.01**2] * 3 + [0.002**2] * 3))


def test_an_unknown_frame_is_refused_with_its_key():
    with pytest.raises(simlab.InputError, match=r"odometry\.frame .*lidar"):
        record(frame="lidar")
