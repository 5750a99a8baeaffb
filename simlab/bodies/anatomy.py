"""Finding the parts of a humanoid in a raw URDF."""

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
    """left or right, if a name says so, as in l_foot, LeftFoot, LAnkle or leg_r6."""
    for side in SIDES:
        letter = side[0]
        alone = re.search(f"(^|[^a-z]){letter}([^a-z]|$)", name, re.IGNORECASE)
        if side in name.lower() or alone or re.match(f"[{letter}{letter.upper()}][A-Z][a-z]", name):
            return side
    return None


@dataclass(frozen=True)
class Anatomy:
    """`feet` are the links after each leg's last joint, in no particular order.

    `poses` are in the root's frame as the model was drawn; `rigid` groups links that are welded.
    """

    urdf: Urdf
    poses: dict[str, Array]
    rigid: dict[str, list[str]]
    pelvis: str
    feet: list[str]

    def leg(self, foot: str) -> list[Joint]:
        return [joint for joint in self.urdf.path(self.pelvis, foot) if joint.movable]

    @property
    def base(self) -> str:
        """The pelvis, or the outermost link of the robot's own that it is welded to."""
        link, above = self.pelvis, {joint.child: joint for joint in self.urdf.joints.values()}
        while (joint := above.get(link)) and joint.kind == "fixed":
            if _OUTSIDE.search(joint.parent):
                break
            link = joint.parent
        return self.pelvis if joint and joint.movable else link

    def height(self, foot: str, up: Array) -> float:
        """Of the leg's first joint above its last."""
        hip = self.poses[self.leg(foot)[0].child]
        return float(abs((hip - self.poses[foot])[:3, 3] @ up)) or 0.5

    def below(self, foot: str) -> list[Joint]:
        """The moving joints beyond a foot, such as those of its toes."""
        way = self.urdf.path(self.pelvis, foot)
        links, found = set(self.rigid[foot]), []
        for joint in self.urdf.joints.values():
            if joint.parent in links and not any(joint is each for each in way):
                links.add(joint.child)
                found += [joint] * joint.movable
        return found

    def side(self, foot: str) -> str | None:
        names = [*self.rigid[foot], *(joint.name for joint in self.leg(foot))]
        return next(filter(None, map(side_from_name, names)), None)


def identify_anatomy(urdf: Urdf, feet: list[str] | None = None) -> Anatomy:
    """Feet are found by their names or else as the two lowest limbs; the pelvis is between them."""
    poses, head = urdf.drawn_poses({}), {urdf.root: urdf.root}
    groups: dict[str, list[str]] = defaultdict(list, {urdf.root: [urdf.root]})
    for joint in urdf.joints.values():
        head[joint.child] = joint.child if joint.movable else head[joint.parent]
        groups[head[joint.child]].append(joint.child)
    rigid = {link: groups[head[link]] for link in urdf.links}
    found = [head[link] for link in feet] if feet else _find_feet(urdf, head, groups, poses)
    path = urdf.path(*found)
    movable = [joint for joint in path if joint.movable]
    if len(movable) < 2:
        raise InputError(
            f"{urdf.source}: a leg is missing: no two joints part {' from '.join(found)}."
        )
    # The path climbs one leg and descends the other, unless the URDF's root is inside a leg.
    link, passed = found[0], 0
    stations: dict[int, str] = {}
    for joint in path:
        link, passed = joint.parent if joint.child == link else joint.child, passed + joint.movable
        stations.setdefault(passed, link)
    children = {joint.child for joint in path}
    top = next(joint.parent for joint in path if joint.parent not in children)
    sides = [side_from_name(joint.name) or side_from_name(joint.child) for joint in movable]
    climbed = sides.count(sides[0]) if len(set(sides)) == 2 and all(sides) else len(movable) // 2
    pelvis = top if head[top] == head[stations[climbed]] else stations[climbed]
    return Anatomy(urdf, poses, rigid, pelvis, found)


def _find_feet(
    urdf: Urdf, head: dict[str, str], groups: dict[str, list[str]], poses: dict[str, Array]
) -> list[str]:
    neighbours: dict[str, list[str]] = defaultdict(list)
    heights = np.array([pose[2, 3] for pose in poses.values()])
    size = np.ptp(heights)
    for joint in urdf.joints.values():
        foot = head[joint.parent]
        ahead = np.hypot(*(poses[joint.child] - poses[foot])[:2, 3]) > 0.04 * size
        toe = ahead and _TOE.search(joint.child) and any(map(_FOOT.search, groups[foot]))
        if joint.movable and not toe:
            neighbours[joint.child].append(head[joint.parent])
            neighbours[head[joint.parent]].append(joint.child)
    for name in reversed(list(neighbours)):  # from the tips inwards
        # A URDF cannot close a linkage, so its rods dangle from the leg.
        if len(neighbours[name]) == 1 and all(map(_LINKAGE.search, groups[name])):
            neighbours[neighbours[name].pop()].remove(name)
    ends = [name for name, others in neighbours.items() if len(others) == 1]
    ends.sort(key=lambda name: _lowest(groups[name], poses)[2])
    named = [name for name in ends if _is_foot(name, groups, neighbours)]
    named = named or [name for name in ends if _LEG.search(name)]
    low = heights.min() + 0.15 * size
    lowest = [name for name in ends if poses[name][2, 3] <= low and not _NOT_LEG.search(name)]
    feet = named or lowest
    _check_two_legs(urdf, {name: _lowest(groups[name], poses) for name in feet})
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
    return min((poses[link][:3, 3] for link in links), key=lambda place: place[2])


def _is_foot(end: str, groups: dict[str, list[str]], neighbours: dict[str, list[str]]) -> bool:
    """A limb's end is named as a foot, or as the toe of one."""
    before = groups[neighbours[end][0]] if _TOE.search(end) else []
    return any(map(_FOOT.search, groups[end] + before))


def _check_two_legs(urdf: Urdf, ends: dict[str, Array]) -> None:
    """Ends are of different legs if they are level and apart, and each has two joints of its own."""

    def are_apart(one: str, other: str) -> bool:
        own, theirs = ({j.name for j in urdf.path(urdf.root, e) if j.movable} for e in (one, other))
        gap, reach = ends[one] - ends[other], 0.15 * np.linalg.norm(ends[one])
        separate = min(len(own - theirs), len(theirs - own)) >= 2
        return bool(separate and abs(gap[2]) < reach < np.hypot(*gap[:2]))

    legs: list[str] = []
    for end in list(ends)[:20]:
        legs += [end] * all(are_apart(end, each) for each in legs)
    if len(legs) > 2:
        raise InputError(
            f"{urdf.source}: it has {_NUMBERS.get(len(legs), len(legs))} legs, which end in "
            f"{', '.join(legs)}, and simlab takes two. If only two of those are feet, name them with "
            "--left-foot and --right-foot."
        )
