"""The `matched` tuning, which converts a sensor specification to the noise that the filters model.

The filters model only white noise and a bias with a random walk. Every other error is approximated
by these two or left out, and a note tells the user which.
"""

import math

import numpy as np

from simlab.estimators.legged.odometry_kio.tuning_keys import OdometryErrors
from simlab.records.motion import GRAVITY
from simlab.records.noise_spec import NoiseSpec, PerChannel, TriadSpec
from simlab.records.sensor_spec import FeetSpec, OdometrySpec, SensorSpec, SuitSpec
from simlab.support.arrays import Array

FAULTS_NOTE = "the scheduled faults are not modelled"
# Bias instability B gives the Allan deviation a floor of this factor times B.
_ALLAN_FLOOR_FACTOR = 0.664
# The averaging time at which a random walk is matched to that floor.
_ALLAN_MATCH_TIME_S = 10.0
# The sustained reading of each sensor, which scale errors and misalignment turn into a bias.
_TYPICAL_READING = {"accelerometer": GRAVITY, "gyroscope": 0.0}
# The ratio of `imu.aliasing_hz` to the bandwidth. It would be 1 for isolated impacts that are far
# shorter than a sample, and 0 for smooth motion. This value was chosen on the simulated gaits.
_ALIASING_RATIO = 1 / 3
# The time over which the filters effectively average the joint velocities.
_VELOCITY_AVERAGING_S = 0.02
# The lowest σ of the odometry's white noise (m, rad), which keeps the innovation covariance invertible.
_MIN_ODOMETRY_NOISE = 1e-4
_TIMING_KEYS = (
    "latency_s",
    "jitter_s",
    "drop_probability",
    "repeat_probability",
    "stall_probability",
)


def match_tuning_to_sensors(sensors: SensorSpec) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return the tuning tables that match the sensors, and a note for each approximated error."""
    notes: list[str] = []
    noise = _match_encoders(sensors, notes)
    prior = sensors.initial.model_dump()
    for name, typical_reading in _TYPICAL_READING.items():
        triad = getattr(sensors.imu, name)
        density, walk, bias_std = _match_triad(triad, sensors.imu.rate_hz, typical_reading, notes)
        noise[name], noise[f"{name}_walk"], prior[f"{name}_bias"] = density, walk, bias_std
    if landmarks := sensors.landmarks:
        noise["landmark_position"] = landmarks.position_noise
        noise["landmark_rotation"] = landmarks.rotation_noise
    tables = {"noise": noise, "prior": prior, "imu": _match_imu_sampling(sensors)}
    if sensors.feet.enabled:
        tables["centroidal"] = _match_feet(sensors.feet)
    if sensors.odometry:
        tables["odometry"] = _match_odometry(sensors.odometry)
    if sensors.suit:
        tables["suit"] = _match_suit(sensors.suit, notes)

    streams = sensors.streams.values()
    if any(getattr(stream, key) for stream in streams for key in _TIMING_KEYS):
        notes.append(
            "only invariant-kio and the filters that extend it model timing errors, approximately"
        )
    for name, stream in sensors.streams.items():
        # Estimators wait for the stream that they step with, and odometry has its timestamps.
        is_allowed_for = name in ("imu", "suit", "odometry")
        if (stream.transport_delay_s or stream.transport_jitter_s) and not is_allowed_for:
            notes.append(f"the transport delay of the stream {name} is not modelled")
    if sensors.imu.bandwidth_hz:
        notes.append(
            "only invariant-kio and the filters that extend it model the IMU's low-pass "
            "filter and its aliasing"
        )
    if sensors.imu.vibration:
        notes.append("vibration is not modelled")
    if any(stream.faults for stream in streams):
        notes.append(FAULTS_NOTE)
    # `dict.fromkeys` removes repeated notes and keeps their order.
    return tables, list(dict.fromkeys(notes))


def _match_encoders(sensors: SensorSpec, notes: list[str]) -> dict[str, float]:
    """Return the σ of a joint's position and velocity, and append any note to `notes`."""
    encoders = sensors.encoders
    rounding_std = encoders.resolution / 12**0.5  # of a uniform distribution
    position_white, position_bias = _allan_noise_per_sample(
        encoders.position, encoders.rate_hz, notes
    )
    position_white = float(np.hypot(encoders.position_noise, position_white))
    position_std = np.linalg.norm([position_white, rounding_std, encoders.offset, position_bias])
    if encoders.resolution or encoders.offset:
        notes.append(
            "encoder resolution and offset count as white noise; an offset does not average out"
        )
    differencing_std = 0.0
    if encoders.velocity_by_differencing:
        # After the filters' smoothing, differenced positions are as noisy as this much white noise.
        # Over a time T, differences of positions with the noise σ average to √2 σ / T. White
        # velocity noise σ_v averages to σ_v / √(T rate). The two are equal for σ_v = σ √(2 rate /
        # T).
        gain = np.sqrt(2 * encoders.rate_hz / _VELOCITY_AVERAGING_S)
        differencing_std = np.hypot(position_white, rounding_std) * gain
    velocity_terms = _allan_noise_per_sample(encoders.velocity, encoders.rate_hz, notes)
    velocity_std = math.hypot(encoders.velocity_noise, differencing_std, *velocity_terms)
    return {"encoder": float(position_std), "encoder_velocity": float(velocity_std)}


