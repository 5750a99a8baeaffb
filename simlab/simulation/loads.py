"""The conversion of a scene's pushes and payloads to the terms in which the engines simulate them.

A user may name any link of the complete model. The engines simulate only the moving links, into
which all other links are merged. A tick is one physics step of 1 / `TICK_RATE_HZ` seconds.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.hands import HANDS
from simlab.bodies.urdf import Joint, Link
from simlab.control.interface import TICK_RATE_HZ
from simlab.errors import InputError, unknown_name
from simlab.motion.payload import Payload
from simlab.motion.pushes import Push, VectorOrFunction, require_vector
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.scripts import describe_exception


class LinkLoad(NamedTuple):
    """An external wrench that acts on a moving link during one tick.

    Attributes:
        link: The link's index in `Body.link_names`. The base has the index 0.
        force: The force in world axes (N).
        torque: The additional torque in world axes (N·m).
        offset: The vector from the link's centre of mass to the point at which the force acts, in
            the link's axes (m).
        hand: 0 if the load acts on the left hand, 1 for the right hand, and otherwise None.
    """

    link: int
    force: Array
    torque: Array
    offset: Array
    hand: int | None = None

    def torque_about_centre(self, link_rotation: Array) -> Array:
        """Return the total torque about the link's centre of mass, in world axes (N·m)."""
        return self.torque + np.cross(link_rotation @ self.offset, self.force)


class PointMass(NamedTuple):
    """A payload on a moving link.

    Attributes:
        link: The link's index in `Body.link_names`.
        mass: The mass (kg).
        point: The position of the mass in the link's frame (m).
        hand: 0 if the left hand holds the mass, 1 for the right hand, and otherwise None.
    """

    link: int
    mass: float
    point: Array
    hand: int | None


class PushSamples(NamedTuple):
    """The values of a push during each of the N ticks in which it acts.

    Attributes:
        ticks: The indices of the ticks, shape (N,).
        force: The force in world axes (N), shape (N, 3).
        torque: The torque in world axes (N·m), shape (N, 3).
        point: The point in the frame of the push's link (m), shape (N, 3), or None for the default.
    """

    ticks: Array
    force: Array
    torque: Array
    point: Array | None


def sample_push(push: Push, tick_count: int) -> PushSamples:
    """Evaluate a push in the middle of each tick in which it acts, among the first `tick_count`."""
    # Tick k ends at the time k / `TICK_RATE_HZ`, so the tick that starts at a time has the next
    # index.
    first = max(round(push.start * TICK_RATE_HZ), 0) + 1
    end = max(round((push.start + push.duration) * TICK_RATE_HZ), 0) + 1
    ticks = np.arange(min(first, tick_count), min(end, tick_count))
    times = (ticks - 0.5) / TICK_RATE_HZ
    force = _sample_vector(push.force, times, "force")
    torque = _sample_vector(push.torque, times, "torque")
    point = None if push.point is None else _sample_vector(push.point, times, "point")
    return PushSamples(ticks, force, torque, point)


def _sample_vector(vector: VectorOrFunction, times: Array, name: str) -> Array:
    """Return the value of a push's argument at each time, with the shape (time, 3)."""
    samples = np.empty((len(times), 3))
    if not callable(vector):
        samples[:] = vector
        return samples
    for row, time in enumerate(times.tolist()):
        where = f"Push: {name} at t = {time:.4f} s"
        try:
            value = vector(time)
        except Exception as error:
            raise InputError(f"{where} raised {describe_exception(error)}") from error
        samples[row] = require_vector(value, where)
    return samples


def schedule_loads(nominal: Body, simulated: Body, scene: Scene) -> dict[int, list[LinkLoad]]:
    """Return the loads that the scene's pushes exert, for each tick that has any.

    Args:
        nominal: The model whose links the pushes name.
        simulated: The body that is simulated, whose links may have other centres of mass.
        scene: The scene.
    """
    loads: dict[int, list[LinkLoad]] = defaultdict(list)
    for push in scene.pushes:
        ticks, forces, torques, points = sample_push(push, scene.ticks)
        link, on_link = _locate_points(nominal, simulated, push.link, points, "Push")
        centre = simulated.model.links[simulated.link_names[link]].centre
        offsets = np.broadcast_to(on_link - centre, forces.shape)
        hand = nominal.hand_of(push.link)
        for tick, force, torque, offset in zip(ticks, forces, torques, offsets, strict=True):
            if force.any() or torque.any():
                loads[int(tick)].append(LinkLoad(link, force, torque, offset, hand))
    return dict(loads)


def locate_payloads(nominal: Body, simulated: Body, payloads: Sequence[Payload]) -> list[PointMass]:
    """Return the place of each payload on the moving links.

    Args:
        nominal: The model whose links the payloads name.
        simulated: The body that is simulated, without payloads.
        payloads: The scene's payloads.
    """
    masses = []
    for payload in payloads:
        point = None if payload.point is None else np.array(payload.point, float)
        link, on_link = _locate_points(nominal, simulated, payload.link, point, "Payload")
        masses.append(PointMass(link, float(payload.mass), on_link, nominal.hand_of(payload.link)))
    return masses


def attach_payloads(simulated: Body, payloads: Sequence[PointMass]) -> Body:
    """Return the simulated body with the payloads merged into its links."""
    if not payloads:
        return simulated
    links, joints = dict(simulated.model.links), dict(simulated.model.joints)
    for number, payload in enumerate(payloads):
        # `Body` merges a link on a fixed joint into its parent, with its mass and its inertia.
        name = f"simlab_payload_{number}"
        links[name] = Link(name, payload.mass, payload.point)
        joints[name] = Joint(name, "fixed", simulated.link_names[payload.link], name, np.eye(4))
    model = replace(simulated.model, links=links, joints=joints)
    return Body(simulated.description, model, simulated.name, simulated.folder)


def _locate_points(
    nominal: Body, simulated: Body, name: str, points: Array | None, where: str
) -> tuple[int, Array]:
    """Return the index of the moving link that carries a named link, and points in its frame.

    `points` are given in the frame of the named link, and None stands for its centre of mass.
    `where` names the source of `name` in the error for an unknown link.
    """
    all_links = nominal.full_model.links
    if name not in nominal.frames and name not in all_links:
        if name in HANDS:
            nominal.require_hands(f"a {where} on {name}")
        raise unknown_name(f"link of {nominal.name}", name, [*nominal.frames, *all_links], where)
    link, pose = nominal.mount(name)
    if points is None and name in HANDS and nominal.description.hands:
        points = np.zeros(3)
    if points is None:
        if nominal.frames.get(name) == link:  # The named link is itself a moving link.
            return link, simulated.model.links[simulated.link_names[link]].centre
        points = all_links[name].centre if name in all_links else np.zeros(3)
    return link, points @ pose[:3, :3].T + pose[:3, 3]
