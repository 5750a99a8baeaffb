"""The policy file, a TOML file that describes a network's observations and actions."""

import hashlib
from collections import Counter
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self, get_args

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
TORCH_SUFFIXES = (".pt", ".pth", ".jit", ".pkl")
# The keys that each term accepts beside `scale`, `clip` and `lags`.
_TERM_KEYS = {
    "angular_velocity": ("frame",),
    "gravity": ("frame",),
    "linear_velocity": ("frame",),
    "euler": ("frame",),
    "command": ("order",),
    "joint_positions": ("joints", "offsets"),
    "joint_velocities": ("joints",),
    "phase_sin": ("period_s", "offsets", "at_zero_command"),
    "phase_cos": ("period_s", "offsets", "at_zero_command"),
    "last_action": (),
    "constant": ("values",),
    "progress": ("duration_s",),
}
_REQUIRED_KEYS = ("period_s", "values", "duration_s")  # A term that accepts one of these needs it.
TERMS = tuple(_TERM_KEYS)
# Only a motion-tracking policy has these terms. They accept no keys of their own.
REFERENCE_TERMS = ("reference_joints", "anchor_position_error", "anchor_rotation_error")
Speed = Literal["forward", "left", "turn"]
SPEEDS: tuple[Speed, ...] = get_args(Speed)
Gains = NonNegativeFloat | tuple[NonNegativeFloat, ...]
_NOT_EMPTY = Field(min_length=1)


class ObservationTerm(Config):
    """One quantity in a policy's observation vector."""

    term: str
    """The name of the quantity, such as `gravity`, `command` or `joint_positions`."""
    scale: float | tuple[float, ...] = 1.0
    """The factor on the values, as one number or one for each value."""
    lags: Annotated[tuple[Annotated[int, Field(ge=0, le=1000)], ...], _NOT_EMPTY] = (0,)
    """The ages of the values to include, in calls of the network and in this order."""
    frame: str = "base"
    """The frame that a velocity, `gravity` or `euler` describes. Vectors are in its axes."""
    period_s: PositiveFloat | None = None
    """The period of `phase_sin` or `phase_cos` (s)."""
    offsets: Annotated[tuple[float, ...], _NOT_EMPTY] = (0.0,)
    """For a phase, its offsets in periods. For `joint_positions`, the angles to subtract in place of
    the default angles (rad)."""
    joints: tuple[str, ...] = ()
    """The joints that a joint term observes. The default is the joints that the policy drives."""
    order: Annotated[tuple[Speed, ...], _NOT_EMPTY] = SPEEDS
    """The order of the speeds in `command`."""
    values: tuple[float, ...] = ()
    """The values of a `constant`."""
    duration_s: PositiveFloat | None = None
    """The time after which `progress` reaches 1 (s)."""
    at_zero_command: Annotated[float, Field(ge=-1, le=1)] | None = None
    """The value of `phase_sin` or `phase_cos` while all commanded speeds are zero. By default the
    phase keeps running."""
    clip: tuple[float, float] | None = None
    """The lowest and the highest value, to which the term is clipped before it is scaled."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.term not in TERMS + REFERENCE_TERMS:
            raise unknown_name("term", self.term, TERMS + REFERENCE_TERMS)
        accepted = _TERM_KEYS.get(self.term, ())
        for key in accepted:
            if key in _REQUIRED_KEYS and not getattr(self, key):
                raise ValueError(f"{self.term} needs {key}")
        if unused := self.model_fields_set - {*accepted, "term", "scale", "clip", "lags"}:
            raise ValueError(f"{self.term} does not accept the key {min(unused)}")
        if self.clip and self.clip[0] > self.clip[1]:
            raise ValueError(f"the clip of {self.term} must give the lowest value first")
        return self

    def size(self, driven: int) -> int:
        """Return the number of values at one instant, for a policy that drives `driven` joints."""
        sizes = {
            "joint_positions": len(self.joints) or driven,
            "joint_velocities": len(self.joints) or driven,
            "phase_sin": len(self.offsets),
            "phase_cos": len(self.offsets),
            "last_action": driven,
            "progress": 1,
            "command": len(self.order),
            "constant": len(self.values),
            "reference_joints": 2 * driven,
            "anchor_rotation_error": 6,
        }
        # The remaining terms are 3-vectors.
        return sizes.get(self.term, 3)


class PolicySpec(Config):
    """The contents of a policy file."""

    accepted_terms: ClassVar[tuple[str, ...]] = TERMS

    network: str
    """The path of the ONNX file, relative to the policy file."""
    rate_hz: Annotated[float, Field(ge=1, le=1000)]
    """The rate at which the network is called (Hz)."""
    joints: Annotated[tuple[str, ...], _NOT_EMPTY]
    """The joints that the policy drives, in the order of its actions."""
    default_angles: tuple[float, ...]
    """The joint targets for an action of zero (rad)."""
    kp: Gains
    """The joint stiffness, as one number or one for each joint (N·m/rad)."""
    kd: Gains
    """The joint damping, as one number or one for each joint (N·m·s/rad)."""
    action_scale: float | tuple[float, ...]
    """The change of a target for an action of 1, as one number or one for each joint (rad)."""
    action_clip: PositiveFloat | None = None
    """The magnitude to which each action is clipped."""
    armature: Gains = 0.0
    """The rotor inertia, as one number or one for each joint (kg·m²)."""
    history: Annotated[int, Field(ge=1, le=1000)] = 1
    """The number of recent observations that the network sees, oldest first."""
    history_order: Literal["terms", "frames"] = "terms"
    """Whether the history is grouped by term or by instant."""
    history_fill: Literal["first", "zeros"] = "first"
    """Whether the history starts with copies of the first observation or with zeros."""
    start_angles: tuple[float, ...] | None = None
    """The initial joint positions (rad). The default is `default_angles`."""
    torque_limits: Gains | None = None
    """The joint torque limits, which replace the model's (N·m)."""
    observation_clip: PositiveFloat | None = None
    """The magnitude to which each value of the network's input is clipped."""
    action_delay_s: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The delay with which a target reaches the joints (s)."""
    scripted: bool = False
    """Whether a scenario script builds the network's input."""
    observations: tuple[ObservationTerm, ...] = ()
    """The terms of the observation vector, in order."""

    @property
    def used_joints(self) -> tuple[str, ...]:
        """The names of all joints that the policy drives or observes."""
        observed = [name for term in self.observations for name in term.joints]
        # `dict.fromkeys` removes duplicates and keeps the order.
        return tuple(dict.fromkeys([*self.joints, *observed]))

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        name, occurrences = Counter(self.joints).most_common(1)[0]
        if occurrences > 1:
            raise ValueError(f"joints: '{name}' is listed {occurrences} times")
        if not (self.observations or self.scripted):
            raise ValueError("a policy that is not scripted needs observations")
        count = len(self.joints)
        gains = ("kp", "kd", "action_scale", "armature", "torque_limits")
        for key in ("default_angles", "start_angles", *gains):
            values = getattr(self, key)
            if np.shape(values) not in ((), (count,)):
                raise ValueError(f"{key} has {len(values)} numbers for {count} joints")
        for term in self.observations:
            if term.term not in self.accepted_terms:
                scenario = "motion-tracking" if term.term in REFERENCE_TERMS else "policy-walking"
                raise ValueError(f"the term {term.term} is only for the scenario {scenario}")
            size = term.size(count)
            if np.shape(term.scale) not in ((), (size,)):
                raise ValueError(f"the scale of {term.term} must be one number or {size} numbers")
            has_offsets = term.term == "joint_positions" and "offsets" in term.model_fields_set
            if has_offsets and len(term.offsets) != size:
                raise ValueError(f"the offsets of {term.term} must be {size} numbers")
        return self


