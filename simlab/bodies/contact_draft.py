"""Derive a body's contact shapes from the collision shapes of its model."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from simlab.bodies.anatomy import Anatomy
from simlab.bodies.capsule_fit import Balls, Capsules, fit_capsules
from simlab.bodies.description import ContactShapeSpec
from simlab.bodies.geometry import shape_vertices
from simlab.bodies.urdf import Shape
from simlab.lie import se3
from simlab.support.arrays import Array
from simlab.support.messages import format_count, join_first_words

_TOLERANCE = 0.025  # This is the error that a fit aims at, as a fraction of the leg's height.
# A link that carries further moving links, and is smaller than this (leg heights), is taken to be
# a part of a joint with several axes. It lies inside the links around it.
_MIN_INNER_LINK_SIZE = 0.12
_MAX_LINK_SIZE = 4.0  # leg heights; a larger link has a mesh in the wrong unit
# A link without any shape is reported if it has more than this share of the total mass.
_MIN_REPORTED_MASS = 0.02
_RIM_POINTS = 32  # This many points stand for each rim of a cylinder.
_RADIUS_RANGE_M = (1e-4, 1.0)  # A description accepts these radii.
_MAX_NAMED_LINKS = 4
_DECIMALS = 4  # The shapes are rounded to 0.1 mm.


@dataclass
class DerivedContacts:
    """The contact shapes that were derived from a model, and what the user should know about them.

    Attributes:
        shapes: The shapes by name.
        largest_error: The largest difference between the heights at which a link and its shapes
            touch a flat floor, over all links and orientations (m).
        from_visuals: The links whose visual shapes were used, because they have no collision shapes.
        unusable: The links with a mesh that is missing, cannot be read or is implausibly large, and
            the heavy links that have no shape at all.
    """

    shapes: dict[str, ContactShapeSpec] = field(default_factory=dict)
    largest_error: float = 0.0
    from_visuals: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)

    def describe(self) -> str:
        """Return sentences that say how the shapes were found, and which links lack them."""
        if self.shapes:
            links = format_count(len({shape.link for shape in self.shapes.values()}), "link")
            text = (
                f"Contact shapes: {len(self.shapes)} on {links}, within "
                f"{1e3 * self.largest_error:.0f} mm of the convex hull of each link's collision shapes."
            )
        else:
            text = "Contact shapes: none, because no link but the feet has a usable shape."
        if self.from_visuals:
            text += f" The visual shapes were used for {_list_links(self.from_visuals)}."
        if self.unusable:
            text += (
                f" Shapes are lacking for {_list_links(self.unusable)}, where a mesh may be missing, "
                "unreadable or in the wrong unit. Add them under [contacts], or these links can sink "
                "into the ground in a fall."
            )
        return text


def _list_links(names: list[str]) -> str:
    return join_first_words(names, _MAX_NAMED_LINKS, "more links")


def derive_contact_shapes(
    anatomy: Anatomy, folder: Path, up: Array, sole_height: float
) -> DerivedContacts:
    """Fit spheres and capsules to every link except the feet, which touch with their soles.

    A link gets no shapes if those of larger links beside it already cover it.

    Args:
        anatomy: The parts of the robot.
        folder: The folder to which the model's mesh paths are relative.
        up: The upward direction in the root's frame.
        sole_height: The height of the soles along `up`, in the reference configuration (m).
    """
    urdf, result = anatomy.urdf, DerivedContacts()
    leg_height = anatomy.leg_height(anatomy.feet[0], up)
    tolerance = _TOLERANCE * leg_height
    toes = [joint.child for foot in anatomy.feet for joint in anatomy.joints_beyond(foot)]
    foot_links = {link for part in (*anatomy.feet, *toes) for link in anatomy.rigid_group[part]}
    total_mass = sum(link.mass for link in urdf.links.values())
    solids: dict[str, Balls] = {}
    for name, link in urdf.links.items():
        if name in foot_links:
            continue
        # Converting an MJCF model drops its missing meshes, so only the mass shows that they are gone.
        welded = [urdf.links[other] for other in anatomy.rigid_group[name]]
        is_bare = not any(part.collisions or part.visuals for part in welded)
        if is_bare and link.mass > _MIN_REPORTED_MASS * total_mass:
            result.unusable.append(name)
        parts = [_to_balls(shape, folder) for shape in link.collisions or link.visuals]
        usable = [part for part in parts if 0 < _size(part) < _MAX_LINK_SIZE * leg_height]
        if len(usable) < len(parts):
            result.unusable.append(name)
        if usable:
            solids[name] = Balls(*map(np.concatenate, zip(*usable, strict=True)))

    fitted: dict[str, Capsules] = {}
    # The rounding gives mirrored links the same order on every processor.
    for name in sorted(solids, key=lambda name: -round(_size(solids[name]), _DECIMALS)):
        is_small = _size(solids[name]) < _MIN_INNER_LINK_SIZE * leg_height
        if is_small and anatomy.joints_beyond(name):
            continue
        if not _is_covered(anatomy, name, solids[name], fitted, tolerance):
            fitted[name], error = fit_capsules(solids[name], tolerance)
            result.largest_error = max(result.largest_error, error)
    for name in solids:
        if name in fitted:
            capsules = _raise_above(fitted[name], anatomy.poses[name], up, sole_height + tolerance)
            result.shapes |= _to_specs(name, capsules)
            if not urdf.links[name].collisions:
                result.from_visuals.append(name)
    return result


def _to_balls(shape: Shape, folder: Path) -> Balls:
    """Return spheres in the link's frame whose convex hull is that of a shape."""
    rotation, position = shape.pose[:3, :3], shape.pose[:3, 3]
    if shape.kind == "sphere":
        return Balls(position[None], np.array(shape.size))
    if shape.kind == "cylinder":
        radius, length = shape.size
        angles = np.linspace(0, 2 * np.pi, _RIM_POINTS, endpoint=False)
        rims = [
            (radius * np.cos(a), radius * np.sin(a), z * length)
            for a in angles
            for z in (-0.5, 0.5)
        ]
        points = np.array(rims) @ rotation.T + position
    else:
        points = shape_vertices(shape, folder)
        # Only a mesh's convex hull matters. A flat or empty mesh has none, and keeps all its points.
        with suppress(QhullError, ValueError):
            points = points[ConvexHull(points).vertices]
    return Balls(points, np.zeros(len(points)))


