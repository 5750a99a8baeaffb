"""The reader of BVH files, which hold a tree of joints and a row of channel values per frame."""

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
FRAME_LIMIT = 1_000_000  # an hour at 240 Hz
VALUE_LIMIT = 100_000_000  # an hour of 70 joints at 120 Hz
_OTHER_FORMATS = {
    "AMASS or SMPL": (".npz", ".pkl"),
    "C3D": (".c3d",),
    "OpenSim": (".mot", ".trc", ".sto", ".osim"),
    "FBX": (".fbx",),
    "Acclaim": (".amc", ".asf"),
    "Xsens MVN": (".mvn", ".mvnx"),
}
_CHANNELS = [f"{axis}{kind}" for kind in ("position", "rotation") for axis in "xyz"]
_MIN_RATE_HZ, _MAX_RATE_HZ = 10, 2000
_MAX_MAGNITUDE = 1e9
_MAX_PREAMBLE_LINES = 20


# `Clip.digest` hashes the repr of this class, so its name and its fields must not change.
@dataclass
class Bone:
    """A joint or an end site of a skeleton.

    Attributes:
        name: The joint's name, which is empty for an end site.
        parent: The index of the parent, or −1 for the root.
        offset: The position in the parent's frame, in the file's unit. It is None only while parsing.
        channels: The column of each channel in a frame, by lower-case name.
    """

    name: str
    parent: int
    offset: Array | None
    channels: dict[str, int]


@dataclass(frozen=True)
class Bvh:
    """The contents of a BVH file.

    Attributes:
        bones: The skeleton. A parent comes before its children.
        period: The time between two frames (s).
        values: The channel values, shape (frames, channels).
        lines: The line number of each frame in the file.
    """

    bones: list[Bone]
    period: float
    values: Array
    lines: Array

    def ancestry(self, index: int) -> list[int]:
        """Return the indices of a bone, its parent, and so on up to the root."""
        chain = [index]
        while (parent := self.bones[chain[-1]].parent) >= 0:
            chain.append(parent)
        return chain

    def poses(self, indices: Iterable[int]) -> dict[int, tuple[Array, Array]]:
        """Compute the forward kinematics of the bones with the given indices, in every frame.

        To save memory, the pose of a bone that was not requested is deleted as soon as the poses of
        all its children are known.

        Returns:
            For each requested index, the positions (frames, 3) and the rotations (frames, 3, 3) in
            the file's world frame and unit.
        """
        count, requested = len(self.values), set(indices)
        needed = sorted({ancestor for index in requested for ancestor in self.ancestry(index)})
        # This maps each parent to its last child, because later entries overwrite earlier ones.
        last_child = {self.bones[index].parent: index for index in needed}
        # The root's parent has the index −1, and is the world frame.
        poses = {-1: (np.zeros((count, 3)), np.tile(np.eye(3), (count, 1, 1)))}
        for index in needed:
            bone = self.bones[index]
            poses[index] = self._child_pose(bone, *poses[bone.parent])
            if last_child[bone.parent] == index and bone.parent not in requested:
                del poses[bone.parent]
        return poses

    def _child_pose(
        self, bone: Bone, parent_position: Array, parent_rotation: Array
    ) -> tuple[Array, Array]:
        """Return a bone's world positions and rotations in every frame, given those of its parent."""
        assert bone.offset is not None
        # Position channels usually replace the bone's offset, but some programs write values that
        # must be added to the offset. Values that stay below a quarter of the offset are too small
        # to be the bone's position, so they are treated as additions.
        columns = [column for name, column in bone.channels.items() if name.endswith("position")]
        largest = np.abs(self.values[:, columns]).max(initial=0)
        is_relative = bone.parent >= 0 and largest < 0.25 * np.abs(bone.offset).max()
        translation = np.tile(bone.offset, (len(self.values), 1))
        rotation = parent_rotation
        for name, column in bone.channels.items():
            axis, values = "xyz".index(name[0]), self.values[:, column]
            if name.endswith("rotation"):
                rotation = rotation @ so3.exp(np.outer(np.radians(values), np.eye(3)[axis]))
            else:
                translation[:, axis] = values + bone.offset[axis] if is_relative else values
        return parent_position + rotate(parent_rotation, translation), rotation


