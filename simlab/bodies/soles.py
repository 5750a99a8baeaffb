"""Find the sole of a foot in a URDF: a frame on its underside, and its extent."""

from dataclasses import dataclass, replace
from pathlib import Path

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


def find_sole(
    anatomy: Anatomy, foot: str, axes: Array, folder: Path, sizes: tuple[float | None, float | None]
) -> SoleGeometry:
    """Measure a sole on the foot's collision shapes, or else its visual shapes, or else guess it.

    The columns of `axes` point forward, left and up. `sizes` holds the length and the width, each of
    which is None unless the user gave it.
    """
    poses, height = anatomy.poses, anatomy.height(foot, axes[:, 2])
    named = sorted((name for name in anatomy.rigid[foot] if "sole" in name.lower()), key=len)
    link = named[0] if named else foot
    declared_normal = _upward_axis(poses[link][:3, :3], axes) if named else None
    radius = 0.0
    # Each kind of shape is tried first as a round foot, and then as a flat sole. The underside is
    # whatever lies within 3% of the leg's height from the lowest point.
    for kind in ("collisions", "visuals"):
        shapes = _foot_shapes(anatomy, foot, kind, poses[link][:3, 3])
        if len(points := _rounded_underside(shapes, axes, folder, 0.03 * height)):
            frame, z_offset, extent = axes, points[:, 2].min(), _extent(points)
            note = (
                f"a {'line' if np.ptp(extent[0]) else 'point'}, under its round {kind[:-1]} shapes"
            )
            balls = [each for each in shapes if each.kind == "sphere"]
            if balls and len(points) == 1 and sizes == (None, None):
                radius = min(balls, key=lambda s: s.pose[:3, 3] @ axes[:, 2] - s.size[0]).size[0]
            break
        points = np.vstack([np.empty((0, 3)), *(shape_vertices(each, folder) for each in shapes)])
        frame = _align_z(
            axes, _underside_normal(points @ axes) if declared_normal is None else declared_normal
        )
        points = points @ frame
        underside = points[points[:, 2] < points[:, 2].min(initial=0) + 0.03 * height]
        length, width = np.ptp(underside, axis=0)[:2] if len(underside) else (0, 0)
        if length > 1.5 * height and None in sizes:
            raise InputError(
                f"{anatomy.urdf.source}: link '{foot}': its {kind[:-1]} shapes give a sole of "
                f"{length:.3g} m, on a leg of {height:.2g} m. Check the mesh's scale, or give "
                "--sole-length and --sole-width."
            )
        # A plausible sole is not much wider than it is long, not far longer than the leg, and not a
        # line.
        if 0.8 * width < length <= 1.5 * height and width > 0.03 * height:
            z_offset, extent = points[:, 2].min(), _extent(underside)
            note = f"measured on its {kind[:-1]} shapes"
            break
    else:
        frame = axes if declared_normal is None else _align_z(axes, declared_normal)
        kind = ""
        # Neither kind gave a sole, so its depth and extent are guessed as fractions of the leg's
        # height.
        z_offset, extent = -0.1 * height, height * np.array([[-0.11, 0.24], [-0.08, 0.08]])
        note = "a guess from the leg's length: no usable shapes (--sole-length, --sole-width)"
    for row, size in enumerate(sizes):
        if size is not None:
            if not 0 < size < 10:
                raise InputError(f"a sole's length and width are in metres, above 0; not {size}.")
            extent[row] = extent[row].mean() + np.array([-size, size]) / 2
            note += f"; {('length', 'width')[row]} as given"
    if (cosine := frame[:, 2] @ axes[:, 2]) < _COS_LEVEL:
        note += f"; tilted by {np.degrees(np.arccos(cosine)):.3g}° as drawn"
    # A link that is named as a sole gives the height, unless it is only the centre of a shape.
    if named and not (kind and (anatomy.urdf.compiled or anatomy.urdf.links[link].collisions)):
        if kind and abs(z_offset) > 0.01 * height:
            note += (
                f"; at the height of {link}, though they end at {1e3 * z_offset:+.0f} mm from it"
            )
        z_offset = 0.0
    pose = se3.element(frame, poses[link][:3, 3] + z_offset * frame[:, 2])
    return SoleGeometry(link, pose, extent, note, radius)


def _foot_shapes(anatomy: Anatomy, foot: str, kind: str, origin: Array) -> list[Shape]:
    """Return the `collisions` or `visuals` of a foot and its toes, in root axes about `origin`."""
    urdf, poses, parts = anatomy.urdf, anatomy.poses, anatomy.rigid[foot]
    toes = [j.child for j in urdf.joints.values() if j.parent in parts and j.child not in parts]
    return [
        replace(shape, pose=se3.element(np.eye(3), -origin) @ poses[name] @ shape.pose)
        for name in parts + [link for toe in toes for link in anatomy.rigid[toe]]
        for shape in getattr(urdf.links[name], kind)
    ]


def _extent(points: Array) -> Array:
    return np.column_stack([points.min(axis=0), points.max(axis=0)])[:2]


def _rounded_underside(shapes: list[Shape], axes: Array, folder: Path, depth: float) -> Array:
    """Return the lowest points in `axes` if they form a point or a forward line on round shapes.

    Otherwise the result is empty.
    """
    touches = [floor_contact_points(each, axes[:, 2]) @ axes for each in shapes]
    others = [
        shape_vertices(s, folder) @ axes for s, t in zip(shapes, touches, strict=True) if not len(t)
    ]
    points, other_points = (np.vstack([np.empty((0, 3)), *each]) for each in (touches, others))
    top = points[:, 2].min(initial=np.inf) + depth
    points = points[points[:, 2] < top]
    is_narrow = len(points) and np.ptp(points[:, 1]) < 1e-4 and (other_points[:, 2] >= top).all()
    return points if is_narrow else points[:0]


def _upward_axis(rotation: Array, axes: Array) -> Array:
    """Return the signed axis of a frame that points most nearly upward, expressed in `axes`."""
    candidates = np.vstack([rotation.T, -rotation.T]) @ axes
    return candidates[np.argmax(candidates[:, 2])]


def _underside_normal(points: Array) -> Array:
    """Return the normal of the dominant downward face of the points' convex hull, or else z."""
    up = np.array([0.0, 0.0, 1.0])
    try:
        hull = ConvexHull(points)
    except (QhullError, ValueError):
        return up
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    # The hull's normals point outward, so the negated normal of a downward face points up.
    areas, normals = np.linalg.norm(np.cross(b - a, c - a), axis=1), -hull.equations[:, :3]
    areas, normals = (
        areas[normals[:, 2] > _COS_STEEPEST_FACE],
        normals[normals[:, 2] > _COS_STEEPEST_FACE],
    )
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
