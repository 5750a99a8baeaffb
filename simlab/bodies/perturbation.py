"""Add random errors to a body's link lengths, masses and IMU extrinsics."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import Body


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
