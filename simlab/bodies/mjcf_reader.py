"""Read an MJCF file as a `Urdf`. MuJoCo itself resolves the defaults, includes and units."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.mjcf_compiler import compile_mjcf
from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.errors import InputError
from simlab.lie import angles, se3
from simlab.support.arrays import Array
from simlab.support.extras import import_extra
from simlab.support.messages import warn

_KINDS = {"mjJNT_HINGE": "revolute", "mjJNT_SLIDE": "prismatic", "mjJNT_BALL": "floating"}
_MIN_JOINTS = 4  # A tree with fewer joints cannot be a biped.


def read_mjcf(path: Path) -> Urdf:
    """Read the tree of bodies that most resembles a robot.

    Its sites become links, and the sites of its gyroscopes and accelerometers become sensors.
    """
    mujoco = import_extra("mujoco", "models")
    model, paired = compile_mjcf(mujoco, path)
    if model.nbody < 2:
        raise InputError(f"{path}: it has no <body>.")

    def resemblance_to_robot(root: int) -> tuple[bool, bool, float]:
        # Trees are ranked by having enough joints, then by having a floating base, and then by
        # mass.
        kinds = model.jnt_type[model.body_rootid[model.jnt_bodyid] == root]
        free = int(mujoco.mjtJoint.mjJNT_FREE) in kinds
        return len(kinds) >= _MIN_JOINTS, free, model.body_subtreemass[root]

    root = max(set(model.body_rootid[1:].tolist()), key=resemblance_to_robot)
    converter = _ModelConverter(mujoco, model)
    for body_id in np.flatnonzero(model.body_rootid == root).tolist():
        converter.add_body(body_id, body_id == root, paired)
    sites = filter(None, map(converter.sites.get, model.sensor_objid.tolist()))
    sensors = {f"{site}_sensor": (site, np.eye(4)) for site in sites}
    converter.add_equalities(path)
    return Urdf(
        str(path), converter.bodies[root], converter.links, converter.joints, sensors, compiled=True
    )


def _pose(position: Array, quaternion_wxyz: Array) -> Array:
    return se3.element(angles.from_quaternion_xyzw(np.roll(quaternion_wxyz, -1)), position)


class _ModelConverter:
    """Collects links and joints. `bodies` and `sites` map MuJoCo's indices to the names of links."""

    def __init__(self, mujoco: Any, model: Any) -> None:
        self._mujoco, self._model = mujoco, model
        self.bodies = [model.body(n).name or f"body_{n}" for n in range(model.nbody)]
        self.sites: dict[int, str] = {}
        self.links: dict[str, Link] = {}
        self.joints: dict[str, Joint] = {}

    def add_body(self, body_id: int, is_root: bool, paired: set[str]) -> None:
        """Add the link of a MuJoCo body, its joints to its parent, and its sites.

        `paired` names the geoms that collide only because an explicit contact pair lists them.
        """
        model, name = self._model, self.bodies[body_id]
        centre = _pose(model.body_ipos[body_id], model.body_iquat[body_id])
        inertia = centre[:3, :3] @ np.diag(model.body_inertia[body_id]) @ centre[:3, :3].T
        visual_only, colliding = list[Shape](), list[Shape]()
        for geom in np.flatnonzero(model.geom_bodyid == body_id).tolist():
            collides = model.geom_contype[geom] or model.geom_conaffinity[geom]
            collides = collides or model.geom(geom).name in paired
            shapes = colliding if collides else visual_only
            shapes.extend(self._shapes(geom))
        mass, visuals = float(model.body_mass[body_id]), tuple(visual_only or colliding)
        self.links[name] = Link(name, mass, centre[:3, 3], inertia, visuals, tuple(colliding))
        if not is_root:
            self._add_joints_to_parent(body_id)
        for site in np.flatnonzero(model.site_bodyid == body_id).tolist():
            site_name = model.site(site).name or f"site_{site}"
            if site_name in self.bodies:
                site_name += "_site"
            self.sites[site] = site_name
            self.links[site_name] = Link(site_name)
            self._weld(name, site_name, _pose(model.site_pos[site], model.site_quat[site]))

    def _weld(self, parent: str, child: str, pose: Array) -> None:
        self.joints[f"{child}_weld"] = Joint(f"{child}_weld", "fixed", parent, child, pose)

    def _add_joints_to_parent(self, body_id: int) -> None:
        """Add the joints between a body and its parent.

        A MuJoCo body may have several joints at any position. A URDF link has one joint at its
        origin, so massless links are inserted.
        """
        model, name = self._model, self.bodies[body_id]
        parent = self.bodies[model.body_parentid[body_id]]
        body_on_parent = _pose(model.body_pos[body_id], model.body_quat[body_id])
        indices = np.flatnonzero(model.jnt_bodyid == body_id).tolist()
        for index in indices:
            joint_name = self._joint_name(index)
            anchor = se3.element(np.eye(3), model.jnt_pos[index])  # the joint's pose on the body
            # Only the last joint, and only if it is at the body's origin, moves the body's own link.
            moves_body = index == indices[-1] and not model.jnt_pos[index].any()
            child = name if moves_body else f"{name}_at_{joint_name}"
            kind = _KINDS.get(self._mujoco.mjtJoint(model.jnt_type[index]).name, "floating")
            lower, upper = model.jnt_range[index] if model.jnt_limited[index] else (-np.inf, np.inf)
            effort = float(np.abs(model.jnt_actfrcrange[index]).max())
            origin, axis = body_on_parent @ anchor, model.jnt_axis[index].copy()
            joint = Joint(joint_name, kind, parent, child, origin, axis, lower, upper, effort)
            # MJCF gives the body's pose with each joint at its reference position, whereas URDF
            # gives it with the joint at zero. The origin is therefore moved back by that position.
            reference = float(model.qpos0[model.jnt_qposadr[index]]) if joint.movable else 0.0
            self.joints[joint_name] = replace(joint, origin=joint.pose(-reference), drawn=reference)
            self.links.setdefault(child, Link(child))
            parent, body_on_parent = child, se3.inverse(anchor)
        if parent != name:
            self._weld(parent, name, body_on_parent)

    def _joint_name(self, index: int) -> str:
        return str(self._model.joint(index).name or f"joint_{index}")

    def _shapes(self, geom: int) -> list[Shape]:
        """Return the URDF shapes for the geom with a MuJoCo index.

        A capsule becomes the two spheres at its ends, and any other shape that URDF lacks becomes a
        box. MuJoCo's `size` holds radii and half-lengths, whereas URDF takes full lengths.
        """
        model = self._model
        kind = self._mujoco.mjtGeom(model.geom_type[geom]).name.removeprefix("mjGEOM_").lower()
        pose, size = _pose(model.geom_pos[geom], model.geom_quat[geom]), model.geom_size[geom]
        if kind == "mesh":
            return [self._mesh(model.geom_dataid[geom], pose)]
        if kind == "sphere":
            return [Shape(kind, (size[0],), se3.element(np.eye(3), pose[:3, 3]))]
        if kind == "capsule":
            ends = (pose[:3, 3] + sign * size[1] * pose[:3, 2] for sign in (1, -1))
            return [Shape("sphere", (size[0],), se3.element(np.eye(3), end)) for end in ends]
        if kind == "cylinder":
            return [Shape(kind, (size[0], 2 * size[1]), pose)]
        return [Shape("box", tuple(2 * size), pose)]

    def _mesh(self, mesh: int, pose: Array) -> Shape:
        """Return the shape for the mesh with a MuJoCo index, given the pose of its geom.

        MuJoCo re-centres a mesh and rotates it to its principal axes. A URDF refers to the original
        file, so that transformation is undone in both the vertices and the pose.
        """
        model, first = self._model, self._model.mesh_vertadr[mesh]
        mesh_to_file = _pose(model.mesh_pos[mesh], model.mesh_quat[mesh])
        points = model.mesh_vert[first : first + model.mesh_vertnum[mesh]].astype(float)
        points = points @ mesh_to_file[:3, :3].T + mesh_to_file[:3, 3]
        pose = pose @ se3.inverse(mesh_to_file)
        # `paths` holds null-terminated file names. A mesh without a file becomes its bounding box.
        if (start := model.mesh_pathadr[mesh]) >= 0:
            file = Path(os.fsdecode(model.paths[start:].partition(b"\0")[0])).absolute()
            return Shape("mesh", tuple(model.mesh_scale[mesh]), pose, file.as_posix(), None, points)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        pose = pose @ se3.element(np.eye(3), middle)
        return Shape("box", tuple(np.ptp(points, axis=0)), pose, vertices=points - middle)

    def add_equalities(self, path: Path) -> None:
        """Convert linear joint constraints to mimic joints, and constant ones to fixed joints."""
        model = self._model
        ignored = 0
        fixed_positions: dict[str, float] = {}  # the position of each joint that is to be fixed
        for k in np.flatnonzero(model.eq_active0).tolist():
            constant, ratio, *nonlinear_terms = model.eq_data[k, :5].tolist()
            couples_joints = self._mujoco.mjtEq(model.eq_type[k]).name == "mjEQ_JOINT"
            follower, leader = (
                self.joints.get(self._joint_name(index)) if couples_joints and index >= 0 else None
                for index in (model.eq_obj1id[k], model.eq_obj2id[k])
            )
            # MuJoCo's constraint is q₁ − ref₁ = constant + ratio (q₂ − ref₂) + higher powers. Joint 1
            # is the follower, joint 2 is the leader, and a joint's `drawn` is its reference position
            # ref. If there is no leader or no dependence on it, the follower is fixed.
            if follower and (model.eq_obj2id[k] < 0 or not any([ratio, *nonlinear_terms])):
                fixed_positions[follower.name] = follower.drawn + constant
            elif follower and leader and not any(nonlinear_terms):
                offset = follower.drawn + constant - ratio * leader.drawn
                self.joints[follower.name] = replace(
                    follower, mimics=leader.name, ratio=ratio, offset=offset
                )
            else:
                ignored += 1
        # Fixing a joint also fixes the joints that mimic it.
        while fixed_positions:
            name, position = fixed_positions.popitem()
            joint = self.joints[name]
            origin = joint.pose(position)
            self.joints[name] = Joint(name, "fixed", joint.parent, joint.child, origin)
            followers = (other for other in self.joints.values() if other.mimics == name)
            fixed_positions |= {
                other.name: other.ratio * position + other.offset for other in followers
            }
        if ignored:
            warn(f"{path}: constraints under <equality> are ignored: {ignored}.")
