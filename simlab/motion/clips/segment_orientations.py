"""The orientations of the human model's segments, which are estimated from a skeleton's joints.

A skeleton's axes and rest pose are arbitrary, so neither is used. Instead, each segment's constant
rotation in its joint's frame is calibrated from the motion: from where the bones point and from the
axes about which the limbs bend.
"""

import numpy as np

from simlab.lie import so3
from simlab.motion.clips.capture import Capture
from simlab.motion.clips.joint_names import ARM, LEG, TRUNK_LIMBS
from simlab.motion.playback.draft import SEGMENT_SIDES
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rotate_inverse, transposed

_Y, _Z = np.eye(3)[1:]
# The weight of the trunk's axis in a limb's hinge axis, relative to the sine of the limb's bend. It
# decides the hinge of a limb that stays straight.
_STRAIGHT_LIMB_WEIGHT = 0.05

# An axis in a segment's frame, and the directions in which it points in the world over time.
ObservedAxis = tuple[Array, Array]


def estimate_segment_orientations(capture: Capture) -> dict[str, Array]:
    """Return each segment's world orientations, which are all the identity in a T-pose facing +x."""
    position, joint = capture.position, capture.rotation
    segments = _trunk_orientations(capture)
    chest = segments.get("T8", segments["Pelvis"])
    if "Head" in position:
        segments["Head"] = _align_with_parent(joint["Head"], chest)
    for side, sign in zip(SEGMENT_SIDES, (1, -1), strict=True):
        # For each limb: the axis along it, its hinge axis, and the hinge's direction in the world when
        # the limb hangs straight.
        limbs = (
            (LEG, -_Z, _Y, segments["Pelvis"] @ _Y),
            (ARM, sign * _Y, -sign * _Z, chest @ -_Y),
        )
        for names, long_axis, hinge_axis, hanging_hinge in limbs:
            upper, lower, end = (side + name for name in names)
            if upper in position:
                upper_bone = _normalise(position[lower] - position[upper])
                lower_bone = _normalise(position[end] - position[lower])
                # A knee or an elbow bends about the normal of the plane of its two bones.
                hinge = np.cross(upper_bone, lower_bone) + _STRAIGHT_LIMB_WEIGHT * hanging_hinge
                for name, bone in ((upper, upper_bone), (lower, lower_bone)):
                    segments[name] = _calibrate(
                        joint[name], exact=(long_axis, bone), approximate=(hinge_axis, hinge)
                    )
        hand, foot = f"{side}Hand", f"{side}Foot"
        if hand in position:
            segments[hand] = _align_with_parent(joint[hand], segments[f"{side}ForeArm"])
        # While a foot is flat, its z axis points up and its y axis is parallel to the shank's.
        weights = _flat_foot_weights(position[foot], joint[foot])[:, None]
        up, left = np.tile(_Z, (len(weights), 1)), segments[f"{side}LowerLeg"] @ _Y
        segments[foot] = _calibrate(
            joint[foot], exact=(_Z, up), approximate=(_Y, left), weights=weights
        )
    return segments


def _trunk_orientations(capture: Capture) -> dict[str, Array]:
    """Return the world orientations of the pelvis and, if the skeleton has one, of the chest.

    Each segment is fixed in the frame of its joint in the skeleton. Its y axis is matched exactly to
    the mean direction from the right to the left hip or shoulder. Its z axis is then matched
    approximately to the mean direction of the spine, which need not be perpendicular to the y axis.
    """
    position = capture.position
    hips = (position["LeftUpperLeg"] + position["RightUpperLeg"]) / 2
    if "T8" in position:  # T8 is the chest, which is matched only if both arms are.
        top = (position["LeftUpperArm"] + position["RightUpperArm"]) / 2
    else:
        top = position.get("Head", hips + _Z)
    spine = top - hips
    # The spine is straightest while it is upright, so upright instants count most. The 16th power
    # of the cosine of the tilt halves the weight at a tilt of about 17°.
    weights = np.maximum(_normalise(spine)[:, 2:], 0.1) ** 16
    segments = {}
    for trunk, limb in TRUNK_LIMBS.items():
        if trunk in position:
            left = position[f"Left{limb}"] - position[f"Right{limb}"]
            segments[trunk] = _calibrate(
                capture.rotation[trunk], exact=(_Y, left), approximate=(_Z, spine), weights=weights
            )
    return segments


def _calibrate(
    joint: Array, exact: ObservedAxis, approximate: ObservedAxis, weights: Array | float = 1.0
) -> Array:
    """Return a segment's world orientations, by finding its constant rotation in its joint's frame.

    The observed directions of two of the segment's axes are averaged in the joint's frame. The two
    means need not be perpendicular, so in general no rotation matches both. The TRIAD method matches
    the first axis exactly, and uses the second only to set the rotation about the first.

    Args:
        joint: The world orientations of the skeleton's joint, shape (N, 3, 3).
        exact: The axis that is matched exactly, in the segment's frame, and its world directions.
        approximate: The same for the axis that is matched as nearly as possible.
        weights: The weight of each instant in the averages, shape (N, 1).
    """
    (first_axis, first_in_world), (second_axis, second_in_world) = exact, approximate
    first = np.sum(rotate_inverse(joint, first_in_world) * weights, axis=0)
    second = np.sum(rotate_inverse(joint, second_in_world) * weights, axis=0)
    return np.asarray(joint @ _triad(first, second) @ _triad(first_axis, second_axis).T)


def _align_with_parent(joint: Array, parent: Array) -> Array:
    """Return orientations that move with the joint, and equal the parent segment's on average."""
    return np.asarray(joint @ so3.nearest(np.sum(transposed(joint) @ parent, axis=0)))


def _flat_foot_weights(ankle: Array, rotation: Array) -> Array:
    """Return weights that are largest while a foot is low and still, and so flat on the floor."""
    speed = np.abs(np.gradient(ankle[:, 2])) * PLAN_RATE_HZ
    rate = np.linalg.norm(np.gradient(rotation, axis=0), axis=(1, 2)) * PLAN_RATE_HZ
    # The height is measured from the ankle's 5th percentile, which ignores a few outliers.
    height = ankle[:, 2] - np.quantile(ankle[:, 2], 0.05)
    # A vertical speed of 0.1 m/s, a `rate` of 0.7 per second or a height of 0.02 m each reduces the
    # weight to a quarter. `rate` is the norm of Ṙ, which is √2 times the angular speed.
    return np.asarray((1 + (speed / 0.1) ** 2 + (rate / 0.7) ** 2 + (height / 0.02) ** 2) ** -2)


def _normalise(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _triad(first: Array, second: Array) -> Array:
    """Return the rotation whose x axis is along `first`, and whose xy plane contains `second`."""
    normal = _normalise(np.cross(first, second))
    return np.column_stack([_normalise(first), np.cross(normal, _normalise(first)), normal])
