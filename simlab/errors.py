"""The exceptions and warnings of simlab. Each carries one message for the user."""

import difflib
from collections.abc import Iterable
from typing import Any

_MOST_NAMES_LISTED = 250


class SimlabError(Exception):
    """The base class of simlab's errors. A command prints the message and exits with status 2."""


class InputError(SimlabError, ValueError):
    """A name, option or file that the user gave cannot be used."""


class ScenarioError(SimlabError):
    """The body could not perform the motion of the scenario.

    Args:
        message: What went wrong.
        time: The simulated time at which it went wrong (s).
    """

    def __init__(self, message: str, time: float = 0.0) -> None:
        super().__init__(message)
        self.time = time


class FallError(ScenarioError):
    """The body fell, or the simulation diverged. The attribute `truth` holds the motion until then."""

    truth: Any = None


class UnreachableError(ScenarioError):
    """The planned motion contains a pose that the legs cannot reach."""


class DivergenceError(Exception):
    """An estimator failed at `time`. simlab catches this and reports it as the result of that run."""

    def __init__(self, reason: str, time: float) -> None:
        super().__init__(reason)
        self.time = float(time)


class SimlabWarning(UserWarning):
    """The input was used, but it looks wrong or had to be repaired."""


def unknown_name(kind: str, name: object, valid: Iterable[str], where: object = "") -> InputError:
    """Return the error for an unknown name, with the closest match and the list of valid names."""
    names = sorted(set(valid))
    by_lower_case = {other.lower(): other for other in names}
    close = difflib.get_close_matches(str(name).lower()[:200], by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
    listed = ", ".join(names[:_MOST_NAMES_LISTED]) or "none"
    if len(names) > _MOST_NAMES_LISTED:
        listed += f" and {len(names) - _MOST_NAMES_LISTED} more"
    location = f"{where}: " if where else ""
    return InputError(f"{location}unknown {kind} '{name}'.{hint} Valid names: {listed}.")
