"""`simlab calibrate` for robots, on logs with planted errors."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from conftest import sweep

import simlab
from simlab.bodies.body import SOLES
from simlab.calibration.robot.residuals import _path_size
from simlab.errors import InputError, SimlabWarning
from simlab.lie import angles
from simlab.records.truth import PartialTruth, Truth

pytestmark = pytest.mark.filterwarnings("ignore::simlab.errors.SimlabWarning")


@pytest.fixture(scope="module")
def walk():
    return simlab.record("walking", truth="ideal")


@pytest.fixture(scope="module")
def short_strides():
    return simlab.record("walking", truth="ideal", parameters={"stride_scale": 1.15})


def with_errors(recording, joint="l_knee", joint_deg=0.0, imu_pitch_deg=0.0):
    """Plant errors directly in the readings, without the code that corrects them."""
    body, imu, encoders = (
        recording.body,
        recording.measurements.imu,
        recording.measurements.encoders,
    )
    position = encoders.position.copy()
    position[:, body.joint(joint)] += np.radians(joint_deg)
    standing = body.kinematics(["imu"], body.posture[None], reference=SOLES[0]).rotation[0, 0]
    to_model = standing.T @ angles.from_rpy(np.radians([0, imu_pitch_deg, 0])) @ standing
    imu = replace(
        imu, accelerometer=imu.accelerometer @ to_model, gyroscope=imu.gyroscope @ to_model
    )
    encoders = replace(encoders, position=position)
    return replace(
        recording, measurements=replace(recording.measurements, imu=imu, encoders=encoders)
    )


def without_ground_truth(recording, **facts):
    return replace(recording, truth=None, metadata={"facts": facts} if facts else {})


def with_planar_ground_truth(recording, late_s=0.0):
    time, position = recording.truth.time[::10], recording.truth.base.position[::10, :2]
    return replace(
        recording, truth=None, track=PartialTruth(time + late_s, position, None, np.zeros(3))
    )


def fitted(result):
    return {name: each.value for name, each in result.parameters.items() if each.status == "fitted"}


def position_error(recording, **options):
    return simlab.replay(recording, **options)[0].ate["position_m"]


def test_planted_offsets_are_recovered_and_the_file_removes_their_effect(walk, tmp_path):
    log, file = with_errors(walk, joint_deg=3, imu_pitch_deg=3), tmp_path / "icub.toml"
    result = simlab.calibrate_robot(log, file)
    assert fitted(result) == pytest.approx({"l_knee": 3, "IMU pitch": 3}, abs=0.2)
    assert 0.1 < result.parameters["IMU pitch"].sigma < 1
    assert not result.parameters["IMU pitch"].not_separable_from
    assert "l_ankle_pitch" in result.parameters["l_knee"].not_separable_from
    assert result.parameters["IMU yaw"].status == "not identified"
    assert position_error(log) > 10 * position_error(walk)
    assert position_error(log, calibration=file) < 1.5 * position_error(walk)
    assert result.errors_after["position_m"] == pytest.approx(position_error(log, calibration=file))


def test_a_clean_log_is_left_unchanged(walk, tmp_path):
    assert not fitted(simlab.calibrate_robot(walk, tmp_path / "icub.toml"))
    calibrated = position_error(walk, calibration=tmp_path / "icub.toml")
    assert calibrated == pytest.approx(position_error(walk))


def test_late_planar_ground_truth_gives_the_stride_scale(short_strides):
    result = simlab.calibrate_robot(with_planar_ground_truth(short_strides, late_s=0.3))
    assert fitted(result) == pytest.approx({"stride scale": 1.15}, abs=0.015)
    assert any("assumed to be level" in note for note in result.notes)


def test_a_stated_distance_gives_only_the_stride_scale(short_strides):
    feet = short_strides.truth.feet.position.mean(axis=1)
    log = without_ground_truth(short_strides, distance_m=float(np.linalg.norm(feet[-1] - feet[0])))
    result = simlab.calibrate_robot(log)
    # On a walk of one metre, the gyroscope's bias could explain the difference.
    assert not fitted(result)
    assert result.parameters["stride scale"].status == "not identified"


@pytest.mark.sweep
def test_a_long_stated_distance_gives_the_stride_scale():
    parameters = {"stride_scale": 1.15}
    walk = simlab.record("brisk-walking", body="g1", parameters=parameters)
    feet = walk.truth.feet.position.mean(axis=1)
    log = without_ground_truth(walk, distance_m=float(np.linalg.norm(feet[-1] - feet[0])))
    assert fitted(simlab.calibrate_robot(log)) == pytest.approx({"stride scale": 1.15}, abs=0.02)


def test_a_level_floor_gives_an_offset_but_no_stride_scale(short_strides):
    log = without_ground_truth(with_errors(short_strides, "r_ankle_pitch", 3), level_floor=True)
    result = simlab.calibrate_robot(log)
    assert fitted(result) == pytest.approx({"r_ankle_pitch": 3}, abs=0.4)
    assert result.parameters["stride scale"].status == "not identified"


def test_without_ground_truth_or_facts_nothing_is_written(walk, tmp_path):
    with pytest.raises(InputError, match="state level_floor = true or distance_m"):
        simlab.calibrate_robot(without_ground_truth(walk), tmp_path / "icub.toml")
    assert not list(tmp_path.iterdir())


def test_an_error_of_one_log_is_not_taken_for_the_robots(walk):
    logs = [walk, replace(walk), replace(walk), with_errors(walk, imu_pitch_deg=5)]
    assert not fitted(simlab.calibrate_robot(logs))


def test_an_implausible_error_is_refused(walk):
    with pytest.raises(InputError, match=r"about 2\d° for IMU pitch, which is too large"):
        simlab.calibrate_robot(with_errors(walk, imu_pitch_deg=25))


def test_a_gyroscope_bias_is_not_taken_for_a_stride_scale(walk):
    imu = walk.measurements.imu
    bias = np.array([0.02, -0.03, 0.02]) @ walk.body.standing_imu_rotation
    imu = replace(imu, gyroscope=imu.gyroscope + bias)
    log = replace(walk, measurements=replace(walk.measurements, imu=imu))
    assert not fitted(simlab.calibrate_robot(with_planar_ground_truth(log)))


def test_noise_in_the_ground_truth_does_not_enlarge_a_path():
    # These are 200 windows, each with a straight walk of 1 m.
    paths = np.tile(np.linspace([0, 0], [1, 0], 300), (200, 1, 1))
    noisy = np.random.default_rng(0).normal(paths, 0.1)
    assert _path_size(noisy).mean() == pytest.approx(_path_size(paths).mean(), rel=0.01)


def test_an_error_in_the_true_velocity_is_not_taken_for_an_offset(walk):
    # The error repeats with each step, as that of a velocity derived from smoothed positions does.
    velocity = walk.truth.base.velocity.copy()
    velocity[:, 2] += 0.05 * walk.truth.contact.all(axis=1)
    truth = Truth(walk.truth.time, replace(walk.truth.base, velocity=velocity))
    log = with_errors(replace(walk, truth=truth), joint_deg=3)
    assert fitted(simlab.calibrate_robot(log)) == pytest.approx({"l_knee": 3}, abs=0.2)


@pytest.mark.parametrize("factor", [0.3, 1000])
def test_ground_truth_in_a_wrong_unit_is_refused(walk, factor):
    log = with_planar_ground_truth(walk)
    log = replace(log, track=replace(log.track, position=factor * log.track.position))
    with pytest.raises(InputError, match=r"times as long as .* Check the units"):
        simlab.calibrate_robot(log)


def test_offsets_in_both_knees_are_not_left_with_other_joints(walk):
    log = with_errors(with_errors(walk, "l_knee", 4), "r_knee", 4)
    assert fitted(simlab.calibrate_robot(log)) == pytest.approx({"l_knee": 4, "r_knee": 4}, abs=0.3)


def test_a_right_calibration_is_not_blamed_for_an_inexact_stated_distance(walk):
    feet = walk.truth.feet.position.mean(axis=1)
    log = with_errors(walk, joint_deg=-8)
    distance_m = float(np.linalg.norm(feet[-1] - feet[0]))
    for error_m in (-0.01, 0.01):
        facts = {"level_floor": True, "distance_m": distance_m + error_m}
        assert not simlab.calibrate_robot(without_ground_truth(log, **facts)).warnings


@pytest.mark.sweep
def test_notes_name_other_causes_of_a_fitted_imu_tilt(walk, tmp_path):
    tilt = angles.from_rpy(np.radians([0, 4, 0]))
    base = replace(walk.truth.base, rotation=walk.truth.base.rotation @ tilt)
    simlab.export(replace(walk, truth=replace(walk.truth, base=base)), "csv", tmp_path / "log")
    log_map = tmp_path / "log/map.toml"
    table = tomllib.loads(log_map.read_text())
    del table["imu_truth"]
    log_map.write_text(tomli_w.dumps(table))
    notes = " ".join(simlab.calibrate_robot(tmp_path / "log", map=log_map).notes)
    assert "Reading the logs gave warnings" in notes
    assert "accelerometer bias" in notes


@pytest.mark.parametrize("scenario", sweep("slope-walking", "step-walking", "slippery-walking"))
def test_slopes_steps_and_slips_are_not_taken_for_errors(scenario):
    assert not fitted(simlab.calibrate_robot(simlab.record(scenario)))


@pytest.fixture(scope="module")
def calibration_file(walk, tmp_path_factory):
    file = tmp_path_factory.mktemp("calibration") / "icub.toml"
    simlab.calibrate_robot(with_errors(walk, imu_pitch_deg=3), file)
    return file


def test_a_calibration_is_refused_for_another_robot_and_for_a_second_time(
    walk, calibration_file, tmp_path
):
    other = simlab.record("standing", body="g1", truth="ideal", parameters={"duration": 0.5})
    with pytest.raises(InputError, match="for the robot icub, but the data is from g1, whose legs"):
        simlab.replay(other, calibration=calibration_file)
    moved = tmp_path / "moved.toml"
    moved.write_text(
        calibration_file.read_text().replace("imu_xyz = [\n    ", "imu_xyz = [\n 1.0, #")
    )
    with pytest.raises(InputError, match="whose IMU's pose above the left sole differs"):
        simlab.replay(walk, calibration=moved)
    simlab.export(walk, "h5", tmp_path / "corrected.h5", calibration=calibration_file)
    with pytest.raises(InputError, match="already calibrated"):
        simlab.replay(tmp_path / "corrected.h5", calibration=calibration_file)


def test_another_name_for_the_same_legs_gives_a_warning(walk, calibration_file, tmp_path):
    file = tmp_path / "twin.toml"
    file.write_text(calibration_file.read_text().replace('name = "icub"', 'name = "twin"'))
    with pytest.warns(SimlabWarning, match="valid only if both are the same machine"):
        simlab.load_log(walk, calibration=file)


def test_the_command_takes_several_logs_and_overwrites_no_other_kind_of_file(walk, cli, tmp_path):
    logs = [tmp_path / "first.h5", tmp_path / "second.h5"]
    for log in logs:
        simlab.export(with_errors(walk, imu_pitch_deg=3), "h5", log)
    content = cli.json("calibrate", *logs, "--out", tmp_path / "calibration.toml")
    assert content["calibration"]["imu_mount_rpy_deg"] == pytest.approx([0, 3, 0], abs=0.2)
    assert len(content["logs"]) == 2
    description = tmp_path / "robot.toml"
    description.write_text('urdf = "robot.urdf"\n')
    assert "not overwritten" in cli.refuses("calibrate", logs[0], "--out", description)
    assert "single log" in cli.refuses("calibrate", *logs, "--out", "a.toml", "--walk", "0:2")


@pytest.mark.sweep
def test_the_real_t1_gains_on_the_day_that_was_not_fitted(data, tmp_path):
    log_map, errors = data / "t1/map-truth.toml", []
    days = {
        day: [simlab.load_log(p, log_map) for p in data.glob(f"t1/{day}-*.csv")] for day in "23"
    }
    for fitted_day, judged_day in ("23", "32"):
        simlab.calibrate_robot(days[fitted_day], tmp_path / "t1.toml")
        for log in days[judged_day]:
            log = replace(log, metadata={"facts": {"level_floor": True}})
            score = simlab.replay(log, calibration=tmp_path / "t1.toml")[0]
            errors.append([score.ate["position_m"], score.metrics["facts"]["height_drift_m"]])
    planar_error, height_drift = np.median(errors, axis=0)
    assert 0.05 < planar_error <= 0.14
    assert 0.02 < height_drift <= 0.13