def _allan_noise_per_sample(
    spec: NoiseSpec | None, rate_hz: float, notes: list[str]
) -> tuple[float, float]:
    """Return the σ per sample of a joint or foot sensor's white noise, and the σ of its bias.

    The filters have no state for this bias. A random walk counts with its size after 10 s.
    """
    if spec is None:
        return 0.0, 0.0
    bias_var = _mean_variance(spec.bias_instability) + _mean_variance(spec.markov_bias)
    bias_var += _mean_variance(spec.random_walk) * _ALLAN_MATCH_TIME_S
    _note_correlated_noise(spec, notes)
    if bias_var:
        notes.append("the encoders' bias counts as white noise, although it does not average out")
    return math.sqrt(_mean_variance(spec.noise_density) * rate_hz), math.sqrt(bias_var)


def _match_odometry(odometry: OdometrySpec) -> dict[str, float]:
    """Return the `[odometry]` table, whose keys are named like the sensor's errors."""
    table = odometry.model_dump(include=set(OdometryErrors.model_fields))
    for key in ("position_noise", "rotation_noise"):
        table[key] = max(table[key], _MIN_ODOMETRY_NOISE)
    # The world of simulated odometry starts with its z axis vertical.
    return table | {"gravity_aligned": True}


def _match_imu_sampling(sensors: SensorSpec) -> dict[str, float]:
    """Return the `[imu]` table: the bandwidth, the aliasing and the σ of the time offset."""
    imu = sensors.imu
    bandwidth = imu.bandwidth_hz or 0.0
    # This adds the fraction of lost or repeated readings and the jitter's variance in periods².
    jitter_in_periods = imu.jitter_s * imu.rate_hz
    irregular_fraction = imu.drop_probability + imu.repeat_probability + jitter_in_periods**2
    return {
        "bandwidth_hz": bandwidth,
        # A lost, repeated or jittered reading causes an error at both ends of its interval.
        "aliasing_hz": _ALIASING_RATIO * bandwidth + 2 * irregular_fraction * imu.rate_hz,
        "time_offset_std_s": abs(imu.latency_s - sensors.encoders.latency_s),
    }


def _match_feet(feet: FeetSpec) -> dict[str, float]:
    """Return the keys of the `[centroidal]` table that describe the force-torque sensors."""
    # Cross-talk turns a fraction of the weight into an error of the other channels.
    table = {"wrench_error": feet.cross_talk}
    for name in ("force", "torque"):
        # The notes are discarded, because they describe how the filters of the base are tuned.
        white_std, bias_std = _allan_noise_per_sample(getattr(feet, name), feet.rate_hz, notes=[])
        drift_std = getattr(feet, f"{name}_drift") * math.sqrt(_ALLAN_MATCH_TIME_S)
        table[f"{name}_noise"] = math.hypot(getattr(feet, f"{name}_noise"), white_std)
        table[f"{name}_bias"] = math.hypot(getattr(feet, f"{name}_bias"), bias_std, drift_std)
    return table


