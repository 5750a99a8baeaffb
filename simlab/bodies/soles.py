"""Finding a sole in a raw URDF: its frame on the underside of the foot, and its extent."""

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

_LEVEL, _STEEPEST = np.cos(np.radians([0.5, 45.0]))  # a tilt under the first is a mesh's roughness


@dataclass(frozen=True)
class SoleGeometry:
    """`pose` is in the root's frame as the model was drawn, and `extent` has the rows x and y."""

    link: str
    pose: Array
    extent: Array
    note: str
    radius: float = 0.0  # of a ball foot


def find_sole(
    anatomy: Anatomy, foot: str, axes: Array, folder: Path, sizes: tuple[float | None, float | None]
) -> SoleGeometry:
    """`axes` are forward, left and up. `sizes` are the length and the width, where they are given."""
    poses, height = anatomy.poses, anatomy.height(foot, axes[:, 2])
    named = sorted((name for name in anatomy.rigid[foot] if "sole" in name.lower()), key=len)
    link = named[0] if named else foot
    own, radius = _own_normal(poses[link][:3, :3], axes) if named else None, 0.0
    for kind in ("collisions", "visuals"):
        shapes = _shapes(anatomy, foot, kind, poses[link][:3, 3])
        if len(points := _rounded_underside(shapes, axes, folder, 0.03 * height)):
            frame, drop, extent = axes, points[:, 2].min(), _extent(points)
            note = (
                f"a {'line' if np.ptp(extent[0]) else 'point'}, under its round {kind[:-1]} shapes"
            )
            balls = [each for each in shapes if each.kind == "sphere"]
            if balls and len(points) == 1 and sizes == (None, None):
                radius = min(balls, key=lambda s: s.pose[:3, 3] @ axes[:, 2] - s.size[0]).size[0]
            break
        points = np.vstack([np.empty((0, 3)), *(shape_vertices(each, folder) for each in shapes)])
        frame = _tilted(axes, _underside_normal(points @ axes) if own is None else own)
        points = points @ frame
        underside = points[points[:, 2] < points[:, 2].min(initial=0) + 0.03 * height]
        length, width = np.ptp(underside, axis=0)[:2] if len(underside) else (0, 0)
        if length > 1.5 * height and None in sizes:
            raise InputError(
                f"{anatomy.urdf.source}: link '{foot}': its {kind[:-1]} shapes give a sole of "
                f"{length:.3g} m, on a leg of {height:.2g} m. Check the mesh's scale, or give "
                "--sole-length and --sole-width."
            )
        if 0.8 * width < length <= 1.5 * height and width > 0.03 * height:
            drop, extent = points[:, 2].min(), _extent(underside)
            note = f"measured on its {kind[:-1]} shapes"
            break
    else:
        frame, kind = axes if own is None else _tilted(axes, own), ""
        drop, extent = -0.1 * height, height * np.array([[-0.11, 0.24], [-0.08, 0.08]])
        note = "a guess from the leg's length: no usable shapes (--sole-length, --sole-width)"
    for row, size in enumerate(sizes):
        if size is not None:
            if not 0 < size < 10:
                raise InputError(f"a sole's length and width are in metres, above 0; not {size}.")
            extent[row] = extent[row].mean() + np.array([-size, size]) / 2
            note += f"; {('length', 'width')[row]} as given"
    if (cosine := frame[:, 2] @ axes[:, 2]) < _LEVEL:
        note += f"; tilted by {np.degrees(np.arccos(cosine)):.3g}° as drawn"
    # A URDF's sole frame is taken at its word, unless it is only the middle of a shape.
    if named and not (kind and (anatomy.urdf.compiled or anatomy.urdf.links[link].collisions)):
        if kind and abs(drop) > 0.01 * height:
            note += f"; at the height of {link}, though they end at {1e3 * drop:+.0f} mm from it"
        drop = 0.0
    pose = se3.element(frame, poses[link][:3, 3] + drop * frame[:, 2])
    return SoleGeometry(link, pose, extent, note, radius)


def _shapes(anatomy: Anatomy, foot: str, kind: str, origin: Array) -> list[Shape]:
    """The foot's and its toes' of one kind, from `origin` and in the root's axes."""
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
    """The lowest points in `axes`, if all are on round shapes and make a point or a line forward."""
    touches = [floor_contact_points(each, axes[:, 2]) @ axes for each in shapes]
    others = [
        shape_vertices(s, folder) @ axes for s, t in zip(shapes, touches, strict=True) if not len(t)
    ]
    points, others_too = (np.vstack([np.empty((0, 3)), *each]) for each in (touches, others))
    top = points[:, 2].min(initial=np.inf) + depth
    points = points[points[:, 2] < top]
    is_narrow = len(points) and np.ptp(points[:, 1]) < 1e-4 and (others_too[:, 2] >= top).all()
    return points if is_narrow else points[:0]


def _own_normal(rotation: Array, axes: Array) -> Array:
    """The upward axis of a frame that the URDF calls a sole, in `axes`."""
    candidates = np.vstack([rotation.T, -rotation.T]) @ axes
    return candidates[np.argmax(candidates[:, 2])]


def _underside_normal(points: Array) -> Array:
    """Of the face of their hull that a foot would rest on: the largest that looks down, or else z."""
    up = np.array([0.0, 0.0, 1.0])
    try:
        hull = ConvexHull(points)
    except (QhullError, ValueError):
        return up
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    areas, normals = np.linalg.norm(np.cross(b - a, c - a), axis=1), -hull.equations[:, :3]
    areas, normals = areas[normals[:, 2] > _STEEPEST], normals[normals[:, 2] > _STEEPEST]
    if not len(areas):
        return up
    largest = normals[np.argmax(areas)]
    return largest if areas[normals @ largest > _LEVEL].sum() > 0.5 * areas.sum() else up


def _tilted(axes: Array, normal: Array) -> Array:
    """`axes`, turned the least that makes `normal`, which is given in them, their z."""
    if normal[2] > _LEVEL:
        return axes
    return axes @ angles.levelling(normal).T
