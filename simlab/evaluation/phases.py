"""The contact phase at an instant, in words."""

import numpy as np

from simlab.evaluation.scores import Trace
from simlab.support.arrays import latest

_PHASES = ("flight", "left single support", "right single support", "double support")
_RECENT = 0.15  # s for which a touchdown or lift-off is worth naming
_LOADED = 0.1  # of the feet's usual total force


def contact_phase(trace: Trace | None, time: float) -> str | None:
    """By the true contacts or, on a real log, by the measured forces. None without either."""
    if trace and trace.truth and trace.truth.contact is not None:
        stamps, contact = trace.truth.time, trace.truth.contact.astype(bool)
    elif trace and trace.feet:
        stamps, forces = trace.feet.time, trace.feet.wrench[..., 2]
        contact = forces > _LOADED * np.median(forces.sum(axis=1))
    else:
        return None
    before, now = latest(stamps, np.array([time - _RECENT, time]))
    phase = _PHASES[contact[now] @ [1, 2]]
    steps, feet = np.nonzero(contact[before:now] != contact[before + 1 : now + 1])
    if not len(steps):
        return phase
    event = "touchdown" if contact[now, feet[-1]] else "lift-off"
    since = max(time - stamps[before + steps[-1] + 1], 0.0)
    return f"{phase}, {since:.2f} s after the {('left', 'right')[feet[-1]]} foot's {event}"
