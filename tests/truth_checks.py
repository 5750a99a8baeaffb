"""Checks of simulated ground truth against Pinocchio and against strapdown integration."""

from types import SimpleNamespace

import numpy as np
import pinocchio as pin
from scipy.spatial.transform import Rotation

import simlab
from simlab.control.soft_ankle_controller import SoftAnkleController
from simlab.motion import plan, stand
from simlab.records.sensor_spec import SensorSpec
from simlab.simulation.model import build_links

G = np.array([0, 0, -9.80665])
# During an impact on a fast-rotating foot, a wrench's 10 ms mean cannot be rotated to world axes.
EVERY_TICK = SensorSpec.model_validate({"name": "perfect", "imu": {"rate_hz": 1000}})


def exact_recording(scenario, **options):
    """Record a scenario with perfect sensors, even in the realistic world."""
    exact = {"name": "perfect", "imu": {"bandwidth_hz": None, "latency_s": 0, "vibration": 0}}
    parameters = {"imu_mount_deg": 0, "random_phase": False} | options.pop("parameters", {})
    return simlab.record(scenario, sensors=exact, parameters=parameters, **options)


def strapdown_errors(recording, seconds=5.0, start=0.0):
    """Return the largest position (m) and rotation (°) errors of dead reckoning."""
    imu, truth = recording.measurements.imu, recording.truth.imu
    first, last = np.searchsorted(imu.time, [start, start + seconds])
    p, v, R = truth.position[first], truth.velocity[first], truth.rotation[first]
    worst = np.zeros(2)
    increments = Rotation.from_rotvec(imu.gyroscope[1:] * np.diff(imu.time)[:, None]).as_matrix()
    for k in range(first + 1, min(last + 1, len(imu.time))):
        dt, a = imu.time[k] - imu.time[k - 1], R @ imu.accelerometer[k] + G
        p, v, R = p + v * dt + 0.5 * a * dt**2, v + a * dt, R @ increments[k - 1]
        angle = np.degrees(np.linalg.norm(R - truth.rotation[k]) / np.sqrt(2))
        worst = np.maximum(worst, [np.linalg.norm(p - truth.position[k]), angle])
    return worst


def pinocchio_states(recording):
    """Return Pinocchio's model of the recording's URDF, its data, and q and v at every sample."""
    body, truth = recording.body, recording.truth
    model = pin.buildModelFromXML(body.urdf, pin.JointModelFreeFlyer())
    order = [body.joint_names.index(name) for name in list(model.names)[2:]]
    base, rotation = truth.base, Rotation.from_matrix(truth.base.rotation)
    q = np.hstack([base.position, rotation.as_quat(), truth.joint_positions[:, order]])
    twist = [rotation.inv().apply(base.velocity), rotation.inv().apply(base.angular_velocity)]
    return model, model.createData(), q, np.hstack([*twist, truth.joint_velocities[:, order]])


def sole_error(recording):
    """Return the largest difference between Pinocchio's sole poses and the engine's."""
    model, data, configurations, _ = pinocchio_states(recording)
    feet, description = recording.truth.feet, recording.body.description.feet
    worst = 0.0
    for k in range(0, len(configurations), 5):
        pin.framesForwardKinematics(model, data, configurations[k])
        for foot, sole in enumerate((description.left, description.right)):
            pose = data.oMf[model.getFrameId(sole.frame, pin.FrameType.BODY)]
            worst = max(worst, np.abs(pose.translation - feet.position[k, foot]).max())
            worst = max(worst, np.abs(pose.rotation - feet.rotation[k, foot]).max())
    return worst


def centre_of_mass(recording):
    model, data, configurations, velocities = pinocchio_states(recording)
    states = [
        (pin.centerOfMass(model, data, q, v).copy(), data.vcom[0].copy())
        for q, v in zip(configurations, velocities, strict=True)
    ]
    return np.array(states).swapaxes(0, 1)


def _ground_wrenches(truth):
    """Return the forces and torques on the feet in world axes. A tick uses the axes at its end."""
    ends = truth.feet.rotation[1:]
    axes = ends if truth.time[1] < 0.0015 else 0.5 * (ends + truth.feet.rotation[:-1])
    return np.einsum("tfij,tfkj->ktfi", axes, truth.wrench[1:].reshape(-1, 2, 2, 3))


