from typing import Annotated, Any

from pydantic import Field, PositiveFloat

import simlab
from simlab.motion import Clip, JointNames


def its_subject(file: Clip, **reading: Any) -> simlab.Body:
    return file.subject(file.capture(**reading))


@simlab.scenario(body="adult", sized=its_subject)
def human_clip(
    body: simlab.Body,
    file: Clip,
    unit: PositiveFloat | str | None = None,
    up: str | None = None,
    names: JointNames | dict[str, Any] | None = None,
    smoothing_hz: Annotated[float, Field(ge=1, le=20)] = 6.0,
) -> simlab.Scene:
    """Play a motion-capture clip from a BVH file, with no physics.

    Args:
        file: The BVH file.
        unit: Its unit of length, by name or in metres. By default it is found.
        up: Its axis that points up. By default it is found.
        names: The joint that begins each segment, where its name is no usual one.
        smoothing_hz: Above which motion is taken for noise (Hz).
    """
    return simlab.Scene(file.plan(body, file.capture(names, unit, up, smoothing_hz)))


if __name__ == "__main__":
    simlab.main(__file__)
