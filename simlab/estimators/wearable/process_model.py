"""The state of the default suit filter, and its linear process model.

An IMU whose frame has the true orientation R reports R̃ = Exp(e + h z) R Exp(m + w), where z is the
vertical. The state contains these errors of each IMU on the base and the legs:

    e   `orientation_drift`    a Gauss-Markov process, in world axes (rad)
    h   `heading`              a random walk (rad)
    m   `mounting`             a constant, in the IMU's axes (rad)
    w   `soft_tissue`          a Gauss-Markov process, in the IMU's axes (rad)
    c   `gyroscope_bias`       a random walk (rad/s)

For the IMUs on the base and the feet, it also contains the position p and the velocity v in the world,
and the `accelerometer_bias` b. Its last entry is the height of the floor.

The errors are small, so the model is linearised at the reported R̃. With the specific force f, the
angular velocity ω and gravity g, it is:

    a = R̃ f + g + [R̃ f]× (e + h z) − R̃ b           the acceleration, which drives p and v
    δ = e + h z + R̃ (m + w)                        the total orientation error, R̃ = Exp(δ) R
    Log(R̃ₖ Exp(−ω dt) R̃ₖ₋₁ᵀ) = eₖ − eₖ₋₁ − R̃ c dt    the gyroscope residual

The noise of the gyroscope residual is correlated with the process noise of e. The filter therefore
first applies the residual as a measurement of the state before the step, and then uses the part that
remains unexplained as an input to e (Simon, Optimal State Estimation, section 7.1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning
from simlab.lie import so3
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

# The state begins with p and v. Each index array has a row for the base, the left foot and the right
# foot, and a column for each axis.
_NAVIGATION_SIZE = 18
POSITION, VELOCITY = np.arange(_NAVIGATION_SIZE).reshape(2, 3, 3)
_MIN_RESIDUAL_VARIANCE = 1e-14  # rad²
_OUTLIER_SIGMAS = 5


class StateLayout:
    """The indices of the sensor errors in the state of N IMUs, and the statistics of those errors.

    Attributes:
        orientation_drift: The indices of e, shape (N, 3).
        mounting: The indices of m, shape (N, 3).
        soft_tissue: The indices of w, shape (N, 3).
        gyroscope_bias: The indices of c, shape (N, 3).
        accelerometer_bias: The indices of b, shape (3, 3).
        heading: The indices of h, shape (N, 1).
        floor: The index of the floor's height.
        leading_size: The number of states that have a full transition matrix, which are p, v and e.
        size: The dimension n of the state.
        initial_std: The prior σ of each sensor error, and 0 for the other states, shape (n,).
    """

    def __init__(self, imu_count: int, noise: SuitNoiseTuning) -> None:
        self.size = _NAVIGATION_SIZE
        self.orientation_drift = self._append_states(imu_count, 3)
        self.leading_size = self.size
        self.mounting = self._append_states(imu_count, 3)
        self.soft_tissue = self._append_states(imu_count, 3)
        self.gyroscope_bias = self._append_states(imu_count, 3)
        self.accelerometer_bias = self._append_states(3, 3)  # for the base and the two feet
        self.heading = self._append_states(imu_count, 1)
        self.floor: int = self._append_states(1, 1).item()

        self.initial_std, self._decay_rate, self._walk_density = np.zeros((3, self.size))
        self.initial_std[self.accelerometer_bias] = noise.accelerometer_bias
        self._walk_density[self.accelerometer_bias] = noise.accelerometer_walk
        self.initial_std[self.orientation_drift] = np.radians(noise.orientation_drift_deg)
        self._decay_rate[self.orientation_drift] = 1 / noise.orientation_drift_s
        self.initial_std[self.soft_tissue] = np.radians(noise.wobble_deg)
        self._decay_rate[self.soft_tissue] = 1 / noise.wobble_s
        self.initial_std[self.gyroscope_bias] = noise.gyroscope_bias
        self._walk_density[self.gyroscope_bias] = noise.gyroscope_walk
        self.initial_std[self.mounting] = np.radians(noise.mounting_deg)
        self.initial_std[self.heading] = np.radians(noise.heading_deg)
        self._walk_density[self.heading] = np.radians(noise.heading_drift_deg)

    def _append_states(self, imu_count: int, axes: int) -> Array:
        """Extend the state by `axes` entries for each IMU, and return their indices."""
        indices = self.size + np.arange(imu_count * axes).reshape(imu_count, axes)
        self.size += indices.size
        return indices

    def discretize(self, dt: Array) -> tuple[Array, Array]:
        """Return the decay factors and the process variances of the sensor errors, each (T, n)."""
        decay = np.exp(-np.outer(dt, self._decay_rate))
        # The first term keeps a Gauss-Markov process at its prior variance. The second is a random
        # walk.
        return decay, (1 - decay**2) * self.initial_std**2 + np.outer(dt, self._walk_density**2)

    def world_error_jacobian(self) -> Array:
        """Return the matrices that map the state to each IMU's e + h z, shape (N, 3, n)."""
        # Indexing the identity with state indices gives the matrix that selects those states.
        select, vertical = np.eye(self.size), np.array([[0], [0], [1]])
        return np.asarray(select[self.orientation_drift] + vertical * select[self.heading])

    def total_error_jacobian(self, measured: Array) -> Array:
        """Return the matrices that map the state to each IMU's δ, shape (T, N, 3, n).

        Args:
            measured: The reported orientations R̃, shape (T, N, 3, 3).
        """
        select = np.eye(self.size)
        local_error = select[self.mounting] + select[self.soft_tissue]
        return np.asarray(self.world_error_jacobian() + measured @ local_error)