def _match_suit(suit: SuitSpec, notes: list[str]) -> dict[str, float]:
    """Return the `[suit]` table, and append a note to `notes` for each approximated error."""
    shared_keys = ("heading_deg", "heading_drift_deg", "mounting_deg", "wobble_deg", "wobble_s")
    table = {key: getattr(suit, key) for key in shared_keys}
    for name, typical_reading in _TYPICAL_READING.items():
        values = _match_triad(getattr(suit, name), suit.rate_hz, typical_reading, notes)
        table[name], table[f"{name}_walk"], table[f"{name}_bias"] = values
    angle_errors_deg = [suit.orientation_deg, suit.mounting_deg, suit.wobble_deg]
    angle_std = float(np.radians(np.linalg.norm(angle_errors_deg)))
    return table | {
        "orientation_drift_deg": suit.orientation_deg,
        "orientation_drift_s": suit.correlation_s,
        "bandwidth_hz": suit.bandwidth_hz or 0.0,
        # These noise terms cover what the filter's linear model leaves out: undersampled impacts,
        # second-order errors of the leg kinematics, and the errors of the zero-velocity update (ZUPT)
        # that wrong orientations cause. docs/wearable-kio.md tests the factor of each term.
        "impact_gain": 0.1 if suit.bandwidth_hz else 0.0,
        "kinematics_std_m": 3 * angle_std**2,
        "zupt_rate_gain": 0.5 * angle_std,
        "zupt_accel_gain": 0.3 * angle_std,
        "zupt_std": 0.4 * float(np.radians(suit.wobble_deg)) / suit.wobble_s,
    }


def _match_triad(
    spec: TriadSpec, rate_hz: float, typical_reading: float, notes: list[str]
) -> list[float]:
    """Return a three-axis sensor's noise density, bias random walk and prior σ of the bias.

    `typical_reading` is the sensor's sustained reading, which a scale error turns into a bias. A note
    is appended to `notes` for each error that is approximated or left out.
    """
    white_var = _mean_variance(spec.noise_density)
    walk_var = _mean_variance(spec.random_walk)
    bias_var = _mean_variance(spec.turn_on_bias)
    if instability_var := _mean_variance(spec.bias_instability):
        # A random walk of density K has the Allan variance K² τ / 3.
        walk_var += 3 * _ALLAN_FLOOR_FACTOR**2 * instability_var / _ALLAN_MATCH_TIME_S
        bias_var += instability_var
        notes.append(
            "bias instability is modelled as a random walk with the same Allan deviation at "
            f"{_ALLAN_MATCH_TIME_S:.0f} s"
        )
    if markov_var := _mean_variance(spec.markov_bias):
        # A bias with a short correlation time resembles white noise, and a slow one a random walk.
        time_s = np.array(spec.markov_time_s)
        white_var += _mean_variance(np.where(time_s < 1, spec.markov_bias * np.sqrt(2 * time_s), 0))
        walk_var += _mean_variance(np.where(time_s >= 1, spec.markov_bias * np.sqrt(2 / time_s), 0))
        bias_var += markov_var
        notes.append(
            "a Gauss-Markov bias is modelled as a random walk of σ√(2/T), or as white noise if its "
            "correlation time T is under 1 s"
        )
    if quantisation_var := _mean_variance(spec.quantisation):
        # This is the error of the integrated signal. A reading is the difference of two such errors
        # divided by the period, so its variance is 2 Q² rate². Dividing by the rate gives a
        # density.
        white_var += 2 * quantisation_var * rate_hz
        notes.append("quantisation is modelled as white noise of the same size per sample")
    if axis_var := _mean_variance(spec.scale_error) + spec.misalignment**2:
        bias_var += axis_var * typical_reading**2
        notes.append("scale error and misalignment widen the bias prior by their effect on gravity")
    _note_correlated_noise(spec, notes)
    if spec.saturation:
        notes.append("saturation is not modelled")
    return np.sqrt([white_var, walk_var, bias_var]).tolist()


def _note_correlated_noise(spec: NoiseSpec, notes: list[str]) -> None:
    if np.any(spec.filter_cutoff_hz) or spec.update_rate_hz:
        notes.append("filtered or repeated noise is modelled as white noise of the same density")


def _mean_variance(sigma: PerChannel | Array) -> float:
    return float(np.mean(np.square(sigma)))
