"""Writing of log maps: a draft for a log that has none, and a copy with estimated values.

A draft matches channels by their names. Whatever the log does not state, such as a unit, is
written as "?" for the user to fill in. Poses may be ground truth or odometry, so the user is told
which of the two the draft takes them for.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import tomlkit

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.formats.units import UNITS, unit_from_column_name
from simlab.logs.log_map import LogMap
from simlab.logs.readers import bags
from simlab.logs.readers.array_files import is_array_file, list_array_file
from simlab.logs.readers.channels import DATA_SUFFIXES, open_binary_table
from simlab.logs.readers.ros_messages import MESSAGE_TYPES_BY_SECTION
from simlab.support.config import CONFIG_LIMIT
from simlab.support.files import read_text, write_file

_MAX_SOURCES = 30  # At most this many files, or custom topics, are inspected.
_MAX_LISTED_NAMES = 200
_TIME_PATTERN = r"t|(.*time|.*stamp)s?(ns|us|ms|s|sec)?"
# Poses are drafted as odometry if their name has one of the first words, and none of the second.
_ODOMETRY_NAME = re.compile(
    r"odom|slam|vins|amcl|(?<![a-z])(fast_?)?(lio|vio|vo|loam)(?![a-z])", re.I
)
_TRUTH_NAME = re.compile(r"truth|mocap|vicon|optitrack|qualisys|vrpn|(?<![a-z])gt(?![a-z])", re.I)
_POSE_ROLES = {"truth": "ground truth", "odometry": "odometry"}
# For each section's channels, a pattern for their usual names without the letter of the axis.
_CHANNEL_PATTERNS = {
    "imu": {
        "accelerometer": r"a|.*acc[a-z.]*",
        "gyroscope": r"[gw]|.*(gyr[a-z]*|omega|angularvelocity)",
    },
    "encoders": {
        "position": r"q|.*joint[a-z.]*pos[a-z.]*",
        "velocity": r"dq|qd|.*joint[a-z.]*vel[a-z.]*",
    },
    "feet": {
        "left_normal_force": r"l(eft|f)?(force|normal|f)?z?",
        "right_normal_force": r"r(ight|f)?(force|normal|f)?z?",
    },
    "truth": {
        "position": r"|p|t|(?!.*joint).*pos(ition)?",
        "quaternion_xyzw": r"q|.*(quat[a-z]*|orientation)",
    },
    "odometry": {
        "position": r"|p|t|.*(pos(ition|e)?|odom(etry)?|slam|lio|vio)",
        "quaternion_xyzw": r"q|.*(quat[a-z]*|orientation|(odom(etry)?|slam|lio|vio)q)",
    },
}
# The last line of each section in a draft.
_SECTION_HINTS = {
    "encoders": 'joints = ["?"]  # Name the joint of each value, unless the columns have those names.',
    "feet": "# Instead, each side may have left_force and left_torque, or left_contact, and so on.",
    "imu": "# You may add the IMU's orientation, for example as attitude.quaternion_wxyz.",
    "odometry": "# Use quaternion_wxyz if w is first. If the log has the times at which the poses "
    "arrived, give them as arrival, which is written like time.",
    "truth": "# Use quaternion_wxyz if w is first: simlab never guesses the order. Three angles may "
    "be rpy or, like Vicon's RX, RY and RZ, a rotation_vector. Partial ground truth has only a yaw, "
    "or no orientation.",
}


@dataclass
class _FileContents:
    """The names that one file of a log contains.

    Attributes:
        path: The file.
        name_type: Whether the names are a table's columns, an array file's fields or a bag's topics.
        names: The names, in the file's order.
        details: The shape of each field, such as "1000×3", or the message type of each topic.
        remark: Sentences about contents that cannot be read.
    """

    path: Path
    name_type: Literal["column", "field", "topic"]
    names: list[str]
    details: dict[str, str] = field(default_factory=dict)
    remark: str = ""

    def describe(self) -> str:
        """Return a sentence that lists the file's names, for a message or a comment."""
        listed = self.names[:_MAX_LISTED_NAMES]
        entries = [f"{n} ({self.details[n]})" if self.details else n.strip() for n in listed]
        listing = f"{self.path.name} has the {self.name_type}s {', '.join(entries)}"
        return f"{listing}. {self.remark.removesuffix('.')}" if self.remark else listing


