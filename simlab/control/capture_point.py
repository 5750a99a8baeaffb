"""Capture point control, which moves the centre of pressure first and the next footstep second.

The capture point is ξ = c + ċ/ω, where c is the centre of mass and ω = √(g / height). All
quantities here are horizontal offsets from the plan, for which the linear inverted pendulum gives

    ξ̇ = ω (ξ − z),

with the centre of pressure z. The feedback z = k ξ is stable for k > 1, but z must stay on the
soles. If z is constant for the time T until the weight is transferred, the offset grows to

    ξ(T) = G ξ − (G − 1) z,   with G = exp(ω T),

and the swing foot is placed there. This follows Englsberger, Ott and Albu-Schäffer, IEEE T-RO 31(2),
2015.
"""

import numpy as np

from simlab.bodies.body import Body
from simlab.control.reference_trajectory import ReferenceSample, ReferenceTrajectory, StepTiming
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array

_GAIN = 2.5  # k
# The fractions of a sole that the feedback may use, and that the placement of a step relies on.
_FEEDBACK_FRACTION, _PLACEMENT_FRACTION = 0.9, 0.5
# The largest offset of a step in leg lengths: in general, and towards the other leg.
_MAX_STEP_OFFSET, _MAX_INWARD_OFFSET = 0.4, 0.25
# Each step removes this fraction of the offset from the planned path, up to a limit in leg lengths.
_RETURN_GAIN, _MAX_RETURN = 0.3, 0.03
_MAX_SWING_ACCELERATION = 3.0 * GRAVITY  # relative to the planned swing
_FROZEN_FRACTION = 0.1  # The foothold no longer changes in this last part of a swing.
_MIN_SWING_HORIZON_S = 0.02


