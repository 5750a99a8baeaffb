"""Resample a whole recording into one table."""

from collections import defaultdict

import numpy as np
import pandas as pd

from simlab.bodies.recording import Recording
from simlab.datasets.channels import CHANNELS, read_channels
from simlab.datasets.coverage import find_covered_rows
from simlab.formats.recording_layout import iter_stored_arrays


def tabulate_recording(
    recording: Recording, row_count: int, rate_hz: float, is_log: bool
) -> pd.DataFrame:
    """Return all arrays of a recording on a uniform clock. Where a log has no data, cells are NaN."""
    channels_by_group: dict[str, list[str]] = defaultdict(list)
    column_types: dict[str, list[type]] = defaultdict(list)
    for group, layout, stored in iter_stored_arrays(recording):
        if layout.path != "time":
            channels_by_group[group].append(f"{group}/{layout.path}")
            column_types[group] += [layout.dtype] * stored[0].size  # One sample fills one row.
    if recording.track:
        for name, channel in CHANNELS.items():
            if name.startswith("derived/marker/") and channel.read and channel.read(recording):
                channels_by_group["marker"].append(name)
                column_types["marker"].append(float)
    time = pd.Index(np.arange(row_count) / rate_hz, name="time")
    tables = []
    for group, channels in channels_by_group.items():
        values, names = read_channels(recording, channels, row_count, rate_hz, joints=())
        # Resampling makes everything a float, so flags and integers get their types back.
        types = dict(zip(names, column_types[group], strict=True))
        table = pd.DataFrame(values, time, names).astype(types)
        if is_log:
            table = table[find_covered_rows(recording, channels, row_count, rate_hz)].reindex(time)
        tables.append(table)
    return pd.concat(tables, axis=1)
