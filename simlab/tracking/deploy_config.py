"""The file `deploy.yaml`, in which Unitree RL Lab exports the settings of a policy."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, NonNegativeInt, PositiveFloat

from simlab.errors import InputError
from simlab.support.config import CONFIG_LIMIT, validate
from simlab.support.files import read_text
from simlab.tracking.term_names import check_term_names, translate_term


class _ActionTerm(BaseModel):
    scale: list[float]
    offset: list[float]
    clip: Any = None
    joint_ids: Any = None


class _ObservationTerm(BaseModel):
    scale: list[float] | None = None
    clip: tuple[float, float] | None = None
    history_length: NonNegativeInt = 1


class _DeployConfig(BaseModel):
    """The gains are in the order of the robot's SDK, and all other lists in the network's order."""

    joint_ids_map: list[NonNegativeInt]
    step_dt: PositiveFloat
    stiffness: list[float]
    damping: list[float]
    default_joint_pos: list[float]
    actions: dict[str, _ActionTerm]
    observations: dict[str, _ObservationTerm]


def read_deploy_config(
    path: Path, sdk_joints: Sequence[str], overridden: Collection[str]
) -> dict[str, Any]:
    """Return the settings of a `deploy.yaml` under the keys of a policy file.

    Args:
        path: The file.
        sdk_joints: The names of the robot's joints, in the order of its SDK.
        overridden: The keys that the policy file gives, which are left out.
    """
    config = validate(_DeployConfig, _read_yaml(path), path)
    sdk_indices = config.joint_ids_map
    lists = {"sdk_joints": sdk_joints, "stiffness": config.stiffness, "damping": config.damping}
    for name, values in lists.items():
        if max(sdk_indices, default=0) >= len(values):
            raise InputError(
                f"{path}: joint_ids_map refers to the joint with the index "
                f"{max(sdk_indices, default=0)}, but {name} has only {len(values)} entries."
            )
    action = _joint_position_action(config, path)
    settings: dict[str, Any] = {
        "rate_hz": round(1 / config.step_dt, 6),
        "joints": [sdk_joints[index] for index in sdk_indices],
        "kp": [config.stiffness[index] for index in sdk_indices],
        "kd": [config.damping[index] for index in sdk_indices],
        "default_angles": action.offset,
        "action_scale": action.scale,
    }
    if "observations" not in overridden:
        check_term_names(list(config.observations), str(path))
        settings["observations"] = [
            translate_term(name, term.scale or [1.0], term.clip, term.history_length, str(path))
            for name, term in config.observations.items()
        ]
        for term in settings["observations"]:
            if term["term"] == "joint_positions":
                term["offsets"] = config.default_joint_pos
    return {key: value for key, value in settings.items() if key not in overridden}


def _read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(read_text(path, CONFIG_LIMIT))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}.") from None


def _joint_position_action(config: _DeployConfig, path: Path) -> _ActionTerm:
    """Return the file's only action term, or refuse an action that simlab cannot reproduce."""
    if list(config.actions) != ["JointPositionAction"]:
        raise InputError(
            f"{path}: actions: simlab supports only a JointPositionAction, but the file has "
            f"{', '.join(config.actions) or 'no action'}."
        )
    action = config.actions["JointPositionAction"]
    for key in ("clip", "joint_ids"):
        if getattr(action, key) is not None:
            raise InputError(
                f"{path}: actions.JointPositionAction.{key}: simlab supports only the value null."
            )
    return action
