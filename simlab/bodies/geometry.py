"""Compute points on a link's shapes, from which the underside of a foot is found."""

import itertools
import re
from pathlib import Path

import numpy as np

from simlab.bodies.ros_packages import resolve_model_path
from simlab.bodies.urdf import Shape
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE

_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))


def shape_vertices(shape: Shape, folder: Path) -> Array:
    """Return a mesh's vertices or a primitive's bounding corners, in the link's frame.

    The result is empty if the mesh cannot be read.
    """
    if shape.vertices is not None:
        points = shape.vertices
    elif shape.kind == "mesh":
        points = _read_mesh_vertices(resolve_model_path(shape.mesh, folder)) * shape.size
    elif shape.kind == "box":
        points = _CORNERS * shape.size
    else:
        diameter = 2 * shape.size[0]
        length = shape.size[1] if shape.kind == "cylinder" else diameter
        points = _CORNERS * (diameter, diameter, length)
    return points @ shape.pose[:3, :3].T + shape.pose[:3, 3]


def floor_contact_points(shape: Shape, up: Array) -> Array:
    """Return the points at which a sphere or a horizontal cylinder would touch a level floor.

    The result has shape (points, 3), and is empty for any other shape. `up` is the floor's normal,
    in the frame in which the shape's pose is given.
    """
    centre, axis = shape.pose[:3, 3], shape.pose[:3, 2]
    if shape.kind == "sphere":
        return np.array([centre - shape.size[0] * up])
    # A cylinder whose axis is within about 6° of level touches the floor below both of its ends.
    if shape.kind == "cylinder" and abs(axis @ up) < 0.1:
        radius, length = shape.size
        return np.asarray(centre - radius * up + np.outer([-0.5, 0.5], length * axis))
    return np.empty((0, 3))


def _read_mesh_vertices(path: Path | None) -> Array:
    """Return the vertices of a mesh file in metres, or no vertices if the file cannot be read."""
    import coal

    if path is None:
        return np.empty((0, 3))
    try:
        return np.array(coal.MeshLoader().load(str(path)).vertices()) * mesh_unit(path)
    except (ValueError, RuntimeError):
        return np.empty((0, 3))


def mesh_unit(path: Path) -> float:
    """Return a mesh's unit in metres. The loader ignores the one that a COLLADA file declares."""
    if path.suffix.lower() != ".dae":
        return 1.0
    with path.open("rb") as file:
        match = re.search(rb"<unit\b[^>]*\bmeter\s*=\s*[\"']([^\"']+)", file.read(MEGABYTE))
    return float(match[1].replace(b",", b".")) if match else 1.0
