"""Reading of bags as robots record them. The bags are written with rosbags, not with simlab."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import yaml
from conftest import sweep
from numpy.testing import assert_allclose
from ros_bags import MAP, Bag, first_step
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation
from tabled import quietly, said

import simlab
from simlab.experiments.sources import open_source
from simlab.logs.log_map import LogMap
from simlab.logs.readers import bags
from simlab.logs.readers.sections import read_section


@pytest.fixture(autouse=True)
def topics_are_listed_once(monkeypatch):
    """Cache each bag's topics, because a replay asks for them often and opening a bag is slow."""
    monkeypatch.setattr(bags, "list_topics", cache(bags.list_topics))


@pytest.fixture
def tables(turning_walk, tmp_path):
    return first_step(turning_walk, tmp_path / "log")


@pytest.fixture(scope="module")
def clean(turning_walk, tmp_path_factory):
    return first_step(turning_walk, tmp_path_factory.mktemp("clean")).replay()[0].ate


@pytest.fixture
def bag(tables):
    return Bag(tables)


@pytest.mark.parametrize("ros", [1, *sweep(2)])
def test_a_bag_whose_timestamps_start_at_zero_is_read(tables, clean, ros):
    result = Bag(tables, ros).replay()
    assert not result.warnings and result[0].ate == pytest.approx(clean, rel=1e-5)


def test_receipt_times_replace_missing_timestamps(bag, clean):
    for rows in bag.values():
        for _, message in rows:
            message.header = bag.header(0)
    result = bag.replay()
    assert "times of their receipt" in said(result)
    assert result[0].ate == pytest.approx(clean, rel=1e-5)


def test_joints_from_two_publishers_are_merged(bag, clean):
    names = bag.tables.joints
    bag["/joints"] = [
        (t, bag.joints(t, names[part], message.position[part], message.velocity[part]))
        for t, message in bag["/joints"]
        for part in (np.s_[6:], np.s_[:6])
    ]
    result = bag.replay()
    assert not result.warnings and result[0].ate == pytest.approx(clean, rel=1e-5)


@pytest.mark.parametrize("velocity", [np.full(12, np.nan), *sweep(np.zeros(0), np.zeros(12))])
def test_missing_joint_velocities_are_derived(bag, velocity):
    for _, message in bag["/joints"]:
        message.velocity = velocity
    del bag.tables.map["encoders"]["velocity"]
    result = bag.replay()
    assert len(result.warnings) == bool(len(velocity))
    assert result[0].ate == pytest.approx(bag.tables.replay()[0].ate, rel=1e-5)


def test_joints_with_other_names_are_listed_and_can_be_renamed(bag, clean):
    for _, message in bag["/joints"]:
        message.name = [*message.name[:-1], "ankle_6"]
    with pytest.raises(simlab.InputError, match=r"body's l_ankle_roll\. The bag's .*ankle_6"):
        bag.replay()
    result = bag.replay(encoders={"topic": "/joints", "rename": {"ankle_6": "l_ankle_roll"}})
    assert result[0].ate == pytest.approx(clean, rel=1e-5)


def test_a_twist_of_zeros_is_treated_as_missing(bag, clean):
    bag.put("/pose", "truth", lambda t, row: bag.odometry(t, row, np.zeros(36)))
    result = bag.replay()
    assert "zero although it moves" in said(result)
    assert result[0].ate == pytest.approx(clean, rel=1e-5)


@pytest.fixture
def brief(tables):
    """Return an empty bag, in which `put` writes five messages to a topic."""
    for name in tables:
        tables[name] = tables[name][:5]
    (bag := Bag(tables)).clear()
    return bag


def truth_in(bag, **section):
    mapping = LogMap.model_validate({"truth": section})
    return read_section(bag.write()[0], mapping, "truth", "map.toml: truth")


FACING_Y = [0, 0, np.sqrt(0.5), np.sqrt(0.5)]


def test_a_twist_is_rotated_from_the_moving_frame_into_the_world(brief):
    pose, twist = [0, 0, 1, *FACING_Y], ((2, 0, 0), (0, 3, 0))
    brief.put("/odom", "truth", lambda t, _: brief.odometry(t, pose, np.zeros(36), twist))
    truth = truth_in(brief, topic="/odom").values
    assert_allclose(truth["velocity"], [[0, 2, 0]] * 5, atol=1e-12)
    assert_allclose(truth["angular_velocity"], [[-3, 0, 0]] * 5, atol=1e-12)


