"""A policy's neural network, from the bytes of an ONNX file."""

from collections.abc import Iterator
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.extras import extra

_STANDARD = ("", "ai.onnx", "ai.onnx.ml")
_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LARGEST_INPUT = 10**6


class Network:
    """The first input and output are observation and action. The others are recurrent state."""

    def __init__(self, data: bytes, where: str) -> None:
        self._session, self._where = _session(data, where), where
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if not inputs or len(outputs) < len(inputs):
            raise InputError(
                f"{where}: the network has {len(inputs)} inputs and {len(outputs)} outputs. It needs "
                "the observation as its first input, and an output to feed each further one."
            )
        self._fed = {each.name: self._zeros(each) for each in inputs}
        self.observations = next(iter(self._fed.values())).size

    def __call__(self, observation: Array) -> Array:
        (first, blank), *state = self._fed.items()
        self._fed[first] = observation.astype(blank.dtype).reshape(blank.shape)
        try:
            action, *others = self._session.run(None, self._fed)
        except Exception as error:
            raise InputError(f"{self._where}: the network failed: {_first_line(error)}") from None
        for (name, old), new in zip(state, others, strict=False):
            if np.size(new) != old.size:
                raise InputError(
                    f"{self._where}: the input '{name}' takes {old.size} numbers, and the output that "
                    f"feeds it gives {np.size(new)}."
                )
            self._fed[name] = np.asarray(new, old.dtype).reshape(old.shape)
        return np.ravel(action).astype(float)

    def _zeros(self, given: Any) -> Array:
        """An axis of no fixed size, such as the batch, has one entry."""
        shape = [size if isinstance(size, int) and size > 0 else 1 for size in given.shape]
        if given.type not in _TYPES or prod(shape) > _LARGEST_INPUT:
            raise InputError(
                f"{self._where}: the input '{given.name}' is a {given.type} of shape {shape}. It must "
                f"hold at most {_LARGEST_INPUT:,} floating-point numbers."
            )
        return np.zeros(shape, _TYPES[given.type])


@lru_cache(maxsize=8)
def _session(data: bytes, where: str) -> Any:
    _check_self_contained(data, where)
    runtime = extra("onnxruntime", "policies")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return runtime.InferenceSession(data, options, ["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{where}: ONNX Runtime cannot load it: {_first_line(error)}") from None


def _check_self_contained(data: bytes, where: str) -> None:
    """The runtime would open whatever files a tensor or a vendor's operator names."""
    onnx = extra("onnx", "policies")
    try:
        model = onnx.ModelProto.FromString(data)
    except Exception:
        model = None
    if model is None or not model.graph.node:
        raise InputError(
            f"{where}: this is not an ONNX network. TorchScript and pickle files are never loaded, "
            "since they execute code: export the policy with torch.onnx.export."
        )
    domains = (
        *_STANDARD,
        *(each.domain for each in model.functions if "microsoft" not in each.domain),
    )
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            raise InputError(
                f"{where}: the tensor '{part.name}' is kept in another file, which is not read. Join "
                "them with onnx.save(onnx.load(path), path)."
            )
        if isinstance(part, onnx.NodeProto) and (
            part.domain not in domains or part.op_type == "Loop"
        ):
            raise InputError(
                f"{where}: the operator {part.op_type} is refused. A policy may use ONNX's standard "
                "operators, except Loop, which need not end."
            )


def _parts(message: Any) -> Iterator[Any]:
    """It and every message within it. Protobuf limits their depth."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for each in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(each)


def _first_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
