"""The health check, which examines every channel of a stream without comparing it with any other.

It repairs only what is unambiguous: timestamps in bursts, rows that repeat because a slow sensor was
logged at a higher rate, and joint angles that wrap around. Every repair and fault causes a warning.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.formats.raw_stream import RawStream
from simlab.formats.timestamp_faults import is_stamped_on_receipt, spread_bursts
from simlab.logs.checks.channel_faults import Channel
from simlab.logs.log_map import LogMap
from simlab.records.motion import SIDES
from simlab.support.arrays import Array
from simlab.support.messages import format_count, join_first_words, warn

# A joint may be this far from the model's limit when it is at its stop (rad).
_LIMIT_TOLERANCE = 0.1
_MIN_DISTINCT_ROWS = 20
_MAX_SINGLE_ROWS = 0.2  # A slow sensor's readings fill several rows, apart from this fraction.
_MAX_FRACTIONAL_FLAGS = 0.05  # A filtered flag may be between 0 and 1 in this fraction of the rows.
_MAX_LISTED_CHANNELS, _MAX_LISTED_TIMES = 5, 4
# A joint that misses less than this during a brief hold has no effect on an estimate (SI units).
_NEGLIGIBLE = {"position": 0.005, "velocity": 0.1}
# These are the smallest spikes that an impact of the body cannot explain, in SI units.
_MIN_SPIKE = {"position": 0.1, "velocity": 60.0, "gyroscope": 4.0, "accelerometer": 150.0}
_MIN_FORCE_SPIKE_IN_WEIGHTS = 10
_IMPACT_SPEED = 15.0  # rad/s. An impact can turn an ankle this fast from one row to the next.


def check_health(
    streams: dict[str, RawStream], log_map: LogMap, body: Body, epoch_ns: int, source: str
) -> dict[str, RawStream]:
    """Warn of each fault of each channel, and return the streams with their repairs.

    Args:
        streams: The sections of a log, in SI units and in the order of the body's joints or IMUs.
        log_map: The description of the log.
        body: The robot or human.
        epoch_ns: The timestamp that messages call t = 0.
        source: The file that messages start with.
    """
    repaired = dict(streams)
    for name, raw in streams.items():
        # Commands are meant to hold their values and to jump. Odometry has its own checks, and its
        # faults must reach the estimators.
        if name in ("commands", "odometry"):
            continue
        if is_stamped_on_receipt(_stream_that_sets_clock(raw, streams.get("imu", raw))):
            raw = spread_bursts(raw, name, include_short=True)
        if name == "encoders":
            _unwrap_joints(raw, body, epoch_ns, source)
        if "truth" not in name:  # Repeated poses are dropped when a trajectory is cleaned.
            raw = _drop_repeated_rows(raw, name, source)
        time = (raw.timestamps_ns - epoch_ns) / 1e9
        faults = list(describe_channel_faults(time, raw.values, name, body))
        if name == "feet" and "contact_threshold" not in log_map.sections[name].model_fields_set:
            faults += _describe_fractional_flags(time, raw)
        for fault in faults:
            warn(f"{source}: {fault}")
        repaired[name] = raw
    return repaired


def _stream_that_sets_clock(raw: RawStream, imu: RawStream) -> RawStream:
    """Return the IMU if a stream shares its timestamps, so that both are repaired or neither is."""
    is_shared = np.isin(raw.timestamps_ns[:1000], imu.timestamps_ns[:2000]).mean() > 0.9
    return imu if is_shared else raw


def describe_channel_faults(
    time: Array, arrays: dict[str, Array], name: str, body: Body
) -> Iterator[str]:
    """Yield a sentence for each kind of fault in a stream's arrays, whose first axis is the time."""
    rows_by_label: dict[str, dict[str, Array]] = defaultdict(dict)
    for key, values in arrays.items():
        if key == "target" or key.endswith("contact"):  # These are meant to hold their values.
            continue
        columns = np.ascontiguousarray(_make_continuous(key, values.reshape(len(time), -1)).T)
        dead = _find_dead_columns(time, columns, name, key, body)
        for index, column in enumerate(columns):
            faults = _find_faults(Channel(time, column), name, key, index, body)
            faults["frozen values"] |= index in dead
            for fault, rows in faults.items():
                if rows.any():
                    label = _name_channel(name, key, index, len(columns), body)
                    rows_by_label[fault][label] = rows | rows_by_label[fault].get(label, False)
    for fault, channels in rows_by_label.items():
        yield f"[{name}] has {fault} in {_describe_extent(time, channels)}."


