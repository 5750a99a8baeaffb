"""Heel strike and toe-off."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import so3
from simlab.motion.trajectory import TaskSpaceTrajectory, smooth_window, smoothstep
from simlab.support.arrays import Array, rotate


def roll_step(
    body: Body,
    moves: TaskSpaceTrajectory,
    foot: int,
    times: Array,
    pitches_deg: Array,
    cant: float = 0.0,
) -> None:
    """Leave over the toes and land on the heel, with the sole pitched by the two `pitches_deg`.

    `times` are when the heel rises, the foot lifts, it lands, and it is flat again. `cant` is roll per
    pitch: with it, the inner toe corner and the outer heel corner are down instead of the edges.
    """
    (rise, lift, landing, flat), vertices = times, body.sole_vertices[foot]
    # In the air one pitch gives way to the other: over edges all along, which spares the ankle.
    span, overlap = lift - rise, 0.0 if cant else 0.35 * (landing - lift)
    middle = (lift + landing) / 2
    rows = slice(*np.searchsorted(moves.time, [rise - 1.5 * span, flat + 1.5 * span]))
    time, rotation = moves.time[rows], moves.sole_rotation[rows, foot]
    toe, heel = vertices[1 - foot], vertices[2 + foot]
    if not cant:
        toe, heel = vertices[:2].mean(axis=0), vertices[2:].mean(axis=0)
    axis = np.array([cant * (1 - 2 * foot), 1.0, 0.0])
    # Each pivot's angle; when that begins, peaks and ends; and when the pivot alone is down.
    phases = (
        (toe, pitches_deg[0], (rise, lift, middle + overlap), (rise, lift)),
        (heel, -pitches_deg[1], (middle, landing, flat), (landing, flat)),
    )
    for pivot, degrees, (start, peak, end), (first, last) in phases:
        pulse = smoothstep((time - start) / (peak - start)) * smoothstep(
            (end - time) / (end - peak)
        )
        turn = so3.exp(np.outer(np.radians(degrees) * pulse, axis))
        moves.sole_position[rows, foot] += rotate(rotation, pivot - turn @ pivot)
        rotation[:] = rotation @ turn
        share = smooth_window(time, first - 1.5 * span, last + 1.5 * span, 1.5 * span)[:, None]
        moves.pressure[rows, foot] += share * (pivot - moves.pressure[rows, foot])
