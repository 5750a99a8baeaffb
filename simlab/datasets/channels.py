"""The channels of a training window, and their resampling to a uniform clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError, unknown_name
from simlab.estimators.interface import STREAM_OF_FIELD, Samples
from simlab.formats.recording_layout import (
    QUATERNION_KEY,
    RECORDING_LAYOUT,
    ArrayLayout,
    iter_stored_arrays,
)
from simlab.harness.feed import SampleFeed, select_step_clock
from simlab.lie import angles
from simlab.logs.export import column_names
from simlab.records.measurements import STREAMS, arrival_times
from simlab.records.motion import Motion
from simlab.records.truth import INTERVAL_MEAN_FIELDS, Truth
from simlab.support.arrays import Array, interpolate, latest_index, rotate_inverse

TIME_TOLERANCE_S = 1e-9  # Two times that differ by less than this are equal.


@dataclass(frozen=True)
class DatasetChannel:
    """The definition of one channel.

    Attributes:
        layout: The channel's path, shape and unit.
        resampling: How it is resampled: `averaged`, `held` or `interpolated`.
        field: The field of `Sample` that it is computed from, if an estimator can receive it.
        convert: The function that converts that field to the channel's values.
        read: For a channel without a field, the function that returns its timestamps and values.
        is_age: Whether the field is a timestamp, and the channel is the time that has passed since.
    """

    layout: ArrayLayout
    resampling: str
    field: str = ""
    convert: Callable[[Array], Array] = np.asarray
    read: Callable[[Recording], tuple[Array, Array] | None] | None = None
    is_age: bool = False


def _stored_channel(group: str, layout: ArrayLayout) -> DatasetChannel:
    """Define the channel for an array that recordings store."""

    def read(recording: Recording) -> tuple[Array, Array] | None:
        stored = iter_stored_arrays(recording, only=(group, layout))
        arrays = {stored_layout.path: values for _, stored_layout, values in stored}
        return (arrays["time"], arrays[layout.path]) if layout.path in arrays else None

    is_rotation = layout.path.endswith(QUATERNION_KEY)
    name = group.removeprefix("sensors/")
    stream = STREAMS.get(name)
    if layout.field == "arrival":
        return DatasetChannel(layout, "held", read=partial(_read_arrival_times, name))
    # Rotations, flags and integers are held. They are never averaged or interpolated.
    is_held = is_rotation or layout.dtype is not float
    if name == "landmarks":
        return DatasetChannel(layout, "held", read=partial(_read_landmarks, layout, read))
    if stream:
        # A sensor is read from `Sample`, as an estimator receives it. Poses of the odometry are
        # held, because an average across a jump would have no meaning.
        is_held = is_held or stream.sporadic
        field = stream.channels[layout.field].sample_field
        convert = angles.to_quaternion_xyzw if is_rotation else np.asarray
        return DatasetChannel(layout, "held" if is_held else "averaged", field, convert)
    # The ground truth is read from the recording.
    if is_held:
        return DatasetChannel(layout, "held", read=read)
    resampling = "averaged" if layout.field in INTERVAL_MEAN_FIELDS else "interpolated"
    return DatasetChannel(layout, resampling, read=read)


def create_feed(recording: Recording, needs: Sequence[str]) -> SampleFeed:
    """Return the feed of an estimator that needs some streams.

    Windows start at time 0, and their first rows repeat the first sample. If streams have arrival
    times, the feed therefore does not wait for them, so that those rows hold no later reading.
    """
    measurements = recording.measurements
    clock, first = select_step_clock(measurements, needs)
    if any(getattr(measurements, name).arrival is not None for name in (clock, *needs)):
        first = 0
    return SampleFeed(recording.body, measurements, (clock, first))


def _hold_from_arrival(
    recording: Recording, name: str, values: Array, missing: Any
) -> tuple[Array, Array]:
    """Return the times of the samples, and the row of `values` for the reading that each one holds.

    `values` has a row for each reading of the stream `name`. Before the first reading arrives, the
    result is `missing`.
    """
    feed = create_feed(recording, [name])
    readings, _ = feed.find_readings(name, np.arange(len(feed.time)))
    held = values[readings]
    held[readings < 0] = missing
    return feed.time, held


def _read_arrival_times(name: str, recording: Recording) -> tuple[Array, Array] | None:
    """Return the times of the samples, and when the reading of a stream in each one arrived."""
    if (stream := getattr(recording.measurements, name)) is None:
        return None
    return _hold_from_arrival(recording, name, arrival_times(stream), missing=0)


def _read_landmarks(
    layout: ArrayLayout,
    read_stored: Callable[[Recording], tuple[Array, Array] | None],
    recording: Recording,
) -> tuple[Array, Array] | None:
    """Return the times from which the observations in a channel are available, and their values."""
    stored, landmarks = read_stored(recording), recording.measurements.landmarks
    if stored is None or landmarks is None or landmarks.arrival is None:
        return stored
    missing: Any = STREAMS["landmarks"].channels[layout.field].stale or 0
    if layout.path.endswith(QUATERNION_KEY):
        missing = (0, 0, 0, 1)
    return _hold_from_arrival(recording, "landmarks", stored[1], missing)


def _read_in_frame_axes(frame: str, name: str, recording: Recording) -> tuple[Array, Array] | None:
    """Return the timestamps and the values of a ground-truth vector, in a moving frame's axes.

    `frame` is "base" or "imu". `name` is "velocity", "angular_velocity" or "gravity", which is the
    unit vector that points down. The result is None if the recording lacks that ground truth.
    """
    truth: Truth | None = recording.truth
    if truth is None:
        return None
    motion = getattr(truth, frame) or _find_rigid_imu_motion(recording.body, truth)
    if motion is None:
        return None
    vectors = np.array([0, 0, -1.0]) if name == "gravity" else getattr(motion, name)
    vectors = np.broadcast_to(vectors, motion.position.shape)
    return truth.time, rotate_inverse(motion.rotation, vectors)


def _find_rigid_imu_motion(body: Body, truth: Truth) -> Motion | None:
    """Return the IMU's true motion from that of the base, unless a joint lies between the two."""
    (imu_link, imu_pose), (base_link, base_pose) = body.mount("imu"), body.mount("base")
    if imu_link != base_link:
        return None
    pose, zero = np.linalg.inv(base_pose) @ imu_pose, np.zeros(3)
    return truth.base.carry(Motion(pose[:3, 3], pose[:3, :3], zero, zero)[None])


