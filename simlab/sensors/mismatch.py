"""How the gap between model and machine reaches the encoders and the estimators' model."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simlab.bodies.body import Body
from simlab.records.truth import Truth
from simlab.simulation.conditions import Conditions
from simlab.support.arrays import Array

_GEAR_RESPONSE = 0.04  # s over which the motor side follows a change of torque
_FREE_TORQUE = 0.1  # of the reference torque: under it, a link floats within its play


def memory_of(conditions: Conditions) -> float:
    """For how long (s) a torque shows in the encoders."""
    return 4.1 * _GEAR_RESPONSE * bool(conditions.backlash_deg or conditions.compliance_deg)


def motor_side(
    body: Body, truth: Truth, conditions: Conditions, causal: bool
) -> tuple[Array, Array]:
    """Joint positions and velocities at the encoders, ahead of the links by what the torque twists.

    The torque is smoothed both ways in time, unless its future is not known yet.
    """
    positions = truth.joint_positions
    velocities = truth.joint_velocities
    torques = truth.joint_torques
    assert positions is not None and velocities is not None and torques is not None
    if not memory_of(conditions) or len(truth.time) < 2:
        return positions, velocities
    from scipy.ndimage import convolve1d

    tick = truth.time[1] - truth.time[0]
    reach = round(4 * _GEAR_RESPONSE / tick)
    lags = tick * np.arange(-reach, reach + 1)
    weights = np.exp(-0.5 * (lags / _GEAR_RESPONSE) ** 2) * ((lags >= 0) | (not causal))
    load = convolve1d(torques, weights / weights.sum(), axis=0, mode="nearest")
    load /= 0.1 * body.weight * body.leg_length
    play = 0.5 * conditions.backlash_deg * np.tanh(load / _FREE_TORQUE)
    twist = np.radians(conditions.compliance_deg * load + play) * ~body.tree.slides
    return positions + twist, velocities + np.gradient(twist, tick, axis=0)


def mismodelled(body: Body, conditions: Conditions, rng: Generator) -> Body:
    """The body as its owner believes it to be."""
    if not (conditions.link_error or conditions.imu_mount_deg or conditions.imu_mount_mm):
        return body
    shift, turn = rng.standard_normal((2, 3))
    mount = {
        "xyz": tuple((1e-3 * conditions.imu_mount_mm * shift).tolist()),
        "rpy": tuple(np.radians(conditions.imu_mount_deg * turn).tolist()),
    }
    imu = body.description.imu.model_copy(update=mount)
    joints = {}
    for name, joint in body.model.joints.items():
        origin = joint.origin.copy()
        origin[:3, 3] *= 1 + conditions.link_error * rng.standard_normal() * (
            joint.child != imu.frame
        )
        joints[name] = replace(joint, origin=origin)
    description = body.description.model_copy(update={"imu": imu})
    return Body(description, replace(body.model, joints=joints), body.name, body.folder)
