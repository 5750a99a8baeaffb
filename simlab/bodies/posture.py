"""Find a standing posture for a URDF, with bent knees and level soles under the pelvis.

The reference configuration is the one in which the model file depicts the body. A joint's position
in that configuration is its attribute `drawn`.
"""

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
    """Return the standing angles of those joints of one leg that leave their reference position.

    The knee is bent first. If the sole is not level then, an optimisation adjusts all the leg's
    joints. The columns of `axes` point forward, left and up, and `sole` is the sole's 4×4 pose. Both
    are in the root's frame in the reference configuration.
    """
    bent, leg = _bend_knee(anatomy, foot, axes), anatomy.leg(foot)
    sole_in_foot, pelvis = se3.inverse(anatomy.poses[foot]) @ sole, anatomy.poses[anatomy.pelvis]
    lower, upper = np.array([(joint.lower, joint.upper) for joint in leg]).T
    start = np.clip([bent.get(joint.name, joint.drawn) for joint in leg], lower, upper)
    knee_names = [joint.name for joint, _ in find_pitch_joints(anatomy, foot, axes[:, 1])[1:2]]
    posture_weights = np.array([1.0 if joint.name in knee_names else 0.01 for joint in leg])
    tilt_weight, leg_height = 1e3, anatomy.leg_height(foot, axes[:, 2])

    # The residuals keep the sole level (with by far the largest weight), the foot horizontally
    # where it was, and the joints near their start, the knee most of all.
    def residuals(values: Array) -> Array:
        poses = anatomy.urdf.reference_poses({j.name: v for j, v in zip(leg, values, strict=True)})
        # The pelvis is held at its reference pose, even if the URDF's root is inside this leg.
        foot_pose = pelvis @ se3.inverse(poses[anatomy.pelvis]) @ poses[foot]
        tilt = so3.log(axes.T @ (foot_pose @ sole_in_foot)[:3, :3])
        foot_shift = (foot_pose - anatomy.poses[foot])[:3, 3] @ axes[:, :2] / leg_height
        return np.concatenate([tilt_weight * tilt, foot_shift, posture_weights * (values - start)])

    initial_tilt = residuals(start)[:3] / tilt_weight
    if np.abs(initial_tilt).max() < 1e-4:  # Most soles are already level to within 0.1 mrad.
        return bent
    # The bounds are widened slightly, because the solver needs each lower one below its upper one.
    solution = least_squares(residuals, start, bounds=(lower - 1e-9, upper + 1e-9), max_nfev=60).x
    within_limits = np.clip(solution.round(6), lower + 1e-9, upper - 1e-9)
    return {j.name: q for j, q in zip(leg, within_limits, strict=True) if abs(q - j.drawn) > 1e-6}


def find_pitch_joints(anatomy: Anatomy, foot: str, left: Array) -> list[tuple[Joint, float]]:
    """Return the pitch joints of hip, knee and ankle, or an empty list if there are not three.

    Each comes with the sign with which it rotates the leg below it about the axis `left`.
    """
    pitch_joints, link = [], anatomy.pelvis
    for joint in anatomy.urdf.path(anatomy.pelvis, foot):
        # A joint that the path crosses from child to parent turns the leg the opposite way.
        direction, link = (1, joint.child) if joint.parent == link else (-1, joint.parent)
        # A pitch joint's axis is within about 37° of `left` or of its opposite.
        alignment = anatomy.poses[joint.child][:3, :3] @ joint.axis @ left
        if joint.movable and joint.kind != "prismatic" and abs(alignment) > 0.8:
            pitch_joints.append((joint, direction * np.sign(alignment)))
    # The hip is the first pitch joint, and the knee and the ankle are the last two.
    return [pitch_joints[0], pitch_joints[-2], pitch_joints[-1]] if len(pitch_joints) > 2 else []


def _bend_knee(anatomy: Anatomy, foot: str, axes: Array) -> dict[str, float]:
    """Return hip, knee and ankle angles that bend the knee and keep the foot's orientation.

    The result is empty if the leg lacks these joints, or if no bend is within their limits.
    """
    joints = find_pitch_joints(anatomy, foot, axes[:, 1])
    # The usual bend is tried first, then smaller ones, then the reverse bend of a bird-like leg, and
    # then larger ones. The hip and the ankle each turn back by half of the knee's bend.
    for bend in _KNEE_BEND_RAD * np.array([1, 0.75, 0.5, -1, -0.75, -0.5, 1.5, 2]):
        fractions = zip(joints, (-0.5, 1.0, -0.5), strict=False)
        posture = {j.name: j.drawn + bend * fraction * sign for (j, sign), fraction in fractions}
        if all(joint.lower <= posture[joint.name] <= joint.upper for joint, _ in joints):
            return posture
    return {}
