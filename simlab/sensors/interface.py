"""What a stream's module is given. It has the stream's name, and holds two things:

- `clean(sensed, spec, time)` gives the record that a perfect sensor would report, or None.
- `Errors(like, count, spec, draws)` draws the errors of a whole run of `count` samples, which are
  shaped as in the record `like`. Called with a clean record and its `rows`, it puts them on. The rows
  are all at once, or some after others while a simulation goes on.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from numpy.random import Generator

from simlab.bodies.body import Body
from simlab.records.truth import Truth
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene

# Gives the random stream of a named error term, so that no term's draws depend on another's.
RngFactory = Callable[..., Generator]


class SensorContext(NamedTuple):
    """`truth` has every tick. If `causal`, it is the latest stretch of a run that goes on."""

    body: Body
    scene: Scene
    truth: Truth
    conditions: ModelMismatch
    causal: bool = False


def import_sensor_module(stream: str) -> Any:
    return import_module(f"simlab.sensors.{stream}")
