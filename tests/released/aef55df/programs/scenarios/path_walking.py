from pydantic import PositiveFloat

import simlab
from simlab.motion import Gait, footsteps, plan, stance_width, walk


@simlab.scenario
def path_walking(
    body: simlab.Body,
    path: tuple[tuple[float, float], ...] = ((0.3, 0), (0.5, 60), (0, -30), (0.4, -40)),
    step_time: PositiveFloat | None = None,
) -> simlab.Scene:
    """Walk along arcs, each a distance (m) and a turn to the left (°); 0 m turns in place."""
    gait = Gait.of(body, step_time=step_time)
    footprints = footsteps(path, gait.step_length, stance_width(body))
    return simlab.Scene(plan(body, walk(body, footprints, gait)))


if __name__ == "__main__":
    simlab.main(__file__)
