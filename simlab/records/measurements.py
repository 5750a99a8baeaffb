"""What the sensors reported. Each stream has its own stamps, in seconds."""

from dataclasses import dataclass, replace
from typing import Any

from simlab.support.arrays import Array


@dataclass(frozen=True)
class Imu:
    """Specific force (m/s²) and angular velocity (rad/s) in the IMU's axes.

    The sample stamped t_k covers (t_{k-1}, t_k].
    """

    time: Array
    accelerometer: Array
    gyroscope: Array


@dataclass(frozen=True)
class Encoders:
    """Joint positions (rad) and velocities (rad/s), in the order of the body's joints.

    Their torques (N·m) are optional.
    """

    time: Array
    position: Array
    velocity: Array
    torque: Array | None = None


@dataclass(frozen=True)
class Feet:
    """Wrenches of shape (time, foot, 6). With `normal_only`, all but the normal force is zero.

    `contact` holds a log's own flags, which then decide in place of the forces.
    """

    time: Array
    wrench: Array
    normal_only: bool = False
    contact: Array | None = None


@dataclass(frozen=True)
class Landmarks:
    """Poses in the IMU's frame, of shape (time, sighting, ...). An `identity` of −1 is no sighting.

    Where a landmark is `surveyed`, the map gives its pose in the world.
    """

    time: Array
    identity: Array
    position: Array
    rotation: Array
    surveyed: Array
    world_position: Array
    world_rotation: Array


@dataclass(frozen=True)
class Suit:
    """Of shape (time, IMU, ...), in the order of the body's suit. `rotation` is in the world."""

    time: Array
    rotation: Array
    accelerometer: Array
    gyroscope: Array


@dataclass(frozen=True)
class Measurements:
    imu: Imu | None = None
    encoders: Encoders | None = None
    feet: Feet | None = None
    foot_imus: Imu | None = None  # at the sole frames, of shape (time, foot, 3)
    landmarks: Landmarks | None = None
    suit: Suit | None = None

    @property
    def streams(self) -> list[str]:
        """The names of the streams that are present."""
        return [name for name, stream in vars(self).items() if stream is not None]


def part_of(stream: Any, rows: slice) -> Any:
    """Some samples of any stream."""
    return replace(stream, **{k: v[rows] for k, v in vars(stream).items() if getattr(v, "ndim", 0)})
