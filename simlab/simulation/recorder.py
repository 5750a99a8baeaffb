"""Completing a `Truth` from what an engine measured."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ
from simlab.motion.terrain import Terrain
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.engine import Engine, Ticks
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate, rotate_inverse

# A foot is in contact while it carries this share of the weight; a vertex of such a foot is in
# contact while it is this close to the ground, in metres.
_LOADED = 1e-3
_TOUCHING = 1e-3


def assemble(
    body: Body,
    terrain: Terrain,
    time: Array,
    base: Motion,
    joints: tuple[Array, Array, Array],
    feet: Motion,
    wrench: Array,
    push: Array,
) -> Truth:
    """`joints` is positions, velocities and torques."""
    contact = np.linalg.norm(wrench[..., :3], axis=-1) > _LOADED * body.weight
    points = body.sole_points(feet.rotation)
    vertices = feet.position[:, :, None] + rotate(feet.rotation[:, :, None], points)
    heights = terrain.clearance(vertices)
    return Truth(
        time=time,
        base=base,
        imu=base.carry(body.kinematics(["imu"], *joints[:2])[:, 0]),
        joint_positions=joints[0],
        joint_velocities=joints[1],
        joint_torques=joints[2],
        feet=feet,
        wrench=wrench,
        slip_velocity=contact[..., None] * _slip(body, feet, wrench),
        push=push,
        contact=contact,
        vertex_contact=contact[..., None] & (heights < _TOUCHING),
        foot_height=heights.min(axis=-1),
    )


def _slip(body: Body, feet: Motion, wrench: Array) -> Array:
    """A foot that rolls about its centre of pressure does not slip."""
    pressure = np.cross([0.0, 0.0, 1.0], wrench[..., 3:]) / np.maximum(wrench[..., 2:3], 1e-9)
    point = pressure.clip(body.sole_vertices.min(axis=1), body.sole_vertices.max(axis=1))
    # The force on a foot that stands on end lies in its sole's plane, and shows no such centre.
    lowest = np.argmin(
        np.einsum("tfj,fvj->tfv", feet.rotation[..., 2, :], body.sole_vertices), axis=2
    )
    on_end = wrench[..., 2] < 0.3 * np.linalg.norm(wrench[..., :3], axis=-1)
    point[on_end] = body.sole_vertices[[0, 1], lowest][on_end]
    point = np.where(body.sole_radii[:, None], body.sole_points(feet.rotation)[:, :, 0], point)
    velocity = feet.velocity + np.cross(feet.angular_velocity, rotate(feet.rotation, point))
    return rotate(feet.rotation, rotate_inverse(feet.rotation, velocity) * (1, 1, 0))


def on_soles(feet: Motion, points: Array, forces: Array, torques: Array) -> Array:
    """World forces and torques that act at `points`, as wrenches in the soles' frames."""
    about_sole = torques + np.cross(points - feet.position, forces)
    in_world = np.stack([forces, about_sole], axis=-2)
    return (in_world @ feet.rotation).reshape(*forces.shape[:-1], 6)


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
