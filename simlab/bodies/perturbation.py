"""Add errors to a body's link lengths, masses, centre of mass and IMU extrinsics."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.support.arrays import Array


def perturb_body(
    body: Body, rng: Generator, length: float, mount_deg: float, mount_mm: float, mass: float = 0.0
) -> Body:
    """Return a body with random model errors.

    Args:
        body: The nominal body.
        rng: The random generator.
        length: The relative σ of the link lengths.
        mount_deg: The σ of the IMU's orientation about each axis.
        mount_mm: The σ of the IMU's position along each axis.
        mass: The relative σ of the link masses.
    """
    if not (length or mount_deg or mount_mm or mass):
        return body
    translation, rotation = rng.standard_normal((2, 3))
    mount = {
        "xyz": tuple((1e-3 * mount_mm * translation).tolist()),
        "rpy": tuple(np.radians(mount_deg * rotation).tolist()),
    }
    imu = body.description.imu.model_copy(update=mount)
    joints, links = {}, {}
    for name, joint in body.model.joints.items():
        origin = joint.origin.copy()
        error = length * rng.standard_normal()
        if joint.child != imu.frame:  # The IMU's position has its own error.
            origin[:3, 3] *= 1 + error
        joints[name] = replace(joint, origin=origin)
    for name, link in body.model.links.items():
        factor = rng.lognormal(0.0, mass)
        links[name] = replace(link, mass=factor * link.mass, inertia=factor * link.inertia)
    description = body.description.model_copy(update={"imu": imu})
    model = replace(body.model, joints=joints, links=links)
    return Body(description, model, body.name, body.folder)


def displace_centre_of_mass(body: Body, displacement: Array) -> Body:
    """Return a body whose centre of mass is displaced, and whose masses and kinematics are the same.

    The centres of mass of all links except those of the legs move by one common distance.

    Args:
        body: The nominal body.
        displacement: The displacement in the standing posture, along forward, left and up (m).
    """
    leg_links = {body.joints[joint].child for leg in body.leg_joint_indices for joint in leg}
    names = [name for name in body.link_names if name not in leg_links]
    links = dict(body.model.links)
    moved_mass = sum(links[name].mass for name in names)
    if not moved_mass:
        raise InputError(
            f"the centre of mass of {body.name} cannot be displaced, because only its legs have mass."
        )
    rotations = body.standing_rotation @ body.kinematics(names, body.posture[None]).rotation[0]
    for name, rotation in zip(names, rotations, strict=True):
        in_link = rotation.T @ displacement * body.mass / moved_mass
        links[name] = replace(links[name], centre=links[name].centre + in_link)
    return Body(body.description, replace(body.model, links=links), body.name, body.folder)
