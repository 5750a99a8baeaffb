"""Check the backlash model against the geometry of a stance leg."""

from types import SimpleNamespace

import numpy as np
import pytest

from simlab.bodies.body import SOLES
from simlab.sensors.mismatch import motor_side_joint_states
from simlab.simulation.mismatch import ModelMismatch


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("backlash_deg", [0.5, 1, 2, 4, 8])
def test_backlash_at_the_hip_shortens_a_step_in_proportion_to_its_size(icub, backlash_deg, causal):
    """The hip's torque reverses as the body passes over the foot, so the hip crosses its backlash.

    The encoder therefore measures a rotation that is too small by the whole backlash.
    """
    hip = [joint.name for joint in icub.joints].index("l_hip_pitch")
    half_sweep = np.radians(20)
    time = np.linspace(0, 1, 201)
    positions = np.zeros((len(time), len(icub.joints)))
    positions[:, hip] = np.linspace(half_sweep, -half_sweep, len(time))
    left_sole = icub.kinematics(SOLES, positions).position[:, 0]
    # By virtual work, this torque balances a vertical ground force equal to the body's weight.
    torques = np.zeros_like(positions)
    torques[:, hip] = -icub.weight * np.gradient(left_sole[:, 2], positions[:, hip])
    truth = SimpleNamespace(
        time=time,
        joint_positions=positions,
        joint_velocities=np.gradient(positions, time, axis=0),
        joint_torques=torques,
    )

    conditions = ModelMismatch(backlash_deg=backlash_deg)
    measured_positions, measured_velocities = motor_side_joint_states(
        icub, truth, conditions, causal
    )

    measured_sole = icub.kinematics(SOLES, measured_positions).position[:, 0]
    step_ratio = np.ptp(measured_sole[:, 0]) / np.ptp(left_sole[:, 0])
    measured_half_sweep = half_sweep - np.radians(backlash_deg) / 2
    assert step_ratio == pytest.approx(np.sin(measured_half_sweep) / np.sin(half_sweep), rel=1e-4)
    # Leg odometry that integrates the joint velocities loses the same angle.
    integrated_rotation = np.trapezoid(measured_velocities[:, hip], time)
    assert integrated_rotation == pytest.approx(-2 * measured_half_sweep, rel=1e-4)
