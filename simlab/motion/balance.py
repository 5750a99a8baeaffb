"""From `Moves` to a balanced whole-body `Plan`."""

import numpy as np
from scipy.linalg import solve_banded

from simlab.bodies.body import Body
from simlab.motion.dynamics import required_forces
from simlab.motion.moves import PLAN_RATE_HZ, Moves, Plan
from simlab.motion.whole_body import WholeBody
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

_REFINEMENTS = 2


def plan(body: Body, moves: Moves) -> Plan:
    """Solve `moves` for the base and every joint; raises `UnreachableError` if the legs cannot.

    The centre of mass starts from a linear inverted pendulum. What the swinging limbs add to the
    centre of pressure is then measured by inverse dynamics and planned away.
    """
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
