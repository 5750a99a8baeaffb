"""A MuJoCo model that holds one body and its terrain."""

from typing import Any

import mujoco
import numpy as np
from mujoco import mjtEq, mjtGeom, mjtJoint, mjtObj

from simlab.bodies.body import SOLES, Body
from simlab.bodies.urdf import Link
from simlab.bodies.urdf_writer import principal_axes
from simlab.control.interface import TICK_RATE_HZ
from simlab.lie import angles, se3
from simlab.records.motion import GRAVITY_VECTOR
from simlab.simulation.model import (
    build_ground,
    build_links,
    colliding_shapes,
    foot_link_names,
    soft_ground_gains,
    to_collision_shape,
)
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_TICK_S = 1 / TICK_RATE_HZ
CONTACT_TIME = 0.02  # s; the time constant in a contact's `solref`, which is MuJoCo's default
# MuJoCo's `solimp` holds the impedance at zero and at full penetration (1 is rigid), the width of
# the transition between them, and the midpoint and the power of that transition.
_CONTACT_SOLIMP = (0.99, 0.999, 0.001, 0.5, 2)
_IMPRATIO = 100  # Soft friction lets a foot creep. The higher this is, the slower the creep.
# The nearly rigid settings of joint limits, gears and welds.
_RIGID: dict[str, Any] = {"solref": (4 * _TICK_S, 1), "solimp": (0.9999, 0.9999, 0.001, 0.5, 2)}
# The settings of a geom that collides only in the contact pairs that name it.
_PAIRED = {"contype": 0, "conaffinity": 0}
_PAIRED_BOX = {"type": mjtGeom.mjGEOM_BOX, **_PAIRED}


def build_spec(plant: Plant, scene: Scene, couple_joints: bool) -> Any:
    """Return the `MjSpec` of the plant on the scene's terrain.

    Links and joints are named by their indices in the body, and each sole has a site of its name.
    """
    body = plant.body
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.option.timestep = _TICK_S
    spec.option.gravity = GRAVITY_VECTOR
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.impratio = _IMPRATIO
    links = build_links(body, plant.inflate_foot_inertia)
    bodies = _add_kinematic_tree(spec, body, links, couple_joints)
    for sole, name in zip(SOLES, foot_link_names(body), strict=True):
        (shape,) = links[name].collisions
        geom = bodies[name].add_geom(name=sole, **to_mujoco_pose(shape.pose), **_PAIRED_BOX)
        if shape.kind == "sphere":
            geom.type, geom.size = mjtGeom.mjGEOM_SPHERE, (*shape.size, 0, 0)
        else:
            geom.size = np.divide(shape.size, 2)
        bodies[name].add_site(name=sole, **to_mujoco_pose(body.mount(sole)[1]))
        if scene.fixed_feet:
            weld = spec.worldbody.add_site(name=f"{sole} weld").name
            spec.add_equality(
                type=mjtEq.mjEQ_WELD, objtype=mjtObj.mjOBJ_SITE, name1=sole, name2=weld, **_RIGID
            )
    if not scene.fixed_feet:
        _add_ground(spec, body, scene, _add_contact_shapes(bodies, body, scene))
    return spec


def _add_contact_shapes(bodies: dict[str, Any], body: Body, scene: Scene) -> list[str]:
    """Add a geom for each contact shape that collides in the scene, and return their names."""
    names = []
    for index, contact in enumerate(colliding_shapes(body, scene)):
        shape = to_collision_shape(contact)
        link = bodies[body.link_names[contact.link_index]]
        geom = link.add_geom(name=f"shape {index}", **to_mujoco_pose(shape.pose), **_PAIRED)
        geom.type = mjtGeom.mjGEOM_SPHERE if contact.is_sphere else mjtGeom.mjGEOM_CAPSULE
        half_length = np.linalg.norm(contact.end - contact.start) / 2
        geom.size = (contact.radius, half_length, 0)
        names.append(geom.name)
    return names


