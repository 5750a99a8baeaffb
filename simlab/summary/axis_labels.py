"""The names under which messages and figures refer to quantities and to their axes."""

from simlab.evaluation.normalised_errors import JOINT_TEST
from simlab.records.quantities import QUANTITIES

# The axes of these quantities are those of a frame on the body. All others are the world's.
_FRAME_OF_AXES = {"body_velocity": "its own", "accelerometer_bias": "IMU", "gyroscope_bias": "IMU"}


def _label_axis(name: str, axis: str) -> str:
    """Return a label such as "position along world x" for an axis of the named quantity."""
    if not axis.endswith(("_x", "_y", "_z")):  # It has a name of its own, such as `yaw`.
        return axis.replace("_", " ")
    quantity = QUANTITIES["tilt" if name == "rotation" else name]
    is_rotational = name in ("rotation", "tilt", "gyroscope_bias", "angular_momentum")
    preposition = "about" if is_rotational else "along"
    return f"{quantity.label} {preposition} {_FRAME_OF_AXES.get(name, 'world')} {axis[-1]}"


AXIS_LABELS = (
    {name: quantity.label for name, quantity in QUANTITIES.items()}
    | {axis: _label_axis(name, axis) for name, each in QUANTITIES.items() for axis in each.axes}
    | {JOINT_TEST: "the base state"}
)
