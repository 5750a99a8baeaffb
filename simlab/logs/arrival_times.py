"""The times at which the readings of a log arrived, on the clock of their timestamps.

A bag records when it received each message, often on another clock than that of the headers. By
default, only odometry takes its arrival from those times, and it does so relative to the IMU:

    arrival = time of receipt − (the IMU's time of receipt − the IMU's timestamp)

This removes the difference between the two clocks. It also removes the IMU's own delay, which is right
because an estimator steps with the IMU: it gets each pose beside the IMU reading that arrived with it.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from simlab.errors import InputError
from simlab.formats.odometry_cleaning import MAX_DELAY_S
from simlab.formats.raw_stream import RawStream
from simlab.formats.units import MISSING_TIMESTAMP
from simlab.logs.log_map import LogMap
from simlab.logs.map_sections import SensorMap
from simlab.records.measurements import STREAMS
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

_ROUNDING_S = 0.001  # A reading may seem to arrive this early, because times are rounded.
_MAX_IMU_DELAY_S = 0.05  # Odometry may seem this early, because it may be quicker than the IMU.
_IMU_MEDIAN_ROWS = 101  # The IMU's delay is the median over this many messages.


def resolve_arrival_times(
    streams: dict[str, RawStream], log_map: LogMap, map_name: str
) -> dict[str, RawStream]:
    """Return the streams with the arrival times that the log map asks for, and the others with none.

    Args:
        streams: The sections as they were read. Only their timestamps include `time_offset_s`.
        log_map: The description of the log.
        map_name: The name of the log map, for messages.
    """
    resolved = {}
    for name, raw in streams.items():
        section = log_map.sections[name]
        source = section.arrival if isinstance(section, SensorMap) else "timestamp"
        if source == "receipt" and raw.arrival_ns is None:
            raise InputError(f"{map_name}: {name}.arrival: only a ROS bag has times of receipt.")
        is_unused = source == "timestamp" or (source is None and name != "odometry")
        if is_unused or raw.arrival_ns is None:
            resolved[name] = replace(raw, arrival_ns=None)
        elif source is None and _can_refer_to_imu(streams, log_map):
            resolved[name] = _refer_receipt_to_imu(raw, streams["imu"])
        else:
            assert isinstance(section, SensorMap)
            resolved[name] = _apply_time_offsets(raw, name, section)
    return resolved


def _can_refer_to_imu(streams: dict[str, RawStream], log_map: LogMap) -> bool:
    """Return whether the IMU is in the odometry's bag, and is taken to arrive without delay."""
    imu, odometry = log_map.imu, log_map.odometry
    if not (imu and odometry and "imu" in streams) or streams["imu"].arrival_ns is None:
        return False
    return imu.files == odometry.files and imu.arrival in (None, "timestamp")


def _refer_receipt_to_imu(odometry: RawStream, imu: RawStream) -> RawStream:
    """Convert the odometry's times of receipt to the clock of the IMU's timestamps."""
    assert odometry.arrival_ns is not None and imu.arrival_ns is not None
    # The first values are subtracted, because a float cannot hold Unix time in nanoseconds.
    start_ns = imu.arrival_ns[0]
    first_difference_ns = start_ns - imu.timestamps_ns[0]
    differences = imu.arrival_ns - imu.timestamps_ns - first_difference_ns
    # A running median ignores single late messages, and follows a drift between the clocks.
    usual = median_filter(differences, _IMU_MEDIAN_ROWS, mode="nearest")
    imu_receipt = np.maximum.accumulate(imu.arrival_ns - start_ns)
    at_odometry = np.interp(odometry.arrival_ns - start_ns, imu_receipt, usual)
    arrival_ns = odometry.arrival_ns - first_difference_ns - np.rint(at_odometry).astype(np.int64)
    remedy = (
        "Its timestamps seem to be on another clock than those of [imu]. Correct them with "
        "time_offset_s under [odometry]. If the odometry was computed after the run, set arrival = "
        '"timestamp" instead.'
    )
    return _attach_arrival(odometry, arrival_ns, "odometry", _MAX_IMU_DELAY_S, remedy)


def _apply_time_offsets(raw: RawStream, name: str, section: SensorMap) -> RawStream:
    """Shift the arrival times with the section's timestamps, so that the delays stay the same."""
    is_missing = np.asarray(raw.arrival_ns == MISSING_TIMESTAMP)
    if is_missing.any():
        problem = f"{raw.locate_row(int(np.argmax(is_missing)))}: [{name}] has no arrival time"
        if np.count_nonzero(~is_missing) < max(2, is_missing.sum()):
            raise InputError(f"{problem}, here and in most other rows.")
        warn(f"{problem}. simlab dropped {format_count(is_missing.sum(), 'such row')}.")
        raw = raw.select_rows(~is_missing)
    assert raw.arrival_ns is not None
    arrival_ns = raw.arrival_ns + round(section.time_offset_s * 1e9)
    remedy = "The arrival times and the timestamps seem to be on different clocks. "
    if clock := section.arrival_clock:
        arrival_ns += round(clock.offset_s * 1e9)
        remedy += "Check their units and that they are not swapped, or set offset_s in arrival."
    else:
        remedy += (
            f'To ignore the bag\'s times of receipt, set arrival = "timestamp" under [{name}].'
        )
    tolerance_s = _ROUNDING_S
    if not STREAMS[name].sporadic:  # Repairing a periodic stream's timestamps may have moved them.
        tolerance_s += sampling_period(raw.time)
    return _attach_arrival(raw, arrival_ns, name, tolerance_s, remedy)


def _attach_arrival(
    raw: RawStream, arrival_ns: Array, name: str, tolerance_s: float, remedy: str
) -> RawStream:
    """Return the stream with these arrival times, or refuse them if they are on another clock.

    A reading that is early by at most `tolerance_s` is taken to arrive at its timestamp.
    """
    delay_s = (arrival_ns - raw.timestamps_ns) / 1e9
    is_early = delay_s < -tolerance_s
    if is_early.any():
        row = int(np.argmin(delay_s))
        raise InputError(
            f"{raw.locate_row(row)}: a reading of [{name}] arrives {-delay_s[row]:.6g} s before its "
            f"timestamp, and {is_early.mean():.0%} of the readings are early. {remedy}"
        )
    if np.median(delay_s) > MAX_DELAY_S:
        raise InputError(
            f"{raw.locate_row(0)}: the readings of [{name}] arrive {np.median(delay_s):.6g} s after "
            f"their timestamps, which is over the limit of {MAX_DELAY_S:g} s. {remedy}"
        )
    return replace(raw, arrival_ns=np.maximum(arrival_ns, raw.timestamps_ns))
