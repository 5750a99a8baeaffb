"""Build a body from any human URDF that uses the Xsens segment names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.description import BodyDescription
from simlab.bodies.geometry import shape_vertices
from simlab.bodies.urdf import Urdf
from simlab.errors import InputError
from simlab.support.config import validate

_LIMBS = ("Shoulder", "UpperArm", "ForeArm", "Hand", "UpperLeg", "LowerLeg", "Foot")
XSENS_SUIT_SEGMENTS = (
    "Pelvis",
    "T8",
    "Head",
    *(side + limb for side in ("Left", "Right") for limb in _LIMBS),
)
# This limit (rad/s) replaces the placeholder of 1 that published models give every joint.
HUMAN_JOINT_SPEED_LIMIT = 15.0
_POSTURE = {"Hip_roty": -0.2, "Knee_roty": 0.4, "Ankle_roty": -0.2}
_MIRRORED_POSTURE = {"Shoulder_rotx": -1.35, "Elbow_rotz": -0.25}


def build_xsens_body(urdf: Urdf, name: str, folder: Path) -> Body:
    """Build a human's body, in which every joint moves except those of the toes.

    As in Ramadoss's thesis, the foot and the toe form one rigid sole.
    """
    if missing := [segment for segment in XSENS_SUIT_SEGMENTS if segment not in urdf.links]:
        listed = missing if len(missing) <= 4 else [*missing[:4], "..."]
        raise InputError(
            f"{urdf.source}: a robot's URDF needs a description, which `simlab robot` writes. As a "
            f"human it lacks the Xsens segments {', '.join(listed)}."
        )
    known = {*urdf.links, *urdf.sensors}
    # Each IMU is at the first of these frames that the URDF has, or else at the segment's origin.
    suit = {}
    for segment in XSENS_SUIT_SEGMENTS:
        candidates = (f"{segment}_imu", f"{segment}_accelerometer", segment)
        suit[segment] = next(frame for frame in candidates if frame in known)
    movable = {key: joint for key, joint in urdf.joints.items() if joint.movable}
    # The standing posture has slightly bent knees and hanging arms, as far as the limits allow.
    posture = {}
    for side, sign in (("Left", 1), ("Right", -1)):
        wanted = _POSTURE | {key: sign * value for key, value in _MIRRORED_POSTURE.items()}
        for key, value in wanted.items():
            if joint := movable.get(f"j{side}{key}"):
                posture[joint.name] = min(max(value, joint.lower), joint.upper)
    table = {
        "name": name,
        "kind": "human",
        "urdf": urdf.source,
        "base": "Pelvis",
        "joints": [key for key, joint in movable.items() if "Toe" not in joint.child],
        "imu": {"frame": suit["Pelvis"]},
        "feet": {side.lower(): _describe_sole(urdf, side, folder) for side in ("Left", "Right")},
        "hands": {side.lower(): _describe_hand(urdf, side) for side in ("Left", "Right")},
        "suit": suit,
        "posture": posture,
    }
    with_speed_limits = {
        key: replace(joint, speed=HUMAN_JOINT_SPEED_LIMIT)
        for key, joint in movable.items()
        if joint.speed <= 1
    }
    model = replace(urdf, joints=urdf.joints | with_speed_limits)
    return Body(validate(BodyDescription, table, urdf.source), model, urdf.source, folder)


def _describe_hand(urdf: Urdf, side: str) -> dict[str, object]:
    """Return the description of a hand frame, which is at the hand's centre of mass."""
    return {"frame": f"{side}Hand", "xyz": tuple(urdf.links[f"{side}Hand"].centre.tolist())}


def _describe_sole(urdf: Urdf, side: str, folder: Path) -> dict[str, object]:
    """Return the description of a sole, measured on the shapes of the foot and the toe."""
    poses, foot = urdf.poses({}), f"{side}Foot"
    vertices = [np.empty((0, 3))]
    for link in (urdf.links[name] for name in (foot, f"{side}Toe") if name in urdf.links):
        pose = np.linalg.inv(poses[foot]) @ poses[link.name]
        vertices += [
            shape_vertices(shape, folder) @ pose[:3, :3].T + pose[:3, 3]
            for shape in link.collisions or link.visuals
        ]
    if not len(points := np.vstack(vertices)):
        raise InputError(f"{urdf.source}: link '{foot}' has no shape to take the sole from.")
    (heel, right, bottom), (toe, left, _) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    extent = {"x": (heel, toe), "y": (right, left)}
    if f"{side}Sole" in urdf.links:
        return {"frame": f"{side}Sole", **extent}
    return {"frame": foot, "xyz": (0, 0, bottom), **extent}
