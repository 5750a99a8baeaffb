"""Reading a BVH file: a tree of joints, and a row of channel values for each frame."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from simlab.errors import InputError
from simlab.lie import so3
from simlab.motion.trajectory import DURATION_LIMIT
from simlab.support.arrays import Array, rotate
from simlab.support.files import MEGABYTE, read_text

SIZE_LIMIT = 512 * MEGABYTE
JOINT_LIMIT = 2000
FRAME_LIMIT, VALUE_LIMIT = 1_000_000, 100_000_000  # an hour at 240 Hz; and of 70 joints at 120 Hz
_OTHER_FORMATS = {
    "AMASS or SMPL": (".npz", ".pkl"),
    "C3D": (".c3d",),
    "OpenSim": (".mot", ".trc", ".sto", ".osim"),
    "FBX": (".fbx",),
    "Acclaim": (".amc", ".asf"),
    "Xsens MVN": (".mvn", ".mvnx"),
}
_CHANNELS = [f"{axis}{kind}" for kind in ("position", "rotation") for axis in "xyz"]
_FASTEST_HZ, _SLOWEST_HZ = 2000, 10
_LARGEST = 1e9


@dataclass
class Bone:
    """`parent` is an index, or −1 for the root. `channels` gives each one's column."""

    name: str
    parent: int
    offset: Array | None
    channels: dict[str, int]


@dataclass(frozen=True)
class Bvh:
    """`lines` has each frame's line in the file. End sites are bones without channels."""

    bones: list[Bone]
    period: float
    values: Array
    lines: Array

    def ancestry(self, index: int) -> list[int]:
        """The bone, its parent, and so on to the root."""
        chain = [index]
        while (parent := self.bones[chain[-1]].parent) >= 0:
            chain.append(parent)
        return chain

    def poses(self, wanted: Iterable[int]) -> dict[int, tuple[Array, Array]]:
        """Positions and rotations in the file's world. Those of the bones above are not kept."""
        count, wanted = len(self.values), set(wanted)
        needed = sorted({each for bone in wanted for each in self.ancestry(bone)})
        last_child = {self.bones[index].parent: index for index in needed}
        poses = {-1: (np.zeros((count, 3)), np.tile(np.eye(3), (count, 1, 1)))}
        for index in needed:
            bone = self.bones[index]
            assert bone.offset is not None
            (origin, above), shift = poses[bone.parent], np.tile(bone.offset, (count, 1))
            rotation = above
            # Positions replace the offset, unless they are far too small to: some writers add them.
            moved = self.values[:, [c for n, c in bone.channels.items() if n.endswith("position")]]
            added = (
                bone.parent >= 0 and np.abs(moved).max(initial=0) < 0.25 * np.abs(bone.offset).max()
            )
            for name, column in bone.channels.items():
                axis, values = "xyz".index(name[0]), self.values[:, column]
                if name.endswith("position"):
                    shift[:, axis] = values + bone.offset[axis] * added
                else:
                    rotation = rotation @ so3.exp(np.outer(np.radians(values), np.eye(3)[axis]))
            poses[index] = (origin + rotate(above, shift), rotation)
            if last_child[bone.parent] == index and bone.parent not in wanted:
                del poses[bone.parent]
        return poses


class _Lines:
    """The lines that hold anything, with a brace as a line of its own."""

    def __init__(self, path: Path) -> None:
        self.path, self.number = path, 0
        self._lines = self._split(read_text(path, SIZE_LIMIT))

    def _split(self, text: str) -> Iterator[str]:
        for self.number, line in enumerate(re.finditer(r"^.*$", text, re.M), start=1):
            whole = line[0].strip(' \t,;"\u00a0\ufeff')
            parts = re.split(r"([{}])", whole) if "{" in whole or "}" in whole else [whole]
            yield from (part.strip() for part in parts if part.strip() and whole[0] != "#")

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def take(self, wanted: str) -> str:
        if (line := next(self._lines, None)) is None:
            raise self.error(f"the file ends where {wanted} should follow")
        return line

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.number}: {cause}.")

    def numbers(self, text: str, count: int, what: str) -> list[float]:
        words = text.replace(",", ".").replace("−", "-").split()
        if len(words) != count:
            raise self.error(f"{what} takes {count} numbers, and this line has {len(words)}")
        try:
            values = list(map(float, words))
        except ValueError:
            values = [math.nan]
        if not sum(map(abs, values)) < _LARGEST:
            raise self.error(f"'{next(filter(_is_bad, words), words[0])[:40]}' is no usable number")
        return values


def _is_bad(word: str) -> bool:
    try:
        return not abs(float(word)) < _LARGEST
    except ValueError:
        return True


