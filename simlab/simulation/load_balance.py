"""The ground wrenches and joint torques with which a body balances loads in kinematic playback."""

from collections.abc import Mapping

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import ScenarioError
from simlab.lie import so3
from simlab.records.motion import SIDES, Motion
from simlab.simulation.load_wrenches import BodyMotion, to_frame_wrenches
from simlab.support.arrays import Array

# A foot is checked only while it carries this fraction of the weight, since the centre of pressure of
# a smaller force is ill-conditioned.
_MIN_CHECKED_LOAD = 0.05


def balance_loads(
    motion: BodyMotion, feet: Motion, foot_loads: Array, link_wrenches: Mapping[str, Array]
) -> tuple[Array, Array]:
    """Return the changes of the ground wrenches and the joint torques that keep a motion under loads.

    Args:
        motion: The body's motion during N ticks.
        feet: The motion of the two soles.
        foot_loads: Each foot's planned fraction of the weight, shape (N, 2).
        link_wrenches: The wrench on each loaded link, in world axes and about the world's origin.

    Returns:
        The additional wrenches in the sole frames, shape (N, 2, 6), and the additional joint torques,
        shape (N, joints).
    """
    body, origin = motion.body, np.zeros(3)
    total = np.sum(list(link_wrenches.values()), axis=0)
    in_world = _share_between_feet(body, feet, foot_loads, -total)
    sole_wrenches = to_frame_wrenches(feet, feet.position, in_world[..., :3], in_world[..., 3:])
    local_wrenches = list(zip(SOLES, sole_wrenches.swapaxes(0, 1), strict=True))
    for name, wrench in link_wrenches.items():
        local = to_frame_wrenches(motion.frame(name), origin, wrench[:, :3], wrench[:, 3:])
        local_wrenches.append((name, local))
    # Each joint must supply −Jᵀ wrench for every external wrench.
    torques = np.zeros_like(motion.joint_positions)
    jacobian = np.empty((len(torques), 1, 6, len(body.joints)))
    for name, local in local_wrenches:
        body.kinematics([name], motion.joint_positions, jacobian=jacobian)
        torques -= np.einsum("tij,ti->tj", jacobian[:, 0], local)
    return sole_wrenches, torques


def _share_between_feet(body: Body, feet: Motion, foot_loads: Array, total: Array) -> Array:
    """Split a wrench about the world's origin into one about each sole, in world axes.

    The result w is the weighted least-squares solution w = W Gᵀ (G W Gᵀ)⁻¹ total of G w = total. The
    weights W are proportional to the square of each foot's planned load. This minimises the changes
    relative to those loads, and a foot in the air gets nothing. The weights equate a torque with a
    force at half a sole's width, so two feet resist a moment mostly by opposite forces.
    """
    G = np.tile(np.eye(6), (len(total), 2, 1, 1))
    G[..., 3:, :3] = so3.hat(feet.position)
    # The lower limit of 1 cm keeps the matrix invertible for a foot without width.
    half_width = max(np.ptp(body.sole_vertices[..., 1], axis=1).mean() / 2, 0.01)
    W = foot_loads[..., None] ** 2 * np.repeat([1.0, half_width**2], 3)
    WGt = W[..., None] * G.swapaxes(-1, -2)
    multipliers = np.linalg.pinv((G @ WGt).sum(axis=1), hermitian=True) @ total[..., None]
    return np.asarray((WGt @ multipliers[:, None])[..., 0])


def require_ground_contact(
    body: Body, time: Array, unloaded: Array, link_wrenches: Mapping[str, Array]
) -> None:
    """Raise an error if a load acts during flight, when no foot can balance it.

    Args:
        body: The robot or human.
        time: The time of each sample (s).
        unloaded: The wrenches in the sole frames without the loads, shape (N, 2, 6).
        link_wrenches: The wrench on each loaded link, in world axes and about the world's origin.
    """
    is_in_flight = (unloaded[..., 2] <= _MIN_CHECKED_LOAD * body.weight).all(axis=1)
    total = np.sum(list(link_wrenches.values()), axis=0)
    is_loaded = np.abs(total).max(axis=1) > 1e-9 * body.weight
    if (is_unbalanced := is_in_flight & is_loaded).any():
        first_time = float(time[np.argmax(is_unbalanced)])
        raise ScenarioError(
            f"kinematic playback cannot balance the loads on {body.name}: a push or a payload acts "
            f"at t = {first_time:.2f} s, when neither foot carries weight. Simulate with physics.",
            first_time,
        )


def require_balance(
    body: Body, time: Array, unloaded: Array, loaded: Array, friction: float
) -> None:
    """Raise an error if the loads would make a foot lift, tip or slide.

    Args:
        body: The robot or human.
        time: The time of each sample (s).
        unloaded: The wrenches in the sole frames without the loads, shape (N, 2, 6).
        loaded: The same wrenches with the loads.
        friction: The ground's friction coefficient.
    """
    is_stance = unloaded[..., 2] > _MIN_CHECKED_LOAD * body.weight
    # A limit that the plan itself exceeds slightly, as on the edge of a sole, is not due to the loads.
    tolerated = np.maximum(_contact_violations(body, unloaded, friction), 0) + 1e-9 * body.weight
    is_violated = (_contact_violations(body, loaded, friction) > tolerated) & is_stance[..., None]
    if is_violated.any():
        row, foot, limit = np.argwhere(is_violated)[0]
        effect = ("lift", "tip forward or backward", "tip sideways", "slide")[limit]
        raise ScenarioError(
            f"kinematic playback cannot balance the loads on {body.name}: its {SIDES[foot]} foot "
            f"would {effect} at t = {time[row]:.2f} s. Reduce the loads, or simulate with physics.",
            float(time[row]),
        )


def _contact_violations(body: Body, wrenches: Array, friction: float) -> Array:
    """Return four values for each foot that are positive if it lifts, pitches, rolls or slides."""
    normal = wrenches[..., 2]
    centre = body.sole_vertices.mean(axis=1)
    half_size = np.ptp(body.sole_vertices, axis=1) / 2
    moment = wrenches[..., 3:] - np.cross(centre, wrenches[..., :3])
    pitching = np.abs(moment[..., 1]) - half_size[:, 0] * normal
    rolling = np.abs(moment[..., 0]) - half_size[:, 1] * normal
    sliding = np.linalg.norm(wrenches[..., :2], axis=-1) - friction * normal
    return np.stack([-normal, pitching, rolling, sliding], axis=-1)
