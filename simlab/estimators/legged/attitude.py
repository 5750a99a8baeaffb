"""Attitude from a gyroscope and an accelerometer, which is taken to read gravity alone."""

import numpy as np

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_input_noise,
    add_jacobian_block,
    add_to_block,
    clear_jacobian,
    create_kalman_workspace,
    kalman_update,
    project_covariance,
    store_projected_covariance,
    whiten_innovation,
)
from simlab.estimators.ekf.state import NoiseDensities, squared_noise_densities
from simlab.estimators.interface import Samples, Setup, validate_sample_fields
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    cross,
    mat,
    mm,
    mscale,
    mtv,
    mv,
    norm,
    scale,
    set_mat,
    set_vec,
    skew,
    sub,
    vec,
)
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array, require_shape
from simlab.support.compiled import kernel

_ROTATION, _BIAS = range(2)


class AttitudeEstimator:
    """A quaternion (multiplicative) EKF or Mahony's observer, as the tuning's `swa` chooses."""

    def __init__(self, setup: Setup) -> None:
        tuning, swa = setup.tuning, setup.tuning.swa
        self._state = (
            require_shape(setup.initial.rotation, (3, 3), "rotation").copy(),
            np.zeros(3),
        )
        sigmas = np.concatenate([setup.initial.sigmas[3:6], [tuning.prior.gyroscope_bias] * 3])
        self._kalman = create_kalman_workspace(np.diag(sigmas**2), rows=1)
        noise = squared_noise_densities(setup)
        self._densities = noise._replace(accelerometer=noise.accelerometer + swa.acceleration**2)
        self._gains = (swa.attitude == "mahony", swa.mahony_kp, swa.mahony_ki)

    def follow(self, samples: Samples) -> tuple[Array, Array]:
        """The IMU's rotation, whose yaw drifts freely, and the gyroscope's bias."""
        out = (np.empty((len(samples), 3, 3)), np.empty((len(samples), 3)))
        imu = validate_sample_fields(samples, "dt", "accelerometer", "gyroscope")
        _follow(self._state, self._kalman, self._densities, self._gains, imu, out)
        return out


@kernel
def ekf_correction(
    kalman: KalmanWorkspace, densities: NoiseDensities, R: Mat, force: Vec, dt: float
) -> tuple[Vec, Vec]:
    """Corrections of the rotation, in the body's axes, and of the bias."""
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, _ROTATION, EYE)
    add_jacobian_block(kalman, 0, _BIAS, mscale(-dt, R))
    project_covariance(kalman, 1)
    add_input_noise(kalman, 1, _BIAS, densities.gyroscope / dt, kalman.S)
    store_projected_covariance(kalman, 1, _ROTATION, 0)
    add_to_block(kalman.P[_BIAS, _BIAS], mscale(densities.gyroscope_walk * dt, EYE))
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, _ROTATION, skew(scale(-1.0, GRAVITY_VECTOR)))
    set_vec(kalman.residual[0], add(mv(R, force), GRAVITY_VECTOR))
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(densities.accelerometer / dt, EYE))
    whiten_innovation(kalman, 1)
    kalman_update(kalman, 1)
    return mtv(R, vec(kalman.correction[_ROTATION])), vec(kalman.correction[_BIAS])


@kernel
def _follow(
    state: tuple[Array, Array],
    kalman: KalmanWorkspace,
    densities: NoiseDensities,
    gains: tuple[bool, float, float],
    imu: tuple[Array, ...],
    out: tuple[Array, Array],
) -> None:
    R, bias, (mahony, kp, ki) = mat(state[0]), vec(state[1]), gains
    for step, dt in enumerate(imu[0]):
        if dt > 0:
            force = vec(imu[1][step])
            if mahony:
                unit = scale(1.0 / max(norm(force), 0.1 * GRAVITY), force)
                error = cross(unit, mtv(R, (0.0, 0.0, 1.0)))
                turn, change = scale(min(kp * dt, 1.0), error), scale(-ki * dt, error)
            else:
                turn, change = ekf_correction(kalman, densities, R, force, dt)
            bias = add(bias, change)
            R = mm(mm(R, so3.exp(turn)), so3.exp(scale(dt, sub(vec(imu[2][step]), bias))))
        set_mat(out[0][step], R)
        set_vec(out[1][step], bias)
    set_mat(state[0], R)
    set_vec(state[1], bias)
