"""Motions before and after inverse kinematics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.terrain import FLAT, Terrain
from simlab.records.motion import SIDES
from simlab.support.arrays import Array, rotate

PLAN_RATE_HZ = 100
DURATION_LIMIT = 3600.0
LEG_JOINTS = 6


@dataclass
class Moves:
    """What feet, pelvis and upper body should do, at 100 Hz. Scripts edit the arrays in place.

    `load` is each foot's share of the weight, and `pressure` its centre of pressure in its sole's
    frame. The centre of mass is planned to keep the pressure there, unless `com` gives its x and y,
    or all three coordinates.
    The pelvis rides as high as the legs reach within `reach_window` seconds at `extension` of their
    length, less `crouch`. `pelvis_rpy` turns it from its standing orientation, about world axes.
    `joints` holds the angles of the joints outside the legs, and a posture for those inside.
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
    """A whole-body motion, and how it means to load the feet (see `Moves`)."""

    time: Array
    base_position: Array
    base_rotation: Array
    joints: Array
    load: Array
    pressure_points: Array


def ease(progress: ArrayLike) -> Array:
    """From 0 to 1 as `progress` does, with no velocity or acceleration at either end."""
    s = np.clip(np.asarray(progress, dtype=float), 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)


def fade(time: Array, start: float, end: float, ramp: float) -> Array:
    """Rises from 0 to 1 in `ramp` seconds after `start`, and is back at 0 by `end`."""
    return ease((time - start) / ramp) * ease((end - time) / ramp)


def stance_width(body: Body) -> float:
    """The distance between the soles in the body's posture, widened if they would touch."""
    for foot, side in enumerate(SIDES):
        if (count := len(body.leg(foot))) < LEG_JOINTS:
            raise InputError(
                f"{body.name} cannot be simulated: its {side} leg has {count} joints, and placing "
                f"a flat foot takes {LEG_JOINTS}. Its logs can still be replayed."
            )
    left = body.kinematics(SOLES[:1], body.posture[None], reference=SOLES[1]).position[0, 0]
    touching = body.sole_vertices[1, :, 1].max() - body.sole_vertices[0, :, 1].min()
    return float(max(left[1], 1.2 * touching))


def stand(
    body: Body, duration: float, terrain: Terrain = FLAT, width: float | None = None
) -> Moves:
    """Standing still at the origin, facing +x, with the weight over the middle of the soles."""
    if not 0.1 <= duration <= DURATION_LIMIT:
        raise InputError(
            f"the motion would last {duration:,.1f} s; simlab plans 0.1 to {DURATION_LIMIT:,.0f} s."
        )
    natural_width = stance_width(body)
    time = np.arange(round(duration * PLAN_RATE_HZ) + 1) / PLAN_RATE_HZ

    def held(value: ArrayLike) -> Array:
        return np.repeat(np.array(value, dtype=float)[None], len(time), axis=0)

    soles = [
        terrain.place(np.array([0, side * (width or natural_width) / 2, 0])) for side in (1, -1)
    ]
    positions, rotations = zip(*soles, strict=True)
    return Moves(
        time=time,
        sole_position=held(positions),
        sole_rotation=held(rotations),
        load=held([0.5, 0.5]),
        pressure=held(body.sole_vertices.mean(axis=1)),
        pelvis_rpy=held(np.zeros(3)),
        crouch=held(0.0),
        joints=held(body.posture),
    )
