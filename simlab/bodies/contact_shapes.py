"""The spheres and capsules with which a body's links, other than its soles, touch the ground.

Contact shapes do not change the reduced model. They unlock no joint and add no link, so the model's
text and its random errors are the same with and without them.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from simlab.bodies.description import ContactShapeSpec
from simlab.bodies.urdf import Urdf
from simlab.errors import unknown_name
from simlab.support.arrays import Array


@dataclass(frozen=True)
class ContactShape:
    """A sphere or a capsule that is fixed to a link and can touch the ground.

    The shape consists of all points within `radius` of the line segment from `start` to `end`.

    Attributes:
        name: The shape's name in the body description.
        link: The name of the URDF's link to which the shape is fixed. The model in a recording has
            only the moving links, so there it is the name of the moving link.
        link_index: The index in `Body.link_names` of the moving link that carries the shape.
        start: One end of the segment in the frame of that moving link (m), of shape (3,).
        end: The other end of the segment. It equals `start` for a sphere.
        radius: The radius (m).
    """

    name: str
    link: str
    link_index: int
    start: Array
    end: Array
    radius: float

    @property
    def is_sphere(self) -> bool:
        """Whether both ends of the segment are the same point."""
        return bool((self.start == self.end).all())


def reduce_contact_shapes(
    specs: Mapping[str, ContactShapeSpec],
    urdf: Urdf,
    moving_links: Collection[str],
    locate: Callable[[Collection[str]], Mapping[str, tuple[str, Array]]],
    where: str,
) -> dict[str, ContactShapeSpec]:
    """Return the description of the same shapes relative to the moving links of the reduced model.

    Args:
        specs: The shapes by name, relative to the links of the complete model.
        urdf: The complete model.
        moving_links: The names of the reduced model's moving links.
        locate: Returns, for each of some links, the moving link that carries it and its pose there.
        where: The source of the description, for error messages.
    """
    for name, spec in specs.items():
        if spec.link not in urdf.links:
            raise unknown_name("link", spec.link, urdf.links, f"{where}: contacts.{name}.link")
    locked_links = {spec.link for spec in specs.values()}.difference(moving_links)
    mounts = locate(locked_links) if locked_links else {}
    reduced = dict(specs)
    for name, spec in specs.items():
        if spec.link in mounts:
            moving_link, pose = mounts[spec.link]
            start, end = (np.array(spec.segment) @ pose[:3, :3].T + pose[:3, 3]).tolist()
            moved_end = None if spec.end is None else tuple(end)
            changes = {"link": moving_link, "start": tuple(start), "end": moved_end}
            reduced[name] = spec.model_copy(update=changes)
    return reduced


def build_contact_shapes(
    given: Mapping[str, ContactShapeSpec],
    reduced: Mapping[str, ContactShapeSpec],
    link_names: list[str],
) -> tuple[ContactShape, ...]:
    """Return the records of a body's contact shapes, in the order of its description.

    Args:
        given: The shapes relative to the links of the complete model.
        reduced: The same shapes relative to the moving links.
        link_names: The names of the moving links.
    """
    shapes = []
    for name, spec in reduced.items():
        start, end = np.array(spec.segment, float)
        link_index = link_names.index(spec.link)
        shapes.append(ContactShape(name, given[name].link, link_index, start, end, spec.radius))
    return tuple(shapes)
