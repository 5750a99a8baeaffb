"""Loading a motion-tracking policy from its metadata, and the observations that it is given."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from policies import JOINTS, state_at, write_policy
from scipy.spatial.transform import Rotation
from tracking_policies import STANDING_ANGLES, elbow_motion, write_network, write_policy_file

import simlab


@pytest.fixture(scope="module")
def g1():
    return simlab.load_body("g1-29dof")


def observed(body, folder, columns, size, calls=1, state=None, **metadata):
    """Return three of the network's inputs at its last call, recovered from the joint targets."""
    path = write_network(folder, np.eye(size)[columns], **metadata)
    controller = simlab.TrackingPolicy(path).controller(body)
    for call in range(calls):
        command = controller(state or state_at(body, call / 50))
    return (command.positions[[body.joint(name) for name in JOINTS]] - STANDING_ANGLES) / 0.5


def drives(body, path):
    """Return the armature and the torque limits of the driven joints, and the controller's notes."""
    controller = simlab.TrackingPolicy(path).controller(body)
    command, driven = controller(state_at(body, 0)), [body.joint(name) for name in JOINTS]
    return command.armature[driven], command.torque_limits[driven], " ".join(controller.notes)


@pytest.mark.parametrize("clamped", [True, False])
def test_the_reference_advances_with_each_call_and_then_holds_its_last_frame(g1, tmp_path, clamped):
    for calls, elbow in [(1, 0.3), (4, 0.33), (16, 0.45), (20, 0.45)]:
        actual = observed(g1, tmp_path, [0, 1, 4], 6, calls, clamped=clamped)
        assert_allclose(actual, [-0.4, elbow, 0.5], atol=1e-6)


def test_the_frames_of_a_motion_that_ends_at_rest_are_all_counted(g1, tmp_path):
    motion = {name: values[[0, 1, 2, 2, 2, 2]] for name, values in elbow_motion().items()}
    motion["joint_vel"] = 0 * motion["joint_vel"]
    controller = simlab.TrackingPolicy(write_network(tmp_path, motion=motion)).controller(g1)
    assert_allclose(controller.reference.time, np.arange(6) / 50)


