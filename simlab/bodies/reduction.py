"""Reduce a URDF to the joints that matter for estimation, with the base as its root.

Humanoid models often have hundreds of links, many of them massless, which PyBullet cannot simulate.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simlab.bodies.contact_shapes import reduce_contact_shapes
from simlab.bodies.description import BodyDescription, FrameSpec
from simlab.bodies.hands import reduce_hands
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

    The links between the moving joints are merged. A joint whose parent and child swap roles,
    because the root has changed, keeps the sign of its position.

    Args:
        urdf: The complete model.
        base: The link or sensor that becomes the root.
        moving: The names of the joints that remain.
        locked: The positions at which the other joints are fixed. The default is zero.
        frames: The frames that become massless links, each with its link and its pose on that link.
    """
    poses = urdf.poses({name: value for name, value in locked.items() if name not in moving})
    joints_at: dict[str, list[Joint]] = defaultdict(list)
    for joint in urdf.joints.values():
        joints_at[joint.parent].append(joint)
        joints_at[joint.child].append(joint)

    base_link, on_base_link = urdf.frame(base, urdf.source)
    # `origins` holds the pose of each merged link in the old root's frame, and `merged_into` names
    # the merged link to which each old link belongs.
    origins = {base: poses[base_link] @ on_base_link}
    merged_into: dict[str, str] = {}
    joints: dict[str, Joint] = {}
    bones: dict[str, list[Array]] = defaultdict(list)
    pending: list[tuple[str, str, Joint | None, Array]] = [(base_link, base, None, origins[base])]
    # This is a depth-first search from the base, which may cross a joint in either direction. Each
    # entry holds a link, the merged link from which it is reached, the joint that is crossed to
    # reach it, and the pose of the last movable joint on the way.
    while pending:
        link, owner, crossed, last_joint_pose = pending.pop()
        if crossed is not None and crossed.movable:
            # A bone is a line between two successive movable joints, and is only used for drawing.
            ends = se3.inverse(origins[owner]) @ np.array([last_joint_pose, poses[crossed.child]])
            bones[owner].append(ends[:, :3, 3])
            last_joint_pose = poses[crossed.child]
        if crossed is not None and crossed.name in moving:
            # If the joint is reversed, the link that it moves needs a new frame at the joint.
            new_link = link if link == crossed.child else f"{link}_at_{crossed.name}"
            origins[new_link] = poses[crossed.child]
            joints[crossed.name] = replace(
                crossed,
                parent=owner,
                child=new_link,
                origin=se3.inverse(origins[owner]) @ origins[new_link],
                axis=crossed.axis if link == crossed.child else -crossed.axis,
            )
            owner = new_link
        merged_into[link] = owner
        for joint in reversed(joints_at[link]):
            if joint is not crossed:
                next_link = joint.child if joint.parent == link else joint.parent
                pending.append((next_link, owner, joint, last_joint_pose))

    joints = _resolve_mimic_joints(urdf, joints)
    on_owner = {
        link: se3.inverse(origins[owner]) @ poses[link] for link, owner in merged_into.items()
    }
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
        mimics = "" if first == name else first
        joints[name] = replace(
            joint, mimics=mimics, ratio=ratio, offset=offset - ratio * first_offset
        )
    return joints


def enforce_triangle_inequality(moments: Array) -> Array:
    """Raise the two smaller of three sorted principal moments until their sum reaches the largest."""
    moments = np.maximum(moments, 0.0)
    # The small margin keeps the inequality true after the moments are rounded.
    deficit = max((1 + _ROUNDING) * moments[2] - moments[:2].sum(), 0.0)
    return moments + deficit * np.array([0.5, 0.5, 0.0])


def _merge_links(name: str, parts: list[tuple[Link, Array]], source: str) -> Link:
    """Merge rigidly attached links into one. Each part is a link and its pose in the merged link."""
    masses = np.array([link.mass for link, _ in parts])
    centres = np.array([pose[:3, :3] @ link.centre + pose[:3, 3] for link, pose in parts])
    centre = masses @ centres / masses.sum() if masses.any() else np.zeros(3)
    inertia = np.zeros((3, 3))
    for (link, pose), offset in zip(parts, centres - centre, strict=True):
        inertia += pose[:3, :3] @ link.inertia @ pose[:3, :3].T
        # This is the parallel axis theorem.
        inertia += link.mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    inertia = _repair_inertia(inertia, masses.sum(), f"{source}: link '{name}'")
    visuals = [
        replace(shape, pose=pose @ shape.pose) for link, pose in parts for shape in link.visuals
    ]
    return Link(name, float(masses.sum()), centre, inertia, tuple(visuals))


