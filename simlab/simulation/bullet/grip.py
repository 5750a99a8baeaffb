"""Static friction for feet that stand.

Without it, stiff servos wind up against each other, and the feet creep round by a tenth of a degree a
second. But PyBullet's breaks a foot that must lift, so it is on only while nothing will move one.
"""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.motion.moves import PLAN_RATE_HZ
from simlab.records.motion import Motion
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_STILL = 1e-4  # m
_AHEAD = 2.0  # s for which the feet must stay: a shorter stand shows no creep
_AT_REST = 2e-3  # rad/s


class Grip:
    def __init__(self, world: World, body: Body, scene: Scene) -> None:
        self._world, self._scene, self._on = world, scene, False
        self._corners: Array | None = None
        terrain, plan = scene.terrain, scene.plan
        if plan and not (scene.controller or scene.fixed_feet or terrain.sink_mm or terrain.patch):
            still = np.zeros_like(plan.base_position)
            base = Motion(plan.base_position, plan.base_rotation, still, still)
            soles = base.carry(body.kinematics(SOLES, plan.joints))
            arms = rotate(soles.rotation[:, :, None], body.sole_vertices)
            self._corners = soles.position[:, :, None] + arms

    def update(self, time: float, spin: float) -> None:
        """`spin` is the fastest that the base has lately turned (rad/s), as when it is rocking."""
        if self._corners is None:
            return
        first, count = round(time * PLAN_RATE_HZ), round(_AHEAD * PLAN_RATE_HZ)
        stay = (
            np.ptp(self._corners[max(first - count // 2, 0) : first + count], axis=0).max() < _STILL
        )
        pushes = self._scene.pushes
        pushed = any(push.start - 1 < time < push.start + push.duration + 1 for push in pushes)
        rocking = spin > _AT_REST and any(push.start < time for push in pushes)
        if (on := bool(stay and not pushed and not rocking)) != self._on:
            self._on, world = on, self._world
            for foot in world.feet:
                pybullet.changeDynamics(
                    world.robot, foot, frictionAnchor=int(on), physicsClientId=world.client
                )