class _BvhLineReader:
    """An iterator over the lines that are not blank or comments. A brace counts as a separate line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line_number = 0
        self._lines = self._split(read_text(path, SIZE_LIMIT))

    def _split(self, text: str) -> Iterator[str]:
        """Yield the stripped lines of the text without comments, and each brace as its own line."""
        # The loop variable is the attribute, so that errors can name the line that is being read.
        for self.line_number, match in enumerate(re.finditer(r"^.*$", text, re.M), start=1):
            line = match[0].strip(' \t,;"\u00a0\ufeff')
            if not line.startswith("#"):
                parts = re.split(r"([{}])", line) if "{" in line or "}" in line else [line]
                yield from filter(None, map(str.strip, parts))

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def next_line(self, expected: str) -> str:
        """Return the next line. `expected` describes it for the error at the end of the file."""
        line = next(self._lines, None)
        if line is None:
            raise self.error(f"the file ends where {expected} should follow")
        return line

    def error(self, cause: str, line_number: int | None = None) -> InputError:
        """Return an error that names the file and a line, by default the current one."""
        return InputError(f"{self.path}: line {line_number or self.line_number}: {cause}.")

    def parse_numbers(self, text: str, count: int, what: str) -> list[float]:
        """Parse exactly `count` numbers, which may have decimal commas."""
        words = text.replace(",", ".").replace("−", "-").split()
        if len(words) != count:
            raise self.error(f"{what} takes {count} numbers, but this line has {len(words)}")
        try:
            values = list(map(float, words))
        except ValueError:
            values = [math.nan]
        if not sum(map(abs, values)) < _MAX_MAGNITUDE:  # This also refuses NaN.
            culprit = next(filter(_is_unusable, words), words[0])
            raise self.error(f"'{culprit[:40]}' is not a usable number")
        return values

    def read_labelled_number(self, label: str) -> float:
        """Read a line such as `Frames: 100`."""
        line = self.next_line(f"'{label}:'")
        match = re.match(label.replace(" ", r"\s*") + r"\s*:?(.*)", line, re.I)
        if not match:
            raise self.error(f"'{label}:' should follow, not '{line[:40]}'")
        return self.parse_numbers(match[1], 1, label)[0]


def _is_unusable(word: str) -> bool:
    """Return whether a word is not a number, is NaN, or is implausibly large."""
    try:
        return not abs(float(word)) < _MAX_MAGNITUDE
    except ValueError:
        return True


def read_bvh(path: Path) -> Bvh:
    """Read and validate a BVH file. An error names the line that caused it."""
    for name, suffixes in _OTHER_FORMATS.items():
        if path.suffix.lower() in suffixes:
            raise InputError(
                f"{path}: this looks like {name}, but simlab reads BVH. Export it as BVH."
            )
    reader = _BvhLineReader(path)
    preamble = (reader.next_line("HIERARCHY").upper() for _ in range(_MAX_PREAMBLE_LINES))
    # `in` consumes the generator only up to the match, so the reader stops right after that line.
    if "HIERARCHY" not in preamble:
        raise reader.error("this is not a BVH file, because it does not begin with HIERARCHY", 1)
    bones = _read_hierarchy(reader)
    line = reader.next_line("MOTION")
    if line.upper() != "MOTION":
        is_second_root = line.upper().startswith("ROOT")
        advice = "A clip can have only one skeleton" if is_second_root else "Check the braces"
        raise reader.error(f"MOTION should follow the skeleton, not '{line[:40]}'. {advice}")
    return _read_motion(reader, bones)


def _read_hierarchy(reader: _BvhLineReader) -> list[Bone]:
    """Read the skeleton up to the root's closing brace, with each parent before its children."""
    bones: list[Bone] = []
    open_bones: list[int] = []  # the bones whose closing brace is still to come
    column_count = 0
    while open_bones or not bones:
        line = reader.next_line("the rest of the skeleton")
        # The empty string stands in for the arguments of a line that has none.
        keyword, arguments = (*line.split(None, 1), "")[:2]
        keyword = keyword.upper()
        if not bones and keyword != "ROOT":
            raise reader.error(f"ROOT should follow HIERARCHY, not '{line[:40]}'")
        if not bones or keyword in ("JOINT", "END"):
            if len(bones) == JOINT_LIMIT:
                raise reader.error(
                    f"the skeleton has more than the limit of {JOINT_LIMIT:,} joints"
                )
            name = "" if keyword == "END" else arguments.strip('"')
            bones.append(Bone(name, open_bones[-1] if open_bones else -1, None, {}))
            open_bones.append(len(bones) - 1)
            if (brace := reader.next_line("{")) != "{":
                raise reader.error(f"{{ should follow '{line[:40]}', not '{brace[:40]}'")
            continue
        bone = bones[open_bones[-1]]
        if keyword == "OFFSET":
            bone.offset = np.array(reader.parse_numbers(arguments, 3, "OFFSET"))
        elif keyword == "CHANNELS" and not bone.channels:
            names = _parse_channels(reader, arguments)
            bone.channels = {name: column_count + i for i, name in enumerate(names)}
            column_count += len(names)
        elif keyword == "}":
            if bone.offset is None:
                raise reader.error(f"{bone.name or 'the End Site'}, which ends here, has no OFFSET")
            open_bones.pop()
        else:
            hint = ", so a } is missing above" if keyword == "MOTION" else ""
            raise reader.error(f"'{line[:40]}' does not belong in a joint{hint}")
    return bones


