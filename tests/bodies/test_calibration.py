"""The correction of a robot's readings by its calibration."""

import numpy as np
import pytest

import simlab
from simlab.bodies.body import SOLES
from simlab.bodies.calibration import RobotCalibration, scale_strides
from simlab.lie import angles
from simlab.records.measurements import EncoderStream, ImuStream, Measurements


def swinging_legs(body, knee_bend=1.0):
    time = np.arange(0, 2, 0.001)
    phases = np.random.default_rng(0).uniform(0, 6, len(body.joints))
    waves = 3 * time[:, None] + phases
    positions = knee_bend * body.posture + 0.08 * np.sin(waves)
    return EncoderStream(time, positions, 0.24 * np.cos(waves), target=positions + 0.1)


@pytest.mark.parametrize("name", ["icub", "g1"])
def test_scaled_strides_move_the_soles_further_at_the_same_height_and_orientation(name):
    body = simlab.load_body(name)
    encoders = swinging_legs(body)
    scaled = scale_strides(body, encoders, 1.1)
    before, after = (body.kinematics(SOLES, each.position) for each in (encoders, scaled))
    level_before, level_after = (
        (soles.position - soles.position[0]) @ body.standing_rotation.T for soles in (before, after)
    )
    assert np.ptp(level_before[..., 0]) > 0.05
    np.testing.assert_allclose(level_after, level_before * [1.1, 1.1, 1], atol=5e-4)
    np.testing.assert_allclose(after.rotation, before.rotation, atol=2e-3)
    differences = np.gradient(scaled.position, scaled.time, axis=0)
    np.testing.assert_allclose(scaled.velocity[1:-1], differences[1:-1], atol=0.01)
    np.testing.assert_allclose(scaled.target - scaled.position, 0.1)


def test_a_straight_knee_does_not_jump():
    body = simlab.load_body("g1")
    encoders = swinging_legs(body, knee_bend=0.0)
    scaled = scale_strides(body, encoders, 1.15)
    assert abs(scaled.position - encoders.position).max() < 0.1


def test_a_pitched_imu_is_corrected_about_the_robots_axes_whatever_its_own_axes_are():
    body = simlab.load_body("icub")
    standing = body.kinematics(["imu"], body.posture[None], reference=SOLES[0]).rotation[0, 0]
    pitched = angles.from_rpy(np.radians([0, 3, 0])) @ standing
    up = pitched[None, 2]
    measured = Measurements(imu=ImuStream(np.zeros(1), up, up, pitched[None]))
    imu = RobotCalibration(imu_mount_rpy_deg=(0, 3, 0)).correct(body, measured).imu
    for corrected in (imu.accelerometer, imu.gyroscope):
        np.testing.assert_allclose(corrected[0], standing[2], atol=1e-9)
    np.testing.assert_allclose(imu.attitude[0], standing, atol=1e-9)
