"""LimX's TRON1, which has ball feet, under its own two networks."""

import numpy as np
import onnxruntime

import simlab
from simlab.motion import standing_pose

JOINTS = [f"{name}_{side}_Joint" for side in "LR" for name in ("abad", "hip", "knee")]


@simlab.scenario()
def tron1(
    body: simlab.Body, folder: str, speed: float = 0.5, duration: float = 6.0
) -> simlab.Scene:
    """`folder` has encoder.onnx and policy.onnx."""
    networks = [onnxruntime.InferenceSession(f"{folder}/{n}.onnx") for n in ("encoder", "policy")]
    order, past, action = [body.joint(name) for name in JOINTS], [], np.zeros(6)

    def through(network, *parts):
        given = network.get_inputs()[0]
        values = (
            np.concatenate(parts, axis=None).astype("f4").reshape(*[1] * len(given.shape[1:]), -1)
        )
        return network.run(None, {given.name: values})[0].ravel()

    def control(state: simlab.BodyState) -> simlab.Command:
        turn, phase = state.base.rotation, 4 * np.pi * state.time
        seen = [0.25 * state.base.angular_velocity @ turn, -turn[2], state.joint_positions[order]]
        seen += [0.05 * state.joint_velocities[order], action, [np.sin(phase), np.cos(phase)]]
        past[:] = [*(past or 10 * [None])[1:], np.concatenate([*seen, [2, 0.5, 0.5, 0.1]])]
        past[:] = [past[-1] if each is None else each for each in past]
        action[:] = through(networks[1], through(networks[0], *past), past[-1], [1.5 * speed, 0, 0])
        targets = np.zeros(6)
        targets[order] = 0.25 * action
        return simlab.Command(positions=targets, kp=42, kd=3.5, armature=0.01)

    start = standing_pose(body, np.zeros(6))
    return simlab.Scene(controller=control, control_rate_hz=50, start=start, duration=duration)