def test_the_standard_terms_have_the_values_of_beyondmimic(g1, tmp_path):
    state = state_at(g1, 0)
    R = Rotation.from_euler("ZY", [np.pi / 2, 0.3]).as_matrix()
    imu_velocity = R.T @ [0, 2, 0] + np.cross(R.T @ [0, 0, 1], [0.04525, 0, -0.08339])
    driven = [g1.joint(name) for name in JOINTS]
    # The reference is moved over the origin and turned to face +x, so its rotation is the identity.
    for name, size, columns, expected in [
        ("motion_anchor_pos_b", 3, [0, 1, 2], R.T @ [0, 0, 0.75]),
        ("motion_anchor_ori_b", 6, [0, 1, 2], [R[0, 0], R[1, 0], R[0, 1]]),
        ("motion_anchor_ori_b", 6, [3, 4, 5], [R[1, 1], R[0, 2], R[1, 2]]),
        ("base_lin_vel", 3, [0, 1, 2], imu_velocity),
        ("base_ang_vel", 3, [0, 1, 2], R.T @ [0, 0, 1]),
        ("projected_gravity", 3, [0, 1, 2], R.T @ [0, 0, -1]),
        ("joint_pos", 3, [0, 1, 2], state.joint_positions[driven] - STANDING_ANGLES),
        ("joint_vel", 3, [0, 1, 2], state.joint_velocities[driven]),
        ("actions", 3, [0, 1, 2], [0, 0, 0]),
    ]:
        actual = observed(g1, tmp_path, columns, size, observation_names=name)
        assert_allclose(actual, expected, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("body_names", ["torso_link", None])
def test_the_anchor_error_includes_the_joints_between_base_and_anchor(g1, tmp_path, body_names):
    """Without names, the only link of the reference is the base, whose orientation is the same."""
    motion = elbow_motion()
    motion |= {name: motion[name][:, 1:] for name in ("body_pos_w", "body_quat_w")}
    state = state_at(g1, 0)
    joints = np.zeros(len(g1.joints))
    joints[g1.joint("waist_yaw_joint")] = 0.4
    state = replace(state, base=replace(state.base, rotation=np.eye(3)), joint_positions=joints)
    metadata = {"anchor_body_name": "torso_link", "observation_names": "motion_anchor_ori_b"}
    actual = observed(
        g1, tmp_path, [0, 1, 2], 6, state=state, motion=motion, body_names=body_names, **metadata
    )
    assert_allclose(actual, [np.cos(0.4), np.sin(0.4), -np.sin(0.4)], atol=1e-6)


@pytest.mark.parametrize("key", ["observation_history_lengths", "observation_terms_history_length"])
def test_each_term_has_its_own_history_with_the_oldest_value_first(g1, tmp_path, key):
    metadata = {"observation_names": "base_ang_vel,command", key: "0.000,3.000"}
    assert_allclose(observed(g1, tmp_path, [4, 10, 16], 21, 2, **metadata), [0.3, 0.3, 0.31], 1e-5)


def test_mjlabs_terms_are_clipped_and_then_scaled(g1, tmp_path):
    metadata = {
        "observation_names": "base_ang_vel,command",
        "observation_terms_scale": "0.250,1;2;1;1;10;1",
        "observation_terms_clip": "-inf;inf,-inf;0.400",
    }
    actual = observed(g1, tmp_path, [2, 4, 7], 9, **metadata)
    assert_allclose(actual, [0.25 * np.cos(0.3), 0.6, 4.0], 1e-5)


def test_the_robot_starts_in_the_first_pose_and_on_the_ground(g1, tmp_path):
    start = simlab.TrackingPolicy(write_network(tmp_path)).controller(g1).start
    assert start.joints[g1.joint("left_elbow_joint")] == pytest.approx(0.3)
    assert_allclose(start.rotation, np.eye(3), atol=1e-6)
    standing = simlab.motion.standing_pose(g1, start.joints)
    assert_allclose(start.position, [0, 0, standing.position[2]], atol=1e-6)


def test_a_motion_that_starts_lying_down_rests_on_the_contact_shapes(g1, tmp_path):
    motion = elbow_motion()
    motion["body_pos_w"][:, 1, 2] = 0.2
    motion["body_quat_w"][:, 1] = [np.sqrt(0.5), 0, -np.sqrt(0.5), 0]  # on its back
    start = simlab.TrackingPolicy(write_network(tmp_path, motion=motion)).controller(g1).start
    assert 0.05 < start.position[2] < 0.15


def test_armature_and_torque_limits_follow_from_beyondmimics_gains(g1, tmp_path):
    gains = {"joint_stiffness": "28.501,14.251,28.501", "joint_damping": "1.814,0.907,1.814"}
    path = write_network(tmp_path, action_scale="0.307,0.439,0.439", **gains)
    armature, limits, note = drives(g1, path)
    assert_allclose(armature, [0.00722, 0.00361, 0.00722], 1e-3)
    assert_allclose(limits, [35, 25, 50], 1e-2)
    assert "`rate_hz` is 50" in note and "guess" not in note


def test_other_gains_get_a_guessed_armature_and_the_models_limits(g1, tmp_path):
    armature, limits, note = drives(g1, write_network(tmp_path))
    assert_allclose([armature, limits], [[0.01] * 3, [35, 25, 35]])
    assert "a guess of 0.01 kg·m²" in note and "those of the robot's model" in note


def test_a_policy_file_replaces_the_defaults_and_the_metadata(g1, tmp_path):
    write_network(tmp_path, joint_stiffness="unknown")
    path = write_policy_file(tmp_path, kp=30, armature=0.0, torque_limits=7, rate_hz=100)
    armature, limits, note = drives(g1, path)
    assert_allclose([armature, limits], [[0] * 3, [7] * 3])
    assert not note and simlab.TrackingPolicy(path).controller(g1).rate_hz == 100


def test_a_reference_at_another_rate_than_the_default_gets_a_warning(tmp_path):
    motion = elbow_motion()
    motion["joint_vel"] = 2 * motion["joint_vel"]
    with pytest.warns(simlab.SimlabWarning, match="fit about 100 frames per second"):
        simlab.TrackingPolicy(write_network(tmp_path, motion=motion))


def test_holosomas_format_needs_only_what_its_metadata_lacks(g1, tmp_path):
    motion = elbow_motion()
    motion["ref_pos_xyz"] = motion.pop("body_pos_w")[:, 1]
    motion["ref_quat_xyzw"] = np.tile(Rotation.from_euler("y", 0.1).as_quat(), (16, 1))
    del motion["body_quat_w"]
    absent = "joint_names joint_stiffness joint_damping default_joint_pos action_scale"
    metadata = dict.fromkeys([*absent.split(), "observation_names", "anchor_body_name"])
    metadata |= {"dof_names": str(JOINTS).replace("'", '"'), "kp": "[1, 2, 3]", "kd": "[4, 5, 6]"}
    lacking = "does not state `default_angles`, `action_scale`, `anchor` and `observations`\\."
    with pytest.raises(simlab.InputError, match=lacking):
        simlab.TrackingPolicy(write_network(tmp_path, motion=motion, **metadata))
    keys = {"default_angles": STANDING_ANGLES, "observations": [{"term": "reference_joints"}]}
    with pytest.raises(simlab.InputError, match="add `action_scale` and `anchor`, which"):
        simlab.TrackingPolicy(write_policy_file(tmp_path, **keys))
    policy = simlab.TrackingPolicy(
        write_policy_file(tmp_path, **keys, action_scale=1, anchor="pelvis")
    )
    assert policy.spec.joints == tuple(JOINTS) and policy.spec.kd == (4, 5, 6)
    pitched = Rotation.from_euler("y", 0.1).as_matrix()
    assert_allclose(policy.controller(g1).start.rotation, pitched, atol=1e-6)


def write_deploy_config(folder, **changes):
    action = {"clip": None, "scale": [0.1, 0.2, 0.3], "offset": STANDING_ANGLES, "joint_ids": None}
    config = {
        "joint_ids_map": [2, 0, 1],
        "step_dt": 0.01,
        "stiffness": [10, 20, 30],
        "damping": [1, 2, 3],
        "default_joint_pos": STANDING_ANGLES,
        "actions": {"JointPositionAction": action},
        "observations": {"motion_command": {"clip": None, "scale": [2.0] * 6, "history_length": 1}},
    }
    (folder / "deploy.yaml").write_text(yaml.safe_dump(config | changes))
    write_network(folder)
    sdk_joints = [JOINTS[1], JOINTS[2], JOINTS[0]]
    return write_policy_file(folder, deploy_config="deploy.yaml", sdk_joints=sdk_joints)


def test_a_deploy_config_has_its_gains_in_the_order_of_the_sdk(tmp_path):
    policy = simlab.TrackingPolicy(write_deploy_config(tmp_path))
    spec = policy.spec
    assert (spec.joints, spec.kp, spec.kd) == (tuple(JOINTS), (30, 10, 20), (3, 1, 2))
    assert (spec.rate_hz, spec.action_scale) == (100, (0.1, 0.2, 0.3))
    assert spec.observations[0].scale == (2.0,) * 6
    assert policy.referenced_files.keys() == {"network", "deploy_config"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observations": {"height_scan": {}}}, "does not know the observation term 'height_scan'"),
        ({"joint_ids_map": [0, 1, 5]}, "index 5, but sdk_joints has only 3 entries"),
        ({"actions": {}}, "supports only a JointPositionAction"),
        ({"step_dt": "fast"}, "step_dt: input should be a valid number"),
    ],
)
def test_an_unusable_deploy_config_is_refused(tmp_path, changes, words):
    with pytest.raises(simlab.InputError, match=f"deploy.yaml: .*{words}"):
        simlab.TrackingPolicy(write_deploy_config(tmp_path, **changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"observation_names": "ball_pos,command,height"},
            "observation terms 'ball_pos', 'height'",
        ),
        ({"observation_names": "command,actions"}, "expects 6 numbers, but the terms give 9"),
        ({"joint_damping": "1,x,3"}, "joint_damping holds 'x', which is not a number"),
        ({"joint_damping": "1,2"}, "kd has 2 numbers for 3 joints"),
        ({"joint_stiffness": "0.000,0.000,0.000"}, "does not state `kp` and `kd`"),
        ({"observation_history_lengths": "1,1"}, "has 2 entries for 1 observation terms"),
        ({"observation_history_lengths": "nan"}, "must be a whole number"),
        ({"anchor_body_name": "chest"}, "anchor: unknown link of g1-29dof 'chest'"),
        ({"motion": {}}, "does not state `motion`"),
        ({"motion": elbow_motion(1)}, "the number of frames is unknown"),
        ({"motion": elbow_motion() | {"joint_vel": np.zeros((16, 4))}}, "must have 3 numbers"),
        ({"motion": elbow_motion() | {"body_quat_w": np.zeros((16, 2, 4))}}, "the length 0, not 1"),
        ({"motion": elbow_motion() | {"body_pos_w": np.ones((16, 2, 3)) * 75}}, "above the ground"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_an_unusable_network_gets_an_error_that_names_its_file(g1, tmp_path, changes, words):
    with pytest.raises(simlab.InputError, match=f"policy.onnx: .*{words}"):
        simlab.TrackingPolicy(write_network(tmp_path, **changes)).controller(g1)


def test_walking_policies_and_tracking_policies_are_not_confused(g1, tmp_path):
    policy = simlab.TrackingPolicy(write_network(tmp_path))
    with pytest.raises(simlab.InputError, match=r"policy\.controller\(body\)"):
        simlab.PolicyController(g1, policy, [0, 0, 0, 0])
    with pytest.raises(simlab.InputError, match="command is only for the scenario policy-walking"):
        simlab.TrackingPolicy(write_policy_file(tmp_path, observations=[{"term": "command"}]))
    with pytest.raises(simlab.InputError, match="only for the scenario motion-tracking"):
        simlab.Policy(write_policy(tmp_path, observations=[{"term": "anchor_position_error"}]))
