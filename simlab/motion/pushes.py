"""Pushes on the base, and how hard one must be to rock a standing body."""

from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.dynamics import PlanSpline, dynamics_model, pinocchio_state
from simlab.motion.trajectory import Plan
from simlab.support.arrays import rotate

MOST_PUSHES = 10_000


@dataclass(frozen=True)
class Push:
    """A constant force at the base link's centre of mass.

    Args:
        start: When it begins (s).
        duration: How long it lasts (s).
        force: In world axes (N).
    """

    start: float
    duration: float
    force: tuple[float, float, float]


def random_pushes(
    body: Body, rng: np.random.Generator, count: int, size_mps: float, start: float, end: float
) -> list[Push]:
    """Pushes of 0.1 s from any side, one in each equal part of a stretch of time.

    Args:
        body: The robot or human.
        rng: Draws their times and directions.
        count: How many there are.
        size_mps: By how much each changes the body's velocity (m/s).
        start: The beginning of the stretch (s).
        end: Its end (s).
    """
    if count > MOST_PUSHES:
        raise InputError(f"{count:,} pushes; the limit is {MOST_PUSHES:,}.")
    times = start + max(end - start, 0) * (np.arange(count) + rng.uniform(0, 0.5, count)) / max(
        count, 1
    )
    force = body.mass * size_mps / 0.1
    return [
        Push(float(time), 0.1, (force * np.cos(bearing), force * np.sin(bearing), 0.0))
        for time, bearing in zip(times, rng.uniform(0, 2 * np.pi, count), strict=True)
    ]


def rocking_push(
    body: Body, standing: Plan, start: float, bearing: float, strength: float, duration: float = 0.1
) -> Push:
    """A push that rocks a standing body, which is taken to tip as one piece about its soles' edge.

    Args:
        body: The robot or human.
        standing: The plan, whose first pose is used.
        start: When the push begins (s).
        bearing: Its direction, from +x (rad).
        strength: Its share of the energy that would topple the body.
        duration: How long it lasts (s).
    """
    base, joints = PlanSpline(standing).base(standing.time[:1]), standing.joints[:1]
    model, data = dynamics_model(body)
    pin.ccrba(model, data, *(each[0] for each in pinocchio_state(base, joints, 0 * joints)))
    soles = base.carry(body.kinematics(SOLES, joints))[0]
    along = np.array([np.cos(bearing), np.sin(bearing), 0])
    vertices = (
        soles.position[:, None] + rotate(soles.rotation[:, None], body.sole_vertices)
    ).reshape(-1, 3)
    # The edge that the push meets first: one of the two that bound the soles along x and y.
    room = np.abs(np.where(along > 0, vertices.max(axis=0), vertices.min(axis=0)) - data.com[0])[:2]
    axis = int(np.argmax(np.abs(along[:2]) / room))
    lever, height = room[axis], data.com[0][2] - vertices[0, 2]
    inertia = data.Ig.inertia[1 - axis, 1 - axis] + body.mass * (lever**2 + height**2)
    spin = np.sqrt(2 * strength * body.weight * (np.hypot(lever, height) - height) / inertia)
    hand = (base.position[0] + base.rotation[0] @ body.model.links[body.model.root].centre)[
        2
    ] - vertices[0, 2]
    force = (inertia * spin / duration + body.weight * lever) / hand / abs(along[axis])
    return Push(start, duration, (force * along[0], force * along[1], 0.0))
