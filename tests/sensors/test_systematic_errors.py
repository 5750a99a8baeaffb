"""Check the scenario options that add the errors which a robot's calibration removes."""

import shlex

import numpy as np
import pytest

import simlab
from simlab.bodies.body import SOLES
from simlab.bodies.calibration import RobotCalibration
from simlab.datasets.episodes import build_episode_request
from simlab.datasets.specification import read_specification
from simlab.datasets.splits import plan_splits
from simlab.errors import InputError, SimlabWarning
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.sensors.live import LiveSensors
from simlab.sensors.simulated_sensor import add_sensor_errors

ERRORS = {
    "stride_scale": 1.12,
    "imu_mount_rpy_deg": [1.0, 3.0, -2.0],
    "joint_offsets_deg": {"l_knee": 2.0, "r_ankle_pitch": -3.0},
}
SENSORS = {"base": "icub", "imu": {"attitude": {}}}
STANDING = {"truth": "ideal", "runs": 1, "jobs": 1, "parameters": {"duration": 0.2}}


def request_walk(realistic=False, **options):
    parameters = {"distance": 0.3} | options
    return SimulationRequest.from_arguments(
        "walking", None, "ideal", SENSORS, parameters, 0, realistic
    )


def simulate_readings(**options):
    return simulate_experiment(request_walk(**options)).ideal_measurements


@pytest.fixture(scope="module")
def ideal():
    return simulate_readings()


def test_the_calibration_with_the_same_values_restores_the_ideal_readings(icub, ideal):
    distorted = simulate_readings(**ERRORS)
    restored = RobotCalibration(**ERRORS).correct(icub, distorted)

    for channel in ("accelerometer", "gyroscope", "attitude"):
        expected = getattr(ideal.imu, channel)
        assert not np.allclose(getattr(distorted.imu, channel), expected, atol=1e-3)
        np.testing.assert_allclose(getattr(restored.imu, channel), expected, atol=1e-12)
    # The inverse kinematics is damped, so a small fraction of the error in the soles' motion remains.
    soles = [
        icub.kinematics(SOLES, each.encoders.position, each.encoders.velocity)
        for each in (ideal, distorted, restored)
    ]
    for quantity in ("position", "rotation", "velocity"):
        expected, with_errors, corrected = (getattr(each, quantity) for each in soles)
        assert abs(corrected - expected).max() < 0.01 * abs(with_errors - expected).max()


def test_each_option_has_the_documented_direction(icub, ideal):
    def step_length(measurements):
        soles = icub.kinematics(SOLES, measurements.encoders.position).position
        return np.linalg.norm(np.ptp(soles[:, 0] - soles[:, 1], axis=0))

    shortened = simulate_readings(stride_scale=1.12)
    assert step_length(ideal) / step_length(shortened) == pytest.approx(1.12, abs=0.002)

    changed = simulate_readings(**{"joint_offsets_deg.l_knee": 2}, imu_mount_rpy_deg=[0, 3, 0])
    offsets = np.degrees(changed.encoders.position - ideal.encoders.position)
    np.testing.assert_allclose(
        offsets.mean(axis=0), 2 * np.eye(12)[icub.joint("l_knee")], atol=1e-9
    )
    # The robot starts facing +x, so a positive pitch is a rotation about the world's y axis.
    rotation = simlab.lie.so3.log(changed.imu.attitude[0] @ ideal.imu.attitude[0].T)
    np.testing.assert_allclose(np.degrees(rotation), [0, 3, 0], atol=0.01)


def test_the_sensors_of_a_closed_loop_have_the_same_errors():
    request = request_walk(**ERRORS)
    scene = request.build_scene()
    experiment = simulate_experiment(request, scene=scene)
    ideal, sensors = experiment.ideal_measurements, experiment.sensors
    live = LiveSensors(request.body, scene, sensors, experiment.conditions, ideal, 0, 0)
    for now in (1.0, 2.0):
        live.advance(now, lambda _: experiment.truth)

    expected, _ = add_sensor_errors(ideal, sensors, 0, 0)
    measured = live.measurements_so_far()
    np.testing.assert_allclose(
        measured.encoders.position, expected.encoders.position[:201], atol=1e-9
    )
    np.testing.assert_allclose(
        measured.imu.accelerometer, expected.imu.accelerometer[:201], atol=1e-6
    )


