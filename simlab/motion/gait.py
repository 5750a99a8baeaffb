"""Gaits, and the task-space trajectory of a walk over given footprints."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError, unknown_name
from simlab.lie import se3, so3
from simlab.motion.sole_rolling import add_heel_to_toe_roll, lacks_lateral_support
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import (
    TaskSpaceTrajectory,
    narrowest_stance,
    smooth_window,
    smoothstep,
    stance_width,
    stand,
)
from simlab.records.motion import SIDES
from simlab.support.arrays import Array, as_float_array, interpolate, latest_index

_BRISK_SPEED = 0.86  # m/s for a leg of 1 m. It scales with √(leg length), at one Froude number.
_CORNER_ROLL_PER_PITCH = 0.25


@dataclass(frozen=True)
class Gait:
    """The size and the timing of the steps of a walk.

    Args:
        step_length: The largest distance by which a foot lands ahead of the other (m).
        step_time: The time from one foot's lift-off to the other's (s).
        lift: The height to which the swing foot is raised (m).
        double_support: The fraction of `step_time` in which both feet are on the ground.
        sway_deg: The amplitude of the pelvis's roll and yaw (°).
        width: The distance between the feet (m). The default is `stance_width`.
        crouch: How far the pelvis is lowered (m).
        heel_deg: The sole's pitch at heel strike, in a step of full length (°).
        toe_deg: The sole's pitch at toe-off (°). Rolling on the heel and on the toes both last for the
            whole double support phase.
    """

    step_length: float
    step_time: float
    lift: float
    double_support: float = 0.3
    sway_deg: float = 2.0
    width: float | None = None
    crouch: float = 0.0
    heel_deg: float = 0.0
    toe_deg: float = 0.0

    @classmethod
    def of(cls, body: Body, **choices: Any) -> Self:
        """Return a slow gait that is scaled to a body's leg length.

        Args:
            body: The robot or human.
            choices: Values that replace the scaled fields. A value of None is ignored.
        """
        leg = body.leg_length
        # Lengths scale with the leg, and times with its square root, as for a pendulum.
        step_length, step_time, width = 0.2 * leg, 1.13 * leg**0.5, None
        if lacks_lateral_support(body):
            # The body topples sideways during each step, so its steps are quick and narrow.
            step_length, step_time = 0.12 * leg, 0.55 * leg**0.5
            width = _narrow_width(body, stance_width(body) - 0.05 * leg)
        gait = cls(round(step_length, 3), round(step_time, 2), round(0.03 * leg, 3), width=width)
        return replace(gait, **{key: value for key, value in choices.items() if value is not None})

    @classmethod
    def brisk(cls, body: Body, speed: float | None = None) -> Self:
        """Return a fast gait with heel strike and toe-off, which needs balance feedback.

        Args:
            body: The robot or human.
            speed: The walking speed (m/s). The default is 0.86 √(leg length in m), which gives all
                bodies the same Froude number.
        """
        leg = body.leg_length
        relative_speed = 1.0 if speed is None else speed / (_BRISK_SPEED * leg**0.5)
        # The step time falls with the 0.4th power of the speed. Below 0.7 times the default speed,
        # the step time is constant and only the step length changes.
        step_time = round(0.53 * leg**0.5 / max(relative_speed, 0.7) ** 0.4, 2)
        return cls.of(
            body,
            step_length=round(relative_speed * _BRISK_SPEED * leg**0.5 * step_time, 3),
            step_time=step_time,
            lift=round(0.04 * leg, 3),
            crouch=round(0.02 * leg, 3),
            # A narrow stance reduces the yaw torque that the swing leg puts on the stance foot.
            width=_narrow_width(body, Gait.of(body).width or stance_width(body)),
            heel_deg=14.0,
            toe_deg=24.0,
        )

    def timetable(self, steps: int) -> tuple[Array, Array]:
        """Return the lift-off times and the landing times of a walk's steps (s).

        Args:
            steps: The number of steps.
        """
        # The body stands for 1.25 step times before the first foot lifts.
        lift_offs = 1.25 * self.step_time + self.step_time * np.arange(steps)
        return lift_offs, lift_offs + (1 - self.double_support) * self.step_time


def _narrow_width(body: Body, width: float) -> float:
    """Limit a stance width (m) to 0.2 leg lengths, unless the soles would then be too close."""
    return round(max(min(width, 0.2 * body.leg_length), narrowest_stance(body)), 3)


def single_step(
    body: Body,
    forward: float | None = None,
    leftward: float = 0.0,
    turn_deg: float = 0.0,
    foot: str = "left",
    gait: Gait | None = None,
    terrain: Terrain = FLAT,
) -> TaskSpaceTrajectory:
    """Return a motion in which the body stands, moves one foot once, and stands on both feet again.

    Args:
        body: The robot or human.
        forward: How far the foot moves forward (m). The default is the gait's step length.
        leftward: How far the foot moves to the left (m).
        turn_deg: How far the foot turns to the left (°).
        foot: The foot that moves, which is left or right.
        gait: The timing and the height of the step, and the initial distance between the feet. The
            default is `Gait.of(body)`.
        terrain: The ground on which the feet are placed.
    """
    gait = gait or Gait.of(body)
    half_width = (gait.width or stance_width(body)) / 2
    start = np.array([[0.0, half_width, 0.0], [0.0, -half_width, 0.0]])
    change = [gait.step_length if forward is None else forward, leftward, np.radians(turn_deg)]
    footprints = np.vstack([start, start[_foot_index(foot)] + change])
    return walk(body, footprints, gait, terrain, first_foot=foot)


def _foot_index(side: str) -> int:
    """Return 0 for the left foot and 1 for the right foot."""
    if side not in SIDES:
        raise unknown_name("foot", side, SIDES)
    return SIDES.index(side)


def walk(
    body: Body, footprints: Array, gait: Gait, terrain: Terrain = FLAT, first_foot: str = "left"
) -> TaskSpaceTrajectory:
    """Return a motion in which the body stands, steps onto each footprint in turn, and stands again.

    Args:
        body: The robot or human.
        footprints: Rows of x (m), y (m) and yaw (rad), as `footsteps` returns them. The first two
            are the initial left and right foot. Each further row is one step, and the feet alternate.
        gait: The timing and the height of the steps.
        terrain: The ground on which the feet are placed.
        first_foot: The foot that takes the first step, which is left or right. The footprints from
            `footsteps` and `alternating_footsteps` begin with the left foot.
    """
    footprints = as_float_array(footprints)
    if footprints.shape[1:] != (3,) or len(footprints) < 3 or not np.isfinite(footprints).all():
        raise InputError(
            "footprints must be at least three rows of finite x, y and yaw: the initial left foot, "
            f"the initial right foot, and one row for each step. Their shape is {footprints.shape}."
        )
    first = _foot_index(first_foot)
    if first == 1:
        # With the initial footprints swapped, every second row belongs to the same foot again.
        footprints = np.vstack([footprints[1], footprints[0], footprints[2:]])
    lift_offs, landings = gait.timetable(len(footprints) - 2)
    # The motion starts as standing, lasts until 1.6 step times after the last landing, and is then
    # edited in place.
    trajectory = stand(body, landings[-1] + 1.6 * gait.step_time, terrain)
    trajectory.crouch[:] = gait.crouch
    trajectory.reach_window = 0.5 * gait.step_time
    time = trajectory.time
    swings = np.column_stack([lift_offs, landings])
    yaws = [
        _move_foot(trajectory, foot, footprints[order::2], swings[order::2], gait.lift, terrain)
        for order, foot in enumerate([first, 1 - first])
    ]

    # The load passes from foot to foot in each double support phase.
    # It is shared equally until `start`, and again from `end`.
    transfer_time = 0.6 * gait.step_time
    start, end = lift_offs[0] - transfer_time, landings[-1] + transfer_time
    # The left foot's load is 0 at its own lift-offs and landings, and 1 at those of the right foot.
    swing_feet = (first + np.arange(len(swings))) % 2
    left_in_stance = np.repeat(swing_feet, 2)
    left_load = np.interp(time, [start, *swings.ravel(), end], [0.5, *left_in_stance, 0.5])
    trajectory.load[:] = np.column_stack([left_load, 1 - left_load])

    # The pelvis sways once per stride, about the mean heading of the feet.
    double_support_time = gait.double_support * gait.step_time
    phase = np.pi * (time - lift_offs[0] + 0.5 * double_support_time) / gait.step_time
    amplitude = np.radians(gait.sway_deg) * smooth_window(time, start, end, gait.step_time)
    # Roll and yaw have the period of a stride. Pitch has that of a step, and half the amplitude.
    sway = np.column_stack([np.sin(phase), 0.5 * np.sin(2 * phase), np.cos(phase)])
    if first == 1:
        sway[:, [0, 2]] *= -1  # Roll and yaw are mirrored.
    trajectory.pelvis_rpy[:] = amplitude[:, None] * sway
    samples_per_step = int(np.searchsorted(time, gait.step_time))
    trajectory.pelvis_rpy[:, 2] += _moving_average(np.mean(yaws, axis=0), samples_per_step)

    # The centre of pressure is moved from the sole's centre halfway to the point below the ankle.
    # The body then leans less, and uses less of the ankle's range of motion.
    ankle_x = np.array([se3.inverse(body.mount(sole)[1])[0, 3] for sole in SOLES])
    trajectory.pressure[..., 0] = 0.5 * (trajectory.pressure[..., 0] + ankle_x)
    if gait.heel_deg or gait.toe_deg:
        stride_lengths = np.linalg.norm(footprints[2:, :2] - footprints[:-2, :2], axis=1)
        # A stride that is shorter than two full steps gets proportionally less pitch.
        for step, scale in enumerate(np.minimum(stride_lengths / (2 * gait.step_length), 1.0)):
            times = _roll_times(lift_offs[step], landings[step], double_support_time)
            pitches_deg = scale * np.array([gait.toe_deg, gait.heel_deg])
            add_heel_to_toe_roll(body, trajectory, int(swing_feet[step]), times, pitches_deg)
    for foot in np.flatnonzero(body.rolling_soles).tolist():
        # A leg without an ankle roll joint stands on the outer edge of its sole. That edge is at
        # vertex 0 (front left) of the left sole, and at vertex 1 (front right) of the right sole.
        trajectory.pressure[:, foot, 1] = body.sole_vertices[foot, foot, 1]
    return trajectory


def _move_foot(
    trajectory: TaskSpaceTrajectory,
    foot: int,
    footprints: Array,
    swings: Array,
    lift: float,
    terrain: Terrain,
) -> Array:
    """Write the poses of one sole into `trajectory`, and return its yaw (rad) at each instant.

    Args:
        trajectory: The walk, which is changed in place.
        foot: 0 for the left foot and 1 for the right foot.
        footprints: This foot's footprints, as rows of x (m), y (m) and yaw (rad).
        swings: A row with the lift-off and landing time (s) for each footprint after the first.
        lift: The height to which the swing foot is raised (m).
        terrain: The ground on which the foot is placed.
    """
    poses = [terrain.place(footprint) for footprint in footprints]
    positions = np.array([position for position, _ in poses])
    rotations = np.array([rotation for _, rotation in poses])
    indices = np.arange(len(footprints), dtype=float)
    # `progress` rises from k to k + 1 during swing k, and is constant in stance. Its integer part
    # therefore counts the finished steps, and its fraction is the phase of the swing.
    if len(swings):
        progress = np.interp(trajectory.time, swings.ravel(), np.repeat(indices, 2)[1:-1])
    else:  # In a walk of a single step, the other foot never moves.
        progress = np.zeros(len(trajectory.time))
    finished, phase = np.divmod(progress, 1.0)
    smooth_progress = finished + smoothstep(phase)
    trajectory.sole_position[:, foot] = interpolate(indices, positions, smooth_progress)
    trajectory.sole_rotation[:, foot] = so3.interpolate(indices, rotations, smooth_progress)

    # The height is not interpolated. It rises in the first half of the swing to `lift` above the
    # higher of the two footprints, and descends in the second half.
    start = interpolate(indices, positions[:, 2], finished)
    end = interpolate(indices, positions[:, 2], finished + 1)
    peak = np.maximum(start, end) + lift
    rise, descent = smoothstep(2 * phase), smoothstep(2 * phase - 1)
    trajectory.sole_position[:, foot, 2] = start + (peak - start) * rise + (end - peak) * descent
    return interpolate(indices, footprints[:, 2], smooth_progress)


def roll_feet(
    body: Body, moves: TaskSpaceTrajectory, gait: Gait, steps: int, heel_deg: float, toe_deg: float
) -> None:
    """Make each step of a walk lift off from the inner toe corner and land on the outer heel corner.

    Args:
        body: The robot or human.
        moves: The walk, which is changed in place.
        gait: The gait of the walk.
        steps: The number of steps in the walk.
        heel_deg: The sole's pitch at heel strike (°).
        toe_deg: The sole's pitch at toe-off (°).
    """
    roll_time = 0.4 * gait.double_support * gait.step_time
    pitches_deg = np.array([toe_deg, heel_deg])
    for lift_off, landing in zip(*gait.timetable(steps), strict=True):
        times = _roll_times(lift_off, landing, roll_time)
        # The swing foot is the one that carries no load in the middle of the swing.
        mid_swing = latest_index(moves.time, (lift_off + landing) / 2)
        foot = int(np.argmin(moves.load[mid_swing]))
        add_heel_to_toe_roll(body, moves, foot, times, pitches_deg, _CORNER_ROLL_PER_PITCH)


def swing_arms(body: Body, moves: TaskSpaceTrajectory, angle: Array) -> None:
    """Swing a human's left arm backward and the right arm forward. A robot's arms stay still.

    Args:
        body: The robot or human.
        moves: The motion, which is changed in place.
        angle: The angle of the swing at each instant of the motion (rad).
    """
    # The arms point to opposite sides in the zero pose, so the same angle swings them opposite
    # ways.
    for name in {"jLeftShoulder_rotz", "jRightShoulder_rotz"} & set(body.joint_names):
        moves.joints[:, body.joint(name)] += angle


def _roll_times(lift_off: float, landing: float, roll_time: float) -> Array:
    """Return the times of heel-off, toe-off, heel strike and foot flat (s)."""
    return np.array([lift_off - roll_time, lift_off, landing, landing + roll_time])


def _moving_average(values: Array, half_width: int) -> Array:
    """Smooth a signal with a Hann window that extends `half_width` samples to each side."""
    window = np.hanning(2 * half_width + 1)
    return np.convolve(np.pad(values, half_width, "edge"), window / window.sum(), "valid")
