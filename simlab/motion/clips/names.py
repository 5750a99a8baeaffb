"""Which of a skeleton's joints begins each segment of the human model."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from simlab.errors import InputError, unknown_name
from simlab.motion.clips.bvh import Bvh
from simlab.motion.sketch import SIDES
from simlab.support.config import read_toml
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike

LEG, ARM = ("UpperLeg", "LowerLeg", "Foot"), ("UpperArm", "ForeArm", "Hand")
# Likeliest first. One name means different joints in different skeletons: `leg` is the shank beside
# an `upleg`, and the thigh beside a `shin`. So each segment, in this order, takes what is left.
_USUAL = {
    "Foot": ("ankle", "foot"),
    "LowerLeg": ("knee", "shin", "calf", "lowerleg", "lowleg", "tibia", "shank", "leg"),
    "UpperLeg": ("upleg", "upperleg", "thigh", "femur", "leg", "hip"),
    "Hand": ("wrist", "hand"),
    "ForeArm": ("elbow", "forearm", "lowerarm", "lowarm", "radius"),
    "UpperArm": ("upperarm", "uparm", "shldr", "humerus", "arm", "shoulder"),
}
_WORDS = {"head", *(word for words in _USUAL.values() for word in words)}
_SEGMENTS = ["Head", *(side + limb for side in SIDES for limb in (*LEG, *ARM))]
_FILLERS = ("joint", "jnt", "bend")


class JointNames(InputFile):
    """The joint that begins each segment, from a TOML file.

    Args:
        path: The file.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.table = read_toml(self.path)
        self.digest = hashlib.sha256(repr(sorted(self.table.items())).encode()).hexdigest()


def joints_of(bvh: Bvh, given: Mapping[str, str], path: Path) -> dict[str, int]:
    """The index of each segment's bone. Both legs are there; an arm is whole or absent."""
    indices = {bone.name: index for index, bone in enumerate(bvh.bones) if bone.name}
    found = {}
    for segment, name in given.items():
        if segment not in _SEGMENTS:
            raise unknown_name("segment", segment, _SEGMENTS, "names")
        if name not in indices:
            raise unknown_name("joint", name, indices, f"{path}: names.{segment}")
        found[segment] = indices[name]
    # Where two names mean the same, the one without a filler word wins, and then the upper one.
    meanings = sorted((*_meaning(name), index) for name, index in indices.items())
    wanted = {side + limb: (side, words) for side in SIDES for limb, words in _USUAL.items()}
    for segment, (side, words) in (wanted | {"Head": ("", ("head",))}).items():
        fitting = (i for word in words for *meant, _, i in meanings if meant == [side, word])
        if (index := next((i for i in fitting if i not in found.values()), None)) is not None:
            found.setdefault(segment, index)
    if missing := [side + limb for side in SIDES for limb in LEG if side + limb not in found]:
        raise InputError(
            f"{path}: no joint is known by its name to begin {', '.join(missing)}. Give a table, "
            f"as --set 'names={{{missing[0]}=\"...\"}}'. Its joints are {', '.join(indices)[:600]}."
        )
    for chain in ([side + each for each in limb] for side in SIDES for limb in (LEG, ARM)):
        if not found.keys() >= set(chain):
            found = {name: index for name, index in found.items() if name not in chain}
            continue
        for upper, lower in (chain[:2], chain[1:]):
            if found[upper] not in bvh.ancestry(found[lower])[1:]:
                above, below = (bvh.bones[found[each]].name for each in (upper, lower))
                raise InputError(
                    f"{path}: '{below}' ({lower}) does not hang from '{above}' ({upper}). Give the "
                    "right joints in `names`."
                )
    for trunk, limb in (("Pelvis", "UpperLeg"), ("T8", "UpperArm")):
        if found.keys() >= {side + limb for side in SIDES}:
            left, right = (bvh.ancestry(found[side + limb]) for side in SIDES)
            found[trunk] = next(index for index in left if index in right)
    return found


def _meaning(name: str) -> tuple[str, str, bool]:
    """The side and the word of `_WORDS` that a name has, and whether a filler word ends it."""
    words = [w.lower() for w in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.split(":")[-1])]
    filled = bool(words) and words[-1] in _FILLERS
    words = words[: len(words) - filled]
    sides = [side for side in SIDES if {side.lower(), side[0].lower()} & set(words)]
    words = [word for word in words if word not in ("l", "r", "left", "right")]
    for tail in ("".join(words[first:]) for first in range(len(words))):
        if tail in _WORDS:
            return sides[0] if sides else "", tail, filled
        for side in SIDES:  # as in `lfemur`
            if {tail.removeprefix(each.lower()) for each in (side, side[0])} & _WORDS:
                return side, tail.removeprefix(side.lower()).removeprefix(side[0].lower()), filled
    return "", "", filled