class _SectionDraft(NamedTuple):
    """The lines of one section, and whether the file seems to contain that stream.

    `source` is the topic, field or first column that was chosen, or "?" if the user must choose.
    """

    is_found: bool
    lines: list[str]
    source: str = "?"


def draft_map_and_build_error(log: Path) -> InputError:
    """Write a draft for a log that has no log map, and return the error that tells the user so.

    The draft goes beside the log or, failing that, into the working directory. An existing draft
    is never overwritten.
    """
    paths = [log]
    if log.is_dir() and not bags.is_bag(log):
        entries = sorted(log.iterdir())
        paths = [p for p in entries if p.suffix.lower() in DATA_SUFFIXES or bags.is_bag(p)]
    files, errors = [], []
    for path in paths[:_MAX_SOURCES]:
        try:
            files.append(_inspect_file(path))
        except InputError as error:
            errors.append(error)
    if not files:
        return errors[0] if errors else InputError(f"{log}: the folder holds no log.")
    listing = ". ".join(file.describe() for file in files)
    message = f"{log}: a log needs --map, a TOML file that says what it holds. {listing}."
    draft = log / "map.draft.toml" if log.is_dir() else log.parent / f"{log.stem}.map.draft.toml"
    for target in (draft, Path(draft.name)):
        with suppress(InputError):
            choices = ""
            if not target.exists():
                write_file(target, _draft_log_map(log, files))
                choices = "".join(f" {sentence}" for sentence in _describe_pose_choices(files))
            instruction = f'Fill in each "?" of the draft {target}, and pass it.'
            return InputError(f"{message} {instruction}{choices}")
    return InputError(message)


def _inspect_file(path: Path) -> _FileContents:
    """List the topics of a bag, the arrays of an array file, or the columns of a table."""
    if bags.is_bag(path):
        topics = bags.list_topics(path)
        return _FileContents(path, "topic", list(topics), topics)
    if is_array_file(path):
        contents = list_array_file(path)
        remark = contents.explain_objects() if contents.objects else ""
        if not contents.shapes:
            raise InputError(f"{path}: the file has no arrays of numbers. {remark}".strip())
        shapes = {name: "×".join(map(str, size)) for name, size in contents.shapes.items()}
        return _FileContents(path, "field", list(shapes), shapes, remark)
    if binary_table := open_binary_table(path):
        return _FileContents(path, "column", binary_table.names)
    table = TextTable(path)
    numbers = [str(number + 1) for number in range(table.dialect.width)]
    # The header with the most distinct names is used. Without a header, the columns are numbered.
    names = max(table.headers, key=lambda header: len(set(header) - {""}), default=numbers)
    return _FileContents(path, "column", names)


def _draft_log_map(log: Path, files: list[_FileContents]) -> str:
    """Return the text of a draft log map, with each section that was not found commented out."""
    lines = [
        f"# A draft of the log map for {log.name}. Channels were matched by name, so check them.",
        '# Replace each "?". A section that is commented out was not found.',
        "#",
        *(f"# {file.describe()}" for file in files),
        *(f"# {sentence}" for sentence in _describe_pose_choices(files)),
        "",
        "format_version = 1",
        '# body = "?"  # A built-in robot or a description file, as for --body.',
    ]
    for section in _CHANNEL_PATTERNS:
        draft, path = _choose_section_draft(section, files)
        head = [f"[{section}]"]
        if path != log:
            head.append(f"file = {json.dumps(path.name)}")
        prefix = "" if draft.is_found else "# "
        lines += ["", *(prefix + line for line in head + draft.lines)]
    # Control characters are removed, so that a name from the log cannot end its comment.
    return "".join(re.sub(r"[\x00-\x1f\x7f]", " ", line) + "\n" for line in lines)


def _choose_section_draft(section: str, files: list[_FileContents]) -> tuple[_SectionDraft, Path]:
    """Draft a section for the first file that seems to contain its stream, or else the first file."""
    drafts = [(_draft_section(section, file), file.path) for file in files]
    return max(drafts, key=lambda candidate: candidate[0].is_found)


