"""The names that Isaac Lab, mjlab and Unitree's frameworks give to observation terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simlab.errors import InputError

# Each exported name, and the term of a policy file that has the same values.
_TERM_OF_NAME = {
    "command": "reference_joints",
    "motion_command": "reference_joints",
    "motion_anchor_pos_b": "anchor_position_error",
    "motion_ref_pos_b": "anchor_position_error",
    "motion_anchor_ori_b": "anchor_rotation_error",
    "motion_ref_ori_b": "anchor_rotation_error",
    "base_lin_vel": "linear_velocity",
    "base_ang_vel": "angular_velocity",
    "projected_gravity": "gravity",
    "joint_pos": "joint_positions",
    "joint_pos_rel": "joint_positions",
    "joint_vel": "joint_velocities",
    "joint_vel_rel": "joint_velocities",
    "actions": "last_action",
    "last_action": "last_action",
}
_MAX_HISTORY = 1000


def check_term_names(names: Sequence[str], where: str) -> None:
    """Raise an error that names every exported observation term that simlab cannot compute."""
    unknown = [f"'{name}'" for name in names if name not in _TERM_OF_NAME]
    if unknown:
        noun = "term" if len(unknown) == 1 else "terms"
        raise InputError(
            f"{where}: simlab does not know the observation {noun} {', '.join(unknown)}. It knows "
            f"{', '.join(sorted(_TERM_OF_NAME))}. For a known quantity under another name, list "
            "the `observations` in a policy file."
        )


def translate_term(
    name: str, scale: Sequence[float], clip: Sequence[float] | None, history: float, where: str
) -> dict[str, Any]:
    """Return an exported observation term as an entry of a policy file's `observations`.

    Args:
        name: The exported name, which `check_term_names` has accepted.
        scale: One factor, or one for each of the term's values.
        clip: The lowest and the highest value before scaling, which may be infinite.
        history: The number of recent values that the network sees. Both 0 and 1 mean one value.
        where: The file, for error messages.
    """
    if history not in range(_MAX_HISTORY + 1):
        raise InputError(
            f"{where}: the history length of '{name}' must be a whole number from 0 to "
            f"{_MAX_HISTORY:,}, not {history:g}."
        )
    term: dict[str, Any] = {"term": _TERM_OF_NAME[name]}
    term["scale"] = scale[0] if len(scale) == 1 else list(scale)
    term["lags"] = list(reversed(range(max(int(history), 1))))  # The oldest value comes first.
    if clip is not None and not np.isinf(clip).all():
        # A policy file has no infinity, so an open end becomes the largest finite number.
        term["clip"] = np.nan_to_num(clip, nan=np.nan).tolist()
    return term
