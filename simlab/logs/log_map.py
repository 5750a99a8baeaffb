"""The log map: a TOML file that says which columns, variables or topics hold each stream.

A log map has a section for each stream, such as `[imu]`. A section has a key for each channel, such
as `gyroscope`, which gives the place and the unit of its values. See docs/maps.md.
"""

import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from pydantic import create_model

from simlab.formats.units import quantity_of_unit
from simlab.logs.map_locations import ClockMap
from simlab.logs.map_sections import (
    ATTITUDE,
    ORIENTATION,
    ChannelLayout,
    EncoderMap,
    FeetMap,
    ImuMap,
    OdometryMap,
    SegmentMap,
    SensorMap,
    StreamMap,
    SuitMap,
    TruthMap,
    WristMap,
    add_channel_keys,
)
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    EncoderStream,
    FootWrenchStream,
    ImuStream,
    StreamDefinition,
    SuitStream,
    WristWrenchStream,
)
from simlab.records.stated_facts import StatedFacts
from simlab.support.config import Config, check_version, read_toml, validate

LOG_MAP_VERSION = 1
# The streams whose sections have more keys than their channels.
_SECTION_BASES: dict[type, Any] = {
    ImuStream: ImuMap,
    SuitStream: SuitMap,
    EncoderStream: EncoderMap,
    FootWrenchStream: FeetMap,
    WristWrenchStream: WristMap,
}


def _build_section_model(stream: StreamDefinition) -> type[StreamMap]:
    """Create the pydantic class that validates one sensor stream's section of a log map.

    The class has a key for each of the stream's channels. A rotation gets one key for each way of
    writing it, such as `rpy` or `matrix`. If the stream's class in `_SECTION_BASES` defines its own
    `layout` and `required_channels`, those are used instead.
    """
    layout: ChannelLayout = {}
    keys_per_required_channel = []
    # A stream takes the timestamps of its first channel, which for an IMU must be the gyroscope.
    for name, channel in sorted(stream.channels.items(), key=lambda item: item[0] != "gyroscope"):
        if channel.unit == ROTATION_UNIT:
            keys = ATTITUDE if channel.optional else ORIENTATION
        else:
            keys = {name: (quantity_of_unit(channel.unit), math.prod(map(int, channel.shape)))}
        layout |= keys
        if not channel.optional:
            keys_per_required_channel.append(keys)
    base = _SECTION_BASES.get(stream.record_type, SensorMap)
    # A section is complete if it has one key for each required channel. The Cartesian product
    # lists every such combination.
    attributes = {
        "layout": base.layout or layout,
        "required_channels": base.required_channels
        or [*map(set, product(*keys_per_required_channel))],
    }
    return add_channel_keys(type(base.__name__, (base,), attributes))


_STREAM_FIELDS: dict[str, Any] = {
    name: (_build_section_model(stream) | None, None)
    for name, stream in STREAMS.items()
    if not stream.sporadic
}
_StreamSections: Any = create_model("_StreamSections", __base__=Config, **_STREAM_FIELDS)


class LogMap(_StreamSections):
    """A whole log map. Beside the keys below, it has a section for each periodic sensor stream."""

    if TYPE_CHECKING:
        imu: ImuMap | None = None
        suit: SuitMap | None = None
    body: str | None = None
    """The robot or human, as a built-in name or as a file beside the log map."""
    sensors: str | None = None
    """The sensor profile, as a built-in name or as a file beside the log map."""
    time: ClockMap | None = None
    """The timestamps of every section that does not give its own."""
    odometry: OdometryMap | None = None
    """The poses from lidar or visual odometry."""
    truth: TruthMap | None = None
    """The ground-truth motion of the base."""
    imu_truth: TruthMap | None = None
    """The ground-truth motion of the IMU's frame."""
    estimate: TruthMap | None = None
    """Another program's estimate, for `simlab score`."""
    segments: dict[str, SegmentMap] = {}  # noqa: RUF012
    """The ground-truth orientation of each body segment of a suit, under its name."""
    facts: StatedFacts | None = None
    """What you know about the motion, from which estimates are scored without ground truth."""

    @classmethod
    def layout_of(cls, section: str) -> ChannelLayout:
        """Return the channels that the named section may have."""
        # The annotation is `Section | None`, whose first argument is the section's class.
        model: type[StreamMap] = get_args(cls.model_fields[section].annotation)[0]
        return model.layout

    @property
    def sections(self) -> dict[str, StreamMap]:
        """The sections that the log map gives, apart from the tables under `segments`."""
        return {name: value for name, value in self if isinstance(value, StreamMap)}


def read_log_map(path: Path) -> LogMap:
    """Read and validate a log map."""
    table = read_toml(path)
    check_version(table.pop("format_version", 1), LOG_MAP_VERSION, path)
    return validate(LogMap, table, path)
