"""A standing posture for a raw URDF: knees bent, and soles level and straight under the pelvis."""

import numpy as np
from scipy.optimize import least_squares

from simlab.bodies.anatomy import Anatomy
from simlab.bodies.urdf import Joint
from simlab.lie import se3, so3
from simlab.support.arrays import Array

_KNEE_BEND = 0.8  # rad


def solve_standing_leg_posture(
    anatomy: Anatomy, foot: str, axes: Array, sole: Array
) -> dict[str, float]:
    """`axes` are forward, left and up, and `sole` is its pose, both as the model was drawn."""
    bent, leg = _bent_knee(anatomy, foot, axes), anatomy.leg(foot)
    on_foot, pelvis = se3.inverse(anatomy.poses[foot]) @ sole, anatomy.poses[anatomy.pelvis]
    lower, upper = np.array([(joint.lower, joint.upper) for joint in leg]).T
    start = np.clip([bent.get(joint.name, joint.drawn) for joint in leg], lower, upper)
    knees = [joint.name for joint, _ in find_pitch_joints(anatomy, foot, axes[:, 1])[1:2]]
    pulls = np.array([1.0 if joint.name in knees else 0.01 for joint in leg])

    def misses(values: Array) -> Array:
        poses = anatomy.urdf.drawn_poses({j.name: v for j, v in zip(leg, values, strict=True)})
        now = pelvis @ se3.inverse(poses[anatomy.pelvis]) @ poses[foot]
        aside = (now - anatomy.poses[foot])[:3, 3] @ axes[:, :2] / anatomy.height(foot, axes[:, 2])
        return np.concatenate(
            [1e3 * so3.log(axes.T @ (now @ on_foot)[:3, :3]), aside, pulls * (values - start)]
        )

    if np.abs(misses(start)[:3]).max() < 0.1:  # level to 0.1 mrad, as most legs are
        return bent
    found = least_squares(misses, start, bounds=(lower - 1e-9, upper + 1e-9), max_nfev=60).x
    inside = np.clip(found.round(6), lower + 1e-9, upper - 1e-9)
    return {j.name: q for j, q in zip(leg, inside, strict=True) if abs(q - j.drawn) > 1e-6}


def find_pitch_joints(anatomy: Anatomy, foot: str, left: Array) -> list[tuple[Joint, float]]:
    """Hip, knee and ankle, each with the sign in which it turns the leg below it about `left`."""
    found, link = [], anatomy.pelvis
    for joint in anatomy.urdf.path(anatomy.pelvis, foot):
        outward, link = (1, joint.child) if joint.parent == link else (-1, joint.parent)
        alignment = anatomy.poses[joint.child][:3, :3] @ joint.axis @ left
        if joint.movable and joint.kind != "prismatic" and abs(alignment) > 0.8:
            found.append((joint, outward * np.sign(alignment)))
    return [found[0], found[-2], found[-1]] if len(found) > 2 else []


def _bent_knee(anatomy: Anatomy, foot: str, axes: Array) -> dict[str, float]:
    joints = find_pitch_joints(anatomy, foot, axes[:, 1])
    for bend in _KNEE_BEND * np.array([1, 0.75, 0.5, -1, -0.75, -0.5, 1.5, 2]):
        shares = zip(joints, (-0.5, 1.0, -0.5), strict=False)
        posture = {j.name: j.drawn + bend * share * sign for (j, sign), share in shares}
        if all(joint.lower <= posture[joint.name] <= joint.upper for joint, _ in joints):
            return posture
    return {}
