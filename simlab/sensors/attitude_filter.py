"""Model the orientation that an IMU reports, by filtering its own noisy readings."""

import numpy as np

from simlab.lie import angles
from simlab.lie import kernels as so3_kernels
from simlab.lie.fixed import add, cross, mat, mm, mtv, scale, set_mat, set_vec, sub, vec
from simlab.records.measurements import ImuStream
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.records.sensor_spec import AttitudeSpec
from simlab.sensors.interface import RngFactory
from simlab.support.arrays import Array, as_float_array, rotate
from simlab.support.compiled import kernel


class AttitudeFilter:
    """Mahony's complementary filter, critically damped, for one or several IMUs.

    It starts in its steady state, like an IMU that was switched on at rest. So it knows the initial
    gyroscope bias, and mistakes the accelerometer bias for a tilt. `biases` holds the initial biases of
    the accelerometer and of the gyroscope.
    """

    def __init__(
        self, spec: AttitudeSpec, biases: tuple[Array, Array], rng_for: RngFactory
    ) -> None:
        self._gain = 1 / spec.time_constant_s
        self._rotation = np.empty(0)
        self._force_bias, self._rate_bias = (bias.reshape(-1, 3).copy() for bias in biases)
        self._heading = rng_for("heading").normal(
            0, np.radians(spec.heading_deg), len(self._rate_bias)
        )
        self._previous_time = 0.0

    def __call__(self, noisy: ImuStream, true_rotations: Array) -> Array:
        """Filter the next samples, and return the orientations that the IMU reports.

        `true_rotations` only initialises the filter, so only its first row in the first call is used.
        """
        if not self._rotation.size:
            first = true_rotations[0].reshape(-1, 3, 3)
            # At rest, the filter takes the biased specific force for the upward direction. The
            # rotation `level` makes that direction vertical, which gives the initial tilt error.
            up = rotate(first, self._force_bias) - GRAVITY_VECTOR
            level = np.array([angles.levelling(direction) for direction in up])
            self._rotation = as_float_array(angles.about_z(self._heading) @ level @ first)
            self._previous_time = noisy.time[0]
        dt = np.diff(noisy.time, prepend=self._previous_time)
        self._previous_time = noisy.time[-1]
        force, rate = (
            as_float_array(v).reshape(len(dt), -1, 3)
            for v in (noisy.accelerometer, noisy.gyroscope)
        )
        reported = np.empty((*rate.shape, 3))
        _run_mahony_filter(self._rotation, self._rate_bias, self._gain, dt, force, rate, reported)
        return reported.reshape(true_rotations.shape)


@kernel
def _run_mahony_filter(
    rotation: Array, bias: Array, gain: float, dt: Array, force: Array, rate: Array, reported: Array
) -> None:
    """Advance the rotation R and the bias b in place, and write each rotation to `reported`.

    With the gain k and the error e = f × Rᵀ e_z / g, each step is b ← b − (k²/4) e dt and
    R ← R Exp((ω − b + k e) dt).
    """
    for k in range(len(dt)):
        for i in range(len(bias)):
            R = mat(rotation[i])
            # The force is not normalised, so that the impacts of walking average out.
            error = cross(vec(force[k, i]), mtv(R, (0.0, 0.0, 1 / GRAVITY)))
            set_vec(bias[i], sub(vec(bias[i]), scale(gain**2 / 4 * dt[k], error)))
            corrected_rate = add(sub(vec(rate[k, i]), vec(bias[i])), scale(gain, error))
            set_mat(rotation[i], mm(R, so3_kernels.exp(scale(dt[k], corrected_rate))))
            set_mat(reported[k, i], mat(rotation[i]))
