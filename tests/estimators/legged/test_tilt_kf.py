"""`tilt-kf` estimates the tilt from an IMU alone, with a covariance that describes its errors."""

from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators import TiltKf
from simlab.lie import so3
from simlab.records.measurements import Measurements
from simlab.records.motion import GRAVITY
from simlab.records.quantities import tilt_error

ROBOTS = ("icub", "g1", "talos")
# The filter's constants were chosen without this seed.
MONTE_CARLO = {"seed": 12, "runs": 50, "jobs": 1}


def test_a_large_initial_error_and_a_gyroscope_bias_are_removed_on_a_turntable(short_walk):
    setup, _ = simlab.estimator_inputs(short_walk, TiltKf)
    time = np.arange(3000) / 100
    mounting = so3.exp(np.array([0.4, -1.0, 0.3]))
    rotation = so3.exp(np.outer(0.5 * time, [0, 0, 1])) @ mounting
    vertical = np.tile(mounting[2], (len(time), 1))
    gyroscope = 0.5 * vertical + [0.002, -0.003, 0.001]
    samples = simlab.Samples(time, np.diff(time, prepend=0), GRAVITY * vertical, gyroscope)
    wrong_rotation = so3.exp(np.array([0.3, -0.2, 0.0])) @ mounting
    initial = replace(setup.initial, rotation=wrong_rotation, sigmas=np.full(9, 0.3))

    estimate = TiltKf(replace(setup, initial=initial)).run(samples)
    errors = tilt_error(estimate.rotation, rotation)
    sigmas = np.sqrt(np.diagonal(estimate.covariances["tilt"], axis1=1, axis2=2))
    assert np.all(np.abs(errors) < 3 * sigmas)
    assert np.degrees(sigmas[-1]).max() < 0.3


def test_it_needs_only_the_imu_and_is_scored_only_in_tilt(short_walk):
    imu_only = Measurements(imu=short_walk.measurements.imu)
    (score,) = simlab.replay(replace(short_walk, measurements=imu_only), "tilt-kf")
    assert list(score.quantities) == ["tilt"]
    assert score.errors["tilt_deg"] < 1


@pytest.mark.sweep
@pytest.mark.parametrize("robot", ROBOTS)
def test_it_is_consistent_when_standing(robot):
    (score,) = simlab.run("standing", "tilt-kf", body=robot, **MONTE_CARLO)
    assert score.verdict == "consistent"


@pytest.mark.sweep
@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.parametrize("scenario", ["walking", "brisk-walking"])
def test_it_is_not_overconfident_when_walking(scenario, robot):
    (score,) = simlab.run(scenario, "tilt-kf", body=robot, **MONTE_CARLO)
    assert score.verdict in ("consistent", "conservative")
    assert score.errors["tilt_deg"] < 1.5
