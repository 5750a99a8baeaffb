"""Find the pelvis, the legs and the feet in the URDF of a humanoid.

Links that are connected only by fixed joints form a rigid group. A group is identified by its first
link, which is the one nearest to the root.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from simlab.bodies.urdf import Joint, Urdf
from simlab.errors import InputError
from simlab.records.motion import SIDES
from simlab.support.arrays import Array

_FOOT = re.compile("sole|foot|ankle", re.IGNORECASE)
_LEG = re.compile("leg|knee|shin|shank|calf|tibia|thigh|hip", re.IGNORECASE)
_NOT_LEG = re.compile("arm|hand|elbow|wrist|finger|thumb|grip|shoulder|head|neck", re.IGNORECASE)
_TOE = re.compile("toe|ball", re.IGNORECASE)
_LINKAGE = re.compile("rod|crank|linkage|tendon|spring|rotor|piston|coupler", re.IGNORECASE)
_WORLD_FRAME = re.compile("world|map|odom|ground|footprint", re.IGNORECASE)
_NUMBER_WORDS = {3: "three", 4: "four", 6: "six", 8: "eight"}
RigidGroups = dict[str, list[str]]  # This maps each link to all links of its rigid group.


def side_from_name(name: str) -> str | None:
    """Return `left` or `right` for a name such as l_foot, LeftFoot, LAnkle or leg_r6, or else None."""
    for side in SIDES:
        letter = side[0]
        # The side's initial counts if no other letter touches it, or if it leads a capitalised
        # word.
        alone = re.search(f"(^|[^a-z]){letter}([^a-z]|$)", name, re.IGNORECASE)
        if side in name.lower() or alone or re.match(f"[{letter}{letter.upper()}][A-Z][a-z]", name):
            return side
    return None


@dataclass(frozen=True)
class Anatomy:
    """The parts of a humanoid's URDF.

    Attributes:
        urdf: The model.
        poses: The pose of each link in the root's frame, in the model's reference configuration.
        rigid_group: For each link, all links that are rigidly attached to it, including itself.
            They are ordered from the root outwards.
        pelvis: The link at which the legs meet.
        feet: The links after the last joint of each leg, in no particular order.
    """

    urdf: Urdf
    poses: dict[str, Array]
    rigid_group: RigidGroups
    pelvis: str
    feet: list[str]

    def leg(self, foot: str) -> list[Joint]:
        """Return the movable joints from the pelvis to a foot."""
        return [joint for joint in self.urdf.path(self.pelvis, foot) if joint.movable]

    @property
    def base(self) -> str:
        """The link nearest the root that is fixed to the pelvis, excluding frames like `world`."""
        link = self.pelvis
        parent_joint = {joint.child: joint for joint in self.urdf.joints.values()}
        while joint := parent_joint.get(link):
            if joint.movable:  # The URDF's root is in another part of the body, such as a foot.
                return self.pelvis
            if joint.kind != "fixed" or _WORLD_FRAME.search(joint.parent):
                break
            link = joint.parent
        return link

    def leg_height(self, foot: str, up: Array) -> float:
        """Return the distance along `up` between a leg's first and last joint (m).

        Callers use this as a length scale, so a distance of zero is replaced by 0.5 m.
        """
        hip = self.poses[self.leg(foot)[0].child]
        return float(abs((hip - self.poses[foot])[:3, 3] @ up)) or 0.5

    def joints_beyond(self, foot: str) -> list[Joint]:
        """Return the movable joints beyond a foot, such as those of its toes."""
        leg_joint_names = {joint.name for joint in self.urdf.path(self.pelvis, foot)}
        reached_links, movable_joints = set(self.rigid_group[foot]), []
        # The joints are ordered from the root outwards, so one pass reaches every descendant. The
        # leg's own joints are skipped, because they are descendants if the root is in this foot.
        for joint in self.urdf.joints.values():
            if joint.parent in reached_links and joint.name not in leg_joint_names:
                reached_links.add(joint.child)
                if joint.movable:
                    movable_joints.append(joint)
        return movable_joints

    def side(self, foot: str) -> str | None:
        """Return `left` or `right` if the name of a leg's link or joint says so, or else None."""
        names = [*self.rigid_group[foot], *(joint.name for joint in self.leg(foot))]
        return next(filter(None, map(side_from_name, names)), None)


def identify_anatomy(urdf: Urdf, feet: list[str] | None = None) -> Anatomy:
    """Find the two feet, unless their links are given, and the pelvis between them."""
    poses = urdf.reference_poses({})
    groups = {urdf.root: [urdf.root]}
    for joint in urdf.joints.values():
        # A link behind a fixed joint shares the list of its parent's group.
        groups[joint.child] = [] if joint.movable else groups[joint.parent]
        groups[joint.child].append(joint.child)
    foot_links = [groups[link][0] for link in feet] if feet else _find_feet(urdf, groups, poses)
    return Anatomy(urdf, poses, groups, _find_pelvis(urdf, groups, foot_links), foot_links)


def _find_pelvis(urdf: Urdf, groups: RigidGroups, feet: list[str]) -> str:
    """Return the link at which one leg ends and the other begins, on the path between the feet."""
    path = urdf.path(*feet)
    movable = [joint for joint in path if joint.movable]
    if len(movable) < 2:
        raise InputError(
            f"{urdf.source}: a leg is missing: no two joints part {' from '.join(feet)}."
        )
    # If every joint is named for a side, the names tell how many joints the first leg has.
    # Otherwise the legs are assumed to have equally many.
    sides = [side_from_name(joint.name) or side_from_name(joint.child) for joint in movable]
    first_leg_size = sides.count(sides[0]) if set(sides) == set(SIDES) else len(movable) // 2
    # Follow the path from the first foot across that many movable joints.
    pelvis = feet[0]
    for joint in path:
        pelvis = joint.parent if joint.child == pelvis else joint.child
        if joint is movable[first_leg_size - 1]:
            break
    # The path's link that is nearest to the root is preferred if it is in the same rigid group. It
    # is in another group if the URDF's root is inside a leg.
    children = {joint.child for joint in path}
    nearest_to_root = next(joint.parent for joint in path if joint.parent not in children)
    return nearest_to_root if nearest_to_root in groups[pelvis] else pelvis


