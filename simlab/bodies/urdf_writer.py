"""Write a model as a URDF."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.lie import angles, se3
from simlab.support.arrays import Array


def principal_axes(link: Link) -> tuple[Array, Array]:
    """Return the pose of a link's principal axes of inertia, and the moments about them."""
    moments, axes = np.diag(link.inertia), np.eye(3)
    if np.any(link.inertia - np.diag(moments)):
        moments, axes = np.linalg.eigh(link.inertia)
        # The determinant is ±1, so this makes the axes right-handed.
        axes[:, 0] *= np.linalg.det(axes)
    return se3.element(axes, link.centre), moments


def write_urdf(urdf: Urdf, name: str) -> str:
    """Return the URDF text of a model."""
    robot = Element("robot", name=name)
    for link in urdf.links.values():
        _fill_link(SubElement(robot, "link", name=link.name), link)
    for joint in urdf.joints.values():
        _fill_joint(SubElement(robot, "joint", name=joint.name), joint)
    for sensor, (link_name, pose) in urdf.sensors.items():
        element = SubElement(robot, "sensor", name=sensor, type="imu")
        SubElement(element, "parent", link=link_name)
        _add_origin(element, pose)
    indent(robot)
    return '<?xml version="1.0"?>\n' + tostring(robot, encoding="unicode") + "\n"


def _format_numbers(*values: float) -> str:
    """Format numbers so that they read back exactly. Adding 0.0 turns −0.0 into 0.0."""
    return " ".join(repr(float(value) + 0.0) for value in values)


def _add_origin(parent: Element, pose: Array) -> None:
    xyz, rpy = pose[:3, 3], angles.to_rpy(pose[:3, :3])
    SubElement(parent, "origin", xyz=_format_numbers(*xyz), rpy=_format_numbers(*rpy))


def _fill_link(element: Element, link: Link) -> None:
    inertial = SubElement(element, "inertial")
    pose, moments = principal_axes(link)
    _add_origin(inertial, pose)
    SubElement(inertial, "mass", value=_format_numbers(link.mass))
    xx, yy, zz = map(_format_numbers, moments)
    SubElement(inertial, "inertia", ixx=xx, iyy=yy, izz=zz, ixy="0", ixz="0", iyz="0")
    _add_shapes(element, "visual", link.visuals)
    _add_shapes(element, "collision", link.collisions)


def _add_shapes(link: Element, tag: str, shapes: Iterable[Shape]) -> None:
    for shape in shapes:
        element = SubElement(link, tag)
        _add_origin(element, shape.pose)
        size = _format_numbers(*shape.size)
        attributes = {
            "box": {"size": size},
            "cylinder": dict(zip(("radius", "length"), size.split(), strict=False)),
            "capsule": dict(zip(("radius", "length"), size.split(), strict=False)),
            "sphere": {"radius": size},
            "mesh": {"filename": shape.mesh, "scale": size},
        }
        SubElement(SubElement(element, "geometry"), shape.kind, attributes[shape.kind])
        if shape.colour and tag == "visual":
            rgba = _format_numbers(*shape.colour)
            material = SubElement(element, "material", name="rgba_" + rgba.replace(" ", "_"))
            SubElement(material, "color", rgba=rgba)


def _fill_joint(element: Element, joint: Joint) -> None:
    # A continuous joint is written as revolute with wide limits, so that it has one coordinate.
    element.set("type", "revolute" if joint.kind == "continuous" else joint.kind)
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=joint.child)
    _add_origin(element, joint.origin)
    if joint.movable:
        SubElement(element, "axis", xyz=_format_numbers(*joint.axis))
        lower = _format_numbers(max(joint.lower, -1e6))
        upper = _format_numbers(min(joint.upper, 1e6))
        effort, speed = _format_numbers(joint.effort), _format_numbers(joint.speed)
        SubElement(element, "limit", lower=lower, upper=upper, effort=effort, velocity=speed)
    if joint.drawn:  # This non-standard element keeps the reference position of an MJCF joint.
        SubElement(element, "drawn", position=_format_numbers(joint.drawn))
    if joint.mimics:
        ratio, offset = _format_numbers(joint.ratio), _format_numbers(joint.offset)
        SubElement(element, "mimic", joint=joint.mimics, multiplier=ratio, offset=offset)
