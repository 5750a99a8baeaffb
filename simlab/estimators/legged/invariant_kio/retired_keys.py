"""The tuning keys that `invariant-kio` read in simlab 0.1 and no longer reads.

They stay in every tuning, because users' files set them and because copies of that version's
reference implementation read them. docs/upgrading.md lists their successors.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.tuning import RetiredNoiseKeys
from simlab.support.config import Config


class RetiredStanceKeys(Config):
    """The retired keys of `[stance]`."""

    turning: NonNegativeFloat = 10.0
    still: NonNegativeFloat = 0.02
    rolling: NonNegativeFloat = 0.0
    edge: PositiveFloat = 0.85
    light: NonNegativeFloat = 0.1
    firm: PositiveFloat = 0.35
    sweep: NonNegativeFloat = 0.003
    flex_linear: NonNegativeFloat = 0.0
    flex_tilt: NonNegativeFloat = 0.0
    flex_yaw: NonNegativeFloat = 0.0


class RetiredSlipKeys(Config):
    """The retired keys of `[slip]`."""

    speed: PositiveFloat = 0.01
    spin: PositiveFloat = 0.02
    timing_s: NonNegativeFloat = 0.03
    hold_s: NonNegativeFloat = 2.0
    linear: NonNegativeFloat = 0.03
    yaw: NonNegativeFloat = 0.1
    onset: NonNegativeFloat = 0.0
    drag: NonNegativeFloat = 0.0


RETIRED_DEFAULTS = {
    "noise": RetiredNoiseKeys().model_dump(),
    "stance": RetiredStanceKeys().model_dump(),
    "slip": RetiredSlipKeys().model_dump(),
}
RETIRED_KEYS = {section: set(defaults) for section, defaults in RETIRED_DEFAULTS.items()}


def find_retired_keys(tables: Mapping[str, Any]) -> list[str]:
    """Return the dotted names of the retired keys that are set in already validated tables."""
    return [
        f"{name}.{key}"
        for name, keys in RETIRED_KEYS.items()
        for key in dict(tables.get(name, {}))
        if key in keys
    ]
