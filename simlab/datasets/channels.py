"""The channels that a window can hold, and how each is brought to an even clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError, unknown_name
from simlab.estimators.interface import STREAM_OF_FIELD, Samples
from simlab.formats.recording import (
    QUATERNION_KEY,
    RECORDING_LAYOUT,
    ArrayLayout,
    iter_stored_arrays,
)
from simlab.harness.feed import build_samples
from simlab.lie import angles
from simlab.logs.export import column_names
from simlab.records.measurements import STREAMS
from simlab.records.truth import INTERVAL_MEAN_FIELDS, Truth
from simlab.support.arrays import Array, interpolate, latest_index, rotate_inverse

SLACK = 1e-9  # s, within which a stamp is at a time


@dataclass(frozen=True)
class Channel:
    """It is made from a `field` of the samples, or else `read` from a recording with its stamps.

    Between the clock's times it is `averaged`, `held` or `interpolated`.
    """

    entry: ArrayLayout
    between: str
    field: str = ""
    convert: Callable[[Array], Array] = np.asarray
    read: Callable[[Recording], tuple[Array, Array] | None] | None = None


def _stored(group: str, entry: ArrayLayout) -> Channel:
    def read(recording: Recording) -> tuple[Array, Array] | None:
        found = {
            e.path: v for g, e, v in iter_stored_arrays(recording, (group, entry)) if g == group
        }
        return (found["time"], found[entry.path]) if entry.path in found else None

    turns, stream = entry.path.endswith(QUATERNION_KEY), STREAMS.get(group.removeprefix("sensors/"))
    if stream and not stream.sporadic:
        between = "held" if turns or entry.kind is not float else "averaged"
        convert = angles.to_quaternion_xyzw if turns else np.asarray
        return Channel(entry, between, stream.channels[entry.field].sample_field, convert)
    smooth = "averaged" if entry.field in INTERVAL_MEAN_FIELDS else "interpolated"
    return Channel(
        entry, "held" if stream or turns or entry.kind is not float else smooth, read=read
    )


def _in_own_axes(frame: str, name: str, recording: Recording) -> tuple[Array, Array] | None:
    truth: Truth | None = recording.truth
    if truth is None or (motion := getattr(truth, frame)) is None:
        return None
    vectors = np.array([0, 0, -1.0]) if name == "gravity" else getattr(motion, name)
    return truth.time, rotate_inverse(
        motion.rotation, np.broadcast_to(vectors, motion.position.shape)
    )


def _derived(path: str, shape: tuple[int, ...], unit: str, between: str, **how: Any) -> Any:
    return f"derived/{path}", Channel(ArrayLayout(path, "", shape, unit), between, **how)


_SPEEDS = {"velocity": "m/s", "angular_velocity": "rad/s"}
CHANNELS: dict[str, Channel] = {
    f"{group}/{entry.path}": _stored(group, entry)
    for group, entries in RECORDING_LAYOUT.items()
    for entry in entries[1:]
} | dict(
    [
        *(
            _derived(
                f"{frame}/{name}",
                (3,),
                unit,
                "interpolated",
                read=partial(_in_own_axes, frame, name),
            )
            for frame in ("base", "imu")
            for name, unit in (_SPEEDS | {"gravity": "1"}).items()
        ),
        *(
            _derived(f"soles/{name}", (2, 3), unit, "averaged", field=f"sole_{name}")
            for name, unit in ({"position": "m"} | _SPEEDS).items()
        ),
        _derived("soles/rotation", (2, 3, 3), "1", "held", field="sole_rotation"),
        _derived(
            "attitude/gravity", (3,), "1", "averaged", field="attitude", convert=lambda r: -r[:, 2]
        ),
    ]
)


def channel_named(name: str) -> Channel:
    if name not in CHANNELS:
        raise unknown_name("channel", name, CHANNELS)
    return CHANNELS[name]


def samples_in(duration: Array | float, rate_hz: float) -> Any:
    return np.floor(np.asarray(duration) * rate_hz + 1e-6).astype(int) + 1


def on_clock(stamps: Array, values: Array, between: str, clock: Array, period: float) -> Array:
    """Of shape (time, value). A mean is over the `period` up to each time, so none shows the future.

    Each reading weighs as much as the time that it covers. Where a period has none, the last holds.
    """
    values = values.reshape(len(values), -1).astype(float)
    if between == "interpolated":
        return interpolate(stamps, values, clock)
    found = values[latest_index(stamps, clock)]
    if between == "averaged":
        weights = np.diff(stamps, prepend=stamps[0])[:, None]
        sums = np.cumsum(np.pad(np.hstack([weights, weights * values]), [(1, 0), (0, 0)]), axis=0)
        first, last = np.searchsorted(stamps, [clock - period + SLACK, clock + SLACK])
        within = sums[last] - sums[first]
        several = (last - first > 1) & (within[:, 0] > 0)
        found[several] = within[several, 1:] / within[several, :1]
    return found


def values_in(samples: Samples, name: str, body: Body, joints: Sequence[str]) -> Array:
    channel = CHANNELS[name]
    if (values := getattr(samples, channel.field)) is None:
        raise InputError(f"the data has no {name}.")
    return _of_joints(channel, channel.convert(values), body, joints)


def _of_joints(channel: Channel, values: Array, body: Body, joints: Sequence[str]) -> Array:
    chosen = joints and channel.entry.shape[:1] == ("joints",)
    return values[:, [*map(body.joint, joints)]] if chosen else values


def read_channels(
    recording: Recording, names: Sequence[str], count: int, rate_hz: float, joints: Sequence[str]
) -> tuple[Array, list[str]]:
    """Their first `count` rows side by side, and each column's name.

    Sensors go through the samples that an estimator would get, so that it can see the same.
    """
    clock, body, streams = np.arange(count) / rate_hz, recording.body, recording.measurements
    needs = {name: STREAM_OF_FIELD[field] for name in names if (field := channel_named(name).field)}
    for name in (name for name, stream in needs.items() if stream not in streams.streams):
        raise InputError(f"the data has no {name}.")
    samples = build_samples(body, streams, list(needs.values())) if needs else None
    columns, labels = [np.empty((count, 0))], []
    for name in names:
        if (channel := CHANNELS[name]).read is None:
            assert samples
            stamps, values = samples.time, values_in(samples, name, body, joints)
        elif found := channel.read(recording):
            stamps, values = found[0], _of_joints(channel, found[1], body, joints)
        else:
            raise InputError(f"the data has no {name}.")
        columns.append(on_clock(stamps, values, channel.between, clock, 1 / rate_hz))
        group = name.removesuffix(channel.entry.path)
        labels += [group + each for each in column_names(recording, channel.entry, values, joints)]
    return np.hstack(columns), labels
