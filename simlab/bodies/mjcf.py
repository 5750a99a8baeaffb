"""An MJCF file as a URDF's records. MuJoCo itself resolves its defaults, includes and units."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.bodies.urdf_reader import LINK_LIMIT
from simlab.errors import InputError
from simlab.lie import angles, se3
from simlab.support.arrays import Array
from simlab.support.extras import extra
from simlab.support.notices import warn

_KINDS = {"mjJNT_HINGE": "revolute", "mjJNT_SLIDE": "prismatic", "mjJNT_BALL": "floating"}
_INERTIAL = ("mjSENS_GYRO", "mjSENS_ACCELEROMETER")


def read_mjcf(path: Path) -> Urdf:
    """The heaviest tree of bodies. Its sites become links, and those of its gyroscopes sensors."""
    mujoco = extra("mujoco", "models")
    try:
        spec = mujoco.MjSpec.from_file(str(path))
        if len(spec.bodies) > LINK_LIMIT:
            raise ValueError(f"it has over {LINK_LIMIT} bodies")
        files = _without_missing_files(spec, path)
        model = spec.compile()
    except ValueError as error:
        raise InputError(
            f"{path}: not a usable MJCF file: {' '.join(str(error).split())}"
        ) from error
    if model.nbody < 2:
        raise InputError(f"{path}: it has no <body>.")
    root = 1 + int(np.argmax(model.body_subtreemass[1:]))
    reader = _Reader(mujoco, model, files)
    for number in np.flatnonzero(model.body_rootid == root).tolist():
        reader.add_body(number, number == root)
    sensors = {}
    for number in range(model.nsensor):
        inertial = mujoco.mjtSensor(model.sensor_type[number]).name in _INERTIAL
        if inertial and (site := reader.sites.get(int(model.sensor_objid[number]))):
            sensors[f"{site}_sensor"] = (site, np.eye(4))
    reader.add_equalities(path)
    return Urdf(str(path), reader.bodies[root], reader.links, reader.joints, sensors)


def _without_missing_files(spec: Any, path: Path) -> dict[str, Path]:
    """Meshes are optional, as in a URDF, unless a mass comes from them. Gives the others' files."""
    files = {
        mesh.name or Path(mesh.file).stem: path.absolute().parent / spec.meshdir / mesh.file
        for mesh in spec.meshes
        if mesh.file
    }
    missing = {name for name, file in files.items() if not file.is_file()}
    for geom in [each for each in spec.geoms if each.meshname in missing]:
        if not geom.parent.explicitinertial and geom.mass != 0 and geom.density != 0:
            raise ValueError(
                f"the mass of body '{geom.parent.name}' comes from {files[geom.meshname]}, which "
                "is missing"
            )
        spec.delete(geom)
    for mesh in [each for each in spec.meshes if (each.name or Path(each.file).stem) in missing]:
        spec.delete(mesh)
    for material in spec.materials:
        material.textures = [""] * len(material.textures)
    for texture in list(spec.textures):
        spec.delete(texture)
    return files


def _pose(position: Array, quaternion_wxyz: Array) -> Array:
    return se3.element(angles.from_quaternion_xyzw(np.roll(quaternion_wxyz, -1)), position)


