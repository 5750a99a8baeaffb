"""Checks of each sensor stream by itself, for wrong units and signs."""

from collections.abc import Iterator

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.lie import so3
from simlab.logs.diagnosis import Diagnosis
from simlab.records.measurements import EncoderStream, FootWrenchStream, ImuStream
from simlab.records.motion import GRAVITY
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rms, rotate, transposed

_MAX_SAMPLES = 20_000
_GRAVITY_RATIOS = (0.6, 1.6)  # The plausible range of the median specific force, in g.
# The size that gravity appears to have (m/s²) if a log's unit is really the one named.
_APPARENT_GRAVITY = {"g": 1.0, "mg": 1e3, "m/s^2": GRAVITY**2}
_MAX_ANGULAR_RATE = 15  # rad/s, for the 99th percentile.
_MAX_ATTITUDE_TILT_DEG = 15
_MAX_JOINT_ANGLE = 7  # rad. It stands in for the limits of a joint that has none.
_DEGREES_EXCESS = 1  # rad. A joint that is this far beyond its limits was logged in degrees.
_LIMIT_TOLERANCE = 0.05  # rad, for the 95th percentile. A real end stop deflects a little.
_VELOCITY_WINDOW_S = 0.2
_MIN_JOINT_MOTION = 0.03  # rad RMS per window. Less motion cannot show a wrong velocity.


def check_units_and_signs(recording: Recording) -> list[Diagnosis]:
    """Check that the IMU, the encoders and the feet's forces are physically plausible."""
    streams = recording.measurements
    diagnoses: list[Diagnosis] = []
    if streams.imu:
        # The attitude is checked only if the IMU's units are plausible.
        diagnoses += list(_check_imu_units(streams.imu)) or _check_attitude(streams.imu)
    if streams.encoders:
        diagnoses += _check_joint_limits(streams.encoders, recording.body)
        diagnoses += _check_joint_velocities(streams.encoders)
    if streams.feet:
        diagnoses += _check_foot_forces(streams.feet, recording.body)
    return diagnoses


