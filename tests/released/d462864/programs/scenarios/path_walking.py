from pydantic import PositiveFloat

import simlab
from simlab.motion import plan_walk


@simlab.scenario
def path_walking(
    body: simlab.Body,
    path: tuple[tuple[float, float], ...] = ((0.3, 0), (0.5, 60), (0, -30), (0.4, -40)),
    step_time: PositiveFloat | None = None,
) -> simlab.Scene:
    """Walk along arcs, and turn in place.

    Args:
        path: Arcs, each a distance (m) and a turn to the left (°). One of 0 m turns in place.
        step_time: How long a step takes (s).
    """
    return simlab.Scene(plan_walk(body, path, step_time=step_time))


if __name__ == "__main__":
    simlab.main(__file__)
