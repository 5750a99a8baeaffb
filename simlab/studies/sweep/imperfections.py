"""The standard list of hardware imperfections, which a sweep uses by default."""

from collections.abc import Collection
from typing import NamedTuple

_DISPLAY_FACTORS = {" ms": 1e3, " mrad": 1e3, " mm/√m": 1e3, " mrad/√m": 1e3, "%": 100, " cm": 100}
_DELAYS, _BANDWIDTHS = (0.002, 0.005, 0.01, 0.02, 0.04), (400, 100, 40, 20)


class Imperfection(NamedTuple):
    """One parameter of the standard sweep.

    Attributes:
        stream: The stream that it affects, or an empty string if it affects every estimator.
        description: Its name in tables.
        values: The values to try, from mild to severe.
        typical_value: The value at which the costs of different imperfections are compared.
        unit: The unit in which values are shown.
    """

    stream: str
    description: str
    values: tuple[float, ...]
    typical_value: float
    unit: str

    @property
    def factor(self) -> float:
        """The factor that converts a value to the displayed unit."""
        return _DISPLAY_FACTORS.get(self.unit, 1.0)

    def format_value(self, value: float) -> str:
        """Format a value with its unit."""
        return f"{self.factor * value:g}{self.unit}"


_ROWS: dict[str, tuple[str, str, tuple[float, ...], float, str]] = {
    "imu.latency_s": ("imu", "a late IMU", _DELAYS, 0.01, " ms"),
    "encoders.latency_s": ("encoders", "late encoders", _DELAYS, 0.01, " ms"),
    "suit.latency_s": ("suit", "a late suit", _DELAYS, 0.01, " ms"),
    "feet.latency_s": ("feet", "late foot forces", _DELAYS, 0.01, " ms"),
    "imu.bandwidth_hz": ("imu", "a filtered IMU", _BANDWIDTHS, 100, " Hz"),
    "suit.bandwidth_hz": ("suit", "filtered IMUs", _BANDWIDTHS, 100, " Hz"),
    "imu.drop_probability": ("imu", "lost IMU samples", (0.01, 0.05, 0.2), 0.01, "%"),
    "imu.gyroscope.scale_error": ("imu", "a gyroscope's scale", (0.003, 0.01, 0.03), 0.003, "%"),
    "encoders.offset": ("encoders", "encoder offsets", (0.001, 0.003, 0.01, 0.03), 0.003, " mrad"),
    "backlash_deg": ("encoders", "backlash", (0.05, 0.1, 0.3, 1, 2), 0.1, "°"),
    "compliance_deg": ("encoders", "joints that twist", (0.05, 0.1, 0.3, 1), 0.1, "°"),
    "imu_mount_deg": ("imu", "a tilted IMU", (0.1, 0.3, 1, 3), 0.3, "°"),
    "suit.mounting_deg": ("suit", "tilted IMUs", (0.5, 1, 2, 4), 2, "°"),
    "suit.heading_deg": ("suit", "wrong headings", (1, 3, 10), 3, "°"),
    "suit.wobble_deg": ("suit", "straps that wobble", (0.3, 1, 3), 1, "°"),
    "link_error": ("", "wrong link lengths", (0.001, 0.003, 0.01, 0.03), 0.003, "%"),
    "ground_sink_mm": ("", "soft ground", (0.25, 0.5, 1), 0.5, " mm"),
}
# The keys of the sensor profile's table [odometry], with the same entries after the stream's name.
_ODOMETRY_ROWS: dict[str, tuple[str, tuple[float, ...], float, str]] = {
    "transport_delay_s": ("odometry that arrives late", (0.02, 0.05, 0.1, 0.2, 0.5), 0.1, " ms"),
    "transport_jitter_s": ("a varying odometry delay", (0.01, 0.03, 0.1), 0.01, " ms"),
    "latency_s": ("an odometry time offset", _DELAYS, 0.01, " ms"),
    "position_noise": ("odometry position noise", (0.003, 0.01, 0.03), 0.01, " cm"),
    "rotation_noise": ("odometry rotation noise", (0.001, 0.003, 0.01), 0.003, " mrad"),
    "position_drift": ("odometry position drift", (0.003, 0.01, 0.03), 0.003, " mm/√m"),
    "yaw_drift": ("odometry yaw drift", (0.001, 0.003, 0.01), 0.001, " mrad/√m"),
    "scale_error": ("an odometry scale error", (0.003, 0.01, 0.03), 0.003, "%"),
    "mounting_m": ("a shifted odometry sensor", (0.003, 0.01, 0.03), 0.01, " cm"),
    "mounting_deg": ("a tilted odometry sensor", (0.1, 0.3, 1, 3), 0.3, "°"),
    "drop_probability": ("lost odometry poses", (0.05, 0.2, 0.5), 0.05, "%"),
    "outlier_probability": ("odometry outliers", (0.01, 0.05, 0.2), 0.01, "%"),
    "jump_probability": ("odometry jumps", (0.003, 0.01, 0.03), 0.01, "%"),
    "reported_std_ratio": ("a reported odometry σ that is too small", (0.5, 0.3, 0.1), 0.3, "×"),
}
STANDARD_IMPERFECTIONS = {key: Imperfection(*row) for key, row in _ROWS.items()} | {
    f"odometry.{key}": Imperfection("odometry", *row) for key, row in _ODOMETRY_ROWS.items()
}


def value_without_imperfection(key: str) -> float | None:
    """Return the value of a standard key at which its imperfection is absent."""
    if key.endswith(".bandwidth_hz"):
        return None
    return 1.0 if key == "odometry.reported_std_ratio" else 0.0


def standard_sweep_values(streams: Collection[str], physical: bool) -> dict[str, list[float]]:
    """Return the values to try for each standard imperfection that can affect an estimator.

    `streams` are the sensor streams that the estimators read. Soft ground is included only if the
    simulation is `physical`, and not kinematic playback.
    """
    return {
        key: list(imperfection.values)
        for key, imperfection in STANDARD_IMPERFECTIONS.items()
        if imperfection.stream in ("", *streams) and (physical or key != "ground_sink_mm")
    }
