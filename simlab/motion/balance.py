"""From `Moves` to a balanced whole-body `Plan`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from simlab.bodies.body import Body
from simlab.errors import InputError, UnreachableError
from simlab.motion.dynamics import compute_required_forces
from simlab.motion.relaxed_ik import MARGIN, FittedBody
from simlab.motion.solver import Solver
from simlab.motion.trajectory import PLAN_RATE_HZ, Plan, TaskSpaceTrajectory
from simlab.motion.whole_body import WholeBody
from simlab.records.motion import GRAVITY, SIDES
from simlab.support.arrays import Array
from simlab.support.messages import warn

_REFINEMENTS = 2
# In rad and in leg lengths: how far the pelvis may give way, and from where that is worth a word.
_MOST_TURN, _MOST_RISE, _NOTICEABLE = np.radians(10.0), 0.08, 0.02
_MOST_JOLT = 0.8  # of the centre of mass, up or down and over 30 ms, in g


def plan(body: Body, moves: TaskSpaceTrajectory) -> Plan:
    """Solve for the base and every joint; raises `UnreachableError` if the legs cannot follow.

    The centre of mass starts from a linear inverted pendulum. What the swinging limbs add to the
    centre of pressure is then measured by inverse dynamics and planned away. Where the legs' reach,
    limits or coupled joints ask for it, the pelvis turns and rises a little, with a warning.

    Args:
        body: The robot or human.
        moves: What its feet, pelvis and upper body should do.
    """
    _check_shapes(body, moves)
    if moves.com is not None:
        moves = replace(moves, load=_shared_load(moves, moves.com))
    return _solved(body, moves, _balance).plan()


def _balance(body: Body, moves: TaskSpaceTrajectory, solver: Solver) -> None:
    if moves.com is not None:
        solver.carry(moves.com)
        return
    zmp = moves.zmp
    height = float(np.mean(solver.centre_of_mass()[:, 2] - zmp[:, 2]))
    com = pendulum(zmp[:, :2], height)
    solver.carry(com)
    for _ in range(_REFINEMENTS):
        if not solver.reached.all():
            break
        com = com - pendulum(_pressure_error(body, solver.plan(), solver.moves.zmp), height)
        solver.carry(com)


def _solved(
    body: Body,
    moves: TaskSpaceTrajectory,
    solve: Callable[[Body, TaskSpaceTrajectory, Solver], None],
) -> Solver:
    """With the pelvis as it was asked for or else, if that takes little, as the legs need it."""
    failure = None
    independent = body.coupling[0].shape[1] == len(body.joints)
    if independent and sum(map(len, body.leg_joint_indices)) >= 12:
        solve(body, moves, direct := WholeBody(body, moves))
        if (failure := _first_failure(body, direct)) is None:
            return direct
    solve(body, moves, fitted := FittedBody(body, moves))
    remaining, (turn, rise) = _first_failure(body, fitted), fitted.departure
    remaining = remaining or _first_jolt(body, fitted)
    if remaining is None and turn < _MOST_TURN and rise < _MOST_RISE * body.leg_length:
        if turn > _NOTICEABLE or rise > _NOTICEABLE * body.leg_length:
            warn(
                f"{body.name}: the plan was fitted to its legs. Its pelvis gives way by up to "
                f"{np.degrees(turn):.1f}° and {1e3 * rise:.0f} mm in height."
            )
        return fitted
    row, cause = failure or remaining or (0, "its legs would tilt the pelvis too far")
    if remaining and remaining[0] > row and not row:
        row, cause = remaining  # it can stand once it is fitted
    still = np.ptp(moves.sole_position, axis=0).max() == 0 and not moves.crouch.any()
    remedy = "Check its posture and limits." if still and not row else "Ask for a smaller motion."
    time = float(moves.time[row])
    raise UnreachableError(
        f"the plan is unreachable for {body.name} at t = {time:.2f} s: {cause}. {remedy}", time
    )


def _first_failure(body: Body, solver: Solver) -> tuple[int, str] | None:
    """The first instant that the body cannot take, and why."""
    beyond = (solver.joints < body.lower - 1e-6) | (solver.joints > body.upper + 1e-6)
    failed = np.flatnonzero(beyond.any(axis=1) | ~solver.reached.all(axis=1))
    if not len(failed):
        return None
    if not solver.reached[row := int(failed[0])].all():
        return row, f"the {SIDES[int(np.argmin(solver.reached[row]))]} foot is out of reach"
    j = int(np.argmax(beyond[row]))
    limits = f"{np.degrees(body.lower[j]):.0f}° to {np.degrees(body.upper[j]):.0f}°"
    return row, f"joint '{body.joint_names[j]}' would leave its range of {limits}"


def _first_jolt(body: Body, solver: Solver) -> tuple[int, str] | None:
    """A joint that meets its limit at speed throws the pelvis about."""
    z = solver.centre_of_mass()[:, 2]
    room = np.minimum(solver.joints - body.lower, body.upper - solver.joints)[3:-3]
    rise = (z[6:] - 2 * z[3:-3] + z[:-6]) * (PLAN_RATE_HZ / 3) ** 2 / GRAVITY
    pressed = (room[:, np.concatenate(body.leg_joint_indices)] < MARGIN).any(axis=1)
    jolts = np.flatnonzero(pressed & (np.abs(rise) > _MOST_JOLT))
    return (int(jolts[0]) + 3, "its joints' limits would jolt the pelvis") if len(jolts) else None


def standing_com(body: Body, moves: TaskSpaceTrajectory) -> Array:
    """Where the centre of mass is in the world (m) if the body holds still.

    Args:
        body: The robot or human.
        moves: A motion, whose first pose is held.
    """
    first: dict[str, Any] = {
        name: value[:2] for name, value in vars(moves).items() if isinstance(value, np.ndarray)
    }
    held = replace(moves, **first)
    solver = _solved(body, held, lambda _, moves, solver: solver.carry(moves.zmp[:, :2]))
    return solver.centre_of_mass()[0]


def friction_needed(body: Body, motion: Plan) -> float:
    """The largest ratio of the ground's horizontal to its vertical force that a plan asks for.

    Args:
        body: The robot or human.
        motion: The plan.
    """
    force = compute_required_forces(body, motion)[0]
    return float(np.max(np.hypot(force[:, 0], force[:, 1]) / force[:, 2]))


def _check_shapes(body: Body, moves: TaskSpaceTrajectory) -> None:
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


def _shared_load(moves: TaskSpaceTrajectory, com: Array) -> Array:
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
    wrench, _ = compute_required_forces(body, candidate)
    torque = wrench[:, 3:] + np.cross(candidate.base_position - zmp, wrench[:, :3])
    return np.column_stack([-torque[:, 1], torque[:, 0]]) / body.weight
