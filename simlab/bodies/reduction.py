"""Reduce a URDF to the joints that matter for estimation, with the base as its root.

Humanoid models often have hundreds of links, many of them massless, which PyBullet cannot simulate.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from simlab.bodies.description import BodyDescription, FrameSpec
from simlab.bodies.urdf import Joint, Link, Urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.records.motion import SIDES
from simlab.support.arrays import Array
from simlab.support.messages import warn

SOLES = ("left_sole", "right_sole")
JOINT_LIMIT = 200
_MIN_MOMENT = 1e-10
_MAX_GYRATION_RADIUS_M = 1.0
_ROUNDING = 1e-6
FrameMount = tuple[str, Array]  # This is a link and the pose of a frame on it.


def reduce_urdf(
    urdf: Urdf,
    base: str,
    moving: Collection[str],
    locked: dict[str, float],
    frames: dict[str, FrameMount],
) -> Urdf:
    """Return the same body with `base` as its root and only the `moving` joints.

    The other joints are fixed at their position in `locked`, and their links are merged. Each of
    `frames` becomes a massless link. A joint whose parent and child swap roles keeps its sign.
    """
    poses = urdf.poses({name: value for name, value in locked.items() if name not in moving})
    joints_at: dict[str, list[Joint]] = defaultdict(list)
    for joint in urdf.joints.values():
        joints_at[joint.parent].append(joint)
        joints_at[joint.child].append(joint)

    base_link, on_base_link = urdf.frame(base, urdf.source)
    origins = {base: poses[base_link] @ on_base_link}  # These are for the merged links.
    merged_into: dict[str, str] = {}
    joints: dict[str, Joint] = {}
    bones: dict[str, list[Array]] = defaultdict(list)
    pending: list[tuple[str, str, Joint | None, Array]] = [(base_link, base, None, origins[base])]
    # Each entry has a link, the merged link before it, the joint crossed, and the last pivot.
    while pending:
        link, owner, entry, pivot = pending.pop()
        if entry is not None and entry.movable:
            ends = se3.inverse(origins[owner]) @ np.array([pivot, poses[entry.child]])
            bones[owner].append(ends[:, :3, 3])
            pivot = poses[entry.child]
        if entry is not None and entry.name in moving:
            # If the joint is reversed, the link that it moves needs a new frame at the joint.
            moved = link if link == entry.child else f"{link}_at_{entry.name}"
            origins[moved] = poses[entry.child]
            joints[entry.name] = replace(
                entry,
                parent=owner,
                child=moved,
                origin=se3.inverse(origins[owner]) @ origins[moved],
                axis=entry.axis if link == entry.child else -entry.axis,
            )
            owner = moved
        merged_into[link] = owner
        for joint in reversed(joints_at[link]):
            if joint is not entry:
                beyond = joint.child if joint.parent == link else joint.parent
                pending.append((beyond, owner, joint, pivot))

    joints = _resolve_mimic_joints(urdf, joints)
    on_owner = {link: se3.inverse(origins[to]) @ poses[link] for link, to in merged_into.items()}
    parts: dict[str, list[tuple[Link, Array]]] = defaultdict(list)
    for link, owner in merged_into.items():
        parts[owner].append((urdf.links[link], on_owner[link]))
    links = {
        owner: replace(_merge_links(owner, parts[owner], urdf.source), bones=tuple(bones[owner]))
        for owner in origins
    }
    for name, (link, pose) in frames.items():
        if name not in links:
            links[name] = Link(name)
            mount = Joint(f"{name}_mount", "fixed", merged_into[link], name, on_owner[link] @ pose)
            joints[mount.name] = mount
    return Urdf(urdf.source, base, links, joints)


def _resolve_mimic_joints(urdf: Urdf, moving: dict[str, Joint]) -> dict[str, Joint]:
    """Make all moving joints that are coupled to each other mimic the first one among them."""
    first_by_leader: dict[str, tuple[str, float, float]] = {}
    joints = {}
    for name, joint in moving.items():
        leader, ratio, offset, seen = urdf.joints[name], 1.0, 0.0, {name}
        # Follow the chain to the joint that mimics no other, so that q = ratio × q_leader + offset.
        while leader.mimics:
            if leader.mimics in seen or leader.mimics not in urdf.joints or not leader.ratio:
                raise InputError(
                    f"{urdf.source}: joint '{leader.name}': its <mimic> must name another joint, which "
                    "does not follow it in turn, and have a multiplier other than 0."
                )
            seen.add(leader.mimics)
            ratio, offset = ratio * leader.ratio, offset + ratio * leader.offset
            leader = urdf.joints[leader.mimics]
        # That leader may be locked, so q is expressed through the first moving joint that has the
        # same leader, by eliminating q_leader from their two equations.
        first, first_ratio, first_offset = first_by_leader.setdefault(
            leader.name, (name, ratio, offset)
        )
        ratio = ratio / first_ratio
        follows = "" if first == name else first
        joints[name] = replace(
            joint, mimics=follows, ratio=ratio, offset=offset - ratio * first_offset
        )
    return joints


def enforce_triangle_inequality(moments: Array) -> Array:
    """Raise the two smaller of three sorted principal moments until their sum reaches the largest."""
    kept = np.maximum(moments, 0.0)
    lack = max((1 + _ROUNDING) * kept[2] - kept[:2].sum(), 0.0)
    return kept + lack * np.array([0.5, 0.5, 0.0])


def _merge_links(name: str, parts: list[tuple[Link, Array]], source: str) -> Link:
    """Merge rigidly attached links, each with its pose, into one with a physically valid inertia."""
    masses = np.array([link.mass for link, _ in parts])
    centres = np.array([pose[:3, :3] @ link.centre + pose[:3, 3] for link, pose in parts])
    centre = masses @ centres / masses.sum() if masses.any() else np.zeros(3)
    inertia = np.zeros((3, 3))
    for (link, pose), offset in zip(parts, centres - centre, strict=True):
        inertia += pose[:3, :3] @ link.inertia @ pose[:3, :3].T
        # This is the parallel axis theorem.
        inertia += link.mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    moments, axes = np.linalg.eigh(inertia)
    if inertia.any() and moments[0] < _MIN_MOMENT:  # This is unphysical, but common in URDFs.
        inertia = axes @ np.diag(np.maximum(moments, 2 * _MIN_MOMENT)) @ axes.T
    if moments[2] > (1 + _ROUNDING) * moments[:2].sum() + 4 * _MIN_MOMENT:
        # A moment that implies a radius of gyration of metres is probably a typing error.
        implausible = moments[2] > max(
            masses.sum() * _MAX_GYRATION_RADIUS_M**2, 10 * moments[:2].sum()
        )
        warn(
            f"{source}: link '{name}': no body has the moments of inertia "
            f"{', '.join(f'{each:.3g}' for each in moments)} kg·m², since the largest exceeds the "
            f"sum of the others. {'It is lowered' if implausible else 'Those are raised'}."
        )
        moments[2] = moments[:2].sum() if implausible else moments[2]
        inertia = axes @ np.diag(enforce_triangle_inequality(moments)) @ axes.T
    visuals = [
        replace(each, pose=pose @ each.pose) for link, pose in parts for each in link.visuals
    ]
    return Link(name, float(masses.sum()), centre, inertia, tuple(visuals))


def reduce_body_model(
    description: BodyDescription, urdf: Urdf, where: str
) -> tuple[BodyDescription, Urdf]:
    """Validate a description against its URDF, and return the reduced versions of both."""
    frames: dict[str, FrameMount] = {}

    def add_frame(role: str, key: str, spec: FrameSpec) -> Any:
        link, pose = urdf.frame(spec.frame, f"{where}: {key}.frame")
        name = f"simlab_{role}" if spec.has_offset else spec.frame
        frames[name] = (link, pose @ se3.element(angles.from_rpy(spec.rpy), spec.xyz))
        return spec.model_copy(update={"frame": name, "xyz": (0.0,) * 3, "rpy": (0.0,) * 3})

    base, _ = urdf.frame(description.base, f"{where}: base")
    imu = add_frame("imu", "imu", description.imu)
    feet = {
        side: add_frame(role, f"feet.{side}", getattr(description.feet, side))
        for side, role in zip(SIDES, SOLES, strict=True)
    }
    for name in description.suit.values():
        frames.setdefault(name, urdf.frame(name, f"{where}: suit"))
    movable = {name: joint for name, joint in urdf.joints.items() if joint.movable}
    for name in (*description.joints, *description.posture):
        if name not in movable:
            raise unknown_name("joint", name, movable, where)
    chains = {
        name: {joint.name for joint in urdf.path(base, link) if joint.movable}
        for name, (link, _) in frames.items()
    }
    left, right = (chains[feet[side].frame] for side in SIDES)
    for side, leg_joints in zip(SIDES, (left - right, right - left), strict=True):
        if not leg_joints:
            raise InputError(f"{where}: the {side} leg is missing: no joint moves that sole alone.")
    moving = set(description.joints).union(*chains.values())
    if len(moving) > JOINT_LIMIT:
        raise InputError(f"{where}: {len(moving)} moving joints; the limit is {JOINT_LIMIT}.")

    between = {joint.name: joint for link, _ in frames.values() for joint in urdf.path(base, link)}
    for joint in between.values():
        if joint.kind in ("floating", "planar"):
            warn(f"{urdf.source}: the {joint.kind} joint '{joint.name}' is welded.")

    # A joint without a given angle takes its reference position, clipped to its limits.
    posture = {name: min(max(j.drawn, j.lower), j.upper) for name, j in movable.items()}
    for name, value in description.posture.items():
        if not movable[name].lower <= value <= movable[name].upper:
            limits = f"{movable[name].lower:.3f} to {movable[name].upper:.3f}"
            raise InputError(
                f"{where}: posture.{name}: {value} is outside its limits, {limits} rad."
            )
        posture[name] = value
    model = reduce_urdf(urdf, description.base, moving, posture, frames)
    names = tuple(name for name, joint in model.joints.items() if joint.movable)
    changes = {
        "urdf": "body.urdf",
        "joints": names,
        "imu": imu,
        "feet": description.feet.model_copy(update=feet),
        "posture": {name: posture[name] for name in names},
    }
    return description.model_copy(update=changes), model