class Policy(InputFile):
    """A policy file and its ONNX network, which are checked against each other.

    Args:
        path: The policy's TOML file.

    Attributes:
        spec: The contents of the file.
        joints: The names of all joints that the policy drives or observes.
        digest: A hash of the settings and the network.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path = Path(path)
        if path.suffix.lower() in (".onnx", *TORCH_SUFFIXES):
            raise InputError(
                f"{path}: give the policy's TOML file, which names its ONNX network. Only the "
                "scenario motion-tracking takes an ONNX file alone."
            )
        table = read_toml(path)
        check_version(table.pop("format_version", 1), POLICY_VERSION, path)
        self.spec = validate(PolicySpec, table, path)
        self.joints = self.spec.used_joints
        self._network_path = path.parent / self.spec.network
        check_readable(self._network_path, NETWORK_LIMIT)
        self._network_data = self._network_path.read_bytes()
        # Datasets of older releases store this digest, so it must not change. It depends on the names,
        # the order and the defaults of the fields of `PolicySpec` and `ObservationTerm`.
        settings = self.spec.model_dump_json(exclude={"network"}, exclude_defaults=True)
        self.digest = hashlib.sha256(settings.encode() + self._network_data).hexdigest()
        self._check_network()

    @property
    def referenced_files(self) -> dict[str, Path]:
        """The network's file, under the key `network`."""
        return {"network": self._network_path}

    def network(self, other: PathLike | None = None) -> Network:
        """Return a new instance of the network, with a recurrent state of zero.

        Call the instance with an input array to get an output array.

        Args:
            other: Another ONNX file to load instead, such as an encoder. The path is relative to the
                policy file.
        """
        if other is None:
            return Network(self._network_data, str(self._network_path))
        path = self.path.parent / other
        check_readable(path, NETWORK_LIMIT)
        return Network(path.read_bytes(), str(path))

    def _check_network(self) -> None:
        """Check the sizes of the network's input and output, and warn if it has lost its memory."""
        spec, network = self.spec, self.network()
        if network.forgets:
            warn(
                f"{self._network_path}: its recurrent layer sees one step and takes no state, so "
                "it has no memory. If the state was kept in buffers, export a module whose "
                "forward(obs, h, c) returns (action, h, c)."
            )
        joint_count = len(spec.joints)
        sizes = [(term.term, term.size(joint_count) * len(term.lags)) for term in spec.observations]
        total = spec.history * sum(size for _, size in sizes)
        if total != network.observations and not spec.scripted:
            breakdown = " + ".join(f"{term} {size}" for term, size in sizes)
            if spec.history > 1:
                breakdown += f", times a history of {spec.history}"
            raise InputError(
                f"{self.path}: observations: the network expects {network.observations} numbers, but "
                f"the terms give {total} ({breakdown})."
            )
        action_count = len(network(np.zeros(network.observations)))
        if action_count != joint_count:
            raise InputError(
                f"{self.path}: joints: the network has {action_count} actions, but {joint_count} "
                "joints are listed."
            )
