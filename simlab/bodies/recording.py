"""One run of a body, simulated or real."""

from dataclasses import dataclass, field
from typing import Any

from simlab.bodies.body import Body
from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth


@dataclass(frozen=True)
class Recording:
    """Measurements with the body model that goes with them, and the truth where there is one.

    `sensors` is the specification that made simulated measurements; a real log has none.
    Times are seconds after `epoch_ns`, which keeps a log's nanosecond stamps exact.
    """

    body: Body
    measurements: Measurements
    truth: Truth | None = None
    sensors: SensorSpec | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    epoch_ns: int = 0
