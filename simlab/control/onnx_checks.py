"""Checks that an ONNX file opens no other files, always terminates and draws no random numbers."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from simlab.errors import InputError
from simlab.support.extras import import_extra

_STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
_RANDOM_OPERATOR_PREFIXES = ("Random", "Multinomial", "Bernoulli")
_MAX_LOOP_ITERATIONS = 10_000  # for the product of the trip counts of all loops


def parse_safe_model(data: bytes, where: str) -> Any:
    """Parse an ONNX file, and refuse it if it is not safe to run.

    ONNX Runtime would open any file that an external tensor or a vendor's operator names.
    """
    onnx = import_extra("onnx", "policies")
    try:
        model = onnx.ModelProto.FromString(data)
    except Exception:
        model = None
    if model is None or not model.graph.node:
        raise InputError(
            f"{where}: this is not an ONNX network. TorchScript and pickle files are never loaded, "
            "because they execute code. Export the policy with torch.onnx.export."
        )
    messages = list(_walk(model))
    for tensor in messages:
        if isinstance(tensor, onnx.TensorProto) and (tensor.external_data or tensor.data_location):
            raise InputError(
                f"{where}: the tensor '{tensor.name}' is kept in another file, which is not read. "
                "Merge the files with onnx.save(onnx.load(path), path)."
            )
    _check_operators(onnx, model, messages, where)
    return model


def _check_operators(onnx: Any, model: Any, messages: list[Any], where: str) -> None:
    """Refuse non-standard operators, random operators, and loops without a small constant bound.

    `messages` holds all Protobuf messages in the model. The trip counts of all loops are multiplied,
    because the loops may be nested. A loop inside a function is always refused.
    """
    # A model may define functions in its own domains, but not in those of ONNX Runtime's vendor.
    local_domains = [local.domain for local in model.functions if "microsoft" not in local.domain]
    iterations = 1.0
    for node in (message for message in messages if isinstance(message, onnx.NodeProto)):
        refused = f"{where}: the operator {node.op_type} is refused"
        if node.domain not in (*_STANDARD_DOMAINS, *local_domains):
            raise InputError(f"{refused}. A policy may use only ONNX's standard operators.")
        if node.op_type.startswith(_RANDOM_OPERATOR_PREFIXES):
            raise InputError(
                f"{refused}, because it makes runs unrepeatable. Export the mean of the action "
                "instead of a sample."
            )
        if node.op_type == "Loop":
            count_name = node.input[0] if node.input else ""
            iterations *= max(_max_trip_count(onnx, messages, count_name), 1)
            in_function = any(node in _walk(function) for function in model.functions)
            if iterations > _MAX_LOOP_ITERATIONS or in_function:
                raise InputError(
                    f"{refused} unless its trip count is a constant of at most "
                    f"{_MAX_LOOP_ITERATIONS:,}. Export it with a fixed length, or unrolled."
                )


def _max_trip_count(onnx: Any, messages: list[Any], name: str) -> float:
    """Return an upper bound on a loop's number of iterations, which the value called `name` holds.

    Several of the model's Protobuf `messages` may define that name. The bound is the largest of their
    values if all are constants, and is infinite otherwise.
    """
    tensors = []  # None stands for a value that is not a constant.
    for message in messages:
        if isinstance(message, onnx.TensorProto) and message.name == name:
            tensors.append(message)
        elif isinstance(message, onnx.NodeProto) and name in message.output:
            tensors.append(message.attribute[0].t if message.op_type == "Constant" else None)
        elif isinstance(message, onnx.GraphProto):
            tensors += [None for port in message.input if port.name == name]
    if name:
        with suppress(Exception):  # Anything that is not a readable constant counts as unbounded.
            return max(float(onnx.numpy_helper.to_array(tensor).max()) for tensor in tensors)
    return float("inf")


def has_single_step_recurrence(model: Any) -> bool:
    """Return whether the model has a recurrent layer whose input sequence has length one."""
    layers = [node for node in model.graph.node if node.op_type in ("LSTM", "GRU", "RNN")]
    if not layers:
        return False
    graph = import_extra("onnx", "policies").shape_inference.infer_shapes(model).graph
    values = (*graph.input, *graph.value_info)
    shapes = {value.name: value.type.tensor_type.shape.dim for value in values}
    for layer in layers:
        # With `layout` 0 the input is (time, batch, features), and with 1 the batch comes first.
        time_axis = next((option.i for option in layer.attribute if option.name == "layout"), 0)
        shape = shapes.get(layer.input[0], ())
        # An axis of variable size has a `dim_value` of 0, and counts as one step too.
        if len(shape) == 3 and shape[time_axis].dim_value <= 1:
            return True
    return False


def _walk(message: Any) -> Iterator[Any]:
    """Yield a Protobuf message and all messages within it. Protobuf limits their depth."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            children = [value] if hasattr(value, "ListFields") else value
            for child in children:
                yield from _walk(child)
