"""Contact detection from joint torques, through the body's inverse dynamics."""

import numpy as np

from simlab.bodies.body import Body
from simlab.estimators.contact.detectors import Contacts
from simlab.estimators.contact.forces import SchmittTrigger
from simlab.estimators.contact.tuning_keys import TorqueContactTuning
from simlab.estimators.interface import Samples, Setup
from simlab.lie import so3
from simlab.support.arrays import Array, as_float_array, transposed
from simlab.support.compiled import kernel

# The σ of a joint's torque residual, in units of weight × leg length. It regularises the solution.
_TORQUE_STD = 0.01
# The prior σ of a tangential force relative to the normal force, and of yaw relative to pitch torque.
_FRICTION_RATIO = 0.3
_MIN_DT_S = 1e-6
_IDENTITY_POSE = np.array([0.0, 0, 0, 0, 0, 0, 1])  # a position and a quaternion (x, y, z, w)


class ContactFromTorques:
    """A contact detector that estimates each foot's wrench from the torques of its leg.

    The torque that inverse dynamics requires of a leg, minus the measured torque, equals Jᵀw, where J
    is the sole's Jacobian and w its wrench. The dynamics are rooted at the IMU, which measures the
    motion of that root. The normal force is poorly observable near a straight knee, and the roll
    torque is unobservable on a leg without an ankle roll joint.

    Args:
        setup: The body and the tuning.
    """

    needs: tuple[str, ...] = ("imu", "encoders")

    def __init__(self, setup: Setup) -> None:
        self._body = body = setup.body
        self._settings: TorqueContactTuning = setup.tuning.torques
        description = body.description.model_copy(update={"base": body.description.imu.frame})
        rooted_at_imu = Body(description, body.model, body.name, body.folder)
        # For each joint of the model that is rooted at the IMU, this is its index in the body.
        self._joint_order = np.array([body.joint(name) for name in rooted_at_imu.joint_names])
        self._model = rooted_at_imu.pinocchio()
        self._model.gravity.linear = np.zeros(3)  # The accelerometer's reading includes gravity.
        self._data = self._model.createData()
        self._trigger = SchmittTrigger(self._settings.contact, body.weight)
        self._last_rates: Array | None = None
        self._filter_state = np.full((2, len(body.joints)), np.nan)
        self._prior_roots = [_wrench_prior_root(body, foot) for foot in range(2)]

    def detect(self, samples: Samples) -> Contacts:
        """Detect the contacts in a batch of samples.

        Args:
            samples: The samples that follow those of the previous call.
        """
        wrench = self.wrenches(samples)
        return Contacts(self._trigger.follow(samples.time, wrench[..., 2]), wrench)

    def wrenches(self, samples: Samples) -> Array:
        """Estimate the ground reaction wrench on each sole in its frame, shape (time, 2, 6).

        The estimate is w = L Aᵀ (A Aᵀ + σ² I)⁻¹ r. Here r is the leg's filtered torque residual, σ is
        its noise, L Lᵀ is the wrench's prior covariance, and A = Jᵀ L.

        Args:
            samples: The samples that follow those of the previous call.
        """
        body = self._body
        residual = as_float_array(self._contact_free_torques(samples) - samples.joint_torques)
        # Each of the two filter stages takes half of the smoothing time.
        time_constant = self._settings.smoothing_s / 2
        _low_pass_twice(as_float_array(samples.dt), time_constant, self._filter_state, residual)
        sigma = _TORQUE_STD * body.weight * body.leg_length
        wrench = np.empty((len(samples), 2, 6))
        for foot, joints in enumerate(body.leg_joint_indices):
            L = self._prior_roots[foot]
            A = transposed(samples.sole_jacobian[:, foot][..., joints]) @ L
            residual_covariance = A @ transposed(A) + sigma**2 * np.eye(len(joints))
            weighted_residual = np.linalg.solve(residual_covariance, residual[:, joints, None])
            wrench[:, foot] = (L @ transposed(A) @ weighted_residual)[..., 0]
        return wrench

    def _contact_free_torques(self, samples: Samples) -> Array:
        """Return the joint torques that the measured motion would require without any contact."""
        import pinocchio as pin

        count, order = len(samples), self._joint_order
        rates = np.hstack([samples.gyroscope, samples.joint_velocities[:, order]])
        previous_rates = rates[:1] if self._last_rates is None else self._last_rates
        self._last_rates = rates[-1:]
        intervals = np.maximum(samples.dt, _MIN_DT_S)[:, None]
        accelerations = np.diff(rates, axis=0, prepend=previous_rates) / intervals
        # The root is given the identity pose and no linear velocity, because neither affects the
        # torques once gravity is part of the measured acceleration.
        q = np.hstack([np.tile(_IDENTITY_POSE, (count, 1)), samples.joint_positions[:, order]])
        v = np.hstack([np.zeros((count, 3)), rates])
        a = np.hstack([samples.accelerometer, accelerations])
        torques = np.empty((count, len(order)))
        for k in range(count):
            # The recursive Newton-Euler algorithm returns the root's wrench in its first six
            # values. Assigning through `order` restores the body's order of joints.
            torques[k, order] = pin.rnea(self._model, self._data, q[k], v[k], a[k])[6:]
        return torques


def _wrench_prior_root(body: Body, foot: int) -> Array:
    """Return a 6×6 square root of the prior covariance of the wrench at a sole's origin."""
    vertices = body.sole_vertices[foot]
    half_length, half_width = np.ptp(vertices, axis=0)[:2] / 2
    # The σ values are per unit of the body's weight, so that of a torque is a lever arm (m).
    # A sole whose leg has no ankle roll joint cannot transmit a roll torque to the joints.
    roll_lever = 0.0 if body.rolling_soles[foot] else half_width
    force_sigmas = [_FRICTION_RATIO, _FRICTION_RATIO, 1.0]
    torque_sigmas = [roll_lever, half_length, _FRICTION_RATIO * half_length]
    # A force f at the sole's centre c adds the torque c × f at the sole's origin.
    centre_to_origin = np.eye(6)
    centre_to_origin[3:, :3] = so3.hat(vertices.mean(axis=0))
    # Scaling the columns gives centre_to_origin diag(σ), where σ applies at the sole's centre.
    return centre_to_origin * (body.weight * np.array(force_sigmas + torque_sigmas))


@kernel
def _low_pass_twice(dt: Array, time_constant: float, state: Array, values: Array) -> None:
    """Filter `values` (time, channel) in place with two first-order low-pass filters in series.

    `state` has shape (2, channel) and holds the output of each stage. It is NaN before the first call.
    """
    for k in range(len(values)):
        gain = dt[k] / (time_constant + dt[k])
        for j in range(values.shape[1]):
            for stage in range(2):
                previous = values[k, j] if np.isnan(state[stage, j]) else state[stage, j]
                state[stage, j] = previous + gain * (values[k, j] - previous)
                values[k, j] = state[stage, j]
