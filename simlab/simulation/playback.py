"""Ideal truth: the plan played kinematically, so that stance feet are exactly still."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ
from simlab.motion.dynamics import SmoothPlan, required_forces
from simlab.motion.trajectory import Playback
from simlab.records.truth import Truth
from simlab.simulation.recorder import assemble, on_soles
from simlab.simulation.scene import Scene
from simlab.support.arrays import interpolate


def kinematic_playback(body: Body, scene: Scene) -> Truth:
    """The feet share the wrench of the plan's inverse dynamics as the plan shares the load."""
    assert scene.plan, "a controller needs physics"
    plan, smooth = scene.plan, SmoothPlan(scene.plan)
    needed, torques = required_forces(body, plan)
    share = plan.load[..., None]
    forces = share * needed[:, None, :3]
    supplied = np.cross(plan.pressure_points - plan.base_position[:, None], forces).sum(axis=1)
    jacobians = np.empty((len(plan.time), 2, 6, len(body.joints)))
    soles = smooth.base(plan.time).carry(body.kinematics(SOLES, plan.joints, jacobian=jacobians))
    left = share * (needed[:, 3:] - supplied)[:, None]
    if isinstance(plan, Playback):  # only what friction can give without moving the pressure
        normal = soles.rotation[..., 2]
        left = normal * normal[..., 2:] * left[..., 2:]
    wrench = on_soles(soles, plan.pressure_points, forces, left)
    torques -= np.einsum("tfij,tfi->tj", jacobians, wrench)

    time = np.arange(scene.ticks) / TICK_RATE_HZ
    middles = time - 0.5 / TICK_RATE_HZ
    base, positions, velocities = smooth.base(time), smooth.joints(time), smooth.joints(time, 1)
    feet = base.carry(body.kinematics(SOLES, positions, velocities))
    joints = (positions, velocities, interpolate(plan.time, torques, middles))
    wrench = interpolate(plan.time, wrench, middles)
    return assemble(body, scene.terrain, time, base, joints, feet, wrench, np.zeros((len(time), 3)))
