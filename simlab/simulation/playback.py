"""Kinematic playback: ground truth that follows a plan exactly, so that stance feet never move."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.centroidal import LinkInertias
from simlab.bodies.world_motion import compute_world_motion
from simlab.control.interface import TICK_RATE_HZ
from simlab.motion.dynamics import PlanSpline, compute_required_forces
from simlab.motion.trajectory import Plan, Playback
from simlab.records.truth import Truth
from simlab.simulation.centroidal_truth import add_centroidal_truth
from simlab.simulation.link_truth import add_link_truth
from simlab.simulation.load_balance import balance_loads, require_balance, require_ground_contact
from simlab.simulation.load_wrenches import (
    BodyMotion,
    HandLoads,
    compute_link_wrenches,
    to_frame_wrenches,
)
from simlab.simulation.loads import attach_payloads, locate_payloads, schedule_loads
from simlab.simulation.model import colliding_shapes
from simlab.simulation.recorder import assemble_truth, forces_on_base
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, interpolate


def kinematic_playback(body: Body, scene: Scene) -> Truth:
    """Return ground truth that follows the scene's plan, with forces from inverse dynamics.

    Raises:
        ScenarioError: If the feet cannot balance the scene's pushes and payloads.
    """
    assert scene.plan, "a controller needs physics"
    plan = scene.plan
    payloads = locate_payloads(body, body, scene.payloads)
    loaded_body = attach_payloads(body, payloads)
    loads = schedule_loads(body, loaded_body, scene)
    spline = PlanSpline(plan)
    time = np.arange(scene.ticks) / TICK_RATE_HZ
    base = spline.base(time)
    positions, velocities = spline.joints(time), spline.joints(time, 1)
    feet = base.carry(body.kinematics(SOLES, positions, velocities))

    # As in a physics engine, a tick's forces are those that act during it.
    mid_tick = time - 0.5 / TICK_RATE_HZ
    wrenches, torques = _distribute_forces(body, plan, spline)
    wrenches = interpolate(plan.time, wrenches, mid_tick)
    torques = interpolate(plan.time, torques, mid_tick)
    motion = BodyMotion(loaded_body, 0, base, positions, velocities)
    if link_wrenches := compute_link_wrenches(motion, loads, payloads):
        foot_loads = interpolate(plan.time, plan.load, mid_tick)
        added_wrenches, added_torques = balance_loads(motion, feet, foot_loads, link_wrenches)
        if not scene.fixed_feet:
            require_ground_contact(body, time, wrenches, link_wrenches)
            require_balance(body, time, wrenches, wrenches + added_wrenches, scene.terrain.friction)
        wrenches, torques = wrenches + added_wrenches, torques + added_torques

    joints, pushes = (positions, velocities, torques), forces_on_base(loads, scene.ticks)
    imu = compute_world_motion(body, ["imu"], base, positions, velocities)[:, 0]
    truth = assemble_truth(body, scene.terrain, time, base, imu, joints, feet, wrenches, pushes)
    truth = replace(truth, hand_wrench=HandLoads(loads, payloads).compute_wrenches(motion))
    if colliding_shapes(body, scene):
        truth = add_link_truth(truth, body)
    inertias = LinkInertias.from_links([loaded_body.model.links[name] for name in body.link_names])
    return add_centroidal_truth(truth, loaded_body, scene.terrain, {0: inertias}, loads, payloads)


def _distribute_forces(body: Body, plan: Plan, spline: PlanSpline) -> tuple[Array, Array]:
    """Return the sole-frame wrenches and the joint torques at the plan's instants.

    The feet share the required wrench in proportion to their planned loads.
    """
    required, joint_torques = compute_required_forces(body, plan)
    load = plan.load[..., None]
    forces = load * required[:, None, :3]
    levers = plan.pressure_points - plan.base_position[:, None]
    # The feet also share the torque that the forces at their centres of pressure do not supply.
    free_torques = load * (required[:, 3:] - np.cross(levers, forces).sum(axis=1))[:, None]
    jacobians = np.empty((len(plan.time), 2, 6, len(body.joints)))
    soles = spline.base(plan.time).carry(body.kinematics(SOLES, plan.joints, jacobian=jacobians))
    if isinstance(plan, Playback):
        # A `Playback` keeps its planned centres of pressure, so a foot can only add a friction torque
        # about its normal. That is the vertical part of the torque, projected onto the normal.
        normal = soles.rotation[..., 2]
        free_torques = normal * normal[..., 2:] * free_torques[..., 2:]
    wrenches = to_frame_wrenches(soles, plan.pressure_points, forces, free_torques)
    # Subtract Jᵀ wrench, the part of each joint's torque that the ground supplies.
    joint_torques -= np.einsum("tfij,tfi->tj", jacobians, wrenches)
    return wrenches, joint_torques
