"""The centroidal ground truth: the whole body's momentum, and the wrenches that change it.

A tick is one physics step. The ground truth that these functions take starts at the first tick of a
simulation, and has one sample for each tick.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.centroidal import LinkInertias, compute_centroidal_state
from simlab.motion.terrain import Terrain
from simlab.records.truth import Truth
from simlab.simulation.link_truth import (
    OtherLinkContacts,
    find_other_link_contacts,
    foot_wrenches_about_origin,
)
from simlab.simulation.loads import LinkLoad, PointMass
from simlab.support.arrays import Array, rotate


def add_centroidal_truth(
    truth: Truth,
    body: Body,
    terrain: Terrain,
    inertias_from_tick: Mapping[int, LinkInertias],
    loads: Mapping[int, Sequence[LinkLoad]],
    payloads: Sequence[PointMass],
) -> Truth:
    """Return the ground truth with the centroidal state, the zero-moment point and the external wrench.

    Args:
        truth: The ground truth of the base, the joints and the feet.
        body: The body that was simulated, with its model errors and its payloads.
        terrain: The ground.
        inertias_from_tick: The inertias that were simulated, by the first tick at which they applied.
            The keys ascend from 0. There are several if a controller changed its armature in PyBullet.
        loads: The external loads of each tick that has any.
        payloads: The payloads that `body` includes.
    """
    assert truth.joint_positions is not None and truth.joint_velocities is not None
    com_position, com_velocity, angular_momentum = np.empty((3, len(truth.time), 3))
    ends = [*inertias_from_tick, len(truth.time)][1:]
    for (first, inertias), end in zip(inertias_from_tick.items(), ends, strict=True):
        ticks = slice(first, end)
        joints = truth.joint_positions[ticks], truth.joint_velocities[ticks]
        state = compute_centroidal_state(body.tree, inertias, truth.base[ticks], *joints)
        com_position[ticks] = state.com_position
        com_velocity[ticks] = state.com_velocity
        angular_momentum[ticks] = state.angular_momentum
    normal = terrain.rotation[:, 2]
    other_links = find_other_link_contacts(truth, body, normal)
    return replace(
        truth,
        com_position=com_position,
        com_velocity=com_velocity,
        angular_momentum=angular_momentum,
        zero_moment_point=_zero_moment_point(truth, body, normal, com_position, other_links),
        external_wrench=_external_wrench(truth, body, loads, com_position, other_links),
        payload_mass=np.full(len(truth.time), sum(payload.mass for payload in payloads), float),
    )


def _external_wrench(
    truth: Truth,
    body: Body,
    loads: Mapping[int, Sequence[LinkLoad]],
    com_position: Array,
    other_links: OtherLinkContacts | None,
) -> Array:
    """Return the wrench about the centre of mass, in world axes, of shape (ticks, 6).

    It is the sum of each tick's loads, and of the ground's wrenches on links other than the feet.
    """
    assert truth.joint_positions is not None
    wrenches = np.zeros((len(truth.time), 6))
    # After a fall, the ground truth ends before the scene's last loads.
    applied = [(tick, load) for tick in loads if tick < len(wrenches) for load in loads[tick]]
    for link in sorted({load.link for _, load in applied}):
        ticks = np.array([tick for tick, load in applied if load.link == link])
        vectors = [
            (load.force, load.torque, load.offset) for _, load in applied if load.link == link
        ]
        forces, torques, offsets = np.array(vectors).swapaxes(0, 1)
        # The engines apply a load in the pose at the start of its tick, which is the previous sample.
        before = ticks - 1
        name = body.link_names[link]
        frame = truth.base[before].carry(
            body.kinematics([name], truth.joint_positions[before])[:, 0]
        )
        points = frame.position + rotate(frame.rotation, body.model.links[name].centre + offsets)
        about_com = torques + np.cross(points - com_position[before], forces)
        # Unlike `+=`, this accumulates several loads that have the same tick.
        np.add.at(wrenches, ticks, np.hstack([forces, about_com]))
    if other_links:
        about_origin = other_links.wrenches.sum(axis=1)
        com_before = np.vstack([com_position[:1], com_position[:-1]])
        wrenches += about_origin
        wrenches[:, 3:] -= np.cross(com_before, about_origin[:, :3])
    return wrenches


def _zero_moment_point(
    truth: Truth,
    body: Body,
    normal: Array,
    com_position: Array,
    other_links: OtherLinkContacts | None,
) -> Array:
    """Return the point about which the ground's wrench has no moment parallel to the floor.

    The point lies in the plane that is parallel to the floor, at the mean height of the soles and of
    any other links on the ground, weighted by their loads. For the floor's normal n, the plane's height
    h, and the ground's total force f and moment τ about the world's origin, it is
    (n × τ + h f) / (n · f).

    While the ground does not support the body, no such point exists. The result is then the
    projection of the centre of mass onto the floor.
    """
    feet, contact = truth.feet, truth.contact
    assert feet is not None and contact is not None
    wrenches = foot_wrenches_about_origin(truth)
    # A sole touches the ground at its lowest point.
    normal_in_soles = normal @ feet.rotation
    corner_heights = np.einsum("tfi,tfvi->tfv", normal_in_soles, body.sole_points(feet.rotation))
    heights = feet.position @ normal + corner_heights.min(axis=-1)
    if other_links:
        wrenches = np.hstack([wrenches, other_links.wrenches])
        contact = np.hstack([contact, other_links.contact])
        heights = np.hstack([heights, other_links.heights])

    forces, moments = wrenches[..., :3].copy(), wrenches[..., 3:].copy()
    force, moment = forces.sum(axis=1), moments.sum(axis=1)
    normal_force = force @ normal
    is_supported = contact.any(axis=1) & (normal_force > 0)
    # A foot that is fixed to the ground may pull on it, so the weights are absolute values.
    weights = np.abs(forces @ normal)[is_supported]
    height = (weights * heights[is_supported]).sum(axis=1) / weights.sum(axis=1)

    points: Array = com_position - np.outer(com_position @ normal, normal)
    numerator = np.cross(normal, moment[is_supported]) + height[:, None] * force[is_supported]
    points[is_supported] = numerator / normal_force[is_supported, None]
    return points
