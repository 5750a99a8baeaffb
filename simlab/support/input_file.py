"""The base class of files that a scenario takes as parameters, such as policies and clips."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

from pydantic_core import core_schema

from simlab.support.paths import PathLike


class InputFile(ABC):
    """A file that a scenario takes as a parameter.

    If a parameter is annotated with a subclass, the user gives a path, and the scenario receives the
    loaded object.

    Attributes:
        path: The file's path.
        digest: A checksum of everything that was read.
        joints: The joints that must be movable, even if the body's description locks them.
        is_motion: Whether the file defines the motion itself. A dataset then keeps all episodes
            that play it in the same split.
    """

    path: Path
    digest: str
    joints: tuple[str, ...] = ()
    is_motion = False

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
        """Make pydantic validate a parameter of this type by loading the file."""
        return core_schema.no_info_plain_validator_function(cls._load)

    @classmethod
    def _load(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if not isinstance(value, str | Path):
            raise ValueError(f"give the path of a file, not {value!r:.80}")
        return cls(value)
