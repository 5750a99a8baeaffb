"""A walk over low stairs, which violates the assumption that all footholds have the same height."""

from pydantic import PositiveFloat, PositiveInt

import simlab
from simlab.motion import Block, Gait, Terrain, footsteps, plan, stance_width, walk

TREAD_MARGIN = 0.004  # m in front of and behind the sole


@simlab.scenario
def step_walking(
    body: simlab.Body, steps: PositiveInt = 3, height: PositiveFloat | None = None
) -> simlab.Scene:
    """Walk up low stairs and down again.

    Each foot has separate treads, because a robot's sole is often longer than its step.

    Args:
        body: The robot or human.
        steps: The number of stairs in each direction.
        height: The height of one stair (m). The default is 1.5% of the leg length.
    """
    height = height or 0.015 * body.leg_length
    # Vertex 0 is a front corner of the sole, and vertex 3 is a rear corner.
    toe_x, heel_x = body.sole_vertices[0, [0, 3], 0]
    # A foot advances by two steps, which must exceed the sole's length so that its treads are apart.
    step_length = max(0.2 * body.leg_length, 0.62 * (toe_x - heel_x))
    gait = Gait.of(body, step_length=step_length, lift=1.5 * height)
    width = gait.width or stance_width(body)
    # The stair under each footprint. The two initial footprints and the last one do not advance.
    levels = [0, 0, 0, *range(1, steps + 1), *range(steps, -1, -1), 0, 0]
    footprints = footsteps([((len(levels) - 3) * step_length, 0.0)], step_length, width)
    treads = []
    for (x, y, _), level in zip(footprints, levels, strict=True):
        if level > 0:
            x_range = (x + heel_x - TREAD_MARGIN, x + toe_x + TREAD_MARGIN)
            treads.append(Block(x_range, (y - width / 2, y + width / 2), level * height))
    terrain = Terrain(blocks=tuple(treads))
    return simlab.Scene(plan(body, walk(body, footprints, gait, terrain)), terrain)


if __name__ == "__main__":
    simlab.main(__file__)
