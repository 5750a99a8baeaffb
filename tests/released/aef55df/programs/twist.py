# twist.py
import numpy as np

import simlab
from simlab.motion import plan, stand


@simlab.scenario
def twist(body: simlab.Body) -> simlab.Scene:
    standing = plan(body, stand(body, duration=2.0))

    def control(state: simlab.BodyState) -> simlab.Command:
        targets = standing.joints[0].copy()
        targets[body.joint("l_hip_yaw")] += 0.02 * (1 - np.cos(3 * state.time))
        return simlab.Command(positions=targets)  # or torques=...

    return simlab.Scene(standing, controller=control)
