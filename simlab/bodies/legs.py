"""What a body's legs can do."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.support.arrays import Array

LEG_JOINTS = 5


def rolling_soles(body: Body) -> Array:
    """For each sole, whether its leg lacks the joint that would keep it flat as the pelvis sways."""
    jacobians = np.empty((1, 2, 6, len(body.joints)))
    body.kinematics(SOLES, body.posture[None], jacobian=jacobians)
    found = np.zeros(2, dtype=bool)
    for foot, own in enumerate(body.own_joints):
        if len(own) == LEG_JOINTS:  # then one twist is out of its reach
            unreached = np.linalg.svd(jacobians[0, foot][:, own])[0][:, -1]
            found[foot] = np.argmax(np.abs(unreached[3:])) == 0
    return found
