"""Kinematic playback of a human motion that was captured in a BVH file."""

from typing import Annotated, Any

from pydantic import Field, PositiveFloat

import simlab
from simlab.motion import Clip, JointNames


def build_subject(file: Clip, **capture_options: Any) -> simlab.Body:
    """Build the default body, which is a human with the limb lengths of the clip's skeleton."""
    return file.subject(file.capture(**capture_options))


@simlab.scenario(body="adult", sized=build_subject)
def human_clip(
    body: simlab.Body,
    file: Clip,
    unit: PositiveFloat | str | None = None,
    up: str | None = None,
    names: JointNames | dict[str, Any] | None = None,
    smoothing_hz: Annotated[float, Field(ge=1, le=20)] = 6.0,
) -> simlab.Scene:
    """Play back a motion-capture clip from a BVH file, without physics.

    Args:
        body: The human.
        file: The BVH file.
        unit: The file's unit of length, as a name or in metres. By default it is inferred from the
            length of the legs.
        up: The file's axis that points up. By default it is inferred from the direction of the legs.
        names: A table or a TOML file that gives the joint at which each body segment begins. It is
            needed only for joints with unusual names.
        smoothing_hz: The cutoff frequency of the low-pass filter that removes noise (Hz).
    """
    capture = file.capture(names, unit, up, smoothing_hz)
    return simlab.Scene(file.plan(body, capture))


if __name__ == "__main__":
    simlab.main(__file__)
