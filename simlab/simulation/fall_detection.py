"""When a body counts as fallen."""

from collections.abc import Callable

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.dynamics import SmoothPlan
from simlab.motion.poses import standing_pose
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, transposed

# The base's tilt, and its drop in leg lengths: from the plan or, without one, from standing.
_OFF_PLAN = (np.radians(35.0), 0.4)
_OFF_STANDING = (np.radians(60.0), 0.6)
_OFTEN = 0.05  # of the time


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


def what_was_seen(body: Body, truth: Truth, until: float, limits: Array) -> str:
    """Of a fall under a user's controller, for its message. `limits` are of the torques."""
    rows = truth.time <= until
    assert truth.joint_positions is not None and truth.joint_torques is not None
    angles, torques = truth.joint_positions[rows], np.abs(truth.joint_torques[rows])
    x, y, z = (truth.base.rotation[rows][-1] @ truth.base.rotation[0].T)[:, 2]
    way = ("backward", "forward")[int(x > 0)] if abs(x) > abs(y) else "sideways"
    seen = [f" It {'sank to the floor' if z > np.cos(_OFF_PLAN[0]) else f'tipped {way}'}."]
    for what, found in {
        "These joints hit their limits": (angles < body.lower + 0.01)
        | (angles > body.upper - 0.01),
        "These were at their torque limits": torques > 0.98 * limits,
    }.items():
        shares = found.mean(axis=0)
        worst = [j for j in np.argsort(-shares)[:6] if shares[j] > _OFTEN]
        listed = ", ".join(f"{body.joint_names[j]} ({shares[j]:.0%} of the time)" for j in worst)
        seen += [f" {what}: {listed}."] * bool(worst)
    return "".join(seen) + " Check the joints' order, the default angles, the scales and the gains."
