"""The result of `simlab.calibrate_robot`, as an object, as JSON and as text."""

from dataclasses import asdict, dataclass, field
from typing import Any

from simlab.bodies.calibration import RobotCalibration
from simlab.calibration.robot.fit import FittedParameter
from simlab.calibration.robot.world_result import WorldComparison
from simlab.formats.robot_calibration import calibration_values
from simlab.summary.text import SummaryTable
from simlab.support.messages import format_count, join_words

CHECKING_ESTIMATOR = "invariant-kio"
ERROR_LABELS = {
    "position_m": "position error",
    "height_drift_m": "height drift",
    "distance_error_m": "error of the stated distance",
}


@dataclass(frozen=True)
class RobotCalibrationResult:
    """A robot's calibration, with the uncertainty of each parameter.

    Attributes:
        body: The robot's name.
        logs: The names of the logs that were used.
        calibration: The values that the calibration file holds.
        parameters: Every parameter that was considered, by name.
        errors_before: The median errors of `invariant-kio` on those logs without the calibration (m).
            The keys are those of `position_m`, `height_drift_m` and `distance_error_m` that apply.
        errors_after: The same errors with the calibration.
        notes: What the fit assumed, and what it could not identify.
        warnings: The warnings that were given.
        world: The errors in the fitted world beside those on the logs. It is None without `world_out`,
            or if a warning says that they could not be compared.
    """

    body: str
    logs: list[str]
    calibration: RobotCalibration
    parameters: dict[str, FittedParameter]
    errors_before: dict[str, float]
    errors_after: dict[str, float]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    world: WorldComparison | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return what `simlab calibrate --json` prints."""
        return asdict(self) | {
            "calibration": calibration_values(self.calibration),
            "world": self.world.to_dict() if self.world else None,
        }

    def summary(self) -> list[SummaryTable | str]:
        """Return the table and the sentences that `simlab calibrate` prints."""
        rows = [[each.name, each.formatted(), each.status] for each in self.parameters.values()]
        title = f"{self.body}, calibrated on {format_count(len(self.logs), 'log')}"
        table = SummaryTable(title, ["parameter", "value ± σ", "status"], rows)
        changes = [
            f"the {ERROR_LABELS[key]} from {before:.3g} to {self.errors_after[key]:.3g} m"
            for key, before in self.errors_before.items()
        ]
        comparison = list(self.world.summary_parts()) if self.world else []
        if not changes or self.calibration == RobotCalibration():
            return [table, *self.notes, *comparison]
        effect = (
            f"In the median over these logs, the calibration changes {join_words(changes)} for "
            f"{CHECKING_ESTIMATOR}. It was fitted to them, so judge it on other logs."
        )
        return [table, *self.notes, effect, *comparison]

    def file_comments(self) -> list[str]:
        """Return the lines that record the uncertainties and the notes in the calibration file."""
        lines = [f"{p.name}: {p.formatted()}, {p.status}" for p in self.parameters.values()]
        return [*lines, *self.notes]
