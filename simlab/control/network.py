"""A policy's neural network, which ONNX Runtime evaluates."""

import re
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
_MAX_INPUT_SIZE = 10**6
_LOG_FATAL_ONLY = 4  # ONNX Runtime's severity level


class Network:
    """A callable that maps an observation to an action, and keeps its recurrent state between calls.

    Every input but the observation is a recurrent state, which one of the outputs updates.

    Args:
        data: The contents of the ONNX file.
        where: The file's name, for error messages.

    Attributes:
        observations: The number of values in an observation.
        forgets: Whether the network has a recurrent layer whose state was lost in the export.
    """

    def __init__(self, data: bytes, where: str) -> None:
        self._where = where
        self._session, self.forgets = _load_session(data, where)
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if not inputs or len(outputs) < len(inputs):
            raise InputError(
                f"{where}: the network has {len(inputs)} inputs and {len(outputs)} outputs. Its first "
                "input must be the observation, and each further input needs an output that feeds it."
            )
        pairs = _pair_ports([port.name for port in inputs], [port.name for port in outputs])
        zeros = {port.name: self._zeros_for(port) for port in inputs}
        self._inputs = {name: zeros[name] for name in pairs}
        self._output_names = list(pairs.values())
        self.observations = next(iter(self._inputs.values())).size

    def __call__(self, observation: Array) -> Array:
        """Return the action for an observation, and update the recurrent state."""
        # The first input is the observation. Its previous value supplies the shape and the type.
        (name, previous), *states = self._inputs.items()
        if np.size(observation) != previous.size:
            raise InputError(
                f"{self._where}: the network takes {previous.size} numbers, but was given "
                f"{np.size(observation)}."
            )
        self._inputs[name] = np.asarray(observation, previous.dtype).reshape(previous.shape)
        try:
            action, *new_states = self._session.run(self._output_names, self._inputs)
        except Exception as error:
            raise InputError(f"{self._where}: the network failed: {_one_line(error)}") from None
        for (name, previous), new in zip(states, new_states, strict=True):
            if np.size(new) != previous.size:
                raise InputError(
                    f"{self._where}: the input '{name}' takes {previous.size} numbers, "
                    "but the output that "
                    f"feeds it has {np.size(new)}."
                )
            self._inputs[name] = np.asarray(new, previous.dtype).reshape(previous.shape)
        return np.ravel(action).astype(float)

    def _zeros_for(self, port: Any) -> Array:
        """Return zeros that fit an input. An axis of variable size, such as the batch, gets size 1."""
        shape = [size if isinstance(size, int) and size > 0 else 1 for size in port.shape]
        if port.type not in _DTYPES or prod(shape) > _MAX_INPUT_SIZE:
            raise InputError(
                f"{self._where}: the input '{port.name}' is a {port.type} of shape {shape}. It must "
                f"hold at most {_MAX_INPUT_SIZE:,} floating-point numbers."
            )
        return np.zeros(shape, _DTYPES[port.type])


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
    """Return a single-threaded ONNX Runtime session, and whether the network has lost its memory.

    It has if it contains a recurrent layer that sees one time step, but has no input for the state.
    """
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
    return session, len(session.get_inputs()) == 1 and has_single_step_recurrence(model)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
