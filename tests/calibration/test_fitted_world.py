"""Check the world that is made from a robot's calibration, and its comparison with the logs."""

import json
import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.bodies.calibration import RobotCalibration
from simlab.calibration.robot import world_comparison
from simlab.calibration.robot.walked_path import WalkedPath, turn_of_arc_deg
from simlab.calibration.robot.world import FILTERS, fitted_world, fitted_world_to_toml
from simlab.calibration.robot.world_comparison import compare_world_with_logs
from simlab.calibration.robot.world_result import ComparedWalks, WorldComparison
from simlab.errors import InputError, SimlabWarning, UnreachableError
from simlab.experiments.request import SimulationRequest
from simlab.formats.recording import save_recording
from simlab.harness.contact_detection import usable_detector_names
from simlab.lie import angles
from simlab.records.truth import PartialTruth

CALIBRATION = RobotCalibration(1.15, (0.0, 2.0, 0.0), {"l_knee": 1.0})
STANDING = {"truth": "ideal", "parameters": {"duration": 0.5}}


def as_log(recording, ground_truth="full", **facts):
    """Remove what a real log would not have from a simulated recording."""
    base, track = recording.truth.base, None
    if ground_truth == "planar":
        yaw = np.unwrap(angles.to_rpy(base.rotation)[:, 2])
        track = PartialTruth(recording.truth.time, base.position[:, :2], yaw, np.zeros(3))
    truth = recording.truth if ground_truth == "full" else None
    return replace(recording, truth=truth, track=track, sensors=None, metadata={"facts": facts})


@pytest.mark.parametrize(
    ("sensors", "detector"),
    [
        ({"base": "icub"}, "wrenches"),
        ({"base": "proprioceptive"}, "torques"),
        ({"base": "icub", "feet": {"enabled": False}}, "kinematics"),
    ],
)
def test_the_world_file_has_the_calibration_and_the_sensors_of_the_logs(
    tmp_path, sensors, detector
):
    rates = {"imu": {"rate_hz": 397}, "encoders": {"rate_hz": 250}}
    log = as_log(simlab.record("standing", sensors=sensors | rates, **STANDING))
    path = tmp_path / "world.toml"
    path.write_text(fitted_world_to_toml(CALIBRATION, [log]))

    request = SimulationRequest.from_arguments("standing", realistic=path)
    conditions = request.conditions_in(request.plan_scene())
    assert conditions.calibration == CALIBRATION
    assert conditions.imu_mount_deg == 0 and conditions.sole_deflection_deg > 0
    assert (request.sensors.imu.rate_hz, request.sensors.encoders.rate_hz) == (400, 250)
    simulated = simlab.record("standing", realistic=path, **STANDING)
    assert usable_detector_names(simulated.measurements)[0] == detector


def test_the_imus_mounting_stays_random_if_it_was_not_fitted(short_walk):
    text = fitted_world_to_toml(RobotCalibration(stride_scale=1.1), [short_walk])
    assert "imu_mount_deg" not in tomllib.loads(text)["options"]


@pytest.mark.parametrize("turn_deg", [40, 180, 300])
def test_the_length_and_the_turn_of_an_arc_are_recovered_despite_sway(turn_deg):
    time = np.linspace(0, 40, 4001)
    heading = np.radians(turn_deg) * time / 40
    radius = 10 / np.radians(turn_deg) + 0.03 * np.sin(2 * np.pi * time)
    position = radius[:, None] * np.column_stack([np.sin(heading), -np.cos(heading)])
    path = WalkedPath.from_positions(time, position, chord_m=0.6)
    assert path.distance_m == pytest.approx(10, rel=0.01)
    arc = 10 / np.radians(turn_deg) * np.exp(1j * heading)  # This is the path without its sway.
    assert path.radius_m == pytest.approx(arc.std(), rel=0.01)
    assert turn_of_arc_deg(10, arc.std()) == pytest.approx(turn_deg, abs=1)
    assert path.until(5).duration_s == pytest.approx(20, abs=0.3)


def test_a_filter_that_diverges_has_no_number_in_the_table_or_the_json():
    def walks(error):
        return ComparedWalks(1, 5.0, 1.0, 10.0, "torques", {"ocekf": {"position_m": error}})

    result = WorldComparison("walking", {}, "planar", walks(0.2), walks(math.inf))
    assert repr(result).splitlines()[2].split() == ["ocekf", "position", "diverged", "0.200", "-"]
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert values["simulated"]["errors"] == {"ocekf": {"position_m": None}}


def test_logs_without_a_real_error_or_without_a_walk_are_not_compared(turning_walk):
    with pytest.warns(SimlabWarning, match="no ground truth and no stated facts"):
        assert compare_world_with_logs(True, [as_log(turning_walk, None)]) is None
    with pytest.warns(SimlabWarning, match="the robot does not walk in them"):
        assert compare_world_with_logs(True, [simlab.record("standing", **STANDING)]) is None


