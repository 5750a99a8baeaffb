# twist.py
import numpy as np

import simlab


@simlab.scenario
def twist(body: simlab.Body) -> simlab.Scene:
    def control(state: simlab.BodyState) -> simlab.Command:
        targets = body.posture.copy()
        targets[body.joint("l_hip_yaw")] += 0.02 * (1 - np.cos(3 * state.time))
        return simlab.Command(positions=targets, kp=800, kd=8, armature=0.02)

    return simlab.Scene(controller=control, duration=2.0, control_rate_hz=100)