def read_bvh(path: Path) -> Bvh:
    _refuse_other_formats(path)
    lines = _Lines(path)
    if not any(lines.take("HIERARCHY").upper() == "HIERARCHY" for _ in range(20)):
        raise InputError(f"{path}: line 1: this is no BVH file, which begins with HIERARCHY.")
    bones = _hierarchy(lines)
    if (line := lines.take("MOTION")).upper() != "MOTION":
        cause = "a clip has one skeleton" if line.upper().startswith("ROOT") else "check the braces"
        raise lines.error(f"MOTION should follow the skeleton, not '{line[:40]}': {cause}")
    declared, frames_line = _labelled(lines, "Frames"), lines.number
    period = _labelled(lines, "Frame Time")
    if not 1 / _FASTEST_HZ <= period <= 1 / _SLOWEST_HZ:
        raise lines.error(
            f"Frame Time is {period:g}, and must be in seconds, for {_SLOWEST_HZ} to "
            f"{_FASTEST_HZ:,} frames a second"
        )
    width = sum(len(bone.channels) for bone in bones)
    for size, limit, unit in (
        (declared * period, DURATION_LIMIT, "s"),
        (declared, FRAME_LIMIT, "frames"),
        (declared * width, VALUE_LIMIT, "numbers"),
    ):
        if size > limit:
            raise InputError(
                f"{path}: line {frames_line}: the clip is longer than the limit of {limit:,.0f} "
                f"{unit}, with {size:,.0f}. Cut it, or export fewer frames or joints."
            )
    values, numbers = np.empty((max(int(declared), 0), width)), []
    for row, line in zip(values, lines, strict=False):
        row[:] = lines.numbers(line, width, "a frame of this skeleton")
        numbers.append(lines.number)
    if (count := len(numbers) + sum(1 for _ in islice(lines, FRAME_LIMIT))) != declared:
        raise InputError(
            f"{path}: line {frames_line}: it declares {declared:g} frames, and {count} follow, "
            f"up to line {lines.number}. If none is missing, correct that number."
        )
    return Bvh(bones, period, values, np.array(numbers))


def _refuse_other_formats(path: Path) -> None:
    for name in (name for name, ends in _OTHER_FORMATS.items() if path.suffix.lower() in ends):
        raise InputError(
            f"{path}: this looks like {name}, and simlab reads BVH. Export it as that."
        )


def _labelled(lines: _Lines, label: str) -> float:
    line = lines.take(f"'{label}:'")
    if not (found := re.match(label.replace(" ", r"\s*") + r"\s*:?(.*)", line, re.I)):
        raise lines.error(f"'{label}:' should follow, not '{line[:40]}'")
    return lines.numbers(found[1], 1, label)[0]


def _hierarchy(lines: _Lines) -> list[Bone]:
    bones: list[Bone] = []
    opened: list[int] = []
    columns = 0
    while opened or not bones:
        line = lines.take("the rest of the skeleton")
        word, rest = (*line.split(None, 1), "")[:2]
        if word.upper() in (("JOINT", "END") if bones else ("ROOT",)):
            if len(bones) == JOINT_LIMIT:
                raise lines.error(f"the skeleton has over {JOINT_LIMIT:,} joints, the limit")
            name = "" if word.upper() == "END" else rest.strip('"')
            bones.append(Bone(name, opened[-1] if opened else -1, None, {}))
            opened.append(len(bones) - 1)
            if (brace := lines.take("{")) != "{":
                raise lines.error(f"{{ should follow '{line[:40]}', not '{brace[:40]}'")
        elif not bones:
            raise lines.error(f"ROOT should follow HIERARCHY, not '{line[:40]}'")
        elif word.upper() == "OFFSET":
            bones[opened[-1]].offset = np.array(lines.numbers(rest, 3, "OFFSET"))
        elif word.upper() == "CHANNELS" and not bones[opened[-1]].channels:
            names = _channels(lines, rest)
            bones[opened[-1]].channels = {name: columns + i for i, name in enumerate(names)}
            columns += len(names)
        elif word != "}":
            hint = ": a } is missing above" * (word.upper() == "MOTION")
            raise lines.error(f"'{line[:40]}' does not belong in a joint{hint}")
        elif (closed := bones[opened.pop()]).offset is None:
            raise lines.error(f"{closed.name or 'the End Site'}, which ends here, has no OFFSET")
    return bones


def _channels(lines: _Lines, text: str) -> list[str]:
    count, *names = text.lower().split() or [""]
    for name in (each for each in names if each not in _CHANNELS):
        raise lines.error(f"'{name[:40]}' is no channel; they are Xposition to Zrotation")
    if count != str(len(names)) or len(set(names)) < len(names):
        raise lines.error(f"CHANNELS says {count[:20]}, and names {len(set(names))} different ones")
    return names