def _find_feet(urdf: Urdf, groups: RigidGroups, poses: dict[str, Array]) -> list[str]:
    """Return the first links of the two feet, found by name or else as the lowest ends of limbs."""
    link_heights = np.array([pose[2, 3] for pose in poses.values()])
    model_height = np.ptp(link_heights)
    neighbours = _limb_graph(urdf, groups, poses, model_height)
    limb_ends = [name for name, others in neighbours.items() if len(others) == 1]
    limb_ends.sort(key=lambda name: _lowest_position(groups[name], poses)[2])
    # Ends that are named as feet are preferred, then those named as legs, and then any in the
    # lowest 15% of the model's height that are not named as another limb.
    max_height = link_heights.min() + 0.15 * model_height
    low_ends = [name for name in limb_ends if poses[name][2, 3] <= max_height]
    candidates = (
        [name for name in limb_ends if _is_named_as_foot(name, groups, neighbours)]
        or [name for name in limb_ends if _LEG.search(name)]
        or [name for name in low_ends if not _NOT_LEG.search(name)]
    )
    _check_two_legs(urdf, {name: _lowest_position(groups[name], poses) for name in candidates})
    # The lowest candidate is one foot. The other is the next that is not named for the same side.
    first_side = side_from_name(candidates[0]) if candidates else None
    for name in candidates[1:]:
        if first_side is None or side_from_name(name) != first_side:
            return [candidates[0], name]
    found = f"found only the one that ends in '{candidates[0]}'" if candidates else "found none"
    missing = {"left": "the right", "right": "the left", None: "a"}[first_side]
    raise InputError(
        f"{urdf.source}: {missing} leg is missing: a humanoid has two, and simlab {found}. "
        "If both are there, name their last links with --left-foot and --right-foot."
    )


def _limb_graph(
    urdf: Urdf, groups: RigidGroups, poses: dict[str, Array], model_height: float
) -> dict[str, list[str]]:
    """Return, for each rigid group, the groups to which a movable joint connects it.

    Toes and the rods of linkages are left out, so that a foot is a group with only one neighbour.
    """
    neighbours: dict[str, list[str]] = defaultdict(list)
    for joint in urdf.joints.values():
        parent = groups[joint.parent][0]
        # A toe is named as one, is attached to a link that is named as a foot, and is horizontally
        # more than 4% of the model's height away from that foot's origin.
        is_ahead = np.hypot(*(poses[joint.child] - poses[parent])[:2, 3]) > 0.04 * model_height
        is_toe = is_ahead and _TOE.search(joint.child) and any(map(_FOOT.search, groups[parent]))
        if joint.movable and not is_toe:
            neighbours[joint.child].append(parent)
            neighbours[parent].append(joint.child)
    # A URDF cannot describe a closed linkage, so each rod of a linkage has a free end and would be
    # mistaken for the end of a limb. The rods are disconnected, starting from the outermost.
    for name in reversed(list(neighbours)):
        if len(neighbours[name]) == 1 and all(map(_LINKAGE.search, groups[name])):
            neighbours[neighbours[name].pop()].remove(name)
    return neighbours


def _lowest_position(links: list[str], poses: dict[str, Array]) -> Array:
    """Return the position of the link with the smallest z."""
    return min((poses[link][:3, 3] for link in links), key=lambda position: position[2])


def _is_named_as_foot(end: str, groups: RigidGroups, neighbours: dict[str, list[str]]) -> bool:
    """Return whether the end of a limb is named as a foot, or is a toe on a link named as a foot."""
    links_before_toe = groups[neighbours[end][0]] if _TOE.search(end) else []
    return any(map(_FOOT.search, groups[end] + links_before_toe))


def _check_two_legs(urdf: Urdf, candidates: dict[str, Array]) -> None:
    """Raise an input error if the candidate feet belong to more than two legs, as on a quadruped.

    `candidates` maps the link of each candidate foot to its position in the root's frame. Two
    candidates are on different legs if they are at a similar height, are horizontally apart, and
    are each moved by at least two joints that do not move the other.
    """

    def joints_moving(link: str) -> set[str]:
        return {joint.name for joint in urdf.path(urdf.root, link) if joint.movable}

    def on_different_legs(one: str, other: str) -> bool:
        joints, other_joints = joints_moving(one), joints_moving(other)
        has_own_joints = min(len(joints - other_joints), len(other_joints - joints)) >= 2
        # The threshold on both distances is 15% of the candidate's distance from the root.
        threshold = 0.15 * np.linalg.norm(candidates[one])
        dx, dy, dz = candidates[one] - candidates[other]
        return bool(has_own_joints and abs(dz) < threshold < np.hypot(dx, dy))

    legs: list[str] = []
    for link in list(candidates)[:20]:  # The limit bounds the time of the pairwise comparison.
        if all(on_different_legs(link, leg) for leg in legs):
            legs.append(link)
    if len(legs) > 2:
        raise InputError(
            f"{urdf.source}: it has {_NUMBER_WORDS.get(len(legs), len(legs))} legs, which end in "
            f"{', '.join(legs)}, and simlab takes two. If only two of those are feet, name them with "
            "--left-foot and --right-foot."
        )