def _size(solid: Balls) -> float:
    """Return the diagonal of a solid's bounding box (m), or 0 if it is empty."""
    if not len(solid.radii):
        return 0.0
    return float(np.linalg.norm(solid.support(np.eye(3)) + solid.support(-np.eye(3))))


def _is_covered(
    anatomy: Anatomy, link: str, solid: Balls, fitted: dict[str, Capsules], tolerance: float
) -> bool:
    """Return whether the capsules of nearby links keep a link off the floor, within a tolerance (m).

    They do if the link lies in the convex hull of the links that are welded to it, or inside the
    capsules of the links that are at most two moving joints away.
    """
    welded, nearby = [], []
    for other, capsules in fitted.items():
        pose = se3.inverse(anatomy.poses[link]) @ anatomy.poses[other]
        moved = Capsules(capsules.ends @ pose[:3, :3].T + pose[:3, 3], capsules.radii)
        joint_count = sum(joint.movable for joint in anatomy.urdf.path(link, other))
        if joint_count == 0:
            welded.append(moved)
        if joint_count <= 2:
            nearby.append(moved)
    if welded and (solid.support() - _join(welded).balls.support()).max() <= tolerance:
        return True
    return bool(nearby and _join(nearby).distance(solid.outermost_points()).max() <= tolerance)


def _join(parts: list[Capsules]) -> Capsules:
    return Capsules(*map(np.concatenate, zip(*parts, strict=True)))


def _raise_above(capsules: Capsules, link_pose: Array, up: Array, min_height: float) -> Capsules:
    """Move up the ends of a link's capsules that reach below a height (m), such as at an ankle.

    The body would otherwise stand on them instead of on its soles.
    """
    up_in_link = up @ link_pose[:3, :3]
    heights = capsules.ends @ up_in_link + link_pose[:3, 3] @ up - capsules.radii[:, None]
    lift = np.maximum(min_height - heights, 0.0)
    return Capsules(capsules.ends + lift[..., None] * up_in_link, capsules.radii)


def _to_specs(link: str, capsules: Capsules) -> dict[str, ContactShapeSpec]:
    """Return a link's capsules as entries of a description, named after the link."""
    specs = {}
    for number, (ends, radius) in enumerate(zip(*capsules, strict=True), start=1):
        start, end = _rounded(ends)
        name = link if len(capsules.radii) == 1 else f"{link}-{number}"
        specs[name] = ContactShapeSpec(
            link=link,
            start=start,
            end=None if start == end else end,
            radius=round(float(np.clip(radius, *_RADIUS_RANGE_M)), _DECIMALS),
        )
    return specs


def _rounded(points: Array) -> list[tuple[float, float, float]]:
    """Round points to plain Python values. Adding 0.0 turns −0.0 into 0.0."""
    return [(x, y, z) for x, y, z in (points.round(_DECIMALS) + 0.0).tolist()]