def _make_continuous(key: str, values: Array) -> Array:
    """Remove the jumps of an orientation's representation, which are not jumps of the orientation."""
    if key in ("rpy", "yaw"):
        return np.unwrap(values, axis=0)
    if not key.startswith("quaternion"):
        return values
    quaternions = values.reshape(len(values), -1, 4)
    is_flipped = np.einsum("tij,tij->ti", quaternions[1:], quaternions[:-1]) < 0
    signs = np.cumprod(np.where(np.insert(is_flipped, 0, False, axis=0), -1, 1), axis=0)
    return np.asarray((quaternions * signs[..., None]).reshape(values.shape))


def _find_dead_columns(time: Array, columns: Array, name: str, key: str, body: Body) -> list[int]:
    """Return the IMU axes or leg joints that never change, although others like them are noisy.

    Other channels may rightly be constant, such as a locked arm or the force on a lifted foot.
    """
    indices: list[int] = []
    if key in ("gyroscope", "accelerometer"):
        indices = list(range(len(columns)))
    elif (name, key) == ("encoders", "position"):
        indices = np.concatenate(body.leg_joint_indices).tolist()
    constant = [index for index in indices if np.ptp(columns[index]) == 0]
    if constant and any(Channel(time, columns[index]).is_noisy_throughout() for index in indices):
        return constant
    return []


def _find_faults(channel: Channel, name: str, key: str, index: int, body: Body) -> dict[str, Array]:
    """Return the faulty rows of one column by kind of fault, apart from the values that may be held."""
    values = channel.values
    extremes = {values.min(), values.max()} - {0.0}
    may_be_held = np.zeros(len(values), bool)
    if key.endswith(("force", "torque", "velocity")):
        # An unloaded sensor or a still joint may read about 0, or the sensor's offset.
        unloaded = values.min() if key.endswith("force") else 0.0
        may_be_held = (np.abs(values) <= _NEGLIGIBLE.get(key, 0.0)) | (values == unloaded)
        extremes -= {unloaded}
    if name == "encoders" and key == "position":
        stops = np.array([body.lower[index], body.upper[index]])
        at_stops = {value for value in extremes if np.abs(stops - value).min() < _LIMIT_TOLERANCE}
        may_be_held = np.isin(values, list(at_stops))
        extremes -= at_stops
    saturated = np.zeros(len(values), bool)
    for extreme in extremes:
        if channel.is_saturated_at(extreme):
            saturated |= np.isin(values, list({extreme, -extreme} & extremes))
    min_spike = _MIN_SPIKE.get(key, np.inf)
    if name == "foot_imus":  # Every landing of a foot is a real spike, of almost any size.
        min_spike = np.inf
    elif key.endswith("force"):
        min_spike = _MIN_FORCE_SPIKE_IN_WEIGHTS * body.weight
    elif key == "position":
        min_spike = max(min_spike, _IMPACT_SPEED * np.ptp(channel.time[[0, -1]]) / len(values))
    frozen = channel.find_frozen_rows(_NEGLIGIBLE.get(key, 0.0))
    return {
        "frozen values": frozen & ~may_be_held & ~saturated,
        # A motor that reaches its torque limit is measured correctly.
        "saturated values": saturated & ((name, key) != ("encoders", "torque")),
        # A force may jump and stay, but a joint cannot. The ground truth has its own test of jumps.
        "spikes or jumps": channel.find_spikes(
            min_spike, must_return=(name, key) != ("encoders", "position")
        ),
    }


def _name_channel(name: str, key: str, index: int, width: int, body: Body) -> str:
    """Name a column of the array `key`, such as "the position of left_knee"."""
    feet = [f"the {side} foot" for side in SIDES]
    sensors = {"encoders": body.joint_names, "suit": list(body.suit), "foot_imus": feet}.get(name)
    return f"the {key} of {sensors[index * len(sensors) // width]}" if sensors else f"the {key}"


