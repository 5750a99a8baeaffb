"""The class `Recording`, which holds the data of one simulated or real run."""

from dataclasses import dataclass, field
from typing import Any

from simlab.bodies.body import Body
from simlab.records.measurements import Measurements
from simlab.records.sensor_spec import SensorSpec
from simlab.records.truth import PartialTruth, Truth


@dataclass(frozen=True)
class Recording:
    """The data of one simulated or real run.

    Args:
        body: The model that belongs to the measurements.
        measurements: The sensor streams, with times in seconds after `epoch_ns`.
        truth: The ground truth, if there is any.
        sensors: The sensor profile of a simulation. A real log has none.
        metadata: The scenario, parameters, seed and versions with which it was made.
        epoch_ns: The log's own timestamp at time zero (ns), which keeps its timestamps exact.
        track: The partial ground truth of a log that has no `truth`.
    """

    body: Body
    measurements: Measurements
    truth: Truth | None = None
    sensors: SensorSpec | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    epoch_ns: int = 0
    track: PartialTruth | None = None
