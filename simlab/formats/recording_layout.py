"""The arrays of a recording file: their paths, shapes and units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.lie import angles
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    ChannelDefinition,
    ChannelShape,
)
from simlab.support.arrays import Array

QUATERNION_KEY = "quaternion_xyzw"


class ArrayLayout(NamedTuple):
    """How one array of a recording is stored.

    Attributes:
        path: The dataset's path within its HDF5 group.
        field: The attribute that holds it in memory, such as "base.position".
        shape: The shape of one sample. A name, such as "joints", stands for a size that varies.
        unit: The SI unit, or "1" if the array is dimensionless.
        dtype: The type of the elements in memory.
        optional: Whether a file may omit the array.
    """

    path: str
    field: str
    shape: ChannelShape
    unit: str
    dtype: type = float
    optional: bool = True


def _motion_layouts(frame: str, *axes: int, optional: bool = True) -> list[ArrayLayout]:
    """Return the layouts of a frame's position, orientation, velocity and angular velocity.

    `axes` holds the lengths of any extra axes at the front of a sample, such as 2 for the two feet.
    """
    parts = (
        ("position", "position", 3, "m"),
        (QUATERNION_KEY, "rotation", 4, "1"),
        ("velocity", "velocity", 3, "m/s"),
        ("angular_velocity", "angular_velocity", 3, "rad/s"),
    )
    return [
        ArrayLayout(f"{frame}/{path}", f"{frame}.{field}", (*axes, size), unit, float, optional)
        for path, field, size, unit in parts
    ]


def _channel_layout(name: str, channel: ChannelDefinition, sensors: ChannelShape) -> ArrayLayout:
    """Return how a stream's channel is stored. Rotations are stored as quaternions."""
    layout = ArrayLayout(
        name, name, (*sensors, *channel.shape), channel.unit, channel.dtype, channel.optional
    )
    if channel.unit != ROTATION_UNIT:
        return layout
    # For example, `rotation` becomes `quaternion_xyzw`, and `attitude` becomes
    # `attitude_quaternion_xyzw`.
    path = f"{name}_{QUATERNION_KEY}".replace("rotation_", "")
    return layout._replace(path=path, shape=(*sensors, 4), unit="1")


_TIME = ArrayLayout("time", "time", (), "s", optional=False)
_ARRIVAL = ArrayLayout("arrival", "arrival", (), "s")
# The arrays in each HDF5 group.
RECORDING_LAYOUT = {
    "truth": [
        _TIME,
        *_motion_layouts("base", optional=False),
        ArrayLayout("base/push", "push", (3,), "N"),
        *_motion_layouts("imu"),
        ArrayLayout("imu/accelerometer_bias", "accelerometer_bias", (3,), "m/s^2"),
        ArrayLayout("imu/gyroscope_bias", "gyroscope_bias", (3,), "rad/s"),
        ArrayLayout("joints/position", "joint_positions", ("joints",), "rad"),
        ArrayLayout("joints/velocity", "joint_velocities", ("joints",), "rad/s"),
        ArrayLayout("joints/torque", "joint_torques", ("joints",), "N m"),
        *_motion_layouts("feet", 2),
        ArrayLayout("feet/wrench", "wrench", (2, 6), "N, N m"),
        ArrayLayout("feet/contact", "contact", (2,), "1", bool),
        ArrayLayout("feet/height", "foot_height", (2,), "m"),
        ArrayLayout("feet/slip_velocity", "slip_velocity", (2, 3), "m/s"),
        ArrayLayout("feet/vertex_contact", "vertex_contact", (2, 4), "1", bool),
        ArrayLayout("centroidal/com_position", "com_position", (3,), "m"),
        ArrayLayout("centroidal/com_velocity", "com_velocity", (3,), "m/s"),
        ArrayLayout("centroidal/angular_momentum", "angular_momentum", (3,), "kg m^2/s"),
        ArrayLayout("centroidal/zero_moment_point", "zero_moment_point", (3,), "m"),
        ArrayLayout("centroidal/external_wrench", "external_wrench", (6,), "N, N m"),
        ArrayLayout("centroidal/payload_mass", "payload_mass", (), "kg"),
        ArrayLayout("hands/wrench", "hand_wrench", (2, 6), "N, N m"),
        ArrayLayout("links/contact", "link_contact", ("links",), "1", bool),
        ArrayLayout("links/force", "link_force", ("links", 3), "N"),
        ArrayLayout("links/torque", "link_torque", ("links", 3), "N m"),
    ]
} | {
    f"sensors/{name}": [
        _TIME,
        *(_channel_layout(*channel, stream.sensor_shape) for channel in stream.channels.items()),
        _ARRIVAL,
    ]
    for name, stream in STREAMS.items()
}


def named_axes(body: Body) -> dict[Any, list[str]]:
    """Return the labels along each axis whose length depends on the body, by the axis's name."""
    return {"joints": body.joint_names, "links": body.link_names, "suit": list(body.suit)}


def iter_stored_arrays(
    recording: Recording, only: tuple[str, ArrayLayout] | None = None
) -> Iterator[tuple[str, ArrayLayout, Array]]:
    """Yield the group, layout and values of each array, with rotations as quaternions.

    Args:
        recording: The recording whose arrays are wanted.
        only: A group and a layout. If given, only that array and its timestamps are yielded.
    """
    layouts_by_group = RECORDING_LAYOUT
    if only:
        only_group, only_layout = only
        layouts_by_group = {only_group: [_TIME, only_layout]}
    for group, layouts in layouts_by_group.items():
        owner = recording if group == "truth" else recording.measurements
        for layout in layouts:
            values: Any = getattr(owner, group.removeprefix("sensors/"))
            # Follow a dotted name such as "base.position". The result is None if any part is
            # missing.
            for attribute in layout.field.split("."):
                values = getattr(values, attribute, None)
            if values is not None:
                is_rotation = layout.path.endswith(QUATERNION_KEY)
                yield group, layout, angles.to_quaternion_xyzw(values) if is_rotation else values
