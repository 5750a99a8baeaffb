"""A body with errors in its lengths, its masses and its IMU's mounting."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import Body


def perturb_body(
    body: Body, rng: Generator, length: float, mount_deg: float, mount_mm: float, mass: float = 0.0
) -> Body:
    """Each value is a σ, and `length` and `mass` are relative."""
    if not (length or mount_deg or mount_mm or mass):
        return body
    shift, turn = rng.standard_normal((2, 3))
    mount = {
        "xyz": tuple((1e-3 * mount_mm * shift).tolist()),
        "rpy": tuple(np.radians(mount_deg * turn).tolist()),
    }
    imu, joints, links = body.description.imu.model_copy(update=mount), {}, {}
    for name, joint in body.model.joints.items():
        origin = joint.origin.copy()
        origin[:3, 3] *= 1 + length * rng.standard_normal() * (joint.child != imu.frame)
        joints[name] = replace(joint, origin=origin)
    for name, link in body.model.links.items():
        factor = rng.lognormal(0.0, mass)
        links[name] = replace(link, mass=factor * link.mass, inertia=factor * link.inertia)
    description = body.description.model_copy(update={"imu": imu})
    return Body(
        description, replace(body.model, joints=joints, links=links), body.name, body.folder
    )
