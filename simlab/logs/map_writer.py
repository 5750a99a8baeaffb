"""A first map for a log that has none. What the log does not state is left to be filled in."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.formats.units import UNITS, unit_from_column_name
from simlab.logs.log_map import LogMap
from simlab.logs.readers import bags, ros_messages
from simlab.logs.readers.array_files import is_array_file, list_array_shapes
from simlab.logs.readers.channels import open_binary_table
from simlab.support.config import CONFIG_LIMIT
from simlab.support.files import read_text, write_file

_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".parquet",
    ".mat",
    ".h5",
    ".hdf5",
    ".npz",
    ".npy",
    ".bag",
    ".mcap",
)
_MOST_FILES, _MOST_LISTED = 30, 200
_TIME = r"t|(.*time|.*stamp)s?(ns|us|ms|s|sec)?"
# Each section's channels, with a pattern for the names that they usually have, less their axis.
_USUAL = {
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
}
_HINTS = {
    "encoders": 'joints = ["?"]  # the name of each value, unless its column has that name',
    "feet": "# Or left_force, left_torque and the same on the right; or left_contact and so on.",
    "imu": "# Its own orientation may be added, as attitude.quaternion_wxyz or in another form.",
    "truth": "# Or quaternion_wxyz: the order is never guessed. Three angles may be rpy or, as Vicon's "
    "RX, RY and RZ are, a rotation_vector. A partial truth has only yaw, or no orientation.",
}


@dataclass
class _Source:
    """A file's columns, or its arrays or topics with their shapes or types."""

    path: Path
    kind: str
    names: list[str]
    details: dict[str, str] = field(default_factory=dict)


def draft_map_and_build_error(log: Path) -> InputError:
    """The error for a log without a map. It lists what the log holds, and writes a draft."""
    files = [log]
    if log.is_dir() and not bags.is_bag(log):
        files = sorted(p for p in log.iterdir() if p.suffix.lower() in _SUFFIXES or bags.is_bag(p))
    sources, refused = [], []
    for path in files[:_MOST_FILES]:
        try:
            sources.append(_source(path))
        except InputError as error:
            refused.append(error)
    if not sources:
        return refused[0] if refused else InputError(f"{log}: the folder holds no log.")
    listing = [
        f"{each.path.name} has the {each.kind}s "
        + ", ".join(f"{n} {each.details.get(n, '')}".strip() for n in each.names[:_MOST_LISTED])
        for each in sources
    ]
    message = (
        f"{log}: a log needs --map, a TOML file that says what it holds. {'. '.join(listing)}."
    )
    name = "map.draft.toml" if log.is_dir() else f"{log.stem}.map.draft.toml"
    for target in ((log if log.is_dir() else log.parent) / name, Path(name)):
        try:
            if not target.exists():
                write_file(target, _draft(log, sources, listing))
            return InputError(f'{message} Fill in each "?" of the draft {target}, and give that.')
        except InputError:
            continue
    return InputError(message)


def _source(path: Path) -> _Source:
    if bags.is_bag(path):
        topics = bags.list_topics(path)
        return _Source(path, "topic", list(topics), {n: f"({kind})" for n, kind in topics.items()})
    if is_array_file(path):
        shapes = {
            name: f"({'×'.join(map(str, shape))})"
            for name, shape in list_array_shapes(path).items()
        }
        return _Source(path, "field", list(shapes), shapes)
    if binary := open_binary_table(path):
        return _Source(path, "column", binary[0])
    table = TextTable(path)
    numbers = [str(number + 1) for number in range(table.dialect.width)]
    names = max(table.headers, key=lambda each: len(set(each) - {""}), default=numbers)
    return _Source(path, "column", names)


def _draft(log: Path, sources: list[_Source], listing: list[str]) -> str:
    lines = [
        f"# A draft of the map of {log.name}. Names were matched by their look: check each one."
    ]
    lines += ['# Replace each "?". A section that is commented out was not found.', "#"]
    lines += [f"# {each}" for each in listing]
    lines += [
        "",
        "format_version = 1",
        '# body = "?"  # a built-in robot or a description, as --body',
    ]
    for section in _USUAL:
        drafts = [(_section(section, each), each) for each in sources]
        (found, body), source = max(drafts, key=lambda each: each[0][0])
        file = [f"file = {json.dumps(source.path.name)}"] * (source.path != log)
        lines += ["", *("# " * (not found) + line for line in (f"[{section}]", *file, *body))]
    # A name from the log stays text: it cannot end its comment.
    return "".join(re.sub(r"[\x00-\x1f\x7f]", " ", line) + "\n" for line in lines)


