"""The outcome of a study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from simlab.bodies.body import Body
from simlab.errors import unknown_name
from simlab.evaluation.scores import Score


@dataclass(frozen=True)
class Result:
    """A `Score` per estimator, by name or by position. `settings` says how they came about."""

    title: str
    scores: list[Score]
    settings: dict[str, Any]
    body: Body | None = None

    def __iter__(self) -> Iterator[Score]:
        return iter(self.scores)

    def __getitem__(self, estimator: str | int) -> Score:
        if isinstance(estimator, int):
            return self.scores[estimator]
        by_name = {score.estimator: score for score in self.scores}
        if estimator not in by_name:
            raise unknown_name("estimator", estimator, by_name)
        return by_name[estimator]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.settings | {"results": [score.to_dict() for score in self.scores]}
