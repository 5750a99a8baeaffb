"""The checks of odometry name its mistakes, and advise nothing for odometry that drifts and jumps."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import sweep
from made_up_odometry import copy_agile_log_with_odometry, make_odometry
from scipy.spatial.transform import Rotation
from tabled import quietly, said

import simlab
from simlab.bodies.mounted_frames import attach_to_moving_link
from simlab.experiments.sources import open_source
from simlab.logs.checks.log_checks import diagnose_log
from simlab.logs.checks.odometry_summary import describe_odometry
from simlab.records.measurements import MountedFrame, OdometryStream, slice_stream

OPTICAL_AXES = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True).as_matrix()


@pytest.fixture(scope="module")
def odometry(turning_walk):
    return make_stream(turning_walk)


def make_stream(recording):
    """Return odometry with 1 cm of noise, a drift of 1 cm/s and a jump of 0.5 m."""
    truth = recording.truth
    made = make_odometry(truth.time, truth.base.position, Rotation.from_matrix(truth.base.rotation))
    position = made.position + np.outer(made.time, [0.0, 0.01, 0.0])
    rotation = Rotation.from_quat(made.quaternion_xyzw).as_matrix()
    frame = attach_to_moving_link(recording.body, MountedFrame())
    return OdometryStream(made.time, position, rotation, None, frame, made.arrival)


def messages(recording, odometry):
    streams = replace(recording.measurements, odometry=odometry)
    return [
        each.message for each in diagnose_log(replace(recording, measurements=streams, truth=None))
    ]


def plant(mistake, odometry):
    position, rotation = odometry.position, odometry.rotation
    inverse = rotation.transpose(0, 2, 1)
    wxyz = np.roll(Rotation.from_matrix(rotation).as_quat(), 1, axis=1)
    changes = {
        "millimetres": {"position": 1000 * position},
        "order": {"rotation": Rotation.from_quat(wxyz).as_matrix()},
        "inverted": {"rotation": inverse, "position": -np.einsum("tij,tj->ti", inverse, position)},
        "camera axes": {"rotation": rotation @ OPTICAL_AXES},
        "frozen": {"rotation": np.tile(rotation[0], (len(rotation), 1, 1))},
    }
    return replace(odometry, **changes[mistake])


def test_odometry_that_drifts_and_jumps_gets_no_advice(turning_walk, odometry):
    assert not messages(turning_walk, odometry)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ("millimetres", "The positions under [odometry] are 1000 times"),
        *sweep(
            ("order", "Map it as quaternion_wxyz under [odometry]"),
            ("inverted", "The transform is inverted"),
            ("camera axes", "set marker_rpy_deg to about [-90.0, 0.0, -90.0]"),
            ("frozen", "No correction that simlab tried explains this"),
        ),
    ],
)
def test_a_mistake_gets_its_own_advice(mistake, advice, turning_walk, odometry):
    (message,) = messages(turning_walk, plant(mistake, odometry))
    assert advice in message


@pytest.mark.sweep
@pytest.mark.parametrize("late_s", [0.2, -0.6, 2.3])
def test_a_time_offset_is_measured(late_s, turning_walk, odometry):
    (message,) = messages(turning_walk, replace(odometry, time=odometry.time + late_s))
    advised = float(message.split("Add ")[1].removesuffix(" to time_offset_s under [odometry]."))
    assert advised == pytest.approx(-late_s, abs=0.02)


@pytest.mark.sweep
def test_the_pose_of_the_imu_is_recognised():
    sensors = {"base": "lidar-odometry", "odometry": {"frame": "imu"}}
    walk = simlab.record("walking", sensors=sensors, parameters={"distance": 0.6, "turn_deg": 60})
    odometry = walk.measurements.odometry
    assert not messages(walk, odometry)
    (message,) = messages(walk, replace(odometry, frame=MountedFrame()))
    assert 'Set link = "imu"' in message


@pytest.mark.sweep
def test_a_mistake_is_found_although_the_robot_stands_at_first(data):
    walk = quietly(open_source, data / "icub" / "walking.mat", data / "icub" / "map.toml", "icub")
    odometry = make_stream(walk)
    assert not [message for message in messages(walk, odometry) if "[odometry]" in message]
    assert "are 1000 times" in str(messages(walk, plant("millimetres", odometry)))


def test_the_summary_counts_dropouts_outliers_and_jumps(odometry):
    position = odometry.position.copy()
    position[10] += 0.4
    kept = np.r_[:50, 60 : len(position)]
    text = describe_odometry(slice_stream(replace(odometry, position=position), kept))
    assert "at 10 Hz, with a median delay of 100 ms" in text
    jump_s = odometry.time[len(position) // 2]
    assert (
        f"1 dropout (at t = 4.90 s), 1 outlier (at t = 1.00 s) and 1 jump (at t = {jump_s:.2f} s)"
        in text
    )
    early = replace(slice_stream(odometry, slice(30)), arrival=None)
    assert describe_odometry(early).endswith("receive each pose without delay.")


@pytest.mark.sweep
def test_odometry_halves_the_position_error_of_a_run(data, tmp_path):
    log, log_map = copy_agile_log_with_odometry(data / "agile" / "run.mat", tmp_path)
    aided = quietly(simlab.replay, log, "invariant-kio-odometry", map=log_map)
    unaided = quietly(simlab.replay, log, map=log_map)
    assert aided[0].ate["position_m"] < 0.11 < unaided[0].ate["position_m"]
    (summary,) = [message for message in aided.warnings if "[odometry]" in message]
    assert "median delay of 100 ms" in summary and "1 jump" in summary
    assert "add -e invariant-kio-odometry" in said(unaided)
