"""A policy's neural network, which ONNX Runtime evaluates."""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from simlab.control.onnx_checks import has_single_step_recurrence, parse_safe_model
from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.extras import import_extra

# Words that distinguish a state's input from its output, as in `h_in` and `h_out`.
_AFFIXES = {"in", "out", "input", "output", "next", "new", "prev", "previous", "old", "last", "n"}
_DTYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_INDEX_DTYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32}
_MAX_INPUT_SIZE = 10**6
_LOG_FATAL_ONLY = 4  # ONNX Runtime's severity level


class Network:
    """A callable that maps an observation to an action, and keeps its recurrent state between calls.

    Every input but the observation and the frame index is a recurrent state, which one of the outputs
    updates.

    Args:
        data: The contents of the ONNX file.
        where: The file's name, for error messages.
        frame_input: The name of an input that takes the index of a reference motion's frame. The
            network need not have it.

    Attributes:
        observations: The number of values in an observation.
        forgets: Whether the network has a recurrent layer whose state was lost in the export.
    """

    def __init__(self, data: bytes, where: str, frame_input: str | None = None) -> None:
        self._where = where
        self._session, has_recurrence = _load_session(data, where)
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        self._frame_inputs = {
            port.name: self._zeros_for(port, _DTYPES | _INDEX_DTYPES)
            for port in inputs
            if port.name == frame_input
        }
        inputs = [port for port in inputs if port.name != frame_input]
        # A recurrent layer that sees one time step has no memory unless its state is an input.
        self.forgets = has_recurrence and len(inputs) == 1
        if not inputs or len(outputs) < len(inputs):
            raise InputError(
                f"{where}: the network has {len(inputs)} inputs and {len(outputs)} outputs. Its first "
                "input must be the observation, and each further input needs an output that feeds it."
            )
        pairs = _pair_ports([port.name for port in inputs], [port.name for port in outputs])
        zeros = {port.name: self._zeros_for(port, _DTYPES) for port in inputs}
        self._inputs = {name: zeros[name] for name in pairs}
        self._output_names = list(pairs.values())
        self.observations = next(iter(self._inputs.values())).size

    def __call__(self, observation: Array, frame: int = 0) -> Array:
        """Return the action for an observation at a frame index, and update the recurrent state."""
        # The first input is the observation. Its previous value supplies the shape and the type.
        (name, previous), *states = self._inputs.items()
        if np.size(observation) != previous.size:
            raise InputError(
                f"{self._where}: the network takes {previous.size} numbers, but was given "
                f"{np.size(observation)}."
            )
        self._inputs[name] = np.asarray(observation, previous.dtype).reshape(previous.shape)
        action, *new_states = self.outputs_at_frame(self._output_names, frame)
        for (name, previous), new in zip(states, new_states, strict=True):
            if np.size(new) != previous.size:
                raise InputError(
                    f"{self._where}: the input '{name}' takes {previous.size} numbers, "
                    "but the output that "
                    f"feeds it has {np.size(new)}."
                )
            self._inputs[name] = np.asarray(new, previous.dtype).reshape(previous.shape)
        return np.ravel(action).astype(float)

    def outputs_at_frame(self, names: list[str], frame: int) -> list[Array]:
        """Return some outputs for a frame index and the latest observation. No state is updated."""
        for index in self._frame_inputs.values():
            index.fill(frame)
        try:
            return list(self._session.run(names, self._inputs | self._frame_inputs))
        except Exception as error:
            raise InputError(f"{self._where}: the network failed: {_one_line(error)}") from None

    def _zeros_for(self, port: Any, dtypes: Mapping[str, Any]) -> Array:
        """Return zeros that fit an input. An axis of variable size, such as the batch, gets size 1."""
        shape = [size if isinstance(size, int) and size > 0 else 1 for size in port.shape]
        if port.type not in dtypes or prod(shape) > _MAX_INPUT_SIZE:
            raise InputError(
                f"{self._where}: the input '{port.name}' is a {port.type} of shape {shape}. It must "
                f"hold at most {_MAX_INPUT_SIZE:,} floating-point numbers."
            )
        return np.zeros(shape, dtypes[port.type])


def _pair_ports(inputs: list[str], outputs: list[str]) -> dict[str, str]:
    """Map each input's name to the name of the output that belongs to it.

    The first entry maps the observation to the action, and each later one maps a recurrent state's
    input to the output that updates it. States are paired by name, as in `h_in` and `h_out`, if that
    works for all of them. Otherwise all inputs and outputs are paired by position.
    """
    states = {}
    for name in inputs:
        matches = [output for output in outputs if _stem(output) == _stem(name)]
        if _stem(name) and len(matches) == 1:
            states[name] = matches[0]
    # Every input but one must have found an output, and no two of them the same one.
    if not len(set(states.values())) == len(states) == len(inputs) - 1:
        return dict(zip(inputs, outputs, strict=False))
    observation = next(name for name in inputs if name not in states)
    action = next(name for name in outputs if name not in states.values())
    return {observation: action} | states


def _stem(name: str) -> list[str]:
    """Return a port name's words and numbers without `_AFFIXES` or zeros, so `h0_in` gives ["h"]."""
    return [word for word in re.findall(r"[a-z]+|[1-9]\d*", name.lower()) if word not in _AFFIXES]


@lru_cache(maxsize=8)
def _load_session(data: bytes, where: str) -> tuple[Any, bool]:
    """Return a single-threaded ONNX Runtime session, and whether a recurrent layer sees one step."""
    model = parse_safe_model(data, where)
    runtime = import_extra("onnxruntime", "policies")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _LOG_FATAL_ONLY
    try:
        session = runtime.InferenceSession(data, options, ["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{where}: ONNX Runtime cannot load it: {_one_line(error)}") from None
    return session, has_single_step_recurrence(model)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
