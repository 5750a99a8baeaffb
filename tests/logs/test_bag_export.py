"""The frames and topics of an exported bag, as a ROS node would see them."""

from collections import defaultdict
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

import simlab
from simlab.experiments.sources import MappedLog
from simlab.logs.preprocessing import crop_recording
from simlab.records.measurements import CommandStream, ImuStream, WristWrenchStream


def first_instants(recording):
    """Return the first 0.1 s of a recording, because bags are slow to write and to read."""
    truth = recording.truth
    return replace(crop_recording(recording, 0, 0.1), truth=truth.at(truth.time[truth.time <= 0.1]))


@pytest.fixture
def robot(short_walk):
    """Return a robot's recording with made-up values for the streams that its profile lacks."""
    recording = first_instants(short_walk)
    encoders = recording.measurements.encoders
    time, random = encoders.time, np.random.default_rng(0)
    streams = replace(
        recording.measurements,
        encoders=replace(encoders, target=encoders.position + 0.1),
        commands=CommandStream(time, random.normal(size=(len(time), 3))),
        foot_imus=ImuStream(time, *random.normal(size=(2, len(time), 2, 3))),
        wrists=WristWrenchStream(time, random.normal(size=(len(time), 2, 6))),
    )
    return replace(recording, measurements=streams)


@pytest.fixture
def human():
    return first_instants(simlab.record("human-stride", sensors="suit", parameters={"duration": 2}))


def read_messages(folder):
    messages = defaultdict(list)
    with AnyReader([folder]) as bag:
        for connection, _, data in bag.messages():
            messages[connection.topic].append(bag.deserialize(data, connection.msgtype))
    return messages


def look_up(messages, frame):
    """Return the root of a frame's tree, and the frame's first 4×4 pose in that root."""
    first, parents = {}, {}
    for message in messages["/tf_static"] + messages["/tf"]:
        for each in message.transforms:
            parent = each.header.frame_id
            assert parents.setdefault(each.child_frame_id, parent) == parent
            first.setdefault(each.child_frame_id, each.transform)
    pose = np.eye(4)
    while frame in parents:
        shift, turn, step = first[frame].translation, first[frame].rotation, np.eye(4)
        step[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
        step[:3, 3] = shift.x, shift.y, shift.z
        frame, pose = parents[frame], step @ pose
    return frame, pose


# The log checks assume a longer recording than this one.
@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
@pytest.mark.parametrize("name", ["robot", *sweep("human")])
def test_every_frame_can_be_looked_up(tmp_path, request, name):
    recording = request.getfixturevalue(name)
    simlab.export(recording, "ros2", tmp_path / "bag")
    messages = read_messages(tmp_path / "bag")
    urdf = ElementTree.parse(tmp_path / "bag/body.urdf")
    links = {link.get("name") for link in urdf.iter("link")}
    firsts = [each[0] for topic, each in messages.items() if not topic.startswith("/tf")]
    frames = {message.header.frame_id for message in firsts}
    frames |= {message.child_frame_id for message in firsts if hasattr(message, "child_frame_id")}
    assert frames - links <= {"world", "left_hand", "right_hand"}
    body, truth = recording.body, recording.truth
    assert {look_up(messages, frame)[0] for frame in frames | links} == {body.description.base}

    encoders = recording.measurements.encoders
    joints = encoders.position if encoders else truth.joint_positions
    for frame in frames - {"world"}:
        expected = truth.base[:1].carry(body.kinematics([frame], joints[:1])[:, 0])[0]
        pose = np.linalg.inv(look_up(messages, "world")[1]) @ look_up(messages, frame)[1]
        assert_allclose(pose[:3, 3], expected.position, atol=1e-9)
        assert_allclose(pose[:3, :3], expected.rotation, atol=1e-9)


def test_each_sensor_names_its_own_frame_and_static_transforms_are_latched(tmp_path, robot):
    simlab.export(robot, "ros2", tmp_path / "bag")
    messages = read_messages(tmp_path / "bag")
    roles = {"/imu": "imu", "/left_foot/wrench": "left_sole", "/right_foot/imu": "right_sole"}
    for topic, role in (roles | {"/right_hand/wrench": "right_hand"}).items():
        assert robot.body.frame(messages[topic][0].header.frame_id) == robot.body.frame(role)
    (about,) = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text()).values()
    topics = [each["topic_metadata"] for each in about["topics_with_message_count"]]
    (static,) = (each for each in topics if each["name"] == "/tf_static")
    transient_local = 1
    assert yaml.safe_load(static["offered_qos_profiles"])[0]["durability"] == transient_local


@pytest.mark.sweep
def test_joint_targets_and_commands_are_read_back(tmp_path, robot):
    simlab.export(robot, "ros2", tmp_path / "bag")
    read, written = (
        MappedLog.open(tmp_path / "bag", None).read(None).measurements,
        robot.measurements,
    )
    for channel in ("position", "velocity", "torque", "target"):
        assert_array_equal(getattr(read.encoders, channel), getattr(written.encoders, channel))
    assert_array_equal(read.commands.command, written.commands.command)