class _Reader:
    """Gathers links and joints. `bodies` and `sites` have their links' names, by MuJoCo's numbers."""

    def __init__(self, mujoco: Any, model: Any, files: dict[str, Path]) -> None:
        self._mujoco, self._model, self._files = mujoco, model, files
        self.bodies = [model.body(n).name or f"body_{n}" for n in range(model.nbody)]
        self.sites: dict[int, str] = {}
        self.links: dict[str, Link] = {}
        self.joints: dict[str, Joint] = {}

    def add_body(self, number: int, is_root: bool) -> None:
        model, name = self._model, self.bodies[number]
        centre = _pose(model.body_ipos[number], model.body_iquat[number])
        inertia = centre[:3, :3] @ np.diag(model.body_inertia[number]) @ centre[:3, :3].T
        looks, touches = list[Shape](), list[Shape]()
        for geom in np.flatnonzero(model.geom_bodyid == number).tolist():
            paired = geom in model.pair_geom1 or geom in model.pair_geom2
            collides = model.geom_contype[geom] or model.geom_conaffinity[geom] or paired
            (touches if collides else looks).extend(self._shapes(geom))
        mass, visuals = float(model.body_mass[number]), tuple(looks or touches)
        self.links[name] = Link(name, mass, centre[:3, 3], inertia, visuals, tuple(touches))
        if not is_root:
            self._attach(number)
        for site in np.flatnonzero(model.site_bodyid == number).tolist():
            own = model.site(site).name or f"site_{site}"
            self.sites[site] = own = f"{own}_site" if own in self.bodies else own
            self.links[own] = Link(own)
            self._weld(name, own, _pose(model.site_pos[site], model.site_quat[site]))

    def _weld(self, parent: str, child: str, pose: Array) -> None:
        self.joints[f"{child}_weld"] = Joint(f"{child}_weld", "fixed", parent, child, pose)

    def _attach(self, number: int) -> None:
        """A body may have several joints, each anywhere on it. A URDF has one, at a link's origin."""
        model, name = self._model, self.bodies[number]
        parent = self.bodies[model.body_parentid[number]]
        body_on_parent = _pose(model.body_pos[number], model.body_quat[number])
        indices = np.flatnonzero(model.jnt_bodyid == number).tolist()
        for index in indices:
            own, anchor = self._joint_name(index), se3.element(np.eye(3), model.jnt_pos[index])
            child = name if index == indices[-1] and not anchor[:3, 3].any() else f"{name}_at_{own}"
            kind = _KINDS.get(self._mujoco.mjtJoint(model.jnt_type[index]).name, "floating")
            lower, upper = model.jnt_range[index] if model.jnt_limited[index] else (-np.inf, np.inf)
            effort = float(np.abs(model.jnt_actfrcrange[index]).max())
            placed = (body_on_parent @ anchor, model.jnt_axis[index].copy(), lower, upper, effort)
            joint = Joint(own, kind, parent, child, *placed)
            # The file shows the body with each joint at its `ref`.
            origin = joint.pose(-model.qpos0[model.jnt_qposadr[index]])
            self.joints[own] = replace(joint, origin=origin)
            self.links.setdefault(child, Link(child))
            parent, body_on_parent = child, se3.inverse(anchor)
        if parent != name:
            self._weld(parent, name, body_on_parent)

    def _joint_name(self, index: int) -> str:
        return str(self._model.joint(index).name or f"joint_{index}")

    def _shapes(self, geom: int) -> list[Shape]:
        """A capsule becomes the spheres at its ends, and what a URDF lacks becomes its box."""
        model = self._model
        kind = self._mujoco.mjtGeom(model.geom_type[geom]).name.removeprefix("mjGEOM_").lower()
        pose, size = _pose(model.geom_pos[geom], model.geom_quat[geom]), model.geom_size[geom]
        if kind == "mesh" and (
            file := self._files.get(model.mesh(mesh := model.geom_dataid[geom]).name)
        ):
            # MuJoCo has moved the vertices to their principal axes.
            original = pose @ se3.inverse(_pose(model.mesh_pos[mesh], model.mesh_quat[mesh]))
            return [Shape("mesh", tuple(model.mesh_scale[mesh]), original, file.as_posix())]
        if kind == "sphere":
            return [Shape(kind, (size[0],), se3.element(np.eye(3), pose[:3, 3]))]
        if kind == "capsule":
            ends = (pose[:3, 3] + sign * size[1] * pose[:3, 2] for sign in (1, -1))
            return [Shape("sphere", (size[0],), se3.element(np.eye(3), end)) for end in ends]
        if kind == "cylinder":
            return [Shape(kind, (size[0], 2 * size[1]), pose)]
        return [Shape("box", tuple(2 * size), pose)]

    def add_equalities(self, path: Path) -> None:
        model, ignored = self._model, 0
        rest = model.qpos0[model.jnt_qposadr]
        for k, (one, other) in enumerate(zip(model.eq_obj1id, model.eq_obj2id, strict=True)):
            constant, ratio, *curved = model.eq_data[k, :5].tolist()
            coupling = self._mujoco.mjtEq(model.eq_type[k]).name == "mjEQ_JOINT" and other >= 0
            if coupling and not any(curved) and (name := self._joint_name(one)) in self.joints:
                leader, offset = self._joint_name(other), rest[one] + constant - ratio * rest[other]
                self.joints[name] = replace(
                    self.joints[name], mimics=leader, ratio=ratio, offset=offset
                )
            else:
                ignored += 1
        if ignored:
            warn(f"{path}: constraints under <equality> are ignored: {ignored}.")
