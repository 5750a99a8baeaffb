"""A walk along a path, with the gait adapted where the legs cannot take the usual one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import UnreachableError
from simlab.motion.balance import plan
from simlab.motion.footsteps import MOST_TURN_PER_STEP, footsteps
from simlab.motion.gait import Gait, walk
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import Plan, narrowest_stance, stance_width, stand
from simlab.support.messages import suppress_warnings, warn

Path = Sequence[tuple[float, float]]
_UNITS = {"step_length": " m", "step_time": " s", "lift": " m", "width": " m", "crouch": " m"}


def plan_walk(
    body: Body, path: Path, terrain: Terrain = FLAT, gait: Gait | None = None, **choices: Any
) -> Plan:
    """Plan a walk. If the legs cannot take its gait, they get the nearest one that they can take.

    Args:
        body: The robot or human.
        path: Arcs, each a distance (m) and a turn to the left (°).
        terrain: The ground that the feet are put on.
        gait: The one to try first. By default `Gait.of(body)`.
        choices: Fields of the gait to set and never to adapt. One that is None is passed over.
    """
    usual = gait or Gait.of(body)
    usual = replace(usual, width=usual.width or stance_width(body))
    chosen = {key: value for key, value in choices.items() if value is not None}
    first = replace(usual, **chosen)
    try:
        return _planned(body, path, terrain, first)
    except UnreachableError as error:
        failure = error
    with suppress_warnings():
        plan(body, stand(body, 0.1, terrain))  # no gait helps a body that cannot stand
    kept = {key: value for key, value in chosen.items() if value != getattr(usual, key)}
    if found := _nearest(body, path, terrain, first, kept):
        warn(f"{body.name}: to fit its legs, the gait has {_changes(first, found)}.")
        return _planned(body, path, terrain, found)
    found = _nearest(body, path, terrain, usual, {}) if kept else None
    remedy = (
        f"It can walk with {_changes(first, found)}." if found else "No smaller gait fits either."
    )
    raise UnreachableError(f"{str(failure).rpartition('. ')[0]}. {remedy}", failure.time)


def _planned(body: Body, path: Path, terrain: Terrain, gait: Gait) -> Plan:
    prints = footsteps(path, gait.step_length, gait.width or stance_width(body))
    return plan(body, walk(body, prints, gait, terrain))


def _nearest(
    body: Body, path: Path, terrain: Terrain, gait: Gait, kept: dict[str, Any]
) -> Gait | None:
    """The first variant that takes a few steps of each arc, and then the whole path."""
    for variant in dict.fromkeys(replace(each, **kept) for each in _variants(body, gait)):
        distances, turns = np.abs(np.reshape(path, (-1, 2))).T
        steps = np.maximum(distances / variant.step_length, np.radians(turns) / MOST_TURN_PER_STEP)
        brief = np.reshape(path, (-1, 2)) * 2 / np.maximum(steps, 2)[:, None]
        with suppress(UnreachableError), suppress_warnings():
            _planned(body, brief.tolist(), terrain, variant)
            _planned(body, path, terrain, variant)
            return variant
    return None


def _variants(body: Body, gait: Gait) -> Iterator[Gait]:
    """Ever smaller gaits. Quick steps and a narrow stance both lessen the sideways swing."""
    leg, width = body.leg_length, gait.width or 0.0
    widths = (width, max(0.7 * width, narrowest_stance(body)), width + 0.1 * leg)
    crouches = (gait.crouch, *[0.0] * bool(gait.crouch), gait.crouch + 0.04 * leg)
    for (size, pace), crouch, wide in product(((1, 1), (0.6, 0.75), (0.3, 0.6)), crouches, widths):
        yield replace(
            gait,
            step_length=round(size * gait.step_length, 3),
            step_time=round(pace * gait.step_time, 2),
            lift=round(pace * gait.lift, 3),
            sway_deg=gait.sway_deg * (size == 1),
            width=wide if wide == width else round(wide, 3),
            crouch=round(crouch, 3),
            heel_deg=size * gait.heel_deg,
            toe_deg=size * gait.toe_deg,
        )


def _changes(old: Gait, new: Gait) -> str:
    return ", ".join(
        f"{key} = {value:g}{_UNITS.get(key, '')}"
        for key, value in vars(new).items()
        if value != getattr(old, key)
    )
