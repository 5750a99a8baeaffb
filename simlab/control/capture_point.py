"""Balance by the capture point ξ = c + ċ/ω: the pressure moves first, and then the next step.

All quantities are departures from the plan, for which the inverted pendulum gives ξ̇ = ω (ξ − z),
with z the centre of pressure. After Englsberger, Ott and Albu-Schäffer, IEEE T-RO 31(2), 2015.
"""

import numpy as np

from simlab.bodies.body import Body
from simlab.control.reference import Reference, Step, Targets
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

_GAIN = 2.5  # of the pressure on the capture point; above 1 it is stable
_USABLE = 0.5  # the share of the sole on which a step's placement counts
# In leg lengths: how far a step may move from its plan forward and outward, and inward; and how far
# each one goes back towards the planned path.
_REACH, _INWARD, _RETURN = 0.4, 0.25, 0.03
_AGILITY = 3.0  # g, with which a foot may leave its planned swing
_SETTLED = 0.1  # the share of a swing at whose end its target is left alone


class Stepping:
    """`shift` has each foot's departure from its plan, and that departure's two derivatives."""

    def __init__(self, body: Body, reference: Reference) -> None:
        self._steps, self._leg = reference.steps[::-1], body.leg_length
        self.frequency = np.sqrt(GRAVITY / reference.height)
        self._extent = np.stack([body.sole_vertices[:, 3, :2], body.sole_vertices[:, 0, :2]], 1)
        self._steerable = np.column_stack([[True, True], ~body.rolling_soles])
        self.shift, self._goal, self._time = np.zeros((3, 2, 3)), np.zeros(3), 0.0
        self.swinging: int | None = None

    @property
    def places(self) -> Array:
        """Each foot's departure from its plan, with a swinging one at its goal."""
        return np.where((np.arange(2) == self.swinging)[:, None], self._goal, self.shift[0])

    def pressure(self, time: float, targets: Targets, feet: Array, capture: Array) -> Array:
        """The departure that the pressure should have, from those of the feet and of ξ."""
        while self._steps and time >= self._steps[-1].landing:
            self._steps.pop()
        step = self._steps[-1] if self._steps else None
        self.swinging = step.foot if step and time >= step.lift else None
        standing = np.arange(2) != self.swinging
        self.shift[0, standing], self.shift[1:, standing] = feet[standing], 0.0
        elapsed, self._time = time - self._time, time
        if step and self.swinging is not None:
            return self._on_one_foot(step, time, elapsed, targets, capture)
        middle = targets.load @ feet[:, :2]
        rising = np.argmin(targets.load) if step is None else 1 - step.foot
        ahead = feet[rising, :2] if step and step.lift - time < 1 / self.frequency else middle
        # It can go anywhere between the soles, and into them as far as on one foot.
        places = targets.soles[0, :, :2] + feet[:, :2]
        heading, planned = targets.rotations[rising, :2, :2], targets.load @ targets.pressure[:, :2]
        corners = ((places - targets.load @ places) @ heading)[:, None] + self._extent - planned
        room = 0.9 * np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])
        return middle + heading @ (_GAIN * (capture - ahead) @ heading).clip(*room)

    def _on_one_foot(
        self, step: Step, time: float, elapsed: float, targets: Targets, capture: Array
    ) -> Array:
        foot, stance = 1 - step.foot, self.shift[0, 1 - step.foot]
        heading = targets.rotations[foot, :2, :2]
        room = (self._extent[foot] - targets.pressure[foot, :2]) * self._steerable[foot]
        growth = np.exp(self.frequency * (step.switch - time))
        back = (-0.3 * stance[:2]).clip(-_RETURN * self._leg, _RETURN * self._leg)
        error = (capture - stance[:2] - back / growth) @ heading
        left = step.landing - time
        if left > _SETTLED * (step.landing - step.lift):
            # The least pressure that would undo the error by the switch; the step does the rest.
            helped = (error * growth / (growth - 1)).clip(*(_USABLE * room))
            beyond = error * growth - helped * (growth - 1)
            inward = np.array([-_REACH, -_INWARD if step.foot == 0 else -_REACH])
            outward = np.array([_REACH, _REACH if step.foot == 0 else _INWARD])
            beyond = beyond.clip(inward * self._leg, outward * self._leg)
            wished = stance + np.append(back + heading @ beyond, 0.0)
            shift, rate, _ = self.shift[:, step.foot]
            coasting, most = shift + rate * left / 2, _AGILITY * GRAVITY * left**2 / 6
            self._goal = wished.clip(coasting - most, coasting + most)
        self._swing(step.foot, max(left, 0.02), elapsed)
        return stance[:2] + heading @ (_GAIN * error).clip(*(0.9 * room))

    def _swing(self, foot: int, left: float, elapsed: float) -> None:
        """Along the cubic that comes to rest on the goal when the foot lands."""
        shift, rate, acceleration = self.shift[:, foot]
        shift += (rate + acceleration * elapsed / 2) * elapsed
        rate += acceleration * elapsed
        acceleration[:] = 6 * (self._goal - shift) / left**2 - 4 * rate / left
