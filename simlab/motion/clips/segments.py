"""The orientations of the human model's segments, from a skeleton's joints.

A skeleton's own axes and rest pose may be anything, so neither is used. Each segment's axes are
found in its joint's frame from the motion itself: from where the bones point and how the limbs bend.
"""

import numpy as np

from simlab.lie import so3
from simlab.motion.clips.capture import Capture
from simlab.motion.clips.names import ARM, LEG
from simlab.motion.sketch import SIDES
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rotate_inverse, transposed

_Y, _Z = np.eye(3)[1:]
_IF_STRAIGHT = 0.05  # the weight of the trunk's axes, against the sine of a limb's bend


def orientations(capture: Capture) -> dict[str, Array]:
    """In the world. All are the identity in a T-pose that faces +x."""
    at, found = capture.position, dict[str, Array]()

    def place(
        segment: str,
        exact: tuple[Array, Array],
        near: tuple[Array, Array],
        weight: Array | float = 1.0,
    ) -> None:
        """`exact` and `near` are each an axis of the segment, and where it points over time."""
        joint = capture.rotation[segment]
        own = (np.sum(rotate_inverse(joint, each[1]) * weight, axis=0) for each in (exact, near))
        found[segment] = joint @ _triad(*own) @ _triad(exact[0], near[0]).T

    def follow(segment: str, leader: str) -> None:
        joint = capture.rotation[segment]
        found[segment] = joint @ so3.nearest(np.sum(transposed(joint) @ found[leader], axis=0))

    hips = (at["LeftUpperLeg"] + at["RightUpperLeg"]) / 2
    top = (
        (at["LeftUpperArm"] + at["RightUpperArm"]) / 2 if "T8" in at else at.get("Head", hips + _Z)
    )
    # The trunk is straightest while it is upright.
    upright = np.maximum(_unit(top - hips)[:, 2:], 0.1) ** 16
    for trunk, limb in (("Pelvis", "UpperLeg"), ("T8", "UpperArm")):
        if trunk in at:
            place(trunk, (_Y, at[f"Left{limb}"] - at[f"Right{limb}"]), (_Z, top - hips), upright)
    chest = "T8" if "T8" in found else "Pelvis"
    if "Head" in at:
        follow("Head", chest)
    for side, sign in zip(SIDES, (1, -1), strict=True):
        # The axis along each limb, the one that it bends about, and that of the trunk which this is
        # near while the limb hangs straight.
        limbs = (
            (LEG, -_Z, _Y, found["Pelvis"] @ _Y),
            (ARM, sign * _Y, -sign * _Z, found[chest] @ -_Y),
        )
        for chain, along, hinge, usual in limbs:
            upper, lower, end = (side + name for name in chain)
            if upper in at:
                bones = _unit(at[lower] - at[upper]), _unit(at[end] - at[lower])
                bend = np.cross(*bones) + _IF_STRAIGHT * usual
                for segment, bone in zip((upper, lower), bones, strict=True):
                    place(segment, (along, bone), (hinge, bend))
        if f"{side}Hand" in at:
            follow(f"{side}Hand", f"{side}ForeArm")
        foot, shank = f"{side}Foot", found[f"{side}LowerLeg"]
        flat = _stillness(at[foot], capture.rotation[foot])[:, None]
        place(foot, (_Z, np.tile(_Z, (len(flat), 1))), (_Y, shank @ _Y), flat)
    return found


def _stillness(ankle: Array, rotation: Array) -> Array:
    """A weight that is largest while a foot is low and still, and so is flat on the floor."""
    speed = np.linalg.norm(np.gradient(ankle[:, 2])[:, None], axis=1) * PLAN_RATE_HZ
    spin = np.linalg.norm(np.gradient(rotation, axis=0), axis=(1, 2)) * PLAN_RATE_HZ
    height = ankle[:, 2] - np.quantile(ankle[:, 2], 0.05)
    return np.asarray((1 + (speed / 0.1) ** 2 + (spin / 0.7) ** 2 + (height / 0.02) ** 2) ** -2)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _triad(first: Array, second: Array) -> Array:
    normal = _unit(np.cross(first, second))
    return np.column_stack([_unit(first), np.cross(normal, _unit(first)), normal])
