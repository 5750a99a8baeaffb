"""How the gap between model and machine reaches the encoders and the estimators' model."""

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import SOLES, Body
from simlab.bodies.perturbation import perturb_body
from simlab.records.truth import Truth
from simlab.simulation.mismatch import ModelMismatch
from simlab.support.arrays import Array, interpolate, transposed

_GEAR_RESPONSE = 0.04  # s over which the motor side follows a change of torque
_GIVING = ("backlash_deg", "compliance_deg", "sole_deflection_deg")
_DAMPING = 1e-5  # for a straight knee
_FREE_TORQUE = 0.1  # of the reference torque: under it, a link floats within its play


def deflection_memory_s(conditions: ModelMismatch) -> float:
    """For how long (s) a load shows in the encoders."""
    return 4.1 * _GEAR_RESPONSE * bool(conditions.active_options(_GIVING))


def _smoothed(time: Array, loads: Array, causal: bool) -> Array:
    """Both ways in time, unless their future is not known yet."""
    from scipy.ndimage import convolve1d

    tick = time[1] - time[0]
    reach = round(4 * _GEAR_RESPONSE / tick)
    lags = tick * np.arange(-reach, reach + 1)
    weights = np.exp(-0.5 * (lags / _GEAR_RESPONSE) ** 2) * ((lags >= 0) | (not causal))
    return convolve1d(loads, weights / weights.sum(), axis=0, mode="nearest")


def motor_side_joint_states(
    body: Body, truth: Truth, conditions: ModelMismatch, causal: bool
) -> tuple[Array, Array]:
    """Joint positions and velocities at the encoders, ahead of the links by what the torque twists."""
    positions = truth.joint_positions
    velocities = truth.joint_velocities
    torques = truth.joint_torques
    assert positions is not None and velocities is not None and torques is not None
    if not (conditions.backlash_deg or conditions.compliance_deg) or len(truth.time) < 2:
        return positions, velocities
    load = _smoothed(truth.time, torques, causal) / (0.1 * body.weight * body.leg_length)
    play = 0.5 * conditions.backlash_deg * np.tanh(load / _FREE_TORQUE)
    twist = np.radians(conditions.compliance_deg * load + play) * ~body.tree.slides
    return positions + twist, velocities + np.gradient(twist, truth.time[1] - truth.time[0], axis=0)


def sole_deflection_sensitivity(
    body: Body, truth: Truth, conditions: ModelMismatch, causal: bool, time: Array
) -> Array:
    """What the joints would read for one σ of each sole's roll and pitch: (time, joint, 4)."""
    assert truth.wrench is not None and truth.joint_positions is not None
    loads = truth.wrench[..., 2] / body.weight
    loads = _smoothed(truth.time, loads, causal) if len(loads) > 1 else loads
    sizes = np.radians(conditions.sole_deflection_deg) * interpolate(truth.time, loads, time).clip(
        0, 1
    )
    jacobian = np.empty((len(time), 2, 6, len(body.joints)))
    body.kinematics(SOLES, interpolate(truth.time, truth.joint_positions, time), jacobian=jacobian)
    J = jacobian.reshape(len(time), 12, -1)
    tilts = np.eye(12)[:, [3, 4, 9, 10]] * np.repeat(sizes, 2, axis=1)[:, None]
    return transposed(J) @ np.linalg.solve(J @ transposed(J) + _DAMPING * np.eye(12), tilts)


def draw_mismatched_model(body: Body, conditions: ModelMismatch, rng: Generator) -> Body:
    """The body as its owner believes it to be."""
    return perturb_body(
        body, rng, conditions.link_error, conditions.imu_mount_deg, conditions.imu_mount_mm
    )
