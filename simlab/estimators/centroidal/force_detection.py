"""How `centroidal-kf` detects an external force, and gradual or sudden changes of it.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math

from simlab.estimators.centroidal.model_errors import LOAD_DISTANCE
from simlab.estimators.centroidal.state import FORCE, MASS, MOMENTUM, VELOCITY, CentroidalFilterData
from simlab.estimators.ekf.algebra import add_to_block
from simlab.lie.fixed import EYE, Mat, Vec, diagonal, dot, inverse_cholesky, mat, mscale, mv, vec
from simlab.support.compiled import inline, routine

# A force, or a gradual change of it, counts as detected beyond this many standard deviations.
DETECTION_SIGMAS = 3.5
# The time constant of the sum of corrections with which a gradual change is detected.
MONITOR_TIME_S = 0.1
# The variance of the force grows by this multiple of a detected change's square per time constant.
ADAPTATION_GAIN = 3.0
# A velocity residual whose normalised square exceeds this indicates a step of the force. Noise does
# so with a probability of 1.4e-6, according to the χ² distribution with three degrees of freedom.
STEP_THRESHOLD = 30.0
# At high sample rates, a step has acted for several samples, or about this long, when it is detected.
MIN_STEP_TIME_S = 0.01
# An upper bound on the time that the filter takes to correct an error of the angular momentum.
MAX_MOMENTUM_LAG_S = 0.1


@inline
def squared_size_beyond_noise(vector: Vec, variances: Vec) -> float:
    """Return by how much the squares of a vector's entries exceed their detection thresholds."""
    excess = 0.0
    for axis in range(3):
        excess += max(vector[axis] ** 2 - DETECTION_SIGMAS**2 * variances[axis], 0.0)
    return excess


@routine
def external_torque_variance(data: CentroidalFilterData) -> float:
    """Return the variance of the torque of a detected external force, whose lever arm is unknown."""
    P, bias = data.kalman.P[FORCE, FORCE], data.noise.force_bias_variance
    variances = (P[0, 0] + bias, P[1, 1] + bias, P[2, 2] + bias)
    force_squared = squared_size_beyond_noise(vec(data.mean[FORCE]), variances)
    return (LOAD_DISTANCE * data.noise.leg_length) ** 2 * force_squared


@inline
def undetected_momentum_covariance(data: CentroidalFilterData, dt: float) -> Mat:
    """Return the covariance that the torque of an undetected force gives to the angular momentum.

    The prediction lacks that torque. The update removes its effect with a time constant that is the
    momentum's variance divided by the squared density of the measured moment's noise.
    """
    noise, P = data.noise, data.kalman.P[MOMENTUM, MOMENTUM]
    moment_variance = noise.force_variance * noise.leg_length**2 + noise.torque_variance
    moment_density = moment_variance * max(noise.wrench_period, dt, MIN_STEP_TIME_S)
    lag_s = min(max(P[0, 0], P[1, 1]) / moment_density, MAX_MOMENTUM_LAG_S)
    variance = (LOAD_DISTANCE * noise.leg_length * lag_s) ** 2 * noise.undetected_force_variance
    # About the vertical axis, the prediction already allows for that torque.
    return diagonal((variance, variance, 0.0))


@inline
def external_force_walk(data: CentroidalFilterData) -> float:
    """Return the squared density of the external force's random walk (N²/s).

    It grows while the recent corrections of the force are too large to be due to sensor noise.
    """
    excess = squared_size_beyond_noise(vec(data.monitor.correction_sum), vec(data.monitor.variance))
    return data.noise.external_force_walk + ADAPTATION_GAIN * excess / MONITOR_TIME_S


@inline
def monitor_force_correction(data: CentroidalFilterData, dt: float) -> None:
    """Add the last update's correction of the external force to the monitor's statistics."""
    monitor, kalman = data.monitor, data.kalman
    decay = math.exp(-dt / MONITOR_TIME_S)
    for axis in range(3):
        # After the update, TP holds W = L⁻¹ H P, and the correction has the covariance Wᵀ W.
        variance = 0.0
        for block in (VELOCITY, MOMENTUM):
            column = vec(kalman.TP[block, FORCE, :, axis])
            variance += dot(column, column)
        correction = kalman.correction[FORCE, axis]
        monitor.correction_sum[axis] = decay * monitor.correction_sum[axis] + correction
        monitor.variance[axis] = decay**2 * monitor.variance[axis] + variance


@inline
def allow_for_force_step(data: CentroidalFilterData, dt: float) -> bool:
    """Inflate the covariance if the residual shows a step of the force, and return whether it does."""
    kalman, mass = data.kalman, data.mean[MASS, 0]
    S, residual = kalman.S[VELOCITY, VELOCITY], vec(kalman.residual[VELOCITY])
    whitened = mv(inverse_cholesky(mat(S)), residual)
    if dt <= 0 or dot(whitened, whitened) < STEP_THRESHOLD:
        return False
    # A step of the force by f at the start of the interval changes the velocity by f dt / m.
    variance, force_per_velocity = dot(residual, residual), mass / max(dt, MIN_STEP_TIME_S)
    add_to_block(kalman.P[VELOCITY, VELOCITY], mscale(variance, EYE))
    add_to_block(kalman.P[VELOCITY, FORCE], mscale(variance * force_per_velocity, EYE))
    add_to_block(kalman.P[FORCE, VELOCITY], mscale(variance * force_per_velocity, EYE))
    # The factor of 2 allows for a larger step that happened later in the interval.
    add_to_block(kalman.P[FORCE, FORCE], mscale(2 * variance * force_per_velocity**2, EYE))
    lever_arm = LOAD_DISTANCE * data.noise.leg_length
    add_to_block(kalman.P[MOMENTUM, MOMENTUM], mscale(variance * (mass * lever_arm) ** 2, EYE))
    return True
