"""From `Moves` to a balanced whole-body `Plan`."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.motion.dynamics import required_forces
from simlab.motion.moves import PLAN_RATE_HZ, Moves, Plan
from simlab.motion.whole_body import WholeBody
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

_REFINEMENTS = 2


def plan(body: Body, moves: Moves) -> Plan:
    """Solve for the base and every joint; raises `UnreachableError` if the legs cannot follow.

    The centre of mass starts from a linear inverted pendulum. What the swinging limbs add to the
    centre of pressure is then measured by inverse dynamics and planned away.

    Args:
        body: The robot or human.
        moves: What its feet, pelvis and upper body should do.
    """
    _check_shapes(body, moves)
    if moves.com is not None:
        moves = replace(moves, load=_shared_load(moves, moves.com))
    solver = WholeBody(body, moves)
    if moves.com is not None:
        solver.carry(moves.com)
    else:
        zmp = moves.zmp
        height = float(np.mean(solver.centre_of_mass()[:, 2] - zmp[:, 2]))
        com = pendulum(zmp[:, :2], height)
        solver.carry(com)
        for _ in range(_REFINEMENTS):
            if not solver.reached.all():
                break
            com = com - pendulum(_pressure_error(body, solver.plan(), zmp), height)
            solver.carry(com)
    solver.check()
    return solver.plan()


def standing_com(body: Body, moves: Moves) -> Array:
    """Where the centre of mass is in the world (m) if the body holds still.

    Args:
        body: The robot or human.
        moves: A motion, whose first pose is held.
    """
    first: dict[str, Any] = {
        name: value[:2] for name, value in vars(moves).items() if isinstance(value, np.ndarray)
    }
    solver = WholeBody(body, replace(moves, **first))
    solver.carry(moves.zmp[:2, :2])
    return solver.centre_of_mass()[0]


def friction_needed(body: Body, motion: Plan) -> float:
    """The largest ratio of the ground's horizontal to its vertical force that a plan asks for.

    Args:
        body: The robot or human.
        motion: The plan.
    """
    force = required_forces(body, motion)[0]
    return float(np.max(np.hypot(force[:, 0], force[:, 1]) / force[:, 2]))


def _check_shapes(body: Body, moves: Moves) -> None:
    count = len(moves.time)
    tails: dict[str, tuple[int, ...]] = {
        "sole_position": (2, 3),
        "sole_rotation": (2, 3, 3),
        "load": (2,),
        "pressure": (2, 3),
    }
    tails |= {"pelvis_rpy": (3,), "crouch": (), "joints": (len(body.joints),)}
    if moves.com is not None:
        tails["com"] = (3 if np.shape(moves.com)[-1] > 2 else 2,)
    for name, tail in tails.items():
        values = getattr(moves, name)
        if np.shape(values) != (count, *tail) or not np.isfinite(values).all():
            raise InputError(f"moves.{name} must be finite numbers of shape {(count, *tail)}.")


def _shared_load(moves: Moves, com: Array) -> Array:
    """The shares of two standing feet, by where the centre of mass is between them."""
    left, right = np.moveaxis(moves.pressure_points[..., :2], 1, 0)
    share = np.sum((com[:, :2] - right) * (left - right), axis=1) / np.sum(
        (left - right) ** 2, axis=1
    )
    return np.column_stack([share, 1 - share]).clip(0, 1)


def pendulum(zmp: Array, height: float) -> Array:
    """The c that solves c − (height/g) c̈ = zmp and is at rest at both ends."""
    stiffness = height / GRAVITY * PLAN_RATE_HZ**2
    bands = np.outer([-stiffness, 1 + 2 * stiffness, -stiffness], np.ones(len(zmp)))
    bands[0, 1] = bands[2, -2] = -2 * stiffness
    return solve_banded((1, 1), bands, zmp)


def _pressure_error(body: Body, candidate: Plan, zmp: Array) -> Array:
    wrench, _ = required_forces(body, candidate)
    torque = wrench[:, 3:] + np.cross(candidate.base_position - zmp, wrench[:, :3])
    return np.column_stack([-torque[:, 1], torque[:, 0]]) / body.weight
