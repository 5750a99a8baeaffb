"""Attitude from a gyroscope and an accelerometer, which is taken to read gravity alone."""

import numpy as np

from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    add_input_noise,
    add_term,
    apply_map,
    map_covariance,
    new_kalman,
    new_map,
    update,
    whiten,
)
from simlab.estimators.ekf.state import Densities, densities_of
from simlab.estimators.interface import Samples, Setup, checked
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
from simlab.support.arrays import Array, shaped
from simlab.support.compiled import kernel

_ROTATION, _BIAS = range(2)


class Attitude:
    """A quaternion (multiplicative) EKF or Mahony's observer, as the tuning's `swa` chooses."""

    def __init__(self, setup: Setup) -> None:
        tuning, swa = setup.tuning, setup.tuning.swa
        self._state = (shaped(setup.initial.rotation, (3, 3), "rotation").copy(), np.zeros(3))
        sigmas = np.concatenate([setup.initial.sigmas[3:6], [tuning.prior.gyroscope_bias] * 3])
        self._kalman = new_kalman(np.diag(sigmas**2), rows=1)
        noise = densities_of(setup)
        self._densities = noise._replace(accelerometer=noise.accelerometer + swa.acceleration**2)
        self._gains = (swa.attitude == "mahony", swa.mahony_kp, swa.mahony_ki)

    def follow(self, samples: Samples) -> tuple[Array, Array]:
        """The IMU's rotation, whose yaw drifts freely, and the gyroscope's bias."""
        out = (np.empty((len(samples), 3, 3)), np.empty((len(samples), 3)))
        imu = checked(samples, "dt", "accelerometer", "gyroscope")
        _follow(self._state, self._kalman, self._densities, self._gains, imu, out)
        return out


@kernel
def ekf_correction(
    kalman: Kalman, densities: Densities, R: Mat, force: Vec, dt: float
) -> tuple[Vec, Vec]:
    """Corrections of the rotation, in the body's axes, and of the bias."""
    new_map(kalman)
    add_term(kalman, 0, _ROTATION, EYE)
    add_term(kalman, 0, _BIAS, mscale(-dt, R))
    map_covariance(kalman, 1)
    add_input_noise(kalman, 1, _BIAS, densities.gyroscope / dt, kalman.S)
    apply_map(kalman, 1, _ROTATION, 0)
    accumulate(kalman.P[_BIAS, _BIAS], mscale(densities.gyroscope_walk * dt, EYE))
    new_map(kalman)
    add_term(kalman, 0, _ROTATION, skew(scale(-1.0, GRAVITY_VECTOR)))
    set_vec(kalman.residual[0], add(mv(R, force), GRAVITY_VECTOR))
    map_covariance(kalman, 1)
    accumulate(kalman.S[0, 0], mscale(densities.accelerometer / dt, EYE))
    whiten(kalman, 1)
    update(kalman, 1)
    return mtv(R, vec(kalman.correction[_ROTATION])), vec(kalman.correction[_BIAS])


@kernel
def _follow(
    state: tuple[Array, Array],
    kalman: Kalman,
    densities: Densities,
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
