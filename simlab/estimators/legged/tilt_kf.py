"""The estimator `tilt-kf`, an attitude Kalman filter that needs only an IMU.

The state is the IMU's rotation R and its two biases. The error of the rotation is φ in
R = Exp(φ) R̂, and its first two entries are the error of the tilt. The gyroscope drives the
prediction, and the accelerometer measures gravity.

The body's own acceleration disturbs that measurement, and the gentle start of a motion looks exactly
like a tilt. The filter therefore averages the accelerometer over short windows, and uses each window
only after it has seen the following ones. The scatter of the windows around it sets its noise.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, add_to_block
from simlab.estimators.ekf.state import NoiseDensities, squared_noise_densities
from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.estimators.legged.tilt_tuning_keys import TiltTuning
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    NULL,
    ZERO,
    Mat,
    Vec,
    add,
    madd,
    mat,
    mm,
    mscale,
    mv,
    outer,
    scale,
    set_mat,
    set_vec,
    skew,
    sub,
    vec,
)
from simlab.records.estimate import Trajectory
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array, require_shape
from simlab.support.compiled import inline, kernel, routine

ROTATION, GYROSCOPE_BIAS, ACCELEROMETER_BIAS = range(3)  # the blocks of the error
WINDOW_S = 0.25
# A window is used for an update once this many later windows are complete.
DELAY_WINDOWS = 6
# The filter keeps that window, and equally many before and after it.
WINDOW_COUNT = 2 * DELAY_WINDOWS + 1
# The body counts as moving if the windows scatter this many times as much as sensor noise explains.
# At rest, a χ² test with 36 degrees of freedom exceeds this ratio with a probability of 0.04%.
MOTION_VARIANCE_RATIO = 2.0


class WindowIntegrals(NamedTuple):
    """Integrals over the latest windows of time. Row 0 is the window that is still being filled.

    Attributes:
        duration: The length of each window (s), or 0 if it lies before the start of the run.
        reading: The integral of the accelerometer's reading, in the IMU's axes (m/s).
        force: The integral of the specific force without its bias, in world axes (m/s).
        rotation: The integral of the IMU's rotation matrix (s).
    """

    duration: Array
    reading: Array
    force: Array
    rotation: Array


class TiltFilterData(NamedTuple):
    """Everything that the filter keeps from one sample to the next.

    Attributes:
        rotation: The IMU's rotation in a world with an arbitrary heading, shape (3, 3).
        biases: One row for each block of the error, shape (3, 3). The rotation's row is unused.
        kalman: The covariance of the error.
        windows: The recent readings of the accelerometer.
        last_gyroscope: The previous reading of the gyroscope (rad/s), shape (3,).
        densities: The squared noise densities of the IMU.
        aliasing_hz: The tuning's `imu.aliasing_hz`.
        acceleration_time_s: The tuning's `tilt.acceleration_time_s`.
    """

    rotation: Array
    biases: Array
    kalman: KalmanWorkspace
    windows: WindowIntegrals
    last_gyroscope: Array
    densities: NoiseDensities
    aliasing_hz: float
    acceleration_time_s: float


class TiltKf(IncrementalEstimator):
    """A Kalman filter that estimates the tilt from an IMU alone.

    It trusts the accelerometer fully while the body is at rest, and less the more it accelerates.

    Args:
        setup: The initial belief and the tuning.
    """

    needs = ("imu",)
    provides = ("tilt",)

    def __init__(self, setup: Setup) -> None:
        tuning: TiltTuning = setup.tuning.tilt
        prior = setup.tuning.prior
        _, rotation_sigmas, _ = np.split(setup.initial.sigmas, 3)
        bias_sigmas = np.repeat([prior.gyroscope_bias, prior.accelerometer_bias], 3)
        covariance = np.diag(np.append(rotation_sigmas, bias_sigmas) ** 2)
        shapes = ((), (3,), (3,), (3, 3))
        self._data = TiltFilterData(
            rotation=require_shape(setup.initial.rotation, (3, 3), "rotation").copy(),
            biases=np.zeros((3, 3)),
            kalman=algebra.create_kalman_workspace(covariance, rows=1),
            windows=WindowIntegrals._make(np.zeros((WINDOW_COUNT, *shape)) for shape in shapes),
            last_gyroscope=np.zeros(3),
            densities=squared_noise_densities(setup),
            aliasing_hz=float(setup.tuning.imu.aliasing_hz),
            acceleration_time_s=float(tuning.acceleration_time_s),
        )

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the tilt after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        imu = validate_sample_fields(samples, "dt", "accelerometer", "gyroscope")
        rotation, covariance = np.empty((2, len(samples), 3, 3))
        run_filter(self._data, imu, rotation, covariance)
        return Trajectory(rotation=rotation, covariances={"tilt": covariance[:, :2, :2]})


@kernel
def run_filter(
    data: TiltFilterData, imu: tuple[Array, ...], rotation: Array, covariance: Array
) -> None:
    """Process the samples, and write the rotation and the 3×3 covariance of its error for each."""
    intervals, accelerometer, gyroscope = imu
    windows = data.windows
    for step, dt in enumerate(intervals):
        if dt > 0:
            # The accelerometer's reading is in the axes at the interval's start, so it comes first.
            add_to_window(data, vec(accelerometer[step]), dt)
            predict(data, vec(gyroscope[step]), dt)
        # The window is closed at the sample that is nearest to its nominal end.
        if windows.duration[0] + dt / 2 >= WINDOW_S:
            if windows.duration[DELAY_WINDOWS] > 0:
                update(data)
            start_next_window(windows)
        set_vec(data.last_gyroscope, vec(gyroscope[step]))
        set_mat(rotation[step], mat(data.rotation))
        set_mat(covariance[step], mat(data.kalman.P[ROTATION, ROTATION]))


@inline
def add_to_window(data: TiltFilterData, accelerometer: Vec, dt: float) -> None:
    """Add one interval to the integrals of the newest window."""
    windows, R = data.windows, mat(data.rotation)
    force = mv(R, sub(accelerometer, vec(data.biases[ACCELEROMETER_BIAS])))
    windows.duration[0] += dt
    set_vec(windows.reading[0], add(vec(windows.reading[0]), scale(dt, accelerometer)))
    set_vec(windows.force[0], add(vec(windows.force[0]), scale(dt, force)))
    add_to_block(windows.rotation[0], mscale(dt, R))


@inline
def start_next_window(windows: WindowIntegrals) -> None:
    """Move every window one row back, which discards the oldest, and empty row 0."""
    for row in range(WINDOW_COUNT - 1, -1, -1):
        windows.duration[row] = windows.duration[row - 1] if row else 0.0
        set_vec(windows.reading[row], vec(windows.reading[row - 1]) if row else NULL)
        set_vec(windows.force[row], vec(windows.force[row - 1]) if row else NULL)
        set_mat(windows.rotation[row], mat(windows.rotation[row - 1]) if row else ZERO)


@inline
def predict(data: TiltFilterData, gyroscope: Vec, dt: float) -> None:
    """Integrate the gyroscope, and propagate the covariance."""
    kalman, densities, R = data.kalman, data.densities, mat(data.rotation)
    rate = sub(gyroscope, vec(data.biases[GYROSCOPE_BIAS]))
    set_mat(data.rotation, mm(R, so3.exp(scale(dt, rate))))
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, ROTATION, EYE)
    add_jacobian_block(kalman, 0, GYROSCOPE_BIAS, mscale(-dt, R))
    algebra.project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(densities.gyroscope * dt, EYE))
    # An IMU that samples instants misses some of the rotation between two readings.
    change = mv(R, sub(gyroscope, vec(data.last_gyroscope)))
    add_to_block(kalman.S[0, 0], mscale(data.aliasing_hz * dt**3, outer(change, change)))
    algebra.store_projected_covariance(kalman, 1, ROTATION, 0)
    for block, walk in (
        (GYROSCOPE_BIAS, densities.gyroscope_walk),
        (ACCELEROMETER_BIAS, densities.accelerometer_walk),
    ):
        add_to_block(kalman.P[block, block], mscale(walk * dt, EYE))


@routine
def rotation_integral_since(windows: WindowIntegrals, row: int) -> Mat:
    """Return G = ∫ R dt from the middle of a window until now.

    For an error b of the gyroscope's bias, the rotation's error in that window was φ + G b.
    """
    total = mscale(0.5, mat(windows.rotation[row]))
    for later in range(row):
        total = madd(total, mat(windows.rotation[later]))
    return total


@routine
def variance_of_means(durations: Array, integrals: Array, axes: int) -> float:
    """Return the sample variance of the windows' means, averaged over their first `axes` axes."""
    count, squares = 0, 0.0
    while count < WINDOW_COUNT and durations[count] > 0:
        count += 1
    for axis in range(axes):
        mean = integrals[:count, axis].sum() / durations[:count].sum()
        for row in range(count):
            squares += (integrals[row, axis] / durations[row] - mean) ** 2
    return squares / (axes * (count - 1))


