"""Find the pelvis, the legs and the feet in the URDF of a humanoid."""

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
_OUTSIDE = re.compile("world|map|odom|ground|footprint", re.IGNORECASE)
_NUMBERS = {3: "three", 4: "four", 6: "six", 8: "eight"}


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
        rigid: For each link, all links that are rigidly attached to it.
        pelvis: The link at which the legs meet.
        feet: The links after the last joint of each leg, in no particular order.
    """

    urdf: Urdf
    poses: dict[str, Array]
    rigid: dict[str, list[str]]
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
        while (joint := parent_joint.get(link)) and joint.kind == "fixed":
            if _OUTSIDE.search(joint.parent):
                break
            link = joint.parent
        # If the climb ended at a movable joint, the root is elsewhere in the body, and the pelvis
        # is used.
        return self.pelvis if joint and joint.movable else link

    def height(self, foot: str, up: Array) -> float:
        """Return the distance along `up` between a leg's first and last joint (m).

        If that distance is zero, 0.5 m is returned instead.
        """
        hip = self.poses[self.leg(foot)[0].child]
        return float(abs((hip - self.poses[foot])[:3, 3] @ up)) or 0.5

    def below(self, foot: str) -> list[Joint]:
        """Return the movable joints beyond a foot, such as those of its toes."""
        leg_path = self.urdf.path(self.pelvis, foot)
        reached_links, movable_joints = set(self.rigid[foot]), []
        # The joints are ordered from the root outwards, so one pass reaches every descendant. The
        # leg's own joints are skipped, because they point away from the foot if the URDF's root is
        # in that foot. They are compared with `is`, since `==` fails on the arrays in a `Joint`.
        for joint in self.urdf.joints.values():
            if joint.parent in reached_links and not any(
                joint is leg_joint for leg_joint in leg_path
            ):
                reached_links.add(joint.child)
                if joint.movable:
                    movable_joints.append(joint)
        return movable_joints

    def side(self, foot: str) -> str | None:
        """Return `left` or `right` if the name of a leg's link or joint says so, or else None."""
        names = [*self.rigid[foot], *(joint.name for joint in self.leg(foot))]
        return next(filter(None, map(side_from_name, names)), None)


def identify_anatomy(urdf: Urdf, feet: list[str] | None = None) -> Anatomy:
    """Find the feet, unless they are given, and the pelvis between them."""
    poses = urdf.drawn_poses({})
    # Links that only fixed joints connect form a rigid group. `head` maps each link to the first
    # link of its group, and `groups` maps that link to all members.
    head = {urdf.root: urdf.root}
    groups: dict[str, list[str]] = defaultdict(list, {urdf.root: [urdf.root]})
    for joint in urdf.joints.values():
        head[joint.child] = joint.child if joint.movable else head[joint.parent]
        groups[head[joint.child]].append(joint.child)
    rigid = {link: groups[head[link]] for link in urdf.links}
    foot_links = [head[link] for link in feet] if feet else _find_feet(urdf, head, groups, poses)
    path = urdf.path(*foot_links)
    movable = [joint for joint in path if joint.movable]
    if len(movable) < 2:
        raise InputError(
            f"{urdf.source}: a leg is missing: no two joints part {' from '.join(foot_links)}."
        )
    # The path climbs one leg and descends the other, unless the URDF's root is inside a leg.
    link, joints_passed = foot_links[0], 0
    link_after: dict[int, str] = {}  # This is the first link after each number of movable joints.
    for joint in path:
        link = joint.parent if joint.child == link else joint.child
        joints_passed += joint.movable
        link_after.setdefault(joints_passed, link)
    children = {joint.child for joint in path}
    # `top` is the link of the path that is nearest to the root.
    top = next(joint.parent for joint in path if joint.parent not in children)
    sides = [side_from_name(joint.name) or side_from_name(joint.child) for joint in movable]
    # The joints' names tell where one leg ends if all of them give a side. Otherwise the legs are
    # assumed to have equally many joints.
    first_leg_joints = (
        sides.count(sides[0]) if len(set(sides)) == 2 and all(sides) else len(movable) // 2
    )
    pelvis = (
        top if head[top] == head[link_after[first_leg_joints]] else link_after[first_leg_joints]
    )
    return Anatomy(urdf, poses, rigid, pelvis, foot_links)


