"""A walk along a path of straight lines, curves and turns in place."""

from pydantic import PositiveFloat

import simlab
from simlab.motion import plan_walk


@simlab.scenario
def path_walking(
    body: simlab.Body,
    path: tuple[tuple[float, float], ...] = ((0.3, 0), (0.5, 60), (0, -30), (0.4, -40)),
    step_time: PositiveFloat | None = None,
) -> simlab.Scene:
    """Walk along a sequence of arcs, and turn in place.

    Args:
        body: The robot or human.
        path: The arcs, each with a length (m) and a change of heading, positive to the left (°). An
            arc of length 0 is a turn in place.
        step_time: The duration of a step (s). The default depends on the leg length.
    """
    return simlab.Scene(plan_walk(body, path, step_time=step_time))


if __name__ == "__main__":
    simlab.main(__file__)
