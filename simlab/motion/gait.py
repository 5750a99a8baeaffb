"""Walking over given footprints."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.lie import se3, so3
from simlab.motion.foot_roll import roll_step
from simlab.motion.sole_rolling import lacks_lateral_support
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import (
    TaskSpaceTrajectory,
    narrowest_stance,
    smooth_window,
    smoothstep,
    stance_width,
    stand,
)
from simlab.support.arrays import Array, interpolate


@dataclass(frozen=True)
class Gait:
    """The size and timing of steps.

    Args:
        step_length: The most by which a foot lands ahead of the other (m).
        step_time: From one foot's lift-off to the other's (s).
        lift: How high a foot is raised (m).
        double_support: The share of `step_time` with both feet down.
        sway_deg: The amplitude of the pelvis's roll and yaw.
        width: The distance between the feet (m). By default `stance_width`.
        crouch: How far the pelvis is lowered (m).
        heel_deg: The sole's pitch as it lands on its heel, in a step of full length.
        toe_deg: Its pitch as it leaves over its toes. Both rolls take the whole double support.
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
        """A gait that suits a body's leg length.

        Args:
            body: The robot or human.
            choices: Fields to set instead. One that is None is passed over.
        """
        leg = body.leg_length
        scaled = cls(round(0.2 * leg, 3), round(1.13 * leg**0.5, 2), round(0.03 * leg, 3))
        if lacks_lateral_support(
            body
        ):  # it topples sideways during each step, so steps are quick and narrow
            width = max(min(stance_width(body) - 0.05 * leg, 0.2 * leg), narrowest_stance(body))
            quick = {"step_length": round(0.12 * leg, 3), "step_time": round(0.55 * leg**0.5, 2)}
            scaled = replace(scaled, **quick, width=round(width, 3))
        return replace(
            scaled, **{key: value for key, value in choices.items() if value is not None}
        )

    @classmethod
    def brisk(cls, body: Body, speed: float | None = None) -> Self:
        """A fast gait over heels and toes, which needs feedback.

        Args:
            body: The robot or human.
            speed: In m/s. By default 0.86 √(leg length in m), the same Froude number for all bodies.
        """
        leg = body.leg_length
        pace = 1.0 if speed is None else speed / (0.86 * leg**0.5)
        step_time = round(0.53 * leg**0.5 / max(pace, 0.7) ** 0.4, 2)
        step_length = round(pace * 0.86 * leg**0.5 * step_time, 3)
        # A narrow stance lessens the twist that the swinging legs put on the standing foot.
        width = max(
            min(Gait.of(body).width or stance_width(body), 0.2 * leg), narrowest_stance(body)
        )
        sizes = {
            "lift": round(0.04 * leg, 3),
            "crouch": round(0.02 * leg, 3),
            "width": round(width, 3),
        }
        return cls.of(
            body, step_length=step_length, step_time=step_time, heel_deg=14.0, toe_deg=24.0, **sizes
        )

    def timetable(self, steps: int) -> tuple[Array, Array]:
        """When each step's foot lifts and when it lands (s).

        Args:
            steps: How many there are.
        """
        lifts = 1.25 * self.step_time + self.step_time * np.arange(steps)
        return lifts, lifts + (1 - self.double_support) * self.step_time


