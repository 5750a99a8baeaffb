"""Vertical jumps in place, in whose flight the momentum is conserved."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicSpline, make_interp_spline

from simlab.bodies.body import Body
from simlab.errors import InputError, UnreachableError
from simlab.motion.dynamics import dynamics_model, pinocchio_state
from simlab.motion.feasibility import distance_to_limits
from simlab.motion.planner import plan, standing_com
from simlab.motion.relaxed_ik import LIMIT_MARGIN, RelaxedIk
from simlab.motion.trajectory import PLAN_RATE_HZ, Plan, smoothstep, stand
from simlab.motion.whole_body_ik import DirectIk, WholeBodyIk, supports_direct_ik
from simlab.records.motion import GRAVITY, Motion
from simlab.support.arrays import Array

# A lower jump would have too few samples of the plan in its flight phase.
MIN_JUMP_HEIGHT = 0.01  # m
_CROUCH_S = 0.6  # the time to lower the body before a jump, and to rise again after it
_REST_S = 0.8  # the time of standing still before and after each jump
# The ground force changes linearly over this fraction of the time from the apex to the touchdown.
_FORCE_RAMP = 0.3
# The pelvis stays this many leg lengths below its standing height even when the legs are longest,
# because a knee must turn faster the straighter it is.
_MIN_CROUCH = 0.04
# The soles rise by this fraction of the jump's height. With more, the legs would have to stop extending
# so abruptly after take-off that weak motors saturate.
_SOLE_CLEARANCE = 0.5
_RESTING_LEANS_DEG = range(0, 41, 5)  # The trunk's leans at rest that are tried, in this order.
_LEAN_ITERATIONS = 3
_POSE_COUNT = 21  # the number of poses for which the lean is solved
_LEAN_STEP = 1e-4  # rad; the step of a finite difference


def plan_jumps(body: Body, height: float, count: int = 1) -> Plan:
    """Plan vertical jumps, in each of which the body crouches, pushes off, flies and lands.

    The centre of mass moves on a vertical line through the middle of the feet. The feet carry twice
    the weight during the push-off and the landing, and leave and meet the ground at zero speed.
    The trunk leans forward as the knees bend, such that the angular momentum stays zero. The body
    therefore does not rotate in flight, and position servos can track the plan without feedback.

    Args:
        body: The robot or human.
        height: The height by which the centre of mass rises after take-off (m), which is at least
            0.01 m. The soles rise half as far.
        count: The number of jumps.

    Raises:
        UnreachableError: If the legs cannot crouch as deeply as the height requires.
    """
    if not MIN_JUMP_HEIGHT <= height < body.leg_length:
        raise InputError(
            f"the height of a jump must be at least {MIN_JUMP_HEIGHT:g} m and below {body.name}'s "
            f"leg length of {body.leg_length:.3f} m, but it is {height:g} m."
        )
    if not (isinstance(count, int) and count >= 1):
        raise InputError(f"the number of jumps must be a whole number of 1 or more, not {count!r}.")
    com_rise = np.concatenate([np.tile(_plan_com_rise(height), count), [0.0]])
    # The third power gives the soles zero velocity and acceleration at take-off and at touchdown.
    sole_height = _SOLE_CLEARANCE * height * (np.maximum(com_rise, 0) / height) ** 3
    leg_extension = com_rise - sole_height

    moves = stand(body, (len(com_rise) - 1) / PLAN_RATE_HZ)
    moves.crouch[:] = _MIN_CROUCH * body.leg_length + leg_extension.max()
    moves.sole_position[..., 2] += sole_height[:, None]
    try:
        start_com = standing_com(body, moves)
        moves.com = start_com + np.outer(com_rise, [0, 0, 1])
        moves.pelvis_rpy[:, 1] = _choose_lean(body, start_com, leg_extension)
        jumps = plan(body, moves)
    except UnreachableError as error:
        raise UnreachableError(
            f"{body.name} cannot crouch deeply enough for a jump of {height:.3g} m, so choose a "
            f"lower height. In detail, {error}",
            error.time,
        ) from None
    return replace(jumps, load=np.where(com_rise[:, None] > 0, 0.0, jumps.load))


def _plan_com_rise(height: float) -> Array:
    """Return the height of the centre of mass above its resting height (m) during one jump."""
    fall_s = np.sqrt(2 * height / GRAVITY)
    ramp_s = _FORCE_RAMP * fall_s
    # From the apex, the body falls freely and then brakes at g. These durations bring it to rest.
    phase_ends = np.cumsum([0, fall_s, ramp_s, fall_s - ramp_s / 2, ramp_s])
    acceleration = make_interp_spline(phase_ends, GRAVITY * np.array([-1, -1, 1, 1, 0]), k=1)
    displacement = acceleration.antiderivative(2)
    lowest_s = phase_ends[-1]

    # The take-off is the landing in reverse, so the height depends only on the time from the apex.
    half_count = round((lowest_s + _CROUCH_S + _REST_S) * PLAN_RATE_HZ)
    from_apex = np.abs(np.arange(-half_count, half_count)) / PLAN_RATE_HZ
    landing = height + displacement(np.minimum(from_apex, lowest_s))
    return np.asarray(landing * (1 - smoothstep((from_apex - lowest_s) / _CROUCH_S)))


def _choose_lean(body: Body, start_com: Array, leg_extension: Array) -> Array:
    """Return the pitch of the pelvis (rad) at each instant of the jumps.

    `leg_extension` is the change of the height of the centre of mass above the soles (m). The pitch
    depends on it alone, so it is solved for a few poses and then interpolated. The lean at rest is the
    smallest one that keeps the leg joints away from their limits, or else the one that comes closest.
    """
    extensions = np.linspace(leg_extension.min(), leg_extension.max(), _POSE_COUNT)
    legs = np.concatenate(body.leg_joint_indices)
    candidates = []
    for lean_deg in _RESTING_LEANS_DEG:
        pitch, ik = _cancel_momentum(body, start_com, extensions, np.radians(lean_deg))
        margin = distance_to_limits(body, ik.joints)[:, legs].min() if ik.reached.all() else -np.inf
        candidates.append((margin, pitch))
        if margin >= LIMIT_MARGIN:
            break
    _, best_pitch = max(candidates, key=lambda candidate: candidate[0])
    return np.asarray(CubicSpline(extensions, best_pitch)(leg_extension))


def _cancel_momentum(
    body: Body, start_com: Array, extensions: Array, resting_lean: float
) -> tuple[Array, WholeBodyIk]:
    """Find the pitch of the pelvis in each pose for which the legs extend without angular momentum.

    Newton's method adjusts the change of the pitch from each pose to the next.

    Returns:
        The pitch at each of the `extensions` (rad), and the solver that holds those poses.
    """
    solver = DirectIk if supports_direct_ik(body) else RelaxedIk

    def solve_poses(pitch_steps: Array) -> tuple[Array, WholeBodyIk]:
        pitch = np.concatenate([[0.0], np.cumsum(pitch_steps)])
        pitch += resting_lean - np.interp(0.0, extensions, pitch)
        poses = stand(body, duration=(len(extensions) - 1) / PLAN_RATE_HZ)
        poses.pelvis_rpy[:, 1] = pitch
        ik = solver(body, poses)
        ik.solve(start_com + np.outer(extensions, [0, 0, 1]))
        return pitch, ik

    def momentum_with(pitch_steps: Array) -> Array:
        _, ik = solve_poses(pitch_steps)
        return _pitch_momentum(body, ik.to_plan())

    steps = np.zeros(len(extensions) - 1)
    for _ in range(_LEAN_ITERATIONS):
        momentum = momentum_with(steps)
        sensitivity = (momentum_with(steps + _LEAN_STEP) - momentum) / _LEAN_STEP
        steps = steps - momentum / sensitivity
    return solve_poses(steps)


def _pitch_momentum(body: Body, poses: Plan) -> Array:
    """Return the centroidal angular momentum about y (kg·m²/s) between each pose and the next."""
    model, data = dynamics_model(body)
    zeros = np.zeros_like(poses.base_position)
    base = Motion(poses.base_position, poses.base_rotation, zeros, zeros)
    configurations, _ = pinocchio_state(base, poses.joints, np.zeros_like(poses.joints))
    momenta = []
    for before, after in pairwise(configurations):
        midpoint = pin.interpolate(model, before, after, 0.5)
        velocity = pin.difference(model, before, after) * PLAN_RATE_HZ
        momenta.append(pin.computeCentroidalMomentum(model, data, midpoint, velocity).angular[1])
    return np.array(momenta)
