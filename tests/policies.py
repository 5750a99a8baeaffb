"""A policy small enough to check by hand: action = W observation + b."""

import shutil
from pathlib import Path

import numpy as np
import onnx
import tomli_w
from onnx import helper, numpy_helper

FLOAT = onnx.TensorProto.FLOAT
# The ankles of the built-in G1, and a joint that its description locks.
JOINTS = ["right_ankle_pitch_joint", "left_elbow_joint", "left_ankle_pitch_joint"]


def network(weights, bias=0.0, recurrent=False):
    """A recurrent one adds the sum of its earlier actions."""
    weights = np.asarray(weights, np.float32)
    actions, observations = weights.shape
    constants = {"W": weights.T, "b": np.full(actions, bias, np.float32)}

    def port(name, size):
        return helper.make_tensor_value_info(name, FLOAT, ["batch", size])

    nodes = [helper.make_node("Gemm", ["obs", "W", "b"], ["own"])]
    inputs, outputs = [port("obs", observations)], [port("action", actions)]
    if recurrent:
        nodes += [helper.make_node("Add", ["own", "sum"], [name]) for name in ("action", "next")]
        inputs, outputs = [*inputs, port("sum", actions)], [*outputs, port("next", actions)]
    else:
        nodes += [helper.make_node("Identity", ["own"], ["action"])]
    tensors = [numpy_helper.from_array(value, name) for name, value in constants.items()]
    graph = helper.make_graph(nodes, "policy", inputs, outputs, tensors)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def tron1_policy(data, folder):
    """The example's file, beside the public networks."""
    for name in ("policy.onnx", "encoder.onnx"):
        shutil.copy(data / "policies" / "tron1" / name, folder)
    return shutil.copy(Path(__file__).parents[1] / "examples" / "tron1" / "policy.toml", folder)


def write_policy(folder, model=None, **changes):
    """By default it stands, and bends the elbow by the commanded speed."""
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
