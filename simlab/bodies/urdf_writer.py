"""Writing a URDF."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.lie import angles, se3
from simlab.support.arrays import Array


def principal_axes(link: Link) -> tuple[Array, Array]:
    """The pose of the link's principal axes of inertia, and the moments about them."""
    moments, axes = np.diag(link.inertia), np.eye(3)
    if np.any(link.inertia - np.diag(moments)):
        moments, axes = np.linalg.eigh(link.inertia)
        axes[:, 0] *= np.linalg.det(axes)
    return se3.element(axes, link.centre), moments


def write_urdf(urdf: Urdf, name: str) -> str:
    robot = Element("robot", name=name)
    for link in urdf.links.values():
        _link(SubElement(robot, "link", name=link.name), link)
    for joint in urdf.joints.values():
        _joint(SubElement(robot, "joint", name=joint.name), joint)
    for sensor, (link_name, pose) in urdf.sensors.items():
        element = SubElement(robot, "sensor", name=sensor, type="imu")
        SubElement(element, "parent", link=link_name)
        _origin(element, pose)
    indent(robot)
    return '<?xml version="1.0"?>\n' + tostring(robot, encoding="unicode") + "\n"


def _text(*values: float) -> str:
    return " ".join(repr(float(value) + 0.0) for value in values)


def _origin(parent: Element, pose: Array) -> None:
    SubElement(parent, "origin", xyz=_text(*pose[:3, 3]), rpy=_text(*angles.to_rpy(pose[:3, :3])))


def _link(element: Element, link: Link) -> None:
    inertial = SubElement(element, "inertial")
    pose, moments = principal_axes(link)
    _origin(inertial, pose)
    SubElement(inertial, "mass", value=_text(link.mass))
    xx, yy, zz = map(_text, moments)
    SubElement(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy="0", ixz="0", iyz="0")
    _shapes(element, "visual", link.visuals)
    _shapes(element, "collision", link.collisions)


def _shapes(link: Element, tag: str, shapes: Iterable[Shape]) -> None:
    for shape in shapes:
        element = SubElement(link, tag)
        _origin(element, shape.pose)
        attributes = {
            "box": {"size": _text(*shape.size)},
            "cylinder": {"radius": _text(shape.size[0]), "length": _text(shape.size[-1])},
            "sphere": {"radius": _text(shape.size[0])},
            "mesh": {"filename": shape.mesh, "scale": _text(*shape.size)},
        }
        SubElement(SubElement(element, "geometry"), shape.kind, attributes[shape.kind])
        if shape.colour and tag == "visual":
            rgba = _text(*shape.colour)
            material = SubElement(element, "material", name="rgba_" + rgba.replace(" ", "_"))
            SubElement(material, "color", rgba=rgba)


def _joint(element: Element, joint: Joint) -> None:
    # A continuous joint becomes a revolute one that never reaches its limits: one number, not two.
    element.set("type", "revolute" if joint.kind == "continuous" else joint.kind)
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=joint.child)
    _origin(element, joint.origin)
    if joint.movable:
        SubElement(element, "axis", xyz=_text(*joint.axis))
        lower, upper = _text(max(joint.lower, -1e6)), _text(min(joint.upper, 1e6))
        effort, speed = _text(joint.effort), _text(joint.speed)
        SubElement(element, "limit", lower=lower, upper=upper, effort=effort, velocity=speed)
    if joint.drawn:
        SubElement(element, "drawn", position=_text(joint.drawn))
    if joint.mimics:
        SubElement(
            element,
            "mimic",
            joint=joint.mimics,
            multiplier=_text(joint.ratio),
            offset=_text(joint.offset),
        )