def _read_marker(name: str, recording: Recording) -> tuple[Array, Array] | None:
    """Return the timestamps and the values of one part of the ground truth, or None if it is missing.

    `name` is "x", "y", "z" or "yaw". With full ground truth, the marker is the origin of the base.
    """
    truth = recording.truth or recording.track
    if truth is None:
        return None
    position = truth.base.position if isinstance(truth, Truth) else truth.position
    if name != "yaw":
        axis = "xyz".index(name)
        return (truth.time, position[:, axis]) if axis < position.shape[1] else None
    yaw = angles.to_rpy(truth.base.rotation)[:, 2] if isinstance(truth, Truth) else truth.yaw
    return None if yaw is None else (truth.time, np.unwrap(yaw))


def _derived_channels() -> dict[str, DatasetChannel]:
    """Define the channels that are computed from the stored ones."""
    channels = {}

    def add(path: str, shape: tuple[int, ...], unit: str, resampling: str, **source: Any) -> None:
        layout = ArrayLayout(path, "", shape, unit)
        channels[f"derived/{path}"] = DatasetChannel(layout, resampling, **source)

    velocity_units = {"velocity": "m/s", "angular_velocity": "rad/s"}
    for frame in ("base", "imu"):
        for name, unit in (velocity_units | {"gravity": "1"}).items():
            read = partial(_read_in_frame_axes, frame, name)
            add(f"{frame}/{name}", (3,), unit, "interpolated", read=read)
    for name, unit in {"x": "m", "y": "m", "z": "m", "yaw": "rad"}.items():
        add(f"marker/{name}", (), unit, "interpolated", read=partial(_read_marker, name))
    for name, unit in ({"position": "m"} | velocity_units).items():
        add(f"soles/{name}", (2, 3), unit, "averaged", field=f"sole_{name}")
    add("soles/rotation", (2, 3, 3), "1", "held", field="sole_rotation")
    # The negated last row of a rotation matrix is the world's downward direction in the sensor's
    # axes.
    add("attitude/gravity", (3,), "1", "averaged", field="attitude", convert=lambda r: -r[:, 2])
    add("odometry/age", (), "s", "held", field="odometry_time", is_age=True)
    add("odometry/rotation", (3, 3), "1", "held", field="odometry_rotation")
    add("odometry/frame_position", (3,), "m", "held", field="odometry_frame_position")
    add("odometry/frame_rotation", (3, 3), "1", "held", field="odometry_frame_rotation")
    return channels


CHANNELS: dict[str, DatasetChannel] = {
    f"{group}/{layout.path}": _stored_channel(group, layout)
    for group, layouts in RECORDING_LAYOUT.items()
    for layout in layouts[1:]  # The first entry of each group is its time.
} | _derived_channels()


def channel_named(name: str) -> DatasetChannel:
    """Return a channel, or raise an input error that suggests similar names."""
    if name not in CHANNELS:
        raise unknown_name("channel", name, CHANNELS)
    return CHANNELS[name]


def has_axis(name: str, axis: str) -> bool:
    """Return whether a channel has values along an axis, which is `joints`, `links` or `suit`."""
    return name in CHANNELS and CHANNELS[name].layout.shape[:1] == (axis,)


