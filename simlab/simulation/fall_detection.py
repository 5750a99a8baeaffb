"""Detection of a fall, and a description of it for the error message."""

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.dynamics import PlanSpline
from simlab.motion.poses import standing_pose
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.reference_falls import ReferenceFallLimits
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, transposed

# The base's tilt (rad) and drop (leg lengths) at which a body counts as fallen.
_MAX_TILT_FROM_PLAN, _MAX_DROP_FROM_PLAN = np.radians(35.0), 0.4
_MAX_TILT_FROM_STANDING, _MAX_DROP_FROM_STANDING = np.radians(60.0), 0.6
# A joint counts as saturated within this distance (rad) of a limit, or above this share of its torque.
_LIMIT_MARGIN, _SATURATED_TORQUE = 0.01, 0.98
_MIN_SATURATED_FRACTION = 0.05  # of the time, for a joint to be listed
_MAX_LISTED_JOINTS = 6


class FallDetector:
    """A test of the base's tilt and height against the plan, the reference or the standing pose."""

    def __init__(self, body: Body, scene: Scene) -> None:
        self._plan = PlanSpline(scene.plan) if scene.plan else None
        self._standing = standing_pose(body)
        self._terrain = scene.terrain
        self._leg_length = body.leg_length
        self._reference_limits = scene.reference and ReferenceFallLimits(body, scene.reference)

    def find_fall(self, time: Array, base: Motion) -> float | None:
        """Return the first of the given times at which the body has fallen, or None."""
        if self._reference_limits:
            return self._reference_limits.find_fall(time, base)
        if self._plan:
            max_tilt, max_drop = _MAX_TILT_FROM_PLAN, _MAX_DROP_FROM_PLAN
            reference = self._plan.rotation(time)
            drop = self._plan.position(time)[:, 2] - base.position[:, 2]
        else:
            max_tilt, max_drop = _MAX_TILT_FROM_STANDING, _MAX_DROP_FROM_STANDING
            reference = self._standing.rotation
            drop = self._standing.position[2] - self._terrain.clearance(base.position)
        # This is the cosine of the angle by which the rotation from the reference tilts the
        # vertical.
        cos_tilt = (base.rotation @ transposed(reference))[:, 2, 2]
        upright = (cos_tilt > np.cos(max_tilt)) & (drop < max_drop * self._leg_length)
        # `argmin` finds the first False.
        return None if upright.all() else float(time[np.argmin(upright)])


def describe_fall(
    body: Body, scene: Scene, truth: Truth, fall_time: float, torque_limits: Array
) -> str:
    """Describe how the body fell and which joints saturated, to help debug a user's controller."""
    rows = truth.time <= fall_time
    # The rotation since the start carries the vertical onto this direction, in world axes.
    x, y, z = (truth.base.rotation[rows][-1] @ truth.base.rotation[0].T)[:, 2]
    if z > np.cos(_MAX_TILT_FROM_PLAN):
        sentences = ["It sank to the floor."]
    elif abs(x) > abs(y):
        sentences = ["It tipped forward." if x > 0 else "It tipped backward."]
    else:
        sentences = ["It tipped sideways."]

    assert truth.joint_positions is not None and truth.joint_torques is not None
    positions, torques = truth.joint_positions[rows], truth.joint_torques[rows]
    at_limit = (positions < body.lower + _LIMIT_MARGIN) | (positions > body.upper - _LIMIT_MARGIN)
    if joints := _list_saturated_joints(body, at_limit):
        sentences.append(f"These joints hit their limits: {joints}.")
    if joints := _list_saturated_joints(body, np.abs(torques) > _SATURATED_TORQUE * torque_limits):
        sentences.append(f"These joints were at their torque limits: {joints}.")
    sentences.append(_advise_after_fall(scene, fall_time))
    return " ".join(sentences)


def _advise_after_fall(scene: Scene, fall_time: float) -> str:
    """Return what to check. The controller's setup is the first suspect only if nothing pushed."""
    push_times = [push.start for push in scene.pushes if push.start < fall_time]
    if not push_times:
        return "Check the joint order, the default angles, the scales and the gains."
    return (
        f"It was pushed at t = {max(push_times):.2f} s, so try a weaker push or none before you "
        "suspect the controller's setup."
    )


def _list_saturated_joints(body: Body, saturated: Array) -> str:
    """List the joints that were saturated most often, each with its fraction of the time.

    `saturated` is a boolean array of shape (time, joint).
    """
    fractions = saturated.mean(axis=0)
    return ", ".join(
        f"{body.joint_names[joint]} ({fractions[joint]:.0%} of the time)"
        for joint in np.argsort(-fractions)[:_MAX_LISTED_JOINTS]
        if fractions[joint] > _MIN_SATURATED_FRACTION
    )
