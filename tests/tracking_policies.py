"""Build made-up motion-tracking policies, and write the policy files of the public ones."""

import tomllib

import numpy as np
import onnx
import tomli_w
from onnx import TensorProto, helper, numpy_helper
from policies import JOINTS

PUBLIC_POLICIES = ("spinkick-g1", "holosoma-dance", "rl-lab-tracking")
STANDING_ANGLES = [-0.4, 0.3, -0.4]
METADATA = {
    "joint_names": ",".join(JOINTS),
    "joint_stiffness": "600.000,40.000,600.000",
    "joint_damping": "8.000,1.000,8.000",
    "default_joint_pos": "-0.400,0.300,-0.400",
    "action_scale": "0.5",
    "command_names": "motion",
    "observation_names": "command",
    "anchor_body_name": "pelvis",
    "body_names": "left_knee_link,pelvis",
}


def elbow_motion(frames=16):
    """Return the arrays of a G1 that stands, faces +y away from the origin, and bends its elbow."""
    joint_pos = np.tile(STANDING_ANGLES, (frames, 1))
    joint_pos[:, 1] += np.arange(frames) / 100
    facing_y = [np.sqrt(0.5), 0, 0, np.sqrt(0.5)]
    return {
        "joint_pos": joint_pos,
        "joint_vel": np.tile([0, 0.5, 0], (frames, 1)),
        "body_pos_w": np.tile([[9, 9, 9], [3, 4, 0.75]], (frames, 1, 1)),
        "body_quat_w": np.tile([[1, 0, 0, 0], facing_y], (frames, 1, 1)),
    }


def write_network(folder, weights=None, motion=None, clamped=True, **metadata):
    """Write a network in BeyondMimic's format, whose action is `weights` times the observation.

    By default, the action is zero. Metadata whose value is None is left out. With an empty `motion`,
    the network has neither a frame index nor a reference.
    """
    weights = np.zeros((3, 6)) if weights is None else weights
    motion = elbow_motion() if motion is None else motion
    tensors = {"W": np.float32(weights).T}
    nodes = [helper.make_node("MatMul", ["obs", "W"], ["actions"])]
    inputs = {"obs": [1, weights.shape[1]]}
    if motion:
        inputs["time_step"] = [1, 1]
        tensors["last"] = np.float32(len(motion["joint_pos"]) - 1 if clamped else 1e9)
        nodes.append(helper.make_node("Min", ["time_step", "last"], ["clamped"]))
        nodes.append(helper.make_node("Cast", ["clamped"], ["index"], to=TensorProto.INT64))
    for name, values in motion.items():
        tensors[f"{name} table"] = np.float32(values)
        nodes.append(helper.make_node("Gather", [f"{name} table", "index"], [name]))
    graph = helper.make_graph(
        nodes,
        "policy",
        [helper.make_tensor_value_info(name, 1, shape) for name, shape in inputs.items()],
        [helper.make_tensor_value_info(name, 1, None) for name in ("actions", *motion)],
        [numpy_helper.from_array(np.asarray(values), name) for name, values in tensors.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    entries = {key: text for key, text in (METADATA | metadata).items() if text is not None}
    helper.set_model_props(model, entries)
    onnx.save(model, folder / "policy.onnx")
    return folder / "policy.onnx"


def write_policy_file(folder, **keys):
    (folder / "policy.toml").write_text(tomli_w.dumps({"network": "policy.onnx"} | keys))
    return folder / "policy.toml"


def public_policy(data, name, folder):
    """Return the file with which a public policy runs. A policy file is written into `folder`."""
    source = (data / "policies" / name).resolve()
    network = str(source / "policy.onnx")
    if name == "spinkick-g1":
        return source / "policy.onnx"
    walking = tomllib.loads((data / "policies/holosoma-g1/policy.toml").read_text())
    if name == "holosoma-dance":
        terms = "last_action angular_velocity joint_positions joint_velocities reference_joints"
        return write_policy_file(
            folder,
            network=network,
            anchor="torso_link",
            action_scale=1.0,
            default_angles=walking["default_angles"],
            observations=[{"term": term} for term in (*terms.split(), "anchor_rotation_error")],
        )
    return write_policy_file(
        folder,
        network=network,
        anchor="torso_link",
        deploy_config=str(source / "deploy.yaml"),
        sdk_joints=walking["joints"],
        motion=str(source / "motion.csv"),
        motion_rate_hz=30,
    )
