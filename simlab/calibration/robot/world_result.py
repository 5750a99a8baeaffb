"""The errors of filters in a fitted world and on a robot's logs, as a summary and as JSON."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from simlab.calibration.robot.world import TUNING
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.messages import format_count

_SIMILAR_SPEED_RATIO = 2.0
_ERROR_LABELS = {
    "position_m": "position",
    "height_drift_m": "height drift",
    "distance_error_m": "distance",
    "end_point_m": "end point",
}
_POSITION_ERROR_NOTES = {
    "full": "The position error is the RMSE of a filter that starts at the ground truth.",
    "planar": "The position error is the horizontal RMSE after aligning the position and the yaw.",
    "position-only": "The position error is the RMSE after aligning the position and the yaw.",
}


@dataclass(frozen=True)
class ComparedWalks:
    """The medians over a robot's logs, or over the runs in its fitted world.

    Attributes:
        count: The number of logs or runs.
        distance_m: The distance walked (m). Without ground truth, it is estimated.
        radius_m: The RMS distance of the path from its centroid (m).
        duration_s: The duration (s).
        contact: The name of the contact detector.
        errors: The errors by filter and name (m). `position_m` needs ground truth, and the others
            need a stated fact. An error is infinite if the filter diverges in half of the walks.
    """

    count: int
    distance_m: float
    radius_m: float
    duration_s: float
    contact: str
    errors: dict[str, dict[str, float]]

    @property
    def speed_mps(self) -> float:
        """The mean speed."""
        return self.distance_m / self.duration_s

    def describe(self, noun: str) -> str:
        """Describe the walks in a phrase. `noun` is what one of them is called."""
        return (
            f"{format_count(self.count, noun)} of {self.distance_m:.1f} m in {self.duration_s:.0f} s, "
            f"with an RMS radius of {self.radius_m:.1f} m and contact from {self.contact}"
        )


@dataclass(frozen=True, repr=False)
class WorldComparison(PrintableResult):
    """The errors of four Kalman filters in a robot's fitted world and on its uncalibrated logs.

    Attributes:
        scenario: The name of the simulated scenario.
        parameters: The scenario's parameters.
        ground_truth: The logs' kind of ground truth: `full`, `position-only`, `planar` or None.
        real: The medians over the logs.
        simulated: The medians over the simulated runs.
    """

    scenario: str
    parameters: dict[str, Any]
    ground_truth: str | None
    real: ComparedWalks
    simulated: ComparedWalks

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as JSON values. An infinite error becomes None."""
        values: dict[str, Any] = asdict(self) | {"tuning": TUNING}
        for side in ("real", "simulated"):
            for errors in values[side]["errors"].values():
                errors.update({key: None for key, error in errors.items() if math.isinf(error)})
        return values

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the table of both errors, and the sentences that say what was compared."""
        rows = []
        for kind, label in _ERROR_LABELS.items():
            for name, real_errors in self.real.errors.items():
                if kind in real_errors:
                    real, simulated = real_errors[kind], self.simulated.errors[name].get(kind)
                    rows.append([name, label, *_format_errors(simulated, real)])
        yield SummaryTable(
            f"Median errors in the fitted world and on the uncalibrated logs, {TUNING} tuning",
            ["estimator", "error", "simulated m", "real m", "simulated ÷ real"],
            rows,
        )
        yield f"Simulated with the scenario {self.scenario}: {self.simulated.describe('run')}."
        yield f"Real: {self.real.describe('log')}."
        if self.real.speed_mps > _SIMILAR_SPEED_RATIO * self.simulated.speed_mps > 0:
            yield (
                "The real robot walks much faster than the simulated one, so its impacts and its "
                "vibration are larger. For a closer prediction, name a faster gait with --scenario."
            )
        if self.ground_truth:
            yield _POSITION_ERROR_NOTES[self.ground_truth]
        if self.ground_truth in ("planar", "position-only"):
            yield "`simlab run` does not align its estimates, so it reports larger position errors."
        if any("end_point_m" in errors for errors in self.real.errors.values()):
            yield "The end point is not simulated, because it needs a path that is a closed loop."


def _format_errors(simulated: float | None, real: float) -> list[str]:
    """Return the cells of the simulated error, the real error and their ratio."""
    cells = [
        "-" if error is None else "diverged" if math.isinf(error) else f"{error:.3f}"
        for error in (simulated, real)
    ]
    if simulated is None or not real or math.isinf(simulated + real):
        return [*cells, "-"]
    return [*cells, f"{simulated / real:.2f}"]