def _repair_inertia(inertia: Array, mass: float, where: str) -> Array:
    """Return an inertia matrix whose principal moments are physically possible.

    The moments of a real body are positive, and the largest does not exceed the sum of the other
    two. A violation of the second rule gets a warning that begins with `where`.
    """
    moments, axes = np.linalg.eigh(inertia)  # The moments are in ascending order.
    if inertia.any() and moments[0] < _MIN_MOMENT:  # This is unphysical, but common in URDFs.
        inertia = axes @ np.diag(np.maximum(moments, 2 * _MIN_MOMENT)) @ axes.T
    largest, sum_of_others = moments[2], moments[:2].sum()
    # The tolerances accept rounding errors, and moments that were already raised to the minimum.
    if largest <= (1 + _ROUNDING) * sum_of_others + 4 * _MIN_MOMENT:
        return inertia
    # A moment that implies a radius of gyration of metres, and far exceeds the other two, is probably
    # a typing error. Otherwise the two smaller moments are assumed to be wrong.
    is_typing_error = largest > max(mass * _MAX_GYRATION_RADIUS_M**2, 10 * sum_of_others)
    warn(
        f"{where}: no body has the moments of inertia "
        f"{', '.join(f'{moment:.3g}' for moment in moments)} kg·m², since the largest exceeds the "
        f"sum of the others. {'It is lowered' if is_typing_error else 'Those are raised'}."
    )
    moments[2] = sum_of_others if is_typing_error else largest
    return np.asarray(axes @ np.diag(enforce_triangle_inequality(moments)) @ axes.T)


def reduce_body_model(
    description: BodyDescription, urdf: Urdf, where: str
) -> tuple[BodyDescription, Urdf]:
    """Validate a description against its URDF, and return the reduced versions of both.

    In the reduced model, only the listed joints and those between the base, the IMUs and the soles
    move. `where` names the description in error messages.
    """
    frames: dict[str, FrameMount] = {}

    def add_frame(role: str, key: str, spec: FrameSpec) -> Any:
        """Add the frame of the IMU or a sole to `frames`, and return its spec without an offset."""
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
    # For each frame, these are the joints between the base and that frame.
    paths = {name: urdf.path(base, link) for name, (link, _) in frames.items()}
    chains = {name: {joint.name for joint in path if joint.movable} for name, path in paths.items()}
    left, right = (chains[feet[side].frame] for side in SIDES)
    for side, leg_joints in zip(SIDES, (left - right, right - left), strict=True):
        if not leg_joints:
            raise InputError(f"{where}: the {side} leg is missing: no joint moves that sole alone.")
    moving = set(description.joints).union(*chains.values())
    if len(moving) > JOINT_LIMIT:
        raise InputError(f"{where}: {len(moving)} moving joints; the limit is {JOINT_LIMIT}.")
    joints_on_paths = {joint.name: joint for path in paths.values() for joint in path}
    for joint in joints_on_paths.values():
        if joint.kind in ("floating", "planar"):
            warn(f"{urdf.source}: the {joint.kind} joint '{joint.name}' is welded.")

    posture = _complete_posture(description.posture, movable, where)
    model = reduce_urdf(urdf, description.base, moving, posture, frames)
    names = tuple(name for name, joint in model.joints.items() if joint.movable)
    changes = {
        "urdf": "body.urdf",
        "joints": names,
        "imu": imu,
        "feet": description.feet.model_copy(update=feet),
        "posture": {name: posture[name] for name in names},
    }
    locate = partial(locate_merged_links, description, urdf, names)
    if description.hands:
        changes["hands"] = reduce_hands(description.hands, urdf, model, locate, where)
    if description.contacts:
        moving_links = [model.root, *(model.joints[name].child for name in names)]
        changes["contacts"] = reduce_contact_shapes(
            description.contacts, urdf, moving_links, locate, where
        )
    return description.model_copy(update=changes), model


def locate_merged_links(
    description: BodyDescription, urdf: Urdf, moving: Collection[str], names: Collection[str]
) -> dict[str, FrameMount]:
    """Return the reduced model's link into which each named link was merged, and its pose there.

    Args:
        description: The description of the complete model, which gives the locked joints' positions.
        urdf: The complete model.
        moving: The names of the joints of the reduced model.
        names: Links of the complete model that the reduced model does not have.
    """
    movable = {joint.name: joint for joint in urdf.joints.values() if joint.movable}
    posture = _complete_posture(description.posture, movable, urdf.source)
    # Only the geometry is needed. Without their masses, the links' inertias are not checked again.
    massless = replace(urdf, links={link: Link(link) for link in urdf.links})
    frames = {name: (name, np.eye(4)) for name in names}
    model = reduce_urdf(massless, description.base, moving, posture, frames)
    mounts = {name: model.joints[f"{name}_mount"] for name in names}
    return {name: (mount.parent, mount.origin) for name, mount in mounts.items()}


def _complete_posture(
    given: dict[str, float], joints: dict[str, Joint], where: str
) -> dict[str, float]:
    """Check the given angles against the joint limits, and return an angle for every joint."""
    for name, value in given.items():
        lower, upper = joints[name].lower, joints[name].upper
        if not lower <= value <= upper:
            limits = f"{lower:.3f} to {upper:.3f} rad"
            raise InputError(f"{where}: posture.{name}: {value} is outside its limits, {limits}.")
    # A joint without a given angle takes its reference position `drawn`, clipped to its limits.
    return {name: min(max(j.drawn, j.lower), j.upper) for name, j in joints.items()} | given
