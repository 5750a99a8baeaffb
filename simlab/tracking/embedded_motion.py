"""The reference motion that an exported network returns for each frame index."""

from math import prod
from typing import Any

import numpy as np

from simlab.control.network import Network
from simlab.control.tracking_reference import ReferenceFrames
from simlab.control.tracking_spec import TrackingSpec
from simlab.errors import InputError
from simlab.lie import angles
from simlab.support.arrays import Array
from simlab.support.messages import warn
from simlab.tracking.metadata import Metadata
from simlab.tracking.motion_files import WXYZ_TO_XYZW, check_unit_quaternions

FRAME_INPUT = "time_step"
_JOINT_OUTPUTS = ("joint_pos", "joint_vel")
_BODY_OUTPUTS = ("body_pos_w", "body_quat_w")  # BeyondMimic and mjlab: several links, with w first
_ANCHOR_OUTPUTS = ("ref_pos_xyz", "ref_quat_xyzw")  # holosoma: only the anchor
_MAX_FRAMES = 10**6
_RATE_TOLERANCE = 0.15  # This is relative. Finite differences of a fast motion are not exact.


def has_embedded_motion(model: Any) -> bool:
    """Return whether an ONNX model takes a frame index, and returns the reference at that frame."""
    inputs = {port.name for port in model.graph.input}
    outputs = {port.name for port in model.graph.output}
    has_pose = outputs.issuperset(_BODY_OUTPUTS) or outputs.issuperset(_ANCHOR_OUTPUTS)
    return FRAME_INPUT in inputs and outputs.issuperset(_JOINT_OUTPUTS) and has_pose


def read_embedded_motion(
    model: Any, network: Network, metadata: Metadata, spec: TrackingSpec, where: str
) -> ReferenceFrames:
    """Evaluate a network at each of its frames, and return the reference that it outputs."""
    has_bodies = {port.name for port in model.graph.output}.issuperset(_BODY_OUTPUTS)
    names = [*_JOINT_OUTPUTS, *(_BODY_OUTPUTS if has_bodies else _ANCHOR_OUTPUTS)]
    count = _count_frames(model, len(spec.joints), where)
    rows = [network.outputs_at_frame(names, frame) for frame in range(count)]
    outputs = [np.array(values, float).reshape(count, -1) for values in zip(*rows, strict=True)]
    joint_positions, joint_velocities, positions, quaternions = outputs
    link_count = max(positions.shape[1] // 3, 1)
    widths = [len(spec.joints), len(spec.joints), 3 * link_count, 4 * link_count]
    for name, values, width in zip(names, outputs, widths, strict=True):
        if values.shape[1] != width:
            raise InputError(
                f"{where}: the output '{name}' must have {width} numbers, not {values.shape[1]}."
            )
        if not np.isfinite(values).all():
            raise InputError(f"{where}: the output '{name}' is not finite at every frame.")

    link_names = metadata.names("body_names") if has_bodies else [spec.anchor]
    if spec.anchor in link_names and len(link_names) == link_count:
        link, index = spec.anchor, link_names.index(spec.anchor)
    else:  # BeyondMimic and mjlab require the first link to be the base.
        link, index = "base", 0
    position = positions.reshape(count, -1, 3)[:, index]
    quaternion = quaternions.reshape(count, -1, 4)[:, index]
    check_unit_quaternions(quaternion, lambda frame: f"{where}: {names[-1]}: frame {frame}")
    rotation = angles.from_quaternion_xyzw(
        quaternion[:, WXYZ_TO_XYZW] if has_bodies else quaternion
    )
    if "rate_hz" not in spec.model_fields_set:
        _warn_of_another_rate(joint_positions, joint_velocities, spec.rate_hz, where)
    return ReferenceFrames(where, link, position, rotation, joint_positions, joint_velocities)


def _count_frames(model: Any, joint_count: int, where: str) -> int:
    """Return the length of the constant table in which the output `joint_pos` is looked up.

    No metadata states the number of frames. It cannot be found by evaluating the network either,
    because most networks repeat their last frame, and a motion may also end at rest.
    """
    producers = {name: node for node in model.graph.node for name in node.output}
    shapes = {tensor.name: list(tensor.dims) for tensor in model.graph.initializer}
    for name, node in producers.items():
        if node.op_type == "Constant" and node.attribute:
            shapes[name] = list(node.attribute[0].t.dims)
    # The data of a lookup, a cast or a reshape is always the operator's first input.
    name = "joint_pos"
    while name not in shapes and name in producers and producers[name].input:
        name = producers.pop(name).input[0]
    shape = shapes.get(name, [])
    count = prod(shape[:-1])
    if len(shape) < 2 or not 2 <= count <= _MAX_FRAMES:
        raise InputError(
            f"{where}: the number of frames is unknown, because the output 'joint_pos' is not read "
            f"from a table with 2 to {_MAX_FRAMES:,} rows of {joint_count} joints. Give the "
            "reference as `motion` in a policy file."
        )
    return count


def _warn_of_another_rate(positions: Array, velocities: Array, rate_hz: float, where: str) -> None:
    """Warn if the reference's joint velocities show that its frames have another rate."""
    change_per_frame = np.gradient(positions, axis=0)
    # The median ignores the jumps between the clips of a motion that was joined from several.
    is_moving = np.abs(change_per_frame) > 1e-3
    if not is_moving.any():
        return
    implied_rate_hz = np.median(velocities[is_moving] / change_per_frame[is_moving])
    if implied_rate_hz >= 1 and abs(implied_rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        warn(
            f"{where}: the reference's joint velocities fit about {implied_rate_hz:.0f} frames per "
            f"second, but the policy runs at the default of {rate_hz:g} Hz. Give the `rate_hz` that "
            "it was trained with in a policy file."
        )
