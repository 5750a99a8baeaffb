"""Prepare a log for a robot's calibration: its windows, and what is known about the motion in them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from simlab.bodies.body import SOLES
from simlab.bodies.calibration import RobotCalibration
from simlab.bodies.recording import Recording
from simlab.evaluation.frames import measured_joints, true_frame_motion
from simlab.evaluation.trace import Trace
from simlab.logs.alignment.inertial_windows import (
    GRID_STEP_S,
    WINDOW_DURATION_S,
    InertialWindows,
    accumulate_from_zero,
    drop_windows_with_gaps,
    gaussian_smooth,
    select_most_active_windows,
)
from simlab.logs.alignment.partial_truth_calibration import calibrate_partial_truth
from simlab.logs.checks.stance import MAX_UPRIGHT_TILT_DEG
from simlab.records.measurements import EncoderStream, Measurements
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR, Motion
from simlab.records.stated_facts import StatedFacts
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array, interpolate, latest_index, rotate, rotate_inverse

MIN_DURATION_S = 1.5
_MAX_WINDOWS = 40  # More windows of one log would cost time, and hardly lower the uncertainty.
_CONTACT_MARGIN_STEPS = 2  # A foot still moves for this many grid steps at each end of a contact.
# The robot counts as airborne if it accelerates downward by this fraction of g.
_FREE_FALL_FRACTION = 0.7
_MAX_FLIGHT_FRACTION = 0.1
_MAX_TIME_OFFSET_S = 2.0
_MIN_PARTIAL_COVERAGE = 0.5  # Partial ground truth must cover this fraction of a window.
# Full ground truth shows that a floor is level if the feet stay within this slope over this
# distance, which is in leg lengths.
_MAX_LEVEL_SLOPE = np.radians(1.0)
_MIN_LEVEL_DISTANCE = 0.5


@dataclass(frozen=True)
class CalibrationLog:
    """The windows of one log, and what is known about the motion in them.

    Attributes:
        windows: The IMU frame's motion. Its orientation is from full ground truth if there is any,
            and otherwise from the IMU. Its recording has only the encoders, on the windows' time grid.
        contact: Whether each foot stands, shape (windows, time, 2).
        true_acceleration: The IMU's true mean acceleration in each window (m/s²), shape (windows, 3).
            It is None without full ground truth.
        true_position: The base's or the marker's true position (m), shape (windows, time, 2 or 3).
            It is NaN at the times that the ground truth does not cover.
        marker: The point in the base frame to which `true_position` refers (m).
        specific_force: The accelerometer's mean over each step (m/s²), shape (windows, time − 1, 3).
        tilt_sigma: The σ of the direction of that force's mean over each window (rad).
        distance_m: The stated distance from the start to the end, if the fit uses it.
        level_floor: The reason why the floor is known to be level: `stated`, `planar` ground truth,
            or `measured` by the ground truth. It is empty if the floor may not be level.
    """

    windows: InertialWindows
    contact: Array
    true_acceleration: Array | None
    true_position: Array | None
    marker: Array
    specific_force: Array
    tilt_sigma: Array
    distance_m: float | None
    level_floor: str

    @property
    def has_full_truth(self) -> bool:
        """Whether the log has the base's true position and orientation."""
        return self.true_acceleration is not None

    @classmethod
    def from_recording(cls, recording: Recording, trace: Trace) -> "CalibrationLog | None":
        """Prepare a log that has an IMU and encoders. The result is None if no window is usable.

        `trace` is from a replay of the log. Only its detected contacts are used.
        """
        assert trace.contact is not None
        facts = StatedFacts.from_metadata(recording.metadata)
        truth, track = recording.truth, recording.track
        uses_distance = bool(facts.distance_m) and not (truth or track)
        all_times = _divide_into_windows(recording)
        inertial = _usable_windows(recording, all_times, keep_all=uses_distance)
        if inertial is None:
            return None
        if not truth:
            inertial = _without_gyroscope_bias(inertial)
        time, windows = inertial.time, inertial
        grid = np.arange(time.size).reshape(time.shape)
        accelerations = np.diff(inertial.velocity, axis=1) / GRID_STEP_S
        specific_force = rotate_inverse(inertial.rotation[:, :-1], accelerations - GRAVITY_VECTOR)
        position, true_acceleration, marker = None, None, np.zeros(3)
        level_floor = "stated" if facts.level_floor else ""
        if truth:
            true = truth.at(time.ravel())
            imu = true_frame_motion(recording, true, "imu")[grid]
            # The velocity comes from the accelerometer. One that is derived from noisy positions
            # lacks the impacts of the feet, which would make leg odometry rise or sink.
            accelerations = rotate(imu.rotation[:, :-1], specific_force) + GRAVITY_VECTOR
            velocity = accumulate_from_zero(GRID_STEP_S * accelerations)
            windows = InertialWindows(recording, time, imu.rotation, imu.angular_velocity, velocity)
            true_acceleration = (imu.velocity[:, -1] - imu.velocity[:, 0]) / np.ptp(time[0])
            position = true.base.position[grid]
            if not level_floor and _walks_on_level_floor(recording, time, true.base):
                level_floor = "measured"
        elif track:
            stamps = track.time - _partial_truth_time_offset(recording)
            position = interpolate(stamps, track.position, time.ravel())[grid]
            covered = is_covered(stamps, time.ravel())[grid]
            covered[covered.mean(axis=1) < _MIN_PARTIAL_COVERAGE] = False
            position[~covered], marker = np.nan, track.marker
            if "facts" not in recording.metadata and position.shape[-1] == 2:
                level_floor = "planar"
        grid_times = np.unique(time)
        encoders = EncoderStream(grid_times, *measured_joints(recording, grid_times))
        contact = trace.contact[latest_index(trace.time, time.ravel())][grid]
        return cls(
            replace(windows, recording=Recording(recording.body, Measurements(encoders=encoders))),
            contact=minimum_filter1d(contact, 2 * _CONTACT_MARGIN_STEPS + 1, axis=1),
            true_acceleration=true_acceleration,
            true_position=position,
            marker=marker,
            specific_force=specific_force,
            tilt_sigma=_tilt_sigmas(recording, time),
            distance_m=facts.distance_m if uses_distance and len(time) == len(all_times) else None,
            level_floor=level_floor,
        )

    def corrected(self, calibration: RobotCalibration) -> InertialWindows:
        """Return the windows with the calibration applied."""
        windows, recording = self.windows, self.windows.recording
        rotation = windows.rotation
        if not self.has_full_truth:
            rotation = rotation @ calibration.imu_rotation(recording.body).T
        measurements = calibration.correct(recording.body, recording.measurements)
        corrected = replace(recording, measurements=measurements)
        return InertialWindows(
            corrected, windows.time, rotation, windows.angular_velocity, windows.velocity
        )


