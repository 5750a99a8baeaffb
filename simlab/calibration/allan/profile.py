"""Write identified noise as a sensor profile."""

from typing import Any

import numpy as np
import tomlkit

from simlab.calibration.allan.noise_model import LowPassFilter
from simlab.calibration.allan.sensor_kinds import INERTIAL_SENSORS, SENSOR_KINDS, SensorKind
from simlab.calibration.allan.sensor_noise import SensorNoise, list_channels
from simlab.records.noise_spec import MAX_RATE_HZ
from simlab.records.sensor_spec import PROFILE_VERSION
from simlab.sensors.kalibr import limit_sample_rate
from simlab.sensors.profile_loader import load_sensors
from simlab.support.messages import warn

_NO_FILTER = LowPassFilter(cutoff_hz=0.0, order=2.0, stopband_gain=0.0)
# With a larger stopband gain, the spectrum could also be white noise plus a fast bias.
_MAX_SIGNAL_STOPBAND_GAIN = 0.3
_MIN_SIGNAL_BANDWIDTH_HZ = 1.0  # A profile accepts no lower `bandwidth_hz`.


def format_profile(
    sensors: dict[str, SensorNoise], source: str, velocity_by_differencing: bool
) -> str:
    """Return the TOML text of a profile. What the analysis did not measure is taken from `icub`."""
    has_wrists = any(SENSOR_KINDS[name].stream == "wrists" for name in sensors)
    base = load_sensors("icub-wrists" if has_wrists else "icub")
    defaults = base.model_dump(exclude_unset=True, exclude={"name", "source"})
    profile: Any = tomlkit.document()
    profile.add(
        tomlkit.comment("Sensors and keys that the analysis did not measure are the iCub's.")
    )
    profile.update({"format_version": PROFILE_VERSION, "source": f"Allan analysis of {source}"})
    profile.update(defaults)
    for name, sensor in sensors.items():
        kind = SENSOR_KINDS[name]
        stream = profile[kind.stream]
        if sensor.stream_rate_hz:
            stream["rate_hz"] = limit_sample_rate(round(sensor.stream_rate_hz, 2), source)
        else:
            warn(
                f"{source}: a curve does not show the IMU's rate. The profile has icub's, "
                "unless you give --rate-hz."
            )
        if name == "joint_position" and sensor.resolution:
            # The noise of some joints is smaller than one step, so their rounding is what matters.
            stream["resolution"] = float(f"{sensor.resolution:.4e}")
            warn(
                f"{source}: the profile has encoders.resolution = {stream['resolution']:g} rad, the "
                "smallest step in the log. Joints whose noise is below that step get no other noise."
            )
        elif kind.per_sample_key and not any(sensor.term("noise_density")):
            warn(
                f"{source}: no white noise was identified for the {name}, so the profile has icub's "
                f"{kind.stream}.{kind.per_sample_key}. Replace it by your sensor's value."
            )
            continue
        elif channels := list_channels(sensor, lambda fit: not fit.terms["noise_density"]):
            warn(
                f"{source}: the profile has no white noise for the {name} ({channels}), because none "
                f"was identified. Set noise_density under [{kind.stream}.{kind.table}] yourself."
            )
        stream[kind.table] = _noise_table(sensor, kind, stream.get(kind.table, {}))
        stream.pop(kind.per_sample_key or "", None)
        if kind.stream == "encoders":
            stream["joints"] = sensor.channels
    # Differencing the iCub's position noise would not resemble the log's velocities.
    if velocity_by_differencing and "position_noise" not in profile["encoders"]:
        profile["encoders"]["velocity_by_differencing"] = True
        del profile["encoders"]["velocity_noise"]
    if bandwidth_hz := _signal_bandwidth(sensors):
        profile["imu"]["bandwidth_hz"] = round(bandwidth_hz, 2)
    return tomlkit.dumps(profile)


def _noise_table(sensor: SensorNoise, kind: SensorKind, defaults: dict[str, Any]) -> Any:
    """Return a sensor's table of the profile. It keeps only `turn_on_bias` of the `defaults`."""
    table = tomlkit.table()
    # The rate ramp is left out because it describes the warm-up.
    for name in (*(term for term in kind.terms if term != "rate_ramp"), "markov_time_s"):
        values = sensor.term(name)
        if not any(values):
            table.add(tomlkit.comment(f"{name}: not identifiable"))
            continue
        placeholder = 1.0 if name == "markov_time_s" else 0.0
        table[name] = _rounded([value or placeholder for value in values])
        if not all(values):
            table[name].comment(f"{placeholder} stands for a value that is not identifiable")
    if any(fit.low_pass for fit in sensor.fits):
        filters = [fit.low_pass or _NO_FILTER for fit in sensor.fits]
        for key in LowPassFilter._fields:
            table[f"filter_{key}"] = _rounded([getattr(each, key) for each in filters])
    if sensor.sample_rate_hz and sensor.sample_rate_hz != sensor.stream_rate_hz:
        table["update_rate_hz"] = round(min(sensor.sample_rate_hz, MAX_RATE_HZ), 2)
    if "turn_on_bias" in defaults:
        table["turn_on_bias"] = float(defaults["turn_on_bias"])
        table["turn_on_bias"].comment("not measured: icub's")
    return table


def _rounded(values: list[float]) -> list[float]:
    return [float(f"{value:.4e}") for value in values]


def _signal_bandwidth(sensors: dict[str, SensorNoise]) -> float | None:
    """Return the bandwidth for the IMU's signal, if the noise of all six axes is filtered.

    A profile has one such bandwidth for both sensors. This is the gyroscope's, since a delay in the
    angular velocity matters more to an estimator.
    """
    fits = [fit for name in INERTIAL_SENSORS if name in sensors for fit in sensors[name].fits]
    gains = [fit.low_pass.stopband_gain if fit.low_pass else 1.0 for fit in fits]
    if max(gains, default=1.0) > _MAX_SIGNAL_STOPBAND_GAIN:
        return None
    bandwidths = [fit.bandwidth_hz or 0.0 for fit in sensors["gyroscope"].fits]
    return max(float(np.median(bandwidths)), _MIN_SIGNAL_BANDWIDTH_HZ)
