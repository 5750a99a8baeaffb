"""The finding of a sanity check: a message for the user, with the stream that it concerns."""

from collections.abc import Iterable
from typing import Self


class Diagnosis(str):
    """A message that names a likely mistake in a log and, where possible, how to correct it.

    It is a string, so it can be printed, compared, pickled and written as JSON like any other.

    Attributes:
        stream: The section of the log map to check first, such as "imu" or "truth".
        is_root_cause: Whether the mistake, such as a wrong unit, would also make later checks
            fail. Those checks are then skipped, because they would only repeat it.
    """

    stream: str
    is_root_cause: bool

    def __new__(cls, message: str, stream: str, is_root_cause: bool = False) -> Self:
        """Create a diagnosis whose text is `message`."""
        diagnosis = super().__new__(cls, message)
        diagnosis.stream = stream
        diagnosis.is_root_cause = is_root_cause
        return diagnosis

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, bool]]:
        return type(self), (str(self), self.stream, self.is_root_cause)

    def with_prefix(self, prefix: str) -> "Diagnosis":
        """Return a copy with text in front. Unlike `+`, this keeps the attributes."""
        return Diagnosis(prefix + self, self.stream, self.is_root_cause)


def has_root_cause(messages: Iterable[str]) -> bool:
    """Return whether any of the messages is a diagnosis of a root cause."""
    return any(isinstance(message, Diagnosis) and message.is_root_cause for message in messages)
