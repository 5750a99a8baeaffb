"""Attitude estimation from a gyroscope and an accelerometer that is assumed to read only gravity.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, add_to_block
from simlab.estimators.ekf.state import NoiseDensities, squared_noise_densities
from simlab.estimators.interface import Samples, Setup, validate_sample_fields
from simlab.estimators.legged.swa_tuning_keys import SwaTuning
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

_ROTATION, _BIAS = range(2)  # the blocks of the EKF's error
# Mahony's filter normalises the specific force, but never divides by less than this (m/s²).
_MIN_FORCE = 0.1 * GRAVITY


class AttitudeEstimator:
    """A multiplicative EKF or Mahony's filter, as the tuning's `swa.attitude` selects."""

    def __init__(self, setup: Setup) -> None:
        swa: SwaTuning = setup.tuning.swa
        self._rotation = require_shape(setup.initial.rotation, (3, 3), "rotation").copy()
        self._bias = np.zeros(3)
        _, rotation_sigmas, _ = np.split(setup.initial.sigmas, 3)
        sigmas = np.append(rotation_sigmas, [setup.tuning.prior.gyroscope_bias] * 3)
        self._kalman = algebra.create_kalman_workspace(np.diag(sigmas**2), rows=1)
        noise = squared_noise_densities(setup)
        # The body's own acceleration counts as further noise of the accelerometer.
        self._densities = noise._replace(accelerometer=noise.accelerometer + swa.acceleration**2)
        self._mahony = (swa.attitude == "mahony", swa.mahony_kp, swa.mahony_ki)

    def estimate(self, samples: Samples) -> tuple[Array, Array]:
        """Return the IMU's rotation (N, 3, 3), whose yaw drifts, and the gyroscope's bias (N, 3)."""
        out = (np.empty((len(samples), 3, 3)), np.empty((len(samples), 3)))
        imu = validate_sample_fields(samples, "dt", "accelerometer", "gyroscope")
        state = (self._rotation, self._bias)
        _estimate_attitude(state, self._kalman, self._densities, self._mahony, imu, out)
        return out


@kernel
def ekf_correction(
    kalman: KalmanWorkspace, densities: NoiseDensities, R: Mat, force: Vec, dt: float
) -> tuple[Vec, Vec]:
    """Propagate the EKF's covariance, and update it with the gravity residual R f + g.

    R is the IMU's rotation in the world, f is its specific force, and g is gravity. The EKF's error
    has two blocks: the rotation in world axes, and the gyroscope's bias.

    Returns:
        The correction of the rotation in the IMU's axes (rad), and that of the bias (rad/s).
    """
    # In the prediction, a bias error b changes the rotation error by −R b dt.
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, _ROTATION, EYE)
    add_jacobian_block(kalman, 0, _BIAS, mscale(-dt, R))
    algebra.project_covariance(kalman, 1)
    algebra.add_input_noise(kalman, 1, _BIAS, densities.gyroscope / dt, kalman.S)
    algebra.store_projected_covariance(kalman, 1, _ROTATION, 0)
    add_to_block(kalman.P[_BIAS, _BIAS], mscale(densities.gyroscope_walk * dt, EYE))

    algebra.clear_jacobian(kalman)
    # With a rotation error φ in world axes, R f ≈ −g + φ × g, so the residual's Jacobian is −S(g).
    add_jacobian_block(kalman, 0, _ROTATION, skew(scale(-1.0, GRAVITY_VECTOR)))
    set_vec(kalman.residual[0], add(mv(R, force), GRAVITY_VECTOR))
    algebra.project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(densities.accelerometer / dt, EYE))
    algebra.whiten_innovation(kalman, 1)
    algebra.kalman_update(kalman, 1)
    return mtv(R, vec(kalman.correction[_ROTATION])), vec(kalman.correction[_BIAS])


@kernel
def _estimate_attitude(
    state: tuple[Array, Array],
    kalman: KalmanWorkspace,
    densities: NoiseDensities,
    mahony: tuple[bool, float, float],
    imu: tuple[Array, ...],
    out: tuple[Array, Array],
) -> None:
    """Correct the attitude with each sample's accelerometer, and then integrate its gyroscope.

    The correction comes from Mahony's filter with the gains `kp` and `ki`, or else from the EKF. The
    rotation R and the gyroscope's bias go to `out` for each sample, and `state` is updated in place.
    """
    stored_rotation, stored_bias = state
    R, bias = mat(stored_rotation), vec(stored_bias)
    use_mahony, kp, ki = mahony
    intervals, accelerometer, gyroscope = imu
    out_rotation, out_bias = out
    for step, dt in enumerate(intervals):
        if dt > 0:
            force = vec(accelerometer[step])
            if use_mahony:
                measured_vertical = scale(1.0 / max(norm(force), _MIN_FORCE), force)
                # This is the rotation, in the IMU's axes, that aligns the estimated vertical with
                # the measured one. Its length is the sine of the angle between them.
                error = cross(measured_vertical, mtv(R, (0.0, 0.0, 1.0)))
                correction = scale(min(kp * dt, 1.0), error)
                bias_correction = scale(-ki * dt, error)
            else:
                correction, bias_correction = ekf_correction(kalman, densities, R, force, dt)
            bias = add(bias, bias_correction)
            omega = sub(vec(gyroscope[step]), bias)
            R = mm(mm(R, so3.exp(correction)), so3.exp(scale(dt, omega)))
        set_mat(out_rotation[step], R)
        set_vec(out_bias[step], bias)
    set_mat(stored_rotation, R)
    set_vec(stored_bias, bias)
