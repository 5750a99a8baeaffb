"""A real log and its map → Recording."""

from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.formats.checks import check_finite, check_forward, rotations_from
from simlab.formats.derivatives import motion_from_poses
from simlab.formats.log_map import Channel, LogMap, StreamMap, read_map
from simlab.formats.matlab import read_variable
from simlab.formats.units import factor, nanoseconds
from simlab.lie import angles
from simlab.records.measurements import Encoders, Feet, Imu, Measurements
from simlab.records.motion import SIDES
from simlab.records.recording import Recording
from simlab.records.truth import Truth
from simlab.support.arrays import Array, floats


class _Stream:
    """Reads the channels of one section of the map, in SI units."""

    def __init__(self, log: Path, map_path: Path, mapping: LogMap, section: str) -> None:
        self._log, self._where = log, f"{map_path}: {section}"
        self._section: StreamMap = getattr(mapping, section)
        clock = self._section.time or mapping.time
        if clock is None:
            raise InputError(f"{self._where}: there is no time, here or at the top of the map.")
        stamps = read_variable(log, clock.field)
        if min(stamps.shape) > 1:
            raise InputError(f"{log}: {clock.field} has shape {stamps.shape}; time is one column.")
        check_finite(stamps.ravel(), clock.field, self.place)
        self.stamps = nanoseconds(
            stamps.ravel(), factor("time", clock.unit, f"{map_path}: time"), str(log)
        )
        check_forward(self.stamps, self.place, 1e-9)

    def place(self, row: int) -> str:
        return f"{self._log}: row {row + 1}"

    def has(self, key: str) -> bool:
        return getattr(self._section, key) is not None

    def read(self, key: str, quantity: str | None, width: int) -> Array:
        channel: Channel = getattr(self._section, key)
        size = factor(quantity, channel.unit, f"{self._where}.{key}") if quantity else 1.0
        values, shape = read_variable(self._log, channel.field), (len(self.stamps), width)
        if shape not in (values.shape, values.T.shape):
            raise InputError(
                f"{self._log}: {channel.field} has shape {values.shape}, but {self._where}.{key} "
                f"needs {width} values for each of the {shape[0]} stamps."
            )
        values = values if values.shape == shape else values.T
        check_finite(values, channel.field, self.place)
        return floats(values) * size


def read_log(log: Path, map_path: Path, body: Body) -> Recording:
    """Stamps are kept as they are, less the earliest, which becomes the recording's epoch."""
    mapping = read_map(map_path)
    sections = [name for name in ("imu", "encoders", "feet", "truth") if getattr(mapping, name)]
    if not set(sections) - {"truth"}:
        raise InputError(f"{map_path}: the map has none of [imu], [encoders] and [feet].")
    streams = {name: _Stream(log, map_path, mapping, name) for name in sections}
    epoch = min(int(stream.stamps[0]) for stream in streams.values())
    time = {name: (stream.stamps - epoch) / 1e9 for name, stream in streams.items()}
    imu = encoders = feet = truth = None
    if mapping.imu:
        force = streams["imu"].read("accelerometer", "acceleration", 3)
        imu = Imu(time["imu"], force, streams["imu"].read("gyroscope", "angular velocity", 3))
    if mapping.encoders:
        names = mapping.encoders.joints
        encoders = _encoders(streams["encoders"], time["encoders"], names, body, map_path)
    if mapping.feet:
        feet = _feet(streams["feet"], time["feet"])
    if mapping.truth:
        truth = _truth(streams["truth"], time["truth"])
    return Recording(body, Measurements(imu, encoders, feet), truth, None, {"log": log.name}, epoch)


def _encoders(
    stream: _Stream, time: Array, names: tuple[str, ...], body: Body, where: Path
) -> Encoders:
    if missing := [name for name in body.joint_names if names.count(name) != 1]:
        raise InputError(
            f"{where}: encoders.joints must name each joint of {body.name} once, but lacks or "
            f"repeats {', '.join(missing)}."
        )
    order = [names.index(name) for name in body.joint_names]
    position = stream.read("position", "angle", len(names))[:, order]
    if stream.has("velocity"):
        return Encoders(
            time, position, stream.read("velocity", "angular velocity", len(names))[:, order]
        )
    # A backward difference over at least half the usual period, so that bursts do not amplify noise.
    period = (time[-1] - time[0]) / (len(time) - 1)
    before = np.maximum(np.searchsorted(time, time - 0.5 * period) - 1, 0)
    spans = np.maximum(time - time[before], 0.5 * period)
    return Encoders(time, position, (position - position[before]) / spans[:, None])


def _feet(stream: _Stream, time: Array) -> Feet:
    wrench, normal_only = np.zeros((len(time), 2, 6)), stream.has("left_normal_force")
    for foot, side in enumerate(SIDES):
        if normal_only:
            wrench[:, foot, 2:3] = stream.read(f"{side}_normal_force", "force", 1)
        else:
            wrench[:, foot, :3] = stream.read(f"{side}_force", "force", 3)
            wrench[:, foot, 3:] = stream.read(f"{side}_torque", "torque", 3)
    return Feet(time, wrench, normal_only)


def _truth(stream: _Stream, time: Array) -> Truth:
    if stream.has("rpy"):
        rotation = angles.from_rpy(stream.read("rpy", "angle", 3))
    elif stream.has("quaternion_xyzw"):
        rotation = rotations_from(stream.read("quaternion_xyzw", None, 4), stream.place)
    else:
        rotation = rotations_from(
            np.roll(stream.read("quaternion_wxyz", None, 4), -1, 1), stream.place
        )
    velocity = stream.read("velocity", "velocity", 3) if stream.has("velocity") else None
    return Truth(
        time, motion_from_poses(time, stream.read("position", "length", 3), rotation, velocity)
    )
