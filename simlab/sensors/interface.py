"""The interface of a sensor model.

The model of a stream is the module with that stream's name, and it defines two things:

- `ideal_measurement(context, spec, time)` returns what a perfect sensor would report, or None.
- `NOISE_MODEL(template, count, spec, rng_for)` draws the errors for a run of `count` samples that
  are shaped like the stream `template`. Calling the result with a noise-free stream and its `rows`
  adds those errors. A run is processed all at once, or in consecutive parts during closed loop.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from numpy.random import Generator

from simlab.bodies.body import Body
from simlab.records.truth import Truth
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene

# This returns the random generator of a named error term, so that the terms are independent.
RngFactory = Callable[..., Generator]


class SensorContext(NamedTuple):
    """The inputs from which a sensor model computes its noise-free readings.

    Attributes:
        body: The simulated body.
        scene: The scene.
        truth: The ground truth at every physics step.
        conditions: The model mismatch.
        causal: Whether `truth` is only the latest part of a run that is still in progress.
    """

    body: Body
    scene: Scene
    truth: Truth
    conditions: ModelMismatch
    causal: bool = False


def import_sensor_module(stream: str) -> Any:
    """Return the module that models the named stream."""
    return import_module(f"simlab.sensors.{stream}")
