"""The plan of a body that lifts a box, and the forces that the box exerts on its hands."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from simlab.bodies.body import Body
from simlab.bodies.hands import HANDS
from simlab.errors import InputError
from simlab.motion.dynamics import PlanSpline
from simlab.motion.planner import plan
from simlab.motion.pushes import Push
from simlab.motion.trajectory import Plan, TaskSpaceTrajectory
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate_inverse


def plan_lift(
    body: Body, moves: TaskSpaceTrajectory, mass: float, held: Array
) -> tuple[Plan, list[Push]]:
    """Plan a motion in which both hands hold a box for some time, and return the box's forces too.

    The box is not part of the body. It is modelled as half of its mass m at each hand, on which it
    exerts the external force `held` × m / 2 × (g − a), where a is that hand's planned acceleration.
    The body leans away from the box throughout, so that its centre of pressure is as far behind the
    requested one without the box as it is ahead with the box.

    Args:
        body: The robot or human, whose description must name its hands.
        moves: The requested motion, in which the hands should rest while `held` changes.
        mass: The mass of the box (kg).
        held: The fraction of the box that the hands carry at each instant of `moves`, shape (N,). It
            is 0 while the box stands on its support, and 1 once it has left that support.

    Returns:
        The plan, and the pushes for its `Scene`.
    """
    body.require_hands("plan_lift")
    held = np.asarray(held, float)
    # A smooth ramp may exceed 1 by a rounding error.
    is_fraction = (held >= 0) & (held <= 1 + 1e-9)
    if held.shape != moves.time.shape or not is_fraction.all() or not held.any():
        raise InputError(
            f"plan_lift: held must be {len(moves.time)} numbers from 0 to 1, one for each instant "
            "of the motion, and not all of them may be 0."
        )
    if not 0 <= mass < np.inf:
        raise InputError(f"plan_lift: mass must be a finite number of 0 kg or more, not {mass}.")
    # The box moves the centre of pressure by this fraction of its horizontal distance from it.
    mass_fraction = mass / (body.mass + mass)
    to_box = _hand_positions(body, plan(body, moves)).mean(axis=1) - moves.zmp
    shift = mass_fraction * np.average(to_box, axis=0, weights=held) * (1, 1, 0)
    shift_in_soles = rotate_inverse(moves.sole_rotation, np.broadcast_to(shift, (len(held), 2, 3)))
    motion = plan(body, replace(moves, pressure=moves.pressure - shift_in_soles / 2))

    # Unlike a cubic spline, this interpolation stays between 0 and 1.
    held_at = PchipInterpolator(moves.time, held)
    loaded_rows = np.flatnonzero(held)
    start = float(moves.time[max(loaded_rows[0] - 1, 0)])
    end = float(moves.time[min(loaded_rows[-1] + 1, len(held) - 1)])

    def push_on(hand: str, positions: Array) -> Push:
        acceleration = CubicSpline(moves.time, positions, bc_type="clamped").derivative(2)

        def force(time: float) -> Array:
            return np.asarray(held_at(time) * mass / 2 * (GRAVITY_VECTOR - acceleration(time)))

        return Push(start, end - start, force, link=hand)

    paths = _hand_positions(body, motion)
    return motion, [push_on(hand, paths[:, index]) for index, hand in enumerate(HANDS)]


def _hand_positions(body: Body, motion: Plan) -> Array:
    """Return the world positions of both hands (m) at the plan's instants, shape (N, 2, 3)."""
    base = PlanSpline(motion).base(motion.time)
    return base.carry(body.kinematics(HANDS, motion.joints)).position