def _section(section: str, source: _Source) -> tuple[bool, list[str]]:
    """Whether the source seems to have it, and its lines."""
    if source.kind == "topic":
        return _from_topics(section, source)
    time = next(
        (name for name in source.names if re.fullmatch(_TIME, normalise_name_without_unit(name))),
        None,
    )
    lines = [
        f"time = {_channel(source.kind, [time or '?'], 'time')}; a counter takes rate_hz instead"
    ]
    layout = LogMap.layout_of(section)
    matched = []
    for key, pattern in _USUAL[section].items():
        quantity, width = layout[key]
        names = _matching(source, pattern, width)
        matched.append(bool(names))
        if key.startswith("quaternion") and source.kind == "field":
            key = "quaternion_?"  # no name shows the order of an array's values
        line = f"{key} = {_channel(source.kind, names or ['?'] * width, quantity)}"
        lines.append("# " * (key in ("velocity", "quaternion_?")) + line)
    return matched[0], [*lines, _HINTS[section]] if section in _HINTS else lines


def _matching(source: _Source, pattern: str, width: int) -> list[str]:
    """One field, or a column for each axis."""
    if source.kind == "field" or width == 1:
        usable = [
            n
            for n in source.names
            if not re.fullmatch(_TIME, normalise_name_without_unit(n))
            and normalise_name_without_unit(n)
        ]
        fitting = [
            n
            for n in usable
            if re.fullmatch(f"({pattern})(xyzw|wxyz)?", normalise_name_without_unit(n))
        ]
        sized = (
            n for n in fitting if width == 1 or str(width) in re.findall(r"\d+", source.details[n])
        )
        return [name] if (name := next(sized, None)) else []
    by_name = {
        normalise_name_without_unit(name).replace(".", "").replace("/", ""): name
        for name in source.names
    }
    for stem in (name[:-1] for name in by_name if name.endswith("x")):
        wanted = [stem + axis for axis in "xyzw"[:width]]
        if re.fullmatch(pattern, stem) and set(wanted) <= by_name.keys():
            return [by_name[name] for name in wanted]
    return []


def _channel(kind: str, names: list[str], quantity: str | None) -> str:
    if kind == "field" or len(names) == 1:
        place = f"{kind} = {json.dumps(names[0])}"
    else:
        place = f"columns = {json.dumps(names)}"
    if quantity is None:
        return f"{{ {place} }}"
    unit = unit_from_column_name(quantity, names[0]) or "?"
    return f'{{ {place}, unit = "{unit}" }}  # {", ".join(UNITS[quantity])}'


def _from_topics(section: str, source: _Source) -> tuple[bool, list[str]]:
    """ROS's standard messages fix units and orders, so only a choice of topics can be open."""
    kinds = [
        f"({kind})" for kind in ros_messages.MESSAGE_TYPES_BY_SECTION[section] if kind != "Bool"
    ]
    topics = [name for name in source.names if source.details[name] in kinds]
    topics = [name for name in topics if not name.endswith("_static")]
    choices = f"  # of {', '.join(topics)}" if topics else ""
    if section == "feet":
        sides = [
            [n for n in topics if re.search(rf"\b{s[0]}({s[1:]})?(\b|_)", n)]
            for s in ("left", "right")
        ]
        pair = [each[0] if len(each) == 1 else "?" for each in sides]
        return len(topics) > 1, [
            f"topics = {json.dumps(pair)}{choices}; left, then right"
            if topics
            else 'topics = ["?", "?"]'
        ]
    lines = [f"topic = {json.dumps(topics[0] if len(topics) == 1 else '?')}{choices}"]
    if any(source.details[name] == "(TFMessage)" for name in topics):
        lines.append('# frame = "?"  # on /tf, the frame whose pose is the truth')
    if section == "imu" and not topics:
        standard = {
            f"({kind})" for each in ros_messages.MESSAGE_TYPES_BY_SECTION.values() for kind in each
        }
        for name in [n for n in source.names if source.details[n] not in standard][:_MOST_FILES]:
            try:
                fields = bags.list_numeric_fields(
                    next(bags.iter_messages(source.path, name), [None])[0]
                )
            except InputError:
                continue
            lines.append(f"# {name} has the fields {', '.join(fields[:_MOST_LISTED])}")
        lines += [
            f"{key} = {_channel('field', ['?'], LogMap.layout_of('imu')[key][0])}"
            for key in _USUAL["imu"]
        ]
    return bool(topics), lines


def write_updated_log_map(
    source: Path | LogMap, changes: Mapping[str, tuple[Any, str]], out: Path
) -> None:
    """`changes` has the value and comment of each `section.key`. `source` is a map or its file."""
    if isinstance(source, LogMap):
        document = tomlkit.parse(tomlkit.dumps(source.model_dump(exclude_defaults=True)))
    else:
        document = tomlkit.parse(read_text(source, CONFIG_LIMIT))
        for key in ("body", "sensors"):  # files are named from the map's folder
            if Path(name := str(document.get(key, ""))).suffix and not Path(name).is_absolute():
                moved = os.path.relpath((source.parent / name).resolve(), out.resolve().parent)
                document[key] = Path(moved).as_posix()
    for name, (value, comment) in changes.items():
        section, key = name.split(".")
        table: Any = document[section]
        item = tomlkit.item(value)
        table[key] = item if isinstance(table, tomlkit.items.InlineTable) else item.comment(comment)
    write_file(out, tomlkit.dumps(document))
