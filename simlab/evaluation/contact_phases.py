"""The contact phase at an instant, in words."""

import numpy as np

from simlab.evaluation.trace import Trace
from simlab.support.arrays import Array, latest_index

CONTACT_PHASES = ("flight", "left single support", "right single support", "double support")
_RECENT = 0.15  # s for which a touchdown or lift-off is worth naming
_LOADED = 0.1  # of the feet's usual total force


def foot_contact_history(trace: Trace | None) -> tuple[Array, Array] | None:
    """Stamps, and which feet stand: by the truth, the measured forces, or else the detector."""
    if trace and trace.truth and trace.truth.contact is not None:
        return trace.truth.time, trace.truth.contact.astype(bool)
    if trace and trace.feet:
        forces = trace.feet.wrench[..., 2]
        return trace.feet.time, forces > _LOADED * np.median(forces.sum(axis=1))
    return (trace.time, trace.contact) if trace and trace.contact is not None else None


def describe_contact_phase(trace: Trace | None, time: float) -> str | None:
    if (found := foot_contact_history(trace)) is None:
        return None
    stamps, contact = found
    before, now = latest_index(stamps, np.array([time - _RECENT, time]))
    phase = CONTACT_PHASES[contact[now] @ [1, 2]]
    steps, feet = np.nonzero(contact[before:now] != contact[before + 1 : now + 1])
    if not len(steps):
        return phase
    event = "touchdown" if contact[now, feet[-1]] else "lift-off"
    since = max(time - stamps[before + steps[-1] + 1], 0.0)
    return f"{phase}, {since:.2f} s after the {('left', 'right')[feet[-1]]} foot's {event}"
