"""Build synthetic logs of an IMU suit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from simlab.records.measurements import Measurements, slice_stream

COLUMNS = {"quaternion_xyzw": "qx qy qz qw", "accelerometer": "ax ay az", "gyroscope": "gx gy gz"}
UNITS = {"accelerometer": "m/s^2", "free_acceleration": "m/s^2", "gyroscope": "rad/s"}


def blind(walk, suit=None, start=0):
    """Return the suit's stream as a real log has it, without ground truth or a sensor profile."""
    suit = slice_stream(suit or walk.measurements.suit, slice(start, None))
    return replace(walk, measurements=Measurements(suit=suit), truth=None, sensors=None)


def tables_of(walk):
    suit, tables = walk.measurements.suit, {}
    for i, name in enumerate(walk.body.suit):
        turns = Rotation.from_matrix(suit.rotation[:, i]).as_quat()
        values = np.hstack([turns, suit.accelerometer[:, i], suit.gyroscope[:, i]])
        tables[name] = pd.DataFrame(values, columns=" ".join(COLUMNS.values()).split())
    return tables


def write_map(folder, more="", keys=COLUMNS, kind="columns"):
    lines = ['body = "adult"', "time = { rate_hz = 60 }", "[suit]"]
    for key, names in keys.items():
        place = f"columns = {names.split()}" if kind == "columns" else f'field = "{names}"'
        unit = f', unit = "{UNITS[key]}"' if key in UNITS else ""
        lines.append(f"{key} = {{ {place}{unit} }}")
    (folder / "map.toml").write_text("\n".join([*lines, more]))


def write_files(folder, tables, more="", keys=COLUMNS):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    imus = "\n".join(f'{name} = "{name}.csv"' for name in tables)
    write_map(folder, f"{more}\n[suit.imus]\n{imus}", keys)