def _describe_pose_choices(files: list[_FileContents]) -> Iterator[str]:
    """Yield a sentence for each series of poses that a draft takes for ground truth or odometry."""
    for section, other in (("truth", "odometry"), ("odometry", "truth")):
        draft, _ = _choose_section_draft(section, files)
        if draft.is_found and draft.source != "?":
            yield (
                f"The draft takes {draft.source} for {_POSE_ROLES[section]}, judging only by its "
                f"name. If it is {_POSE_ROLES[other]}, move it from [{section}] to [{other}]."
            )


def _is_odometry_name(name: str) -> bool:
    return bool(_ODOMETRY_NAME.search(name)) and not _TRUTH_NAME.search(name)


def _keep_names_for_poses(section: str, file: _FileContents) -> _FileContents:
    """Return a file with only the names that may belong to `[truth]`, or to `[odometry]`."""
    # A file such as odometry.csv holds odometry, unless it also has other sensors.
    is_odometry_file = _is_odometry_name(file.path.stem) and file.name_type != "topic"
    prefix = file.path.stem if is_odometry_file and not _draft_section("imu", file).is_found else ""
    wants_odometry = section == "odometry"
    names = [name for name in file.names if _is_odometry_name(f"{prefix} {name}") == wants_odometry]
    # The odometry's own timestamps come first, and those of the whole file serve if it has none.
    return replace(file, names=list(dict.fromkeys([*names, *filter(_is_time_name, file.names)])))


def _draft_section(section: str, file: _FileContents) -> _SectionDraft:
    """Draft a section for one file. It counts as found if its first channel has a match."""
    if file.name_type == "topic" and section == "odometry":
        return _draft_odometry_topic(file)
    if section in _POSE_ROLES:
        file = _keep_names_for_poses(section, file)
    if file.name_type == "topic":
        return _draft_bag_section(section, file)
    time = next(filter(_is_time_name, file.names), "?")
    clock = _format_channel(file.name_type, [time], "time")
    lines = [f"time = {clock}; a counter takes rate_hz instead"]
    names_per_channel = []
    for key, pattern in _CHANNEL_PATTERNS[section].items():
        quantity, width = LogMap.layout_of(section)[key]
        if file.name_type == "field" or width == 1:
            names = _match_single_name(file, pattern, width)
        else:
            names = _match_axis_columns(file, pattern, width)
        names_per_channel.append(names)
        if key == "velocity":  # It is optional, so it is commented out.
            key = "# velocity"
        elif key == "quaternion_xyzw" and file.name_type == "field":
            key = "# quaternion_?"  # An array's name does not show the order of its values.
        lines.append(f"{key} = {_format_channel(file.name_type, names or ['?'] * width, quantity)}")
    source = next(iter(names_per_channel[0]), "?")
    return _SectionDraft(bool(names_per_channel[0]), [*lines, _SECTION_HINTS[section]], source)


def _is_time_name(name: str) -> bool:
    return bool(re.fullmatch(_TIME_PATTERN, normalise_name_without_unit(name)))


def _match_single_name(file: _FileContents, pattern: str, width: int) -> list[str]:
    """Return the first field or column that matches and has `width` values, or an empty list."""
    for name in file.names:
        normalised = normalise_name_without_unit(name)
        if not normalised or _is_time_name(name):
            continue
        has_width = width == 1 or str(width) in file.details[name].split("×")
        if has_width and re.fullmatch(f"({pattern})(xyzw|wxyz)?", normalised):
            return [name]
    return []


def _match_axis_columns(file: _FileContents, pattern: str, width: int) -> list[str]:
    """Return the first matching columns that end in x, y, z and perhaps w, or an empty list."""
    columns = {re.sub("[./]", "", normalise_name_without_unit(name)): name for name in file.names}
    for stem in (name[:-1] for name in columns if name.endswith("x")):
        axes = [stem + axis for axis in "xyzw"[:width]]
        if re.fullmatch(pattern, stem) and set(axes) <= columns.keys():
            return [columns[name] for name in axes]
    return []


def _format_channel(name_type: str, names: list[str], quantity: str | None) -> str:
    """Return a channel's inline TOML table, with a comment that lists the possible units."""
    if name_type == "field" or len(names) == 1:
        location = f"{name_type} = {json.dumps(names[0])}"
    else:
        location = f"columns = {json.dumps(names)}"
    if quantity is None:
        return f"{{ {location} }}"
    unit = unit_from_column_name(quantity, names[0]) or "?"
    return f'{{ {location}, unit = "{unit}" }}  # {", ".join(UNITS[quantity])}'


