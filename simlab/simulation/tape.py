"""Keeping every tick of a simulation, and making its truth."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.assembly import assemble, on_soles
from simlab.simulation.engine import Engine, Ticks
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array


class Tape:
    """`step` makes the scene's next tick, under its pushes."""

    def __init__(self, engine: Engine, body: Body, scene: Scene) -> None:
        self._engine, self._body, self._scene = engine, body, scene
        self._pushes, self._all = _push_forces(scene), list[Array]()
        self._filled = self.ticks = 0
        self._targets: list[Array] = []

    def step(self, targets: Array | None = None) -> None:
        if targets is not None:
            self._targets.append(targets)
        self._engine.step(self._pushes[self.ticks].tolist())
        self.ticks += 1

    def since(self, first: int) -> Ticks:
        if self._filled < self.ticks:
            new = self._engine.take()
            self._all = self._all or [np.zeros((len(self._pushes), *a.shape[1:])) for a in new]
            for whole, part in zip(self._all, new, strict=True):
                whole[self._filled : self.ticks] = part
            self._filled = self.ticks
        return Ticks(*(each[first : self.ticks] for each in self._all))

    def truth(self, since: float = 0.0) -> Truth:
        first, body = max(int(since * TICK_RATE_HZ + 1e-6), 0), self._body
        ticks = self.since(first)
        base, (q, speeds, torques) = Motion(*ticks[:4]), ticks.joints.swapaxes(0, 1).copy()
        moving = base.carry(body.kinematics(SOLES, q, speeds))
        # The soles' poses are the engine's own, which makes them a check on the kinematics.
        poses = ticks.sole_positions, ticks.sole_rotations
        feet = Motion(*poses, moving.velocity, moving.angular_velocity)
        wrench = on_soles(feet, np.zeros(3), ticks.ground[..., :3], ticks.ground[..., 3:])
        time, pushes = np.arange(first, self.ticks) / TICK_RATE_HZ, self._pushes[first : self.ticks]
        terrain = self._scene.terrain
        truth = assemble(body, terrain, time, base, (q, speeds, torques), feet, wrench, pushes)
        return (
            replace(truth, joint_targets=np.array(self._targets[first:]))
            if self._targets
            else truth
        )


def _push_forces(scene: Scene) -> Array:
    forces = np.zeros((scene.ticks, 3))
    for push in scene.pushes:
        first, last = (
            max(round(t * TICK_RATE_HZ), 0) + 1 for t in (push.start, push.start + push.duration)
        )
        forces[first:last] += push.force
    return forces
