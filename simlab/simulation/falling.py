"""When a body counts as fallen."""

from collections.abc import Callable

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.dynamics import SmoothPlan
from simlab.motion.poses import standing_pose
from simlab.records.motion import Motion
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, transposed

# The base's tilt, and its drop in leg lengths: from the plan or, without one, from standing.
_OFF_PLAN = (np.radians(35.0), 0.4)
_OFF_STANDING = (np.radians(60.0), 0.6)


def fall_detector(body: Body, scene: Scene) -> Callable[[Array, Motion], float | None]:
    """A function from some instants and the base's motion to the first at which it has fallen."""
    planned = SmoothPlan(scene.plan) if scene.plan else None
    tilt, depth = _OFF_PLAN if planned else _OFF_STANDING
    standing = standing_pose(body)

    def fall_time(time: Array, base: Motion) -> float | None:
        if planned:
            rotation = planned.rotation(time)
            drop = planned.position(time)[:, 2] - base.position[:, 2]
        else:
            rotation = standing.rotation
            drop = standing.position[2] - scene.terrain.clearance(base.position)
        up = (base.rotation @ transposed(rotation))[:, 2, 2]
        upright = (up > np.cos(tilt)) & (drop < depth * body.leg_length)
        return None if upright.all() else float(time[np.argmin(upright)])

    return fall_time