def walk(body: Body, footprints: Array, gait: Gait, terrain: Terrain = FLAT) -> TaskSpaceTrajectory:
    """Stand, step onto each footprint in turn, and stand again.

    Args:
        body: The robot or human.
        footprints: Rows of x (m), y (m) and yaw (rad), as `footsteps` gives them.
        gait: The steps' timing and height.
        terrain: The ground that the feet are put on.
    """
    lifts, landings = gait.timetable(len(footprints) - 2)
    moves = stand(body, landings[-1] + 1.6 * gait.step_time, terrain)
    time, soles = moves.time, [terrain.place(footprint) for footprint in footprints]
    yaws = np.zeros((len(time), 2))

    for foot in (0, 1):
        # Each sole passes through its own footprints; `progress` counts them, with fractions.
        own = np.arange(foot, len(footprints), 2)
        swings = np.column_stack([lifts[own[1:] - 2], landings[own[1:] - 2]]).ravel()
        progress = np.interp(time, swings, np.repeat(np.arange(len(own)), 2)[1:-1])
        done, phase = np.divmod(progress, 1.0)
        stations, along = np.arange(len(own), dtype=float), done + smoothstep(phase)
        positions, rotations = (np.array([soles[i][part] for i in own]) for part in (0, 1))
        moves.sole_position[:, foot] = interpolate(stations, positions, along)
        moves.sole_rotation[:, foot] = so3.interpolate(stations, rotations, along)
        yaws[:, foot] = interpolate(stations, footprints[own, 2], along)
        start, end = (interpolate(stations, positions[:, 2], done + ahead) for ahead in (0, 1))
        peak = np.maximum(start, end) + gait.lift
        rise, descent = smoothstep(2 * phase), smoothstep(2 * phase - 1)
        moves.sole_position[:, foot, 2] = start + (peak - start) * rise + (end - peak) * descent

    shift = 0.6 * gait.step_time
    knots = [lifts[0] - shift, *np.column_stack([lifts, landings]).ravel(), landings[-1] + shift]
    left = np.interp(time, knots, [0.5, *np.repeat(np.arange(len(lifts)) % 2, 2), 0.5])
    moves.load[:] = np.column_stack([left, 1 - left])

    stride = np.pi * (time - lifts[0] + 0.5 * gait.double_support * gait.step_time) / gait.step_time
    amplitude = np.radians(gait.sway_deg) * smooth_window(time, knots[0], knots[-1], gait.step_time)
    sway = np.column_stack([np.sin(stride), 0.5 * np.sin(2 * stride), np.cos(stride)])
    moves.pelvis_rpy[:] = amplitude[:, None] * sway
    moves.pelvis_rpy[:, 2] += _averaged(yaws.mean(axis=1), np.searchsorted(time, gait.step_time))
    # Pressure between the middle of the sole and the ankle spares the ankles their narrow range.
    moves.pressure[..., 0] = 0.5 * (moves.pressure[..., 0] + _ankles(body)[:, 0])
    if gait.heel_deg or gait.toe_deg:
        span = gait.double_support * gait.step_time
        apart = np.linalg.norm(footprints[2:, :2] - footprints[:-2, :2], axis=1)
        for step, share in enumerate(np.minimum(apart / (2 * gait.step_length), 1.0)):
            times = np.repeat([lifts[step], landings[step]], 2) + span * np.array([-1, 0, 0, 1])
            roll_step(body, moves, step % 2, times, share * np.array([gait.toe_deg, gait.heel_deg]))
    for foot in np.flatnonzero(body.rolling_soles).tolist():
        moves.pressure[:, foot, 1] = body.sole_vertices[foot, foot, 1]  # its outer edge
    moves.reach_window, moves.crouch[:] = 0.5 * gait.step_time, gait.crouch
    return moves


def roll_feet(
    body: Body, moves: TaskSpaceTrajectory, gait: Gait, steps: int, heel_deg: float, toe_deg: float
) -> None:
    """Make each step of a walk leave from the inner toe corner and land on the outer heel corner.

    Args:
        body: The robot or human.
        moves: The walk, which is changed in place.
        gait: Its gait.
        steps: Its number of steps.
        heel_deg: The sole's pitch at heel strike.
        toe_deg: The sole's pitch at toe-off.
    """
    span = 0.4 * gait.double_support * gait.step_time
    for step, (lift, landing) in enumerate(zip(*gait.timetable(steps), strict=True)):
        times = np.array([lift - span, lift, landing, landing + span])
        roll_step(body, moves, step % 2, times, np.array([toe_deg, heel_deg]), cant=0.25)


def swing_arms(body: Body, moves: TaskSpaceTrajectory, angle: Array) -> None:
    """Swing a human's left arm back and the right one forward. A robot's stay still.

    Args:
        body: The robot or human.
        moves: The motion, which is changed in place.
        angle: At each of the motion's instants (rad).
    """
    for name in {"jLeftShoulder_rotz", "jRightShoulder_rotz"} & set(body.joint_names):
        moves.joints[:, body.joint(name)] += angle


def _ankles(body: Body) -> Array:
    """Each leg's last joint in its sole's frame."""
    return np.array([se3.inverse(body.mount(sole)[1])[:3, 3] for sole in SOLES])


def _averaged(values: Array, half_width: Any) -> Array:
    window = np.hanning(2 * half_width + 1)
    return np.convolve(np.pad(values, half_width, "edge"), window / window.sum(), "valid")
