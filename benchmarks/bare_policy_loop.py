"""A minimal Python loop that runs the policy `amp-g1` in MuJoCo, as a baseline for speed.py.

It simulates the same MuJoCo model as simlab, at the same rate. It has an explicit PD law with torque
limits, and it neither logs, checks nor measures anything.
"""

from time import process_time

import mujoco
import numpy as np
import onnxruntime

import simlab
from simlab.control.interface import TICK_RATE_HZ
from simlab.simulation.mujoco.engine import MujocoEngine
from simlab.simulation.plant import Plant


def time_bare_loop(
    body: simlab.Body, policy: simlab.Policy, duration: float, speed: float
) -> float:
    """Walk forward under the policy, and return the processor time (s) of the loop alone.

    Args:
        body: A G1 with 29 joints.
        policy: The policy `amp-g1`, whose observation is written out in this function.
        duration: The simulated time (s).
        speed: The commanded forward speed (m/s).
    """
    spec = policy.spec
    script = simlab.load_scenario("policy-walking")
    scene = script.scene(body, script.parameters({"policy": policy.path})[0], 0)
    # The engine only provides the compiled model and the initial state.
    engine = MujocoEngine(Plant(body), scene, scene.first_pose(body), couple_joints=True)
    model, data = engine.model, engine.data
    # The policy has MuJoCo's joint order, so the loop needs no permutation.
    mujoco_joints = [model.joint(str(body.joint(name))).id for name in spec.joints]
    assert mujoco_joints == list(range(1, model.njnt))
    model.dof_armature[6:] = spec.armature

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    network = onnxruntime.InferenceSession(policy.path.parent / spec.network, options)
    input_name = network.get_inputs()[0].name
    settings = spec.default_angles, spec.action_scale, spec.kp, spec.kd, spec.torque_limits
    default_angles, action_scale, kp, kd, upper_limits = np.array(settings)
    lower_limits = -upper_limits
    # These arrays are views of MuJoCo's memory. The first entries belong to the floating base.
    positions, velocities, torques = data.qpos[7:], data.qvel[6:], data.qfrc_applied[6:]
    base_rate, base_vertical = data.qvel[3:6], data.xmat[1, 6:]
    command, action = np.array([speed, 0.0, 0.0]), np.zeros(len(kp))
    history: list[np.ndarray] = []

    start = process_time()
    for _ in range(round(duration * spec.rate_hz)):
        terms = base_rate, -base_vertical, command, positions - default_angles, velocities, action
        frame = np.concatenate(terms, dtype=np.float32)
        history = [*history[1:], frame] if history else [frame] * spec.history
        action = network.run(None, {input_name: np.concatenate(history)[None]})[0][0]
        targets = default_angles + action_scale * action
        for _ in range(round(TICK_RATE_HZ / spec.rate_hz)):
            unlimited = kp * (targets - positions) - kd * velocities
            np.minimum(np.maximum(unlimited, lower_limits), upper_limits, out=torques)
            mujoco.mj_step(model, data)
    elapsed = process_time() - start
    # The time is only comparable if the robot has really walked.
    assert np.linalg.norm(data.qpos[:2]) > 0.5 * speed * duration
    return elapsed
