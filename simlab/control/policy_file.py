"""The TOML file that says how a network sees a robot and drives it."""

import hashlib
from collections import Counter
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.control.network import Network
from simlab.errors import InputError, unknown_name
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.files import MEGABYTE, check_readable
from simlab.support.inputs import InputFile
from simlab.support.places import PathLike

POLICY_VERSION = 1
NETWORK_LIMIT = 256 * MEGABYTE
_OF_BASE = ("angular_velocity", "gravity", "linear_velocity")
_OF_JOINTS = ("joint_positions", "joint_velocities", "last_action")
_PHASES = ("phase_sin", "phase_cos")
TERMS = (*_OF_BASE, "command", *_OF_JOINTS, *_PHASES)
Gains = NonNegativeFloat | tuple[NonNegativeFloat, ...]


class Term(Config):
    term: str
    scale: float | tuple[float, ...] = 1.0
    frame: str = "base"
    period_s: PositiveFloat | None = None
    offsets: Annotated[tuple[float, ...], Field(min_length=1)] = (0.0,)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.term not in TERMS:
            raise unknown_name("term", self.term, TERMS)
        if self.term in _PHASES and not self.period_s:
            raise ValueError(f"{self.term} needs period_s")
        own = (
            {"frame"}
            if self.term in _OF_BASE
            else {"period_s", "offsets"}
            if self.term in _PHASES
            else set()
        )
        if idle := self.model_fields_set - own - {"term", "scale"}:
            raise ValueError(f"{self.term} takes no {min(idle)}")
        return self

    def size(self, joints: int) -> int:
        return (
            len(self.offsets) if self.term in _PHASES else joints if self.term in _OF_JOINTS else 3
        )


class PolicySpec(Config):
    network: str
    rate_hz: Annotated[float, Field(ge=1, le=1000)]
    joints: Annotated[tuple[str, ...], Field(min_length=1)]
    default_angles: tuple[float, ...]
    kp: Gains
    kd: Gains
    action_scale: float | tuple[float, ...]
    action_clip: PositiveFloat | None = None
    armature: Gains = 0.0
    history: Annotated[int, Field(ge=1, le=1000)] = 1
    observations: Annotated[tuple[Term, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        count, (name, times) = len(self.joints), Counter(self.joints).most_common(1)[0]
        if times > 1:
            raise ValueError(f"joints: '{name}' is listed {times} times")
        for key in ("default_angles", "kp", "kd", "action_scale", "armature"):
            if np.shape(values := getattr(self, key)) not in ((), (count,)):
                raise ValueError(f"{key} has {len(values)} numbers for {count} joints")
        for each in self.observations:
            if np.shape(each.scale) not in ((), (each.size(count),)):
                raise ValueError(f"the scale of {each.term} is one number or {each.size(count)}")
        return self


class Policy(InputFile):
    """A policy file and its network, checked against each other.

    Args:
        path: The policy's TOML file.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path = Path(path)
        if path.suffix.lower() in (".onnx", ".pt", ".pth", ".jit", ".pkl"):
            raise InputError(f"{path}: give the policy's TOML file, which names its ONNX network.")
        table = read_toml(path)
        check_version(table.pop("format_version", 1), POLICY_VERSION, path)
        self.spec = validate(PolicySpec, table, path)
        self.joints, self._network_path = self.spec.joints, path.parent / self.spec.network
        check_readable(self._network_path, NETWORK_LIMIT)
        self._data = self._network_path.read_bytes()
        settings = self.spec.model_dump_json(exclude={"network"}, exclude_defaults=True)
        self.digest = hashlib.sha256(settings.encode() + self._data).hexdigest()
        self._check_sizes()

    def network(self) -> Network:
        """A new one, whose recurrent state is zero."""
        return Network(self._data, str(self._network_path))

    def _check_sizes(self) -> None:
        spec, network, count = self.spec, self.network(), len(self.joints)
        given = spec.history * sum(each.size(count) for each in spec.observations)
        if given != network.observations:
            parts = " + ".join(f"{each.term} {each.size(count)}" for each in spec.observations)
            times = f", times a history of {spec.history}" * (spec.history > 1)
            raise InputError(
                f"{self.path}: observations: the network expects {network.observations} numbers, and "
                f"these are {given} ({parts}{times})."
            )
        if (actions := len(network(np.zeros(given)))) != count:
            raise InputError(
                f"{self.path}: joints: the network expects {actions}, one for each of its actions, and "
                f"{count} are listed."
            )