def _describe_extent(time: Array, rows_by_label: dict[str, Array]) -> str:
    """Name the faulty channels, the times at which their faults begin, and their share of the log."""
    channels = join_first_words(list(rows_by_label), _MAX_LISTED_CHANNELS, "more channels")
    rows = np.any(list(rows_by_label.values()), axis=0)
    starts = time[np.diff(rows, prepend=False) & rows]
    times = ", ".join(f"{start:.2f}" for start in starts[:_MAX_LISTED_TIMES])
    if len(starts) > _MAX_LISTED_TIMES:
        times += f" s and {len(starts) - _MAX_LISTED_TIMES:,} later times"
    else:
        times += " s"
    percent = np.format_float_positional(100 * rows.mean(), 2, fractional=False, trim="-")
    amount = f"{format_count(rows.sum(), 'row')}, {percent}% of the log"
    return f"{channels}, from t = {times} ({amount})"


def _unwrap_joints(raw: RawStream, body: Body, epoch_ns: int, source: str) -> None:
    """Add whole turns to the joint angles in place, if they then lie smoothly within their limits."""
    position = raw.values["position"]
    lowest, highest = position.min(axis=0), position.max(axis=0)
    lower, upper = body.lower - _LIMIT_TOLERANCE, body.upper + _LIMIT_TOLERANCE
    # Angles that exceed one turn were not wrapped, but are perhaps in another unit.
    if max(-lowest.min(), highest.max()) > 2 * np.pi + _LIMIT_TOLERANCE:
        return
    wrapped = {}
    for joint in np.flatnonzero((highest - lowest > np.pi) | (lowest < lower) | (highest > upper)):
        angle = np.unwrap(position[:, joint])
        # A joint without limits is centred on zero.
        centre = (max(lower[joint], -2 * np.pi) + min(upper[joint], 2 * np.pi)) / 2
        angle -= 2 * np.pi * np.round((np.median(angle) - centre) / (2 * np.pi))
        changed = np.abs(angle - position[:, joint]) > np.pi
        is_within_limits = np.mean((angle > lower[joint]) & (angle < upper[joint])) > 0.9
        if changed.any() and is_within_limits and np.abs(np.diff(angle)).max() < np.pi / 2:
            position[:, joint] = angle
            wrapped[f"the position of {body.joint_names[joint]}"] = changed
    if wrapped:
        extent = _describe_extent((raw.timestamps_ns - epoch_ns) / 1e9, wrapped)
        warn(
            f"{source}: [encoders] has angles that wrap around in {extent}. simlab unwrapped them."
        )


def _drop_repeated_rows(raw: RawStream, name: str, source: str) -> RawStream:
    """Keep only the new readings, if a slow sensor was logged at a higher rate."""
    if all(key.endswith("contact") for key in raw.values):
        return raw
    is_new = np.append(True, np.zeros(len(raw.timestamps_ns) - 1, bool))
    for values in raw.values.values():
        is_new[1:] |= (values[1:] != values[:-1]).any(axis=1)
        if is_new.all():
            return raw
    first_rows = np.flatnonzero(is_new)
    repeats = np.diff(first_rows, append=len(is_new))
    usual = int(np.median(repeats))
    # A quantised sensor at rest repeats its readings too, but for irregular numbers of rows.
    is_irregular = (repeats == 1) | (np.abs(repeats - usual) > 1 + 0.25 * usual)
    if len(first_rows) < _MIN_DISTINCT_ROWS or is_irregular.mean() > _MAX_SINGLE_ROWS:
        return raw
    warn(
        f"{source}: {1 - is_new.mean():.0%} of the rows of [{name}] repeat the row before them, so "
        f"the sensor updates only once in about {usual} rows. Only the new readings are used."
    )
    # A reading that lasts much longer is kept at the sensor's own rate, so that no gap appears.
    rows_since_new = np.arange(len(is_new)) - np.repeat(first_rows, repeats)
    lasts_longer = np.repeat(repeats >= 2 * usual, repeats)
    return raw.select_rows(is_new | (lasts_longer & (rows_since_new % usual == 0)))


def _describe_fractional_flags(time: Array, raw: RawStream) -> Iterator[str]:
    """Yield a sentence if the contact flags often lie between 0 and 1."""
    flags = raw.select_channels(*(f"{side}_contact" for side in SIDES)).values
    fractional = {
        f"the {key}": (flag[:, 0] > 0.01) & (flag[:, 0] < 0.99) for key, flag in flags.items()
    }
    if any(rows.mean() > _MAX_FRACTIONAL_FLAGS for rows in fractional.values()):
        yield (
            f"[feet] has values that are not flags in {_describe_extent(time, fractional)}. A value "
            "above 0.5 counts as contact, which suits a probability. If they give the progress "
            "through the stance phase, set contact_threshold = 0 under [feet]."
        )