def _hand_wrench(recording, point):
    """Return the force on both hands and its torque about a point, in world axes, for each interval."""
    truth = recording.truth
    if truth.hand_wrench is None or not truth.hand_wrench.any():
        return 0.0, 0.0
    in_base = recording.body.kinematics(["left_hand", "right_hand"], truth.joint_positions)
    hands = truth.base.carry(in_base)
    axes = 0.5 * (hands.rotation[1:] + hands.rotation[:-1])
    force, torque = np.einsum("thij,thkj->kthi", axes, truth.hand_wrench[1:].reshape(-1, 2, 2, 3))
    lever = hands.position - point[:, None]
    torque = torque + np.cross(0.5 * (lever[1:] + lever[:-1]), force)
    return force.sum(axis=1), torque.sum(axis=1)


def _push_on_base(truth):
    """Return `truth.push`, or zeros if the hands are loaded, since they may be part of the base."""
    has_hand_loads = truth.hand_wrench is not None and truth.hand_wrench.any()
    return 0 * truth.push if has_hand_loads else truth.push


def _over_10_ms(truth, values):
    count = round(0.01 / truth.time[1])
    return values[: len(values) // count * count].reshape(-1, count, 3).mean(axis=1)


def unexplained_force(recording):
    """Return the residual of the linear momentum balance over each 10 ms, in body weights."""
    truth, mass = recording.truth, recording.body.mass
    rate = mass * np.diff(centre_of_mass(recording)[1], axis=0) / np.diff(truth.time)[:, None]
    residual = rate - _ground_wrenches(truth)[0].sum(axis=1) - _push_on_base(truth)[1:] - mass * G
    residual -= _hand_wrench(recording, truth.base.position)[0]
    return _over_10_ms(truth, residual / recording.body.weight)


def unexplained_torque(recording, armature=None):
    """Return the residual of the centroidal angular momentum balance, in weight × leg length.

    `armature` is what PyBullet added to the moments of each joint's link.
    """
    body, truth = recording.body, recording.truth
    model, data, configurations, velocities = pinocchio_states(recording)
    for name, moment in () if armature is None else zip(body.joint_names, armature, strict=True):
        model.inertias[model.getJointId(name)].inertia += moment * np.eye(3)
    states = zip(configurations, velocities, strict=True)
    momentum = np.array(
        [pin.computeCentroidalMomentum(model, data, q, v).angular.copy() for q, v in states]
    )
    (force, torque), centre = _ground_wrenches(truth), centre_of_mass(recording)[0]
    lever = truth.feet.position - centre[:, None]
    ground = (torque + np.cross(0.5 * (lever[1:] + lever[:-1]), force)).sum(axis=1)
    pushed_at = truth.base.position + truth.base.rotation @ model.inertias[1].lever
    push = np.cross(pushed_at - centre, _push_on_base(truth))[1:]
    rate = np.diff(momentum, axis=0) / np.diff(truth.time)[:, None]
    hands = _hand_wrench(recording, centre)[1]
    return _over_10_ms(truth, (rate - ground - push - hands) / (body.weight * body.leg_length))


def ankles_armature(recording):
    """Return the ankle armature that PyBullet added to the links in `perturbed-stance`, or None."""
    if (recording.metadata["scenario"], recording.metadata["engine"]) == (
        "perturbed-stance",
        "pybullet",
    ):
        body = recording.body
        return SoftAnkleController(body, plan(body, stand(body, 0.1)))(
            SimpleNamespace(time=0.0)
        ).armature


def check_truth(recording, impacts=False):
    """Run the checks that every scenario passes with perfect sensors, and return the errors.

    An impact comes at an unknown instant of a 10 ms sample, which costs strapdown integration up
    to half of the sample's change of velocity times its length.
    """
    position, rotation_deg = strapdown_errors(recording, start=1.0)
    force, soles = np.abs(unexplained_force(recording)).max(), sole_error(recording)
    moment = np.abs(unexplained_torque(recording, ankles_armature(recording))).max()
    assert moment < 0.02 or recording.metadata["truth"] == "ideal"  # a playback need not balance
    assert position < (0.005 if impacts else 0.002) and rotation_deg < 0.01
    assert force < (0.01 if impacts else 0.005) and soles < 1e-6
    return position, force, moment, soles


def longest_slide(recording):
    """Return the farthest that a foot slides while it carries a fifth of the weight (m)."""
    truth, slides = recording.truth, [0.0]
    for foot in (0, 1):
        loaded = truth.wrench[:, foot, 2] > 0.2 * recording.body.weight
        for rows in np.split(np.arange(len(loaded)), np.flatnonzero(np.diff(loaded)) + 1):
            positions = truth.feet.position[rows, foot, :2]
            slides.append(loaded[rows[0]] * np.linalg.norm(positions - positions[0], axis=1).max())
    return max(slides)


def tilt_deg(rotations):
    """Return the largest angle by which frames have tilted since the first sample."""
    return np.degrees(np.arccos((rotations @ rotations[0].swapaxes(-1, -2))[..., 2, 2].min()))


def whole_body_residuals(body, truth, push_force, push_point, added_inertia=None):
    """Compare the body's momentum with gravity, a push and the links' wrenches at every physics step.

    Pinocchio computes the momentum and the links' positions from the body's URDF. `added_inertia` is
    the armature of the joints if the engine is PyBullet, which adds it to the links.

    Returns:
        The residual of the Newton-Euler equations in each step (N, N·m), and the change of momentum
        since the start that the wrenches do not explain (kg·m/s, kg·m²/s). Only the second includes
        the engine's integration error. The angular parts are about the centre of mass.
    """
    model, data, q, v = pinocchio_states(SimpleNamespace(body=body, truth=truth))
    joint_ids = [1, *map(model.getJointId, body.joint_names)]
    if added_inertia is not None:
        links = build_links(body, inflate_foot_inertia=True)
        added = np.append(0, np.broadcast_to(added_inertia, len(body.joints)))
        for joint, link, extra in zip(joint_ids, links.values(), added, strict=True):
            inertia = link.inertia + extra * np.eye(3)
            model.inertias[joint] = pin.Inertia(link.mass, link.centre, inertia)
    dt = np.diff(truth.time)[:, None]
    accelerations = np.diff(v, axis=0) / dt
    # Pinocchio takes the derivative of the base's velocity in the base's own rotating axes.
    # MuJoCo integrates the velocity of the base's origin, and PyBullet that of its centre of mass.
    point = np.zeros(3) if added_inertia is None else model.inertias[1].lever
    of_point = v[:, :3] + np.cross(v[:, 3:6], point)
    in_world = np.diff(np.einsum("tij,tj->ti", truth.base.rotation, of_point), axis=0) / dt
    in_base = np.einsum("tji,tj->ti", truth.base.rotation[:-1], in_world)
    in_base -= np.cross(v[:-1, 3:6], of_point[:-1])
    accelerations[:, :3] = in_base - np.cross(accelerations[:, 3:6], point)
    momentum, rates, centre, origins = [], [], [], []
    for state in zip(q, v, [*accelerations, 0 * v[-1]], strict=True):
        rates.append(pin.computeCentroidalMomentumTimeVariation(model, data, *state).np.copy())
        momentum.append(data.hg.np.copy())
        centre.append(data.com[0].copy())
        origins.append([data.oMi[joint].translation.copy() for joint in joint_ids])
    momentum, centre, origins = np.array(momentum), np.array(centre), np.array(origins)

    # An engine applies the forces of a step in the pose at its start, which is the previous sample.
    forces, levers = truth.link_force[1:], origins[1:] - centre[:-1, None]
    force = forces.sum(axis=1) + push_force[1:] + body.mass * G
    torque = (truth.link_torque[1:] + np.cross(levers, forces)).sum(axis=1)
    torque += np.cross((push_point - centre)[:-1], push_force[1:])
    wrench = np.hstack([force, torque])
    return rates[:-1] - wrench, momentum[1:] - momentum[0] - np.cumsum(wrench * dt, axis=0)