def test_a_world_frame_may_be_on_another_branch_of_the_transforms(brief):
    """The room's x is the map's y, and the base is 2 m from the room's origin along it."""
    brief.put("/tf", "truth", lambda t, _: brief.transform(t, "map", "base", [1, 2, 0, 0, 0, 0, 1]))
    brief["/tf_static"] = [(0, brief.transform(0, "map", "room", [1, 0, 0, *FACING_Y]))]
    truth = truth_in(brief, topic="/tf", frame="base", world_frame="room")
    assert_allclose(truth.values["position"], [[2, 0, 0]] * 5, atol=1e-12)
    assert_allclose(truth.rotations()[0, 0], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]], atol=1e-12)


def test_a_field_marked_as_absent_can_come_from_another_topic(bag, clean):
    bag["/gyro"] = bag["/imu"]
    bag.put("/imu", "imu", lambda t, row: bag.imu(t, row[:3], np.zeros(3)))
    for _, message in bag["/imu"]:
        message.angular_velocity_covariance[0] = -1
    with pytest.raises(simlab.InputError, match="marks its angular_velocity as absent"):
        bag.replay()
    result = bag.replay(imu={"accelerometer": {"topic": "/imu"}, "gyroscope": {"topic": "/gyro"}})
    assert result[0].ate == pytest.approx(clean, rel=1e-5)


@pytest.mark.sweep
def test_ground_truth_is_composed_from_a_chain_of_transforms(bag, clean):
    bag.tables.move_markers((0, 0, 90), (0.1, 0, 0))
    bag.put("/tf", "truth", lambda t, row: bag.transform(t, "world", "markers", row))
    base = [0, 0.1, 0, *Rotation.from_euler("z", -90, degrees=True).as_quat()]
    bag["/tf_static"] = [(0, bag.transform(0, "markers", "root", base))]
    result = bag.replay(truth={"topic": "/tf", "frame": "root"})
    assert not result.warnings and result[0].ate == pytest.approx(clean, rel=1e-5)
    with pytest.raises(simlab.InputError, match=r"unknown frame 'pelvis'.*root"):
        bag.replay(truth={"topic": "/tf", "frame": "pelvis"})


@pytest.mark.sweep
def test_a_custom_message_is_read_by_its_fields(bag):
    definitions = {
        "Motor": "float64 q",
        "Inertial": "float64[3] gyroscope\nfloat64[3] accelerometer",
        "LowState": "uint32 tick\nInertial imu_state\nMotor[14] motor_state",
    }
    for name, text in definitions.items():
        bag.store.register(get_types_from_msg(text, f"robot/msg/{name}"))
    bag["/low"] = []
    for (t, *imu), (_, *joints) in zip(bag.tables["imu"], bag.tables["encoders"], strict=True):
        inertial = bag.new("Inertial", np.array(imu[3:]), np.array(imu[:3]))
        motors = [bag.new("Motor", q) for q in joints[:14]]
        bag["/low"].append((t, bag.new("LowState", round(1000 * t), inertial, motors)))
    with pytest.raises(simlab.InputError, match=r"LowState, not Imu.*motor_state\[0:14\]\.q"):
        bag.replay(imu={"topic": "/low"})
    low = {"topic": "/low", "time": {"field": "tick", "unit": "ms"}}
    imu = {
        "gyroscope": {"field": "imu_state.gyroscope", "unit": "rad/s"},
        "accelerometer": {"field": "imu_state.accelerometer", "unit": "m/s^2"},
    }
    joints = {
        "joints": bag.tables.joints,
        "position": {"field": "motor_state[0:12].q", "unit": "rad"},
    }
    path, mapping = bag.write(imu=low | imu, encoders=low | joints)
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as storage, storage:
        storage.execute("DELETE FROM message_definitions")  # as Humble writes it
    with pytest.raises(simlab.InputError, match=r"as robot/msg/LowState\.msg"):
        open_source(path, mapping, None)
    (path / "robot" / "msg").mkdir(parents=True)
    for name, text in definitions.items():
        (path / "robot" / "msg" / f"{name}.msg").write_text(text)
    streams = open_source(path, mapping, None).measurements
    assert_allclose(streams.imu.gyroscope, bag.tables["imu"][:, 4:])
    assert_allclose(streams.encoders.position, bag.tables["encoders"][:, 1:13])


