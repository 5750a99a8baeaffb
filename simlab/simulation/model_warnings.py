"""Warnings that the simulated body differs much from its model, for numerical stability."""

from collections.abc import Iterator

import numpy as np

from simlab.records.truth import Truth
from simlab.simulation.model import build_links, foot_link_names
from simlab.simulation.plant import Plant
from simlab.support.arrays import Array

# A value is reported when it exceeds the model's by these factors.
_INERTIA_THRESHOLD, _TORQUE_THRESHOLD = 2.0, 1.1
_TORQUE_WINDOW_TICKS = 10  # torques are averaged over this window, so that impacts do not count


def model_modification_warnings(
    plant: Plant, truth: Truth, added_link_inertia: Array
) -> Iterator[str]:
    """Yield a note for each large difference between the simulated body and its model.

    The differences are foot inertias that were increased for stability, rotor inertia (armature)
    that the engine added to the links as `added_link_inertia`, and joint torques in `truth` that
    exceeded the model's limits.
    """
    body = plant.body
    nominal = build_links(body, inflate_foot_inertia=False)
    simulated = build_links(body, plant.inflate_foot_inertia)
    feet = foot_link_names(body)
    factors = np.linalg.eigvalsh([simulated[name].inertia for name in feet])
    factors /= np.linalg.eigvalsh([nominal[name].inertia for name in feet])
    if factors.max() > _INERTIA_THRESHOLD:
        yield (
            f"the foot inertias of {body.name} were increased {factors.min():.1f} to "
            f"{factors.max():.1f} times to keep PyBullet's contact solver stable."
        )

    moments = np.linalg.eigvalsh([simulated[joint.child].inertia for joint in body.joints])
    # The eigenvalues ascend, so column 2 is the largest moment, which grows by the smallest factor.
    factors = 1 + added_link_inertia / moments[:, 2]
    if factors.max() > _INERTIA_THRESHOLD:
        yield (
            "PyBullet has no rotor inertia, so the armature was added to all three moments of inertia "
            f"of each link. Those of {body.joints[factors.argmax()].child} became at least "
            f"{factors.max():.0f} times as large."
        )

    assert truth.joint_torques is not None
    window_count = len(truth.time) // _TORQUE_WINDOW_TICKS
    torques = truth.joint_torques[: window_count * _TORQUE_WINDOW_TICKS]
    windows = torques.reshape(window_count, _TORQUE_WINDOW_TICKS, len(body.joints))
    peaks = np.abs(windows.mean(axis=1)).max(axis=0, initial=0)
    # An effort of zero means that the model gives no limit.
    limits = np.array([joint.effort or np.inf for joint in body.joints])
    worst = np.argmax(peaks / limits)
    if peaks[worst] > _TORQUE_THRESHOLD * limits[worst]:
        yield (
            f"the torque of {body.joint_names[worst]} reached {peaks[worst]:.0f} N·m, although the "
            f"model's limit is {limits[worst]:g} N·m."
        )
