"""Heel strike and toe-off."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import so3
from simlab.motion.gait import Gait
from simlab.motion.moves import Moves, ease, fade
from simlab.support.arrays import Array, rotate

_ROLLING = 0.4  # of the double support, for the heel and again for the toe
_CANT = 0.25  # roll per pitch, which leaves one corner on the ground instead of an edge


def roll_feet(
    body: Body, moves: Moves, gait: Gait, steps: int, heel_deg: float, toe_deg: float
) -> None:
    """Make each step of a walk leave from the inner toe corner and land on the outer heel corner.

    Args:
        body: The robot or human.
        moves: The walk, which is changed in place.
        gait: Its gait.
        steps: Its number of steps.
        heel_deg: The sole's pitch at heel strike.
        toe_deg: The sole's pitch at toe-off.
    """
    time, span = moves.time, _ROLLING * gait.double_support * gait.step_time

    def pulse(start: float, peak: float, end: float) -> Array:
        return ease((time - start) / (peak - start)) * ease((end - time) / (end - peak))

    for step, (lift, landing) in enumerate(zip(*gait.timetable(steps), strict=True)):
        foot, middle = step % 2, (lift + landing) / 2
        toe, heel = body.sole_vertices[foot, 1 - foot], body.sole_vertices[foot, 2 + foot]
        axis = np.array([_CANT * (1 - 2 * foot), 1.0, 0.0])
        # Each corner's angle, when it is reached and left, and when the corner alone is down.
        phases = (
            (toe, toe_deg, (lift - span, lift, middle), (lift - span, lift)),
            (heel, -heel_deg, (middle, landing, landing + span), (landing, landing + span)),
        )
        for corner, degrees, timing, (first, last) in phases:
            turn = so3.exp(np.outer(np.radians(degrees) * pulse(*timing), axis))
            moves.sole_position[:, foot] += rotate(
                moves.sole_rotation[:, foot], corner - turn @ corner
            )
            moves.sole_rotation[:, foot] = moves.sole_rotation[:, foot] @ turn
            share = fade(time, first - 1.5 * span, last + 1.5 * span, 1.5 * span)[:, None]
            moves.pressure[:, foot] += share * (corner - moves.pressure[:, foot])
