"""The search for a gait with which a body can walk along a path."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import UnreachableError
from simlab.motion.footsteps import MAX_YAW_PER_STEP, footsteps
from simlab.motion.gait import Gait, walk
from simlab.motion.planner import plan
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import Plan, narrowest_stance, stance_width, stand
from simlab.support.messages import suppress_warnings, warn

Arcs = Sequence[tuple[float, float]]
_UNITS = {"step_length": " m", "step_time": " s", "lift": " m", "width": " m", "crouch": " m"}
# The factors on the length and on the duration of a step, in the order in which they are tried.
_STEP_SCALES = ((1, 1), (0.6, 0.75), (0.3, 0.6))


def plan_walk(
    body: Body, path: Arcs, terrain: Terrain = FLAT, gait: Gait | None = None, **choices: Any
) -> Plan:
    """Plan a walk along a path.

    If the legs cannot perform the gait, the nearest feasible gait is used instead, with a warning.

    Args:
        body: The robot or human.
        path: A sequence of arcs, each with a length (m) and a change of heading to the left (°).
        terrain: The ground on which the feet are placed.
        gait: The gait to try first. The default is `Gait.of(body)`.
        choices: Fields of the gait to set, which are never adapted. A value of None is ignored.

    Raises:
        UnreachableError: If no gait with these choices is feasible.
    """
    default = gait or Gait.of(body)
    default = replace(default, width=default.width or stance_width(body))
    choices = {key: value for key, value in choices.items() if value is not None}
    requested = replace(default, **choices)
    try:
        return _plan_with_gait(body, path, terrain, requested)
    except UnreachableError as error:
        failure = error
    with suppress_warnings():
        plan(body, stand(body, 0.1, terrain))  # This raises an error if the body cannot even stand.

    # A choice that merely repeats the default value may still be adapted.
    fixed = {key: value for key, value in choices.items() if value != getattr(default, key)}
    if feasible := _find_feasible_gait(body, path, terrain, requested, fixed):
        changes = _describe_changes(requested, feasible)
        warn(f"{body.name}: the gait was adapted to its legs, and now has {changes}.")
        return _plan_with_gait(body, path, terrain, feasible)
    # Search again without the user's choices, only to suggest values in the error message.
    if fixed and (feasible := _find_feasible_gait(body, path, terrain, default, {})):
        advice = f"It can walk with {_describe_changes(requested, feasible)}."
    else:
        advice = "No smaller gait is feasible either."
    cause = str(failure).rpartition(". ")[0]  # The last sentence is the planner's general advice.
    raise UnreachableError(f"{cause}. {advice}", failure.time)


def _plan_with_gait(body: Body, path: Arcs, terrain: Terrain, gait: Gait) -> Plan:
    """Plan a walk with exactly this gait, or raise `UnreachableError`."""
    footprints = footsteps(path, gait.step_length, gait.width or stance_width(body))
    return plan(body, walk(body, footprints, gait, terrain))


def _find_feasible_gait(
    body: Body, path: Arcs, terrain: Terrain, gait: Gait, fixed: dict[str, Any]
) -> Gait | None:
    """Return the first variant of a gait with which the body can walk the path, or None.

    `fixed` holds the values of the gait's fields that every variant must keep.
    """
    arcs = np.reshape(path, (-1, 2))
    lengths, yaws_deg = np.abs(arcs).T
    # `dict.fromkeys` removes duplicates and keeps the order.
    variants = dict.fromkeys(replace(variant, **fixed) for variant in _gait_variants(body, gait))
    for variant in variants:
        # A path with each arc cut to two steps is tried first, which rejects most variants quickly.
        steps = np.maximum(lengths / variant.step_length, np.radians(yaws_deg) / MAX_YAW_PER_STEP)
        short_path = arcs * 2 / np.maximum(steps, 2)[:, None]
        with suppress(UnreachableError), suppress_warnings():
            _plan_with_gait(body, short_path.tolist(), terrain, variant)
            _plan_with_gait(body, path, terrain, variant)
            return variant
    return None


def _gait_variants(body: Body, gait: Gait) -> Iterator[Gait]:
    """Yield the variants of a gait to try, in order of increasing difference from that gait.

    They combine three step sizes with a normal, no or a deeper crouch, and with a normal, a
    narrower or a wider stance. Quick steps and a narrow stance both reduce the sideways sway.
    """
    leg, usual_width = body.leg_length, gait.width or 0.0
    widths = (usual_width, max(0.7 * usual_width, narrowest_stance(body)), usual_width + 0.1 * leg)
    # `dict.fromkeys` removes duplicates and keeps the order. In the product, the width varies
    # fastest and the size of the step slowest.
    crouches = dict.fromkeys([gait.crouch, 0.0, gait.crouch + 0.04 * leg])
    for (length_scale, time_scale), crouch, width in product(_STEP_SCALES, crouches, widths):
        yield replace(
            gait,
            step_length=round(length_scale * gait.step_length, 3),
            step_time=round(time_scale * gait.step_time, 2),
            lift=round(time_scale * gait.lift, 3),
            sway_deg=gait.sway_deg if length_scale == 1 else 0.0,
            width=width if width == usual_width else round(width, 3),
            crouch=round(crouch, 3),
            heel_deg=length_scale * gait.heel_deg,
            toe_deg=length_scale * gait.toe_deg,
        )


def _describe_changes(old: Gait, new: Gait) -> str:
    return ", ".join(
        f"{key} = {value:g}{_UNITS.get(key, '')}"
        for key, value in vars(new).items()
        if value != getattr(old, key)
    )
