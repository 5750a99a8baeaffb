"""Find a standing posture for a URDF, with bent knees and level soles under the pelvis."""

import numpy as np
from scipy.optimize import least_squares

from simlab.bodies.anatomy import Anatomy
from simlab.bodies.urdf import Joint
from simlab.lie import se3, so3
from simlab.support.arrays import Array

_KNEE_BEND_RAD = 0.8


def solve_standing_leg_posture(
    anatomy: Anatomy, foot: str, axes: Array, sole: Array
) -> dict[str, float]:
    """Return the angles of those joints of one leg that differ from the reference configuration.

    The columns of `axes` point forward, left and up, and `sole` is the sole's pose. Both are in the
    root's frame in the reference configuration.
    """
    bent, leg = _bent_knee(anatomy, foot, axes), anatomy.leg(foot)
    on_foot, pelvis = se3.inverse(anatomy.poses[foot]) @ sole, anatomy.poses[anatomy.pelvis]
    lower, upper = np.array([(joint.lower, joint.upper) for joint in leg]).T
    start = np.clip([bent.get(joint.name, joint.drawn) for joint in leg], lower, upper)
    knees = [joint.name for joint, _ in find_pitch_joints(anatomy, foot, axes[:, 1])[1:2]]
    weights = np.array([1.0 if joint.name in knees else 0.01 for joint in leg])

    # The residuals keep the sole level (with by far the largest weight), the foot horizontally
    # where it was, and the joints near their start, the knee most of all.
    def residuals(values: Array) -> Array:
        poses = anatomy.urdf.drawn_poses({j.name: v for j, v in zip(leg, values, strict=True)})
        foot_pose = pelvis @ se3.inverse(poses[anatomy.pelvis]) @ poses[foot]
        horizontal_offset = (
            (foot_pose - anatomy.poses[foot])[:3, 3]
            @ axes[:, :2]
            / anatomy.height(foot, axes[:, 2])
        )
        return np.concatenate(
            [
                1e3 * so3.log(axes.T @ (foot_pose @ on_foot)[:3, :3]),
                horizontal_offset,
                weights * (values - start),
            ]
        )

    if np.abs(residuals(start)[:3]).max() < 0.1:  # Most soles are already level to within 0.1 mrad.
        return bent
    # The bounds are widened slightly, because the solver needs each lower one below its upper one.
    solution = least_squares(residuals, start, bounds=(lower - 1e-9, upper + 1e-9), max_nfev=60).x
    inside = np.clip(solution.round(6), lower + 1e-9, upper - 1e-9)
    return {j.name: q for j, q in zip(leg, inside, strict=True) if abs(q - j.drawn) > 1e-6}


def find_pitch_joints(anatomy: Anatomy, foot: str, left: Array) -> list[tuple[Joint, float]]:
    """Return the pitch joints of hip, knee and ankle, or an empty list if there are not three.

    Each comes with the sign with which it rotates the leg below it about the axis `left`.
    """
    pitch_joints, link = [], anatomy.pelvis
    for joint in anatomy.urdf.path(anatomy.pelvis, foot):
        # A joint that the path crosses from child to parent turns the leg the opposite way.
        outward, link = (1, joint.child) if joint.parent == link else (-1, joint.parent)
        alignment = anatomy.poses[joint.child][:3, :3] @ joint.axis @ left
        if joint.movable and joint.kind != "prismatic" and abs(alignment) > 0.8:
            pitch_joints.append((joint, outward * np.sign(alignment)))
    # The hip is the first pitch joint, and the knee and the ankle are the last two.
    return [pitch_joints[0], pitch_joints[-2], pitch_joints[-1]] if len(pitch_joints) > 2 else []


def _bent_knee(anatomy: Anatomy, foot: str, axes: Array) -> dict[str, float]:
    """Return pitch angles within the joint limits that bend the knee and keep the foot level."""
    joints = find_pitch_joints(anatomy, foot, axes[:, 1])
    # The first bend that fits the limits is used. Hip and ankle each turn back by half of it.
    for bend in _KNEE_BEND_RAD * np.array([1, 0.75, 0.5, -1, -0.75, -0.5, 1.5, 2]):
        shares = zip(joints, (-0.5, 1.0, -0.5), strict=False)
        posture = {j.name: j.drawn + bend * share * sign for (j, sign), share in shares}
        if all(joint.lower <= posture[joint.name] <= joint.upper for joint, _ in joints):
            return posture
    return {}
