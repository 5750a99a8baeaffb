"""Trajectories before inverse kinematics (`TaskSpaceTrajectory`) and after it (`Plan`)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import MIN_LEG_JOINTS, SOLES, Body
from simlab.errors import InputError
from simlab.motion.terrain import FLAT, Terrain
from simlab.records.motion import SIDES
from simlab.support.arrays import Array, rotate

PLAN_RATE_HZ = 100
DURATION_LIMIT = 3600.0  # s
_USES_WITHOUT_PLANS = "It can still replay logs, and run under a policy or your own controller."


@dataclass
class TaskSpaceTrajectory:
    """The requested motion of the feet, the pelvis and the upper body, at N instants.

    Scenario scripts edit the arrays in place. The left foot comes first.

    Args:
        time: The instants (s), at 100 Hz.
        sole_position: The positions of the soles in the world (m), shape (N, 2, 3).
        sole_rotation: The orientations of the soles in the world, shape (N, 2, 3, 3).
        load: Each foot's fraction of the weight, shape (N, 2).
        pressure: Each foot's centre of pressure in its sole frame (m), shape (N, 2, 3). The centre of
            mass is planned so that the pressure stays there.
        pelvis_rpy: The roll, pitch and yaw of the pelvis from its standing orientation, about the world
            axes (rad), shape (N, 3).
        crouch: How far the pelvis is lowered (m), shape (N,).
        joints: The positions of the joints outside the legs, and a preferred posture for the leg joints
            (rad), shape (N, joints).
        com: A path for the centre of mass that replaces the planned one (m). Its shape is (N, 2) for x
            and y, or (N, 3).
        extension: The fraction of their full length to which the legs extend. It sets the height of the
            pelvis.
        reach_window: The time span (s) over which the pelvis stays low enough for the longest reach.
    """

    time: Array
    sole_position: Array
    sole_rotation: Array
    load: Array
    pressure: Array
    pelvis_rpy: Array
    crouch: Array
    joints: Array
    com: Array | None = None
    extension: float = 0.985
    reach_window: float = np.inf

    @property
    def pressure_points(self) -> Array:
        """Each foot's centre of pressure in the world (m), shape (N, 2, 3)."""
        return self.sole_position + rotate(self.sole_rotation, self.pressure)

    @property
    def zmp(self) -> Array:
        """The zero-moment point, which is both feet's combined centre of pressure, shape (N, 3)."""
        return np.einsum("tf,tfi->ti", self.load, self.pressure_points)


@dataclass(frozen=True)
class Plan:
    """A whole-body motion at N instants, with the intended load on the feet.

    Args:
        time: The instants (s), at 100 Hz.
        base_position: The base's position in the world (m), shape (N, 3).
        base_rotation: The base's orientation in the world, shape (N, 3, 3).
        joints: The joint positions (rad), shape (N, joints).
        load: Each foot's fraction of the weight, shape (N, 2).
        pressure_points: Each foot's centre of pressure in the world (m), shape (N, 2, 3).
    """

    time: Array
    base_position: Array
    base_rotation: Array
    joints: Array
    load: Array
    pressure_points: Array


@dataclass(frozen=True)
class Playback(Plan):
    """A plan that is only ever played back kinematically, so it may start and end in motion.

    The centres of pressure stay at their planned points, even where the dynamics would move them.

    Attributes:
        notes: Remarks for the user on how the motion was made.
    """

    notes: tuple[str, ...] = ()


def smoothstep(progress: ArrayLike) -> Array:
    """Return a quintic step from 0 to 1, which has no velocity or acceleration at either end.

    Args:
        progress: The position within the step, from 0 to 1. Other values are clipped.
    """
    s = np.clip(np.asarray(progress, dtype=float), 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)


def smooth_window(time: Array | float, start: float, end: float, ramp: float) -> Array:
    """Return a window that rises smoothly from 0 to 1 and falls back to 0.

    Args:
        time: The instants at which to evaluate the window (s).
        start: The time at which it begins to rise (s).
        end: The time at which it is back at 0 (s).
        ramp: The duration of the rise, and of the fall (s).
    """
    return smoothstep((time - start) / ramp) * smoothstep((end - time) / ramp)


def check_duration(duration: float) -> None:
    """Raise an error if a motion's duration (s) is outside the supported range."""
    if not 0.1 <= duration <= DURATION_LIMIT:
        raise InputError(
            f"the motion would last {duration:,.6g} s, but it must last 0.1 to {DURATION_LIMIT:,.0f} s."
        )


def stance_width(body: Body) -> float:
    """Return the distance between the soles in a body's posture (m), widened if they would touch.

    Args:
        body: The robot or human.

    Raises:
        InputError: If the body's legs or soles do not allow a motion to be planned.
    """
    for foot, side in enumerate(SIDES):
        joint_count = len(body.leg(foot))
        if joint_count < MIN_LEG_JOINTS:
            raise InputError(
                f"{body.name}'s {side} leg has {joint_count} joints, but placing a foot takes "
                f"{MIN_LEG_JOINTS}. {_USES_WITHOUT_PLANS}"
            )
        if np.ptp(body.sole_vertices[foot, :, 0]) == 0:
            raise InputError(
                f"{body.name}'s {side} sole has no length, so it cannot stand still. "
                + _USES_WITHOUT_PLANS
            )
    left_in_right = body.kinematics(SOLES[:1], body.posture[None], reference=SOLES[1])
    return max(float(left_in_right.position[0, 0, 1]), narrowest_stance(body))


def narrowest_stance(body: Body) -> float:
    """Return the smallest stance width (m), which is 20% more than that at which the soles touch."""
    # The soles touch when the right sole's left edge meets the left sole's right edge.
    return 1.2 * float(body.sole_vertices[1, :, 1].max() - body.sole_vertices[0, :, 1].min())


def stand(
    body: Body, duration: float, terrain: Terrain = FLAT, width: float | None = None
) -> TaskSpaceTrajectory:
    """Return a motion in which the body stands still at the origin, facing +x.

    Each foot carries half of the weight at the centre of its sole.

    Args:
        body: The robot or human.
        duration: The duration of the motion (s).
        terrain: The ground on which the feet are placed.
        width: The distance between the feet (m). The default is `stance_width`.
    """
    check_duration(duration)
    default_width = stance_width(body)  # This also checks that the body can stand.
    half_width = (width or default_width) / 2
    left_position, left_rotation = terrain.place(np.array([0, half_width, 0]))
    right_position, right_rotation = terrain.place(np.array([0, -half_width, 0]))
    time = np.arange(round(duration * PLAN_RATE_HZ) + 1) / PLAN_RATE_HZ

    def constant(value: ArrayLike) -> Array:
        return np.repeat(np.array(value, dtype=float)[None], len(time), axis=0)

    return TaskSpaceTrajectory(
        time=time,
        sole_position=constant([left_position, right_position]),
        sole_rotation=constant([left_rotation, right_rotation]),
        load=constant([0.5, 0.5]),
        pressure=constant(body.sole_vertices.mean(axis=1)),
        pelvis_rpy=constant(np.zeros(3)),
        crouch=constant(0.0),
        joints=constant(body.posture),
    )
