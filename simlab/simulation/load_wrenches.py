"""The wrenches that pushes and payloads exert on a moving body, and on its hands in particular.

A tick is one physics step. The motions here have one sample for each tick, and the wrench of a sample
is the one that acts during the tick which ends there.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.hands import HANDS
from simlab.control.interface import TICK_RATE_HZ
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.simulation.loads import LinkLoad, PointMass
from simlab.support.arrays import Array, rotate


class BodyMotion(NamedTuple):
    """The motion of a body during consecutive ticks, of which `first_tick` is the first."""

    body: Body
    first_tick: int
    base: Motion
    joint_positions: Array
    joint_velocities: Array

    def frame(self, name: str) -> Motion:
        """Return the motion of one of the body's frames in the world."""
        in_base = self.body.kinematics([name], self.joint_positions, self.joint_velocities)
        return self.base.carry(in_base[:, 0])


def compute_link_wrenches(
    motion: BodyMotion, pushes: Mapping[int, Sequence[LinkLoad]], payloads: Sequence[PointMass]
) -> dict[str, Array]:
    """Return the wrench on each loaded link, in world axes and about the world's origin.

    A payload of mass m and acceleration a exerts the force m (g − a) on its link. The acceleration is
    the change of its velocity since the previous tick, and is taken as zero in the first sample.

    Args:
        motion: The body's motion during N ticks.
        pushes: The external loads of each tick that has any.
        payloads: The masses that the body carries.

    Returns:
        An array of shape (N, 6) for the name of each moving link that has a load.
    """
    body, count = motion.body, len(motion.joint_positions)
    pushes_by_link = defaultdict(list)
    for row in range(count):
        for load in pushes.get(motion.first_tick + row, ()):
            pushes_by_link[load.link].append((row, load))

    wrenches = {}
    for link in sorted(pushes_by_link.keys() | {payload.link for payload in payloads}):
        name = body.link_names[link]
        frame = motion.frame(name)
        wrenches[name] = total = np.zeros((count, 6))
        if applied := pushes_by_link[link]:
            rows = np.array([row for row, _ in applied])
            vectors = np.array([(load.force, load.torque, load.offset) for _, load in applied])
            forces, torques, offsets = vectors.swapaxes(0, 1)
            levers = rotate(frame.rotation[rows], body.model.links[name].centre + offsets)
            moments = torques + np.cross(frame.position[rows] + levers, forces)
            # Unlike `+=`, this accumulates several loads that have the same tick.
            np.add.at(total, rows, np.hstack([forces, moments]))
        for payload in (each for each in payloads if each.link == link):
            levers = frame.rotation @ payload.point
            velocity = frame.velocity + np.cross(frame.angular_velocity, levers)
            acceleration = np.diff(velocity, axis=0, prepend=velocity[:1]) * TICK_RATE_HZ
            forces = payload.mass * (GRAVITY_VECTOR - acceleration)
            total += np.hstack([forces, np.cross(frame.position + levers, forces)])
    return wrenches


def to_frame_wrenches(frames: Motion, points: Array, forces: Array, torques: Array) -> Array:
    """Convert world-frame forces and torques that act at `points` to wrenches in the given frames."""
    about_origin = torques + np.cross(points - frames.position, forces)
    in_world = np.stack([forces, about_origin], axis=-2)
    # Multiplying row vectors by the frames' rotations expresses them in the frames' axes.
    return (in_world @ frames.rotation).reshape(*forces.shape[:-1], 6)


class HandLoads:
    """The pushes and payloads of a scene that act on the hands."""

    def __init__(
        self, pushes: Mapping[int, Sequence[LinkLoad]], payloads: Sequence[PointMass]
    ) -> None:
        self._payloads = [[each for each in payloads if each.hand == hand] for hand in (0, 1)]
        self._pushes: list[dict[int, list[LinkLoad]]] = [{}, {}]
        for tick, loads in pushes.items():
            for load in loads:
                if load.hand is not None:
                    self._pushes[load.hand].setdefault(tick, []).append(load)

    def compute_wrenches(self, motion: BodyMotion) -> Array | None:
        """Return the wrench on each hand in its frame, shape (N, 2, 6), or None without hands."""
        if motion.body.description.hands is None:
            return None
        wrenches = np.zeros((len(motion.joint_positions), 2, 6))
        for hand, role in enumerate(HANDS):
            if not (self._pushes[hand] or self._payloads[hand]):
                continue
            frame = motion.frame(role)
            on_links = compute_link_wrenches(motion, self._pushes[hand], self._payloads[hand])
            for wrench in on_links.values():
                force, torque = wrench[:, :3], wrench[:, 3:]
                wrenches[:, hand] += to_frame_wrenches(frame, np.zeros(3), force, torque)
        return wrenches