def test_a_failed_simulation_is_a_warning_but_an_invalid_parameter_is_an_error(
    turning_walk, monkeypatch
):
    with pytest.raises(InputError, match="unknown parameter 'sped'"):
        compare_world_with_logs(True, [turning_walk], parameters={"sped": 1})

    def fail(*_):
        raise UnreachableError("no gait was found.")

    monkeypatch.setattr(world_comparison, "simulate_experiment", fail)
    with pytest.warns(SimlabWarning, match="the simulation failed: no gait was found"):
        assert compare_world_with_logs(True, [turning_walk]) is None


@pytest.fixture(scope="module")
def miscalibrated_walk():
    world = {"options": {"stride_scale": 1.15}}
    return simlab.record("walking", parameters={"distance": 1.0}, realistic=world, seed=1)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("ground_truth", "facts", "error", "expected_m"),
    [
        # The legs measure 1 / 1.15 of the 1 m, which leaves an error that grows to 0.13 m.
        ("full", {}, "position_m", 0.13 / np.sqrt(3)),
        ("planar", {}, "position_m", 0.13 / np.sqrt(12)),
        (None, {"distance_m": 1.0, "level_floor": True}, "distance_error_m", 0.13),
    ],
)
def test_the_world_of_a_simulated_robot_predicts_its_errors(
    miscalibrated_walk, ground_truth, facts, error, expected_m
):
    log = as_log(miscalibrated_walk, ground_truth, **facts)
    result = compare_world_with_logs(fitted_world(RobotCalibration(1.15), [log]), [log])
    replayed = simlab.replay(log, list(FILTERS), tuning="hardware")
    assert result.ground_truth == ground_truth
    for name in FILTERS:
        real, simulated = result.real.errors[name], result.simulated.errors[name]
        assert real.keys() == simulated.keys()
        assert real[error] == replayed[name].metrics["facts" if facts else "ate"][error]
        assert real[error] == pytest.approx(expected_m, rel=0.3)
        assert simulated[error] == pytest.approx(real[error], rel=0.3)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:the real errors beside")
@pytest.mark.parametrize("distance", [0.5, 2.0])
def test_the_longer_walk_is_cut_to_the_distance_of_the_other(miscalibrated_walk, distance):
    log = as_log(miscalibrated_walk, "planar")
    world = fitted_world(RobotCalibration(1.15), [log])
    result = compare_world_with_logs(world, [log], "walking", {"distance": distance})
    for side in (result.real, result.simulated):
        assert side.distance_m == pytest.approx(min(distance, 1), rel=0.1)
        expected_m = 0.13 * min(distance, 1) / np.sqrt(12)
        assert side.errors["invariant-kio"]["position_m"] == pytest.approx(expected_m, rel=0.35)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scenario", "walking"], "needs --world-out"),
        (["--world-out", "world.txt"], "a realistic world is a TOML file"),
        (["--world-out", "./robot.toml"], "need different files"),
        (["--world-out", "map.toml"], "it is not overwritten"),
        (["--world-out", "world.toml", "--scenario", "policy-walking"], "--set policy=FILE"),
        (["--world-out", "world.toml", "--set", "sped=1"], "unknown parameter 'sped'"),
    ],
)
def test_bad_options_are_refused_before_the_logs_are_read(
    cli, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.toml").write_text("body = 'icub'")
    assert message in cli.refuses("calibrate", "a.csv", "b.csv", "--out", "robot.toml", *options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["body = 'icub'"]


@pytest.mark.sweep
def test_the_command_writes_a_world_that_predicts_the_errors_of_the_log(
    cli, tmp_path, miscalibrated_walk
):
    log, world = tmp_path / "walk.h5", tmp_path / "world.toml"
    save_recording(miscalibrated_walk, log)
    command = ["calibrate", log, "--out", tmp_path / "robot.toml", "--world-out", world]

    result = cli.json(*command)
    options = tomllib.loads(world.read_text())["options"]
    assert options.items() >= result["calibration"].items()
    assert options["stride_scale"] == pytest.approx(1.15, abs=0.02)
    assert result["world_file"] == str(world)
    real, simulated = (result["world"][side]["errors"] for side in ("real", "simulated"))
    for name in FILTERS:
        assert simulated[name]["position_m"] == pytest.approx(real[name]["position_m"], rel=0.3)

    # The command may replace its own file, and writes it even if the robot falls in the simulation.
    text = world.read_text()
    world.write_text(text + "# This line is from an earlier run.\n")
    status, out, err = cli(*command, "--set", "ground_sink_mm=20")
    assert status == 0 and "the simulation failed" in err and f"Wrote {world}" in out
    assert world.read_text() == text