@inline
def measurement_variance(data: TiltFilterData) -> float:
    """Return the variance per axis with which a window's mean specific force measures gravity."""
    windows = data.windows
    variance = data.densities.accelerometer / WINDOW_S
    # The raw readings are tested for motion, because the errors of the state do not affect them.
    if variance_of_means(windows.duration, windows.reading, 3) > MOTION_VARIANCE_RATIO * variance:
        horizontal_variance = variance_of_means(windows.duration, windows.force, 2)
        variance += horizontal_variance * data.acceleration_time_s / WINDOW_S
    # This is the square of the second-order term g |φ|² / 2, which matters for a large initial error.
    P = data.kalman.P[ROTATION, ROTATION]
    return float(variance + (GRAVITY * (P[0, 0] + P[1, 1])) ** 2)


@inline
def update(data: TiltFilterData) -> None:
    """Update with the delayed window's mean of R f + g, for the specific force f and gravity g."""
    kalman, windows, row = data.kalman, data.windows, DELAY_WINDOWS
    per_second = 1 / windows.duration[row]
    set_vec(kalman.residual[0], add(scale(per_second, vec(windows.force[row])), GRAVITY_VECTOR))
    by_rotation = skew((0.0, 0.0, GRAVITY))
    by_gyroscope_bias = mm(by_rotation, rotation_integral_since(windows, row))
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, ROTATION, by_rotation)
    add_jacobian_block(kalman, 0, GYROSCOPE_BIAS, by_gyroscope_bias)
    add_jacobian_block(
        kalman, 0, ACCELEROMETER_BIAS, mscale(per_second, mat(windows.rotation[row]))
    )
    algebra.project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(measurement_variance(data), EYE))
    algebra.whiten_innovation(kalman, 1)
    algebra.kalman_update(kalman, 1)
    apply_correction(data)


@inline
def apply_correction(data: TiltFilterData) -> None:
    """Correct the state, and the stored windows, which were integrated with the old state."""
    windows, correction = data.windows, data.kalman.correction
    phi = vec(correction[ROTATION])
    set_mat(data.rotation, mm(so3.exp(phi), mat(data.rotation)))
    for block in (GYROSCOPE_BIAS, ACCELEROMETER_BIAS):
        set_vec(data.biases[block], add(vec(data.biases[block]), vec(correction[block])))
    for row in range(WINDOW_COUNT):
        drift = mv(rotation_integral_since(windows, row), vec(correction[GYROSCOPE_BIAS]))
        window_correction = so3.exp(add(phi, drift))
        bias = mv(mat(windows.rotation[row]), vec(correction[ACCELEROMETER_BIAS]))
        set_vec(windows.force[row], mv(window_correction, sub(vec(windows.force[row]), bias)))
        set_mat(windows.rotation[row], mm(window_correction, mat(windows.rotation[row])))