class CapturePointController:
    """Feedback on the capture point, which gives offsets for the pressure and for the swing foot.

    Attributes:
        omega: The natural frequency ω of the inverted pendulum (rad/s).
        swing_foot: The index of the foot that is in the air, or None in double support.
        foot_offsets: Each foot's world-frame offset from its plan (m) and the first two derivatives
            of that offset, shape (3 derivatives, 2 feet, 3).
    """

    def __init__(self, body: Body, reference: ReferenceTrajectory) -> None:
        self.omega = np.sqrt(GRAVITY / reference.com_height)
        self.swing_foot: int | None = None
        self.foot_offsets = np.zeros((3, 2, 3))
        self._landing_offset = np.zeros(3)
        self._remaining_steps = reference.steps[::-1]  # The next step is the last item.
        self._leg_length = body.leg_length
        self._sole_bounds = body.sole_vertices[:, [3, 0], :2]  # the lowest and the highest x and y
        # Whether each foot can move its pressure along x and y. A rolling sole cannot along y.
        self._can_move_pressure = np.column_stack([[True, True], ~body.rolling_soles])
        self._time = 0.0

    @property
    def foothold_offsets(self) -> Array:
        """Each foot's offset from its plan (m). For the swing foot, it is the offset at landing."""
        is_swinging = np.arange(2) == self.swing_foot
        current_offsets, _, _ = self.foot_offsets
        return np.where(is_swinging[:, None], self._landing_offset, current_offsets)

    def update(
        self, time: float, reference: ReferenceSample, measured_offsets: Array, xi: Array
    ) -> Array:
        """Advance the swing foot, and return the desired offset z of the centre of pressure (m).

        Args:
            time: The current time (s).
            reference: The plan at that time.
            measured_offsets: The actual offset of each foot (m), shape (2, 3).
            xi: The offset ξ of the capture point (m), shape (2,).
        """
        steps = self._remaining_steps
        while steps and time >= steps[-1].landing:
            steps.pop()
        step = steps[-1] if steps else None
        self.swing_foot = step.foot if step and time >= step.lift_off else None
        in_stance = np.arange(2) != self.swing_foot
        # A stance foot is at its measured offset (row 0), with no velocity or acceleration.
        self.foot_offsets[0, in_stance] = measured_offsets[in_stance]
        self.foot_offsets[1:, in_stance] = 0.0
        dt = time - self._time
        self._time = time
        if step and self.swing_foot is not None:
            return self._single_support(step, dt, reference, xi)
        return self._double_support(step, reference, measured_offsets[:, :2], xi)

    def _double_support(
        self, step: StepTiming | None, reference: ReferenceSample, offsets: Array, xi: Array
    ) -> Array:
        """Return the offset z of the centre of pressure while both feet stand.

        Args:
            step: The next step, or None after the last one.
            reference: The plan at the current time.
            offsets: Each foot's horizontal offset from its plan (m), shape (2, 2).
            xi: The offset ξ of the capture point (m).
        """
        load = reference.load
        mean_offset = load @ offsets
        next_stance = np.argmin(load) if step is None else 1 - step.foot
        # Within one time constant of lift-off, the capture point aims at the foot that will stay.
        lifts_soon = step and step.lift_off - self._time < 1 / self.omega
        xi_target = offsets[next_stance] if lifts_soon else mean_offset
        # The pressure can be anywhere between the soles, and as far into them as in single support.
        heading = reference.rotations[next_stance, :2, :2]
        soles = reference.soles.position[:, :2] + offsets
        # The soles' corners are taken relative to the planned centre of pressure, in the foot's axes.
        soles = (soles - load @ soles) @ heading
        corners = soles[:, None] + self._sole_bounds - load @ reference.pressure[:, :2]
        lower = _FEEDBACK_FRACTION * corners[:, 0].min(axis=0)
        upper = _FEEDBACK_FRACTION * corners[:, 1].max(axis=0)
        # The feedback is limited in the foot's axes, and then rotated back into the world.
        feedback_in_foot = _GAIN * (xi - xi_target) @ heading
        return mean_offset + heading @ feedback_in_foot.clip(lower, upper)

    def _single_support(
        self, step: StepTiming, dt: float, reference: ReferenceSample, xi: Array
    ) -> Array:
        """Advance the swing foot by `dt`, and return the offset z of the centre of pressure.

        `xi` is the offset ξ of the capture point. The pressure under the stance foot corrects as much
        of it as the sole allows, and the foothold of `step` is moved to correct the rest. All limits
        apply along the stance foot's axes.
        """
        stance = 1 - step.foot
        stance_offset, _, _ = self.foot_offsets[:, stance]
        heading = reference.rotations[stance, :2, :2]
        bounds = self._sole_bounds[stance] - reference.pressure[stance, :2]
        bounds *= self._can_move_pressure[stance]
        growth = np.exp(self.omega * (step.weight_transfer - self._time))  # G
        max_return = _MAX_RETURN * self._leg_length
        # The step aims to undo a part of the stance foot's offset from the planned path. An offset
        # of `to_path` / G in the capture point now grows to `to_path` by the weight transfer.
        to_path = (-_RETURN_GAIN * stance_offset[:2]).clip(-max_return, max_return)
        error = (xi - stance_offset[:2] - to_path / growth) @ heading
        time_left = step.landing - self._time
        if time_left > _FROZEN_FRACTION * (step.landing - step.lift_off):
            # A constant pressure offset cancels as much of the error as it can. The step does the rest.
            # Setting ξ(T) = 0 in the module's formula gives z = G ξ / (G − 1).
            pressure = (error * growth / (growth - 1)).clip(*(_PLACEMENT_FRACTION * bounds))
            remainder = error * growth - pressure * (growth - 1)
            remainder = remainder.clip(*self._step_limits(step.foot))
            desired = stance_offset + np.append(to_path + heading @ remainder, 0.0)
            self._move_foothold(step.foot, desired, time_left)
        self._advance_swing(step.foot, max(time_left, _MIN_SWING_HORIZON_S), dt)
        return stance_offset[:2] + heading @ (_GAIN * error).clip(*(_FEEDBACK_FRACTION * bounds))

    def _move_foothold(self, foot: int, desired: Array, time_left: float) -> None:
        """Set the swing foot's offset at landing as near to `desired` as its acceleration allows."""
        offset, rate, _ = self.foot_offsets[:, foot]
        # The foot would land at `braked` if it braked uniformly. Moving the foothold by d from there
        # changes the foot's acceleration by 6 d / T², where T is the time left. The limit on that
        # acceleration therefore limits d.
        braked = offset + rate * time_left / 2
        max_shift = _MAX_SWING_ACCELERATION * time_left**2 / 6
        self._landing_offset = desired.clip(braked - max_shift, braked + max_shift)

    def _step_limits(self, foot: int) -> Array:
        """Return the lowest and the highest forward and leftward offset of a step (m)."""
        rightward = _MAX_INWARD_OFFSET if foot == 0 else _MAX_STEP_OFFSET
        leftward = _MAX_STEP_OFFSET if foot == 0 else _MAX_INWARD_OFFSET
        limits = np.array([[-_MAX_STEP_OFFSET, -rightward], [_MAX_STEP_OFFSET, leftward]])
        return limits * self._leg_length

    def _advance_swing(self, foot: int, time_left: float, dt: float) -> None:
        """Integrate a foot's offset in place, along the cubic that ends at rest on its foothold."""
        # These are views, so the updates below change `foot_offsets`.
        offset, rate, acceleration = self.foot_offsets[:, foot]
        offset += (rate + acceleration * dt / 2) * dt
        rate += acceleration * dt
        acceleration[:] = 6 * (self._landing_offset - offset) / time_left**2 - 4 * rate / time_left
