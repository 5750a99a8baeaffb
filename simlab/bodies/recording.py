"""One run of a body, simulated or real."""

from dataclasses import dataclass, field
from typing import Any

from simlab.bodies.body import Body
from simlab.records.measurements import Measurements
from simlab.records.sensor_spec import SensorSpec
from simlab.records.truth import PartialTruth, Truth


@dataclass(frozen=True)
class Recording:
    """One run of a body, simulated or real.

    Args:
        body: The model that goes with the measurements.
        measurements: The sensors' streams, with times in seconds after `epoch_ns`.
        truth: What really happened, if that is known.
        sensors: The profile that made simulated measurements. A real log has none.
        metadata: How it was made: scenario, parameters, seed and versions.
        epoch_ns: The stamp of time 0 (ns), which keeps a log's stamps exact.
        track: A log's partial truth, which it has in place of `truth`.
    """

    body: Body
    measurements: Measurements
    truth: Truth | None = None
    sensors: SensorSpec | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    epoch_ns: int = 0
    track: PartialTruth | None = None
