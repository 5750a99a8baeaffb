"""Motions before and after inverse kinematics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import MIN_LEG_JOINTS, SOLES, Body
from simlab.errors import InputError
from simlab.motion.terrain import FLAT, Terrain
from simlab.records.motion import SIDES
from simlab.support.arrays import Array, rotate

PLAN_RATE_HZ = 100
DURATION_LIMIT = 3600.0
_WITHOUT_PLANS = "It can replay logs, and run under a policy or your own controller."


@dataclass
class TaskSpaceTrajectory:
    """What feet, pelvis and upper body should do. Scripts edit the arrays in place.

    Args:
        time: The instants (s), 100 a second.
        sole_position: In the world (m), of shape (time, 2, 3), left first.
        sole_rotation: In the world, of shape (time, 2, 3, 3).
        load: Each foot's share of the weight, of shape (time, 2).
        pressure: Each foot's centre of pressure in its sole's frame (m). The centre of mass is
            planned to keep the pressure there.
        pelvis_rpy: The pelvis's turn from its standing orientation, about world axes (rad).
        crouch: How far the pelvis is lowered (m).
        joints: The angles of the joints outside the legs, and a posture for those inside (rad).
        com: The centre of mass's x and y, or all three coordinates (m), in place of planning it.
        extension: The pelvis rides as high as the legs reach at this share of their length.
        reach_window: The time (s) over which that reach must hold.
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
        """Each foot's centre of pressure in the world."""
        return self.sole_position + rotate(self.sole_rotation, self.pressure)

    @property
    def zmp(self) -> Array:
        """The centre of pressure of both feet together, in the world."""
        return np.einsum("tf,tfi->ti", self.load, self.pressure_points)


@dataclass(frozen=True)
class Plan:
    """A whole-body motion, and how it means to load the feet.

    Args:
        time: The instants (s), 100 a second.
        base_position: In the world (m), of shape (time, 3).
        base_rotation: In the world, of shape (time, 3, 3).
        joints: Joint positions (rad), of shape (time, joint).
        load: Each foot's share of the weight, of shape (time, 2).
        pressure_points: Each foot's centre of pressure in the world (m).
    """

    time: Array
    base_position: Array
    base_rotation: Array
    joints: Array
    load: Array
    pressure_points: Array


@dataclass(frozen=True)
class Playback(Plan):
    """A plan that is played as it is and never simulated, so it may start and end in motion.

    The pressure stays at its points, even where the motion would take it elsewhere. `notes` are what
    the user should know of how it was made.
    """

    notes: tuple[str, ...] = ()


def smoothstep(progress: ArrayLike) -> Array:
    """A step from 0 to 1 with no velocity or acceleration at either end.

    Args:
        progress: How far along it is, from 0 to 1. Values outside are clipped.
    """
    s = np.clip(np.asarray(progress, dtype=float), 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)


def smooth_window(time: Array, start: float, end: float, ramp: float) -> Array:
    """A window that eases from 0 to 1 and back.

    Args:
        time: The instants (s).
        start: When it begins to rise (s).
        end: When it is back at 0 (s).
        ramp: How long it takes to rise, and to fall (s).
    """
    return smoothstep((time - start) / ramp) * smoothstep((end - time) / ramp)


def check_duration(duration: float) -> None:
    if not 0.1 <= duration <= DURATION_LIMIT:
        raise InputError(
            f"the motion would last {duration:,.6g} s; simlab plans 0.1 to {DURATION_LIMIT:,.0f} s."
        )


def stance_width(body: Body) -> float:
    """The distance between the soles in a body's posture (m), widened if they would touch.

    Args:
        body: The robot or human.
    """
    for foot, side in enumerate(SIDES):
        if (count := len(body.leg(foot))) < MIN_LEG_JOINTS:
            raise InputError(
                f"{body.name}'s {side} leg has {count} joints, and placing a foot takes "
                f"{MIN_LEG_JOINTS}. {_WITHOUT_PLANS}"
            )
        if not np.ptp(body.sole_vertices[foot, :, 0]):
            raise InputError(
                f"{body.name}'s {side} sole has no length, so it cannot stand still. {_WITHOUT_PLANS}"
            )
    left = body.kinematics(SOLES[:1], body.posture[None], reference=SOLES[1]).position[0, 0]
    return max(float(left[1]), narrowest_stance(body))


def narrowest_stance(body: Body) -> float:
    return 1.2 * float(body.sole_vertices[1, :, 1].max() - body.sole_vertices[0, :, 1].min())


def stand(
    body: Body, duration: float, terrain: Terrain = FLAT, width: float | None = None
) -> TaskSpaceTrajectory:
    """Standing still at the origin, facing +x, with the weight over the middle of the soles.

    Args:
        body: The robot or human.
        duration: How long (s).
        terrain: The ground that the feet are put on.
        width: The distance between the feet (m). By default `stance_width`.
    """
    check_duration(duration)
    natural_width = stance_width(body)
    time = np.arange(round(duration * PLAN_RATE_HZ) + 1) / PLAN_RATE_HZ

    def held(value: ArrayLike) -> Array:
        return np.repeat(np.array(value, dtype=float)[None], len(time), axis=0)

    soles = [
        terrain.place(np.array([0, side * (width or natural_width) / 2, 0])) for side in (1, -1)
    ]
    positions, rotations = zip(*soles, strict=True)
    return TaskSpaceTrajectory(
        time=time,
        sole_position=held(positions),
        sole_rotation=held(rotations),
        load=held([0.5, 0.5]),
        pressure=held(body.sole_vertices.mean(axis=1)),
        pelvis_rpy=held(np.zeros(3)),
        crouch=held(0.0),
        joints=held(body.posture),
    )
