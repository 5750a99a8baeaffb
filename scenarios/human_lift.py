"""A human who lifts a box from a low shelf, and puts it back."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import plan_lift, smooth_window, squat

# The body rests in each squat for this long, while its hands take or release the box.
GRASP_S = 1.0
# The changes of the arms' joints from their posture (rad), when upright and in the lowest pose. The
# first one makes the arms parallel, so that the hands keep their distance.
ARMS = {"Shoulder_rotx": (0.22, 0.22), "Shoulder_rotz": (0.0, 1.1), "Elbow_rotz": (1.0, 0.3)}


@simlab.scenario(body="adult")
def human_lift(
    body: simlab.Body,
    mass: NonNegativeFloat = 10.0,
    depth: PositiveFloat | None = None,
    lift_time: PositiveFloat = 2.0,
) -> simlab.Scene:
    """Squat, grasp a box and stand up with it, then squat again, release it and stand up.

    Args:
        body: The human.
        mass: The mass of the box (kg).
        depth: How far the pelvis is lowered (m). The default is 30% of the leg length.
        lift_time: The duration of each descent and of each ascent (s).
    """
    depth = depth or 0.3 * body.leg_length
    moves = squat(body, depth, descent_time=lift_time, hold_time=GRASP_S, repeats=2)
    for side, sign in (("Left", -1), ("Right", 1)):
        for name, angles in ARMS.items():
            joint = body.joint(f"j{side}{name}")
            change = np.interp(moves.crouch, (0, depth), angles)
            moves.joints[:, joint] = body.posture[joint] + sign * change
    # The hands take the load during the first rest in the lowest pose, and shed it during the second.
    lowest = moves.time[moves.crouch > depth - 1e-12]
    held = smooth_window(moves.time, start=lowest[0], end=lowest[-1], ramp=GRASP_S)
    motion, pushes = plan_lift(body, moves, mass, held)
    return simlab.Scene(motion, pushes=pushes)


if __name__ == "__main__":
    simlab.main(__file__)
