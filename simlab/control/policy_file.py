"""The TOML file that says how a network sees a robot and drives it."""

import hashlib
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.control.network import Network
from simlab.errors import InputError, unknown_name
from simlab.support.config import Config, check_version, read_toml, validate
from simlab.support.files import MEGABYTE, check_readable
from simlab.support.input_file import InputFile
from simlab.support.messages import warn
from simlab.support.paths import PathLike

POLICY_VERSION = 1
NETWORK_LIMIT = 256 * MEGABYTE
_OF_FRAME = ("angular_velocity", "gravity", "linear_velocity", "euler")
_OF_JOINTS = ("joint_positions", "joint_velocities")
_PHASES = ("phase_sin", "phase_cos")
# The keys that each term takes beside `scale` and `lags`. It needs the first of them, if that has a !.
_KEYS = (
    dict.fromkeys(_OF_FRAME, "frame")
    | {"command": "order", "joint_positions": "joints offsets", "joint_velocities": "joints"}
    | dict.fromkeys(_PHASES, "!period_s offsets")
    | {"last_action": "", "constant": "!values", "progress": "!duration_s"}
)
TERMS = tuple(_KEYS)
Speed = Literal["forward", "left", "turn"]
SPEEDS: tuple[Speed, ...] = get_args(Speed)
Gains = NonNegativeFloat | tuple[NonNegativeFloat, ...]
_SOME = Field(min_length=1)