def _divide_into_windows(recording: Recording) -> Array:
    """Return a time grid of shape (windows, time), in which each window ends where the next begins."""
    imu, encoders = recording.measurements.imu, recording.measurements.encoders
    assert imu and encoders
    start = max(imu.time[0], encoders.time[0])
    duration = min(imu.time[-1], encoders.time[-1]) - start
    if duration < MIN_DURATION_S:
        return np.empty((0, 2))
    count = max(round(duration / WINDOW_DURATION_S), 1)
    steps = int(duration / count / GRID_STEP_S)
    indices = steps * np.arange(count)[:, None] + np.arange(steps + 1)
    return np.asarray(start + GRID_STEP_S * indices)


def _usable_windows(recording: Recording, time: Array, keep_all: bool) -> InertialWindows | None:
    """Integrate the IMU in the windows that have no gap and in which the robot walks or stands.

    Of a long log, only the windows in which the legs move most are kept, unless `keep_all` is set.
    """
    body, measurements = recording.body, recording.measurements
    streams = measurements.imu, measurements.encoders, recording.truth
    time = drop_windows_with_gaps(time, *(stream.time for stream in streams if stream))
    if not len(time):
        return None
    if not keep_all:
        legs = np.concatenate(body.leg_joint_indices)
        time = select_most_active_windows(recording, time, _MAX_WINDOWS, legs)
    windows = InertialWindows.integrate(recording, time)
    cosines = windows.rotation[..., 2, :] @ body.standing_imu_rotation[2]
    is_upright = cosines.min(axis=1) > np.cos(np.radians(MAX_UPRIGHT_TILT_DEG))
    # A robot that runs or jumps does not stand flat on its feet, and is in free fall in between.
    vertical_acceleration = gaussian_smooth(windows.velocity[..., 2], order=1)
    flight_fraction = np.mean(vertical_acceleration < -_FREE_FALL_FRACTION * GRAVITY, axis=1)
    is_usable = is_upright & (flight_fraction < _MAX_FLIGHT_FRACTION)
    return windows.select(is_usable) if is_usable.any() else None


