"""The recorder, which steps an engine and converts its log to ground truth.

A tick is one physics step of 1 / `TICK_RATE_HZ` seconds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.centroidal import LinkInertias
from simlab.bodies.world_motion import compute_world_motion
from simlab.control.interface import TICK_RATE_HZ
from simlab.motion.terrain import Terrain
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.centroidal_truth import add_centroidal_truth
from simlab.simulation.engine import Engine, StateLog
from simlab.simulation.link_truth import MIN_CONTACT_LOAD, add_link_truth
from simlab.simulation.load_wrenches import BodyMotion, HandLoads, to_frame_wrenches
from simlab.simulation.loads import LinkLoad, PointMass
from simlab.simulation.model import build_links
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

_MAX_CONTACT_HEIGHT = 1e-3  # m; a vertex of a loaded foot is in contact below this height
# A foot stands on its tip or heel if less than this fraction of its force is normal to the sole.
_MIN_NORMAL_FRACTION = 0.3


class Recorder:
    """A log of a whole simulation, which steps the engine and applies the scene's pushes.

    Attributes:
        ticks: The number of ticks that have been simulated.
    """

    def __init__(
        self,
        engine: Engine,
        plant: Plant,
        scene: Scene,
        loads: dict[int, list[LinkLoad]],
        payloads: Sequence[PointMass],
    ) -> None:
        self.ticks = 0
        self._engine = engine
        self._plant = plant
        self._terrain = scene.terrain
        self._loads = loads
        self._payloads = payloads
        self._hand_loads = HandLoads(loads, payloads)
        self._pushes = forces_on_base(loads, scene.ticks)
        self._buffers: list[Array] = []  # one for each field of `StateLog`, as long as the scene
        self._buffered_ticks = 0
        self._joint_targets: list[Array] = []
        # This holds the engine's `added_link_inertia` from each tick at which it has changed.
        self._added_inertia_from_tick = {0: engine.added_link_inertia}
        self._added_inertia = engine.added_link_inertia

    def step(self, joint_targets: Array | None = None) -> None:
        """Simulate the next tick, and record a controller's joint targets if they are given."""
        if joint_targets is not None:
            self._joint_targets.append(joint_targets)
        if self._engine.added_link_inertia is not self._added_inertia:
            self._added_inertia = self._engine.added_link_inertia
            self._added_inertia_from_tick[self.ticks] = self._added_inertia
        self._engine.step(self._loads.get(self.ticks, ()))
        self.ticks += 1

    def log_since(self, first_tick: int) -> StateLog:
        """Return the engine's log from `first_tick` until now.

        The engine hands out each tick only once, so new ticks are first copied into buffers that
        span the whole scene.
        """
        if self._buffered_ticks < self.ticks:
            log = self._engine.drain_log()
            if not self._buffers:
                self._buffers = [np.zeros((len(self._pushes), *part.shape[1:])) for part in log]
            for buffer, part in zip(self._buffers, log, strict=True):
                buffer[self._buffered_ticks : self.ticks] = part
            self._buffered_ticks = self.ticks
        return StateLog(*(buffer[first_tick : self.ticks] for buffer in self._buffers))

    def truth(self, since: float = 0.0) -> Truth:
        """Return the ground truth from a time (s) until now, without what `complete_truth` adds."""
        # The 1e-6 keeps a time that lies exactly on a tick from being rounded down to the tick
        # before.
        first = max(int(since * TICK_RATE_HZ + 1e-6), 0)
        log = self.log_since(first)
        body, base = self._plant.body, log.base
        positions, velocities, torques = log.joints.swapaxes(0, 1).copy()
        # The sole poses are the engine's, which makes them an independent check of the kinematics.
        frames = compute_world_motion(body, [*SOLES, "imu"], base, positions, velocities)
        feet, imu = frames[:, :2], frames[:, 2]
        feet = Motion(log.sole_positions, log.sole_rotations, feet.velocity, feet.angular_velocity)
        ground = log.ground_wrenches
        wrenches = to_frame_wrenches(feet, np.zeros(3), ground[..., :3], ground[..., 3:])
        time = np.arange(first, self.ticks) / TICK_RATE_HZ
        joints = (positions, velocities, torques)
        pushes = self._pushes[first : self.ticks]
        truth = assemble_truth(body, self._terrain, time, base, imu, joints, feet, wrenches, pushes)
        targets = np.array(self._joint_targets[first:]) if self._joint_targets else None
        return replace(truth, joint_targets=targets, hand_wrench=self._hand_wrenches(first))

    def _hand_wrenches(self, first_tick: int) -> Array | None:
        """Return the wrenches on the hands from `first_tick` until now, or None without hands."""
        # The acceleration of a payload needs the tick before.
        before = max(first_tick - 1, 0)
        log = self.log_since(before)
        motion = BodyMotion(self._plant.body, before, log.base, log.joints[:, 0], log.joints[:, 1])
        wrenches = self._hand_loads.compute_wrenches(motion)
        return None if wrenches is None else wrenches[first_tick - before :]

    def complete_truth(self) -> Truth:
        """Return the ground truth so far, with the links' contacts and the centroidal quantities."""
        body = self._plant.body
        links = build_links(body, self._plant.inflate_foot_inertia)
        inertias = LinkInertias.from_links([links[name] for name in body.link_names])
        inertias_from_tick = {}
        for tick, added in self._added_inertia_from_tick.items():
            # The engine adds to all three principal moments of every link except the base.
            increments = np.append(0.0, added)[:, None, None] * np.eye(3)
            inertias_from_tick[tick] = inertias._replace(inertia=inertias.inertia + increments)
        truth, link_wrenches = self.truth(), self.log_since(0).link_wrenches
        if link_wrenches.size:
            truth = add_link_truth(truth, body, link_wrenches)
        return add_centroidal_truth(
            truth, body, self._terrain, inertias_from_tick, self._loads, self._payloads
        )


