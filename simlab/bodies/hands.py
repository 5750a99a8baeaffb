"""The hand frames of a body, at which it carries loads and in which the wrist sensors measure.

Naming the hands does not change the reduced model. It unlocks no joint and adds no link, so the
model's text and its random errors are the same with and without them.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from simlab.bodies.description import BodyDescription, FrameSpec, HandsDescription
from simlab.bodies.urdf import Joint, Link, Urdf
from simlab.errors import InputError
from simlab.lie import angles, se3
from simlab.records.motion import SIDES
from simlab.support.arrays import Array

HANDS = ("left_hand", "right_hand")


def reduce_hands(
    hands: HandsDescription,
    urdf: Urdf,
    reduced: Urdf,
    locate: Callable[[Collection[str]], Mapping[str, tuple[str, Array]]],
    where: str,
) -> HandsDescription:
    """Return the description of the same hand frames relative to the links of the reduced model.

    Args:
        hands: The hands, relative to the links or sensors of the complete model.
        urdf: The complete model.
        reduced: The reduced model.
        locate: Returns, for each of some links, the moving link that carries it and its pose there.
        where: The source of the description, for error messages.
    """
    specs = {}
    for side, role in zip(SIDES, HANDS, strict=True):
        spec: FrameSpec = getattr(hands, side)
        link, on_link = urdf.frame(spec.frame, f"{where}: hands.{side}.frame")
        if role in reduced.links and spec != FrameSpec(frame=role):
            raise InputError(
                f"{where}: hands.{side}: the model already has a moving link or a frame named "
                f"'{role}', so that name would stand for two different frames. Set frame = "
                f'"{role}" without an offset, or rename the link.'
            )
        if spec.frame not in reduced.links:
            owner, on_owner = locate([link])[link]
            pose = on_owner @ on_link @ _offset(spec)
            xyz, rpy = pose[:3, 3].tolist(), angles.to_rpy(pose[:3, :3]).tolist()
            spec = FrameSpec(frame=owner, xyz=tuple(xyz), rpy=tuple(rpy))
        specs[side] = spec
    return HandsDescription(**specs)


def add_hand_frames(reduced: Urdf, hands: HandsDescription | None) -> Urdf:
    """Return the reduced model with a massless link for each hand, which is named by its role."""
    if hands is None:
        return reduced
    links, joints = dict(reduced.links), dict(reduced.joints)
    mounts = {joint.child: joint for joint in joints.values() if not joint.movable}
    for role, spec in zip(HANDS, (hands.left, hands.right), strict=True):
        if role in links:
            continue
        parent, pose = spec.frame, _offset(spec)
        if parent in mounts:  # Every frame must be fixed directly to a moving link.
            parent, pose = mounts[parent].parent, mounts[parent].origin @ pose
        name = f"simlab_{role}_mount"
        links[role], joints[name] = Link(role), Joint(name, "fixed", parent, role, pose)
    return replace(reduced, links=links, joints=joints)


def find_hand_links(description: BodyDescription, urdf: Urdf) -> list[set[str]]:
    """Return the links and frames that belong to the left hand, and those of the right hand.

    These are the hand's role, the link that carries its frame, and all links beyond that one as seen
    from the base. If they would include the base, a sole or the other hand, as in a model whose arms
    are merged into its trunk, only the role belongs to the hand.
    """
    if description.hands is None:
        return [set(), set()]
    specs = (*dict(description.hands).values(), *dict(description.feet).values())
    base, _ = urdf.frame(description.base, urdf.source)
    ends = [urdf.frame(spec.frame, urdf.source)[0] for spec in specs]
    # This holds the links on the way from the base to each link, including both ends.
    paths = {
        name: {name}.union(*((joint.parent, joint.child) for joint in urdf.path(base, name)))
        for name in urdf.links
    }
    result = []
    for hand, role in enumerate(HANDS):
        links = {name for name, path in paths.items() if ends[hand] in path}
        other_ends = ends[:hand] + ends[hand + 1 :]
        links = set() if links.intersection(other_ends) else links
        sensors = {name for name, (link, _) in urdf.sensors.items() if link in links}
        result.append({role} | links | sensors)
    return result


def _offset(spec: FrameSpec) -> Array:
    return se3.element(angles.from_rpy(spec.rpy), spec.xyz)
