"""The sensors of a robot whose noise an Allan analysis identifies."""

from typing import Any, NamedTuple

from simlab.calibration.allan.noise_model import ALLAN_TERMS
from simlab.records.motion import SIDES
from simlab.support.arrays import Array

# Only an IMU quantises the integral of its signal, so only its profile has that term.
_TERMS_WITHOUT_QUANTISATION = tuple(name for name in ALLAN_TERMS if name != "quantisation")


class SensorKind(NamedTuple):
    """One kind of sensor: the place of its readings, and how much they may change at rest.

    Attributes:
        stream: The sensor's stream, in the measurements and in a sensor profile.
        table: The sensor's table below that stream in a sensor profile.
        unit: The unit of the readings.
        max_change: The largest change between two half-second means of a sensor at rest.
        max_sigma: The largest standard deviation of a sensor at rest, unless it is white noise.
        per_sample_key: The profile's key for white noise per sample, which the fitted terms replace.
    """

    stream: str
    table: str
    unit: str
    max_change: float
    max_sigma: float
    per_sample_key: str | None = None

    @property
    def terms(self) -> tuple[str, ...]:
        """The noise terms that are fitted."""
        is_inertial = self.table in INERTIAL_SENSORS
        return ALLAN_TERMS if is_inertial else _TERMS_WITHOUT_QUANTISATION

    def channel_names(self, joint_names: list[str]) -> list[str]:
        """Return the name of each axis or joint."""
        if self.stream == "encoders":
            return joint_names
        if self.stream == "imu":
            return list("xyz")
        return [f"{side} {axis}" for side in SIDES for axis in "xyz"]

    def readings(self, stream: Any) -> Array | None:
        """Return the sensor's readings with the shape (time, channel), if the stream has them."""
        if self.stream in ("feet", "wrists"):
            values = stream.wrench[..., :3] if self.table == "force" else stream.wrench[..., 3:]
        else:
            values = getattr(stream, self.table)
        return None if values is None else values.reshape(len(values), -1)


INERTIAL_SENSORS = ("gyroscope", "accelerometer")
SENSOR_KINDS = {
    "gyroscope": SensorKind("imu", "gyroscope", "rad/s", 0.02, 0.1),
    "accelerometer": SensorKind("imu", "accelerometer", "m/s²", 0.2, 1.0),
    "joint_position": SensorKind("encoders", "position", "rad", 0.01, 0.05, "position_noise"),
    "joint_velocity": SensorKind("encoders", "velocity", "rad/s", 0.05, 0.2, "velocity_noise"),
    "joint_torque": SensorKind("encoders", "torque", "N·m", 2.0, 5.0),
    "foot_force": SensorKind("feet", "force", "N", 20.0, 50.0, "force_noise"),
    "foot_torque": SensorKind("feet", "torque", "N·m", 2.0, 5.0, "torque_noise"),
    "foot_gyroscope": SensorKind("foot_imus", "gyroscope", "rad/s", 0.02, 0.1),
    "foot_accelerometer": SensorKind("foot_imus", "accelerometer", "m/s²", 0.2, 1.0),
    "wrist_force": SensorKind("wrists", "force", "N", 5.0, 10.0, "force_noise"),
    "wrist_torque": SensorKind("wrists", "torque", "N·m", 0.5, 1.0, "torque_noise"),
}
ANALYSED_STREAMS = tuple(dict.fromkeys(kind.stream for kind in SENSOR_KINDS.values()))
