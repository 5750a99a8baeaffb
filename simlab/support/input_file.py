"""Files that a scenario takes as parameters."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

from pydantic_core import core_schema

from simlab.support.paths import PathLike


class InputFile(ABC):
    """A parameter that is annotated with a subclass is given as a path, and arrives loaded."""

    path: Path
    digest: str  # of everything that was read
    joints: tuple[str, ...] = ()  # which must move, whatever the body's description locks
    is_motion = False  # if so, a dataset keeps all episodes that play it in one split

    @abstractmethod
    def __init__(self, path: PathLike) -> None: ...

    @property
    def referenced_files(self) -> dict[str, Path]:
        """The other files that were read with this one, by the key that names each."""
        return {}

    def __str__(self) -> str:
        return str(self.path)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls._loaded)

    @classmethod
    def _loaded(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if not isinstance(value, str | Path):
            raise ValueError(f"give the path of a file, not {value!r:.80}")
        return cls(value)
