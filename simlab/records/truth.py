"""What really happened."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from simlab.records.motion import Motion
from simlab.support.arrays import Array, interpolate, latest_index

# Each sample of these is the mean since the sample before, so that impulses survive resampling.
INTERVAL_MEAN_FIELDS = ("wrench", "push", "joint_torques")


@dataclass(frozen=True)
class Truth:
    """Ground truth. A real log has only `time` and `base`; a simulation has the rest too.

    Feet are ordered left, right. A wrench (force, torque) is the ground's action on the foot,
    about the sole frame and in its axes. The biases belong to one draw of the sensor noise.
    """

    time: Array
    base: Motion
    imu: Motion | None = None
    joint_positions: Array | None = None
    joint_velocities: Array | None = None
    joint_torques: Array | None = None
    feet: Motion | None = None
    wrench: Array | None = None
    contact: Array | None = None
    vertex_contact: Array | None = None
    slip_velocity: Array | None = None  # of each loaded foot's centre of pressure, along its sole
    push: Array | None = None  # the outside force on the base, in world axes
    accelerometer_bias: Array | None = None
    gyroscope_bias: Array | None = None
    foot_height: Array | None = None  # of each sole's lowest point above the ground
    joint_targets: Array | None = (
        None  # a controller's, at each tick; a recording's encoders have them
    )

    def arrays(self) -> dict[str, Any]:
        """Every array that is present, under names such as `wrench` and `base.position`."""
        flat: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, Motion):
                flat |= {f"{name}.{part}": values for part, values in vars(value).items()}
            elif value is not None:
                flat[name] = value
        return flat

    @classmethod
    def from_arrays(cls, flat: Mapping[str, Array]) -> Self:
        values: dict[str, Any] = {name: array for name, array in flat.items() if "." not in name}
        for frame in {name.partition(".")[0] for name in flat.keys() - values}:
            values[frame] = Motion(*(flat[f"{frame}.{part.name}"] for part in fields(Motion)))
        return cls(**values)

    def at(self, times: Array) -> Self:
        """The truth at other, increasing times."""
        changes: dict[str, Any] = {"time": times}
        for field in fields(self)[1:]:
            values = getattr(self, field.name)
            if values is None:
                continue
            if isinstance(values, Motion):
                changes[field.name] = values.resampled(self.time, times)
            elif values.dtype == bool:
                changes[field.name] = values[latest_index(self.time, times)]
            elif field.name in INTERVAL_MEAN_FIELDS:
                changes[field.name] = resample_interval_means(self.time, values, times)
            else:
                changes[field.name] = interpolate(self.time, values, times)
        return replace(self, **changes)


@dataclass(frozen=True)
class PartialTruth:
    """A partial truth: a marker's position, with or without its height, and perhaps the base's yaw.

    `marker` is its place on the base (m), and `yaw` is that of roll, pitch and yaw.
    """

    time: Array
    position: Array
    yaw: Array | None
    marker: Array


def resample_interval_means(stamps: Array, values: Array, times: Array) -> Array:
    """Means over (t_{k-1}, t_k] of `times`, from means over the same intervals of `stamps`."""
    column = (-1, *[1] * (values.ndim - 1))
    integral = np.cumsum(values * np.diff(stamps, prepend=stamps[0]).reshape(column), axis=0)
    spans = np.diff(np.clip(times, stamps[0], stamps[-1])).reshape(column)
    means = interpolate(stamps, values, times)
    growth = np.diff(interpolate(stamps, integral, times), axis=0)
    np.divide(growth, spans, out=means[1:], where=spans > 1e-9)
    return means
