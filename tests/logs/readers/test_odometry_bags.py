"""Reading of odometry and of its arrival times from bags, which are written with rosbags."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from ros_bags import Bag, first_step
from scipy.spatial.transform import Rotation

import simlab
from simlab.experiments.sources import MappedLog
from simlab.records.measurements import MountedFrame, OdometryStream, slice_stream
from simlab.support.messages import withhold_warnings

TIME = 0.1 + np.arange(15) / 10
DELAY = np.resize([0.08, 0.25, 0.03], len(TIME))
POSES = np.column_stack(
    [TIME, TIME**2, TIME > 1, Rotation.from_rotvec(np.outer(TIME, [0, 0.1, 0.3])).as_quat()]
)
COVARIANCE = np.diag([1.0, 2, 3, 4, 5, 6]) + 0.1
IDENTITY = np.array([0, 0, 0, 0, 0, 0, 1.0])


def make_bag(walk, folder, kind="Odometry", ros=2, frame="base"):
    """Return a bag with an IMU and odometry. Its times of receipt are 1,000 s ahead of its headers."""
    tables = first_step(walk, folder / "log")
    for name in tables:
        tables[name] = tables[name][:: len(tables[name]) // 100]
    bag = Bag(tables, ros)
    for topic in ("/joints", "/left", "/right", "/pose"):
        del bag[topic]

    def message(t, row):
        odometry = replace(bag.odometry(t, row, COVARIANCE), child_frame_id=frame)
        transform = bag.transform(t, "odom", frame, row)
        return {
            "Odometry": odometry,
            "PoseStamped": bag.new("PoseStamped", bag.header(t), bag.pose(row)),
            "PoseWithCovarianceStamped": bag.new(
                "PoseWithCovarianceStamped", bag.header(t), odometry.pose
            ),
            "TransformStamped": transform.transforms[0],
            "TFMessage": transform,
        }[kind]

    bag["/odom"] = [(t + d, message(t, row)) for t, d, row in zip(TIME, DELAY, POSES, strict=True)]
    return bag


def read(bag, imu=None, **keys):
    """Return the odometry of a bag, and the warnings of reading it."""
    sections = {"imu": {"topic": "/imu", **(imu or {})}, "odometry": {"topic": "/odom", **keys}}
    with withhold_warnings() as warnings:
        recording = MappedLog.open(*bag.write(**sections)).read(None, only=list(sections))
    return recording.measurements.odometry, "\n".join(warnings)


KINDS = ["Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped", "TFMessage"]


@pytest.mark.parametrize(("kind", "ros"), sweep(*((kind, ros) for kind in KINDS for ros in (1, 2))))
def test_each_pose_message_is_read_with_its_arrival(kind, ros, turning_walk, tmp_path):
    odometry, warnings = read(make_bag(turning_walk, tmp_path, kind, ros))
    assert_allclose(odometry.time, TIME)
    assert_allclose(odometry.arrival, TIME + DELAY)
    assert_allclose(odometry.position, POSES[:, :3], atol=1e-12)
    assert_allclose(odometry.rotation, Rotation.from_quat(POSES[:, 3:]).as_matrix(), atol=1e-12)
    if kind in ("Odometry", "PoseWithCovarianceStamped"):
        assert_allclose(odometry.covariance[3], COVARIANCE)
    else:
        assert odometry.covariance is None
    assert not warnings


def test_the_delay_is_relative_to_the_imu(turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path)
    bag["/imu"] = [(t + 0.04, message) for t, message in bag["/imu"]]
    bag["/imu"][50] = (bag["/imu"][50][0] + 0.015, bag["/imu"][50][1])
    # A pose that is quicker than the IMU is available as soon as the IMU reaches its timestamp.
    assert_allclose(read(bag)[0].arrival, TIME + (DELAY - 0.04).clip(0))


@pytest.mark.sweep
def test_a_simulator_may_run_at_half_the_speed_of_the_recorders_clock(turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path)
    for topic, rows in bag.items():
        bag[topic] = [(2 * t, message) for t, message in rows]
    assert_allclose(read(bag)[0].arrival, TIME + DELAY)


@pytest.mark.sweep
def test_timestamps_on_the_lidars_own_clock_need_a_time_offset(turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path)
    bag["/odom"] = [
        (t + d, bag.odometry(t + 0.5, row, COVARIANCE))
        for t, d, row in zip(TIME, DELAY, POSES, strict=True)
    ]
    with pytest.raises(simlab.InputError, match=r"0.47 s before its timestamp.*time_offset_s"):
        read(bag)
    assert_allclose(read(bag, time_offset_s=-0.5)[0].arrival, TIME + DELAY)
    assert read(bag, arrival="timestamp")[0].arrival is None
    with pytest.raises(simlab.InputError, match=r"after their timestamps.*different clocks"):
        read(bag, arrival="receipt")


@pytest.mark.sweep
def test_a_chain_on_tf_keeps_its_jump_and_arrives_with_its_last_part(turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path, "TFMessage", frame="footprint")
    for t in np.arange(100) / 50:
        bag["/odom"].append(
            (t + 0.05, bag.transform(t, "footprint", "base", IDENTITY + t * np.eye(7)[2]))
        )
    for t in (0.0, 1.0):
        bag["/odom"].append((t, bag.transform(t, "map", "odom", IDENTITY)))
    odometry, _ = read(bag, frame="base")
    assert_allclose(odometry.arrival, TIME + np.maximum(DELAY, 0.05))
    lift = Rotation.from_quat(POSES[:, 3:]).apply(np.outer(TIME, [0, 0, 1]))
    assert_allclose(odometry.position, POSES[:, :3] + lift, atol=1e-9)


@pytest.mark.sweep
def test_the_messages_frame_is_used_or_reported(turning_walk, tmp_path, icub):
    odometry, warnings = read(make_bag(turning_walk, tmp_path, frame="l_sole"))
    assert odometry.frame.link == icub.link_names[icub.mount("l_sole")[0]] and not warnings
    bag = make_bag(turning_walk, tmp_path, frame="livox")
    odometry, warnings = read(bag)
    assert odometry.frame.link == icub.link_names[0] and "the frame livox, which icub" in warnings
    assert not read(bag, link="base")[1]


@pytest.mark.sweep
def test_an_exported_bag_reads_back_the_same(short_walk, tmp_path, icub):
    frame = MountedFrame(icub.link_names[0], (0.1, 0.0, 0.3), (0.0, 0.2, 0.1))
    rotation = Rotation.from_quat(POSES[:, 3:]).as_matrix()
    covariance = np.tile(COVARIANCE, (len(TIME), 1, 1))
    odometry = OdometryStream(TIME, POSES[:, :3], rotation, covariance, frame, TIME + DELAY)
    imu = slice_stream(short_walk.measurements.imu, slice(200))
    imu = replace(imu, arrival=imu.time + 0.004)
    streams = type(short_walk.measurements)(imu=imu, odometry=odometry)
    simlab.export(replace(short_walk, measurements=streams, truth=None), "ros2", tmp_path / "bag")
    restored = MappedLog.open(tmp_path / "bag", None).read(None).measurements
    assert_allclose(restored.imu.arrival, imu.arrival)
    for name in ("time", "arrival", "position", "rotation", "covariance"):
        assert_allclose(getattr(restored.odometry, name), getattr(odometry, name), atol=1e-9)
    assert_allclose(
        restored.odometry.frame.xyz + restored.odometry.frame.rpy, frame.xyz + frame.rpy, atol=1e-12
    )


@pytest.mark.parametrize(
    ("topic", "section"),
    [("/lio/pose", "odometry"), *sweep(("/ground_truth/odom", "truth"), ("/pose", "truth"))],
)
def test_a_draft_says_what_it_takes_a_pose_topic_for(topic, section, turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path)
    bag[topic] = bag.pop("/odom")
    path, _ = bag.write()
    with pytest.raises(simlab.InputError, match=rf"takes {topic} for .* from \[{section}\]"):
        MappedLog.open(path, None)
    draft = MappedLog.open(path, path / "map.draft.toml").log_map
    assert list(draft.sections) == ["imu", section] and draft.sections[section].topic == topic


@pytest.mark.sweep
def test_an_odometry_topic_may_still_serve_as_ground_truth(turning_walk, tmp_path):
    bag = make_bag(turning_walk, tmp_path)
    bag["/odom"] = [(t, message) for t, (_, message) in zip(TIME, bag["/odom"], strict=True)]
    path, log_map = bag.write(truth={"topic": "/odom"})
    with withhold_warnings():
        recording = MappedLog.open(path, log_map).read(None, only=["imu", "truth"])
    assert_allclose(recording.truth.base.position[0], POSES[0, :3])
