"""The IMU alone."""

from simlab.estimators.ekf.algebra import Kalman
from simlab.estimators.ekf.prediction import predict_right, propagate
from simlab.estimators.ekf.state import (
    CONVENTIONS,
    POSITION,
    RIGHT,
    VELOCITY,
    Densities,
    KinematicInertial,
    Outputs,
    State,
    new_outputs,
    record,
)
from simlab.estimators.interface import Samples
from simlab.lie.fixed import vec
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array, floats
from simlab.support.compiled import kernel


class DeadReckoning(KinematicInertial):
    """Strapdown integration with its covariance. It shows what an IMU is worth, and drifts fast."""

    needs = ("imu",)
    side = RIGHT

    def run(self, samples: Samples) -> Trajectory:
        out = new_outputs(len(samples))
        dt, force, rate = map(floats, (samples.dt, samples.accelerometer, samples.gyroscope))
        _run(self._state, self._kalman, self._densities, dt, force, rate, out)
        return Trajectory(
            out.vectors[:, POSITION],
            out.rotation,
            out.vectors[:, VELOCITY],
            out.covariance,
            CONVENTIONS[RIGHT],
        )


@kernel
def _run(
    x: State,
    k: Kalman,
    q: Densities,
    steps: Array,
    accelerometer: Array,
    gyroscope: Array,
    out: Outputs,
) -> None:
    for step, dt in enumerate(steps):
        if dt > 0:
            predict_right(x, k, vec(gyroscope[step]), vec(accelerometer[step]), dt)
            propagate(k, 3, q, dt, False)
        record(x, k.P, out, step)