def test_a_bags_draft_log_map_needs_only_the_body(bag, cli, clean):
    path, _ = bag.write()
    assert "/joints (JointState)" in cli.refuses("replay", path)
    result = cli.json("replay", path, "--map", path / "map.draft.toml", "--body", "icub")
    assert result["results"][0]["ate"] == pytest.approx(clean, rel=1e-5)


def test_score_reads_both_trajectories_and_the_covariance_from_a_bag(bag):
    translation, covariance = np.array([0.02, 0, 0, 0, 0, 0, 0]), np.diag([1e-4, *[1] * 5])
    bag.put("/odom", "truth", lambda t, row: bag.odometry(t, row + translation, covariance))
    path, mapping = bag.write(estimate={"topic": "/odom"})
    (score,) = simlab.score(path, path, map=mapping)
    assert score.ate["position_m"] == pytest.approx(0.02) and score.ate.get("velocity_mps") is None
    assert score.consistency.anees == pytest.approx(4 / 6)
    with pytest.raises(simlab.InputError, match=r"give --map.*/pose \(PoseStamped\)"):
        simlab.score(path, path)


def test_an_exported_bag_has_metadata_that_humble_reads(tmp_path, short_walk):
    """Up to version 8 a topic's quality of service is one string, and Humble takes no list."""
    simlab.export(short_walk, "ros2", tmp_path / "bag")
    (about,) = yaml.safe_load((tmp_path / "bag" / "metadata.yaml").read_text()).values()
    topics = [each["topic_metadata"] for each in about["topics_with_message_count"]]
    assert about["version"] <= 8 and all(isinstance(t["offered_qos_profiles"], str) for t in topics)


@pytest.mark.parametrize("by", ["topic", *sweep("channel", "field")])
def test_an_odometry_twist_is_rotated_however_it_is_mapped(bag, tables, by):
    def message(t, row):
        in_base = Rotation.from_quat(row[3:]).inv().apply([1.0, 2.0, 3.0])
        return bag.odometry(t, row, np.zeros(36), (in_base, (0, 0, 0)))

    bag.put("/pose", "truth", message)
    keys = ("position", "quaternion_xyzw", "velocity")
    truth = {"topic": "/pose"} if by == "topic" else {key: {"topic": "/pose"} for key in keys}
    if by == "field":
        truth["velocity"] |= {"field": "twist.twist.linear", "unit": "m/s"}
    velocity = quietly(open_source, *bag.write(truth=truth), None).truth.base.velocity
    assert_allclose(velocity, np.tile([1, 2, 3], (len(velocity), 1)), atol=1e-9)


def read_imu_with_invalid_orientations(bag, rows, fault):
    """Give each Imu message an attitude, spoil that of `rows`, and read the IMU's section."""
    for topic in set(bag) - {"/imu"}:
        del bag[topic]
    del bag["/imu"][40:]
    for row, (_, message) in enumerate(bag["/imu"]):
        scale = {"zero": 0.0, "not unit": 0.5, "absent": 1.0}[fault] if row in rows else 1.0
        message.orientation = bag.new("Quaternion", 0.6 * scale, 0.0, 0.0, 0.8 * scale)
        message.orientation_covariance[0] = -1 if row in rows and fault == "absent" else 0
    path, _ = bag.write()
    return read_section(path, LogMap.model_validate(MAP), "imu", "map.toml: imu")


@pytest.mark.parametrize("fault", ["zero", "absent", "not unit"])
@pytest.mark.parametrize("row", [0, 17])
def test_one_invalid_orientation_drops_only_its_message(bag, fault, row):
    with pytest.warns(simlab.SimlabWarning, match=f"message {row + 1}: .* dropped 1 row of 40"):
        raw = read_imu_with_invalid_orientations(bag, [row], fault)
    assert_allclose(raw.values["quaternion_xyzw"], [[0.6, 0, 0, 0.8]] * 39)


def test_many_invalid_orientations_drop_the_attitude_with_a_warning(bag):
    with pytest.warns(simlab.SimlabWarning, match="message 11: the orientation .* 75% of the mes"):
        raw = read_imu_with_invalid_orientations(bag, range(10, 40), "absent")
    assert set(raw.values) == {"gyroscope", "accelerometer"} and len(raw.time) == 40
