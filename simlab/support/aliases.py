"""The older spellings of public names and keys, which keep working in every release.

A released spelling is the name that an earlier release of simlab used. Each table below maps it to
the current spelling. The rest of simlab uses only the current spellings: input from users is
converted when it is read, and output for programs is written with both spellings.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar

from simlab.errors import InputError

Aliases = Mapping[str, str]
Class = TypeVar("Class", bound=type)
Function = TypeVar("Function", bound=Callable[..., Any])

# The keys of a tuning, by table.
TUNING_KEYS: dict[str, Aliases] = {
    "imu": {"lag_s": "time_offset_std_s"},
    "slip": {"gate": "enabled"},
    "stance": {"give_m": "compliance_std_m"},
    "suit": {
        "wander_deg": "orientation_drift_deg",
        "wander_s": "orientation_drift_s",
        "blow": "impact_gain",
        "legs_m": "kinematics_std_m",
        "still": "zupt_std",
        "turning_m": "zupt_rate_gain",
        "shaking_s": "zupt_accel_gain",
    },
}
# The current name of each renamed key, by its older name. Both are in the dotted form, such as
# `imu.lag_s`, that `simlab tune --key` takes.
RENAMED_TUNING_KEYS: Aliases = {
    f"{table}.{released}": f"{table}.{current}"
    for table, aliases in TUNING_KEYS.items()
    for released, current in aliases.items()
}
# The options that every scenario takes.
SCENARIO_OPTIONS: Aliases = {"sole_play_deg": "sole_deflection_deg"}
# The names that a public module exports, by module.
MODULE_NAMES: dict[str, Aliases] = {
    "simlab.motion": {
        "Moves": "TaskSpaceTrajectory",
        "beside": "alternating_footsteps",
        "ease": "smoothstep",
        "fade": "smooth_window",
    },
}
# The methods and attributes of a public class, by class.
MEMBERS: dict[str, Aliases] = {
    "Body": {
        "freed": "with_unlocked_joints",
        "wearing": "with_imus",
        "own_joints": "leg_joint_indices",
    },
    "PolicyController": {"recipe": "cache_key"},
    "Program": {"started": "probe"},
}
# The keyword arguments of a public function, which are also the options of its command.
ARGUMENTS: dict[str, Aliases] = {
    name: {"stretch": "time_window"} for name in ("calibrate", "calibrate_suit")
}


def to_current_keys(table: Mapping[str, Any], aliases: Aliases, where: object) -> dict[str, Any]:
    """Return a table with each released key renamed in place.

    Raises:
        InputError: If the table gives different values under the two spellings of one key.
    """
    for released, current in aliases.items():
        if released in table and current in table and table[released] != table[current]:
            raise InputError(
                f"{where}: {released} is the older name of {current}, and the two are given "
                "different values. Keep only one of them."
            )
    return {aliases.get(key, key): value for key, value in table.items()}


def to_released_keys(table: Mapping[str, Any], aliases: Aliases) -> dict[str, Any]:
    """Return a table with each current key renamed in place to its released spelling."""
    released_names = {current: released for released, current in aliases.items()}
    return {released_names.get(key, key): value for key, value in table.items()}


def with_both_spellings(table: Mapping[str, Any], aliases: Aliases) -> dict[str, Any]:
    """Return a table that also has the released spelling of each of its current keys."""
    return to_released_keys(table, aliases) | dict(table)


def to_current_tuning_table(name: str, table: Mapping[str, Any], where: object) -> dict[str, Any]:
    """Return one table of a tuning, such as `stance`, with its keys in the current spelling.

    `where` names the source of the table in an error message. In the table `slip`, the number `gate`
    was replaced by the boolean `enabled`, and the result has both.
    """
    if name != "slip":
        return to_current_keys(table, TUNING_KEYS.get(name, {}), f"{where}: {name}")
    # `slip.gate` is a number, of which the filter only asks whether it is zero. Programs written for
    # a release may read the number itself, so a tuning holds both keys and keeps them consistent.
    converted = dict(table)
    if "gate" in table:
        # Both keys are compared as booleans, which raises an error if they contradict each other.
        gate_is_on = table["gate"] != 0
        switch = {"gate": gate_is_on, "enabled": table.get("enabled", gate_is_on)}
        converted |= to_current_keys(switch, TUNING_KEYS["slip"], f"{where}: slip")
    elif "enabled" in table:
        converted["gate"] = float(bool(table["enabled"]))
    return converted


def to_current_tuning(tuning: Mapping[str, Any], where: object) -> dict[str, Any]:
    """Return the tables of a tuning with all their keys in the current spelling."""
    converted = dict(tuning)
    for name in TUNING_KEYS:
        if isinstance(tuning.get(name), Mapping):
            converted[name] = to_current_tuning_table(name, tuning[name], where)
    return converted


def tuning_with_both_spellings(tuning: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of a tuning with each renamed key under both of its spellings."""
    converted = to_current_tuning(tuning, "tuning")
    for name in TUNING_KEYS.keys() & converted.keys():
        # The table's own values come last, so that `slip.gate` stays a number.
        converted[name] = with_both_spellings(converted[name], TUNING_KEYS[name]) | converted[name]
    return converted


def add_module_aliases(namespace: dict[str, Any]) -> None:
    """Export the released names from a module. Call it with the module's `globals()`."""
    for released, current in MODULE_NAMES[namespace["__name__"]].items():
        namespace[released] = namespace[current]
        namespace["__all__"].append(released)


def add_member_aliases(cls: type, aliases: Aliases) -> None:
    """Make each released name on a class refer to the method or attribute with the current name."""
    for released, current in aliases.items():
        member = getattr(cls, current, None)
        setattr(cls, released, member if inspect.isroutine(member) else _forwarding(current))


def _forwarding(name: str) -> property:
    """Return a property that reads and writes the attribute `name`."""
    return property(lambda self: getattr(self, name), lambda self, new: setattr(self, name, new))


def keeps_released_members(cls: Class) -> Class:
    """Give a class that is listed in `MEMBERS` the older names of its methods and attributes."""
    add_member_aliases(cls, MEMBERS[cls.__name__])
    return cls


def keeps_released_arguments(function: Function) -> Function:
    """Make a function that is listed in `ARGUMENTS` also accept the older names of its arguments.

    The renamed arguments must have the default None.
    """
    aliases = ARGUMENTS[function.__name__]

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        spellings = {*aliases, *aliases.values()}
        # A None under either spelling means "not given", so it must not conflict with the other.
        given = {k: v for k, v in keywords.items() if not (k in spellings and v is None)}
        return function(*arguments, **to_current_keys(given, aliases, function.__name__))

    signature = inspect.signature(function)
    # The older names are added to the signature that `inspect` reports.
    released = [signature.parameters[new].replace(name=old) for old, new in aliases.items()]
    parameters = [*signature.parameters.values(), *released]
    vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
    return wrapper  # type: ignore[return-value]