@dataclass(frozen=True)
class ImuReadings:
    """The readings of N IMUs at T steps.

    Attributes:
        rotation: The orientation R̃ at the end of each step, shape (T, N, 3, 3).
        force: The specific force f in the IMU's axes (m/s²), shape (T, N, 3).
        rate: The angular velocity ω in the IMU's axes (rad/s), shape (T, N, 3).
    """

    rotation: Array
    force: Array
    rate: Array

    def __getitem__(self, index: Any) -> "ImuReadings":
        return ImuReadings(self.rotation[index], self.force[index], self.rate[index])

    def prepend(self, earlier: "ImuReadings") -> "ImuReadings":
        """Return the earlier readings followed by these."""
        pairs = zip(vars(earlier).values(), vars(self).values(), strict=True)
        return ImuReadings(*map(np.concatenate, pairs))


def interval_means(readings: ImuReadings, dt: Array, bandwidth_hz: float) -> ImuReadings:
    """Convert readings to means over each step, with the force in the axes at the step's start.

    A low-pass filter delays a reading, and the reading is in the IMU's axes at that earlier time. Each
    reading is therefore extrapolated linearly from that time to the middle of its step.

    Args:
        readings: The reading before the first step, followed by those of the T steps.
        dt: The durations of the steps (s), shape (T,).
        bandwidth_hz: The cut-off frequency of the IMUs' second-order low-pass filter, or 0 if the
            readings already are means.
    """
    if not bandwidth_hz:
        return readings[1:]
    # This is the delay of a second-order Butterworth filter at low frequencies.
    delay = np.sqrt(2) / (2 * np.pi * bandwidth_hz)
    # The middle of the step is delay − dt / 2 after the instant that the reading describes.
    steps_ahead = (delay / np.where(dt > 0, dt, np.inf) - 0.5)[:, None, None]
    world_force = rotate(readings.rotation @ so3.exp(-delay * readings.rate), readings.force)
    force = world_force[1:] + steps_ahead * np.diff(world_force, axis=0)
    rate = readings.rate[1:] + steps_ahead * np.diff(readings.rate, axis=0)
    return ImuReadings(readings.rotation[1:], rotate_inverse(readings.rotation[:-1], force), rate)


@dataclass(frozen=True)
class ProcessModel:
    """The gyroscope measurement and the state transition of T steps, for N IMUs and n states.

    Attributes:
        gyro_residual: The gyroscope residuals (rad), shape (T, 3N).
        gyro_jacobian: Their Jacobian with respect to the state before the step, shape (T, 3N, n).
        gyro_variance: Their noise variances (rad²), shape (T, 3N).
        F: The transition matrix of the m leading states, which become F x + u, shape (T, m, n).
        u: The known input to those states, shape (T, m).
        decay: The factors by which the other states are multiplied, shape (T, n).
        variance: The process noise variance of each state, shape (T, n).
        acceleration: The measured mean acceleration R̃ f + g of the IMUs on the base and the feet, in
            world axes (m/s²), shape (T, 3, 3).
    """

    gyro_residual: Array
    gyro_jacobian: Array
    gyro_variance: Array
    F: Array
    u: Array
    decay: Array
    variance: Array
    acceleration: Array


