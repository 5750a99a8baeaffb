"""A policy's neural network, from the bytes of an ONNX file."""

import re
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from simlab.control.onnx_checks import checked_model, recurs_over_one_step
from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.extras import import_extra

_AFFIXES = {"in", "out", "input", "output", "next", "new", "prev", "previous", "old", "last", "n"}
_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_LARGEST_INPUT = 10**6


class Network:
    """Inputs beside the observation are recurrent state, which outputs beside the action feed."""

    def __init__(self, data: bytes, where: str) -> None:
        (self._session, self.forgets), self._where = _session(data, where), where
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if not inputs or len(outputs) < len(inputs):
            raise InputError(
                f"{where}: the network has {len(inputs)} inputs and {len(outputs)} outputs. It needs "
                "the observation as its first input, and an output to feed each further one."
            )
        paired = _paired([each.name for each in inputs], [each.name for each in outputs])
        blanks = {each.name: self._zeros(each) for each in inputs}
        self._fed, self._outputs = {name: blanks[name] for name in paired}, list(paired.values())
        self.observations = next(iter(self._fed.values())).size

    def __call__(self, observation: Array) -> Array:
        (first, blank), *state = self._fed.items()
        if np.size(observation) != blank.size:
            raise InputError(
                f"{self._where}: it takes {blank.size} numbers, and got {np.size(observation)}."
            )
        self._fed[first] = np.asarray(observation, blank.dtype).reshape(blank.shape)
        try:
            action, *others = self._session.run(self._outputs, self._fed)
        except Exception as error:
            raise InputError(f"{self._where}: the network failed: {_first_line(error)}") from None
        for (name, old), new in zip(state, others, strict=True):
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


def _paired(inputs: list[str], outputs: list[str]) -> dict[str, str]:
    """The observation with the action, and then each state with its output.

    States go by name, as h_in and h_out do, if all of them can. Else all go by their order.
    """

    def stem(name: str) -> list[str]:
        return [
            word for word in re.findall(r"[a-z]+|[1-9]\d*", name.lower()) if word not in _AFFIXES
        ]

    found = {name: [o for o in outputs if stem(o) == stem(name) != []] for name in inputs}
    states = {name: own[0] for name, own in found.items() if len(own) == 1}
    if not len(set(states.values())) == len(states) == len(inputs) - 1:
        return dict(zip(inputs, outputs, strict=False))
    action = next(name for name in outputs if name not in states.values())
    return {next(name for name in inputs if name not in states): action} | states


@lru_cache(maxsize=8)
def _session(data: bytes, where: str) -> tuple[Any, bool]:
    """And whether the network has lost its memory in the export."""
    model = checked_model(data, where)
    runtime = import_extra("onnxruntime", "policies")
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        session = runtime.InferenceSession(data, options, ["CPUExecutionProvider"])
    except Exception as error:
        raise InputError(f"{where}: ONNX Runtime cannot load it: {_first_line(error)}") from None
    return session, len(session.get_inputs()) == 1 and recurs_over_one_step(model)


def _first_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300]
