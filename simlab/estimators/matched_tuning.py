"""The `matched` tuning: a sensor specification in the terms that the filters model."""

import numpy as np

from simlab.records.motion import GRAVITY
from simlab.records.sensor_spec import PerAxis, SensorSpec, SuitSpec, TriadSpec

FAULTS_NOTE = "the scheduled faults are not modelled"
_FLICKER_HORIZON = 10.0  # s
_TYPICAL = {"accelerometer": GRAVITY, "gyroscope": 0.0}  # a lasting signal, which scale errors bias
# Of the bandwidth. It would be 1 for lone blows, each far shorter than a sample, and 0 for smooth
# motion. This value was chosen on the simulated gaits.
_ALIASED = 1 / 3
_TIMING = ("latency_s", "jitter_s", "drop_probability", "repeat_probability", "stall_probability")


def match_tuning_to_sensors(sensors: SensorSpec) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Values for a tuning's tables, and a note for each kind of error that they only approximate."""
    notes: list[str] = []
    encoders, prior = sensors.encoders, sensors.initial.model_dump()
    noise = {
        "encoder": float(
            np.linalg.norm(
                [encoders.position_noise, encoders.resolution / 12**0.5, encoders.offset]
            )
        )
    }
    if encoders.resolution or encoders.offset:
        notes.append(
            "encoder resolution and offset count as white noise; an offset does not average out"
        )
    for name, typical in _TYPICAL.items():
        values = _triad(getattr(sensors.imu, name), sensors.imu.rate_hz, typical, notes)
        noise[name], noise[f"{name}_walk"], prior[f"{name}_bias"] = values
    if landmarks := sensors.landmarks:
        noise["landmark_position"] = landmarks.position_noise
        noise["landmark_rotation"] = landmarks.rotation_noise
    tables = {"noise": noise, "prior": prior}
    # Differenced positions, behind the filters' smoothing, are as noisy as this much white noise.
    differenced = np.hypot(encoders.position_noise, encoders.resolution / 12**0.5) * np.sqrt(
        2 * encoders.rate_hz / 0.02
    )
    noise["encoder_velocity"] = float(
        np.hypot(encoders.velocity_noise, differenced * encoders.velocity_by_differencing)
    )
    tables["imu"] = _sampling(sensors)
    if suit := sensors.suit:
        tables["suit"] = _suit(suit, notes)
    streams = sensors.streams.values()
    if any(getattr(stream, key) for stream in streams for key in _TIMING):
        notes.append("timing errors are modelled by invariant-kio alone, and roughly")
    if sensors.imu.bandwidth_hz:
        notes.append(
            "the IMU's filter and its sampling at an instant are modelled by invariant-kio alone"
        )
    if sensors.imu.vibration:
        notes.append("vibration is not modelled")
    if any(stream.faults for stream in streams):
        notes.append(FAULTS_NOTE)
    return tables, list(dict.fromkeys(notes))


def _sampling(sensors: SensorSpec) -> dict[str, float]:
    imu, bandwidth = sensors.imu, sensors.imu.bandwidth_hz or 0.0
    # A reading that is lost, repeated or stamped amiss errs at both ends of its interval.
    amiss = 2 * (imu.drop_probability + imu.repeat_probability + (imu.jitter_s * imu.rate_hz) ** 2)
    return {
        "bandwidth_hz": bandwidth,
        "aliasing_hz": _ALIASED * bandwidth + amiss * imu.rate_hz,
        "time_offset_std_s": abs(imu.latency_s - sensors.encoders.latency_s),
    }


def _suit(suit: SuitSpec, notes: list[str]) -> dict[str, float]:
    force, rate = (_triad(getattr(suit, k), suit.rate_hz, v, notes) for k, v in _TYPICAL.items())
    same = ("heading_deg", "heading_drift_deg", "mounting_deg", "wobble_deg", "wobble_s")
    angle = float(
        np.radians(np.linalg.norm([suit.orientation_deg, suit.mounting_deg, suit.wobble_deg]))
    )
    return {key: getattr(suit, key) for key in same} | {
        **dict(
            zip(("accelerometer", "accelerometer_walk", "accelerometer_bias"), force, strict=True)
        ),
        **dict(zip(("gyroscope", "gyroscope_walk", "gyroscope_bias"), rate, strict=True)),
        "orientation_drift_deg": suit.orientation_deg,
        "orientation_drift_s": suit.correlation_s,
        "bandwidth_hz": suit.bandwidth_hz or 0.0,
        # What the linear model leaves out. docs/suits.md derives each, and measures its factor.
        "impact_gain": 0.1 * bool(suit.bandwidth_hz),
        "kinematics_std_m": 3 * angle**2,
        "zupt_rate_gain": 0.5 * angle,
        "zupt_accel_gain": 0.3 * angle,
        "zupt_std": 0.4 * float(np.radians(suit.wobble_deg)) / suit.wobble_s,
    }


def _variance(sigma: PerAxis) -> float:
    return float(np.mean(np.square(sigma)))


def _triad(spec: TriadSpec, rate: float, typical: float, notes: list[str]) -> list[float]:
    """The noise density, the random walk and the bias prior."""
    white, walk, bias = map(_variance, (spec.noise_density, spec.random_walk, spec.turn_on_bias))
    if flicker := _variance(spec.bias_instability):
        walk, bias = walk + 3 * 0.664**2 * flicker / _FLICKER_HORIZON, bias + flicker
        notes.append(
            f"bias instability becomes the random walk that equals it at {_FLICKER_HORIZON:.0f} s"
        )
    if markov := _variance(spec.markov_bias):
        # One that is quick looks white, and one that is slow looks like a walk.
        time = np.array(spec.markov_time_s)
        white += _variance(spec.markov_bias * np.sqrt(2 * time) * (time < 1))
        walk += _variance(spec.markov_bias * np.sqrt(2 / time) * (time >= 1))
        bias += markov
        notes.append(
            "a Gauss-Markov bias becomes a random walk of σ√(2/T), or white noise if T is under 1 s"
        )
    if quantisation := _variance(spec.quantisation):
        white += 2 * quantisation * rate
        notes.append("quantisation becomes white noise of the same size per sample")
    if axes := _variance(spec.scale_error) + spec.misalignment**2:
        bias += axes * typical**2
        notes.append("scale error and misalignment widen the bias prior by their effect on gravity")
    if spec.saturation:
        notes.append("saturation is not modelled")
    return np.sqrt([white, walk, bias]).tolist()