def _without_gyroscope_bias(windows: InertialWindows) -> InertialWindows:
    """Estimate the gyroscope's bias about the horizontal axes, and integrate the IMU without it.

    A bias b makes the legs appear to rotate, which would be taken for a wrong stride. It also tilts
    gravity at a constant rate, so the integrated accelerometer drifts away from the stance feet
    with the second derivative b × (0, 0, g). A wrong stride does not have that effect.
    """
    recording = windows.recording
    imu = recording.measurements.imu
    assert imu
    stance = windows.estimate_stance()
    drift = windows.fit_polynomial(stance.foot_velocity, stance.weights, degree=2)
    second_derivative = np.diff(drift, 2, axis=1).mean(axis=1) / GRID_STEP_S**2
    horizontal_bias = np.cross([0, 0, 1 / GRAVITY], second_derivative)
    biases = rotate_inverse(windows.rotation, horizontal_bias[:, None]).mean(axis=1)
    imu = replace(imu, gyroscope=imu.gyroscope - np.median(biases, axis=0))
    recording = replace(recording, measurements=replace(recording.measurements, imu=imu))
    return InertialWindows.integrate(recording, windows.time)


def _partial_truth_time_offset(recording: Recording) -> float:
    """Return the time by which partial ground truth is late, or 0 if the log does not show it."""
    fit = calibrate_partial_truth(recording, _MAX_TIME_OFFSET_S)
    if fit and fit.matches_leg_odometry and abs(fit.time_offset) > 3 * fit.sigmas[0]:
        return fit.time_offset
    return 0.0


def _walks_on_level_floor(recording: Recording, time: Array, true_base: Motion) -> bool:
    """Return whether the true base and the encoders put the feet at one height in different places."""
    body = recording.body
    soles = true_base.carry(body.kinematics(SOLES, measured_joints(recording, time.ravel())[0]))
    midpoints = soles.position.mean(axis=1).reshape(*time.shape, 3)
    # The midpoint between the feet is lowest when both are on the floor, whichever leg is longer.
    halves = np.array_split(midpoints, 2, axis=1)
    heights = np.concatenate([np.quantile(half[..., 2], 0.1, axis=1) for half in halves])
    places = np.concatenate([half[..., :2].mean(axis=1) for half in halves])
    distance = np.linalg.norm(np.ptp(places, axis=0))
    is_far_enough = distance > _MIN_LEVEL_DISTANCE * body.leg_length
    return bool(is_far_enough and np.ptp(heights) < _MAX_LEVEL_SLOPE * distance)


def _tilt_sigmas(recording: Recording, time: Array) -> Array:
    """Return the σ (rad) of the direction of the mean specific force in each window of a grid.

    It can reach several degrees if the IMU vibrates, or is sampled too slowly for the feet's impacts.
    """
    imu = recording.measurements.imu
    assert imu
    sigmas = []
    for first, last in np.searchsorted(imu.time, time[:, [0, -1]]):
        differences = np.diff(imu.accelerometer[first : last + 1], axis=0)
        # The difference of two samples has twice the variance of their white noise.
        sigmas.append(np.sqrt(np.mean(differences**2) / 2 / len(differences)) / GRAVITY)
    return np.array(sigmas)
