"""The planner, which converts a task-space trajectory to a balanced whole-body plan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from simlab.bodies.body import Body
from simlab.errors import InputError, UnreachableError
from simlab.motion.dynamics import compute_required_forces
from simlab.motion.feasibility import (
    Infeasibility,
    find_limit_impact,
    find_pelvis_deviation,
    find_unreachable_pose,
)
from simlab.motion.relaxed_ik import RelaxedIk
from simlab.motion.trajectory import PLAN_RATE_HZ, Plan, TaskSpaceTrajectory
from simlab.motion.whole_body_ik import DirectIk, WholeBodyIk, supports_direct_ik
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.messages import warn

_ZMP_REFINEMENTS = 2
# A larger deviation of the pelvis from the request, in rad or in leg lengths of height, gets a warning.
_NOTICEABLE_DEVIATION = 0.02


def plan(body: Body, moves: TaskSpaceTrajectory) -> Plan:
    """Solve for the motion of the base and of every joint that keeps the body balanced.

    A linear inverted pendulum gives a first path for the centre of mass. Inverse dynamics then
    measures the error in the zero-moment point (ZMP) that the swinging limbs cause, and the path is
    corrected for it. If the legs' reach, limits or coupled joints require it, the pelvis deviates a
    little from the requested orientation and height, with a warning.

    If `moves.com` is given, that path replaces the planned one and is not corrected for the ZMP.
    While `moves.load` has both feet on the ground, their loads then follow from where the centre of
    mass lies between them. `moves` itself is not changed.

    Args:
        body: The robot or human.
        moves: The requested motion of the feet, the pelvis and the upper body.

    Raises:
        UnreachableError: If the legs cannot follow the motion. The message says when this happens,
            which limit is exceeded, and by how much.
    """
    _check_shapes(body, moves)
    if moves.com is not None:
        moves = replace(moves, load=_static_load(moves, moves.com))
    return _solve_ik(body, moves, lambda ik: _balance(body, moves, ik)).to_plan()


def standing_com(body: Body, moves: TaskSpaceTrajectory) -> Array:
    """Return the world position of the centre of mass (m) when the body stands still.

    Args:
        body: The robot or human.
        moves: A motion, whose first pose is held.
    """
    # Only the first two instants of the motion are solved.
    first_samples: dict[str, Any] = {
        name: value[:2] for name, value in vars(moves).items() if isinstance(value, np.ndarray)
    }
    start = replace(moves, **first_samples)
    return _solve_ik(body, start, lambda ik: ik.solve(start.zmp[:, :2])).centre_of_mass()[0]


def friction_needed(body: Body, motion: Plan) -> float:
    """Return the friction coefficient that a plan needs on level ground.

    This is the largest ratio of the horizontal to the vertical ground reaction force.

    Args:
        body: The robot or human.
        motion: The plan.
    """
    wrench, _ = compute_required_forces(body, motion)
    return float(np.max(np.hypot(wrench[:, 0], wrench[:, 1]) / wrench[:, 2]))


def _balance(body: Body, trajectory: TaskSpaceTrajectory, ik: WholeBodyIk) -> None:
    """Run `ik` for the requested path of the centre of mass, or else for a balanced path.

    A balanced path is one whose zero-moment point (ZMP) follows that of the trajectory.
    """
    if trajectory.com is not None:
        ik.solve(trajectory.com)
        return
    zmp = trajectory.zmp
    height = float(np.mean(ik.centre_of_mass()[:, 2] - zmp[:, 2]))
    com = _solve_pendulum(zmp[:, :2], height)
    ik.solve(com)
    for _ in range(_ZMP_REFINEMENTS):
        if not ik.reached.all():
            break
        # The pendulum is linear, so its response to the ZMP error is the correction of the path.
        com = com - _solve_pendulum(_zmp_error(body, ik.to_plan(), ik.trajectory.zmp), height)
        ik.solve(com)


def _solve_pendulum(zmp: Array, height: float) -> Array:
    """Return the path of the centre of mass with which a linear inverted pendulum follows a ZMP.

    The path c solves c − (height / g) c̈ = zmp, and is at rest at both ends. The zero-moment point
    `zmp` and the result have shape (N, 2).
    """
    # Central differences give −s c[k−1] + (1 + 2s) c[k] − s c[k+1] = zmp[k], with s = `stiffness`.
    stiffness = height / GRAVITY * PLAN_RATE_HZ**2
    bands = np.outer([-stiffness, 1 + 2 * stiffness, -stiffness], np.ones(len(zmp)))
    # Zero velocity at an end mirrors its neighbour, which doubles that neighbour's coefficient.
    bands[0, 1] = bands[2, -2] = -2 * stiffness
    return solve_banded((1, 1), bands, zmp)


def _zmp_error(body: Body, candidate: Plan, desired_zmp: Array) -> Array:
    """Return the horizontal offset (m) of a plan's zero-moment point from the desired one.

    The offset is the required torque about the desired point, divided by the vertical ground
    force. That force is approximated by the body's weight.
    """
    wrench, _ = compute_required_forces(body, candidate)
    torque = wrench[:, 3:] + np.cross(candidate.base_position - desired_zmp, wrench[:, :3])
    return np.column_stack([-torque[:, 1], torque[:, 0]]) / body.weight


def _solve_ik(
    body: Body, trajectory: TaskSpaceTrajectory, solve: Callable[[WholeBodyIk], None]
) -> WholeBodyIk:
    """Solve the inverse kinematics, and return the solver that holds the solution.

    `DirectIk` is tried first, which keeps the pelvis as requested. If it fails or does not apply to
    the body, `RelaxedIk` is tried, which lets the pelvis deviate. `solve` is called with each
    solver, and must run that solver for the desired path of the centre of mass.

    Raises:
        UnreachableError: If neither solver finds an acceptable solution.
    """
    direct_failure = None
    if supports_direct_ik(body):
        direct = DirectIk(body, trajectory)
        solve(direct)
        direct_failure = find_unreachable_pose(body, direct)
        if direct_failure is None:
            return direct

    relaxed = RelaxedIk(body, trajectory)
    solve(relaxed)
    failure = (
        find_unreachable_pose(body, relaxed)
        or find_pelvis_deviation(body, relaxed)
        or find_limit_impact(body, relaxed)
    )
    if failure is None:
        rotation, offset = (deviations.max() for deviations in relaxed.pelvis_deviations)
        if rotation > _NOTICEABLE_DEVIATION or offset > _NOTICEABLE_DEVIATION * body.leg_length:
            warn(
                f"{body.name}: the plan was adapted to its legs. The pelvis deviates by up to "
                f"{np.degrees(rotation):.1f}° in orientation and {1e3 * offset:.0f} mm in height."
            )
        return relaxed
    # The direct solver's failure is reported by preference. The exception is a failure in the
    # initial pose, if the relaxed solver reached that pose and failed only later.
    if direct_failure and not (direct_failure.row == 0 and failure.row > 0):
        failure = direct_failure
    raise _unreachable_error(body, trajectory, failure)


def _unreachable_error(
    body: Body, trajectory: TaskSpaceTrajectory, failure: Infeasibility
) -> UnreachableError:
    """Return an error that says when and why the motion fails, and what the user can change."""
    feet_are_still = np.ptp(trajectory.sole_position, axis=0).max() == 0
    if feet_are_still and not trajectory.crouch.any() and failure.row == 0:
        advice = "Check its posture and its joint limits."
    elif feet_are_still and trajectory.crouch[failure.row] > 0:
        advice = (
            "Crouch less, or change the trunk's forward lean, which `simlab.motion.squat` chooses "
            "by default to suit the joint limits."
        )
    else:
        advice = "Ask for a smaller motion."
    time = float(trajectory.time[failure.row])
    summary = f"the plan is unreachable for {body.name} at t = {time:.2f} s"
    return UnreachableError(f"{summary}: {failure.cause}. {advice}", time)


def _check_shapes(body: Body, trajectory: TaskSpaceTrajectory) -> None:
    count = len(trajectory.time)
    shapes = {
        "sole_position": (count, 2, 3),
        "sole_rotation": (count, 2, 3, 3),
        "load": (count, 2),
        "pressure": (count, 2, 3),
        "pelvis_rpy": (count, 3),
        "crouch": (count,),
        "joints": (count, len(body.joints)),
    }
    if trajectory.com is not None:
        shapes["com"] = (count, 3 if np.shape(trajectory.com)[-1] > 2 else 2)
    for name, shape in shapes.items():
        values = getattr(trajectory, name)
        if np.shape(values) != shape or not np.isfinite(values).all():
            raise InputError(f"moves.{name} must be finite numbers of shape {shape}.")


def _static_load(trajectory: TaskSpaceTrajectory, com: Array) -> Array:
    """Return each foot's fraction of the weight, from where the centre of mass lies.

    In single support, the stance foot carries the whole weight wherever the centre of mass is.
    """
    left, right = np.moveaxis(trajectory.pressure_points[..., :2], 1, 0)
    right_to_left = left - right
    # Project the centre of mass onto the line from the right (0) to the left (1) centre of pressure.
    distance_squared = np.sum(right_to_left**2, axis=1)
    left_load = np.sum((com[:, :2] - right) * right_to_left, axis=1) / distance_squared
    shared_load = np.column_stack([left_load, 1 - left_load]).clip(0, 1)
    is_stance = trajectory.load > 0
    is_single_support = is_stance.sum(axis=1, keepdims=True) == 1
    return np.where(is_single_support, is_stance, shared_load)
