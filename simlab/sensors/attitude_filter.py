"""The orientation that an IMU reports, from a filter on its own noisy readings."""

import numpy as np

from simlab.lie import angles
from simlab.lie import kernels as turns
from simlab.lie.fixed import add, cross, mat, mm, mtv, scale, set_mat, set_vec, sub, vec
from simlab.records.measurements import ImuStream
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.records.sensor_spec import AttitudeSpec
from simlab.sensors.interface import RngFactory
from simlab.support.arrays import Array, as_float_array, rotate
from simlab.support.compiled import kernel


class AttitudeFilter:
    """Mahony's complementary filter, critically damped, for one IMU or several.

    It starts settled, as an IMU does that was switched on at rest: it knows the gyroscope's first
    bias, and takes the accelerometer's for a tilt. `biases` are those two, accelerometer first.
    """

    def __init__(self, spec: AttitudeSpec, biases: tuple[Array, Array], draws: RngFactory) -> None:
        self._gain, self._rotation = 1 / spec.time_constant_s, np.empty(0)
        self._force_bias, self._rate_bias = (each.reshape(-1, 3).copy() for each in biases)
        self._heading = draws("heading").normal(
            0, np.radians(spec.heading_deg), len(self._rate_bias)
        )
        self._before = 0.0

    def __call__(self, noisy: ImuStream, true: Array) -> Array:
        """For the samples after the last call's. Of the `true` rotations only the first is read."""
        if not self._rotation.size:
            first = true[0].reshape(-1, 3, 3)
            up = rotate(first, self._force_bias) - GRAVITY_VECTOR
            level = np.array([angles.levelling(each) for each in up])
            self._rotation = as_float_array(angles.about_z(self._heading) @ level @ first)
            self._before = noisy.time[0]
        dt, self._before = np.diff(noisy.time, prepend=self._before), noisy.time[-1]
        force, rate = (
            as_float_array(v).reshape(len(dt), -1, 3)
            for v in (noisy.accelerometer, noisy.gyroscope)
        )
        out = np.empty((*rate.shape, 3))
        _follow(self._rotation, self._rate_bias, self._gain, dt, force, rate, out)
        return out.reshape(true.shape)


@kernel
def _follow(
    rotation: Array, bias: Array, gain: float, dt: Array, force: Array, rate: Array, out: Array
) -> None:
    for k in range(len(dt)):
        for i in range(len(bias)):
            R = mat(rotation[i])
            # The force is not normalised, so that the blows of a gait average out.
            miss = cross(vec(force[k, i]), mtv(R, (0.0, 0.0, 1 / GRAVITY)))
            set_vec(bias[i], sub(vec(bias[i]), scale(gain**2 / 4 * dt[k], miss)))
            turn = add(sub(vec(rate[k, i]), vec(bias[i])), scale(gain, miss))
            set_mat(rotation[i], mm(R, turns.exp(scale(dt[k], turn))))
            set_mat(out[k, i], mat(rotation[i]))
