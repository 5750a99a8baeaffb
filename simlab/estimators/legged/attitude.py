"""Attitude from a gyroscope and an accelerometer, which is taken to read gravity alone."""

import numpy as np

from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    add_input_noise,
    begin,
    new_kalman,
    project,
    put,
    transform,
    update,
    whiten,
)
from simlab.estimators.ekf.state import Densities, densities
from simlab.estimators.interface import Samples, Setup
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
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel

_ROTATION, _BIAS = range(2)


class Attitude:
    """A quaternion (multiplicative) EKF or Mahony's observer, as the tuning's `swa` chooses."""

    def __init__(self, setup: Setup) -> None:
        tuning, swa = setup.tuning, setup.tuning.swa
        self._state = (setup.initial.rotation.copy(), np.zeros(3))
        sigmas = np.concatenate([setup.initial.sigmas[3:6], [tuning.prior.gyroscope_bias] * 3])
        self._kalman = new_kalman(np.diag(sigmas**2), rows=1)
        q = densities(setup)
        self._densities = q._replace(accelerometer=q.accelerometer + swa.acceleration**2)
        self._gains = (swa.attitude == "mahony", swa.mahony_kp, swa.mahony_ki)

    def follow(self, samples: Samples) -> tuple[Array, Array]:
        """The IMU's rotation, whose yaw drifts freely, and the gyroscope's bias."""
        out = (np.empty((len(samples), 3, 3)), np.empty((len(samples), 3)))
        imu = (floats(samples.dt), floats(samples.accelerometer), floats(samples.gyroscope))
        _follow(self._state, self._kalman, self._densities, self._gains, imu, out)
        return out


@kernel
def ekf_correction(k: Kalman, q: Densities, R: Mat, force: Vec, dt: float) -> tuple[Vec, Vec]:
    """Corrections of the rotation, in the body's axes, and of the bias."""
    begin(k)
    put(k, 0, _ROTATION, EYE)
    put(k, 0, _BIAS, mscale(-dt, R))
    project(k, 1)
    add_input_noise(k, 1, _BIAS, q.gyroscope / dt, k.S)
    transform(k, 1, _ROTATION, 0)
    accumulate(k.P[_BIAS, _BIAS], mscale(q.gyroscope_walk * dt, EYE))
    begin(k)
    put(k, 0, _ROTATION, skew(scale(-1.0, GRAVITY_VECTOR)))
    set_vec(k.residual[0], add(mv(R, force), GRAVITY_VECTOR))
    project(k, 1)
    accumulate(k.S[0, 0], mscale(q.accelerometer / dt, EYE))
    whiten(k, 1)
    update(k, 1)
    return mtv(R, vec(k.correction[_ROTATION])), vec(k.correction[_BIAS])


@kernel
def _follow(
    state: tuple[Array, Array],
    k: Kalman,
    q: Densities,
    gains: tuple[bool, float, float],
    imu: tuple[Array, Array, Array],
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
                turn, change = ekf_correction(k, q, R, force, dt)
            bias = add(bias, change)
            R = mm(mm(R, so3.exp(turn)), so3.exp(scale(dt, sub(vec(imu[2][step]), bias))))
        set_mat(out[0][step], R)
        set_vec(out[1][step], bias)
    set_mat(state[0], R)
    set_vec(state[1], bias)
