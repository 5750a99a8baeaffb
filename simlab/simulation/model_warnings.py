"""Saying where the aids of a simulation have changed the body much."""

from collections.abc import Iterator

import numpy as np

from simlab.bodies.body import SOLES
from simlab.records.truth import Truth
from simlab.simulation.model import links_of
from simlab.simulation.plant import Plant
from simlab.support.arrays import Array

_MUCH_INERTIA, _MUCH_TORQUE = 2.0, 1.1
_BLOW = 10  # ticks: a torque counts by its mean over so many


def notes_on_aids(machine: Plant, truth: Truth, armature: Array) -> Iterator[str]:
    body, (own, raised) = (
        machine.body,
        (links_of(machine.body, on) for on in (False, machine.heavy_feet)),
    )
    feet = [body.link_names[body.mount(sole)[0]] for sole in SOLES]
    factors = np.divide(
        *(np.linalg.eigvalsh([each[n].inertia for n in feet]) for each in (raised, own))
    )
    if factors.max() > _MUCH_INERTIA:
        yield (
            f"to steady the contacts, the moments of inertia of {body.name}'s feet are "
            f"{factors.min():.1f} to {factors.max():.1f} times the model's."
        )
    largest = np.array([np.linalg.eigvalsh(raised[each.child].inertia)[2] for each in body.joints])
    if (factors := 1 + armature / largest).max() > _MUCH_INERTIA:
        yield (
            "PyBullet adds the armature to all three moments of each link, which makes those of "
            f"{body.joints[factors.argmax()].child} at least {factors.max():.0f} times as large."
        )
    assert truth.joint_torques is not None
    count = len(truth.time) // _BLOW
    means = (
        truth.joint_torques[: count * _BLOW].reshape(count, _BLOW, len(body.joints)).mean(axis=1)
    )
    efforts = np.array([each.effort or np.inf for each in body.joints])
    peaks = np.abs(means).max(axis=0, initial=0)
    if peaks[worst := np.argmax(peaks / efforts)] > _MUCH_TORQUE * efforts[worst]:
        yield (
            f"{body.joint_names[worst]} gave up to {peaks[worst]:.0f} N·m, and the model allows "
            f"{efforts[worst]:g}."
        )