class Term(Config):
    term: str
    """What the network gets: one of the terms in gaits.md."""
    scale: float | tuple[float, ...] = 1.0
    """A factor, or one for each value."""
    lags: Annotated[tuple[Annotated[int, Field(ge=0, le=1000)], ...], _SOME] = (0,)
    """The values of that many calls ago, in this order."""
    frame: str = "base"
    """For a velocity, `gravity` or `euler`: the frame that it is of, and in whose axes."""
    period_s: PositiveFloat | None = None
    """The period of `phase_sin` or `phase_cos` (s)."""
    offsets: Annotated[tuple[float, ...], _SOME] = (0.0,)
    """Of a phase, in periods. Of `joint_positions`, in place of the default angles (rad)."""
    joints: tuple[str, ...] = ()
    """For a joint term, others than the driven ones."""
    order: Annotated[tuple[Speed, ...], _SOME] = SPEEDS
    """The order of the speeds in `command`."""
    values: tuple[float, ...] = ()
    """The values of a `constant`."""
    duration_s: PositiveFloat | None = None
    """The time after which `progress` reaches 1 (s)."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.term not in TERMS:
            raise unknown_name("term", self.term, TERMS)
        own = _KEYS[self.term].lstrip("!").split()
        if _KEYS[self.term].startswith("!") and not getattr(self, own[0]):
            raise ValueError(f"{self.term} needs {own[0]}")
        if idle := self.model_fields_set - {*own, "term", "scale", "lags"}:
            raise ValueError(f"{self.term} takes no {min(idle)}")
        return self

    def size(self, driven: int) -> int:
        """Of one value, whatever the lags."""
        sizes = dict.fromkeys(_OF_JOINTS, len(self.joints) or driven)
        sizes |= dict.fromkeys(_PHASES, len(self.offsets)) | {"last_action": driven, "progress": 1}
        return (sizes | {"command": len(self.order), "constant": len(self.values)}).get(
            self.term, 3
        )


class PolicySpec(Config):
    network: str
    """The ONNX file, beside this one."""
    rate_hz: Annotated[float, Field(ge=1, le=1000)]
    """How often the network is called (Hz)."""
    joints: Annotated[tuple[str, ...], Field(min_length=1)]
    """Those that it drives, in the order of its actions."""
    default_angles: tuple[float, ...]
    """The joints' targets for an action of zero (rad)."""
    kp: Gains
    """The joints' stiffness, as one number or one for each (N·m/rad)."""
    kd: Gains
    """The joints' damping, as one number or one for each (N·m·s/rad)."""
    action_scale: float | tuple[float, ...]
    """What an action of 1 adds to a target, as one number or one for each joint (rad)."""
    action_clip: PositiveFloat | None = None
    """The limit of an action, either side of zero."""
    armature: Gains = 0.0
    """Each rotor's inertia (kg·m²)."""
    history: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many of the last observations the network sees, oldest first."""
    history_order: Literal["terms", "frames"] = "terms"
    """Whether each term's values stay together, or each observation's."""
    history_fill: Literal["first", "zeros"] = "first"
    """What stands for the time before the start."""
    start_angles: tuple[float, ...] | None = None
    """Where the joints begin (rad). By default at `default_angles`."""
    torque_limits: Gains | None = None
    """The joints' torque limits, in place of the model's (N·m)."""
    observation_clip: PositiveFloat | None = None
    """The limit of the network's input, either side of zero."""
    action_delay_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How late a target reaches the joints (s)."""
    scripted: bool = False
    """Whether a scenario's script makes the network's input."""
    observations: tuple[Term, ...] = ()
    """The terms that the network sees, in order."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        count, (name, times) = len(self.joints), Counter(self.joints).most_common(1)[0]
        if times > 1:
            raise ValueError(f"joints: '{name}' is listed {times} times")
        if not (self.observations or self.scripted):
            raise ValueError("give the observations")
        each_joints = "default_angles start_angles kp kd action_scale armature torque_limits"
        for key in each_joints.split():
            if np.shape(values := getattr(self, key)) not in ((), (count,)):
                raise ValueError(f"{key} has {len(values)} numbers for {count} joints")
        for each in self.observations:
            if np.shape(each.scale) not in ((), (each.size(count),)):
                raise ValueError(f"the scale of {each.term} is one number or {each.size(count)}")
            given = each.term == "joint_positions" and "offsets" in each.model_fields_set
            if given and len(each.offsets) != each.size(count):
                raise ValueError(f"the offsets of {each.term} are {each.size(count)} numbers")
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
        seen = (name for term in self.spec.observations for name in term.joints)
        self.joints = tuple(dict.fromkeys([*self.spec.joints, *seen]))
        self._network_path = path.parent / self.spec.network
        check_readable(self._network_path, NETWORK_LIMIT)
        self._data = self._network_path.read_bytes()
        settings = self.spec.model_dump_json(exclude={"network"}, exclude_defaults=True)
        self.digest = hashlib.sha256(settings.encode() + self._data).hexdigest()
        self._check_sizes()

    @property
    def referenced_files(self) -> dict[str, Path]:
        """The network's file, under the key `network`."""
        return {"network": self._network_path}

    def network(self, other: PathLike | None = None) -> Network:
        """A new one, whose recurrent state is zero. Call it with an array to get an array.

        Args:
            other: Another ONNX file beside the policy's, such as an encoder.
        """
        if other is None:
            return Network(self._data, str(self._network_path))
        check_readable(path := self.path.parent / other, NETWORK_LIMIT)
        return Network(path.read_bytes(), str(path))

    def _check_sizes(self) -> None:
        spec, network, count = self.spec, self.network(), len(self.spec.joints)
        if network.forgets:
            warn(
                f"{self._network_path}: its recurrent layer sees one step and takes no state, so "
                "it has no memory. If that was kept in buffers, export a module whose "
                "forward(obs, h, c) returns (action, h, c)."
            )
        sizes = [(each.term, each.size(count) * len(each.lags)) for each in spec.observations]
        given = spec.history * sum(size for _, size in sizes)
        if given != network.observations and not spec.scripted:
            parts = " + ".join(f"{term} {size}" for term, size in sizes)
            times = f", times a history of {spec.history}" * (spec.history > 1)
            raise InputError(
                f"{self.path}: observations: the network expects {network.observations} numbers, and "
                f"these are {given} ({parts}{times})."
            )
        if (actions := len(network(np.zeros(network.observations)))) != count:
            raise InputError(
                f"{self.path}: joints: the network expects {actions}, one for each of its actions, and "
                f"{count} are listed."
            )
