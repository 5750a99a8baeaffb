"""The result of `simlab.sync`."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class SyncParameter:
    """The estimate of one key of the log map.

    Attributes:
        value: The value of each component.
        sigma: The σ of each component, or None if the motion does not make it observable.
    """

    value: list[float]
    sigma: list[float | None]

    @property
    def written(self) -> float | list[float]:
        """The value as it is written to the log map: a number or a list."""
        return self.value[0] if len(self.value) == 1 else self.value

    @property
    def remark(self) -> str:
        """The comment that states the σ in the log map."""
        texts = ["not shown" if sigma is None else f"{sigma:g}" for sigma in self.sigma]
        return "σ " + ", ".join(texts)


@dataclass(frozen=True)
class SyncResult:
    """The result of `simlab.sync`.

    Attributes:
        found: The ground truth's `time_offset_s`, `world_rpy_deg`, `marker_rpy_deg` and
            `marker_xyz_m`. The σ of a rotation is given about each axis.
        left_alone: Descriptions of the unobservable quantities, which keep their values.
        warnings: The warnings that were given.
        offsets: The `time_offset_s` of the encoders and of the feet.
    """

    found: dict[str, SyncParameter]
    left_alone: list[str]
    warnings: list[str]
    offsets: dict[str, SyncParameter] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, SyncParameter]:
        """All estimates, under keys of the form `section.key`."""
        offsets = {f"{name}.time_offset_s": parameter for name, parameter in self.offsets.items()}
        return offsets | {f"truth.{key}": parameter for key, parameter in self.found.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""

        def as_dict(parameter: SyncParameter) -> dict[str, Any]:
            """Return the value and the σ, each as a number if it has only one component."""
            sigma = parameter.sigma[0] if len(parameter.sigma) == 1 else parameter.sigma
            return {"value": parameter.written, "sigma": sigma}

        offsets = {name: {"time_offset_s": as_dict(self.offsets[name])} for name in self.offsets}
        found = {key: as_dict(parameter) for key, parameter in self.found.items()}
        return found | offsets | {"left_alone": self.left_alone, "warnings": self.warnings}
