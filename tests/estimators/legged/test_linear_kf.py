"""Tests of linear-kf."""

from dataclasses import replace

import numpy as np

import simlab
from simlab.lie import angles


def replayed(sensors, offset, **options):
    """Replay a walk whose IMU reports the ground truth attitude, rotated in the world by `offset`."""
    walk = {"distance": 0.3, "turn_deg": 20}
    recording = simlab.record("walking", truth="ideal", parameters=walk, sensors=sensors)
    imu = replace(recording.measurements.imu, attitude=offset @ recording.truth.imu.rotation)
    recording = replace(recording, measurements=replace(recording.measurements, imu=imu))
    return simlab.replay(recording, ["linear-kf", "legged-odometry"], **options)


def test_it_follows_the_ground_truth_given_an_exact_attitude_with_any_heading():
    ate = replayed("perfect", angles.about_z(2.0))[0].ate
    assert ate["position_m"] < 1e-3 and ate["velocity_mps"] < 1e-3 and ate["rotation_deg"] < 1e-6


def test_its_velocity_is_less_noisy_than_that_of_legged_odometry():
    ours, legs = replayed("icub", np.eye(3))
    assert ours.ate["velocity_mps"] < 0.5 * legs.ate["velocity_mps"] and ours.verdict is None


def test_a_tilted_attitude_makes_the_height_drift_unless_the_floor_is_level():
    tilt = angles.from_rpy([0, -0.03, 0])
    free, level = (
        replayed("perfect", tilt, tuning={"stance": {"level_floor_m": each}})[0].trace
        for each in (0, 1e-4)
    )
    climbs = [each.base.position[-1, 2] - each.truth.base.position[-1, 2] for each in (free, level)]
    # With a level floor, only the effect of the tilt within one step remains.
    assert 0.5 < climbs[0] / (0.03 * 0.3) < 2 and abs(climbs[1]) < 0.03 * 0.1
