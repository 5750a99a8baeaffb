"""Describe the contact phase at a given time in words, for diagnoses."""

import numpy as np

from simlab.evaluation.trace import Trace
from simlab.support.arrays import Array, latest_index

# The index of a phase is left + 2 × right, where each flag is 1 for a foot in contact. The last
# phase takes the place of the others while any link but a foot touches the ground.
CONTACT_PHASES = (
    "flight", "left single support", "right single support", "double support", "support on other links",
)  # fmt: skip
_ON_OTHER_LINKS = 4
_RECENT_S = 0.15  # A touchdown or lift-off is mentioned for this long afterwards.
_CONTACT_FORCE_FRACTION = 0.1  # A foot is in contact above this fraction of the median total force.


def foot_contact_history(trace: Trace | None) -> tuple[Array, Array] | None:
    """Return timestamps and the (time, 2) contact flags of the feet, or None if they are unknown.

    The flags come from ground truth if possible, then from the forces, and then from the detector.
    """
    if trace and trace.truth and trace.truth.contact is not None:
        return trace.truth.time, trace.truth.contact.astype(bool)
    if trace and trace.feet:
        forces = trace.feet.wrench[..., 2]
        return trace.feet.time, forces > _CONTACT_FORCE_FRACTION * np.median(forces.sum(axis=1))
    return (trace.time, trace.contact) if trace and trace.contact is not None else None


def contact_phase_history(trace: Trace | None) -> tuple[Array, Array] | None:
    """Return timestamps and the index in `CONTACT_PHASES` at each, or None if they are unknown."""
    if trace is None or (history := foot_contact_history(trace)) is None:
        return None
    stamps, contact = history
    phases = contact @ [1, 2]
    if trace.truth and trace.truth.contact is not None:
        phases[trace.truth.on_other_links] = _ON_OTHER_LINKS
    return stamps, phases


def describe_contact_phase(trace: Trace | None, time: float) -> str | None:
    """Name the contact phase at `time`, and any touchdown or lift-off shortly before it."""
    history, phase_history = foot_contact_history(trace), contact_phase_history(trace)
    if history is None or phase_history is None:
        return None
    (stamps, contact), (_, phases) = history, phase_history
    before, now = latest_index(stamps, np.array([time - _RECENT_S, time]))
    phase = CONTACT_PHASES[phases[now]]
    # Find the recent changes of contact. They are in order of time, so the last is the latest.
    steps, feet = np.nonzero(contact[before:now] != contact[before + 1 : now + 1])
    if not len(steps) or phases[now] == _ON_OTHER_LINKS:
        return phase
    event = "touchdown" if contact[now, feet[-1]] else "lift-off"
    since = max(time - stamps[before + steps[-1] + 1], 0.0)
    return f"{phase}, {since:.2f} s after the {('left', 'right')[feet[-1]]} foot's {event}"
