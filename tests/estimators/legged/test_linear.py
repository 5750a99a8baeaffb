from dataclasses import replace

import numpy as np

import simlab
from simlab.lie import angles


def replayed(sensors, turn, **options):
    """With the true attitude, turned in the world."""
    walk = {"distance": 0.3, "turn_deg": 20}
    made = simlab.record("walking", truth="ideal", parameters=walk, sensors=sensors)
    imu = replace(made.measurements.imu, attitude=turn @ made.truth.imu.rotation)
    made = replace(made, measurements=replace(made.measurements, imu=imu))
    return simlab.replay(made, ["linear-kf", "legged-odometry"], **options)


def test_with_a_true_attitude_of_any_heading_it_stays_on_the_truth():
    ate = replayed("perfect", angles.about_z(2.0))[0].ate
    assert ate["position_m"] < 1e-3 and ate["velocity_mps"] < 1e-3 and ate["rotation_deg"] < 1e-6


def test_it_filters_the_legs_noise():
    ours, legs = replayed("icub", np.eye(3))
    assert ours.ate["velocity_mps"] < 0.5 * legs.ate["velocity_mps"] and ours.verdict is None


def test_a_tilted_attitude_makes_it_climb_unless_it_knows_the_floor():
    tilt = angles.from_rpy([0, -0.03, 0])
    free, level = (
        replayed("perfect", tilt, tuning={"stance": {"level_floor_m": each}})[0].trace
        for each in (0, 1e-4)
    )
    climbs = [each.base.position[-1, 2] - each.truth.base.position[-1, 2] for each in (free, level)]
    assert (
        0.5 < climbs[0] / (0.03 * 0.3) < 2 and abs(climbs[1]) < 0.03 * 0.1
    )  # what the tilt does within a step