def build_process_model(
    layout: StateLayout, noise: SuitNoiseTuning, dt: Array, readings: ImuReadings
) -> ProcessModel:
    """Build the gyroscope measurement and the state transition of T steps.

    The equations and the symbols are those in this module's docstring. `F_` and `J_` name the rows of
    the transition matrix and the Jacobians with respect to the state.

    Args:
        layout: The layout of the state.
        noise: The noise model of the suit.
        dt: The durations of the steps (s), shape (T,).
        readings: The interval means of the two previous steps, followed by those of the T steps.
    """
    # Indexing the identity with state indices gives the matrix that selects those states.
    select, drift = np.eye(layout.size), layout.orientation_drift
    dt_vector, dt_matrix = dt[:, None, None], dt[:, None, None, None]
    decay, variance = layout.discretize(dt)
    previous, current = readings[1:-1], readings[2:]

    # The first three IMUs are those of the base and the feet. A mean force is in the IMU's axes at
    # the start of its step, so the previous reading's rotation takes it to the world.
    forces = rotate(readings.rotation[:-1, :3], readings.force[1:, :3])
    acceleration = forces[1:] + GRAVITY_VECTOR
    J_acceleration = so3.hat(forces[1:]) @ layout.world_error_jacobian()[:3]
    J_acceleration -= previous.rotation[:, :3] @ select[layout.accelerometer_bias]
    # An impact between two samples is undersampled, so the noise grows with the change in a reading.
    force_change = np.diff(forces, axis=0)
    force_change_squared = np.sum(force_change**2, axis=-1, keepdims=True)
    impact_factor = (noise.impact_gain * dt_vector) ** 2
    white_variance = noise.accelerometer**2 * dt_vector
    variance[:, VELOCITY] = white_variance + impact_factor * force_change_squared
    # The σ of the position equals the size of the jerk term in `position_input` below.
    variance[:, POSITION] = (dt_vector**2 / 12) ** 2 * force_change_squared

    # Evaluate the gyroscope residual, its Jacobian and its variance.
    rotation_at_start = current.rotation @ so3.exp(-current.rate * dt_vector)
    residual = so3.log(rotation_at_start @ transposed(previous.rotation))
    F_drift = decay[:, drift, None] * select[drift]
    J_bias = dt_matrix * current.rotation @ select[layout.gyroscope_bias]
    J_residual = F_drift - select[drift] - J_bias
    rate_change_squared = np.sum((current.rate - previous.rate) ** 2, axis=-1, keepdims=True)
    other_variance = noise.gyroscope**2 * dt_vector + impact_factor * rate_change_squared
    # The heading's random walk affects only the vertical component.
    other_variance = other_variance + variance[:, layout.heading] * (0, 0, 1)
    residual_variance = variance[:, drift] + other_variance + _MIN_RESIDUAL_VARIANCE
    # An outlier, such as that of a saturated gyroscope, is down-weighted by inflating its variance.
    residual_variance += np.maximum(residual**2 - _OUTLIER_SIGMAS**2 * residual_variance, 0)
    # This gain is the fraction of the residual's noise that is attributed to the process noise of e.
    gain = variance[:, drift] / residual_variance
    variance[:, drift] *= 1 - gain

    # Assemble the transition x ← F x + u, with rows for p, v and e.
    F_rows = [
        select[POSITION] + dt_matrix * select[VELOCITY] + dt_matrix**2 / 2 * J_acceleration,
        select[VELOCITY] + dt_matrix * J_acceleration,
        F_drift - gain[..., None] * J_residual,
    ]
    # The mean acceleration gives the velocity exactly. The position also depends on the jerk.
    # If the acceleration changes linearly by Δa over the step, the position gains (a/2 − Δa/12)
    # dt².
    position_input = dt_vector**2 * (acceleration / 2 - force_change / 12)
    u_rows = [position_input, dt_vector * acceleration, gain * residual]
    count = len(dt)
    return ProcessModel(
        residual.reshape(count, -1),
        J_residual.reshape(count, -1, layout.size),
        residual_variance.reshape(count, -1),
        np.concatenate(F_rows, axis=1).reshape(count, layout.leading_size, -1),
        np.concatenate(u_rows, axis=1).reshape(count, -1),
        decay,
        variance,
        acceleration,
    )