def _draft_bag_section(section: str, bag: _FileContents) -> _SectionDraft:
    """Draft a section for a bag. Standard messages fix the units, so only the topic can be unclear."""
    # Contact flags (Bool messages) and static transforms (/tf_static) are never proposed.
    types = set(MESSAGE_TYPES_BY_SECTION[section]) - {"Bool"}
    topics = [n for n in bag.names if bag.details[n] in types and not n.endswith("_static")]
    comment = f"  # Choose from {', '.join(topics)}" if topics else ""
    if section == "feet":
        left = _only_match([name for name in topics if re.search(r"\bl(eft)?(\b|_)", name)])
        right = _only_match([name for name in topics if re.search(r"\br(ight)?(\b|_)", name)])
        line = f"topics = {json.dumps([left, right])}{comment}"
        return _SectionDraft(len(topics) > 1, [f"{line}; left, then right" if topics else line])
    lines = [f"topic = {json.dumps(_only_match(topics))}{comment}"]
    if any(bag.details[name] == "TFMessage" for name in topics):
        lines.append('# frame = "?"  # The frame on /tf whose pose is the ground truth.')
    if section == "imu" and not topics:
        lines += _describe_custom_topics(bag)
        for key in _CHANNEL_PATTERNS["imu"]:
            quantity, _ = LogMap.layout_of("imu")[key]
            lines.append(f"{key} = {_format_channel('field', ['?'], quantity)}")
    return _SectionDraft(bool(topics), lines, _only_match(topics))


def _draft_odometry_topic(bag: _FileContents) -> _SectionDraft:
    """Draft `[odometry]` for a bag. Every pose topic is listed, but only a telling name is chosen."""
    types = MESSAGE_TYPES_BY_SECTION["odometry"]
    topics = [n for n in bag.names if bag.details[n] in types and not n.endswith("_static")]
    likely = list(filter(_is_odometry_name, topics))
    comment = f"  # Choose from {', '.join(topics)}" if topics else ""
    lines = [
        f"topic = {json.dumps(_only_match(likely))}{comment}",
        '# link = "?"  # The link of the body whose pose is reported, unless the messages name it.',
    ]
    if any(bag.details[name] == "TFMessage" for name in topics):
        lines.append("# For poses on /tf, also give frame and world_frame.")
    return _SectionDraft(bool(likely), lines, _only_match(likely))


def _only_match(topics: list[str]) -> str:
    """Return the topic if there is exactly one, and otherwise "?" for the user to fill in."""
    return topics[0] if len(topics) == 1 else "?"


def _describe_custom_topics(bag: _FileContents) -> Iterator[str]:
    """Yield a TOML comment that lists the numeric fields of each non-standard topic."""
    standard_types = {name for names in MESSAGE_TYPES_BY_SECTION.values() for name in names}
    custom_topics = [name for name in bag.names if bag.details[name] not in standard_types]
    for topic in custom_topics[:_MAX_SOURCES]:
        with suppress(InputError):
            fields = bags.list_topic_fields(bag.path, topic)
            yield f"# {topic} has the fields {', '.join(fields[:_MAX_LISTED_NAMES])}"


def write_updated_log_map(
    source: Path | LogMap, changes: Mapping[str, tuple[Any, str]], out: Path
) -> None:
    """Write a copy of a log map with some values changed. A file keeps its layout and comments.

    Args:
        source: The log map, or its file.
        changes: The new value and a comment for each key, which is named as `section.key`.
        out: The file to write.
    """
    if isinstance(source, LogMap):
        document = tomlkit.parse(tomlkit.dumps(source.model_dump(exclude_defaults=True)))
    else:
        document = tomlkit.parse(read_text(source, CONFIG_LIMIT))
        for key in ("body", "sensors"):  # These paths are relative to the log map's folder.
            path = Path(str(document.get(key, "")))
            if path.suffix and not path.is_absolute():
                relative = os.path.relpath((source.parent / path).resolve(), out.resolve().parent)
                document[key] = Path(relative).as_posix()
    for name, (value, comment) in changes.items():
        section, key = name.split(".")
        table: Any = document[section]
        item = tomlkit.item(value)
        # TOML does not allow a comment inside an inline table.
        table[key] = item if isinstance(table, tomlkit.items.InlineTable) else item.comment(comment)
    write_file(out, tomlkit.dumps(document))
