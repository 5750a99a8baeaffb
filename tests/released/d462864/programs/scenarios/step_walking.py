from pydantic import PositiveFloat, PositiveInt

import simlab
from simlab.motion import Block, Gait, Terrain, footsteps, plan, stance_width, walk


@simlab.scenario
def step_walking(
    body: simlab.Body, steps: PositiveInt = 3, height: PositiveFloat | None = None
) -> simlab.Scene:
    """Walk up low steps and down again.

    Each foot has treads of its own, since a robot's sole is often longer than its step.

    Args:
        steps: How many, each way.
        height: Of each (m). By default it scales with the leg.
    """
    height = height or 0.015 * body.leg_length
    toe, heel = body.sole_vertices[0, [0, 3], 0]
    gait = Gait.of(
        body, step_length=max(0.2 * body.leg_length, 0.62 * (toe - heel)), lift=1.5 * height
    )
    levels = [0, 0, 0, *range(1, steps + 1), *range(steps, -1, -1), 0, 0]
    distance, width = (len(levels) - 3) * gait.step_length, gait.width or stance_width(body)
    footprints = footsteps([(distance, 0.0)], gait.step_length, width)
    treads = tuple(
        Block((x + heel - 0.004, x + toe + 0.004), (y - width / 2, y + width / 2), level * height)
        for (x, y, _), level in zip(footprints, levels, strict=True)
        if level
    )
    terrain = Terrain(blocks=treads)
    return simlab.Scene(plan(body, walk(body, footprints, gait, terrain)), terrain)


if __name__ == "__main__":
    simlab.main(__file__)