def _find_feet(
    urdf: Urdf, head: dict[str, str], groups: dict[str, list[str]], poses: dict[str, Array]
) -> list[str]:
    """Return the two feet, found by their names or else as the lowest ends of limbs.

    `head` maps each link to the first link of its rigid group, and `groups` maps that to all members.
    """
    # This is the graph of the rigid groups, without the toe joints. Its leaves are the ends of
    # limbs.
    neighbours: dict[str, list[str]] = defaultdict(list)
    heights = np.array([pose[2, 3] for pose in poses.values()])
    size = np.ptp(heights)
    for joint in urdf.joints.values():
        foot = head[joint.parent]
        # A toe is named as one, hangs on a foot, and is horizontally over 4% of the model's height
        # away.
        ahead = np.hypot(*(poses[joint.child] - poses[foot])[:2, 3]) > 0.04 * size
        toe = ahead and _TOE.search(joint.child) and any(map(_FOOT.search, groups[foot]))
        if joint.movable and not toe:
            neighbours[joint.child].append(head[joint.parent])
            neighbours[head[joint.parent]].append(joint.child)
    for name in reversed(list(neighbours)):  # This goes from the tips inwards.
        # A URDF cannot close a linkage, so its rods dangle from the leg.
        if len(neighbours[name]) == 1 and all(map(_LINKAGE.search, groups[name])):
            neighbours[neighbours[name].pop()].remove(name)
    ends = [name for name, others in neighbours.items() if len(others) == 1]
    ends.sort(key=lambda name: _lowest(groups[name], poses)[2])
    # Ends that are named as feet are preferred, then those named as legs, and then any in the
    # lowest 15% of the model's height that are not named as another limb.
    named = [name for name in ends if _is_foot(name, groups, neighbours)]
    named = named or [name for name in ends if _LEG.search(name)]
    low = heights.min() + 0.15 * size
    lowest = [name for name in ends if poses[name][2, 3] <= low and not _NOT_LEG.search(name)]
    feet = named or lowest
    _check_two_legs(urdf, {name: _lowest(groups[name], poses) for name in feet})
    # The second foot is the lowest other candidate that is not named for the same side as the
    # first.
    other = next(
        (
            name
            for name in feet[1:]
            if not side_from_name(name) or side_from_name(name) != side_from_name(feet[0])
        ),
        None,
    )
    if other is None:
        seen = f"found only the one that ends in '{feet[0]}'" if feet else "found none"
        lacking = {"left": "the right", "right": "the left"}.get(
            (feet and side_from_name(feet[0])) or "", "a"
        )
        raise InputError(
            f"{urdf.source}: {lacking} leg is missing: a humanoid has two, and simlab {seen}. "
            "If both are there, name their last links with --left-foot and --right-foot."
        )
    return [feet[0], other]


def _lowest(links: list[str], poses: dict[str, Array]) -> Array:
    """Return the position of the lowest of some links."""
    return min((poses[link][:3, 3] for link in links), key=lambda place: place[2])


def _is_foot(end: str, groups: dict[str, list[str]], neighbours: dict[str, list[str]]) -> bool:
    """Return whether the end of a limb is named as a foot, or is the toe of a link that is."""
    before = groups[neighbours[end][0]] if _TOE.search(end) else []
    return any(map(_FOOT.search, groups[end] + before))


def _check_two_legs(urdf: Urdf, ends: dict[str, Array]) -> None:
    """Raise an input error if the candidate feet belong to more than two legs.

    Two ends belong to different legs if they are at a similar height, are horizontally apart, and each
    has at least two joints of its own.
    """

    def are_apart(one: str, other: str) -> bool:
        joints_of_one, joints_of_other = (
            {j.name for j in urdf.path(urdf.root, e) if j.movable} for e in (one, other)
        )
        # The threshold on both distances is 15% of the end's distance from the root.
        gap, threshold = ends[one] - ends[other], 0.15 * np.linalg.norm(ends[one])
        separate = (
            min(len(joints_of_one - joints_of_other), len(joints_of_other - joints_of_one)) >= 2
        )
        return bool(separate and abs(gap[2]) < threshold < np.hypot(*gap[:2]))

    legs: list[str] = []
    for end in list(ends)[:20]:
        if all(are_apart(end, leg) for leg in legs):
            legs.append(end)
    if len(legs) > 2:
        raise InputError(
            f"{urdf.source}: it has {_NUMBERS.get(len(legs), len(legs))} legs, which end in "
            f"{', '.join(legs)}, and simlab takes two. If only two of those are feet, name them with "
            "--left-foot and --right-foot."
        )
