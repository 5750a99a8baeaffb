"""A simulated walk as the CSV tables and the log map that a user would have, for tests to damage."""

import warnings

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

import simlab

# These are the columns of each leg's positions and velocities in the table of the encoders.
RIGHT_LEG, LEFT_LEG = [*range(1, 7), *range(13, 19)], [*range(7, 13), *range(19, 25)]


def columns(first, count, unit=None):
    """Return a log map's channel of `count` columns, numbered from `first`."""
    return {"columns": list(range(first, first + count))} | ({"unit": unit} if unit else {})


class Tables(dict):
    """The rows of each section, with the time first. `map` holds the contents of the log map."""

    def __init__(self, recording, folder):
        streams, truth = recording.measurements, recording.truth
        quaternion = Rotation.from_matrix(truth.base.rotation).as_quat()
        parts = {
            "imu": [streams.imu.time, streams.imu.accelerometer, streams.imu.gyroscope],
            "encoders": [getattr(streams.encoders, k) for k in ("time", "position", "velocity")],
            "feet": [streams.feet.time, streams.feet.wrench[..., 2]],
            "truth": [truth.time, truth.base.position, quaternion],
        }
        super().__init__({name: np.column_stack(each) for name, each in parts.items()})
        self.folder, self.joints = folder, list(recording.body.joint_names)
        self.map = {
            "body": "icub",
            "time": {"column": 1, "unit": "s"},
            "imu": {"accelerometer": columns(2, 3, "m/s^2"), "gyroscope": columns(5, 3, "rad/s")},
            "encoders": {
                "joints": self.joints,
                "position": columns(2, 12, "rad"),
                "velocity": columns(14, 12, "rad/s"),
            },
            "feet": {
                "left_normal_force": columns(2, 1, "N"),
                "right_normal_force": columns(3, 1, "N"),
            },
            "truth": {"position": columns(2, 3, "m"), "quaternion_xyzw": columns(5, 4)},
        }
        for name in self:
            self.map[name]["file"] = f"{name}.csv"

    def remove(self, name, start, end):
        """Remove a section's rows from `start` up to `end` (s)."""
        time = self[name][:, 0]
        self[name] = self[name][(time < start - 1e-6) | (time > end - 1e-6)]

    def turn_world(self, rpy_deg):
        """Express the ground truth in a world frame that has these angles in simlab's."""
        truth = self["truth"]
        inverse = Rotation.from_euler("xyz", rpy_deg, degrees=True).inv()
        truth[:, 1:4] = inverse.apply(truth[:, 1:4])
        truth[:, 4:] = (inverse * Rotation.from_quat(truth[:, 4:])).as_quat()

    def move_markers(self, rpy_deg=(0, 0, 0), xyz_m=(0, 0, 0)):
        """Make the ground truth follow a marker frame with this pose on the base."""
        truth, base = self["truth"], Rotation.from_quat(self["truth"][:, 4:])
        truth[:, 1:4] += base.apply(np.array(xyz_m, float))
        truth[:, 4:] = (base * Rotation.from_euler("xyz", rpy_deg, degrees=True)).as_quat()

    def write(self):
        """Write the tables and the log map, and return their folder."""
        self.folder.mkdir(exist_ok=True)
        for name, rows in self.items():
            np.savetxt(self.folder / f"{name}.csv", rows, "%.9f", ",")
        (self.folder / "map.toml").write_text(tomli_w.dumps(self.map))
        return self.folder

    def replay(self, *estimators):
        """Write the log and replay it, keeping its warnings in the result only."""
        return quietly(simlab.replay, self.write(), *estimators)


def quietly(function, *arguments, **options):
    """Call a function without showing simlab's warnings, which stay in its result's `warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simlab.SimlabWarning)
        return function(*arguments, **options)


def said(result):
    """Return a result's warnings as one text."""
    return "\n".join(result.warnings)
