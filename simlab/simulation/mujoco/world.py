"""Setting up a body and its ground in MuJoCo."""

from typing import Any

import mujoco
import numpy as np

from simlab.bodies.body import SOLES
from simlab.bodies.urdf_writer import principal_axes
from simlab.control.interface import TICK_RATE_HZ
from simlab.lie import angles
from simlab.records.motion import GRAVITY_VECTOR
from simlab.simulation.model import ground_of, links_of, springs
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_TICK = 1 / TICK_RATE_HZ
CONTACT_TIME = 0.02  # s: the time constant in solref, which is MuJoCo's default
_CONTACT = (0.99, 0.999, 0.001, 0.5, 2)  # solimp
_FRICTION_RATIO = (
    100  # impratio: a soft constraint lets a foot creep, the slower the higher this is
)
_HARD = (
    (4 * _TICK, 1),
    (0.9999, 0.9999, 0.001, 0.5, 2),
)  # solref and solimp of stops, gears and bolts


def spec_of(machine: Plant, scene: Scene, coupled: bool) -> Any:
    """Links and joints are named by their numbers in the body, and each sole has a site."""
    body, links, spec = machine.body, links_of(machine.body, machine.heavy_feet), mujoco.MjSpec()
    spec.compiler.degree = False
    spec.option.timestep, spec.option.gravity = _TICK, GRAVITY_VECTOR
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, _FRICTION_RATIO
    parts = {body.link_names[0]: spec.worldbody.add_body(name="0")}
    parts[body.link_names[0]].add_freejoint()
    for number, joint in enumerate(body.joints):
        part = parts[joint.parent].add_body(name=str(number + 1), **placed(joint.origin))
        parts[joint.child], limited = part, -np.inf < joint.lower < joint.upper < np.inf
        kind = (
            mujoco.mjtJoint.mjJNT_SLIDE
            if joint.kind == "prismatic"
            else mujoco.mjtJoint.mjJNT_HINGE
        )
        own = part.add_joint(name=str(number), type=kind, axis=joint.axis)
        own.range = (joint.lower, joint.upper) if limited else (0, 0)
        own.solref_limit, own.solimp_limit = _HARD
        if coupled and joint.mimics:
            gear = _equality(spec, "JOINT", "JOINT", str(number), str(body.joint(joint.mimics)))
            gear.data[:5] = joint.offset, joint.ratio, 0, 0, 0
    for name, part in parts.items():
        axes, part.inertia = principal_axes(links[name])
        part.ipos, part.iquat = placed(axes).values()
        part.mass, part.explicitinertial = links[name].mass, True
    unpaired = {"type": mujoco.mjtGeom.mjGEOM_BOX, "contype": 0, "conaffinity": 0}
    for foot, sole in enumerate(SOLES):
        name, mount = body.link_names[body.mount(sole)[0]], body.mount(sole)[1]
        (shape,) = links[name].collisions
        geom = parts[name].add_geom(name=sole, **placed(shape.pose), **unpaired)
        if shape.kind == "sphere":
            geom.type, geom.size = mujoco.mjtGeom.mjGEOM_SPHERE, (*shape.size, 0, 0)
        else:
            geom.size = np.divide(shape.size, 2)
        parts[name].add_site(name=sole, **placed(mount))
        if scene.fixed_feet:
            spec.worldbody.add_site(name=f"bolt {foot}")
            _equality(spec, "WELD", "SITE", sole, f"bolt {foot}")
    for number, ground in enumerate(() if scene.fixed_feet else ground_of(body, scene)):
        spec.worldbody.add_geom(
            name=str(number), size=ground.sides / 2, **placed(ground.pose), **unpaired
        )
        for sole in SOLES:
            pair = spec.add_pair(geomname1=str(number), geomname2=sole, solimp=_CONTACT)
            pair.friction[:2], pair.solref = ground.friction, (CONTACT_TIME, 1)
    return spec


def soften(model: Any, machine: Plant, scene: Scene) -> None:
    """Make each contact the spring and the damper of soft ground, the latter implicit.

    A contact's force is (k depth − b velocity − acceleration) / R, with R = (1/solimp − 1) times the
    foot's inverse weight. So 1/R is the tick times the damping, and b is one over the tick.
    """
    stiffness, damping = springs(machine.body, scene.terrain)
    feet = model.geom_bodyid[model.pair_geom1] + model.geom_bodyid[model.pair_geom2]
    impedance = 1 / (1 + 1 / (_TICK * damping * model.body_invweight0[feet, 0]))
    model.pair_solimp[:, :2] = impedance[:, None]
    model.pair_solref[:] = -impedance[:, None] * [stiffness / damping, 1] / _TICK


def placed(pose: Array) -> dict[str, Array]:
    return {"pos": pose[:3, 3], "quat": np.roll(angles.to_quaternion_xyzw(pose[:3, :3]), 1)}


def _equality(spec: Any, kind: str, of: str, first: str, second: str) -> Any:
    kinds = {
        "type": getattr(mujoco.mjtEq, f"mjEQ_{kind}"),
        "objtype": getattr(mujoco.mjtObj, f"mjOBJ_{of}"),
    }
    return spec.add_equality(**kinds, name1=first, name2=second, solref=_HARD[0], solimp=_HARD[1])
