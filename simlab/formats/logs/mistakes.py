"""The mistakes that maps often make in the joints."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from simlab.bodies.body import Body
from simlab.support.arrays import Array

# The remedy, and what it does to joint positions.
JointCorrection = tuple[str, Callable[[Array], Array]]
SWAPPED_FEET_MESSAGE = "the left and the right foot are swapped. Check their columns under [feet]"


def candidate_joint_corrections(body: Body) -> Iterator[JointCorrection]:
    names, legs = np.array(body.joint_names), body.leg_joint_indices

    def negated(chosen: Array | list[int]) -> JointCorrection:
        listed = ", ".join(f'"{name}"' for name in names[chosen])
        signs = np.where(np.isin(np.arange(len(names)), chosen), -1, 1)
        remedy = f"some joints count the other way. Set reversed = [{listed}] under [encoders]"
        return remedy, lambda joints: joints * signs

    def swapped(one: ArrayLike, other: ArrayLike, what: str) -> JointCorrection:
        order = np.arange(len(names))
        order[np.array(one)], order[np.array(other)] = other, one
        remedy = f"{what} are swapped. Check the order of joints under [encoders]"
        return remedy, lambda joints: joints[..., order]

    for leg in legs:
        yield from (negated([j]) for j in leg)
        yield negated(leg)
        yield from (swapped(a, b, f"{names[a]} and {names[b]}") for a, b in combinations(leg, 2))
    yield negated(np.concatenate(legs))
    if len(legs[0]) == len(legs[1]):
        yield swapped(legs[0], legs[1], "the left and the right leg")
        yield from (negated(list(pair)) for pair in zip(*legs, strict=True))
    yield 'the joints are in radians. Set unit = "rad"', np.degrees
    # Not the reverse: joints that hardly move fit any noisy log. Their limits show degrees.
