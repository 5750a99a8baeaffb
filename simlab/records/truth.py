"""The ground truth of a simulation or of a real log."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from simlab.records.motion import Motion
from simlab.support.arrays import Array, interpolate, latest_index, nonzero_columns

# In these fields a sample is the mean since the previous one, so resampling preserves impulses.
INTERVAL_MEAN_FIELDS = (
    "wrench",
    "push",
    "joint_torques",
    "external_wrench",
    "hand_wrench",
    "link_force",
    "link_torque",
)


@dataclass(frozen=True)
class Truth:
    """The ground truth of a run. A real log has only `time` and `base`, and the rest is None.

    Feet are ordered left, right. Vectors are in world axes unless stated otherwise.

    Attributes:
        time: The timestamps (s).
        base: The motion of the base frame.
        imu: The motion of the IMU's frame.
        joint_positions: The joint angles (rad).
        joint_velocities: The joint velocities (rad/s).
        joint_torques: The joint torques (N·m).
        feet: The motion of the two sole frames.
        wrench: The force (N) and the torque (N·m) that the ground exerts on each foot, about the
            sole frame and in its axes.
        contact: Whether each foot touches the ground.
        vertex_contact: Whether each of the four corners of each sole touches the ground.
        slip_velocity: The velocity of each loaded foot's centre of pressure along its sole (m/s).
        push: The sum of the forces with which pushes act on the base link (N).
        accelerometer_bias: The accelerometer's bias in this run, in the IMU's axes (m/s²).
        gyroscope_bias: The gyroscope's bias in this run, in the IMU's axes (rad/s).
        foot_height: The height of each sole's lowest point above the ground (m).
        joint_targets: The controller's joint targets at each physics step (rad). In a recording,
            they are part of the encoder stream instead.
        com_position: The centre of mass of the simulated body, with its mass errors and payloads (m).
        com_velocity: The velocity of that centre of mass (m/s).
        angular_momentum: The simulated body's angular momentum about its centre of mass (kg·m²/s).
        zero_moment_point: The point on the ground about which the ground's wrench has no moment
            parallel to the floor (m). While the ground does not support the body, there is no such
            point, and the value is the projection of the centre of mass onto the floor.
        external_wrench: The total force (N) of all pushes and of the ground on links other than the
            feet, and their torque about the centre of mass (N·m). Together with gravity and `wrench`,
            it accounts for the change of the body's momentum.
        payload_mass: The total mass of the payloads that the body carries (kg). It is 0 without any.
        hand_wrench: The force (N) and the torque (N·m) that pushes and payloads exert on the left and
            the right hand, about the hand frame and in its axes. It does not include the hand's own
            weight or inertia. It is None for a body without hand frames.
        link_contact: Whether each moving link touches the ground, in the order of the body's
            `link_names`. The feet are included. It is None unless the body has contact shapes that
            collide, and so are the next two fields.
        link_force: The force that the ground exerts on each moving link (N). The sum over the links is
            the whole ground reaction force, including the part that `wrench` holds.
        link_torque: The torque that the ground exerts on each moving link, about the origin of the
            link's frame (N·m).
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
    slip_velocity: Array | None = None
    push: Array | None = None
    accelerometer_bias: Array | None = None
    gyroscope_bias: Array | None = None
    foot_height: Array | None = None
    joint_targets: Array | None = None
    com_position: Array | None = None
    com_velocity: Array | None = None
    angular_momentum: Array | None = None
    zero_moment_point: Array | None = None
    external_wrench: Array | None = None
    payload_mass: Array | None = None
    hand_wrench: Array | None = None
    link_contact: Array | None = None
    link_force: Array | None = None
    link_torque: Array | None = None

    @property
    def on_other_links(self) -> Array:
        """Whether any link other than the feet is known to touch the ground, at each sample."""
        if self.link_contact is None or self.contact is None:
            return np.zeros(len(self.time), bool)
        return np.asarray(self.link_contact.sum(axis=1) > self.contact.sum(axis=1))

    def arrays(self) -> dict[str, Any]:
        """Return every array that is present, under names such as `wrench` and `base.position`."""
        flat: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, Motion):
                flat |= {f"{name}.{part}": values for part, values in vars(value).items()}
            elif value is not None:
                flat[name] = value
        return flat

    @classmethod
    def from_arrays(cls, flat: Mapping[str, Array]) -> Self:
        """Build the ground truth from named arrays. This is the inverse of `arrays`."""
        values: dict[str, Any] = {name: array for name, array in flat.items() if "." not in name}
        # The remaining names have the form `frame.part`, and each frame's parts form one `Motion`.
        for frame in {name.partition(".")[0] for name in flat.keys() - values}:
            values[frame] = Motion(*(flat[f"{frame}.{part.name}"] for part in fields(Motion)))
        return cls(**values)

    def at(self, times: Array) -> Self:
        """Return the ground truth resampled at the given increasing times (s)."""
        changes: dict[str, Any] = {"time": times}
        # The first field is the time.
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
    """Partial ground truth, which has a position and possibly a yaw, but no full orientation.

    Examples are the path of a single motion-capture marker, and a planar pose.

    Attributes:
        time: The timestamps (s).
        position: The marker's position (m), of shape (time, 3), or (time, 2) without its height.
        yaw: The yaw angle of the base (rad), if it is known.
        marker: The marker's position in the base frame (m).
    """

    time: Array
    position: Array
    yaw: Array | None
    marker: Array


def resample_interval_means(stamps: Array, values: Array, times: Array) -> Array:
    """Resample a signal whose samples are means since the previous sample, preserving its integral.

    Args:
        stamps: The times of the given samples (s).
        values: The means over the intervals that end at `stamps`.
        times: The ends of the new intervals (s).
    """
    # Many channels are zero throughout, such as the forces on links that never touch the ground.
    channels = values.reshape(len(values), -1)
    used = nonzero_columns(channels)
    channels = channels[:, used]
    integral = np.cumsum(channels * np.diff(stamps, prepend=stamps[0])[:, None], axis=0)
    intervals = np.diff(np.clip(times, stamps[0], stamps[-1]))[:, None]
    # Each mean is the increment of the integral divided by its interval. The first sample, and any
    # whose interval is empty, keep the interpolated value.
    means = interpolate(stamps, channels, times)
    increments = np.diff(interpolate(stamps, integral, times), axis=0)
    np.divide(increments, intervals, out=means[1:], where=intervals > 1e-9)
    resampled = np.zeros((len(times), values[0].size))
    resampled[:, used] = means
    return resampled.reshape(len(times), *values.shape[1:])