def assemble_truth(
    body: Body,
    terrain: Terrain,
    time: Array,
    base: Motion,
    imu: Motion,
    joints: tuple[Array, Array, Array],
    feet: Motion,
    wrenches: Array,
    pushes: Array,
) -> Truth:
    """Build ground truth from a motion, adding the contact states and the slip.

    `joints` holds the positions, velocities and torques, and `wrenches` are in the sole frames.
    """
    positions, velocities, torques = joints
    contact = np.linalg.norm(wrenches[..., :3], axis=-1) > MIN_CONTACT_LOAD * body.weight
    points = body.sole_points(feet.rotation)
    vertices = feet.position[:, :, None] + points @ transposed(feet.rotation)
    heights = terrain.clearance(vertices)
    return Truth(
        time=time,
        base=base,
        imu=imu,
        joint_positions=positions,
        joint_velocities=velocities,
        joint_torques=torques,
        feet=feet,
        wrench=wrenches,
        slip_velocity=contact[..., None] * _slip_velocity(body, feet, points, wrenches),
        push=pushes,
        contact=contact,
        vertex_contact=contact[..., None] & (heights < _MAX_CONTACT_HEIGHT),
        foot_height=heights.min(axis=-1),
    )


def _slip_velocity(body: Body, feet: Motion, sole_points: Array, wrenches: Array) -> Array:
    """Return the velocity of each foot's contact point along its sole, in world axes.

    The contact point is the centre of pressure, so a foot that rolls about it does not slip.
    `sole_points` is the result of `Body.sole_points` for the feet's rotations.
    """
    vertices = body.sole_vertices
    # The centre of pressure in the sole frame is (−τ_y, τ_x, 0) / f_z, limited to the sole.
    point = np.cross([0.0, 0.0, 1.0], wrenches[..., 3:]) / np.maximum(wrenches[..., 2:3], 1e-9)
    point = point.clip(vertices.min(axis=1), vertices.max(axis=1))
    # A foot that stands on its tip or heel has a force almost in the sole's plane. Such a force
    # defines no centre of pressure, so the lowest vertex is used.
    lowest = np.einsum("tfj,fvj->tfv", feet.rotation[..., 2, :], vertices).argmin(axis=2)
    on_tip = wrenches[..., 2] < _MIN_NORMAL_FRACTION * np.linalg.norm(wrenches[..., :3], axis=-1)
    lowest_vertices = vertices[np.arange(2), lowest]
    point[on_tip] = lowest_vertices[on_tip]
    # A spherical foot touches the ground at its lowest point.
    is_spherical = body.sole_radii[:, None] > 0
    point = np.where(is_spherical, sole_points[:, :, 0], point)
    velocity = feet.velocity + np.cross(feet.angular_velocity, rotate(feet.rotation, point))
    # Remove the component along the sole's normal.
    return rotate(feet.rotation, rotate_inverse(feet.rotation, velocity) * (1, 1, 0))


def forces_on_base(loads: dict[int, list[LinkLoad]], tick_count: int) -> Array:
    """Return the total external force on the base link during each tick, shape (ticks, 3)."""
    forces = np.zeros((tick_count, 3))
    for tick, loads_of_tick in loads.items():
        for load in loads_of_tick:
            if load.link == 0:
                forces[tick] += load.force
    return forces
