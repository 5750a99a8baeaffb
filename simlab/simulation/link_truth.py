"""The ground truth of each link's contact with the ground."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.world_motion import compute_world_motion
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, nonzero_columns, rotate

MIN_CONTACT_LOAD = 1e-3  # A link is in contact while it carries this fraction of the weight.


def add_link_truth(truth: Truth, body: Body, wrenches: Array | None = None) -> Truth:
    """Return the ground truth with the contact, the force and the torque of each moving link.

    Args:
        truth: The ground truth of the base, the joints and the feet.
        body: The body that was simulated.
        wrenches: The ground's force on each link and its torque about the world's origin, of shape
            (time, link, 6). None means that only the feet touch the ground.
    """
    if wrenches is None:
        wrenches = np.zeros((len(truth.time), len(body.link_names), 6))
        wrenches[:, foot_link_indices(body)] = foot_wrenches_about_origin(truth)
    forces, torques = np.zeros((2, *wrenches.shape[:2], 3))
    contact = np.zeros(wrenches.shape[:2], bool)
    # Most links never touch the ground, so nothing needs to be computed for them.
    loaded = nonzero_columns(wrenches)
    origins, loaded_forces = _link_origins(truth, body, loaded), wrenches[:, loaded, :3]
    forces[:, loaded] = loaded_forces
    torques[:, loaded] = wrenches[:, loaded, 3:] - np.cross(origins, loaded_forces)
    contact[:, loaded] = np.linalg.norm(loaded_forces, axis=-1) > MIN_CONTACT_LOAD * body.weight
    contact[:, foot_link_indices(body)] = truth.contact  # Rounding must not make the two differ.
    return replace(truth, link_contact=contact, link_force=forces, link_torque=torques)


def foot_link_indices(body: Body) -> list[int]:
    """Return the indices of the moving links that carry the left and the right sole."""
    return [body.mount(sole)[0] for sole in SOLES]


def foot_wrenches_about_origin(truth: Truth) -> Array:
    """Return the force on each foot and its torque about the world's origin, in world axes."""
    feet, wrench = truth.feet, truth.wrench
    assert feet is not None and wrench is not None
    forces = rotate(feet.rotation, wrench[..., :3])
    torques = rotate(feet.rotation, wrench[..., 3:]) + np.cross(feet.position, forces)
    return np.concatenate([forces, torques], axis=-1)


class OtherLinkContacts(NamedTuple):
    """The contacts of the links, other than the feet, on which the ground ever exerts a force.

    Attributes:
        wrenches: The ground's force on each link and its torque about the world's origin, in world
            axes, shape (time, link, 6).
        contact: Whether each link is in contact, shape (time, link).
        heights: The height of each link's lowest point along the floor's normal (m), of equal shape.
    """

    wrenches: Array
    contact: Array
    heights: Array


def find_other_link_contacts(truth: Truth, body: Body, normal: Array) -> OtherLinkContacts | None:
    """Return the contacts of the links other than the feet, or None if there are no such contacts.

    `normal` is the floor's normal in world axes.
    """
    if truth.link_force is None:
        return None
    assert truth.link_torque is not None and truth.link_contact is not None
    loaded = set(nonzero_columns(truth.link_force).tolist())
    with_shapes = {shape.link_index for shape in body.contacts}
    links = np.array(sorted((loaded & with_shapes).difference(foot_link_indices(body))), int)
    if not len(links):
        return None
    motion, forces = _link_motion(truth, body, links), truth.link_force[:, links]
    torques = truth.link_torque[:, links] + np.cross(motion.position, forces)
    heights = motion.position @ normal
    for column, link in enumerate(links):
        normal_in_link = normal @ motion.rotation[:, column]
        lowest_points = [
            np.minimum(normal_in_link @ shape.start, normal_in_link @ shape.end) - shape.radius
            for shape in body.contacts
            if shape.link_index == link
        ]
        heights[:, column] += np.min(lowest_points, axis=0)
    wrenches = np.concatenate([forces, torques], axis=-1)
    return OtherLinkContacts(wrenches, truth.link_contact[:, links], heights)


def _link_origins(truth: Truth, body: Body, links: Array) -> Array:
    """Return the world positions of the moving links with the given indices."""
    if truth.feet is None or links.tolist() != foot_link_indices(body):
        return _link_motion(truth, body, links).position
    # In most simulations these are the two feet, whose poses are known without forward kinematics.
    in_soles = np.array([np.linalg.inv(body.mount(sole)[1])[:3, 3] for sole in SOLES])
    origins: Array = truth.feet.position + rotate(truth.feet.rotation, in_soles)
    return origins


def _link_motion(truth: Truth, body: Body, links: Array) -> Motion:
    """Return the world poses of the moving links with the given indices."""
    assert truth.joint_positions is not None
    names = [body.link_names[link] for link in links]
    return compute_world_motion(body, names, truth.base, truth.joint_positions)
