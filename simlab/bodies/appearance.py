"""Build the shapes with which a body is drawn: its meshes, or simple limbs if it has none."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.ros_packages import resolve_model_path
from simlab.bodies.urdf import Shape
from simlab.lie import se3, so3
from simlab.support.arrays import Array

_MESH_FORMATS = (".stl", ".obj", ".dae")
_MIN_SOLE_SIDE_M = 1e-3  # A line or point foot is drawn with this width.
_LIMB_COLOUR = (0.35, 0.5, 0.75, 1.0)


def sole_shape(body: Body, foot: int, thickness: float) -> Shape:
    """Return the shape with which a sole is drawn, in the frame of the link that carries the sole.

    A ball foot is a sphere. Any other sole is a box of the given thickness (m) on top of its plane.
    """
    vertices, radius = body.sole_vertices[foot], float(body.sole_radii[foot])
    centre = vertices.mean(axis=0) + np.array([0, 0, radius or thickness / 2])
    pose = body.mount(SOLES[foot])[1] @ se3.element(np.eye(3), centre)
    length, width, _ = np.maximum(np.ptp(vertices, axis=0), _MIN_SOLE_SIDE_M)
    size = (radius,) if radius else (length, width, thickness)
    return Shape("sphere" if radius else "box", size, pose, colour=(0.2, 0.2, 0.25, 1.0))


def visual_shapes(body: Body) -> dict[str, tuple[Shape, ...]]:
    """Return the shapes of each moving link, with mesh references resolved to paths."""
    shapes = {}
    for name in body.link_names:
        listed = body.model.links[name].visuals
        usable = [shape for visual in listed if (shape := _resolve_shape(visual, body))]
        # A link's own shapes are drawn only if more than half of them are usable.
        is_mostly_usable = 2 * len(usable) > len(listed)
        shapes[name] = tuple(usable if is_mostly_usable else _simple_limbs(body, name))
    for foot, sole in enumerate(SOLES):
        link_index, _ = body.mount(sole)
        shapes[body.link_names[link_index]] += (sole_shape(body, foot, 0.02 * body.leg_length),)
    return shapes


def _resolve_shape(shape: Shape, body: Body) -> Shape | None:
    """Return a shape with its colour and mesh path filled in, or None if its mesh is unusable."""
    if shape.kind != "mesh":
        return replace(shape, colour=shape.colour or _LIMB_COLOUR)
    path = resolve_model_path(shape.mesh, body.folder)
    if path is None or path.suffix.lower() not in _MESH_FORMATS:
        return None
    return replace(shape, mesh=str(path.resolve()), colour=shape.colour or (0.8, 0.8, 0.8, 1.0))


def _simple_limbs(body: Body, name: str) -> list[Shape]:
    """Return substitute shapes for a link that has no usable shapes of its own.

    The link is drawn as rods between its joints, with a sphere at each joint. A link with over a
    fifth of the body's mass is taken to be a torso, and also gets a box. The sizes affect only the
    appearance.
    """
    link, radius = body.model.links[name], 0.055 * body.leg_length
    shapes = [Shape("sphere", (1.15 * radius,), np.eye(4), colour=_LIMB_COLOUR)]
    for start, end in link.bones:
        if np.linalg.norm(end - start) > 0.2 * radius:
            sphere = Shape("sphere", (radius,), se3.element(np.eye(3), end), colour=_LIMB_COLOUR)
            shapes += [cylinder_between(start, end, radius), sphere]
    if link.mass > 0.2 * body.mass:
        moments, axes = np.linalg.eigh(link.inertia)
        # These are the sides of the uniform box with the link's inertia, from I_x = m (b² + c²) /
        # 12. It is drawn at 55% of that size. The determinant makes the axes right-handed.
        sides = np.sqrt(np.maximum(6 * (moments.sum() - 2 * moments) / link.mass, radius**2))
        pose = se3.element(axes * np.linalg.det(axes), link.centre)
        shapes.append(Shape("box", tuple(0.55 * sides), pose, colour=_LIMB_COLOUR))
    return shapes


def cylinder_between(start: Array, end: Array, radius: float) -> Shape:
    """Return a cylinder between two points."""
    # The direction is taken upward, so that the bisector below cannot vanish.
    along = end - start if end[2] >= start[2] else start - end
    length = float(np.linalg.norm(along))
    # Half a revolution about the bisector of z and the rod maps z onto the rod.
    bisector = along + np.array([0, 0, length])
    pose = se3.element(so3.exp(np.pi * bisector / np.linalg.norm(bisector)), (start + end) / 2)
    return Shape("cylinder", (radius, length), pose, colour=_LIMB_COLOUR)
