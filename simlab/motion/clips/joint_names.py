"""The matching of a skeleton's joints to the segments of the human model, by their names."""

import hashlib
import re
from collections.abc import Mapping
from itertools import pairwise, product
from pathlib import Path

from simlab.errors import InputError, unknown_name
from simlab.motion.clips.bvh import Bvh
from simlab.motion.playback.draft import SEGMENT_SIDES
from simlab.support.config import read_toml
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike

LEG = ("UpperLeg", "LowerLeg", "Foot")
ARM = ("UpperArm", "ForeArm", "Hand")
# Each trunk segment, and the pair of limb segments that it carries.
TRUNK_LIMBS = {"Pelvis": "UpperLeg", "T8": "UpperArm"}
# The usual names of each segment's joint, with the most likely one first. A name can mean different
# joints in different skeletons: `leg` is the shank next to an `upleg`, but the thigh next to a `shin`.
# The segments therefore choose in this order, from the joints that are still unassigned.
_USUAL_NAMES = {
    "Foot": ("ankle", "foot"),
    "LowerLeg": ("knee", "shin", "calf", "lowerleg", "lowleg", "tibia", "shank", "leg"),
    "UpperLeg": ("upleg", "upperleg", "thigh", "femur", "leg", "hip"),
    "Hand": ("wrist", "hand"),
    "ForeArm": ("elbow", "forearm", "lowerarm", "lowarm", "radius"),
    "UpperArm": ("upperarm", "uparm", "shldr", "humerus", "arm", "shoulder"),
}
_KEYWORDS = {"head", *(word for words in _USUAL_NAMES.values() for word in words)}
_SEGMENTS = ["Head", *(side + limb for side in SEGMENT_SIDES for limb in (*LEG, *ARM))]
_IGNORED_SUFFIXES = ("joint", "jnt", "bend")


class JointNames(InputFile):
    """A TOML file that names the skeleton's joint at which each body segment begins.

    Args:
        path: The file, with lines such as `LeftUpperLeg = "L1"`.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.table = read_toml(self.path)
        # Datasets of older releases store this digest, so it must not change.
        self.digest = hashlib.sha256(repr(sorted(self.table.items())).encode()).hexdigest()


def match_joints(bvh: Bvh, user_names: Mapping[str, str], path: Path) -> dict[str, int]:
    """Return the index of each segment's bone, from the user's names and then from the usual ones.

    The result has the pelvis and both legs. Each arm is either complete or absent.
    """
    bones = {bone.name: index for index, bone in enumerate(bvh.bones) if bone.name}
    matches = {}
    for segment, name in user_names.items():
        if segment not in _SEGMENTS:
            raise unknown_name("segment", segment, _SEGMENTS, "names")
        if name not in bones:
            raise unknown_name("joint", name, bones, f"{path}: names.{segment}")
        matches[segment] = bones[name]
    _match_usual_names(bones, matches)

    leg_segments = [side + limb for side in SEGMENT_SIDES for limb in LEG]
    if missing := [segment for segment in leg_segments if segment not in matches]:
        raise InputError(
            f"{path}: no joint name was recognised for {', '.join(missing)}. Give a table, as in "
            f"--set 'names={{{missing[0]}=\"...\"}}'. The file's joints are {', '.join(bones)[:600]}."
        )
    for side, limb in product(SEGMENT_SIDES, (LEG, ARM)):
        chain = [side + name for name in limb]
        if all(segment in matches for segment in chain):
            _check_chain(bvh, chain, matches, path)
        else:
            # An incomplete arm is dropped entirely.
            matches = {segment: index for segment, index in matches.items() if segment not in chain}
    # A trunk segment begins at the nearest common ancestor of its two limbs.
    for trunk, limb_name in TRUNK_LIMBS.items():
        if all(side + limb_name in matches for side in SEGMENT_SIDES):
            left, right = (bvh.ancestry(matches[side + limb_name]) for side in SEGMENT_SIDES)
            matches[trunk] = next(index for index in left if index in right)
    return matches


def _match_usual_names(bones: Mapping[str, int], matches: dict[str, int]) -> None:
    """Add the bone with the most likely name to `matches`, for each segment that has none yet.

    `bones` maps the skeleton's joint names to bone indices, and `matches` maps segment names to
    bone indices. No bone is given to two segments.
    """
    # Each entry is (side, keyword, has_suffix, index). Of two bones with the same side and keyword,
    # sorting puts the one without a suffix first, and otherwise the one that is earlier in the file.
    parsed = sorted((*_parse_name(name), index) for name, index in bones.items())
    searches = [(side, limb, _USUAL_NAMES[limb]) for side in SEGMENT_SIDES for limb in _USUAL_NAMES]
    for side, limb, keywords in (*searches, ("", "Head", ("head",))):
        for keyword, (bone_side, bone_keyword, _, index) in product(keywords, parsed):
            if (bone_side, bone_keyword) == (side, keyword) and index not in matches.values():
                # `setdefault` keeps the user's choice, or the match of a more likely keyword.
                matches.setdefault(side + limb, index)
                break


def _check_chain(bvh: Bvh, chain: list[str], matches: Mapping[str, int], path: Path) -> None:
    """Raise an error unless each segment of a limb is a descendant of the segment before it."""
    for upper, lower in pairwise(chain):
        if matches[upper] not in bvh.ancestry(matches[lower])[1:]:
            raise InputError(
                f"{path}: '{bvh.bones[matches[lower]].name}' ({lower}) is not a descendant of "
                f"'{bvh.bones[matches[upper]].name}' ({upper}). Give the right joints in `names`."
            )


def _parse_name(name: str) -> tuple[str, str, bool]:
    """Split a joint name such as `mixamorig:LeftUpLeg` into its side and its keyword.

    Returns:
        The side (`Left`, `Right` or empty), the entry of `_KEYWORDS` with which the name ends
        (or an empty string), and whether one of `_IGNORED_SUFFIXES` was removed first.
    """
    without_namespace = name.split(":")[-1]
    # Split at separators, digits and capitals, so that `LeftUpLeg` gives left, up and leg.
    words = [w.lower() for w in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", without_namespace)]
    has_suffix = bool(words) and words[-1] in _IGNORED_SUFFIXES
    if has_suffix:
        words.pop()
    sides = [side for side in SEGMENT_SIDES if side.lower() in words or side[0].lower() in words]
    words = [word for word in words if word not in ("l", "r", "left", "right")]
    # Ever shorter endings of the name are tried, which skips prefixes such as a character's name.
    for first in range(len(words)):
        ending = "".join(words[first:])
        if ending in _KEYWORDS:
            return sides[0] if sides else "", ending, has_suffix
        for side in SEGMENT_SIDES:  # The side may be joined to the keyword, as in `lfemur`.
            word, initial = side.lower(), side[0].lower()
            if ending.removeprefix(word) in _KEYWORDS or ending.removeprefix(initial) in _KEYWORDS:
                return side, ending.removeprefix(word).removeprefix(initial), has_suffix
    return "", "", has_suffix
