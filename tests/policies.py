"""Build a policy that is small enough to check by hand: action = W observation + b."""

import shutil
from pathlib import Path

import numpy as np
import onnx
import tomli_w
from onnx import helper, numpy_helper
from scipy.spatial.transform import Rotation

import simlab
from simlab.records.motion import Motion

FLOAT = onnx.TensorProto.FLOAT
# These are the ankles of the built-in G1, and a joint that its description locks.
JOINTS = ["right_ankle_pitch_joint", "left_elbow_joint", "left_ankle_pitch_joint"]


def network(weights, bias=0.0, recurrent=False):
    """Return a linear ONNX model. A recurrent one adds the sum of its earlier actions."""
    weights = np.asarray(weights, np.float32)
    actions, observations = weights.shape
    constants = {"W": weights.T, "b": np.full(actions, bias, np.float32)}

    def port(name, size):
        return helper.make_tensor_value_info(name, FLOAT, ["batch", size])

    nodes = [helper.make_node("Gemm", ["obs", "W", "b"], ["linear"])]
    inputs, outputs = [port("obs", observations)], [port("action", actions)]
    if recurrent:
        nodes += [helper.make_node("Add", ["linear", "sum"], [name]) for name in ("action", "next")]
        inputs, outputs = [*inputs, port("sum", actions)], [*outputs, port("next", actions)]
    else:
        nodes += [helper.make_node("Identity", ["linear"], ["action"])]
    tensors = [numpy_helper.from_array(value, name) for name, value in constants.items()]
    graph = helper.make_graph(nodes, "policy", inputs, outputs, tensors)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def tron1_policy(data, folder):
    """Copy the example's policy file and the public networks to a folder, and return the file."""
    for name in ("policy.onnx", "encoder.onnx"):
        shutil.copy(data / "policies" / "tron1" / name, folder)
    return shutil.copy(Path(__file__).parents[1] / "examples" / "tron1" / "policy.toml", folder)


def write_policy(folder, model=None, **changes):
    """Write a policy file. By default the policy stands, and bends the elbow by the commanded speed."""
    table = {
        "network": "net.onnx",
        "rate_hz": 50,
        "action_scale": 0.5,
        "joints": JOINTS,
        "default_angles": [-0.4, 0.3, -0.4],
        "kp": [600, 100, 600],
        "kd": [8, 2, 8],
        "armature": 0.01,
        "observations": [{"term": "command"}],
    }
    (folder / "net.onnx").write_bytes(
        (model or network(np.outer([0, 1, 0], [1, 0, 0]))).SerializeToString()
    )
    (folder / "policy.toml").write_text(tomli_w.dumps(table | changes))
    return folder / "policy.toml"


def state_at(body, time):
    """Return a state that is yawed by 90° and pitched, moves along world y and rotates about z."""
    rotation = Rotation.from_euler("ZY", [np.pi / 2, 0.3]).as_matrix()
    base = Motion(np.zeros(3), rotation, np.array([0, 2.0, 0]), np.array([0, 0, 1.0]))
    joints = np.arange(len(body.joints)) / 10
    return simlab.BodyState(time, base, joints + time, -joints, np.zeros((2, 3)))


def actions(body, path, times, commands=(0, 0.7, 0.2, -0.1)):
    """Return the policy's actions at the given times, recovered from its joint targets."""
    runner = simlab.PolicyController(body, simlab.Policy(path), commands)
    order = [body.joint(name) for name in JOINTS]
    return [(runner(state_at(body, t)).positions[order] - [-0.4, 0.3, -0.4]) / 0.5 for t in times]