def test_the_command_and_the_json_of_a_result_reproduce_the_options(cli):
    parameters = {"duration": 0.2} | ERRORS
    result = simlab.run("standing", **STANDING | {"parameters": parameters}).to_dict()
    _, *arguments = shlex.split(result["command"])
    repeated = cli.json(*arguments)
    assert repeated["parameters"] == result["parameters"] == parameters


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint_offsets_deg": {"knee": 1}}, "scenario walking: joint_offsets_deg: .*knee"),
        ({"joint_offsets_deg.knee": 1}, "scenario walking: joint_offsets_deg: .*knee"),
        ({"realistic": {"options": {"joint_offsets_deg": {"knee": 1}}}}, "realistic world .*knee"),
        ({"joint_offsets_deg": 3}, "joint_offsets_deg: input should be a valid dictionary"),
        ({"imu_mount_rpy_deg": 3}, "imu_mount_rpy_deg: input should be a valid tuple"),
        ({"stride_scale": 0}, "stride_scale: input should be greater than or equal to 0.5"),
    ],
)
def test_an_invalid_value_is_refused_before_the_simulation(options, message):
    with pytest.raises(InputError, match=message):
        request_walk(**options)


def test_the_offset_of_one_joint_replaces_only_that_joints_offset_in_the_world():
    world = {"options": ERRORS}
    parameters = {"duration": 0.2, "joint_offsets_deg.l_knee": 0}
    request = SimulationRequest.from_arguments("standing", parameters=parameters, realistic=world)
    offsets = request.conditions_in(request.plan_scene()).joint_offsets_deg
    assert offsets == {"l_knee": 0, "r_ankle_pitch": -3}
    with pytest.warns(SimlabWarning) as caught:
        simlab.run("standing", **STANDING | {"parameters": parameters}, realistic=world)
    (message,) = [str(each.message) for each in caught if "no effect" in str(each.message)]
    assert message.startswith("options.joint_offsets_deg.l_knee of the realistic world")


def test_a_robots_world_does_not_apply_to_a_human_and_only_active_options_cause_a_warning():
    world = {"options": ERRORS | {"stride_scale": 1, "imu_mount_rpy_deg": [0, 0, 0]}}
    with pytest.warns(SimlabWarning) as caught:
        simlab.record(
            "standing", body="adult", truth="ideal", parameters={"duration": 0.2}, realistic=world
        )
    (message,) = [str(each.message) for each in caught]
    assert message.startswith("options.joint_offsets_deg of the realistic world")


def test_a_sweep_varies_the_offset_of_one_joint_and_the_imus_mounting():
    vary = {"joint_offsets_deg.l_knee": [0, 5], "imu_mount_rpy_deg": [[0, 0, 0], [0, 5, 0]]}
    result = simlab.sweep("standing", vary=vary, **STANDING)
    for curve in result.curves:
        without, with_error = curve.points
        assert without == curve.plain and with_error.errors != without.errors
    with pytest.raises(InputError, match="unknown joint of icub 'knee'"):
        simlab.sweep("standing", vary={"joint_offsets_deg.knee": [1]}, **STANDING)


def test_a_dataset_draws_each_joints_offset_and_keeps_the_same_motion_in_one_split(tmp_path):
    path = tmp_path / "dataset.toml"
    path.write_text(
        """
        episodes = 10
        scenarios = [{ name = "walking" }]
        [parameters]
        imu_mount_rpy_deg = [0, 3, 0]
        joint_offsets_deg = { l_knee = { uniform = [1, 2] }, r_knee = -1 }
        """
    )
    spec = read_specification(path)
    episodes = list(plan_splits(spec, 10))
    assert len({episode.split for episode in episodes}) == 1
    drawn = episodes[0].values["joint_offsets_deg.l_knee"]
    calibration = build_episode_request(spec, episodes[0]).conditions.calibration
    assert calibration == RobotCalibration(1, (0, 3, 0), {"l_knee": drawn, "r_knee": -1})
