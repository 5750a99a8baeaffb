"""What an ONNX file must not do: open other files, run for ever, or draw random numbers."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from simlab.errors import InputError
from simlab.support.extras import import_extra

_STANDARD = ("", "ai.onnx", "ai.onnx.ml")
_RANDOM = ("Random", "Multinomial", "Bernoulli")
_MOST_ROUNDS = 10_000  # of all loops, multiplied


def checked_model(data: bytes, where: str) -> Any:
    """The runtime would open whatever files a tensor or a vendor's operator names."""
    onnx = import_extra("onnx", "policies")
    try:
        model = onnx.ModelProto.FromString(data)
    except Exception:
        model = None
    if model is None or not model.graph.node:
        raise InputError(
            f"{where}: this is not an ONNX network. TorchScript and pickle files are never loaded, "
            "since they execute code: export the policy with torch.onnx.export."
        )
    domains = (*_STANDARD, *(f.domain for f in model.functions if "microsoft" not in f.domain))
    parts, rounds = list(_parts(model)), 1.0
    for part in parts:
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            raise InputError(
                f"{where}: the tensor '{part.name}' is kept in another file, which is not read. Join "
                "them with onnx.save(onnx.load(path), path)."
            )
    for node in (part for part in parts if isinstance(part, onnx.NodeProto)):
        if node.domain not in domains:
            raise InputError(
                f"{where}: the operator {node.op_type} is refused. A policy may use ONNX's standard "
                "operators."
            )
        if node.op_type.startswith(_RANDOM):
            raise InputError(
                f"{where}: the operator {node.op_type} is refused, since no run could be repeated. "
                "Export the mean of the action, and not a sample."
            )
        if node.op_type == "Loop":
            rounds *= max(_count(onnx, parts, [*node.input, ""][0]), 1)
            if rounds > _MOST_ROUNDS or any(node in _parts(each) for each in model.functions):
                raise InputError(
                    f"{where}: the operator Loop is refused unless its count is a constant of at most "
                    f"{_MOST_ROUNDS:,}. Export it with a fixed length, or unrolled."
                )
    return model


def _count(onnx: Any, parts: list[Any], name: str) -> float:
    """The largest constant of that name, or infinity if anything else can have it."""
    tensors = [each for each in parts if isinstance(each, onnx.TensorProto) and each.name == name]
    for part in parts:
        if isinstance(part, onnx.NodeProto) and name in part.output:
            tensors.append(part.attribute[0].t if part.op_type == "Constant" else None)
        if isinstance(part, onnx.GraphProto):
            tensors += [None for each in part.input if each.name == name]
    with suppress(Exception):
        return max(float(onnx.numpy_helper.to_array(each).max()) for each in tensors if name)
    return float("inf")


def recurs_over_one_step(model: Any) -> bool:
    """Whether it has a recurrent layer whose input is a sequence of length one."""
    layers = [node for node in model.graph.node if node.op_type in ("LSTM", "GRU", "RNN")]
    if not layers:
        return False
    graph = import_extra("onnx", "policies").shape_inference.infer_shapes(model).graph
    shapes = {
        each.name: each.type.tensor_type.shape.dim for each in (*graph.input, *graph.value_info)
    }
    for node in layers:
        axis = next((each.i for each in node.attribute if each.name == "layout"), 0)
        if len(shape := shapes.get(node.input[0], ())) == 3 and shape[axis].dim_value <= 1:
            return True
    return False


def _parts(message: Any) -> Iterator[Any]:
    """It and every message within it. Protobuf limits their depth."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for each in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(each)
