"""Find the sole of a foot in a URDF: a frame on its underside, and its extent."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from simlab.bodies.anatomy import Anatomy
from simlab.bodies.geometry import floor_contact_points, shape_vertices
from simlab.bodies.urdf import Shape
from simlab.errors import InputError
from simlab.lie import angles, se3
from simlab.support.arrays import Array

_COS_LEVEL = np.cos(np.radians(0.5))  # A smaller tilt is attributed to the roughness of a mesh.
_COS_STEEPEST_FACE = np.cos(np.radians(45.0))


@dataclass(frozen=True)
class SoleGeometry:
    """A detected sole.

    Attributes:
        link: The link that carries it.
        pose: Its pose in the root's frame, in the reference configuration.
        extent: The lowest and highest x in the first row, and y in the second (m).
        note: A phrase that says how it was found.
        radius: The radius of a ball foot, or zero (m).
    """

    link: str
    pose: Array
    extent: Array
    note: str
    radius: float = 0.0


class _Underside(NamedTuple):
    """The underside of a foot, relative to the origin of the link that carries the sole.

    Attributes:
        axes: The orientation of the sole in the root's frame.
        z: The height of the underside along the sole's z axis (m).
        extent: The lowest and highest x in the first row, and y in the second (m).
        note: A phrase that says how the underside was found.
        radius: The radius of a ball foot, or zero (m).
    """

    axes: Array
    z: float
    extent: Array
    note: str
    radius: float = 0.0


def find_sole(
    anatomy: Anatomy, foot: str, axes: Array, folder: Path, sizes: tuple[float | None, float | None]
) -> SoleGeometry:
    """Measure a sole on the foot's collision shapes, or else its visual shapes, or else guess it.

    Args:
        anatomy: The parts of the robot.
        foot: The link after the leg's last joint.
        axes: A matrix whose columns point forward, left and up, in the root's frame.
        folder: The folder to which the mesh paths are relative.
        sizes: The sole's length and width (m), each of which is None unless the user gave it.
    """
    urdf, leg_height = anatomy.urdf, anatomy.leg_height(foot, axes[:, 2])
    # A link with "sole" in its name is preferred as the sole's origin, and also gives its normal.
    sole_links = [name for name in anatomy.rigid_group[foot] if "sole" in name.lower()]
    link = min(sole_links, key=len, default=foot)
    link_rotation, origin = anatomy.poses[link][:3, :3], anatomy.poses[link][:3, 3]
    normal = _upward_axis(link_rotation, axes) if sole_links else None
    measured = _measure_underside(anatomy, foot, axes, folder, sizes, origin, normal)
    sole_axes, z, extent, note, radius = measured or _guess_underside(axes, normal, leg_height)
    for row, size in enumerate(sizes):
        if size is not None:
            if not 0 < size < 10:
                raise InputError(f"a sole's length and width are in metres, above 0; not {size}.")
            extent[row] = extent[row].mean() + np.array([-size, size]) / 2
            note += f"; {('length', 'width')[row]} as given"
    if (cosine := sole_axes[:, 2] @ axes[:, 2]) < _COS_LEVEL:
        note += f"; tilted by {np.degrees(np.arccos(cosine)):.3g}° as drawn"
    # A link that is named as a sole normally gives the sole's height. In a model from MuJoCo, or if
    # the link has collision shapes, it may be only the centre of a shape, so the measurement wins.
    prefers_measurement = measured and (urdf.compiled or urdf.links[link].collisions)
    if sole_links and not prefers_measurement:
        if measured and abs(z) > 0.01 * leg_height:
            note += f"; at the height of {link}, though they end at {1e3 * z:+.0f} mm from it"
        z = 0.0
    pose = se3.element(sole_axes, origin + z * sole_axes[:, 2])
    return SoleGeometry(link, pose, extent, note, radius)


def _measure_underside(
    anatomy: Anatomy,
    foot: str,
    axes: Array,
    folder: Path,
    sizes: tuple[float | None, float | None],
    origin: Array,
    normal: Array | None,
) -> _Underside | None:
    """Measure a foot's underside on its collision or visual shapes, or return None if both fail.

    The columns of `axes` point forward, left and up. `sizes` holds the user's length and width, if
    any. The result is relative to `origin`. `normal` is the sole's normal in `axes`, or None to
    find it from the shapes.
    """
    leg_height = anatomy.leg_height(foot, axes[:, 2])
    depth = 0.03 * leg_height  # The underside is whatever lies this close to the lowest point.
    for kind in ("collision", "visual"):
        shapes = _foot_shapes(anatomy, foot, kind, origin)
        # First try a ball foot or a line foot, which touches the floor with spheres or cylinders.
        if len(contacts := _rounded_underside(shapes, axes, folder, depth)):
            extent, radius = _extent(contacts), 0.0
            note = f"a {'line' if np.ptp(extent[0]) else 'point'}, under its round {kind} shapes"
            balls = [shape for shape in shapes if shape.kind == "sphere"]
            if balls and len(contacts) == 1 and sizes == (None, None):
                lowest_ball = min(balls, key=lambda s: s.pose[:3, 3] @ axes[:, 2] - s.size[0])
                (radius,) = lowest_ball.size
            return _Underside(axes, contacts[:, 2].min(), extent, note, radius)
        # Then try a flat sole.
        points = np.vstack([np.empty((0, 3)), *(shape_vertices(s, folder) for s in shapes)])
        sole_axes = _align_z(axes, _underside_normal(points @ axes) if normal is None else normal)
        points = points @ sole_axes
        underside = points[points[:, 2] < points[:, 2].min(initial=0) + depth]
        length, width = np.ptp(underside, axis=0)[:2] if len(underside) else (0, 0)
        if length > 1.5 * leg_height and None in sizes:
            raise InputError(
                f"{anatomy.urdf.source}: link '{foot}': its {kind} shapes give a sole of "
                f"{length:.3g} m, on a leg of {leg_height:.2g} m. Check the mesh's scale, or give "
                "--sole-length and --sole-width."
            )
        # A plausible sole is not much wider than long, not far longer than the leg, and not a line.
        if 0.8 * width < length <= 1.5 * leg_height and width > 0.03 * leg_height:
            note = f"measured on its {kind} shapes"
            return _Underside(sole_axes, points[:, 2].min(), _extent(underside), note)
    return None


def _guess_underside(axes: Array, normal: Array | None, leg_height: float) -> _Underside:
    """Return an underside whose depth and extent are fixed fractions of the leg's height (m).

    It has the orientation `axes`, tilted to `normal` if that is given.
    """
    sole_axes = axes if normal is None else _align_z(axes, normal)
    extent = leg_height * np.array([[-0.11, 0.24], [-0.08, 0.08]])
    note = "a guess from the leg's length: no usable shapes (--sole-length, --sole-width)"
    return _Underside(sole_axes, -0.1 * leg_height, extent, note)


def _foot_shapes(anatomy: Anatomy, foot: str, kind: str, origin: Array) -> list[Shape]:
    """Return the shapes of a foot and of its toes, with poses in root axes relative to `origin`.

    `kind` is `collision` or `visual`.
    """
    urdf, poses, parts = anatomy.urdf, anatomy.poses, anatomy.rigid_group[foot]
    toes = [j.child for j in urdf.joints.values() if j.parent in parts and j.child not in parts]
    return [
        replace(shape, pose=se3.element(np.eye(3), -origin) @ poses[name] @ shape.pose)
        for name in parts + [link for toe in toes for link in anatomy.rigid_group[toe]]
        for shape in getattr(urdf.links[name], f"{kind}s")
    ]


def _extent(points: Array) -> Array:
    """Return the lowest and highest x of some points in the first row, and of y in the second."""
    return np.column_stack([points.min(axis=0), points.max(axis=0)])[:2]


def _rounded_underside(shapes: list[Shape], axes: Array, folder: Path, depth: float) -> Array:
    """Return the points at which a ball foot or a line foot touches a level floor.

    The underside is everything within `depth` (m) of the lowest contact point of a sphere or a
    horizontal cylinder. The result is empty if another kind of shape reaches the underside, or if
    the contact points are spread sideways. The points are expressed in `axes`, whose columns point
    forward, left and up.
    """
    contacts, other_vertices = np.empty((0, 3)), np.empty((0, 3))
    for shape in shapes:
        if len(points := floor_contact_points(shape, axes[:, 2])):
            contacts = np.vstack([contacts, points @ axes])
        else:
            other_vertices = np.vstack([other_vertices, shape_vertices(shape, folder) @ axes])
    max_z = contacts[:, 2].min(initial=np.inf) + depth
    contacts = contacts[contacts[:, 2] < max_z]
    is_narrow = len(contacts) > 0 and np.ptp(contacts[:, 1]) < 1e-4
    return contacts if is_narrow and (other_vertices[:, 2] >= max_z).all() else np.empty((0, 3))


def _upward_axis(rotation: Array, axes: Array) -> Array:
    """Return the signed axis of a frame that points most nearly upward, expressed in `axes`."""
    candidates = np.vstack([rotation.T, -rotation.T]) @ axes
    return candidates[np.argmax(candidates[:, 2])]


def _underside_normal(points: Array) -> Array:
    """Return the upward normal of the flat underside of a foot, given the points of its shapes.

    The underside is the largest downward face of the points' convex hull, together with the faces
    parallel to it. If there is no such dominant plane, the result is the z axis.
    """
    up = np.array([0.0, 0.0, 1.0])
    try:
        hull = ConvexHull(points)
    except (QhullError, ValueError):
        return up
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    # The hull's normals point outward, so the negated normal of a downward face points up.
    areas, normals = np.linalg.norm(np.cross(b - a, c - a), axis=1), -hull.equations[:, :3]
    faces_down = normals[:, 2] > _COS_STEEPEST_FACE
    areas, normals = areas[faces_down], normals[faces_down]
    if not len(areas):
        return up
    # The largest face is dominant if the faces parallel to it have over half of the downward area.
    largest = normals[np.argmax(areas)]
    return largest if areas[normals @ largest > _COS_LEVEL].sum() > 0.5 * areas.sum() else up


def _align_z(axes: Array, normal: Array) -> Array:
    """Rotate `axes` by the smallest angle that makes their z equal `normal`, which is given in them."""
    if normal[2] > _COS_LEVEL:
        return axes
    return axes @ angles.levelling(normal).T
