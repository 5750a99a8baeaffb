"""Describe the world in which a suite ran by its content, so that two suites can be matched."""

import math
from collections.abc import Mapping
from typing import Any

from simlab.bodies.body import Body
from simlab.experiments.realism import RealismPreset
from simlab.records.sensor_spec import SensorSpec

# Values that are computed from a model differ in their last digits between processors.
_RELATIVE_TOLERANCE = 1e-6


def describe_world_content(
    body: Body, sensors: SensorSpec | None, realism: RealismPreset | None
) -> dict[str, Any]:
    """Return the values of a body, a sensor profile and a realistic world as plain data.

    Names are left out, because a file may be renamed, and different files may have the same name.
    Defaults are left out too, so that a key that a later release adds makes no difference. Pass
    `sensors` as `load_sensors_in_world` returns them, because that decides which of the two sets a key.
    """
    content: dict[str, Any] = {
        "body": {
            "weight_n": float(body.weight),
            "leg_length_m": float(body.leg_length),
            "joints": list(body.joint_names),
            "posture": body.posture.tolist(),
            "sole_vertices": body.sole_vertices.tolist(),
        }
    }
    if sensors:
        content["sensors"] = sensors.model_dump(
            mode="json", exclude_defaults=True, exclude={"name"}
        )
    if realism:
        content["realistic"] = realism.values.model_dump(mode="json")
    return content


def find_difference(old: Any, new: Any, key: str = "") -> tuple[str, Any, Any] | None:
    """Return the dotted key and both values of the first difference between two contents, or None."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        names = dict.fromkeys([*old, *new])
        parts = [(old.get(name), new.get(name), f"{key}.{name}".lstrip(".")) for name in names]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(first, second, key) for first, second in zip(old, new, strict=True)]
    elif isinstance(old, int | float) and isinstance(new, int | float):
        is_same = math.isclose(old, new, rel_tol=_RELATIVE_TOLERANCE, abs_tol=1e-12)
        return None if is_same else (key, old, new)
    else:
        return None if old == new else (key, old, new)
    return next(filter(None, (find_difference(*part) for part in parts)), None)