def names_on_axis(axis: str, channels: Sequence[str], columns: Sequence[str]) -> tuple[str, ...]:
    """Return the joints or the suit IMUs that some columns describe, in their order.

    Args:
        axis: `joints` or `suit`.
        channels: The channels from which the columns come.
        columns: The names of the columns, as `read_channels` returns them.
    """
    for name in (name for name in channels if has_axis(name, axis)):
        path = CHANNELS[name].layout.path
        prefix = name.removesuffix(path) + path.replace("/", "_").removesuffix("_xyzw") + "_"
        labels = [column.removeprefix(prefix) for column in columns if column.startswith(prefix)]
        if axis == "suit":  # The name of each column ends in a component such as `_x`.
            labels = [label.rpartition("_")[0] for label in labels]
        return tuple(dict.fromkeys(labels))
    return ()


def count_samples(duration: Array | float, rate_hz: float) -> Any:
    """Return the number of samples of a uniform clock in a duration (s), including both ends."""
    # The 1e-6 keeps a rounding error from dropping the sample at the very end.
    return np.floor(np.asarray(duration) * rate_hz + 1e-6).astype(int) + 1


def resample_to_clock(
    stamps: Array, values: Array, resampling: str, clock: Array, period: float
) -> Array:
    """Resample values to the times of `clock`, and return them with shape (time, value).

    `resampling` is "interpolated", "held" or "averaged". `stamps` holds the times of the values.

    An average covers the `period` up to each time, so it never includes later readings. Each reading is
    weighted by its duration. If a period contains no reading, the latest one is held.
    """
    values = values.reshape(len(values), -1).astype(float)
    if resampling == "interpolated":
        return interpolate(stamps, values, clock)
    resampled = values[latest_index(stamps, clock)]
    if resampling == "averaged":
        durations = np.diff(stamps, prepend=stamps[0])[:, None]
        # The readings first:end lie within the period that ends at each time of the clock.
        first = np.searchsorted(stamps, clock - period + TIME_TOLERANCE_S)
        end = np.searchsorted(stamps, clock + TIME_TOLERANCE_S)

        def sum_per_period(terms: Array) -> Array:
            running_sum = np.cumsum(np.pad(terms, [(1, 0), (0, 0)]), axis=0)
            return np.asarray(running_sum[end] - running_sum[first])

        total_duration = sum_per_period(durations)
        rows = (end - first > 1) & (total_duration[:, 0] > 0)  # These have several readings.
        resampled[rows] = sum_per_period(durations * values)[rows] / total_duration[rows]
    return resampled


def channel_values(samples: Samples, name: str, body: Body, joints: Sequence[str]) -> Array:
    """Return the values of a channel in some samples, for the named joints or else for all."""
    channel = CHANNELS[name]
    if (values := getattr(samples, channel.field)) is None:
        raise InputError(f"the data has no {name}.")
    if channel.is_age:
        values = samples.time - values
    return _select_joints(channel, channel.convert(values), body, joints)


def _select_joints(
    channel: DatasetChannel, values: Array, body: Body, joints: Sequence[str]
) -> Array:
    """Keep only the named joints, if any are named and the channel has a value per joint."""
    is_restricted = joints and channel.layout.shape[:1] == ("joints",)
    return values[:, [*map(body.joint, joints)]] if is_restricted else values


def read_channels(
    recording: Recording, names: Sequence[str], count: int, rate_hz: float, joints: Sequence[str]
) -> tuple[Array, list[str]]:
    """Return the first `count` rows of some channels side by side, and the name of each column.

    Sensor channels are computed from the samples that an estimator would receive, so that a network
    sees the same inputs in training and at run time.
    """
    clock = np.arange(count) / rate_hz
    body, streams = recording.body, recording.measurements
    stream_by_channel = {
        name: STREAM_OF_FIELD[field] for name in names if (field := channel_named(name).field)
    }
    for name, stream in stream_by_channel.items():
        if stream not in streams.streams:
            raise InputError(f"the data has no {name}.")
    needed_streams = list(stream_by_channel.values())
    samples = (
        create_feed(recording, needed_streams).samples(slice(None)) if needed_streams else None
    )
    # The block without columns lets `hstack` work even if `names` is empty.
    columns, labels = [np.empty((count, 0))], []
    for name in names:
        if (channel := CHANNELS[name]).read is None:
            assert samples
            stamps, values = samples.time, channel_values(samples, name, body, joints)
        elif stamped_values := channel.read(recording):
            stamps, values = stamped_values
            values = _select_joints(channel, values, body, joints)
        elif has_axis(name, "links"):
            raise InputError(
                f"the data has no {name}, because {body.name} has no contact shapes that collided in "
                "this episode. Choose bodies that have them with .bodies(...)."
            )
        else:
            raise InputError(f"the data has no {name}.")
        columns.append(resample_to_clock(stamps, values, channel.resampling, clock, 1 / rate_hz))
        group = name.removesuffix(channel.layout.path)
        labels += [
            group + column for column in column_names(recording, channel.layout, values, joints)
        ]
    return np.hstack(columns), labels