def _parse_channels(reader: _BvhLineReader, text: str) -> list[str]:
    """Return the lower-case names from the text after CHANNELS, such as `2 Xrotation Yrotation`."""
    count, *names = text.lower().split() or [""]
    if unknown := [name for name in names if name not in _CHANNELS]:
        raise reader.error(f"'{unknown[0][:40]}' is not a channel. Use Xposition to Zrotation")
    distinct = len(set(names))
    if count != str(len(names)) or distinct < len(names):
        raise reader.error(f"CHANNELS says {count[:20]}, but lists {distinct} different channels")
    return names


def _read_motion(reader: _BvhLineReader, bones: list[Bone]) -> Bvh:
    """Read the frame count, the frame time and the frames that follow the keyword MOTION."""
    declared_frames = reader.read_labelled_number("Frames")
    frames_line = reader.line_number
    period = reader.read_labelled_number("Frame Time")
    if not 1 / _MAX_RATE_HZ <= period <= 1 / _MIN_RATE_HZ:
        raise reader.error(
            f"Frame Time is {period:g}, but it must be in seconds and give {_MIN_RATE_HZ} to "
            f"{_MAX_RATE_HZ:,} frames per second"
        )
    channel_count = sum(len(bone.channels) for bone in bones)
    for size, limit, unit in (
        (declared_frames * period, DURATION_LIMIT, "s"),
        (declared_frames, FRAME_LIMIT, "frames"),
        (declared_frames * channel_count, VALUE_LIMIT, "numbers"),
    ):
        if size > limit:
            cause = (
                f"with {size:,.0f} {unit}, the clip is longer than the limit of {limit:,.0f} {unit}"
            )
            raise reader.error(f"{cause}. Cut it, or export fewer frames or joints", frames_line)

    values = np.empty((max(int(declared_frames), 0), channel_count))
    line_numbers = []
    for row, line in zip(values, reader, strict=False):
        row[:] = reader.parse_numbers(line, channel_count, "a frame of this skeleton")
        line_numbers.append(reader.line_number)
    # Count any surplus lines too, for the error message.
    actual_frames = len(line_numbers) + sum(1 for _ in islice(reader, FRAME_LIMIT))
    if actual_frames != declared_frames:
        cause = f"it declares {declared_frames:g} frames, but {actual_frames} follow"
        cause += f", up to line {reader.line_number}"
        raise reader.error(f"{cause}. If none is missing, correct that number", frames_line)
    return Bvh(bones, period, values, np.array(line_numbers))