def _add_kinematic_tree(
    spec: Any, body: Body, links: dict[str, Link], couple_joints: bool
) -> dict[str, Any]:
    """Add the links and joints, and return MuJoCo's bodies by link name."""
    base = spec.worldbody.add_body(name="0")
    base.add_freejoint()
    bodies = {body.link_names[0]: base}
    for index, joint in enumerate(body.joints):
        child = bodies[joint.parent].add_body(name=str(index + 1), **to_mujoco_pose(joint.origin))
        bodies[joint.child] = child
        kind = mjtJoint.mjJNT_SLIDE if joint.kind == "prismatic" else mjtJoint.mjJNT_HINGE
        mujoco_joint = child.add_joint(name=str(index), type=kind, axis=joint.axis)
        is_limited = -np.inf < joint.lower < joint.upper < np.inf
        # MuJoCo treats the range (0, 0) as unlimited.
        mujoco_joint.range = (joint.lower, joint.upper) if is_limited else (0, 0)
        mujoco_joint.solref_limit, mujoco_joint.solimp_limit = _RIGID["solref"], _RIGID["solimp"]
        if couple_joints and joint.mimics:
            pair = {"name1": str(index), "name2": str(body.joint(joint.mimics))}
            gear = spec.add_equality(
                type=mjtEq.mjEQ_JOINT, objtype=mjtObj.mjOBJ_JOINT, **pair, **_RIGID
            )
            # These are the coefficients of a quartic in the leader's position, lowest power first.
            gear.data[:5] = joint.offset, joint.ratio, 0, 0, 0
    for name, mujoco_body in bodies.items():
        inertial_frame, mujoco_body.inertia = principal_axes(links[name])
        mujoco_body.ipos, mujoco_body.iquat = to_mujoco_pose(inertial_frame).values()
        mujoco_body.mass = links[name].mass
        mujoco_body.explicitinertial = True
    return bodies


def _add_ground(spec: Any, body: Body, scene: Scene, shapes: list[str]) -> None:
    """Add the terrain's boxes, each with a contact pair for each sole and each geom in `shapes`."""
    for index, box in enumerate(build_ground(body, scene)):
        pose = to_mujoco_pose(box.pose)
        spec.worldbody.add_geom(name=str(index), size=box.size / 2, **pose, **_PAIRED_BOX)
        ground_for_shapes = str(index)
        # A capsule is tested against a plane much faster than against a box. A floor without a patch
        # is one box that the body never leaves, so a plane through its top is equivalent.
        if shapes and box.kind == "floor" and not scene.terrain.patch:
            top = to_mujoco_pose(se3.element(scene.terrain.rotation, np.zeros(3)))
            plane = {"type": mjtGeom.mjGEOM_PLANE, "size": (0, 0, 1), **top, **_PAIRED}
            ground_for_shapes = spec.worldbody.add_geom(name="floor plane", **plane).name
        pairs = [(str(index), sole) for sole in SOLES]
        pairs += [(ground_for_shapes, shape) for shape in shapes]
        for ground, geom in pairs:
            pair = spec.add_pair(geomname1=ground, geomname2=geom, solimp=_CONTACT_SOLIMP)
            # These are the coefficients along the two tangents. The 1 in `solref` is the damping
            # ratio.
            pair.friction[:2] = box.friction
            pair.solref = (CONTACT_TIME, 1)


def soften_contacts(model: Any, plant: Plant, scene: Scene) -> None:
    """Give each contact of a compiled model the spring and the implicit damper of soft ground.

    MuJoCo's contact force is (k depth − b velocity − acceleration) / R, where R is (1/solimp − 1)
    times the link's inverse weight. An implicit damper therefore needs 1/R = dt × damping and
    b = 1/dt, where dt is the length of a tick.
    """
    stiffness, damping = soft_ground_gains(plant.body, scene.terrain)
    # One geom of each pair belongs to the world, whose index is 0, so the sum is the link's index.
    links = model.geom_bodyid[model.pair_geom1] + model.geom_bodyid[model.pair_geom2]
    # This solves R = (1 / impedance − 1) × inverse weight = 1 / (dt × damping) for the impedance.
    impedance = 1 / (1 + 1 / (_TICK_S * damping * model.body_invweight0[links, 0]))
    model.pair_solimp[:, :2] = impedance[:, None]
    # MuJoCo reads a negative `solref` as a stiffness and a damping, instead of a time constant and
    # a damping ratio.
    model.pair_solref[:] = -impedance[:, None] * [stiffness / damping, 1] / _TICK_S


def to_mujoco_pose(pose: Array) -> dict[str, Array]:
    """Convert a 4×4 transform to MuJoCo's keywords `pos` and `quat`, whose order is wxyz."""
    return {"pos": pose[:3, 3], "quat": np.roll(angles.to_quaternion_xyzw(pose[:3, :3]), 1)}
