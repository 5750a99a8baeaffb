"""The feet's wrenches from joint torques, through the body's dynamics."""

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.contact.detectors import Contacts
from simlab.estimators.contact.forces import SchmittTrigger
from simlab.estimators.interface import Samples, Setup
from simlab.lie import so3
from simlab.support.arrays import Array, as_float_array, transposed
from simlab.support.compiled import kernel

_DOUBT = 0.01  # σ of a torque's balance, in weight × leg length: it damps the solution


class ContactFromTorques:
    """The torque that inverse dynamics asks of a leg, less the measured one, is Jᵀw of its foot.

    The dynamics are rooted at the IMU, which measures their base's motion. Near a straight knee the
    normal force shows little, and a leg without an ankle roll does not show the roll torque.

    Args:
        setup: The body and the tuning.
    """

    needs: tuple[str, ...] = ("imu", "encoders")

    def __init__(self, setup: Setup) -> None:
        body, self._settings = setup.body, setup.tuning.torques
        rooted = body.description.model_copy(update={"base": body.description.imu.frame})
        from_imu = Body(rooted, body.model, body.name, body.folder)
        self._order = np.array([body.joint(name) for name in from_imu.joint_names])
        self._body, self._model = body, from_imu.pinocchio()
        self._model.gravity.linear = np.zeros(3)  # the accelerometer's reading includes it
        self._data = self._model.createData()
        self._trigger = SchmittTrigger(self._settings.contact, body.weight)
        self._rates: Array | None = None
        self._smoothed = np.full((2, len(body.joints)), np.nan)
        # What turns standard normal numbers into the wrenches that a foot is expected to have.
        self._roots = np.tile(np.eye(6), (2, 1, 1))
        for root, vertices, rolls in zip(
            self._roots, body.sole_vertices, body.rolling_soles, strict=True
        ):
            root[3:, :3] = so3.hat(vertices.mean(axis=0))
            length, width = np.ptp(vertices, axis=0)[:2] / 2
            root *= body.weight * np.array(
                [0.3, 0.3, 1.0, width * (not rolls), length, 0.3 * length]
            )

    def detect(self, samples: Samples) -> Contacts:
        """Find the contacts in some samples.

        Args:
            samples: Those that follow the last call's, or the first ones.
        """
        wrench = self.wrenches(samples)
        return Contacts(self._trigger.follow(samples.time, wrench[..., 2]), wrench)

    def wrenches(self, samples: Samples) -> Array:
        """The ground's on each sole, in its frame.

        Args:
            samples: Those that follow the last call's, or the first ones.
        """
        body, residual = self._body, as_float_array(self._needed(samples) - samples.joint_torques)
        _smooth(
            as_float_array(samples.dt), self._settings.smoothing_s / 2, self._smoothed, residual
        )
        wrench, doubt = np.empty((len(samples), 2, 6)), _DOUBT * body.weight * body.leg_length
        for foot, own in enumerate(body.leg_joint_indices):
            seen = transposed(samples.sole_jacobian[:, foot][..., own]) @ self._roots[foot]
            spread = seen @ transposed(seen) + doubt**2 * np.eye(len(own))
            pull = np.linalg.solve(spread, residual[:, own, None])
            wrench[:, foot] = (self._roots[foot] @ transposed(seen) @ pull)[..., 0]
        return wrench

    def _needed(self, samples: Samples) -> Array:
        """The torques that the motion would take in the air."""
        import pinocchio as pin

        count, order = len(samples), self._order
        rates = np.hstack([samples.gyroscope, samples.joint_velocities[:, order]])
        changes = np.diff(rates, axis=0, prepend=rates[:1] if self._rates is None else self._rates)
        self._rates, spans = rates[-1:], np.maximum(samples.dt, 1e-6)[:, None]
        q = np.hstack([np.tile(np.eye(7)[6], (count, 1)), samples.joint_positions[:, order]])
        v = np.hstack([np.zeros((count, 3)), rates])
        a = np.hstack([samples.accelerometer, changes / spans])
        needed = np.empty((count, len(order)))
        for k in range(count):
            needed[k, order] = pin.rnea(self._model, self._data, q[k], v[k], a[k])[6:]
        return needed


@kernel
def _smooth(dt: Array, lag: float, memory: Array, values: Array) -> None:
    """In place, by two first-order filters in a row. `memory` has their outputs, at first NaN."""
    for k in range(len(values)):
        share = dt[k] / (lag + dt[k])
        for j in range(values.shape[1]):
            for stage in range(2):
                before = values[k, j] if np.isnan(memory[stage, j]) else memory[stage, j]
                values[k, j] = memory[stage, j] = before + share * (values[k, j] - before)
