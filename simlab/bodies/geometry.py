"""Points on a link's shapes, from which the underside of a foot is found."""

import itertools
from pathlib import Path

import numpy as np

from simlab.bodies.packages import resolve
from simlab.bodies.urdf import Shape
from simlab.support.arrays import Array

_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))


def outline(shape: Shape, folder: Path) -> Array:
    """A mesh's vertices or a primitive's bounding corners, in the link; none for a missing mesh."""
    if shape.kind == "mesh":
        points = _vertices(resolve(shape.mesh, folder)) * shape.size
    elif shape.kind == "box":
        points = _CORNERS * shape.size
    else:
        diameter = 2 * shape.size[0]
        points = _CORNERS * (
            diameter,
            diameter,
            shape.size[1] if shape.kind == "cylinder" else diameter,
        )
    return points @ shape.pose[:3, :3].T + shape.pose[:3, 3]


def _vertices(path: Path | None) -> Array:
    import coal

    try:
        return np.array(coal.MeshLoader().load(str(path)).vertices()) if path else np.empty((0, 3))
    except (ValueError, RuntimeError):
        return np.empty((0, 3))
