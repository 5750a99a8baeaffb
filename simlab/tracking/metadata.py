"""The settings that BeyondMimic, mjlab and holosoma store in the metadata of an ONNX file."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.tracking.term_names import check_term_names, translate_term

# Each key of a policy file, and the metadata keys that may hold its value. holosoma's come last.
_NUMBER_KEYS = {
    "kp": ("joint_stiffness", "kp"),
    "kd": ("joint_damping", "kd"),
    "default_angles": ("default_joint_pos",),
    "action_scale": ("action_scale",),
}
_JOINT_KEYS = ("joint_names", "dof_names")
_HISTORY_KEYS = ("observation_history_lengths", "observation_terms_history_length")


class Metadata:
    """The metadata of an ONNX file, in which every value is text.

    A list is separated by commas, with or without the brackets and quotes of JSON. Semicolons
    separate the numbers of an item that is itself a list.

    Args:
        entries: The text under each key.
        where: The file, for error messages.
    """

    def __init__(self, entries: Mapping[str, str], where: str) -> None:
        self._entries, self._where = entries, where

    def names(self, *keys: str) -> list[str]:
        """Return the list under the first of the keys that is present, or else an empty list."""
        key = self._first_present(keys)
        items = self._entries[key].split(",") if key else []
        names = [item.strip(" \n[]()'\"") for item in items]
        return [name for name in names if name]

    def settings(self, overridden: Collection[str]) -> dict[str, Any]:
        """Return what the metadata states, under the keys of a policy file.

        The keys in `overridden` are not read, so a policy file can replace an unusable value.
        """
        settings: dict[str, Any] = {}
        if joints := self.names(*_JOINT_KEYS):
            settings["joints"] = joints
        if anchor := self.names("anchor_body_name"):
            settings["anchor"] = anchor[0]
        for setting, keys in _NUMBER_KEYS.items():
            if setting not in overridden and (key := self._first_present(keys)):
                numbers = [self._to_number(item, key) for item in self.names(key)]
                is_scalar = len(numbers) == 1 and setting != "default_angles"
                settings[setting] = numbers[0] if is_scalar else numbers
        # Isaac Lab reports gains of zero for an actuator whose PD law is computed outside its engine.
        if not np.any(settings.get("kp", 1.0)):
            settings = {key: value for key, value in settings.items() if key not in ("kp", "kd")}
        if "observations" not in overridden and self.names("observation_names"):
            settings["observations"] = self._observations()
        return {key: value for key, value in settings.items() if key not in overridden}

    def _observations(self) -> list[dict[str, Any]]:
        names = self.names("observation_names")
        check_term_names(names, self._where)
        scales = self._for_each_term(len(names), "observation_terms_scale") or [[1.0]] * len(names)
        clips = self._for_each_term(len(names), "observation_terms_clip")
        histories = self._for_each_term(len(names), *_HISTORY_KEYS) or [[1.0]] * len(names)
        flags = self.names("observation_terms_flatten_history_dim")
        is_unflattened = any(flag in ("0", "0.000", "False", "false") for flag in flags)
        if is_unflattened and max(history[0] for history in histories) > 1:
            raise InputError(
                f"{self._where}: observation_terms_flatten_history_dim: the history is not grouped "
                "by term. In a policy file, give the `observations`, the `history`, and "
                'history_order = "frames".'
            )
        return [
            translate_term(
                name, scales[i], clips[i] if clips else None, histories[i][0], self._where
            )
            for i, name in enumerate(names)
        ]

    def _for_each_term(self, count: int, *keys: str) -> list[list[float]]:
        """Return the numbers that a key gives for each observation term, or an empty list."""
        key = self._first_present(keys)
        if key is None:
            return []
        items = self.names(key)
        if len(items) != count:
            raise InputError(
                f"{self._where}: the metadata's {key} has {len(items)} entries for {count} "
                "observation terms."
            )
        return [[self._to_number(part, key) for part in item.split(";")] for item in items]

    def _first_present(self, keys: Collection[str]) -> str | None:
        return next((key for key in keys if self._entries.get(key, "").strip()), None)

    def _to_number(self, text: str, key: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise InputError(
                f"{self._where}: the metadata's {key} holds '{text[:40]}', which is not a number."
            ) from None