def _subsample(values: Array) -> Array:
    """Return evenly spaced rows, at most `_MAX_SAMPLES` of them."""
    return values[:: len(values) // _MAX_SAMPLES + 1]


def _check_imu_units(imu: ImuStream) -> Iterator[Diagnosis]:
    """Check that the accelerometer reads about 1 g, and that the gyroscope is in rad/s."""
    low, high = _GRAVITY_RATIOS
    force = float(np.median(np.linalg.norm(_subsample(imu.accelerometer), axis=1)))
    if not low * GRAVITY < force < high * GRAVITY:
        units = [unit for unit, size in _APPARENT_GRAVITY.items() if low < force / size < high]
        advice = f'Its unit is probably "{units[0]}".' if units else "Check its unit under [imu]."
        message = f"the accelerometer reads about {force:.3g} m/s², but gravity is 9.81. {advice}"
        yield Diagnosis(message, "imu", is_root_cause=True)
    rate = np.quantile(np.abs(_subsample(imu.gyroscope)), 0.99)
    if rate > _MAX_ANGULAR_RATE:
        message = f'the gyroscope reaches {rate:.0f} rad/s. Its unit is probably "deg/s".'
        yield Diagnosis(message, "imu", is_root_cause=True)


def _check_attitude(imu: ImuStream) -> Iterator[Diagnosis]:
    """Compare the IMU's own attitude estimate with its accelerometer and its gyroscope."""
    if imu.attitude is None:
        return
    up = rotate(_subsample(imu.attitude), _subsample(imu.accelerometer)).mean(axis=0)
    tilt_deg = np.degrees(np.arctan2(np.hypot(*up[:2]), up[2]))
    if tilt_deg > _MAX_ATTITUDE_TILT_DEG:
        fault = f"puts gravity {tilt_deg:.0f}° from straight down"
    elif _attitude_contradicts_gyroscope(imu, imu.attitude):
        fault = "does not rotate as the gyroscope does"
    else:
        return
    message = (
        f"the IMU's attitude {fault}. Check its quaternion's order or its unit under "
        "[imu.attitude]. It must rotate the IMU's frame into a world frame with z up."
    )
    yield Diagnosis(message, "imu", is_root_cause=True)


def _attitude_contradicts_gyroscope(imu: ImuStream, attitude: Array) -> bool:
    """Return whether the attitude's rotations differ from the gyroscope's by over 70% in total."""
    # The rotations are compared over windows of about 0.1 s, or over about 2000 longer windows in a
    # long log. A window of 0.5 s or more, such as one across a gap, is skipped.
    rows = np.linspace(0, len(imu.time) - 1, int(min(np.ptp(imu.time) * 10, 2000)) + 2, dtype=int)
    usable = np.diff(imu.time[rows]) < 0.5
    attitude_steps = so3.log(transposed(attitude[rows[:-1]]) @ attitude[rows[1:]])
    gyroscope_angle = np.cumsum(imu.gyroscope * np.gradient(imu.time)[:, None], axis=0)
    gyroscope_steps = np.diff(gyroscope_angle[rows], axis=0)
    total_error = np.linalg.norm((attitude_steps - gyroscope_steps)[usable], axis=1).sum()
    total_rotation = np.linalg.norm(gyroscope_steps[usable], axis=1).sum()
    noise_allowance = 0.003 * usable.sum()  # Each window may be wrong by 3 mrad because of noise.
    return bool(total_error > 0.7 * total_rotation + noise_allowance)


def _check_joint_limits(encoders: EncoderStream, body: Body) -> Iterator[Diagnosis]:
    """Report joints beyond their limits. A large excess is taken to mean degrees."""
    positions = _subsample(encoders.position)
    above = positions - body.upper.clip(max=_MAX_JOINT_ANGLE)
    below = body.lower.clip(min=-_MAX_JOINT_ANGLE) - positions
    excess = np.maximum(above, below)
    if excess.max() > _DEGREES_EXCESS:
        row, joint = np.unravel_index(np.argmax(excess), excess.shape)
        message = (
            f"joint {body.joint_names[joint]} reads {positions[row, joint]:.1f} rad, far beyond its "
            'limits. The joints look like degrees, so set unit = "deg" under [encoders].'
        )
        yield Diagnosis(message, "encoders", is_root_cause=True)
        return
    joints = np.flatnonzero(np.quantile(excess, 0.95, axis=0) > _LIMIT_TOLERANCE)
    if listed := [f"{body.joint_names[j]} by {excess[:, j].max():.2f} rad" for j in joints[:8]]:
        yield Diagnosis(
            f"some joints go past the model's limits: {', '.join(listed)}. Check their order, signs "
            "and zero offsets under [encoders]. A parallel ankle's motor angles are not joint angles.",
            "encoders",
        )


def _check_joint_velocities(encoders: EncoderStream) -> Iterator[Diagnosis]:
    """Compare the integral of the joint velocities with the change in the joint positions."""
    displacement = np.cumsum(np.diff(encoders.position, axis=0), axis=0)
    integral = np.cumsum(encoders.velocity[1:] * np.diff(encoders.time)[:, None], axis=0)
    window = max(round(_VELOCITY_WINDOW_S / (sampling_period(encoders.time) or 1)), 1)
    position_steps = _subsample(displacement[window:] - displacement[:-window])
    velocity_steps = _subsample(integral[window:] - integral[:-window])
    # With enough windows and enough motion, the two must agree within about a factor of 3.
    if len(position_steps) > 20 and rms(position_steps) > _MIN_JOINT_MOTION:
        ratio = rms(velocity_steps) / rms(position_steps)
        if not 0.3 < ratio < 3:
            message = (
                f"the joint velocities are {ratio:.2g} times the derivatives of the joint positions. "
                "Check both units under [encoders]."
            )
            yield Diagnosis(message, "encoders", is_root_cause=True)


def _check_foot_forces(feet: FootWrenchStream, body: Body) -> Iterator[Diagnosis]:
    """Check that the median total normal force is between half and twice the body's weight."""
    load = float(np.median(_subsample(feet.wrench)[..., 2].sum(axis=1)))
    finding = f"the feet carry {load:.0f} N, but {body.name} weighs {body.weight:.0f} N."
    if load < -0.5 * body.weight:
        yield Diagnosis(f"{finding} Set sign = -1 under [feet].", "feet")
    elif not 0.5 * body.weight < load <= 2 * body.weight:
        message = f"{finding} Check their unit and axes under [feet]."
        yield Diagnosis(message, "feet", is_root_cause=True)
