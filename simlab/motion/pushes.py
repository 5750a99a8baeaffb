"""External pushes on a link of the body."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pinocchio as pin

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.dynamics import PlanSpline, dynamics_model, pinocchio_state
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array, rotate

PUSH_LIMIT = 10_000
_RANDOM_PUSH_DURATION = 0.1  # s

Vector = Sequence[float] | Array
VectorOrFunction = Vector | Callable[[float], Vector]


@dataclass(frozen=True)
class Push:
    """An external force and torque on a link. By default, it acts at the base's centre of mass.

    `force`, `point` and `torque` are each either three numbers, or a function that takes the time
    since the start of the simulation (s) and returns three numbers. Such a function must always
    return the same value for the same time.

    Args:
        start: The time at which the push begins (s).
        duration: The duration of the push (s).
        force: The force in world axes (N).
        link: The name of any link of the model, or a role such as `base` or `left_sole`.
        point: The point at which the force acts, in the link's frame (m). The default is the link's
            centre of mass, which is the origin for a frame without mass.
        torque: An additional torque on the link, in world axes (N·m).
    """

    start: float
    duration: float
    force: VectorOrFunction
    link: str = "base"
    point: VectorOrFunction | None = None
    torque: VectorOrFunction = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not np.isfinite([self.start, self.duration]).all():
            raise InputError(
                f"Push: start and duration must be finite, not {self.start} and {self.duration}."
            )
        if not isinstance(self.link, str):
            raise InputError(f"Push: link must be the name of a link, not {self.link!r}.")
        vectors = {"force": self.force, "torque": self.torque}
        if self.point is not None:
            vectors["point"] = self.point
        for name, vector in vectors.items():
            if not callable(vector):
                require_vector(vector, f"Push: {name}")


def require_vector(value: Any, where: str) -> Array:
    """Return three finite numbers as an array, or raise an error that begins with `where`."""
    try:
        vector = np.array(value, float)
        if vector.shape == (3,) and np.isfinite(vector).all():
            return vector
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where} must be three finite numbers, not {value!r}.")


def horizontal_push(
    body: Body, start: float, duration: float, size_mps: float, bearing: float
) -> Push:
    """Return a constant horizontal push on the base, whose strength suits the body's mass.

    Args:
        body: The robot or human.
        start: The time at which the push begins (s).
        duration: The duration of the push (s).
        size_mps: The impulse of the push, divided by the body's mass (m/s).
        bearing: The direction of the push, anticlockwise from +x (rad).
    """
    force = body.mass * size_mps / duration
    return Push(start, duration, (force * np.cos(bearing), force * np.sin(bearing), 0.0))


def random_pushes(
    body: Body, rng: np.random.Generator, count: int, size_mps: float, start: float, end: float
) -> list[Push]:
    """Draw horizontal pushes of 0.1 s in random directions, one in each equal part of an interval.

    Args:
        body: The robot or human.
        rng: The random generator.
        count: The number of pushes.
        size_mps: The change of the body's velocity that each push causes (m/s).
        start: The start of the interval (s).
        end: The end of the interval (s).
    """
    if count > PUSH_LIMIT:
        raise InputError(f"{count:,} pushes were requested, but the limit is {PUSH_LIMIT:,}.")
    # Each push starts in the first half of its part of the interval.
    slots = np.arange(count) + rng.uniform(0, 0.5, count)
    times = start + max(end - start, 0) * slots / max(count, 1)
    bearings = rng.uniform(0, 2 * np.pi, count)
    return [
        horizontal_push(body, time, _RANDOM_PUSH_DURATION, size_mps, bearing)
        for time, bearing in zip(times.tolist(), bearings, strict=True)
    ]


def rocking_push(
    body: Body, standing: Plan, start: float, bearing: float, strength: float, duration: float = 0.1
) -> Push:
    """Return a horizontal push that tips a standing body onto the edge of its soles.

    The body is treated as rigid, with inertia I about that edge. If its centre of mass is at a height
    h and a horizontal distance d from the edge, toppling takes the energy E = m g (√(d² + h²) − h).
    The push gives the body the angular velocity ω for which I ω² / 2 = `strength` × E.

    Args:
        body: The robot or human.
        standing: A plan, whose first pose is used.
        start: The time at which the push begins (s).
        bearing: The direction of the push, anticlockwise from +x (rad).
        strength: The energy of the push, as a fraction of the energy that would topple the body.
        duration: The duration of the push (s).
    """
    base, joints = PlanSpline(standing).base(standing.time[:1]), standing.joints[:1]
    model, data = dynamics_model(body)
    q, v = pinocchio_state(base, joints, 0 * joints)
    # This computes the centre of mass and `Ig`, the whole body's inertia about it.
    pin.ccrba(model, data, q[0], v[0])
    com = data.com[0]
    soles = base.carry(body.kinematics(SOLES, joints))[0]
    vertices = soles.position[:, None] + rotate(soles.rotation[:, None], body.sole_vertices)
    vertices = vertices.reshape(-1, 3)
    ground_z = vertices[0, 2]

    # The body tips over the side of the soles' bounding box that the direction meets first.
    direction = np.array([np.cos(bearing), np.sin(bearing), 0])
    to_edges = np.abs(np.where(direction > 0, vertices.max(axis=0), vertices.min(axis=0)) - com)[:2]
    axis = int(np.argmax(np.abs(direction[:2]) / to_edges))
    d, h = to_edges[axis], com[2] - ground_z
    # The edge runs along the other horizontal axis. The parallel axis theorem moves the inertia
    # there.
    inertia = data.Ig.inertia[1 - axis, 1 - axis] + body.mass * (d**2 + h**2)
    omega = np.sqrt(2 * strength * body.weight * (np.hypot(d, h) - h) / inertia)
    pushed_point = base.position[0] + base.rotation[0] @ body.model.links[body.model.root].centre
    # The torque about the edge must build up ω within the duration, and also overcome the weight.
    # Only the force's component across the edge contributes, with the pushed point's height as
    # lever.
    torque = inertia * omega / duration + body.weight * d
    force = torque / (pushed_point[2] - ground_z) / abs(direction[axis])
    return Push(start, duration, (force * direction[0], force * direction[1], 0.0))
