"""Apply model mismatch to the encoder readings, and to the model that estimators receive."""

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import SOLES, Body
from simlab.bodies.perturbation import displace_centre_of_mass, perturb_body
from simlab.records.truth import Truth
from simlab.simulation.mismatch import ModelMismatch
from simlab.support.arrays import Array, interpolate, transposed

_RESPONSE_TIME_S = 0.04  # This is the time scale on which a deflection follows the torque.
_DEFLECTION_OPTIONS = ("backlash_deg", "compliance_deg", "sole_deflection_deg")
_DAMPING = 1e-5  # This regularises the pseudo-inverse of the Jacobian at a straight knee.
_FREE_TORQUE = 0.1  # Below this fraction of the reference torque, a link is within its backlash.


def deflection_memory_s(conditions: ModelMismatch) -> float:
    """Return for how long a past load still affects the encoder readings."""
    # This is slightly more than the four response times over which `_smooth_loads` reaches back.
    return 4.1 * _RESPONSE_TIME_S if conditions.active_options(_DEFLECTION_OPTIONS) else 0.0


def _smooth_loads(time: Array, loads: Array, causal: bool) -> Array:
    """Smooth loads with a Gaussian window, or with only its past half if `causal` is set."""
    from scipy.ndimage import convolve1d

    step_s = time[1] - time[0]
    half_width = round(4 * _RESPONSE_TIME_S / step_s)
    lags = step_s * np.arange(-half_width, half_width + 1)
    weights = np.exp(-0.5 * (lags / _RESPONSE_TIME_S) ** 2)
    if causal:
        weights[lags < 0] = 0.0
    return convolve1d(loads, weights / weights.sum(), axis=0, mode="nearest")


def motor_side_joint_states(
    body: Body, truth: Truth, conditions: ModelMismatch, causal: bool
) -> tuple[Array, Array]:
    """Return the joint positions and velocities that motor-side encoders would measure.

    They differ from the links' by the backlash and by the elastic deflection under the joint torque.
    """
    positions = truth.joint_positions
    velocities = truth.joint_velocities
    torques = truth.joint_torques
    assert positions is not None and velocities is not None and torques is not None
    if not (conditions.backlash_deg or conditions.compliance_deg) or len(truth.time) < 2:
        return positions, velocities
    # `compliance_deg` is defined as the deflection under this torque.
    reference_torque = 0.1 * body.weight * body.leg_length
    load = _smooth_loads(truth.time, torques, causal) / reference_torque
    # The tanh is a smooth sign, so the motor leads by half of the backlash in the torque's
    # direction.
    backlash = 0.5 * conditions.backlash_deg * np.tanh(load / _FREE_TORQUE)
    # The mask leaves prismatic joints without a deflection.
    deflection = np.radians(conditions.compliance_deg * load + backlash) * ~body.tree.slides
    return positions + deflection, velocities + np.gradient(
        deflection, truth.time[1] - truth.time[0], axis=0
    )


def sole_deflection_sensitivity(
    body: Body, truth: Truth, conditions: ModelMismatch, causal: bool, time: Array
) -> Array:
    """Return the joint angle errors that are equivalent to one σ of each sole's roll and pitch.

    The shape is (time, joint, 4). The deflection is proportional to the load on the foot.
    """
    assert truth.wrench is not None and truth.joint_positions is not None
    loads = truth.wrench[..., 2] / body.weight
    loads = _smooth_loads(truth.time, loads, causal) if len(loads) > 1 else loads
    load_fractions = interpolate(truth.time, loads, time).clip(0, 1)
    sizes = np.radians(conditions.sole_deflection_deg) * load_fractions
    jacobian = np.empty((len(time), 2, 6, len(body.joints)))
    body.kinematics(SOLES, interpolate(truth.time, truth.joint_positions, time), jacobian=jacobian)
    J = jacobian.reshape(len(time), 12, -1)
    # These four of the twelve sole coordinates are the roll and the pitch of each sole.
    tilts = np.eye(12)[:, [3, 4, 9, 10]] * np.repeat(sizes, 2, axis=1)[:, None]
    # The damped pseudo-inverse gives the smallest joint errors that produce those tilts.
    return transposed(J) @ np.linalg.solve(J @ transposed(J) + _DAMPING * np.eye(12), tilts)


def draw_mismatched_model(body: Body, conditions: ModelMismatch, rng: Generator) -> Body:
    """Return the model for the estimators, with errors in its links, IMU and centre of mass."""
    model = perturb_body(
        body, rng, conditions.link_error, conditions.imu_mount_deg, conditions.imu_mount_mm
    )
    if not conditions.com_error_mm:
        return model
    direction_deg = conditions.com_error_direction_deg
    angle = np.radians(rng.uniform(0, 360) if direction_deg is None else direction_deg)
    direction = np.array([np.cos(angle), np.sin(angle), 0.0])
    return displace_centre_of_mass(model, 1e-3 * conditions.com_error_mm * direction)
